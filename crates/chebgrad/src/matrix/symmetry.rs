//! Symmetric matrices: checking that a matrix is one, and removing asymmetry at rounding level.

use super::dense::DenseMatrix;
use super::precision::{binary_rounding, entry_rounding};
use super::sparse::SparseMatrix;
use super::storage::Matrix;
use crate::error::{Error, Result, require};
use crate::parallel::*;
use crate::random::mix;
use crate::simd::vectorized;

/// Mirrored entries may differ by a share of their size, or of their diagonal entries'. Up to the
/// first share, or this many roundings of the values, that is rounding and nothing is said.
const ROUNDING: f64 = 1e-10;
const ROUNDINGS: f64 = 16.0;
/// An inverse loses digits as its condition number grows. It must keep a third of them, and three.
const KEPT_DIGITS: f64 = 1.0 / 3.0;
const MOST_ASYMMETRY: f64 = 1e-3;

/// A sparse or dense matrix that is known to be symmetric.
///
/// Its parameters are its stored entries, both triangles, in the order of [`Matrix::values`].
/// The gradient G of tr f(A) is symmetric and estimates f'(A) on the pattern.
#[derive(Clone, Debug)]
pub struct Symmetric<'a> {
    matrix: Matrix<'a>,
    /// The relative rounding of the values as they were given, if their mean has hidden it.
    rounding: Option<f64>,
    /// That of the matrices that it was summed from, which its own digits hide.
    inherited: f64,
    /// How far from symmetric they were, if that was more than rounding.
    pub(crate) asymmetry: Option<f64>,
    /// Whether it is the real form of a complex matrix, with two rows for each of that one's.
    is_real_form: bool,
}

impl<'a> Symmetric<'a> {
    /// Checks the symmetry. Mirrored entries that agree to a third of the digits that the values
    /// show are replaced by their mean. If they differ by more than rounding, results say so.
    pub fn new(matrix: impl Into<Matrix<'a>>) -> Result<Self> {
        Self::checked(matrix.into(), false)
    }

    pub(crate) fn checked(matrix: Matrix<'a>, is_real_form: bool) -> Result<Self> {
        let [rows, cols] =
            [matrix.rows(), matrix.cols()].map(|size| size >> u8::from(is_real_form));
        require!(
            rows == cols,
            "the matrix is {rows} x {cols}, not square; its Gram matrix (the gram option) is"
        );
        require!(rows > 0, "the matrix is empty");
        let is_symmetric = match &matrix {
            Matrix::Sparse(matrix) => sparse_is_symmetric(matrix),
            Matrix::Dense(matrix) => dense_is_symmetric(matrix),
        };
        if is_symmetric {
            return Ok(Self { is_real_form, ..Self::trusted(matrix) });
        }
        let rounding = entry_rounding(matrix.values());
        let allowed =
            Allowance { share: rounding.powf(KEPT_DIGITS).min(MOST_ASYMMETRY), is_real_form };
        let (matrix, asymmetry) = match &matrix {
            Matrix::Sparse(matrix) => sparse_part(matrix, allowed)?,
            Matrix::Dense(matrix) => dense_part(matrix, allowed)?,
        };
        let asymmetry = (asymmetry > ROUNDING.max(ROUNDINGS * rounding)).then_some(asymmetry);
        Ok(Self { matrix, rounding: Some(rounding), inherited: 0.0, asymmetry, is_real_form })
    }

    /// The number by which the user knows a row, from 1.
    pub(crate) fn row_number(&self, row: usize) -> usize {
        (row >> u8::from(self.is_real_form)) + 1
    }

    /// Half the epsilon of the narrower binary format that the values came from, or 0.
    pub(crate) fn binary_rounding(&self) -> f64 {
        let epsilon = self.rounding.filter(|&rounding| rounding == f64::from(f32::EPSILON));
        0.5 * epsilon.or_else(|| binary_rounding(self.matrix.values())).unwrap_or(0.0)
    }

    /// The relative rounding that the values show, or their asymmetry if that is more.
    pub(crate) fn rounding(&self) -> f64 {
        let shown = self.rounding.unwrap_or_else(|| entry_rounding(self.matrix.values()));
        shown.max(self.inherited).max(self.asymmetry.unwrap_or(0.0))
    }

    /// For a matrix that is symmetric by construction.
    pub(crate) fn trusted(matrix: impl Into<Matrix<'a>>) -> Self {
        Self {
            matrix: matrix.into(),
            rounding: None,
            inherited: 0.0,
            asymmetry: None,
            is_real_form: false,
        }
    }

    /// For a sum of these `terms`, which is no more exact than they are.
    pub(crate) fn made_of(self, terms: &[Symmetric<'_>]) -> Self {
        let roundings = terms.iter().map(|term| 2.0 * term.binary_rounding());
        Self { inherited: roundings.fold(0.0, f64::max), ..self }
    }

    /// The same matrix in other storage.
    pub(crate) fn stored_as(&self, matrix: impl Into<Matrix<'a>>) -> Self {
        Self { matrix: matrix.into(), ..*self }
    }

    /// Takes other values on the same pattern, which must be symmetric too.
    pub(crate) fn set_values(&mut self, values: Vec<f64>) -> Result<()> {
        match &mut self.matrix {
            Matrix::Sparse(matrix) => matrix.set_values(values),
            Matrix::Dense(matrix) => {
                DenseMatrix::new(matrix.rows(), matrix.cols(), values).map(|new| *matrix = new)
            }
        }
    }

    pub(crate) fn sparse(&self) -> Option<&SparseMatrix<'a>> {
        match &self.matrix {
            Matrix::Sparse(matrix) => Some(matrix),
            Matrix::Dense(_) => None,
        }
    }

