//! How exact the products are that probes will see, and what that leaves of a verdict on the domain.

use super::needs::Findings;
use super::plan::Plan;
use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::Result;
use crate::estimate::policy::{Attempt, Budget, Restart, Work};
use crate::estimate::request::{Precision, Problem, Task};
use crate::function::Domain;
use crate::operator::measure;
use crate::precondition::{Precondition, System};

/// Units of rounding that a Ritz value may be off by.
const RITZ_ROUNDING: f64 = 16.0;
/// Units of rounding that an eigenvalue may be off by in f32 and f64 products.
pub const SINGLE_ROUNDING: f64 = 1.5;
pub const DOUBLE_ROUNDING: f64 = 4.0;
/// Times the measured noise of products that a Ritz value may be off by.
const RITZ_NOISE: f64 = 2.0;
/// A preconditioner that amplifies rounding less than this may still call a matrix singular.
const HARMLESS_AMPLIFICATION: f64 = 100.0;
/// A factor's solves are in single precision if that leaves less noise than this, and until the
/// least eigenvalue is within so many roundings of 0.
const MOST_SINGLE_NOISE: f64 = 2e-5;
const ROOM_FOR_SINGLE: f64 = 16.0;
/// The standard deviations that are allowed for a sum of random errors.
const DEVIATIONS: f64 = 4.0;
/// Rounding swamps a shift once it may move the least eigenvalues by this share.
const SWAMPING: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Noise {
    /// The relative error of a product, where it is more than plain double precision leaves.
    pub relative: f64,
    /// The factor by which G magnifies the rounding in a product with A, in the root mean square.
    amplification: f64,
    is_single: bool,
    /// The length of the error that rounded entries leave in a row of the system.
    of_entries: f64,
    /// That in a row of A over the shift, which no eigenvalue of a semidefinite A plus it is under.
    share_of_shift: f64,
}

impl Noise {
    /// Switches the system to single precision, if it can be and that is exact enough.
    pub fn choose(
        problem: &Problem<'_>,
        budget: &Budget<'_>,
        plan: &Plan,
        system: &mut System<'_>,
    ) -> Result<Self> {
        let entry_noise = problem.entry_noise();
        let of_row = if entry_noise > 0.0 { entry_noise * problem.mean_diagonal() } else { 0.0 };
        let share_of_shift = of_row / problem.shift.max(f64::MIN_POSITIVE);
        if !system.is_factored() {
            return Ok(Self {
                relative: problem.noise(),
                amplification: 1.0,
                is_single: false,
                of_entries: if system.is_preconditioned() { entry_noise } else { of_row },
                share_of_shift,
            });
        }
        let (n, options) = (problem.n(), &problem.options);
        let size =
            |row: usize| problem.summary.as_ref().map_or(problem.size(), |s| s.diagonal[row]);
        let mapped = system.unwhiten(&Block::signs(n, 1, u64::MAX, 0))?;
        let terms = mapped.as_slice().iter().enumerate().map(|(row, y)| size(row) * y * y);
        // A user's G may have any scale, which G A Gᵀ then has too.
        let amplification = (terms.sum::<f64>() / n as f64 / system.size).max(1.0);

        let single = SINGLE_ROUNDING * f64::from(f32::EPSILON) * amplification.sqrt();
        let fits = match options.precision {
            Precision::Auto => options.has_tolerance() && single < MOST_SINGLE_NOISE,
            precision => precision == Precision::F32,
        };
        let may_be_single = problem.task.is_trace()
            || problem.is_conditioned()
            || matches!(problem.task, Task::Samples(_));
        if fits && plan.single_allowed && may_be_single {
            system.use_single();
        }
        // What G magnifies may all lie in one eigenvector, which then makes up most of an inverse.
        let is_of_one = amplification > HARMLESS_AMPLIFICATION
            && matches!(problem.task, Task::Sum | Task::Gradient | Task::Diagonal)
            && problem.targets[0].is_inverse();
        // None is under the shift, so a trace of about n ‖G‖² takes at least so many.
        let by_shift = n as f64 * problem.shift * amplification / problem.size();
        let carriers =
            if problem.has_noise_and_shift() { by_shift.clamp(1.0, n as f64) } else { 1.0 };
        let in_one = if is_of_one { (n as f64 / carriers).sqrt() } else { 1.0 };
        let mut magnified = problem.noise() * amplification;
        // That is the worst case. JᵀJ is rounded within its range, which G hardly magnifies.
        if problem.has_noise_and_shift() && amplification > HARMLESS_AMPLIFICATION {
            magnified = magnified.min(measure(system.operator())?.noise.max(problem.noise()));
            budget.charge(Work::step(system.operator()));
        }
        let (double, is_single) =
            (magnified.max(f64::EPSILON * amplification) * in_one, system.is_single());
        Ok(Self {
            relative: if is_single { single.max(double) } else { double },
            amplification,
            is_single,
            of_entries: entry_noise * amplification * system.size,
            share_of_shift,
        })
    }

