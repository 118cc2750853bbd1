//! A Lanczos run on one block of probes that finds the spectral bounds, and rules out
//! eigenvalues outside the function's domain.

use std::any::Any;

use super::needs::{Findings, Needs, STEPS_FOR_TIGHT_BOUNDS};
use super::plan::Plan;
use super::rounding::Noise;
use crate::bounds::Bounds;
use crate::estimate::integrand::{Mode, Running, Scheme, Slot};
use crate::estimate::policy::{Attempt, Budget, Share, Work, cost, least_blocks};
use crate::estimate::request::{Problem, Target, Task};
use crate::function::Domain;
use crate::krylov::{Coefficients, Enclosure};
use crate::monitor::{BETWEEN_POLLS, Progress};
use crate::precondition::System;

/// The most Lanczos steps spent on bounds: for a tolerance, and before fixed work.
const MOST_STEPS: usize = 30_000;
const MOST_STEPS_FOR_FIXED_WORK: usize = 4_000;
/// A singular matrix can seldom be shown semidefinite. The search takes the first number of steps,
/// and goes on if the second should do: a proof takes about this many times √κ.
const SEMIDEFINITE_STEPS: f64 = 40.0;
const MOST_SEMIDEFINITE_STEPS: f64 = 200.0;
const STEPS_PER_ROOT_CONDITION: f64 = 4.0;
/// The least growth of the search between looks at its bounds.
const LEAST_GROWTH: f64 = 0.1;
/// The factor by which a search may still slow. A factorisation, which cannot be taken back, is
/// weighed against half that forecast.
const SLOWING: f64 = 3.0;
/// Fixed work is the same at nearby matrices only with the same preconditioner, so it keeps its
/// first for this many steps.
const PATIENCE_OF_FIXED_WORK: usize = 100;
/// A lower bound at this share of the least Ritz value adds a fifth to a polynomial's degree.
const TIGHT_LOWER: f64 = 0.7;
/// With a factor and a series that is cut at random, a looser bound is the quicker.
const TIGHT_LOWER_FACTORED: f64 = 0.4;
/// An end may lie past its Ritz value by these shares of the spectrum's width and its magnitude.
const TIGHT_END: f64 = 0.05;
const LEAST_SLACK: f64 = 1e-6;
/// The recurrence amplifies rounding most at the very ends, so this share of the width is kept clear.
const CLEARANCE: f64 = 1e-7;
/// And this share of the least eigenvalue, for noise that a preconditioner gathers in a few directions.
const NOISE_CLEARANCE: f64 = 0.1;
/// The least eigenvalue, relative to the upper bound, at which a Radau rule still has three digits.
const LEAST_FLOOR: f64 = 1e-13;

/// A search that can be taken up again, for tighter bounds or as the first block of probes.
pub struct SavedSearch {
    seed: u64,
    run: Box<dyn Any + Send>,
}

pub struct BoundsSearch<'a> {
    problem: &'a Problem<'a>,
    system: &'a System<'a>,
    run: Running<'a>,
    seed: u64,
    plan: Plan,
    step: Work,
    /// Bounds that are certain beforehand, infinite where there are none.
    known: Bounds,
    noise: Noise,
}

