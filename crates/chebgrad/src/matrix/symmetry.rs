//! Checking that a matrix is symmetric, and removing asymmetry at rounding level.

use rayon::prelude::*;

use super::{DenseMatrix, Matrix, SparseMatrix};
use crate::error::{Error, Result, require};
use crate::random::mix;

/// Mirrored entries may differ by this share of their size, or of their diagonal entries'.
const ROUNDING: f64 = 1e-10;

impl Matrix<'_> {
    /// This matrix if it is symmetric, its symmetric part if it nearly is, or else an error.
    pub(crate) fn into_symmetric(self) -> Result<Self> {
        let (rows, cols) = (self.rows(), self.cols());
        require!(
            rows == cols,
            "the matrix is {rows} x {cols}, not square; its Gram matrix (the gram option) is"
        );
        require!(rows > 0, "the matrix is empty");
        Ok(match &self {
            Self::Sparse(matrix) if !sparse_is_symmetric(matrix) => sparse_part(matrix)?.into(),
            Self::Dense(matrix) if !dense_is_symmetric(matrix) => dense_part(matrix)?.into(),
            _ => self,
        })
    }
}

/// Compares a hash of each triangle, which takes one pass in storage order and no transpose.
fn sparse_is_symmetric(matrix: &SparseMatrix<'_>) -> bool {
    let row_hash = |row: usize| {
        let (columns, values) = matrix.row(row);
        let row = row as u64;
        columns.iter().zip(values).fold(0u64, |sum, (&column, value)| {
            let column = u64::from(column);
            let place = (row.min(column) << 32) | row.max(column);
            let hash = mix(mix(place) ^ value.to_bits());
            let side = u64::from(column > row).wrapping_sub(u64::from(column < row));
            sum.wrapping_add(hash.wrapping_mul(side))
        })
    };
    let rows = (0..matrix.rows()).into_par_iter().with_min_len(4096);
    rows.map(row_hash).reduce(|| 0, u64::wrapping_add) == 0
}

fn dense_is_symmetric(matrix: &DenseMatrix<'_>) -> bool {
    const TILE: usize = 64;
    let (n, values) = (matrix.rows(), matrix.values());
    (0..n.div_ceil(TILE)).into_par_iter().all(|band| {
        let rows = band * TILE..n.min((band + 1) * TILE);
        (0..rows.end).step_by(TILE).all(|first| {
            rows.clone().all(|i| {
                (first..n.min(first + TILE)).all(|j| values[i * n + j] == values[j * n + i])
            })
        })
    })
}

fn check_pair(row: usize, column: usize, entry: impl Fn(usize, usize) -> f64) -> Result<()> {
    let (value, mirrored) = (entry(row, column), entry(column, row));
    let difference = (value - mirrored).abs();
    let diagonal = || entry(row, row).abs().sqrt() * entry(column, column).abs().sqrt();
    if difference <= ROUNDING * value.abs() || difference <= ROUNDING * diagonal() {
        return Ok(());
    }
    Err(Error::NotSymmetric { row, column, value, mirrored })
}

fn sparse_part(matrix: &SparseMatrix<'_>) -> Result<SparseMatrix<'static>> {
    let mut halves = Vec::with_capacity(2 * matrix.values().len());
    for (row, column, value) in matrix.triplets() {
        check_pair(row as usize, column as usize, |i, j| matrix.get(i, j))?;
        halves.extend([(row, column, 0.5 * value), (column, row, 0.5 * value)]);
    }
    SparseMatrix::from_triplets(matrix.rows(), matrix.cols(), &halves)
}

fn dense_part(matrix: &DenseMatrix<'_>) -> Result<DenseMatrix<'static>> {
    let n = matrix.rows();
    let entry = |i: usize, j: usize| matrix.values()[i * n + j];
    let mut values = crate::simd::zeroed(n * n);
    let failure = values.par_chunks_mut(n).enumerate().find_map_first(|(i, row)| {
        for (j, value) in row.iter_mut().enumerate() {
            *value = 0.5 * entry(i, j) + 0.5 * entry(j, i);
        }
        (i + 1..n).find_map(|j| check_pair(i, j, entry).err())
    });
    failure.map_or_else(|| DenseMatrix::new(n, n, values), Err)
}
