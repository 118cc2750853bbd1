//! A stored symmetric matrix as an operator.

use super::{Differentiable, Operator, check_blocks, check_gradient};
use crate::block::Block;
use crate::error::Result;
use crate::matrix::{Matrix, SparseMatrix};

/// A sparse or dense matrix that is known to be symmetric.
///
/// Its parameters are its stored entries, both triangles, in the order of [`Matrix::values`].
/// The gradient G of tr f(A) is symmetric and estimates f'(A) on the pattern.
#[derive(Clone, Debug)]
pub struct Symmetric<'a> {
    matrix: Matrix<'a>,
}

impl<'a> Symmetric<'a> {
    /// Checks the symmetry. Mirrored entries that differ by a relative 1e-10 or less are
    /// replaced by their mean.
    pub fn new(matrix: impl Into<Matrix<'a>>) -> Result<Self> {
        Ok(Self { matrix: matrix.into().into_symmetric()? })
    }

    /// For a matrix that is symmetric by construction.
    pub(crate) fn trusted(matrix: impl Into<Matrix<'a>>) -> Self {
        Self { matrix: matrix.into() }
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

impl Operator for Symmetric<'_> {
    fn dim(&self) -> usize {
        self.matrix.rows()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        check_blocks(self, x, y)?;
        self.matrix.multiply(x, y);
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.matrix.cost()
    }

    fn entries(&self) -> Option<&Symmetric<'_>> {
        Some(self)
    }
}

impl Differentiable for Symmetric<'_> {
    fn parameters(&self) -> usize {
        self.matrix.values().len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        check_blocks(self, u, w)?;
        check_gradient(self, gradient)?;
        self.matrix.add_outer(0.5, u, w, gradient);
        self.matrix.add_outer(0.5, w, u, gradient);
        Ok(())
    }
}
