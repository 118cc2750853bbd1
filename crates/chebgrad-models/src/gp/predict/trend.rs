//! The regression part of a model.

use chebgrad::dense::dot;
use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

/// A coefficient of the regression part, in the data's units.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Coefficient {
    /// `intercept`, or the name of the input that it is the slope along.
    pub name: String,
    /// Its estimate by generalised least squares.
    pub value: f64,
    /// Its standard error, with the kernel's parameters taken as known.
    pub standard_error: f64,
}

/// An input, standardised. Part of the model file.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Regressor {
    pub column: usize,
    pub centre: f64,
    pub scale: f64,
    /// A longitude counts from the centre by the shorter way round.
    pub is_longitude: bool,
}

impl Regressor {
    pub fn of(&self, value: f64) -> f64 {
        let offset = value - self.centre;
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
}

impl Trend {
    pub fn new(regressors: Vec<Regressor>) -> Self {
        let count = regressors.len() + 1;
        Self { regressors, coefficients: vec![0.0; count], uncertainty: vec![0.0; count * count] }
    }

    pub fn is_valid(&self, width: usize) -> bool {
        let count = self.regressors.len() + 1;
        let is_sound =
            |r: &Regressor| r.column < width && r.centre.is_finite() && r.scale.is_normal();
        self.regressors.iter().all(is_sound)
            && (self.coefficients.len(), self.uncertainty.len()) == (count, count * count)
            && self.coefficients.iter().chain(&self.uncertainty).all(|value| value.is_finite())
    }

    /// A one and the regressors, for each row of the row-major `x`.
    pub fn design(&self, x: &[f64], width: usize) -> Mat<f64> {
        Mat::from_fn(x.len() / width, self.coefficients.len(), |row, j| match j.checked_sub(1) {
            Some(j) => self.regressors[j].of(x[row * width + self.regressors[j].column]),
            None => 1.0,
        })
    }

    pub fn at(&self, row: &[f64]) -> f64 {
        let terms = self.regressors.iter().zip(&self.coefficients[1..]);
        terms.fold(self.coefficients[0], |sum, (regressor, slope)| {
            sum + slope * regressor.of(row[regressor.column])
        })
    }

    pub fn uncertainty(&self) -> MatRef<'_, f64> {
        let count = self.coefficients.len();
        MatRef::from_row_major_slice(&self.uncertainty, count, count)
    }

    pub fn set_uncertainty(&mut self, matrix: &Mat<f64>) {
        self.uncertainty = matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
    }

    /// The intercept at inputs of zero, beyond `mean`, and the slopes. `name` names a column.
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
        };
        let at_zero: Vec<f64> =
            [1.0].into_iter().chain(self.regressors.iter().map(|r| -r.centre / r.scale)).collect();
        let slope = |(index, regressor): (usize, &Regressor)| {
            let mut weights = vec![0.0; count];
            weights[index + 1] = regressor.scale.recip();
            combine(name(regressor.column), 0.0, &weights)
        };
        let intercept = combine("intercept".into(), mean, &at_zero);
        [intercept].into_iter().chain(self.regressors.iter().enumerate().map(slope)).collect()
    }
}
