//! The regression part of a model.

use std::collections::BTreeMap;

use chebgrad::dense::dot;
use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::levels::Levels;

/// A coefficient of the regression part, in the data's units.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Coefficient {
    /// `intercept`, the name of the input that it is the slope along, or `input=level`.
    pub name: String,
    /// Its estimate by generalised least squares.
    pub value: f64,
    /// Its standard error, with the kernel's parameters taken as known.
    pub standard_error: f64,
    /// For the effect of a level, the level that it is the difference from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<String>,
}

/// One of so many levels. Part of the model file.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Level {
    pub index: usize,
    pub count: usize,
}

impl Level {
    /// 1 for this level and 0 for the others. A new one is the mean of them all.
    fn share_in(self, code: f64) -> f64 {
        match code as usize {
            code if code < self.count => f64::from(code == self.index),
            _ => (self.count as f64).recip(),
        }
    }
}

/// An input, standardised. Part of the model file.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Regressor {
    pub column: usize,
    pub centre: f64,
    pub scale: f64,
    /// A longitude counts from the centre by the shorter way round.
    pub is_longitude: bool,
    /// The level that it marks, if the input holds categories. It came with version 3.
    #[serde(default)]
    pub level: Option<Level>,
}

impl Regressor {
    /// One that is not yet standardised.
    pub fn new(column: usize, level: Option<Level>) -> Self {
        Self { column, centre: 0.0, scale: 1.0, is_longitude: false, level }
    }

    pub fn of(&self, value: f64) -> f64 {
        let offset = self.level.map_or(value, |level| level.share_in(value)) - self.centre;
        (if self.is_longitude { offset - 360.0 * (offset / 360.0).round() } else { offset })
            / self.scale
    }
}

/// What is added to the mean of the targets. Part of the model file.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trend {
    pub regressors: Vec<Regressor>,
    /// The intercept, and one for each regressor.
    pub coefficients: Vec<f64>,
    /// Row by row, a matrix U such that Uᵀ U is their covariance.
    pub uncertainty: Vec<f64>,
    /// The columns that hold categories. It came with version 3.
    #[serde(default)]
    pub categories: BTreeMap<usize, Levels>,
}

impl Trend {
    pub fn new(regressors: Vec<Regressor>, categories: BTreeMap<usize, Levels>) -> Self {
        let count = regressors.len() + 1;
        let (coefficients, uncertainty) = (vec![0.0; count], vec![0.0; count * count]);
        Self { regressors, coefficients, uncertainty, categories }
    }

    pub fn is_valid(&self, width: usize) -> bool {
        let count = self.regressors.len() + 1;
        let is_sound =
            |r: &Regressor| r.column < width && r.centre.is_finite() && r.scale.is_normal();
        let has_its_level = |r: &Regressor| {
            let count = self.categories.get(&r.column).map(|levels| levels.names().len());
            r.level.map(|level| level.count) == count
                && r.level.is_none_or(|level| level.index < level.count)
        };
        self.regressors.iter().all(|regressor| is_sound(regressor) && has_its_level(regressor))
            && self.categories.keys().all(|column| *column < width)
            && (self.coefficients.len(), self.uncertainty.len()) == (count, count * count)
            && self.coefficients.iter().chain(&self.uncertainty).all(|value| value.is_finite())
    }

    /// A one and the regressors, for each row of the row-major `x`.
    pub fn design(&self, x: &[f64], width: usize) -> Mat<f64> {
        Mat::from_fn(x.len() / width, self.coefficients.len(), |row, j| {
            self.term(&x[row * width..], j)
        })
    }

    /// What coefficient `j` multiplies in this row.
    pub fn term(&self, row: &[f64], j: usize) -> f64 {
        j.checked_sub(1).map_or(1.0, |j| self.regressors[j].of(row[self.regressors[j].column]))
    }

    pub fn at(&self, row: &[f64]) -> f64 {
        let terms = self.regressors.iter().zip(&self.coefficients[1..]);
        terms.fold(self.coefficients[0], |sum, (regressor, slope)| {
            sum + slope * regressor.of(row[regressor.column])
        })
    }

    /// The rows of the row-major `x` that share each new level, and the standard deviation of its
    /// effect around the mean of the known ones, as one more draw of their kind.
    pub fn new_levels(&self, x: &[f64], width: usize) -> Vec<(Vec<usize>, f64)> {
        let mut found = Vec::new();
        for (column, levels) in &self.categories {
            let count = levels.names().len() as f64;
            let slopes = self.regressors.iter().zip(&self.coefficients[1..]);
            let own = slopes.filter(|(regressor, _)| regressor.column == *column);
            let effects: Vec<f64> = own.map(|(regressor, slope)| slope / regressor.scale).collect();
            // The levels without a regressor have an effect of 0.
            let squares = dot(&effects, &effects) - effects.iter().sum::<f64>().powi(2) / count;
            let sd = (squares / (count - 1.0) * (1.0 + count.recip())).max(0.0).sqrt();
            let mut rows = BTreeMap::<u64, Vec<usize>>::new();
            for (index, row) in x.chunks(width).enumerate().filter(|(_, row)| row[*column] >= count)
            {
                rows.entry(row[*column].to_bits()).or_default().push(index);
            }
            found.extend(rows.into_values().map(|rows| (rows, sd)));
        }
        found
    }

    pub fn uncertainty(&self) -> MatRef<'_, f64> {
        let count = self.coefficients.len();
        MatRef::from_row_major_slice(&self.uncertainty, count, count)
    }

    pub fn set_uncertainty(&mut self, matrix: &Mat<f64>) {
        self.uncertainty = matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
    }

    /// The intercept at inputs of zero and at the first levels, beyond `mean`; and the slopes.
    /// `name` names a column.
    pub fn describe(&self, mean: f64, name: impl Fn(usize) -> String) -> Vec<Coefficient> {
        let count = self.coefficients.len();
        let combine = |name: String, offset: f64, weights: &[f64]| Coefficient {
            name,
            value: offset + dot(weights, &self.coefficients),
            standard_error: self
                .uncertainty
                .chunks(count)
                .map(|row| dot(row, weights))
                .fold(0.0, f64::hypot),
            baseline: None,
        };
        let at_zero: Vec<f64> =
            [1.0].into_iter().chain(self.regressors.iter().map(|r| -r.centre / r.scale)).collect();
        let slope = |(index, regressor): (usize, &Regressor)| {
            let mut weights = vec![0.0; count];
            weights[index + 1] = regressor.scale.recip();
            let mut slope = combine(name(regressor.column), 0.0, &weights);
            if let Some(level) = regressor.level {
                let names = self.categories[&regressor.column].names();
                slope.name += &format!("={}", names[level.index]);
                slope.baseline = Some(names[0].clone());
            }
            slope
        };
        let intercept = combine("intercept".into(), mean, &at_zero);
        [intercept].into_iter().chain(self.regressors.iter().enumerate().map(slope)).collect()
    }
}
