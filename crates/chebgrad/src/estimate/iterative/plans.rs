//! What iterations keep from one call to the next, and the loop that tries one plan after another.

use super::attempt::{Job, Kept};
use super::context::Context;
use super::plan::Plan;
use crate::block::LANES;
use crate::error::Error;
use crate::estimate::integrand::Running;
use crate::estimate::policy::{Attempt, Budget, Restart};
use crate::estimate::request::{Problem, Task};
use crate::matrix::Symmetric;
use crate::memory;
use crate::precondition::{Precondition, cache_friendly};
use crate::warning::Warning;

const INCONSISTENT: &str = "the operator's products fit no one symmetric matrix: eigenvalues keep \
    turning up outside the range that earlier products showed";
const CUT_SHORT: &str = "the work limit (max_matvecs) ended the search for the least eigenvalue, \
    and a smaller one has turned up since";

#[derive(Default)]
pub struct Iterative {
    pub kept: Kept,
    /// The matrix in an order that suits the cache. It serves sums alone.
    copy: Option<Symmetric<'static>>,
    /// Whether other work has been asked for, so that one set-up in the given order serves best.
    keeps_order: bool,
    /// Whether the stronger preconditioner has held, once it has been tried.
    upgrade_holds: Option<bool>,
    /// Whether the last plan had the deep Nyström form.
    is_deep: bool,
}

impl Iterative {
    /// Drops what does not hold for new values. For very near ones, the preconditioner does.
    pub fn update(&mut self, is_near: bool) {
        // Scaling is cheap and smooth, and its fused form counts on a diagonal of ones.
        self.kept.built.take_if(|built| !is_near || built.0 == Precondition::Jacobi);
        (self.copy, self.kept.search, self.kept.definite) = (None, None, false);
        self.kept.carried.is_near = is_near;
    }

    /// Frees the memory for a factor.
    pub fn release(&mut self) {
        (self.copy, self.kept.built, self.kept.search) = (None, None, None);
        self.kept.carried.forget();
    }

    /// Runs `work` on one plan after another.  The only restart that comes back is to factor.
    pub fn run<R>(
        &mut self,
        problem: &Problem<'_>,
        budget: &Budget<'_>,
        work: impl for<'s> Fn(&'s Context<'s>, Option<Running<'s>>) -> Attempt<R>,
    ) -> Attempt<R> {
        let mut result = None;
        self.follow_plans(problem, budget, &mut |context, begun| {
            work(context, begun).map(|found| result = Some(found))
        })?;
        Ok(result.expect("the work has succeeded"))
    }

    /// Not generic, so that it is compiled once.
    fn follow_plans(
        &mut self,
        problem: &Problem<'_>,
        budget: &Budget<'_>,
        work: &mut Job<'_>,
    ) -> Attempt<()> {
        // A user's preconditioner is made for the rows as they are.
        self.keeps_order |= problem.task != Task::Sum || problem.options.preconditioner.is_some();
        if self.keeps_order && self.copy.is_some() {
            self.release();
        } else if !self.keeps_order && self.copy.is_none() {
            self.copy = cache_friendly(problem.operator)?;
        }
        let reordered = self.copy.as_ref().map(|copy| problem.on(copy));
        let (problem, kept) = (reordered.as_ref().unwrap_or(problem), &mut self.kept);
        memory::check(
            "a block of probes",
            (3 * LANES * size_of::<f64>()) as f64 * problem.n() as f64,
        )?;

        let mut plan = Plan::first(problem, reordered.is_some())?;
        plan.precondition = kept.carried.kind().unwrap_or(plan.precondition);
        match (plan.upgrade, self.upgrade_holds) {
            (Some(upgrade), Some(true)) => plan = plan.with_preconditioner(upgrade.kind),
            (_, Some(false)) => plan.upgrade = None,
            _ => {}
        }
        if plan.may_deepen && self.is_deep {
            plan = plan.with_nystrom(true);
        } else if std::mem::take(&mut self.is_deep) {
            kept.built = None;
        }
        loop {
            plan = match kept.attempt(problem, budget, &mut plan, work) {
                Err(Restart::DoublePrecision) => Plan { single_allowed: false, ..plan },
                Err(Restart::Precondition(kind)) => {
                    kept.carried.forget();
                    self.upgrade_holds = Some(true);
                    plan.with_preconditioner(kind)
                }
                Err(Restart::DropPreconditioner) if plan.is_deep => {
                    kept.carried.forget();
                    (kept.built, self.is_deep) = (None, false);
                    plan.with_nystrom(false)
                }
                Err(Restart::Deepen) => {
                    kept.carried.forget();
                    (kept.built, self.is_deep) = (None, true);
                    plan.with_nystrom(true)
                }
                Err(Restart::DropPreconditioner) => {
                    kept.carried.forget();
                    self.upgrade_holds = self.upgrade_holds.and(Some(false));
                    plan.without_preconditioner(problem, budget)
                }
                Err(Restart::WrongBounds) if kept.carried.refute() => {
                    // It may be that of a point near by.
                    kept.built = None;
                    Plan { findings: None, ..plan }
                }
                Err(Restart::WrongBounds) if plan.trusting => {
                    if let Some(given) = problem.options.bounds.filter(|_| plan.is_plain()) {
                        budget.warn(Warning::BoundsWrong(given));
                    }
                    kept.search = None;
                    Plan { trusting: false, findings: None, ..plan }
                }
                Err(Restart::WrongBounds) if plan.findings.is_some_and(|found| !found.certain) => {
                    return Err(Error::TooLarge(CUT_SHORT.into()).into());
                }
                Err(Restart::WrongBounds) => {
                    return Err(Error::InvalidInput(INCONSISTENT.into()).into());
                }
                ending => return ending,
            };
        }
    }
}
