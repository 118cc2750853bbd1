//! Approximate minimum degree (Amestoy, Davis and Duff 1996), by faer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::error::{Error, Result};
use crate::exact::cost::MINIMUM_DEGREE;
use crate::matrix::SparseMatrix;
use crate::monitor::{Monitor, abandonable};

/// The order for a whole matrix with a symmetric pattern, which may take long.
pub(in crate::exact) fn by_minimum_degree(
    matrix: &SparseMatrix<'_>,
    monitor: Option<&dyn Monitor>,
) -> Result<Vec<u32>> {
    let (offsets, columns) = (matrix.offsets().to_vec(), matrix.columns().to_vec());
    let cost = MINIMUM_DEGREE.on(matrix.rows(), columns.len());
    abandonable(monitor, cost, move || minimum_degree(&offsets, &columns))
}

/// The order for a symmetric pattern in compressed rows, each ascending.
pub(super) fn minimum_degree(offsets: &[u32], columns: &[u32]) -> Result<Vec<u32>> {
    let n = offsets.len() - 1;
    let pattern = SymbolicSparseColMatRef::new_checked(n, n, offsets, None, columns);
    let (mut order, mut places) = (vec![0; n], vec![0; n]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(n, columns.len()));
    amd::order(&mut order, &mut places, pattern, Default::default(), MemStack::new(&mut scratch))
        .map_err(|error| Error::TooLarge(format!("the matrix is too large to order: {error}")))?;
    Ok(order)
}
