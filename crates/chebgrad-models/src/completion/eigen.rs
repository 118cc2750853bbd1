//! The symmetric eigendecomposition that both solvers rest on.

use chebgrad::{Error, Result};
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{Mat, MatRef, Par};

/// The eigenvalues, largest first, and eigenvectors of a symmetric matrix.
pub(super) fn eigen(matrix: MatRef<'_, f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    let (n, defaults) = (matrix.nrows(), Default::default());
    // A fixed number of pieces, so that sums keep their order at any thread count.
    let pieces = if n < 600 { Par::Seq } else { Par::rayon(4) };
    let (mut values, mut vectors) = (Diag::zeros(n), Mat::zeros(n, n));
    let scratch = self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, pieces, defaults);
    let mut buffer = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut buffer);
    self_adjoint_evd(matrix, values.as_mut(), Some(vectors.as_mut()), pieces, stack, defaults)
        .map_err(|_| Error::NotFinite("the completed matrix is not finite".to_owned()))?;
    drop(buffer);
    let values = values.column_vector().iter().rev().copied().collect();
    Ok((values, vectors.as_ref().reverse_cols().to_owned()))
}