    /// The entries.
    pub fn matrix(&self) -> &Matrix<'a> {
        &self.matrix
    }
}

/// Compares a hash of each triangle, which takes one pass in storage order and no transpose.
fn sparse_is_symmetric(matrix: &SparseMatrix<'_>) -> bool {
    const PIECE: usize = 512;
    const RUN: usize = 16;
    // With the row of each entry written out, the loop is one long one, which vectorises.
    let piece_hash = |rows: &mut Vec<u32>, first: usize| {
        let piece = first..matrix.rows().min(first + PIECE);
        let span = matrix.span(first).start..matrix.span(piece.end - 1).end;
        rows.resize(span.len() + RUN, 0);
        let (offsets, written) = (&matrix.offsets()[piece.start..=piece.end], &mut rows[..]);
        for (row, ends) in (first as u32..).zip(offsets.windows(2)) {
            // Whole runs seldom branch on the length. The next row overwrites their excess.
            let (mut at, end) = (ends[0] as usize - span.start, ends[1] as usize - span.start);
            while at < end {
                written[at..at + RUN].fill(row);
                at += RUN;
            }
        }
        let entries = matrix.columns()[span.clone()].iter().zip(&matrix.values()[span]);
        vectorized(
            #[inline(always)]
            || {
                entries.zip(rows.iter()).fold(0u64, |sum, ((&column, value), &row)| {
                    let place = u64::from(row.min(column)) << 32 | u64::from(row.max(column));
                    let hash = mix(mix(place) ^ value.to_bits());
                    let [above, below] =
                        [column > row, column < row].map(|is| if is { hash } else { 0 });
                    sum.wrapping_add(above).wrapping_sub(below)
                })
            },
        )
    };
    let pieces = (0..matrix.rows().div_ceil(PIECE)).into_par_iter().with_min_len(8);
    let hashes = pieces.map_init(Vec::new, |rows, piece| piece_hash(rows, piece * PIECE));
    hashes.fold(0, u64::wrapping_add) == 0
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

#[derive(Clone, Copy)]
struct Allowance {
    share: f64,
    is_real_form: bool,
}

/// The relative difference of two mirrored entries, unless it is more than `allowed`.
fn asymmetry(
    [row, column]: [usize; 2],
    allowed: Allowance,
    entry: impl Fn(usize, usize) -> f64,
) -> Result<f64> {
    let (value, mirrored) = (entry(row, column), entry(column, row));
    if value == mirrored {
        return Ok(0.0);
    }
    let diagonal = entry(row, row).abs().sqrt() * entry(column, column).abs().sqrt();
    // A part is judged by the modulus: the real part of exp(iπ/2) is nothing but rounding.
    let size = if allowed.is_real_form { value.hypot(entry(row, column ^ 1)) } else { value.abs() };
    let share = (value - mirrored).abs() / size.max(diagonal);
    if share <= allowed.share {
        Ok(share)
    } else if allowed.is_real_form {
        let parts = |i: usize, j: usize| [entry(2 * i, 2 * j), entry(2 * i + 1, 2 * j)];
        let (row, column) = (row / 2, column / 2);
        Err(Error::NotHermitian {
            row,
            column,
            value: parts(row, column),
            mirrored: parts(column, row),
        })
    } else {
        Err(Error::NotSymmetric { row, column, value, mirrored })
    }
}

/// The symmetric part, and the largest asymmetry.
fn sparse_part(matrix: &SparseMatrix<'_>, allowed: Allowance) -> Result<(Matrix<'static>, f64)> {
    let (mut halves, mut most) = (Vec::with_capacity(2 * matrix.values().len()), 0.0);
    for (row, column, value) in matrix.triplets() {
        most =
            asymmetry([row as usize, column as usize], allowed, |i, j| matrix.get(i, j))?.max(most);
        halves.extend([(row, column, 0.5 * value), (column, row, 0.5 * value)]);
    }
    Ok((SparseMatrix::from_triplets(matrix.rows(), matrix.cols(), &halves)?.into(), most))
}

fn dense_part(matrix: &DenseMatrix<'_>, allowed: Allowance) -> Result<(Matrix<'static>, f64)> {
    let n = matrix.rows();
    let entry = |i: usize, j: usize| matrix.values()[i * n + j];
    let mut values = crate::simd::zeroed(n * n);
    let rows = values.par_chunks_mut(n).enumerate().map(|(i, row)| {
        for (j, value) in row.iter_mut().enumerate() {
            *value = 0.5 * entry(i, j) + 0.5 * entry(j, i);
        }
        (i + 1..n).try_fold(0.0, |most, j| Ok(asymmetry([i, j], allowed, entry)?.max(most)))
    });
    // Collected first, so that the error is that of the first row.
    let rows: Vec<Result<f64>> = rows.collect();
    let most = rows.into_iter().try_fold(0.0, |most, row| row.map(|row| row.max(most)))?;
    Ok((DenseMatrix::new(n, n, values)?.into(), most))
}
