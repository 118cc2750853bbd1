//! Test matrices whose spectra are known.

use crate::error::{Error, Result, require};
use crate::matrix::SparseMatrix;

/// The Dirichlet Laplacian on a grid of `side` points in each of one to three dimensions:
/// `2 * dimensions` on the diagonal and -1 for each neighbour.
pub fn laplacian(dimensions: usize, side: usize) -> Result<SparseMatrix<'static>> {
    require!((1..=3).contains(&dimensions), "a Laplacian has 1 to 3 dimensions, not {dimensions}");
    require!(side > 0, "a Laplacian needs at least one point a side");
    let n = side.checked_pow(dimensions as u32).ok_or_else(|| {
        Error::TooLarge(format!("a grid of {side}^{dimensions} points is too large"))
    })?;
    SparseMatrix::check_size(n, n, n.saturating_mul(2 * dimensions + 1))?;
    let strides = &[1, side, side.saturating_mul(side)][..dimensions];
    let columns_of = move |row: usize| {
        let before = strides.iter().rev().filter(move |&s| !(row / s).is_multiple_of(side));
        let after = strides.iter().filter(move |&s| row / s % side + 1 < side);
        before.map(move |s| row - s).chain([row]).chain(after.map(move |s| row + s))
    };
    SparseMatrix::from_rows(n, (0..n).map(|row| columns_of(row).count()), |row, columns, values| {
        for (at, column) in columns_of(row).enumerate() {
            columns[at] = column as u32;
            values[at] = if column == row { 2.0 * dimensions as f64 } else { -1.0 };
        }
    })
}
