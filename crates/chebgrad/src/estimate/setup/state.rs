//! The state, and the one place where work goes to a back end.

use crate::error::{Error, Result};
use crate::estimate::conditioned::OldDraws;
use crate::estimate::factored::{Factored, Factoring};
use crate::estimate::iterative::{Iterative, by_entries};
use crate::estimate::policy::{Attempt, Budget, History, Restart, SoFar, least_work};
use crate::estimate::request::{Facts, Method, Options, Problem, Target, Task};
use crate::operator::Differentiable;
use crate::precondition::Precondition;

/// The default keeps no factor and no Lanczos run, which only repeated calls on the same values want.
#[derive(Default)]
pub struct Setup {
    pub(super) facts: Option<Facts>,
    pub(super) factored: Factored,
    pub(super) iterative: Iterative,
    pub(super) history: History,
    /// An optimiser's, which outlive an update.
    pub(super) old_draws: Option<OldDraws>,
    /// The seed of the last samples, and the plan that they came from.
    pub(super) drawn: Option<(u64, Method, Precondition)>,
}

impl Setup {
    /// One that keeps all that later calls on the same values could use.
    pub fn lasting() -> Self {
        let mut setup = Self::default();
        (setup.factored.keeps, setup.iterative.kept.keeps) = (true, true);
        setup
    }

    /// For work that goes with solves.
    pub fn keep_factor(&mut self) {
        self.factored.keeps = true;
    }

    /// The next slope takes new draws, and so has a value.
    pub fn forget_draws(&mut self) {
        self.old_draws = None;
    }

    pub fn is_factored(&self) -> bool {
        self.factored.cholesky.get().is_some()
    }

    /// The matrix has new values. All that depends on its pattern alone is kept while that holds.
    pub fn update(&mut self) {
        self.update_by(false);
    }

    pub(super) fn update_by(&mut self, is_near: bool) {
        // An operator's products are as exact near by, and cost a step to inspect.
        self.facts.take_if(|facts| !is_near || facts.summary.is_some());
        self.factored.cholesky.take();
        self.iterative.update(is_near);
        self.history.update();
        self.drawn = None;
    }

    pub fn problem<'a>(
        &mut self,
        operator: &'a dyn Differentiable,
        task: Task,
        targets: Vec<Target>,
        options: &Options<'a>,
    ) -> Result<Problem<'a>> {
        if self.facts.as_ref().is_some_and(|facts| facts.shift != options.shift) {
            self.update();
        }
        if self.facts.is_none() {
            self.factored
                .orderings
                .get_mut()
                .keep_for(operator.entries().and_then(|entries| entries.sparse()));
        }
        Problem::new(operator, task, targets, options, &mut self.facts)
    }

    /// Runs `iterate`, unless the policy calls for `factor` before or during that.
    pub fn run<R>(
        &mut self,
        problem: &Problem<'_>,
        iterate: impl FnOnce(&mut Iterative, &Budget<'_>) -> Attempt<R>,
        factor: impl FnOnce(&Factoring<'_>, &Budget<'_>) -> Result<R>,
    ) -> Result<R> {
        self.run_or_salvage(problem, iterate, factor, |_| None)
    }

    /// The same, but if the monitor cancels the work, `salvage` may make a result of what was kept.
    pub fn run_or_salvage<R>(
        &mut self,
        problem: &Problem<'_>,
        iterate: impl FnOnce(&mut Iterative, &Budget<'_>) -> Attempt<R>,
        factor: impl FnOnce(&Factoring<'_>, &Budget<'_>) -> Result<R>,
        salvage: impl FnOnce(SoFar) -> Option<R>,
    ) -> Result<R> {
        let factoring = Factoring::new(problem, &self.factored, &self.history);
        let budget = Budget::new(problem, &factoring, &self.history);
        let attempt = match problem.options.method {
            Method::Exact => Err(Restart::Factor),
            _ => budget
                .reconsider(least_work(problem))
                .and_then(|()| iterate(&mut self.iterative, &budget)),
        };
        let (result, forgone) = match attempt {
            Ok(result) => (Ok(result), None),
            Err(Restart::Abort(error)) => (Err(error), None),
            Err(_) => {
                self.iterative.release();
                let explained = |error| match error {
                    // The entries may tell why.
                    Error::NotPositiveDefinite(_) => {
                        by_entries(problem, false).err().unwrap_or(error)
                    }
                    error => error,
                };
                (factor(&factoring, &budget).map_err(explained), Some(budget.ahead.get()))
            }
        };
        let result = result.or_else(|error| match error {
            Error::Cancelled => budget.take_kept().and_then(salvage).ok_or(error),
            error => Err(problem.explained(error)),
        })?;
        let (inverts, spent) = (factoring.needs_inverse(), budget.spent().cost);
        self.history.record(problem.task, inverts, spent, forgone);
        Ok(result)
    }
}
