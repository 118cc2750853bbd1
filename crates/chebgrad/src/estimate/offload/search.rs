//! Spectral bounds from a device's Lanczos run on one vector.

use super::messages::{Action, Device, Report};
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::estimate::request::{Options, Target};
use crate::function::Domain;
use crate::krylov::{Coefficients, Enclosure};
use crate::warning::Warning;

/// The first look comes after as many steps as a condition number of ten needs.
pub const FIRST_STEPS: usize = 20;
/// The run goes on by at least and at most these factors between looks.
const GROWTH: [f64; 2] = [1.2, 3.0];
/// The condition number is taken to be this many times what has been seen of it.
const UNSEEN: f64 = 1.3;
/// A random vector gives an eigenvector less weight than this once in a thousand times. If the user
/// vouches for the domain, the second will do.
const LEAST_WEIGHT: f64 = 1e-6;
const LEAST_WEIGHT_ON_TRUST: f64 = 1e-2;
/// A Ritz value may be off by so many roundings, or by so many times the noise of the products.
const RITZ_ROUNDING: f64 = 4.0;
const RITZ_NOISE: f64 = 2.0;
/// The ends are found to this share of their size, or of the width of a narrow spectrum.
const PRECISION: f64 = 1e-3;
/// An end may lie this share of the spectrum's width past its Ritz value.
const TIGHT_END: f64 = 0.05;
/// For fixed work, the lower bound is this share of the least Ritz value. A tolerance needs a proved
/// one, of at least the second share.
const BELOW_RITZ: f64 = 0.9;
const TIGHT_LOWER: f64 = 0.5;
/// A singular matrix can seldom be shown semidefinite, so the search ends after so many steps.
const SEMIDEFINITE_STEPS: usize = 60;
/// From this condition number a factor or a preconditioner costs less than the products it saves.
const ILL_CONDITIONED: f64 = 1e3;

pub enum Verdict {
    /// Go on to this many steps.
    Deeper(usize),
    /// A factor or a preconditioner would do better.
    Other(Action),
    Found(Bounds, Option<Warning>),
}

pub struct Search<'a> {
    pub target: &'a Target,
    pub domain: Domain,
    pub shift: f64,
    pub options: &'a Options<'a>,
    pub device: &'a Device,
    /// Whether the bounds must hold every eigenvalue. A series with a singularity at 0 converges as
    /// far past its upper bound as 0 is below its lower one, so it is unbiased without that.
    pub is_strict: bool,
}

