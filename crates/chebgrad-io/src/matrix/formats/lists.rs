//! What the readers of lists of neighbours share.

use chebgrad::Matrix;

use crate::matrix::assemble::entries_of_rows;
use crate::matrix::nodes;

/// Lines with their numbers.
pub(super) type Lines<'l, 'a> = &'l mut dyn Iterator<Item = (&'a str, usize)>;

/// An id or a count. R writes 100000 as `1e+05`.
pub(super) fn index(word: &str) -> Option<usize> {
    let number = word.parse().ok().or_else(|| nodes::whole(word)?.try_into().ok());
    number.map(|number: u32| number as usize)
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
