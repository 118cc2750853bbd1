//! Operators made of others: shifts, sums and affine families.

use super::{Differentiable, Operator, Scratch, Symmetric, check_blocks, check_gradient};
use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::{Result, require};
use crate::matrix::{DenseMatrix, Matrix, SparseMatrix};
use crate::simd::combine;

/// A + tI, with the parameters of A.
///
/// For a stored matrix, prefer the estimators' own shift option, which keeps the fused kernels.
#[derive(Clone, Debug)]
pub struct Shifted<O> {
    inner: O,
    shift: f64,
}

impl<O: Operator> Shifted<O> {
    /// `inner + shift * I`.
    pub fn new(inner: O, shift: f64) -> Self {
        Self { inner, shift }
    }
}

impl<O: Operator> Operator for Shifted<O> {
    fn dim(&self) -> usize {
        self.inner.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        check_blocks(self, x, y)?;
        self.inner.apply(x, y)?;
        combine(y, 1.0, [(self.shift, x)]);
        Ok(())
    }

    fn bounds(&self) -> Option<Bounds> {
        self.inner.bounds().map(|bounds| bounds.shifted(self.shift))
    }

    fn cost(&self) -> f64 {
        self.inner.cost() + 2.0 * self.dim() as f64
    }
}

impl<O: Differentiable> Differentiable for Shifted<O> {
    fn parameters(&self) -> usize {
        self.inner.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.inner.pullback(u, w, gradient)
    }
}

/// A + B, with the parameters of A followed by those of B.
#[derive(Debug)]
pub struct Sum<A, B> {
    first: A,
    second: B,
    scratch: Scratch,
}

impl<A: Operator, B: Operator> Sum<A, B> {
    /// The operators must have the same size.
    pub fn new(first: A, second: B) -> Result<Self> {
        let sizes = (first.dim(), second.dim());
        require!(sizes.0 == sizes.1, "cannot add operators of sizes {} and {}", sizes.0, sizes.1);
        Ok(Self { first, second, scratch: Scratch::default() })
    }
}

impl<A: Operator, B: Operator> Operator for Sum<A, B> {
    fn dim(&self) -> usize {
        self.first.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        check_blocks(self, x, y)?;
        self.first.apply(x, y)?;
        self.scratch.with(x.rows(), x.width(), |product| {
            self.second.apply(x, product)?;
            combine(y, 1.0, [(1.0, product)]);
            Ok(())
        })
    }

    fn bounds(&self) -> Option<Bounds> {
        let (first, second) = (self.first.bounds()?, self.second.bounds()?);
        Bounds::new(first.lower + second.lower, first.upper + second.upper).ok()
    }

    fn cost(&self) -> f64 {
        self.first.cost() + self.second.cost()
    }
}

impl<A: Differentiable, B: Differentiable> Differentiable for Sum<A, B> {
    fn parameters(&self) -> usize {
        self.first.parameters() + self.second.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        check_gradient(self, gradient)?;
        let (first, second) = gradient.split_at_mut(self.first.parameters());
        self.first.pullback(u, w, first)?;
        self.second.pullback(u, w, second)
    }
}

/// The family Σ θ_i A_i, with parameters θ.
///
/// The sum is assembled once, so a product costs the same however many terms there are.
#[derive(Debug)]
pub struct Affine<'a> {
    terms: Vec<Symmetric<'a>>,
    total: Symmetric<'static>,
}

impl<'a> Affine<'a> {
    /// One weight for each term, and all terms of one size.
    pub fn new(terms: Vec<Symmetric<'a>>, theta: &[f64]) -> Result<Self> {
        let total = assemble(&terms, theta)?;
        Ok(Self { terms, total })
    }

    /// Moves to other weights.
    pub fn set_theta(&mut self, theta: &[f64]) -> Result<()> {
        self.total = assemble(&self.terms, theta)?;
        Ok(())
    }
}

/// The row, column and value of every stored entry.
fn entries_of<'m>(term: &'m Symmetric<'_>) -> impl Iterator<Item = (usize, usize, f64)> + 'm {
    (0..term.dim()).flat_map(move |row| {
        term.matrix().row_entries(row).map(move |(_, column, value)| (row, column, value))
    })
}

fn assemble(terms: &[Symmetric<'_>], theta: &[f64]) -> Result<Symmetric<'static>> {
    require!(
        !terms.is_empty() && terms.len() == theta.len(),
        "an affine family needs one weight for each term: got {} terms and {} weights",
        terms.len(),
        theta.len()
    );
    let n = terms[0].dim();
    require!(terms.iter().all(|term| term.dim() == n), "the terms differ in size");
    let weighted = terms.iter().zip(theta).flat_map(|(term, weight)| {
        entries_of(term).map(move |(row, column, value)| (row, column, weight * value))
    });
    if terms.iter().any(|term| matches!(term.matrix(), Matrix::Dense(_))) {
        let mut values = vec![0.0; n * n];
        weighted.for_each(|(row, column, value)| values[row * n + column] += value);
        Ok(Symmetric::trusted(DenseMatrix::new(n, n, values)?))
    } else {
        let triplets: Vec<_> = weighted.map(|(i, j, value)| (i as u32, j as u32, value)).collect();
        Ok(Symmetric::trusted(SparseMatrix::from_triplets(n, n, &triplets)?))
    }
}

impl Operator for Affine<'_> {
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

impl Differentiable for Affine<'_> {
    fn parameters(&self) -> usize {
        self.terms.len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        check_gradient(self, gradient)?;
        let mut by_entry = vec![0.0; self.total.parameters()];
        self.total.pullback(u, w, &mut by_entry)?;
        gradient.iter_mut().zip(self.pullback_entries(by_entry)).for_each(|(sum, g)| *sum += g);
        Ok(())
    }

    fn pullback_entries(&self, by_entry: Vec<f64>) -> Vec<f64> {
        let position = |row: usize, column: usize| match self.total.matrix() {
            Matrix::Sparse(total) => total.position(row, column),
            Matrix::Dense(_) => Some(row * self.dim() + column),
        };
        let along = |term| -> f64 {
            entries_of(term).filter_map(|(i, j, a)| Some(a * by_entry[position(i, j)?])).sum()
        };
        self.terms.iter().map(along).collect()
    }
}
