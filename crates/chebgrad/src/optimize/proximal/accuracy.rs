//! How accurate a gradient must be: its noise may cost a small share of what its step should gain.

use super::point::Point;

/// No gradient is rougher than this.
const ROUGHEST: f64 = 0.2;
/// That share, and one so small that noise is not why a step has failed.
const NOISE_SHARE: f64 = 0.15;
const BLAMELESS: f64 = 0.02;
/// What noise costs for each parameter and squared relative error bar, until that is measured.
const NOISE_COST: f64 = 0.01;
/// The run is idle after so many steps that bring the forecast no lower: with probes, and with exact
/// gradients at the level of their rounding.
const PATIENCE: [usize; 2] = [2, 10];

pub struct Accuracy {
    /// For the next gradient.
    pub rtol: f64,
    cost: f64,
    /// The lowest forecast so far, the steps since, and how often the noise has been measured.
    lowest: f64,
    idle: usize,
    measured: usize,
}

impl Accuracy {
    pub fn new() -> Self {
        Self { rtol: ROUGHEST, cost: NOISE_COST, lowest: f64::INFINITY, idle: 0, measured: 0 }
    }

    /// What the noise of a gradient with this relative `error` bar costs.
    pub fn noise(&self, at: &Point, error: f64) -> f64 {
        self.cost * error * error * at.unit * at.theta.len() as f64
    }

    /// For a step that should gain `left`, in a run that will end once that is under `enough`.
    pub fn follow(&mut self, at: &Point, left: f64, enough: f64) {
        self.idle = if left < self.lowest { 0 } else { self.idle + 1 };
        self.lowest = self.lowest.min(left);
        let allowed = NOISE_SHARE * left.max(2.0 * enough);
        self.rtol = self.rtol.min((allowed / self.noise(at, 1.0)).sqrt()).max(f64::EPSILON.sqrt());
    }

    pub fn is_idle(&self, at: &Point, left: f64) -> bool {
        match at.is_exact {
            true => self.idle >= PATIENCE[1] && self.is_to_blame(at, at.error, left),
            false => self.idle >= PATIENCE[0] + self.measured,
        }
    }

    pub fn is_to_blame(&self, at: &Point, error: f64, left: f64) -> bool {
        self.noise(at, error) > BLAMELESS * left
    }

    /// Takes what the `difference` of two gradients at one point costs.
    pub fn calibrate(&mut self, points: [&Point; 2], difference: f64) {
        let expected: f64 = points.iter().map(|at| self.noise(at, at.error)).sum();
        let cost = self.cost * difference / expected;
        self.cost = if cost.is_normal() { cost } else { self.cost };
        self.measured += 1;
        self.restart();
    }

    pub fn restart(&mut self) {
        (self.lowest, self.idle) = (f64::INFINITY, 0);
    }
}
