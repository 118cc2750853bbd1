//! An operator as a dense matrix, and a dense derivative as its gradient.

use faer::{MatMut, MatRef};

use crate::block::Block;
use crate::error::{Error, Result};
use crate::matrix::Matrix;
use crate::memory;
use crate::monitor::{Monitor, poll};
use crate::operator::{Differentiable, Operator};
use crate::simd::{view, view_mut};

/// Columns of the identity in one product: a small share, so that the blocks add little memory.
fn panel(operator: &dyn Operator) -> usize {
    // A costly operator may have large blocks of its own.
    let most = if operator.cost() > 2e8 { 16 } else { 128 };
    (operator.dim() / 8).clamp(1, most)
}

fn identity_columns(operator: &dyn Operator, first: usize) -> Block {
    let n = operator.dim();
    let mut block = Block::zeros(n, panel(operator).min(n - first));
    (0..block.width()).for_each(|lane| block.row_mut(first + lane)[lane] = 1.0);
    block
}

/// Every entry of A + tI. `copies` is how many such matrices the caller will hold.
pub(super) fn dense(
    operator: &dyn Operator,
    shift: f64,
    copies: f64,
    monitor: Option<&dyn Monitor>,
) -> Result<Block> {
    let n = operator.dim();
    let what = format!("the exact method on a matrix of size {n}");
    memory::check(&what, copies * 8.0 * (n as f64).powi(2))?;
    let mut matrix = Block::zeros(n, n);
    match operator.entries().map(|entries| entries.matrix()) {
        Some(Matrix::Dense(dense)) => {
            matrix.fill_rows(|i, row| row.copy_from_slice(&dense.values()[i * n..][..n]))
        }
        Some(sparse) => matrix
            .fill_rows(|i, row| sparse.row_entries(i).for_each(|(_, j, value)| row[j] = value)),
        None => from_products(operator, view_mut(&mut matrix), monitor)?,
    }
    (0..n).for_each(|i| matrix.row_mut(i)[i] += shift);
    Ok(matrix)
}

pub(super) fn columns(
    operator: &dyn Operator,
    mut matrix: MatMut<'_, f64>,
    monitor: Option<&dyn Monitor>,
) -> Result<()> {
    let n = operator.dim();
    for first in (0..n).step_by(panel(operator)) {
        poll(monitor)?;
        let columns = identity_columns(operator, first);
        let mut product = Block::zeros(n, columns.width());
        crate::operator::checked_apply(operator, &columns, &mut product)?;
        matrix.as_mut().subcols_mut(first, columns.width()).copy_from(view(&product));
    }
    Ok(())
}

fn from_products(
    operator: &dyn Operator,
    mut matrix: MatMut<'_, f64>,
    monitor: Option<&dyn Monitor>,
) -> Result<()> {
    let n = operator.dim();
    columns(operator, matrix.as_mut(), monitor)?;
    // Loose enough for an operator that works in single precision.
    let allowed = 1e-5 * matrix.norm_max();
    for (row, column) in (0..n).flat_map(|row| (row + 1..n).map(move |column| (row, column))) {
        let (value, mirrored) = (matrix[(row, column)], matrix[(column, row)]);
        if (value - mirrored).abs() > allowed {
            return Err(Error::NotSymmetric { row, column, value, mirrored });
        }
    }
    Ok(())
}

/// The gradient by the operator's parameters, given f'(A) in full.
pub(super) fn pull_back(
    operator: &dyn Differentiable,
    derivative: MatRef<'_, f64>,
    monitor: Option<&dyn Monitor>,
) -> Result<Vec<f64>> {
    let n = operator.dim();
    if let Some(entries) = operator.entries() {
        let row = |i| entries.matrix().row_entries(i).map(move |(_, j, _)| derivative[(j, i)]);
        return operator.pullback_entries((0..n).flat_map(row).collect());
    }
    let mut gradient = vec![0.0; operator.parameters()];
    for first in (0..n).step_by(panel(operator)) {
        poll(monitor)?;
        let columns = identity_columns(operator, first);
        let mut panel = Block::zeros(n, columns.width());
        view_mut(&mut panel).copy_from(derivative.subcols(first, columns.width()));
        operator.pullback(&panel, &columns, &mut gradient)?;
    }
    Ok(gradient)
}
