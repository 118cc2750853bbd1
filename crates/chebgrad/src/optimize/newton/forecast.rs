//! What the model says is left to gain, and how much effort that calls for.

use super::model::{Model, SamplingError};
use super::point::Point;
use crate::block::LANES;
use crate::error::Result;
use crate::estimate::Effort;
use crate::optimize::region::{Limits, TRUST_RADIUS};
use crate::optimize::solution::ADVICE;

/// The default tolerance for each parameter, in the objective's unit. In a likelihood that is a
/// tenth of a standard error.
const TOLERANCE: f64 = 0.01;
/// A step to a close point misses by this share at most.
const CLOSE_MISS: f64 = 0.1;
/// What is left is at most so many times what the model says.
const MARGIN: f64 = 2.0;

#[derive(Clone, Default)]
pub struct Forecast {
    /// The optimum of the model, and what is left to gain there.
    pub target: Vec<f64>,
    pub left: f64,
    /// The parameters that are not on a limit there.
    pub free: Vec<usize>,
    pub error: SamplingError,
    pub tolerance: f64,
    /// Whether the target is so close that a step to it needs no check.
    pub is_close: bool,
}

impl Forecast {
    pub fn new(model: &Model, at: &Point, limits: &Limits, tolerance: Option<f64>) -> Result<Self> {
        // The information says nothing of far places, and its corrections may hide a slope.
        let plain = at.information.clone().filter(|_| at.is_exact());
        let radius = if plain.is_some() { TRUST_RADIUS } else { f64::INFINITY };
        let (target, left) = model.step(at, limits, radius);
        let left = plain
            .map_or(left, |curvature| left.max(Model { curvature }.step(at, limits, radius).1));
        let is_free = |i: &usize| limits.lower[*i] < target[*i] && target[*i] < limits.upper[*i];
        let free: Vec<usize> = (0..target.len()).filter(is_free).collect();
        Ok(Self {
            left,
            error: model.sampling_error(at, &free)?,
            tolerance: tolerance.unwrap_or(TOLERANCE * target.len() as f64 * at.unit),
            is_close: !at.is_exact_likelihood() && model.is_close(at, &target),
            target,
            free,
        })
    }

    /// The share of the way to the target that is still unknown after the run.
    pub fn missed(&self) -> f64 {
        if self.is_close { CLOSE_MISS } else { 1.0 }
    }

    /// What is left after a last, unchecked step.
    pub fn left_at_last(&self) -> f64 {
        self.left * self.missed().powi(2)
    }

    /// The gain that is worth another step.
    pub fn goal(&self, at: &Point) -> f64 {
        /// The share of the tolerance: with probes, and with exact gradients and a Hessian, where
        /// another step costs little and gains much.
        const SAMPLED_SHARE: f64 = 0.1;
        const EXACT_SHARE: f64 = 1e-3;
        self.tolerance * if at.is_exact() { EXACT_SHARE } else { SAMPLED_SHARE }
    }

    /// How far the objective may be above its minimum after the run. The model gives what is left to
    /// second order, as often too little as too much, so any room under the tolerance is a margin.
    pub fn gap(&self) -> f64 {
        let (left, error) = (self.left_at_last(), self.error.noise + self.error.bias);
        (MARGIN * left + error).min(self.tolerance).max(left + error)
    }

    /// Whether the optimum of the samples is near enough. After a step by the information that
    /// gained little, all of the tolerance that the noise leaves will do.
    pub fn is_met(&self, at: &Point, is_idle: bool) -> bool {
        let goal = self.goal(at);
        let takes_all = is_idle || at.is_exact_likelihood();
        let goal = if takes_all { goal.max(self.tolerance - self.error.noise) } else { goal };
        self.left_at_last() <= goal.max(self.error.bias)
    }

    /// The series must be more accurate than the next step, and probes are added once the noise of
    /// those in hand is all that is left.
    pub fn effort(&self, at: &Point, mut effort: Effort) -> Effort {
        /// The series' error gets this share of the tolerance, or far out of what is left to gain.
        const BIAS_OF_TOLERANCE: f64 = 0.005;
        const BIAS_OF_LEFT: f64 = 1e-5;
        const BEST_ACCURACY: f64 = 1e-12;
        /// The noise may take this share of the tolerance, and more probes aim a little lower.
        const NOISE_ALLOWED: f64 = 0.9;
        const NOISE_AIM: f64 = 0.75;
        /// A first block's interval is widened for skewness, so it overstates the probes needed.
        const FIRST_BLOCK: f64 = 0.6;
        /// No point takes more blocks of probes than this, or more than about two minutes.
        const MOST_BLOCKS: usize = 4096;
        const MOST_COST: f64 = 4e12;

        let SamplingError { noise, bias, .. } = self.error;
        if at.is_exact() {
            return effort;
        }
        let allowed = (BIAS_OF_TOLERANCE * self.tolerance).max(BIAS_OF_LEFT * self.left);
        if bias > allowed {
            effort.accuracy = (0.5 * effort.accuracy * (allowed / bias).sqrt()).max(BEST_ACCURACY);
        }
        let is_noisy = self.left <= noise && noise > NOISE_ALLOWED * self.tolerance;
        if is_noisy && effort.width < LANES {
            effort.width = LANES;
        } else if is_noisy {
            let blocks = effort.blocks;
            let share = if blocks == 1 { FIRST_BLOCK } else { 1.0 };
            let wanted = share * blocks as f64 * noise / (NOISE_AIM * self.tolerance);
            let most = MOST_BLOCKS.min((MOST_COST / at.block_cost) as usize);
            effort.blocks = (wanted.ceil() as usize).max(blocks + 1).min(most.max(blocks));
        }
        effort
    }

    /// Why a run that ends here has not converged, if it has not.
    pub fn failure(&self) -> Option<String> {
        let (SamplingError { noise, bias, .. }, tolerance) = (&self.error, self.tolerance);
        let (error, left) = (noise.max(*bias), self.left);
        let cause = match noise > bias {
            true => "the noise of as many probes as the work limit allows",
            false => "the error of the gradient",
        };
        if self.left_at_last() > tolerance.max(error) {
            return Some(format!(
                "no step lowers the objective, though its gradient promises {left:.1e}: {ADVICE}"
            ));
        }
        (error > tolerance).then(|| {
            format!(
                "{cause} may cost the objective {error:.1e}, above the tolerance of {tolerance:.1e}"
            )
        })
    }
}
