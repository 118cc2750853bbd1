//! The work done and its limit, and the one place where the method is reconsidered.

use std::cell::{Cell, RefCell};

use super::choice::{Accuracy, Choice, Forecast, choose};
use super::cost::{DEFAULT_LIMIT, DEFAULT_STEPS, Work};
use super::history::History;
use super::prior::slowdown;
use super::restart::{Attempt, Restart};
use crate::error::Error;
use crate::estimate::request::{Estimate, Method, Options, Problem, Run, Task, VectorEstimate};
use crate::monitor::Progress;
use crate::precondition::Precondition;
use crate::warning::Warning;

/// A factorisation that could take over from iterations.
pub trait ExactOffer {
    /// Whether it costs no more than `allowed` for each matrix.
    fn is_within(&self, allowed: f64) -> bool;
}

/// A stronger preconditioner that could take over, and the work with it.
#[derive(Clone, Copy)]
pub struct Alternative {
    pub kind: Precondition,
    pub building: Work,
    /// Of one block, if all goes well and if it does not.
    pub hoped: Work,
    pub feared: Work,
    /// The factor by which the blocks that are needed fall, and their number at the least.
    pub variance_gain: f64,
    pub least_blocks: f64,
    /// The blocks' worth of work that bounds take.
    pub for_bounds: f64,
}

/// A part of the default limit, by its denominator.
#[derive(Clone, Copy)]
pub enum Share {
    Whole = 1,
    /// For a trial whose work is lost if it fails.
    Trial = 2,
    /// For a search that cannot tell how long it will take.
    OpenEnded = 8,
    /// For a tolerance that is known to be out of reach.
    Hopeless = 64,
}

/// A result of earlier work, which is the answer if the monitor cancels the rest.
pub enum SoFar {
    Sums(Vec<Estimate>),
    Gradient(Estimate, Vec<f64>),
    Diagonal(VectorEstimate),
}

pub struct Budget<'a> {
    pub options: Options<'a>,
    exact: Option<&'a dyn ExactOffer>,
    task: Task,
    slowdown: f64,
    history: &'a History,
    /// The cost of the iterations that were last ahead.
    pub ahead: Cell<f64>,
    pub alternative: Cell<Option<Alternative>>,
    spent: Cell<Work>,
    cost_limit: f64,
    warnings: RefCell<Vec<Warning>>,
    kept: Cell<Option<SoFar>>,
}

impl<'a> Budget<'a> {
    pub fn new(problem: &Problem<'a>, exact: &'a dyn ExactOffer, history: &'a History) -> Self {
        let (options, step) = (problem.options, Work::step(problem.operator));
        let cost_limit = match options.max_matvecs {
            Some(matvecs) => matvecs as f64 / step.matvecs * step.cost,
            None => DEFAULT_LIMIT.max(DEFAULT_STEPS * step.cost) * problem.task.blocks().max(1.0),
        };
        let exact = (options.method == Method::Auto && !options.asks_for_probes()).then_some(exact);
        let spent = Cell::new(if problem.was_inspected { step } else { Work::default() });
        let budget = Self {
            options,
            exact,
            task: problem.task,
            slowdown: slowdown(problem),
            history,
            ahead: Cell::default(),
            alternative: Cell::default(),
            spent,
            cost_limit,
            warnings: RefCell::default(),
            kept: Cell::default(),
        };
        if let Some(asymmetry) = problem.operator.entries().and_then(|entries| entries.asymmetry) {
            budget.warn(Warning::Asymmetry(asymmetry));
        }
        budget
    }

    pub fn charge(&self, work: Work) {
        self.spent.set(self.spent.get() + work);
    }

    pub fn spent(&self) -> Work {
        self.spent.get()
    }

    /// How many times `work` still fits in a `share` of the limit. A user's limit is not shared.
    pub fn room(&self, work: Work, share: Share) -> f64 {
        let spent = self.spent.get();
        match self.options.max_matvecs {
            Some(limit) => (limit as f64 - spent.matvecs) / work.matvecs.max(1.0),
            None => (self.cost_limit / f64::from(share as u8) - spent.cost) / work.cost,
        }
    }

    /// Calls for the exact method if it is the better way, given the work that is sure to come.
    pub fn reconsider(&self, least: Work) -> Attempt<()> {
        self.reconsider_plan(least, Work::default(), 0.0)
    }

    /// Iterations cannot meet the tolerance: calls for the exact method if it is within reach at all.
    pub fn factor_if_affordable(&self) -> Attempt<()> {
        self.reconsider(Work::cost(f64::INFINITY))
    }

    /// Also calls for a stronger preconditioner, given the work that is `likely` on so many `blocks`.
    pub fn reconsider_plan(&self, least: Work, likely: Work, blocks: f64) -> Attempt<()> {
        let fits =
            |other: &Alternative| self.room(other.building + other.hoped, Share::Whole) >= 1.0;
        let alternative = self.alternative.get().filter(|_| !self.options.cancelled()).filter(fits);
        let upgraded = alternative.map(|other| {
            let blocks = (blocks / other.variance_gain).max(other.least_blocks) + other.for_bounds;
            [other.hoped, other.feared].map(|block| (other.building + block * blocks).cost)
        });
        let forecast = Forecast {
            accuracy: match self.task {
                // Conditioned draws serve a step about as well as a factor does.
                Task::Slope => Accuracy::Rough,
                Task::Step(_) => Accuracy::Step,
                Task::Gradient if self.options.gradient_rtol.is_none() => Accuracy::Rough,
                _ => Accuracy::ToTolerance,
            },
            least: least.cost,
            likely: likely.cost,
            upgraded,
            spent: (self.history.now.cost + self.task.recurring(self.spent().cost))
                .max(self.history.before.cost),
            slowdown: self.slowdown,
            limit: self.cost_limit,
        };
        self.ahead.set(forecast.best_iteration().1);
        let factors_within = |allowed| self.exact.is_some_and(|exact| exact.is_within(allowed));
        match (choose(forecast, factors_within), alternative) {
            (Choice::Factor, _) => Err(Restart::Factor),
            (Choice::Precondition, Some(other)) => {
                self.charge(Work::cost(other.building.cost));
                Err(Restart::Precondition(other.kind))
            }
            _ => Ok(()),
        }
    }

    pub fn warn(&self, warning: Warning) {
        let mut warnings = self.warnings.borrow_mut();
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Reports progress, and fails if the monitor has cancelled.
    pub fn report(&self, progress: Progress<'_>) -> Result<(), Error> {
        self.options.report(progress)
    }

    /// A gradient is not given up for a later value without one.
    pub fn keep(&self, so_far: impl FnOnce() -> SoFar) {
        if self.options.monitor.is_some() {
            self.kept.set(match (self.kept.take(), so_far()) {
                (Some(kept @ SoFar::Gradient(..)), SoFar::Sums(_)) | (_, kept) => Some(kept),
            });
        }
    }

    pub fn take_kept(&self) -> Option<SoFar> {
        self.kept.take()
    }

    /// Completes a record with the products and the warnings.
    pub fn sign(&self, mut run: Run) -> Run {
        run.matvecs += self.spent.get().matvecs.round() as usize;
        let own = run.take_warnings();
        self.warnings.borrow().iter().chain(&own).for_each(|&warning| run.warn(warning));
        run
    }
}
