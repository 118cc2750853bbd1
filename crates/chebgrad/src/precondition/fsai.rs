//! The factorised sparse approximate inverse: a lower triangular G on the pattern of A, with
//! G A Gᵀ as close to the identity as that pattern allows.

use std::sync::atomic::{AtomicBool, Ordering};

use super::preconditioner::{Preconditioner, log_product};
use crate::block::Block;
use crate::error::{Error, Result};
use crate::matrix::{Matrix, SparseMatrix, sparse_cost};
use crate::monitor::{Monitor, poll};

/// The most entries in a row of G, since a row costs their cube. The strongest are kept.
const LONGEST_ROW: usize = 32;

fn couplings<'m>(matrix: &'m Matrix<'_>, row: usize) -> impl Iterator<Item = (usize, f64)> + 'm {
    let before = matrix.row_entries(row).take_while(move |&(_, column, _)| column < row);
    before.filter(|entry| entry.2 != 0.0).map(|(_, column, value)| (column, value))
}

/// The columns of a row of G before its diagonal, in ascending order.
fn strongest(matrix: &Matrix<'_>, scales: &[f64], row: usize) -> impl Iterator<Item = usize> {
    const KEPT: usize = LONGEST_ROW - 1;
    let trim = |kept: &mut Vec<(f64, usize)>| {
        kept.select_nth_unstable_by(KEPT - 1, |a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        kept.truncate(KEPT);
        kept[KEPT - 1].0
    };
    let (mut kept, mut weakest) = (Vec::new(), -1.0);
    for (column, value) in couplings(matrix, row) {
        let strength = value.abs() * scales[column];
        if strength > weakest {
            kept.push((strength, column));
            if kept.len() == 4 * KEPT {
                weakest = trim(&mut kept);
            }
        }
    }
    if kept.len() > KEPT {
        trim(&mut kept);
    }
    kept.sort_unstable_by_key(|entry| entry.1);
    kept.into_iter().map(|entry| entry.1)
}

/// Whether a typical row is well correlated with some other, as in a kernel matrix. Where many
/// weak couplings add up instead, G gains little and rules out control variates.
pub(super) fn has_close_pairs(matrix: &Matrix<'_>, diagonal: &[f64]) -> bool {
    let closest = |row: usize| {
        let others = matrix.row_entries(row).filter(|entry| entry.1 != row);
        let squares = others.map(|(_, j, value)| (value / diagonal[row]) * (value / diagonal[j]));
        squares.fold(0.0, f64::max)
    };
    let rows = (0..matrix.rows()).step_by(matrix.rows().div_ceil(32));
    rows.clone().map(closest).sum::<f64>() > 0.1 * rows.len() as f64
}

/// A sparse G whose row i predicts entry i from some earlier ones, and standardises the error.
pub struct Fsai {
    factor: SparseMatrix<'static>,
    transpose: SparseMatrix<'static>,
}

impl Fsai {
    /// On the pattern of `matrix`. `diagonal` replaces its own, and must be positive.
    pub(super) fn new(
        matrix: &Matrix<'_>,
        diagonal: &[f64],
        monitor: Option<&dyn Monitor>,
    ) -> Result<Self> {
        let n = matrix.rows();
        let entry = |i: usize, j: usize| match matrix {
            _ if i == j => diagonal[i],
            Matrix::Sparse(matrix) => matrix.get(i, j),
            Matrix::Dense(matrix) => matrix.values()[i * n + j],
        };
        let lengths = (0..n).map(|row| couplings(matrix, row).take(LONGEST_ROW - 1).count() + 1);
        let scales: Vec<f64> = diagonal.iter().map(|entry| entry.sqrt().recip()).collect();
        let failed = AtomicBool::new(false);
        let factor = SparseMatrix::from_rows(n, lengths, |row, columns, values| {
            if poll(monitor).is_err() {
                return;
            }
            let pattern = strongest(matrix, &scales, row).chain([row]);
            columns.iter_mut().zip(pattern).for_each(|(slot, column)| *slot = column as u32);
            let mut submatrix = vec![0.0; columns.len() * columns.len()];
            for (i, values) in submatrix.chunks_mut(columns.len()).enumerate() {
                for (value, &column) in values.iter_mut().zip(&columns[..=i]) {
                    *value = entry(columns[i] as usize, column as usize);
                }
            }
            if !solve_row(&mut submatrix, values) {
                failed.store(true, Ordering::Relaxed);
            }
        })?;
        poll(monitor)?;
        if failed.into_inner() {
            let cause = "the submatrix of a row and its neighbours is singular or indefinite";
            return Err(Error::NotPositiveDefinite(cause.into()));
        }
        Ok(Self::from_factor(factor))
    }

    /// From G itself, which must be triangular in some order of the rows, with a positive diagonal.
    pub fn from_factor(factor: SparseMatrix<'static>) -> Self {
        Self { transpose: factor.transpose(), factor }
    }
}

impl Preconditioner for Fsai {
    fn dim(&self) -> usize {
        self.factor.rows()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.factor.csr().multiply(x, y);
        Ok(())
    }

    fn apply_transpose(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.transpose.csr().multiply(x, y);
        Ok(())
    }

    fn log_determinant(&self) -> f64 {
        log_product((0..self.dim()).map(|row| self.factor.get(row, row)))
    }

    fn cost(&self) -> f64 {
        sparse_cost(self.dim(), self.factor.values().len())
    }
}

/// Factors the small matrix in place as L Lᵀ, and writes the last row of L⁻¹. False if there is
/// no such L.
fn solve_row(lower: &mut [f64], row: &mut [f64]) -> bool {
    let size = row.len();
    for i in 0..size {
        for j in 0..=i {
            let known: f64 = (0..j).map(|k| lower[i * size + k] * lower[j * size + k]).sum();
            let rest = lower[i * size + j] - known;
            if i == j && rest <= 8.0 * f64::EPSILON * known {
                return false;
            }
            lower[i * size + j] = if i == j { rest.sqrt() } else { rest / lower[j * size + j] };
        }
    }
    for i in (0..size).rev() {
        let known: f64 = (i + 1..size).map(|k| lower[k * size + i] * row[k]).sum();
        row[i] = (f64::from(i + 1 == size) - known) / lower[i * size + i];
    }
    true
}
