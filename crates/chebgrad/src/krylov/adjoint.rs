//! The gradient of Σ c_j vᵀ T_j(Ã) v in reverse mode, over the half-length recurrence.
//!
//! With s_k the derivative of the paired moments by w_k, and m products forward:
//!
//! ```text
//! z_k = s_k + 2Ã z_(k+1) - z_(k+2)            k = m..1, from zeros
//! gradient = 1/radius * Σ_(k<m) (2 - [k = 0]) z_(k+1)ᵀ (∂A/∂θ) w_k
//! ```

use super::Moments;
use super::pullbacks::Pullbacks;
use crate::block::{Block, LANES};
use crate::bounds::Bounds;
use crate::error::Result;
use crate::monitor::{BETWEEN_POLLS, Monitor, poll};
use crate::operator::{Operator, Stepper};
use crate::simd::{Dots, Reverse, SparseSweep, Step, combine, convert};

/// The most memory spent on keeping the w_k. Past it the recurrence is run backwards.
const MOST_STORED_BYTES: usize = 512 << 20;

/// Accumulates gradients over blocks of probes.
pub(crate) struct Adjoint<'a> {
    stepper: Stepper<'a, f64>,
    /// The forward recurrence.
    pub moments: Moments<f64>,
    z: [Block; 2],
    stored: Vec<Block>,
    pub pullbacks: Pullbacks<'a>,
    dots: Dots,
    /// After it has cancelled, the sums are spoilt.
    pub monitor: Option<&'a dyn Monitor>,
    /// The steps forward between looks at it.
    stretch: usize,
}

impl<'a> Adjoint<'a> {
    pub fn new(
        operator: &'a dyn Operator,
        shift: f64,
        bounds: Bounds,
        width: usize,
        pullbacks: Pullbacks<'a>,
    ) -> Self {
        let n = operator.dim();
        Self {
            stepper: Stepper::new(operator, shift),
            moments: Moments::new(n, width, bounds),
            z: [Block::zeros(n, width), Block::zeros(n, width)],
            stored: Vec::new(),
            pullbacks,
            dots: Dots::new(width),
            monitor: None,
            stretch: ((BETWEEN_POLLS / (operator.cost() * width as f64).max(1.0)) as usize + 1)
                .next_multiple_of(SparseSweep::DEPTH),
        }
    }

    /// Adds the gradient for all but the `idle` probes, and leaves the moments of all, to at
    /// least `least_depth` products, in `self.moments`. Returns the products with each probe.
    pub fn add(
        &mut self,
        coefficients: &[f64],
        probes: &Block,
        least_depth: usize,
        idle: &[usize],
    ) -> Result<usize> {
        convert(probes, &mut self.moments.current);
        self.moments.start(&probes.dots(probes));
        let needed = coefficients.len() / 2;
        let sparse = self.stepper.sparse().is_some();
        let block_bytes = size_of_val(self.z[0].as_slice());
        // A sparse product costs less than fetching a stored block from memory.
        let store = !sparse && needed.saturating_mul(block_bytes) <= MOST_STORED_BYTES;
        if store {
            for k in 0..needed {
                self.remember(k);
                self.advance(k + 1)?;
            }
            self.remember(needed);
        }
        let depth = needed.max(least_depth);
        self.advance(depth)?;
        if needed == 0 {
            return Ok(depth);
        }
        if !idle.is_empty() {
            let Moments { current, previous, .. } = &mut self.moments;
            for block in self.stored.iter_mut().chain([current, previous]) {
                block.fill_rows(|_, row| idle.iter().for_each(|&lane| row[lane] = 0.0));
            }
        }
        // The backward pass is linear in the coefficients, so they carry every constant.
        let factor = 2.0 / self.moments.bounds().radius();
        let c = |j: usize| coefficients.get(j).map_or(0.0, |c| c * factor);
        let odd_terms: f64 = (3..coefficients.len()).step_by(2).map(c).sum();
        let source = |k: usize| {
            let before = if k == 1 { c(1) - odd_terms } else { 2.0 * c(2 * k - 1) };
            [before, 4.0 * c(2 * k), 2.0 * c(2 * k + 1)]
        };
        match store {
            true => self.backward_stored(needed, source).map(|()| depth + needed - 1),
            false => self.backward(depth, source).map(|()| 3 * depth - 2),
        }
    }

    fn advance(&mut self, depth: usize) -> Result<()> {
        for reached in (self.moments.depth()..depth).step_by(self.stretch) {
            poll(self.monitor)?;
            self.moments.advance(&mut self.stepper, depth.min(reached + self.stretch))?;
        }
        Ok(())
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
            poll(self.monitor)?;
            self.pullbacks.add(1.0, z, &w[k])?;
            self.stepper.step(step, z, z_old, &mut self.dots)?;
            let s = source(k);
            combine(z_old, 1.0, [(s[0], &w[k - 1]), (s[1], &w[k]), (s[2], &w[k + 1])]);
            std::mem::swap(z, z_old);
        }

        self.pullbacks.add(0.5, z, &w[0])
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
                poll(self.monitor)?;
                sweep.reverse_steps(
                    values,
                    steps,
                    [w, z],
                    [w_old, z_old],
                    self.pullbacks.by_entry(),
                );
                if steps.len() % 2 == 1 {
                    std::mem::swap(w, w_old);
                    std::mem::swap(z, z_old);
                }
            }
        } else {
            for source in (1..depth).rev().map(source) {
                poll(self.monitor)?;
                self.pullbacks.add(1.0, z, w)?;
                self.stepper.step(step, z, z_old, &mut self.dots)?;
                combine(z_old, 1.0, [(source[1], w), (source[2], w_old)]);
                self.stepper.step(step, w, w_old, &mut self.dots)?;
                combine(z_old, 1.0, [(source[0], w_old)]);
                std::mem::swap(w, w_old);
                std::mem::swap(z, z_old);
            }
        }

        self.pullbacks.add(0.5, z, w)
    }
}
