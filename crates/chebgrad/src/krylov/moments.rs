//! Chebyshev moments vᵀ T_j(Ã) v, two for each product.

use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::operator::Stepper;
use crate::simd::{Dots, Real, SparseSweep, Step};

/// The most that ‖w_k‖² can be over ‖v‖². Inside the bounds no vector grows, but for `rounding` at
/// the very ends.
pub(crate) fn growth_limit(k: usize, rounding: f64) -> f64 {
    1.001 + 8.0 * (k as f64).powi(2) * rounding
}

/// The recurrence w_(k+1) = 2Ã w_k - w_(k-1) on a block, where Ã maps the bounds to [-1, 1].
pub(crate) struct Moments<T: Real> {
    /// w_k. Probes are written here before [`Self::start`].
    pub current: Block<T>,
    /// w_(k-1).
    pub previous: Block<T>,
    bounds: Bounds,
    /// For each degree, the moment of each vector.
    table: Vec<f64>,
    dots: Vec<Dots>,
    zeros: Vec<f64>,
    minus_ones: Vec<f64>,
}

impl<T: Real> Moments<T> {
    pub fn new(rows: usize, width: usize, bounds: Bounds) -> Self {
        Self {
            current: Block::allocate(rows, width),
            previous: Block::allocate(rows, width),
            bounds,
            table: Vec::new(),
            dots: (0..SparseSweep::DEPTH).map(|_| Dots::new(width)).collect(),
            zeros: vec![0.0; width],
            minus_ones: vec![-1.0; width],
        }
    }

    /// Begins again from the vectors in `current`, whose squared norms are `masses`.
    pub fn start(&mut self, masses: &[f64]) {
        self.table.clear();
        self.table.extend_from_slice(masses);
    }

    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    /// Products taken so far with each vector.
    pub fn depth(&self) -> usize {
        self.table.len() / self.zeros.len() / 2
    }

    /// The moments of one vector, from degree 0 to twice the depth.
    pub fn of(&self, lane: usize) -> impl Iterator<Item = f64> {
        self.table.iter().skip(lane).step_by(self.zeros.len()).copied()
    }

    /// The scale and shift that make 2Ã.
    pub fn doubled_map(&self) -> (f64, f64) {
        let scale = 2.0 / self.bounds.radius();
        (scale, -scale * self.bounds.center())
    }

    /// Goes on until each vector has had `depth` products.
    pub fn advance(&mut self, stepper: &mut Stepper<'_, T>, depth: usize) -> Result<()> {
        let (scale, shift) = self.doubled_map();
        let width = self.zeros.len();
        self.table.reserve(((2 * depth + 1) * width).saturating_sub(self.table.len()));
        while self.depth() < depth {
            let remaining = depth - self.depth();
            let count = remaining.div_ceil(remaining.div_ceil(stepper.depth()));
            let mut steps = [Step { scale, shift, keep: &self.minus_ones }; SparseSweep::DEPTH];
            if self.depth() == 0 {
                steps[0] = Step { scale: 0.5 * scale, shift: 0.5 * shift, keep: &self.zeros };
            }
            let blocks = [&mut self.current, &mut self.previous];
            stepper.steps(&mut steps[..count], blocks, &mut self.dots)?;
            (0..count).try_for_each(|level| self.record(level))?;
        }
        Ok(())
    }

    fn record(&mut self, level: usize) -> Result<()> {
        let (width, depth) = (self.zeros.len(), self.depth());
        let dots = &self.dots[level];
        let rounding = T::ROUNDING * self.bounds.magnitude() / self.bounds.radius();
        let limit = growth_limit(depth + 1, rounding);
        if !dots.square().iter().zip(&self.table).all(|(square, mass)| *square <= limit * mass) {
            // Stale values are multiplied by zero at the next start, so they must be finite.
            self.previous.as_mut_slice().fill(T::ZERO);
            let Bounds { lower, upper } = self.bounds;
            return Err(Error::OutsideBounds { lower, upper });
        }
        for (lane, &cross) in dots.cross().iter().enumerate() {
            self.table.push(if depth == 0 {
                cross
            } else {
                2.0 * cross - self.table[width + lane]
            });
        }
        for (lane, &square) in dots.square().iter().enumerate() {
            self.table.push(2.0 * square - self.table[lane]);
        }
        Ok(())
    }
}
