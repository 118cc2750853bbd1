//! Dense linear algebra on faer. Work is split here, into pieces that do not depend on the number
//! of threads, so that the rounding does not either.

use chebgrad::{Block, Error, Result};
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

/// Rows of a tall matrix per parallel task.
const ROWS: usize = 1024;

pub(super) fn view(block: &Block) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(block.as_slice(), block.rows(), block.width())
}

pub(super) fn view_mut(block: &mut Block) -> MatMut<'_, f64> {
    let (rows, width) = (block.rows(), block.width());
    MatMut::from_row_major_slice_mut(block.as_mut_slice(), rows, width)
}

pub(super) fn to_block(matrix: MatRef<'_, f64>) -> Block {
    let mut block = Block::zeros(matrix.nrows(), matrix.ncols());
    view_mut(&mut block).copy_from(matrix);
    block
}

/// `target += scale * a * b`, on this thread.
pub(super) fn add_product(
    target: MatMut<'_, f64>,
    scale: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) {
    matmul(target, Accum::Add, a, b, scale, Par::Seq);
}

/// `target += scale * a * b` for a tall `a`.
pub(super) fn add_tall_product(
    target: MatMut<'_, f64>,
    scale: f64,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) {
    if a.nrows() <= ROWS {
        return add_product(target, scale, a, b);
    }
    let half = a.nrows() / 2;
    let ((top, bottom), (a_top, a_bottom)) = (target.split_at_row_mut(half), a.split_at_row(half));
    rayon::join(
        || add_tall_product(top, scale, a_top, b),
        || add_tall_product(bottom, scale, a_bottom, b),
    );
}

/// `aᵀ b` for tall `a` and `b`.
pub(super) fn inner_products(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    let rows = ROWS.max(a.nrows().div_ceil(8));
    let parts: Vec<Mat<f64>> = (0..a.nrows().div_ceil(rows))
        .into_par_iter()
        .map(|index| {
            let (first, count) = (index * rows, rows.min(a.nrows() - index * rows));
            let mut part = Mat::zeros(a.ncols(), b.ncols());
            add_product(
                part.as_mut(),
                1.0,
                a.subrows(first, count).transpose(),
                b.subrows(first, count),
            );
            part
        })
        .collect();
    parts.into_iter().fold(Mat::zeros(a.ncols(), b.ncols()), |sum, part| sum + part)
}

/// Replaces the lower triangle of `matrix` by its Cholesky factor.
pub(super) fn cholesky(matrix: MatMut<'_, f64>) -> Result<()> {
    let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(
        matrix.nrows(),
        Par::Seq,
        Default::default(),
    ));
    cholesky_in_place(matrix, Default::default(), Par::Seq, MemStack::new(&mut memory), Default::default())
        .map(drop)
        .map_err(|_| {
            Error::NotPositiveDefinite("the covariance matrix is singular to rounding: the noise is too small beside the signal".into())
        })
}

/// `x = L⁻¹ x`
pub(super) fn forward(factor: MatRef<'_, f64>, x: MatMut<'_, f64>) {
    solve_lower_triangular_in_place(factor, x, Par::Seq);
}

/// `x = L⁻ᵀ x`
pub(super) fn backward(factor: MatRef<'_, f64>, x: MatMut<'_, f64>) {
    solve_upper_triangular_in_place(factor.transpose(), x, Par::Seq);
}

/// The eigenvalues and eigenvectors of a symmetric matrix.
pub(super) fn eigen(matrix: MatRef<'_, f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    let n = matrix.nrows();
    let (mut values, mut vectors) = (Diag::<f64>::zeros(n), Mat::zeros(n, n));
    let needed =
        self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, Par::Seq, Default::default());
    let mut memory = MemBuffer::new(needed);
    let stack = MemStack::new(&mut memory);
    self_adjoint_evd(
        matrix,
        values.as_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        stack,
        Default::default(),
    )
    .map_err(|_| Error::NotFinite("the preconditioner's eigenvalues did not converge".into()))?;
    Ok((values.column_vector().iter().copied().collect(), vectors))
}
