//! The gradient of Σ c_j vᵀ T_j(Ã) v in reverse mode, over the half-length recurrence.
//!
//! With s_k the derivative of the paired moments by w_k, and m products forward:
//!
//! ```text
//! z_k = s_k + 2Ã z_(k+1) - z_(k+2)            k = m..1, from zeros
//! gradient = 1/radius * Σ_(k<m) (2 - [k = 0]) z_(k+1)ᵀ (∂A/∂θ) w_k
//! ```

use super::Moments;
use crate::block::{Block, LANES};
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::matrix::Matrix;
use crate::operator::{Differentiable, Stepper};
use crate::simd::{self, Dots, Reverse, SparseSweep, Step, combine};

/// The most memory spent on keeping the w_k. Past it the recurrence is run backwards.
const MOST_STORED_BYTES: usize = 512 << 20;

/// Accumulates gradients over blocks of probes.
pub(crate) struct Adjoint<'a> {
    operator: &'a dyn Differentiable,
    stepper: Stepper<'a, f64>,
    /// The forward recurrence. Probes are written to its `current`.
    pub moments: Moments<f64>,
    z: [Block; 2],
    stored: Vec<Block>,
    /// By entry and not yet symmetric for a stored matrix; by parameter otherwise.
    sum: Vec<f64>,
    dots: Dots,
    /// Products so far, for each vector of a block.
    pub products: usize,
}

impl<'a> Adjoint<'a> {
    pub fn new(operator: &'a dyn Differentiable, shift: f64, bounds: Bounds, width: usize) -> Self {
        let n = operator.dim();
        let length = operator.entries().map_or(operator.parameters(), |e| e.parameters());
        Self {
            operator,
            stepper: Stepper::new(operator, shift),
            moments: Moments::new(n, width, bounds),
            z: [Block::zeros(n, width), Block::zeros(n, width)],
            stored: Vec::new(),
            sum: simd::zeroed(length),
            dots: Dots::new(width),
            products: 0,
        }
    }

    /// Adds `weight` times the gradient for the started probes, and leaves their moments, to
    /// at least `least_depth` products, in `self.moments`.
    pub fn add(&mut self, coefficients: &[f64], weight: f64, least_depth: usize) -> Result<()> {
        let needed = coefficients.len() / 2;
        let sparse = self.stepper.sparse().is_some();
        let block_bytes = size_of_val(self.z[0].as_slice());
        // A sparse product costs less than fetching a stored block from memory.
        let store = !sparse && needed.saturating_mul(block_bytes) <= MOST_STORED_BYTES;
        if store {
            for k in 0..needed {
                self.remember(k);
                self.moments.advance(&mut self.stepper, k + 1)?;
            }
            self.remember(needed);
        }
        let depth = needed.max(least_depth);
        self.moments.advance(&mut self.stepper, depth)?;
        self.products += depth;
        if needed == 0 {
            return Ok(());
        }
        // The backward pass is linear in the coefficients, so they carry every constant.
        let factor = 2.0 * weight / self.moments.bounds().radius();
        let c = |j: usize| coefficients.get(j).map_or(0.0, |c| c * factor);
        let odd_terms: f64 = (3..coefficients.len()).step_by(2).map(c).sum();
        let source = |k: usize| {
            let before = if k == 1 { c(1) - odd_terms } else { 2.0 * c(2 * k - 1) };
            [before, 4.0 * c(2 * k), 2.0 * c(2 * k + 1)]
        };
        if store { self.backward_stored(needed, source) } else { self.backward(depth, source) }
    }

    /// The gradient by the operator's parameters.
    pub fn finish(self) -> Result<Vec<f64>> {
        let mut sum = self.sum;
        if let Some(entries) = self.operator.entries() {
            symmetrize(entries.matrix(), &mut sum);
            sum = self.operator.pullback_entries(sum);
        }
        match sum.iter().find(|value| !value.is_finite()) {
            Some(bad) => Err(Error::NotFinite(format!("the gradient holds {bad}"))),
            None => Ok(sum),
        }
    }

    fn remember(&mut self, k: usize) {
        match self.stored.get_mut(k) {
            Some(block) => block.as_mut_slice().copy_from_slice(self.moments.current.as_slice()),
            None => self.stored.push(self.moments.current.clone()),
        }
    }

