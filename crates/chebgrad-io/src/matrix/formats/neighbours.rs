//! Text that lists the neighbours of each node. These formats have no mark of their own.

use chebgrad::Matrix;

use super::spatial;
use crate::error::Parsed;
use crate::matrix::assemble::entries_of_rows;
use crate::matrix::file::MatrixFile;

/// The weights, if the text or the file's `extension` shows it to be in such a format.
pub(in crate::matrix) fn read(text: &str, extension: &str) -> Option<Parsed<MatrixFile>> {
    spatial::read(text, extension)
}

/// The row and the column of the first stored entry that its mirror image lacks, or differs from.
pub(super) fn one_sided(matrix: &Matrix) -> Option<(u32, u32)> {
    let Matrix::Sparse(sparse) = matrix else { return None };
    let entry = |row: usize, column: u32| {
        let span = sparse.offsets()[row] as usize..sparse.offsets()[row + 1] as usize;
        Some(sparse.values()[span.start + sparse.columns()[span].binary_search(&column).ok()?])
    };
    let mut entries = entries_of_rows(sparse);
    let found = entries.find(|&(row, column, value)| entry(column as usize, row) != Some(value));
    found.map(|(row, column, _)| (row, column))
}
