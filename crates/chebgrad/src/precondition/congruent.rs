//! G (A + tI) Gᵀ as an operator.

use crate::block::Block;
use crate::error::Result;
use crate::matrix::SparseMatrix;
use crate::operator::{Differentiable, Operator, Scratch, Symmetric};
use crate::simd::combine;

/// Its parameters are the stored entries of A, with G held fixed.
pub(super) struct Congruent<'a> {
    inner: &'a Symmetric<'a>,
    shift: f64,
    factor: SparseMatrix<'static>,
    transpose: SparseMatrix<'static>,
    scratch: Scratch,
}

impl<'a> Congruent<'a> {
    pub fn new(inner: &'a Symmetric<'a>, shift: f64, factor: SparseMatrix<'static>) -> Self {
        Self { inner, shift, transpose: factor.transpose(), factor, scratch: Scratch::default() }
    }

    /// Lends Gᵀ x and a spare block.
    fn with_mapped<R>(&self, x: &Block, body: impl FnOnce(&Block, &mut Block) -> R) -> R {
        self.scratch.with(x.rows(), x.width(), |mapped| {
            self.transpose.csr().multiply(x, mapped);
            self.scratch.with(x.rows(), x.width(), |spare| body(mapped, spare))
        })
    }
}

impl Operator for Congruent<'_> {
    fn dim(&self) -> usize {
        self.inner.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.with_mapped(x, |mapped, product| {
            self.inner.apply(mapped, product)?;
            if self.shift != 0.0 {
                combine(product, 1.0, [(self.shift, mapped)]);
            }
            self.factor.csr().multiply(product, y);
            Ok(())
        })
    }

    fn cost(&self) -> f64 {
        self.inner.cost() + 4.0 * (self.factor.values().len() + 4 * self.dim()) as f64
    }
}

impl Differentiable for Congruent<'_> {
    fn parameters(&self) -> usize {
        self.inner.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.with_mapped(u, |mapped_u, mapped_w| {
            self.transpose.csr().multiply(w, mapped_w);
            self.inner.pullback(mapped_u, mapped_w, gradient)
        })
    }
}
