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
    // Narrow integers, since these divisions are most of the work.
    let (side, strides) = (side as u32, [1, side as u32, side.saturating_mul(side) as u32]);
    let strides = &strides[..dimensions];
    let columns_of = move |row: usize| {
        let row = row as u32;
        let place = [row % side, row / side % side, row / side / side];
        let axes = strides.iter().zip(place);
        let before = axes.clone().rev().filter(|axis| axis.1 > 0).map(move |axis| row - axis.0);
        let after = axes.filter(move |axis| axis.1 + 1 < side).map(move |axis| row + axis.0);
        before.chain([row]).chain(after).map(|column| column as usize)
    };
    SparseMatrix::from_rows(n, (0..n).map(|row| columns_of(row).count()), |row, columns, values| {
        for (at, column) in columns_of(row).enumerate() {
            columns[at] = column as u32;
            values[at] = if column == row { 2.0 * dimensions as f64 } else { -1.0 };
        }
    })
}
