//! Weighted sums of stored matrices, with the weights as parameters.

use super::interface::{Differentiable, Operator, Structure, check_blocks, check_gradient};
use crate::block::Block;
use crate::error::{Result, require};
use crate::matrix::{DenseMatrix, Matrix, SparseMatrix, Symmetric};
use crate::parallel::*;
use crate::simd::zeroed;

/// The family Σ θ_i A_i, with parameters θ.
///
/// The sum is assembled once, so a product costs the same however many terms there are.
#[derive(Debug)]
pub struct Affine<'a> {
    terms: Vec<Symmetric<'a>>,
    total: Symmetric<'a>,
    /// Whether it only touches some other family.
    is_tangent: bool,
}

impl<'a> Affine<'a> {
    /// One weight for each term, and all terms of one size.
    pub fn new(terms: Vec<Symmetric<'a>>, theta: &[f64]) -> Result<Self> {
        let total = assemble(&terms.iter().collect::<Vec<_>>(), theta)?.made_of(&terms);
        Ok(Self { terms, total, is_tangent: false })
    }

    /// Any A(θ) to first order: the matrix at one point, and its derivatives there.
    #[doc(hidden)]
    pub fn tangent(matrix: Symmetric<'a>, derivatives: Vec<Symmetric<'a>>) -> Result<Self> {
        // A gradient by entry needs a place for every entry of a derivative.
        let has_room = |derivative: &Symmetric<'_>| {
            let fits = |row| places(&matrix, derivative, row).all(|place| place.0.is_some());
            derivative.dim() == matrix.dim() && (0..matrix.dim()).into_par_iter().all(fits)
        };
        if derivatives.iter().all(has_room) {
            return Ok(Self {
                total: matrix.made_of(&derivatives),
                terms: derivatives,
                is_tangent: true,
            });
        }
        let terms: Vec<_> = std::iter::once(&matrix).chain(&derivatives).collect();
        let weights: Vec<f64> = (0..terms.len()).map(|index| f64::from(index == 0)).collect();
        let total = assemble(&terms, &weights)?.made_of(&derivatives);
        Ok(Self { total, terms: derivatives, is_tangent: true })
    }

    /// Moves to other weights.
    pub fn set_theta(&mut self, theta: &[f64]) -> Result<()> {
        self.total = assemble(&self.terms.iter().collect::<Vec<_>>(), theta)?.made_of(&self.terms);
        Ok(())
    }
}

/// Where `total` stores each entry of a row of `term`, and the value of that entry.
fn places<'m>(
    total: &'m Symmetric<'_>,
    term: &'m Symmetric<'_>,
    row: usize,
) -> impl Iterator<Item = (Option<usize>, f64)> + 'm {
    let mut stored = total.matrix().row_entries(row).peekable();
    term.matrix().row_entries(row).map(move |(_, column, value)| {
        while stored.next_if(|entry| entry.1 < column).is_some() {}
        (stored.next_if(|entry| entry.1 == column).map(|entry| entry.0), value)
    })
}

fn assemble(terms: &[&Symmetric<'_>], theta: &[f64]) -> Result<Symmetric<'static>> {
    require!(
        !terms.is_empty() && terms.len() == theta.len(),
        "an affine family needs one weight for each term: got {} terms and {} weights",
        terms.len(),
        theta.len()
    );
    let n = terms[0].dim();
    require!(terms.iter().all(|term| term.dim() == n), "the terms differ in size");
    let weighted = |row: usize| {
        terms.iter().zip(theta).flat_map(move |(term, weight)| {
            term.matrix().row_entries(row).map(move |(_, column, value)| (column, weight * value))
        })
    };
    if terms.iter().any(|term| matches!(term.matrix(), Matrix::Dense(_))) {
        let mut values = zeroed(n * n);
        values.par_chunks_mut(n).enumerate().for_each(|(row, values)| {
            weighted(row).for_each(|(column, value)| values[column] += value);
        });
        return Ok(Symmetric::trusted(DenseMatrix::new(n, n, values)?));
    }
    let length = |row| terms.iter().flat_map(|term| term.sparse()).map(|m| m.span(row).len()).sum();
    let total = SparseMatrix::from_rows(n, (0..n).map(length), |row, columns, values| {
        for (at, (column, value)) in weighted(row).enumerate() {
            (columns[at], values[at]) = (column as u32, value);
        }
    });
    Ok(Symmetric::trusted(total?))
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
        gradient.iter_mut().zip(self.pullback_entries(by_entry)?).for_each(|(sum, g)| *sum += g);
        Ok(())
    }

    fn pullback_each(&self, u: &Block, w: &Block) -> Result<Vec<Vec<f64>>> {
        check_blocks(self, u, w)?;
        let mut gradients = vec![vec![0.0; self.terms.len()]; w.width()];
        let mut product = Block::zeros(w.rows(), w.width());
        for (index, term) in self.terms.iter().enumerate() {
            if !term.matrix().values().is_empty() {
                term.apply(w, &mut product)?;
                let forms = gradients.iter_mut().zip(u.dots(&product));
                forms.for_each(|(gradient, form)| gradient[index] = form);
            }
        }
        Ok(gradients)
    }

    fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
        let along = |term| -> f64 {
            let entries = (0..self.dim()).flat_map(|row| places(&self.total, term, row));
            entries.filter_map(|(at, value)| Some(value * by_entry[at?])).sum()
        };
        Ok(self.terms.par_iter().map(along).collect())
    }

    fn structure(&self) -> Structure<'_> {
        if self.is_tangent { Structure::Unknown } else { Structure::Affine }
    }
}
