//! A Lanczos run on one block of probes that finds the spectral bounds, and rules out
//! eigenvalues outside the function's domain.

use super::ledger::{Flow, Ledger, Work};
use super::problem::check_domain;
use super::recurrence::{LanczosRun, Recurrence};
use super::scheme::{Scheme, Slot};
use super::statistics::mean;
use super::target::Target;
use crate::block::LANES;
use crate::bounds::Bounds;
use crate::function::Domain;
use crate::krylov::Enclosure;
use crate::monitor::Progress;
use crate::operator::Operator;

/// No finite run proves a matrix semidefinite. This many steps find any but the faintest breach.
const SEMIDEFINITE_STEPS: usize = 40;

/// After this many steps the spread of the probes is roughly known.
const FIRST_GLANCE: usize = 4;

/// What the bounds are for.
#[derive(Clone, Copy)]
pub(super) struct Needs<'a> {
    pub domain: Domain,
    pub targets: &'a [Target],
    /// Whether only the trace is wanted, which a preconditioner keeps.
    pub for_sum: bool,
    /// Whether a polynomial's degree will hang on the lower bound.
    pub tight_lower: bool,
    /// Whether a polynomial will be fitted to the whole interval.
    pub tight_upper: bool,
}

impl<'a> Needs<'a> {
    /// For a series that must be accurate at every point of the interval.
    pub fn for_polynomial(domain: Domain, targets: &'a [Target]) -> Self {
        Self { domain, targets, for_sum: false, tight_lower: true, tight_upper: true }
    }
}

pub(super) struct Findings {
    pub bounds: Bounds,
    /// See `Frame::floor`.
    pub floor: f64,
    /// The extreme Ritz values, if there was a search.
    pub seen: Option<Bounds>,
    /// Whether eigenvalues outside the function's domain are ruled out.
    pub certain: bool,
    /// False if the steps ran out first.
    pub settled: bool,
}

pub(super) struct Pilot<'a> {
    pub run: LanczosRun<'a, f64>,
    step: Work,
    shift: f64,
    /// Bounds that are certain beforehand, infinite where there are none.
    known: Bounds,
}

impl<'a> Pilot<'a> {
    pub fn new(
        operator: &'a dyn Operator,
        shift: f64,
        unit: f64,
        known: Bounds,
        seed: u64,
    ) -> Self {
        let mut run = LanczosRun::new(operator, shift, unit);
        run.load(&Scheme::Plain, Slot::Round { round: 0, part: 0, lanes: LANES }, seed);
        Self { run, step: Work::lanczos_step(operator), shift, known }
    }

    /// Runs until the needs are met, or for `most_steps`. `tolerance` gives that of a sum.
    pub fn search(
        &mut self,
        needs: Needs<'_>,
        most_steps: usize,
        tolerance: impl Fn(f64) -> f64,
        ledger: &Ledger<'_>,
    ) -> Flow<Findings> {
        // Looking costs about this many steps, which sets how often it is worth it.
        let look_cost = 1.5e5 / self.step.cost;
        loop {
            let depth = self.run.depth();
            let growth = (0.1 + look_cost.sqrt()).min(1.0);
            let more = ((depth as f64 * growth) as usize).max(if look_cost > 0.01 { 8 } else { 2 });
            let room = ledger.room(self.step, Ledger::OPEN_ENDED).max(0.0) as usize;
            let more = more.min(room).min(most_steps.saturating_sub(depth)).max(1);
            ledger.foresee(self.step * more as f64)?;
            for next in (depth + 1..=depth + more).step_by(64) {
                ledger.report(Progress::new("bounding the spectrum", None))?;
                self.run.advance((next + 63).min(depth + more))?;
            }
            ledger.charge(
                self.step * (self.run.depth() - depth) as f64 + Work::cost(1.5e5 * depth as f64),
            );

            let coefficients = &self.run.lanczos.coefficients;
            let enclosure = coefficients.enclosure();
            let rounding = 16.0 * f64::EPSILON * (enclosure.seen.magnitude() + self.shift.abs());
            check_domain(needs.domain, enclosure.seen, rounding)?;
            if needs.for_sum && depth < FIRST_GLANCE && self.run.depth() >= FIRST_GLANCE {
                let blocks = self.blocks_wanted(&needs.targets[0], &tolerance).min(16.0);
                ledger.foresee(self.step * (4 * FIRST_GLANCE) as f64 * blocks)?;
            }
            let thorough = coefficients.exhausted() || self.run.depth() >= SEMIDEFINITE_STEPS;
            let mut findings = self.read(enclosure, needs, rounding, thorough);
            findings.settled |= coefficients.exhausted() && findings.certain;
            if findings.settled
                || coefficients.exhausted()
                || more >= room
                || self.run.depth() >= most_steps
            {
                return Ok(findings);
            }
        }
    }