impl<'a> BoundsSearch<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        system: &'a System<'a>,
        plan: &Plan,
        unit: f64,
        known: Bounds,
        noise: Noise,
        saved: Option<SavedSearch>,
    ) -> Self {
        let (Bounds { lower, upper }, single) = (known, system.is_single());
        let mode = Mode { lanczos: true, single, whitened: false, lower, upper, unit };
        let mut run = mode.start(system.operator(), system.shift());
        let mut seed = problem.options.seed ^ u64::from(!plan.trusting) << 63;
        match saved {
            Some(saved) if run.resume(&*saved.run) => seed = saved.seed,
            _ => run.load(&Scheme::Plain, Slot::FIRST, seed),
        }
        Self {
            problem,
            system,
            run,
            seed,
            plan: *plan,
            step: Work::lanczos_step(system.operator()),
            known,
            noise,
        }
    }

    pub fn save(&self) -> SavedSearch {
        SavedSearch { seed: self.seed, run: self.run.save().expect("the search is a Lanczos run") }
    }

    /// The run, if it is on the first probes of this problem.
    pub fn into_first_block(self) -> Option<Running<'a>> {
        (self.seed == self.problem.options.seed).then_some(self.run)
    }

    /// Runs until the needs are met, the steps are spent, or another plan looks quicker.
    pub fn search(&mut self, budget: &Budget<'_>) -> Attempt<Findings> {
        let needs = Needs::of(self.problem);
        let has_tolerance = self.problem.options.has_tolerance();
        let most_steps = if has_tolerance { MOST_STEPS } else { MOST_STEPS_FOR_FIXED_WORK };
        let patience = if has_tolerance { cost::STEPS_TO_FORECAST } else { PATIENCE_OF_FIXED_WORK };
        let (mut uncertainty, blocks) = (f64::INFINITY, least_blocks(self.problem));
        let mut is_resumed = self.run.depth() > 0;
        // Looking costs about this many steps, which sets how often it is worth it.
        let look_cost = cost::ENCLOSURE / self.step.cost;
        let stretch = (BETWEEN_POLLS / self.step.cost).ceil() as usize;
        loop {
            let depth = self.run.depth();
            let growth = (LEAST_GROWTH + look_cost.sqrt()).min(1.0);
            let more = ((depth as f64 * growth) as usize).max(2);
            let room = budget.room(self.step, Share::OpenEnded).max(0.0) as usize;
            let more = more.min(room).min(most_steps.saturating_sub(depth)).max(1);
            let more = if std::mem::take(&mut is_resumed) { 0 } else { more };
            budget.reconsider(self.step * more as f64)?;
            for reached in (depth..depth + more).step_by(stretch) {
                budget.report(Progress::new("bounding the spectrum", None))?;
                self.run.advance((reached + stretch).min(depth + more))?;
            }
            budget.charge(
                self.step * (self.run.depth() - depth) as f64
                    + Work::cost(cost::ENCLOSURE * depth as f64),
            );

            let coefficients = self.coefficients();
            let enclosure = coefficients.enclosure();
            let size = enclosure.seen.magnitude() + self.system.shift().abs();
            let rounding = self.noise.of_ritz_value(size);
            self.noise.check_domain(self.problem, budget, &self.plan, enclosure.seen, rounding)?;
            let mut findings = self.read(enclosure, needs, rounding);
            findings.settled |= coefficients.exhausted() && findings.certain;
            let spent = more >= room || self.run.depth() >= most_steps;
            if findings.settled || coefficients.exhausted() || spent {
                return Ok(findings);
            }
            if self.problem.domain == Domain::Positive {
                let before =
                    std::mem::replace(&mut uncertainty, coefficients.excess_weight_at_zero());
                if self.run.depth() >= patience {
                    let steps = self.steps_ahead(
                        needs,
                        uncertainty,
                        (before / uncertainty).ln() / more as f64,
                    );
                    let sampling = (blocks - 1.0).max(0.0) * self.run.depth() as f64;
                    let sure = (0.5 * steps).min(MOST_STEPS as f64);
                    budget.reconsider_plan(
                        self.step * sure,
                        self.step * (steps + sampling),
                        blocks,
                    )?;
                }
            }
        }
    }

    fn coefficients(&self) -> &Coefficients {
        self.run.coefficients().expect("the search is a Lanczos run")
    }

    /// A forecast of the steps until the `uncertainty` is gone, which now falls at this `rate`.
    fn steps_ahead(&self, needs: Needs, uncertainty: f64, rate: f64) -> f64 {
        let depth = self.run.depth() as f64;
        let proof = if rate > 0.0 && uncertainty.is_finite() {
            SLOWING * uncertainty.ln().max(0.0) / rate
        } else {
            depth
        };
        proof + if needs.tight_lower { STEPS_FOR_TIGHT_BOUNDS * (depth + proof) } else { 0.0 }
    }

    fn read(&self, enclosure: Enclosure, needs: Needs, rounding: f64) -> Findings {
        let Enclosure { seen, possible } = enclosure;
        let assumed = self.problem.options.assume_definite && self.plan.trusting;
        let mut moved = match self.problem.domain {
            Domain::Positive => self.noise.of_cluster(self.problem.n(), seen.lower),
            _ => 0.0,
        };
        // An operator's own claim is dropped if the run contradicts it.
        let mut known = self.known;
        if known.lower > seen.lower + rounding {
            known.lower = f64::NEG_INFINITY;
        }
        if known.upper < seen.upper - rounding {
            known.upper = f64::INFINITY;
        }
        let (domain, width) = (self.problem.domain, seen.upper - seen.lower);
        let clearance = rounding + CLEARANCE * width;
        let upper = (possible.upper + clearance).min(known.upper).max(seen.upper);
        let below = if domain == Domain::Real { clearance } else { rounding };
        let mut lower = (possible.lower - below).max(known.lower).min(upper);
        let (mut floor, mut semidefinite) = (lower, true);
        let slack = TIGHT_END * width + LEAST_SLACK * seen.magnitude();
        let ends_at_zero = |target: &Target| {
            target.value(lower).is_nan() && !target.value(0.0).is_nan() && seen.lower >= -rounding
        };
        let lower_settled = match domain {
            // The least eigenvalue may be anything that quadrature can tell from 0.
            Domain::Positive
                if lower < 0.5 * rounding
                    && needs.any_lower
                    && (assumed || (self.plan.definite && self.plan.trusting)) =>
            {
                floor = LEAST_FLOOR * upper;
                lower = floor;
                true
            }
            Domain::Positive if lower < 0.5 * rounding => {
                (lower, floor) = (0.5 * seen.lower, 0.25 * rounding);
                false
            }
            Domain::Positive => {
                let is_short =
                    self.system.is_factored() && !matches!(self.problem.task, Task::Samples(_));
                let tight = if is_short { TIGHT_LOWER_FACTORED } else { TIGHT_LOWER };
                !needs.tight_lower || lower >= tight * seen.lower
            }
            Domain::Real if lower >= 0.0 || !self.problem.targets.iter().any(ends_at_zero) => {
                seen.lower - lower <= slack
            }
            _ => {
                // An inexact matrix reaches below 0, and the recurrences must be told.
                let allowed = self.problem.negative_slack * seen.magnitude();
                let is_inexact = seen.lower < -rounding || self.problem.is_inexact();
                let edge = if is_inexact { -(allowed + rounding) } else { 0.0 };
                semidefinite = assumed || lower >= -(allowed + rounding);
                (lower, floor) = (lower.max(edge), lower.max(seen.lower.min(edge)));
                moved = moved.max(-seen.lower);
                semidefinite || self.gives_up_on_semidefinite(seen)
            }
        };
        let bounds = Bounds { lower, upper };
        let upper_settled = !needs.tight_upper || upper - seen.upper <= slack;
        let tolerated = |target: &Target| target.is_one_sided() || target.tolerates(seen, bounds);
        let settled = lower_settled && upper_settled && self.problem.targets.iter().all(tolerated);
        let certain = if domain == Domain::Positive {
            floor == lower
        } else {
            lower_settled || domain == Domain::Real
        };
        let may_be_negative =
            (!semidefinite && domain == Domain::NonNegative).then_some(possible.lower);
        // A preconditioner may leave a spectrum no wider than the noise, on which a series grows.
        let is_narrowed = self.problem.has_noise_and_shift() && self.system.is_factored();
        let pad = if is_narrowed { NOISE_CLEARANCE * floor.max(0.0) } else { 0.0 };
        Findings {
            bounds: Bounds { lower: lower - pad, upper: upper + pad },
            floor: floor - pad,
            seen: Some(seen),
            rounding: moved,
            may_be_negative,
            certain,
            settled,
        }
    }

    fn gives_up_on_semidefinite(&self, seen: Bounds) -> bool {
        let (fewest, most) = (SEMIDEFINITE_STEPS, MOST_SEMIDEFINITE_STEPS);
        let needed = STEPS_PER_ROOT_CONDITION * (seen.upper / seen.lower.max(0.0)).sqrt();
        let depth = self.run.depth() as f64;
        self.coefficients().exhausted() || depth >= if needed <= most { most } else { fewest }
    }
}