impl Search<'_> {
    pub fn look(&self, report: &Report<'_>) -> Result<Verdict> {
        let (steps, n) = (report.lanczos, self.device.rows());
        if !steps.as_flattened().iter().all(|x| x.is_finite()) {
            return Err(Error::NotFinite("a product with the matrix is not finite".into()));
        }
        let least_weight =
            if self.options.assume_definite { LEAST_WEIGHT_ON_TRUST } else { LEAST_WEIGHT };
        let run = Coefficients::of_one_vector(steps, least_weight / n, self.device.epsilon());
        let narrowness = (steps[0][1] / steps[0][0].abs()).min(1.0);
        let Enclosure { seen: bare, possible } = run.enclosure_to(PRECISION * narrowness);
        let (mut seen, mut possible) = (bare.shifted(self.shift), possible.shifted(self.shift));
        // The noise is a share of a typical product. A preconditioner spreads it over all directions,
        // and without one it may all lie in one.
        let typical = steps[0][0].hypot(steps[0][1]);
        let noisy = if self.device.is_preconditioned { typical } else { bare.magnitude() };
        let rounding = (RITZ_ROUNDING * self.device.epsilon() * bare.magnitude())
            .max(RITZ_NOISE * report.noise * noisy);
        // A shift that rounding hides is still exact, and holds up a matrix that is semidefinite as
        // far as products can tell. Any larger one leaves room for a proof.
        let is_hidden = self.shift > 0.0 && self.shift <= 2.0 * rounding;
        let is_floored = is_hidden && bare.lower.abs() <= rounding;
        if is_floored {
            (seen.lower, possible.lower) = (self.shift, possible.lower.max(self.shift));
        }
        let condition = seen.upper / seen.lower.abs();
        if self.domain == Domain::Positive && seen.lower >= -rounding && condition > ILL_CONDITIONED
        {
            // (tr A)²/tr A², of what stands above the least eigenvalue.
            let (mean, spread) = (steps[0][0] - bare.lower, steps[0][1]);
            let rank = n * mean * mean / (mean * mean + spread * spread);
            // Either also shows least eigenvalues that the rounding of the largest hides.
            if self.device.can_factor {
                return Ok(Verdict::Other(Action::Factor));
            } else if rank < 0.5 * self.device.rank as f64 {
                return Ok(Verdict::Other(Action::Precondition));
            }
        }
        if !is_floored {
            self.domain.check(seen, rounding, 0.0).map_err(|error| match error {
                Error::NotPositiveDefinite(cause) if self.device.is_preconditioned => {
                    Error::NotPositiveDefinite(format!(
                        "{cause} once the largest are scaled down. If that is only rounding, use \
                         double precision or a larger shift (shift)"
                    ))
                }
                error => error,
            })?;
        }
        let depth = steps.len();
        let (bounds, is_settled, doubt) = self.read(seen, possible, rounding, depth);
        if is_settled || run.exhausted() || depth >= self.device.most_search {
            return Ok(Verdict::Found(bounds, doubt));
        }
        // An eigenvalue at 0 would gain on the others by a factor exp(4/√κ) in each step.
        let needed = match self.domain {
            Domain::Positive => 0.25 * (UNSEEN * condition).sqrt() * (n / least_weight).ln(),
            _ => 2.0 * depth as f64,
        };
        let [least, most] = GROWTH.map(|growth| growth * depth as f64);
        Ok(Verdict::Deeper(needed.clamp(least, most) as usize))
    }

    /// The bounds, whether more steps would not better them, and what is left in doubt.
    fn read(
        &self,
        seen: Bounds,
        possible: Bounds,
        rounding: f64,
        depth: usize,
    ) -> (Bounds, bool, Option<Warning>) {
        let slack = TIGHT_END * (seen.upper - seen.lower) + rounding;
        let (above, below) = (possible.upper - seen.upper, seen.lower - possible.lower);
        let upper = possible.upper + rounding;
        match self.domain {
            Domain::Positive if possible.lower <= 0.0 => {
                let doubt = (!self.options.assume_definite).then_some(Warning::DomainUnproved);
                (Bounds { lower: TIGHT_LOWER * seen.lower, upper }, false, doubt)
            }
            Domain::Positive if self.is_strict => {
                let is_tight = possible.lower >= TIGHT_LOWER * seen.lower && above <= slack;
                (Bounds { lower: possible.lower, upper }, is_tight, None)
            }
            Domain::Positive => {
                let lower = possible.lower.max(BELOW_RITZ * seen.lower);
                let upper = upper.min(seen.upper + slack);
                (Bounds { lower, upper }, above <= slack.max(seen.lower), None)
            }
            Domain::NonNegative => {
                let is_proved = possible.lower >= -rounding || self.options.assume_definite;
                let doubt = (!is_proved).then_some(Warning::AssumedSemidefinite(possible.lower));
                let is_settled = above <= slack && (is_proved || depth >= SEMIDEFINITE_STEPS);
                (Bounds { lower: possible.lower.max(0.0), upper }, is_settled, doubt)
            }
            Domain::Real => {
                let mut bounds = Bounds { lower: possible.lower - rounding, upper };
                // A user's function may end at 0, as the square root does.
                let ends_at_zero = seen.lower >= -rounding
                    && self.target.value(bounds.lower).is_nan()
                    && self.target.value(0.0).is_finite();
                if ends_at_zero {
                    bounds.lower = 0.0;
                }
                let is_tight = above.max(below) <= slack;
                (bounds, is_tight && self.target.tolerates(seen, bounds), None)
            }
        }
    }
}
