//! When a run has arrived, and what it says at its end.

use super::duality;
use super::objective::Objective;
use super::point::Point;
use super::progress::Gains;
use crate::error::Result;
use crate::optimize::problem::Problem;
use crate::optimize::solution::{ADVICE, Solution, Stop};

/// The default tolerance, in the objective's unit, for each parameter or each row if those are fewer.
/// With exact gradients, a share of that costs few more steps.
const TOLERANCE: f64 = 1e-3;
const EXACT_SHARE: f64 = 1e-2;
/// With so few parameters times rows squared, a step takes under a millisecond. The run then goes on
/// until any bound from duality meets the tolerance too.
const SMALL: f64 = 1e7;
/// Stiff directions shorten the model's steps, and so its forecast. Where the curvature is known, flat
/// ones still have this length, and the forecast is raised by up to this factor for them. Where it is
/// only guessed, the forecast always is.
const FLAT_LENGTH: f64 = 0.25;
const MOST_SHORTFALL: f64 = 2.0;
/// The gap is seldom more than so many forecasts at the end.
const MOST_FORECASTS: f64 = 30.0;

pub struct Ending {
    given: Option<f64>,
    pub gains: Gains,
    /// At the point that was last assessed: the tolerance, what is left to gain, and a bound on that.
    pub tolerance: f64,
    pub gap: f64,
    bound: Option<f64>,
    /// How many forecasts the last bound was. A dear one is tried when it may meet the tolerance.
    looseness: f64,
}

impl Ending {
    pub fn new(given: Option<f64>) -> Self {
        let (gains, gap) = (Gains::default(), f64::INFINITY);
        Self { given, gains, tolerance: 0.0, gap, bound: None, looseness: 2.0 }
    }

    /// Given what the model says is `left`, and its `length` of a step. Returns the forecast at which the
    /// run is likely to end. A projection may be the proximal step of a penalty, which no bound allows for.
    pub fn assess(
        &mut self,
        objective: &mut Objective<'_, impl Problem + ?Sized>,
        (at, is_projected): (&Point, bool),
        (left, length): (f64, f64),
    ) -> Result<f64> {
        self.tolerance =
            self.given.unwrap_or(TOLERANCE * at.unit * at.theta.len().min(at.rows) as f64);
        self.bound =
            (!is_projected).then(|| duality::by_scaling(at, &objective.constraints)).flatten();
        let shortfall = if at.shape.is_known { FLAT_LENGTH / length } else { MOST_SHORTFALL };
        let estimate = shortfall.clamp(1.0, MOST_SHORTFALL) * self.gains.left(left);
        if self.looseness * left <= self.tolerance && self.tolerance < estimate {
            self.bound_entries(objective, at)?;
            self.looseness =
                self.bound.map_or(MOST_FORECASTS * self.looseness, |bound| bound / left);
        }
        // A forecast that has overflowed is no number, and so is passed over.
        self.gap = estimate.min(self.bound.unwrap_or(f64::INFINITY));
        Ok(self.tolerance / (self.gap / left.max(f64::MIN_POSITIVE)).clamp(2.0, MOST_FORECASTS))
    }

    /// Adds the bound that takes a product of matrices.
    pub fn bound_entries(
        &mut self,
        objective: &mut Objective<'_, impl Problem + ?Sized>,
        at: &Point,
    ) -> Result<()> {
        if at.shear.is_some() && at.is_exact {
            let found = duality::by_residual(objective, at)?;
            self.bound = self.bound.into_iter().chain(found).reduce(f64::min);
        }
        Ok(())
    }

    pub fn is_close(&self) -> bool {
        self.gap <= self.tolerance
    }

    /// While the run can go on, it asks more where steps are cheap.
    pub fn is_done(&self, at: &Point) -> bool {
        let share = if at.is_exact && self.given.is_none() { EXACT_SHARE } else { 1.0 };
        let is_small = at.theta.len() as f64 * (at.rows as f64).powi(2) <= SMALL;
        self.gap <= share * self.tolerance
            && self.bound.is_none_or(|bound| !is_small || bound <= self.tolerance)
    }

    /// `is_noisy` if the error of the gradient may be why it has stalled.
    pub fn report(&self, solution: &mut Solution, is_noisy: bool) {
        let (tolerance, steps) = (self.tolerance, solution.iterations);
        // A certain bound that meets the tolerance is worth more than a closer estimate.
        let gap = self.bound.filter(|&bound| bound <= self.gap.max(tolerance)).unwrap_or(self.gap);
        (solution.gap, solution.gap_bound) = (gap.is_finite().then_some(gap), self.bound);
        solution.warnings.extend(match solution.stop {
            Stop::Iterations => Some(format!(
                "it has not converged in {steps} steps, and about {gap:.1e} is left to gain: allow more (iterations), or {ADVICE}"
            )),
            Stop::Stalled if is_noisy => Some(format!(
                "the error of the gradient, which no more work can lower, may leave {gap:.1e} to gain, above the tolerance of {tolerance:.1e}: allow more (tolerance), or {ADVICE}"
            )),
            Stop::Stalled => Some(format!(
                "no step lowers the objective, though about {gap:.1e} is left to gain: {ADVICE}"
            )),
            _ => None,
        });
    }
}
