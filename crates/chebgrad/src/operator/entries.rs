//! A symmetric matrix whose parameters are its entries on a pattern.

use super::interface::{Differentiable, Operator, Structure, check_gradient};
use crate::block::Block;
use crate::error::{Result, require};
use crate::matrix::{DenseMatrix, Matrix, SparseMatrix, Symmetric};
use crate::simd::zeroed;

/// A pattern that fills this share of the matrix is stored as a dense one.
const DENSE_SHARE: f64 = 0.2;

/// The symmetric matrices on a pattern. θ holds the entries of the upper triangle, row by row.
///
/// A parameter off the diagonal stands in both triangles, so its gradient is twice that by entry.
#[derive(Debug)]
pub struct Entries {
    upper: SparseMatrix<'static>,
    total: Symmetric<'static>,
    /// Where the matrix stores each parameter, above the diagonal and below.
    places: Vec<[u32; 2]>,
}

impl Entries {
    /// For the places where `pattern` or its transpose stores an entry. It begins at θ = 0.
    pub fn new(pattern: &SparseMatrix<'_>) -> Result<Self> {
        let (n, columns) = (pattern.rows(), pattern.cols());
        require!(n == columns, "the pattern is {n} x {columns}, not square");
        require!(!pattern.values().is_empty(), "the pattern has no entries");
        let mirrored = pattern.transpose();
        let from = |first: &(dyn Fn(usize) -> u32 + Sync)| {
            let entries = |i: usize| {
                let (both, first) = ([pattern.row(i).0, mirrored.row(i).0], first(i));
                let [own, other] = both.map(|row| &row[row.partition_point(|&j| j < first)..]);
                own.iter().chain(if own == other { &[] } else { other })
            };
            SparseMatrix::from_rows(n, (0..n).map(|i| entries(i).count()), |i, columns, _| {
                columns.iter_mut().zip(entries(i)).for_each(|(column, &j)| *column = j);
            })
        };
        let (upper, whole) = (from(&|i| i as u32)?, from(&|_| 0)?.with_diagonal());
        let size = (n as f64).powi(2);
        let is_dense = whole.values().len() as f64 >= DENSE_SHARE * size && size < u32::MAX.into();
        let place = |i: u32, j: u32| match is_dense {
            true => i * n as u32 + j,
            false => whole.position(i as usize, j as usize).expect("it is symmetric") as u32,
        };
        let places = upper.triplets().map(|(i, j, _)| [place(i, j), place(j, i)]).collect();
        let total: Matrix<'_> =
            if is_dense { DenseMatrix::new(n, n, zeroed(n * n))?.into() } else { whole.into() };
        Ok(Self { upper, total: Symmetric::trusted(total), places })
    }

    /// The row and the column of each parameter, from 0.
    pub fn positions(&self) -> impl Iterator<Item = (usize, usize)> {
        self.upper.triplets().map(|(row, column, _)| (row as usize, column as usize))
    }

    /// Moves to other entries.
    pub fn set_theta(&mut self, theta: &[f64]) -> Result<()> {
        let (count, given) = (self.places.len(), theta.len());
        require!(
            count == given,
            "the pattern has {count} entries in its upper triangle, but theta has {given}"
        );
        let mut values = zeroed(self.total.parameters());
        for (&[above, below], &value) in self.places.iter().zip(theta) {
            (values[above as usize], values[below as usize]) = (value, value);
        }
        self.total.set_values(values)
    }
}

impl Operator for Entries {
    fn dim(&self) -> usize {
        self.total.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.total.apply(x, y)
    }

    fn cost(&self) -> f64 {
        self.total.cost()
    }

    fn entries(&self) -> Option<&Symmetric<'_>> {
        Some(&self.total)
    }
}

impl Differentiable for Entries {
    fn parameters(&self) -> usize {
        self.places.len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        check_gradient(self, gradient)?;
        let mut by_entry = zeroed(self.total.parameters());
        self.total.pullback(u, w, &mut by_entry)?;
        crate::dense::add_scaled(gradient, 1.0, &self.pullback_entries(by_entry)?);
        Ok(())
    }

    fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
        let both = |&[above, below]: &[u32; 2]| {
            by_entry[above as usize] + if above == below { 0.0 } else { by_entry[below as usize] }
        };
        Ok(self.places.iter().map(both).collect())
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Entries(&self.upper)
    }
}
