//! The Chebyshev and Lanczos recurrences behind one interface, in either precision.

use serde::{Deserialize, Serialize};

use super::integrate::Measure;
use super::scheme::{Scheme, Slot};
use crate::block::LANES;
use crate::bounds::Bounds;
use crate::error::Result;
use crate::krylov::{Lanczos, Moments};
use crate::operator::{Operator, Stepper};
use crate::simd::Real;

/// Reveals the spectral measures of one block of probes, a product at a time.
pub(super) trait Recurrence: Send {
    fn load(&mut self, scheme: &Scheme, slot: Slot, seed: u64);

    /// Products taken with each probe.
    fn depth(&self) -> usize;

    fn advance(&mut self, depth: usize) -> Result<()>;

    /// What the first `depth` products showed of one probe.
    fn measure(&self, lane: usize, depth: usize) -> Measure;
}

/// Which recurrence to run.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Mode {
    pub lanczos: bool,
    pub single: bool,
    pub lower: f64,
    pub upper: f64,
    pub unit: f64,
}

impl Mode {
    pub fn bounds(self) -> Bounds {
        Bounds { lower: self.lower, upper: self.upper }
    }

    pub fn start<'a>(self, operator: &'a dyn Operator, shift: f64) -> Box<dyn Recurrence + 'a> {
        match (self.lanczos, self.single) {
            (true, true) => Box::new(LanczosRun::<f32>::new(operator, shift, self.unit)),
            (true, false) => Box::new(LanczosRun::<f64>::new(operator, shift, self.unit)),
            (false, true) => Box::new(ChebyshevRun::<f32>::new(operator, shift, self.bounds())),
            (false, false) => Box::new(ChebyshevRun::<f64>::new(operator, shift, self.bounds())),
        }
    }
}

struct ChebyshevRun<'a, T: Real> {
    stepper: Stepper<'a, T>,
    moments: Moments<T>,
}

impl<'a, T: Real> ChebyshevRun<'a, T> {
    fn new(operator: &'a dyn Operator, shift: f64, bounds: Bounds) -> Self {
        let moments = Moments::new(operator.dim(), LANES, bounds);
        Self { stepper: Stepper::new(operator, shift), moments }
    }
}

impl<T: Real> Recurrence for ChebyshevRun<'_, T> {
    fn load(&mut self, scheme: &Scheme, slot: Slot, seed: u64) {
        let masses = scheme.load(slot, seed, &mut self.moments.current);
        self.moments.start(&masses);
    }

    fn depth(&self) -> usize {
        self.moments.depth()
    }

    fn advance(&mut self, depth: usize) -> Result<()> {
        self.moments.advance(&mut self.stepper, depth)
    }

    fn measure(&self, lane: usize, depth: usize) -> Measure {
        Measure::Moments(self.moments.of(lane).take(2 * depth + 1).collect())
    }
}

pub(super) struct LanczosRun<'a, T: Real> {
    stepper: Stepper<'a, T>,
    pub lanczos: Lanczos<T>,
}

impl<'a, T: Real> LanczosRun<'a, T> {
    pub fn new(operator: &'a dyn Operator, shift: f64, unit: f64) -> Self {
        Self { stepper: Stepper::new(operator, shift), lanczos: Lanczos::new(operator.dim(), unit) }
    }
}

impl<T: Real> Recurrence for LanczosRun<'_, T> {
    fn load(&mut self, scheme: &Scheme, slot: Slot, seed: u64) {
        let masses = scheme.load(slot, seed, &mut self.lanczos.current);
        self.lanczos.start(&masses);
    }

    fn depth(&self) -> usize {
        self.lanczos.coefficients.depth()
    }

    fn advance(&mut self, depth: usize) -> Result<()> {
        self.lanczos.advance(&mut self.stepper, depth)
    }

    fn measure(&self, lane: usize, depth: usize) -> Measure {
        Measure::Lanczos(self.lanczos.coefficients.tridiagonal(lane, depth))
    }
}