    /// An optimistic count of the blocks that sampling will need, so that a long search is not
    /// wasted on a sum that a factorisation will take over anyway.
    fn blocks_wanted(&self, target: &Target, tolerance: impl Fn(f64) -> f64) -> f64 {
        const GAIN_FROM_CONTROLS: f64 = 8.0;
        let gauss = |lane: usize| -> f64 {
            let rule = self.run.lanczos.coefficients.tridiagonal(lane, 2 * FIRST_GLANCE).rule(None);
            rule.iter().map(|&(node, weight)| weight * target.value(node)).sum()
        };
        let found = mean(&(0..LANES).map(gauss).collect::<Vec<_>>(), &[]);
        ((found.half_width / tolerance(found.value)).powi(2) / GAIN_FROM_CONTROLS).max(0.0)
    }

    fn read(
        &self,
        enclosure: Enclosure,
        needs: Needs<'_>,
        rounding: f64,
        thorough: bool,
    ) -> Findings {
        let Enclosure { seen, possible } = enclosure;
        // An operator's own claim is dropped if the run contradicts it.
        let known = Bounds {
            lower: if self.known.lower <= seen.lower + rounding {
                self.known.lower
            } else {
                f64::NEG_INFINITY
            },
            upper: if self.known.upper >= seen.upper - rounding {
                self.known.upper
            } else {
                f64::INFINITY
            },
        };
        // The recurrence amplifies rounding most at the very ends, so they are kept clear.
        let clearance = rounding + 1e-7 * (seen.upper - seen.lower);
        let upper = (possible.upper + clearance).min(known.upper).max(seen.upper);
        let below = if needs.domain == Domain::Real { clearance } else { rounding };
        let mut lower = (possible.lower - below).max(known.lower).min(upper);
        let mut floor = lower;
        let (width, tiny) = (seen.upper - seen.lower, 1e-6 * seen.magnitude());
        let ends_at_zero = |target: &Target| {
            target.value(lower).is_nan() && !target.value(0.0).is_nan() && seen.lower >= -rounding
        };
        let lower_settled = match needs.domain {
            Domain::Positive if lower < 0.5 * rounding => {
                (lower, floor) = (0.5 * seen.lower, 0.25 * rounding);
                false
            }
            Domain::Positive => !needs.tight_lower || lower >= 0.7 * seen.lower,
            Domain::Real if lower >= 0.0 || !needs.targets.iter().any(ends_at_zero) => {
                seen.lower - lower <= 0.05 * width + tiny
            }
            _ => {
                let settled = thorough || lower >= -rounding;
                (lower, floor) = (lower.max(0.0), lower.max(seen.lower.min(0.0)));
                settled
            }
        };
        let bounds = Bounds { lower, upper };
        let upper_settled = !needs.tight_upper || upper - seen.upper <= 0.05 * width + tiny;
        let tolerated = |target: &Target| target.is_one_sided() || target.tolerates(seen, bounds);
        let settled = lower_settled && upper_settled && needs.targets.iter().all(tolerated);
        let certain = match needs.domain {
            Domain::Positive => floor == lower,
            domain => domain == Domain::Real || lower_settled,
        };
        Findings { bounds, floor, seen: Some(seen), certain, settled }
    }
}
