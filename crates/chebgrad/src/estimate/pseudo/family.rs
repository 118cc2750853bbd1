//! A grounded matrix M by the parameters of the singular one, A.
//!
//! M must be unscaled, or the errors of a gradient would be measured in other units.

use super::grounded::Grounded;
use crate::block::Block;
use crate::error::Result;
use crate::estimate::integrand::SKETCH_LENGTH;
use crate::estimate::request::{Estimate, Options};
use crate::estimate::setup::Setup;
use crate::function::Function;
use crate::matrix::Symmetric;
use crate::operator::{Differentiable, Operator};
use crate::simd::scale_rows;

pub struct Family<'a> {
    pub grounded: &'a Grounded,
    /// A.
    pub operator: &'a dyn Differentiable,
}

impl Family<'_> {
    /// log det M and the pullback of X. A gradient by entries has the better estimators, so that
    /// by the entries of A is taken from the one by those of M.
    pub fn logdet(&self, setup: &mut Setup, options: &Options<'_>) -> Result<(Estimate, Vec<f64>)> {
        if !self.operator.is_by_entry() {
            return setup.gradient(self, &Function::Log, options);
        }
        let (mut sum, gradient) = setup.gradient(&self.grounded.matrix, &Function::Log, options)?;
        let each =
            sum.gradient_errors.take().map(|each| self.pullback_entries(each)).transpose()?;
        sum.gradient_errors = each.filter(|each| each.len() <= SKETCH_LENGTH);
        Ok((sum, self.pullback_entries(gradient)?))
    }

    fn scaled(&self, x: &Block) -> Block {
        let mut scaled = x.clone();
        scale_rows(&self.grounded.scales, None, &mut scaled);
        scaled
    }
}

impl Operator for Family<'_> {
    fn dim(&self) -> usize {
        self.grounded.matrix.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.grounded.matrix.apply(x, y)
    }

    fn cost(&self) -> f64 {
        self.grounded.matrix.cost()
    }

    fn entries(&self) -> Option<&Symmetric<'_>> {
        Some(&self.grounded.matrix)
    }
}

impl Differentiable for Family<'_> {
    fn parameters(&self) -> usize {
        self.operator.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.operator.pullback(&self.scaled(u), &self.scaled(w), gradient)
    }

    fn pullback_each(&self, u: &Block, w: &Block) -> Result<Vec<Vec<f64>>> {
        self.operator.pullback_each(&self.scaled(u), &self.scaled(w))
    }

    fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
        let (matrix, scales) = (&self.grounded.matrix, &self.grounded.scales);
        let own = self.operator.entries().expect("only a stored matrix is grounded");
        self.operator.pullback_entries(own.matrix().map_entries(|i, j| {
            let at = matrix.sparse().map_or(Some(i * scales.len() + j), |m| m.position(i, j));
            at.map_or(0.0, |at| by_entry[at] * (scales[i] * scales[j]))
        }))
    }
}
