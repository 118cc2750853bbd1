//! All eigenvalues, and f(A) from them.

use faer::{Accum, Mat};

use super::dense::{dense, pull_back};
use super::numeric::mirror_corner;
use crate::dense::{add_scaled, symmetric_eigen, to_block};
use crate::error::Result;
use crate::matrix::SparseMatrix;
use crate::monitor::{Monitor, abandonable, poll};
use crate::operator::{Differentiable, Operator};
use crate::parallel::*;
use crate::simd::{combine, multiply, view};

/// The eigenvalues of A + tI, with the eigenvectors where they were asked for.
pub(crate) struct Spectrum {
    pub values: Vec<f64>,
    /// None for a diagonal matrix, too.
    vectors: Option<Mat<f64>>,
    /// How far rounding may have moved an eigenvalue.
    pub rounding: f64,
    /// And by what share of itself besides.
    pub relative_rounding: f64,
}

impl Spectrum {
    /// `diagonal` has the shift in it already.
    pub fn of_diagonal(diagonal: &[f64], shift: f64) -> Self {
        let relative_rounding = if shift == 0.0 { 0.0 } else { f64::EPSILON };
        Self { values: diagonal.to_vec(), vectors: None, rounding: 0.0, relative_rounding }
    }

    pub fn new(
        operator: &dyn Operator,
        shift: f64,
        with_vectors: bool,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Self> {
        let n = operator.dim();
        let mut matrix = dense(operator, shift, if with_vectors { 7.0 } else { 2.0 }, monitor)?;
        // A power of two keeps the iteration's squares in range, and changes no digit.
        let unit = view(&matrix).norm_max().max(f64::MIN_POSITIVE).log2().floor().exp2();
        combine(&mut matrix, unit.recip(), []);
        let (values, vectors) = abandonable(monitor, (n as f64).powi(3), move || {
            let mut vectors = with_vectors.then(|| Mat::zeros(n, n));
            let matrix = view(&matrix).transpose();
            Ok((symmetric_eigen(matrix, vectors.as_mut().map(Mat::as_mut))?, vectors))
        })?;
        let values: Vec<f64> = values.iter().map(|value| unit * value).collect();
        let size = values.iter().fold(shift.abs(), |size, value| size.max(value.abs()));
        Ok(Self {
            values,
            vectors,
            relative_rounding: 0.0,
            rounding: f64::EPSILON * size * (4.0 + (n as f64).sqrt()),
        })
    }

    /// The diagonal of V diag(weights) Vᵀ.
    pub fn diagonal(&self, weights: &[f64]) -> Vec<f64> {
        let Some(vectors) = &self.vectors else { return weights.to_vec() };
        let mut diagonal = vec![0.0; weights.len()];
        for (vector, weight) in vectors.col_iter().zip(weights) {
            diagonal.iter_mut().zip(vector.iter()).for_each(|(sum, v)| *sum += weight * v * v);
        }
        diagonal
    }

    /// bᵀ V diag(weights) Vᵀ b for each of the `rows` b, and each of `K` sets of weights.
    pub fn forms<const K: usize>(
        &self,
        weights: &[[f64; K]],
        rows: &SparseMatrix<'_>,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Vec<[f64; K]>> {
        let add = |sum: [f64; K], (along, weights): (f64, &[f64; K])| {
            std::array::from_fn(|k| sum[k] + weights[k] * along * along)
        };
        // The entries of all eigenvectors at one place lie side by side.
        let by_place = self.vectors.as_ref().map(|vectors| to_block(vectors.as_ref()));
        let form = |along: &mut Vec<f64>, row: usize| {
            poll(monitor)?;
            let (columns, values) = rows.row(row);
            let entries = columns.iter().zip(values).map(|(&at, &b)| (at as usize, b));
            let Some(by_place) = &by_place else {
                return Ok(entries.map(|(at, b)| (b, &weights[at])).fold([0.0; K], add));
            };
            along.fill(0.0);
            entries.for_each(|(at, b)| add_scaled(along, b, by_place.row(at)));
            Ok(along.iter().copied().zip(weights).fold([0.0; K], add))
        };
        (0..rows.rows()).into_par_iter().map_init(|| vec![0.0; weights.len()], form).collect()
    }

    /// V diag(weights) Vᵀ x.
    pub fn apply(&self, weights: &[f64], x: &[f64]) -> Vec<f64> {
        let Some(vectors) = &self.vectors else {
            return weights.iter().zip(x).map(|(weight, x)| weight * x).collect();
        };
        let mut result = vec![0.0; x.len()];
        for (vector, weight) in vectors.col_iter().zip(weights) {
            let along = weight * vector.iter().zip(x).map(|(v, x)| v * x).sum::<f64>();
            result.iter_mut().zip(vector.iter()).for_each(|(sum, v)| *sum += along * v);
        }
        result
    }

    /// The gradient by the operator's parameters, given f' at each eigenvalue.
    pub fn gradient(
        self,
        operator: &dyn Differentiable,
        slopes: &[f64],
        monitor: Option<&dyn Monitor>,
    ) -> Result<Vec<f64>> {
        let n = slopes.len();
        let Some(vectors) = self.vectors else {
            let matrix = operator.entries().expect("only a stored matrix is seen to be diagonal");
            let entry = |i: usize, j: usize| if i == j { slopes[i] } else { 0.0 };
            let row = |i| matrix.matrix().row_entries(i).map(move |(_, j, _)| entry(i, j));
            return operator.pullback_entries((0..n).flat_map(row).collect());
        };
        let weighted = Mat::from_fn(n, n, |i, j| vectors[(i, j)] * slopes[j]);
        let derivative = abandonable(monitor, (n as f64).powi(3), move || {
            let mut derivative = Mat::zeros(n, n);
            multiply(
                derivative.as_mut(),
                Accum::Replace,
                weighted.as_ref(),
                vectors.transpose(),
                1.0,
            );
            mirror_corner(derivative.as_mut());
            Ok(derivative)
        })?;
        pull_back(operator, derivative.as_ref(), monitor)
    }
}
