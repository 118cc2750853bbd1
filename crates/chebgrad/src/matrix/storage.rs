//! Either kind of storage behind one type.

use faer::Accum;

use super::cost::sparse_cost;
use super::dense::DenseMatrix;
use super::sparse::SparseMatrix;
use crate::block::Block;
use crate::simd::{multiply, view, view_mut};

/// A sparse or a dense matrix.
#[derive(Clone, Debug)]
pub enum Matrix<'a> {
    /// Compressed rows.
    Sparse(SparseMatrix<'a>),
    /// Every entry, row by row.
    Dense(DenseMatrix<'a>),
}

impl Matrix<'_> {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        match self {
            Self::Sparse(matrix) => matrix.rows(),
            Self::Dense(matrix) => matrix.rows(),
        }
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        match self {
            Self::Sparse(matrix) => matrix.cols(),
            Self::Dense(matrix) => matrix.cols(),
        }
    }

    /// The stored entries, row by row. Gradients by entry come in this order.
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Sparse(matrix) => matrix.values(),
            Self::Dense(matrix) => matrix.values(),
        }
    }

    /// The position in [`Self::values`], the column and the value of each stored entry of a row.
    pub(crate) fn row_entries(&self, row: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let (span, columns) = match self {
            Self::Sparse(matrix) => (matrix.span(row), Some(matrix.columns())),
            Self::Dense(matrix) => (row * matrix.cols()..(row + 1) * matrix.cols(), None),
        };
        let (first, values) = (span.start, self.values());
        span.map(move |at| (at, columns.map_or(at - first, |c| c[at] as usize), values[at]))
    }

    /// Of a square matrix.
    pub(crate) fn diagonal(&self) -> Vec<f64> {
        let entry = |row: usize| match self {
            Self::Sparse(matrix) => matrix.get(row, row),
            Self::Dense(matrix) => matrix.values()[row * (matrix.cols() + 1)],
        };
        (0..self.rows()).map(entry).collect()
    }

    /// A number for each stored entry, from its row and column.
    pub(crate) fn map_entries(&self, entry: impl Fn(usize, usize) -> f64 + Sync) -> Vec<f64> {
        let cols = self.cols();
        match self {
            Self::Sparse(matrix) => matrix.map_entries(|row, column, _| entry(row, column)),
            Self::Dense(_) => {
                (0..self.values().len()).map(|at| entry(at / cols, at % cols)).collect()
            }
        }
    }

    /// `y <- M x`.
    pub(crate) fn multiply(&self, x: &Block, y: &mut Block) {
        match self {
            Self::Sparse(matrix) => matrix.csr().multiply(x, y),
            Self::Dense(matrix) => {
                multiply(view_mut(y), Accum::Replace, matrix.view(), view(x), 1.0);
            }
        }
    }

    /// Adds `weight * u[i] . w[j]` to the number of each stored entry (i, j).
    pub(crate) fn add_outer(&self, weight: f64, u: &Block, w: &Block, by_entry: &mut [f64]) {
        match self {
            Self::Sparse(matrix) => matrix.pattern().add_outer(weight, u, w, by_entry),
            Self::Dense(_) => {
                let out = faer::MatMut::from_row_major_slice_mut(by_entry, u.rows(), w.rows());
                multiply(out, Accum::Add, view(u), view(w).transpose(), weight);
            }
        }
    }

    /// Floating-point operations in a product with one vector, weighted by how fast they run.
    pub(crate) fn cost(&self) -> f64 {
        match self {
            Self::Sparse(matrix) => sparse_cost(matrix.rows(), matrix.values().len()),
            Self::Dense(matrix) => matrix.values().len() as f64,
        }
    }
}

impl<'a> From<SparseMatrix<'a>> for Matrix<'a> {
    fn from(matrix: SparseMatrix<'a>) -> Self {
        Self::Sparse(matrix)
    }
}

impl<'a> From<DenseMatrix<'a>> for Matrix<'a> {
    fn from(matrix: DenseMatrix<'a>) -> Self {
        Self::Dense(matrix)
    }
}