    /// How far rounded entries move the eigenvalues near the `least`, on average: their errors
    /// cancel in the first order, but not in the second.
    pub fn of_cluster(self, n: usize, least: f64) -> f64 {
        let share = (self.of_entries / least).min(self.share_of_shift);
        self.of_entries * ((n as f64).sqrt().recip() + 0.5 * share)
    }

    /// How far the products move an eigenvalue, as far as the result feels it. Nyström's vectors are
    /// dense and random, so under it their errors cancel in a log-determinant to first order.
    pub fn of_products(self, problem: &Problem<'_>, plan: &Plan, seen: Bounds) -> f64 {
        let each = self.relative * seen.magnitude();
        let cancels = plan.precondition == Precondition::Nystrom
            && problem.has_noise_and_shift()
            && problem.is_logdet();
        let share = DEVIATIONS / (problem.n() as f64).sqrt() + 2.0 * each / seen.lower;
        if cancels { each * share.min(1.0) } else { each }
    }

    pub fn swamps_shift(self, problem: &Problem<'_>, findings: Findings) -> bool {
        let relative = if problem.has_noise_and_shift() { self.relative } else { 0.0 };
        let seen = findings.seen.filter(|_| problem.domain == Domain::Positive);
        seen.is_some_and(|seen| {
            findings.rounding.max(relative * seen.upper) > SWAMPING * seen.lower
        })
    }

    /// How far a Ritz value of a spectrum of this size may be off.
    pub fn of_ritz_value(self, size: f64) -> f64 {
        (RITZ_ROUNDING * f64::EPSILON).max(RITZ_NOISE * self.relative) * size
    }

    /// Refuses a spectrum that is `seen` to leave the domain, unless the preconditioner's rounding
    /// may be all that is seen. At the worst, that lies in one eigenvector.
    pub fn check_domain(
        self,
        problem: &Problem<'_>,
        budget: &Budget<'_>,
        plan: &Plan,
        seen: Bounds,
        rounding: f64,
    ) -> Attempt<()> {
        if self.is_single && seen.lower < ROOM_FOR_SINGLE * rounding {
            return Err(Restart::DoublePrecision);
        }
        // The shift is exact, and both of these can keep it clear of the products' noise.
        if problem.has_noise_and_shift() && problem.domain == Domain::Positive {
            if plan.may_deepen && seen.lower.abs() < ROOM_FOR_SINGLE * rounding {
                return Err(Restart::Deepen);
            } else if plan.is_plain() && seen.lower.abs() <= rounding {
                budget.factor_if_affordable()?;
            }
        }
        let verdict = problem.check_domain(seen, rounding);
        let in_doubt = self.amplification > HARMLESS_AMPLIFICATION
            && seen.lower > -rounding * problem.n() as f64;
        if verdict.is_err() && in_doubt {
            return Err(Restart::DropPreconditioner);
        }
        Ok(verdict?)
    }
}