    fn backward_stored(&mut self, depth: usize, source: impl Fn(usize) -> [f64; 3]) -> Result<()> {
        let (scale, shift) = self.moments.doubled_map();
        let minus_ones = vec![-1.0; self.z[0].width()];
        let step = Step { scale, shift, keep: &minus_ones };
        let ([z, z_old], w) = (&mut self.z, &self.stored);
        let s = source(depth);
        combine(z, 0.0, [(s[0], &w[depth - 1]), (s[1], &w[depth])]);
        z_old.as_mut_slice().fill(0.0);
        for k in (1..depth).rev() {
            pull_back(self.operator, 1.0, z, &w[k], &mut self.sum)?;
            self.stepper.step(step, z, z_old, &mut self.dots)?;
            let s = source(k);
            combine(z_old, 1.0, [(s[0], &w[k - 1]), (s[1], &w[k]), (s[2], &w[k + 1])]);
            std::mem::swap(z, z_old);
        }
        self.products += depth - 1;
        pull_back(self.operator, 0.5, z, &w[0], &mut self.sum)
    }

    /// Recovers each w_k from the two after it, so memory does not grow with the degree.
    fn backward(&mut self, depth: usize, source: impl Fn(usize) -> [f64; 3]) -> Result<()> {
        let (scale, shift) = self.moments.doubled_map();
        let minus_ones = vec![-1.0; self.z[0].width()];
        let step = Step { scale, shift, keep: &minus_ones };
        let Moments { current: w_old, previous: w, .. } = &mut self.moments;
        let [z, z_old] = &mut self.z;
        let s = source(depth);
        combine(z, 0.0, [(s[0], w), (s[1], w_old)]);
        combine(z_old, 0.0, []);
        if let Some((sweep, values)) = self.stepper.sparse().filter(|_| w.width() == LANES) {
            let Step { scale, shift, .. } = self.stepper.for_storage(step);
            let steps: Vec<_> =
                (1..depth).rev().map(|k| Reverse { scale, shift, source: source(k) }).collect();
            for steps in steps.chunks(SparseSweep::DEPTH) {
                sweep.reverse_steps(values, steps, [w, z], [w_old, z_old], &mut self.sum);
                if steps.len() % 2 == 1 {
                    std::mem::swap(w, w_old);
                    std::mem::swap(z, z_old);
                }
            }
        } else {
            for source in (1..depth).rev().map(source) {
                pull_back(self.operator, 1.0, z, w, &mut self.sum)?;
                self.stepper.step(step, z, z_old, &mut self.dots)?;
                combine(z_old, 1.0, [(source[1], w), (source[2], w_old)]);
                self.stepper.step(step, w, w_old, &mut self.dots)?;
                combine(z_old, 1.0, [(source[0], w_old)]);
                std::mem::swap(w, w_old);
                std::mem::swap(z, z_old);
            }
        }
        self.products += 2 * (depth - 1);
        pull_back(self.operator, 0.5, z, w, &mut self.sum)
    }
}

/// Adds `weight` times the pullback to `sum`. It may leave `z` scaled by the weight.
fn pull_back(
    operator: &dyn Differentiable,
    weight: f64,
    z: &mut Block,
    w: &Block,
    sum: &mut [f64],
) -> Result<()> {
    if let Some(entries) = operator.entries() {
        entries.matrix().add_outer(weight, z, w, sum);
        return Ok(());
    }
    if weight != 1.0 {
        combine(z, weight, []);
    }
    operator.pullback(z, w, sum)
}

/// Replaces mirrored numbers by their mean: once at the end, in place of twice the work each step.
fn symmetrize(matrix: &Matrix<'_>, by_entry: &mut [f64]) {
    let mut average = |a: usize, b: usize| {
        by_entry[a] = 0.5 * (by_entry[a] + by_entry[b]);
        by_entry[b] = by_entry[a];
    };
    let n = matrix.rows();
    match matrix {
        Matrix::Sparse(matrix) => {
            // Rows are visited in order, so each row's mirrored entries come up in order too.
            let mut next = matrix.offsets().to_vec();
            for row in 0..n {
                for at in next[row] as usize..matrix.span(row).end {
                    let mirror = &mut next[matrix.columns()[at] as usize];
                    average(at, *mirror as usize);
                    *mirror += 1;
                }
            }
        }
        Matrix::Dense(_) => {
            const TILE: usize = 32;
            for first in (0..n).step_by(TILE) {
                for i in first..n {
                    (first..i.min(first + TILE)).for_each(|j| average(i * n + j, j * n + i));
                }
            }
        }
    }
}
