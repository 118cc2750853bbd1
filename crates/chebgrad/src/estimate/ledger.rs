//! The account of work done, its limit, and the standing offer of an exact method.
//!
//! Costs are modelled, never timed, so the same input always takes the same route. The unit is
//! that of `Operator::cost`: about 0.03 ns on two cores.

use std::cell::{Cell, RefCell};
use std::ops::{Add, Mul};

use super::direct::Direct;
use super::problem::Problem;
use super::{Method, Options, Run};
use crate::block::LANES;
use crate::error::Error;
use crate::monitor::Progress;
use crate::operator::Operator;

/// The default limit: this cost, or this many steps with a block if that is more.
const DEFAULT_COST: f64 = 4e12;
const DEFAULT_STEPS: f64 = 20_000.0;

/// Why probing ended with no result.
pub(super) enum Halt {
    Failed(Error),
    /// A factorisation has turned out to be the better way.
    Exact,
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) type Flow<T> = Result<T, Halt>;

#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub matvecs: f64,
    pub cost: f64,
}

impl Work {
    /// One Chebyshev step with a full block in double precision.
    pub fn step(operator: &dyn Operator) -> Self {
        Self { matvecs: LANES as f64, cost: LANES as f64 * operator.cost().max(0.0) + 3e4 }
    }

    /// One Lanczos step, which passes over the vectors twice and cannot stay in cache.
    pub fn lanczos_step(operator: &dyn Operator) -> Self {
        Self::step(operator) + Self::cost(LANES as f64 * 20.0 * operator.dim() as f64)
    }

    /// Work with no products.
    pub fn cost(cost: f64) -> Self {
        Self { matvecs: 0.0, cost }
    }
}

impl Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { matvecs: self.matvecs + other.matvecs, cost: self.cost + other.cost }
    }
}

impl Mul<f64> for Work {
    type Output = Self;

    fn mul(self, times: f64) -> Self {
        Self { matvecs: self.matvecs * times, cost: self.cost * times }
    }
}

pub(super) struct Ledger<'a> {
    options: Options<'a>,
    rival: Option<&'a Direct<'a>>,
    spent: Cell<Work>,
    cost_limit: f64,
    warnings: RefCell<Vec<String>>,
}

impl<'a> Ledger<'a> {
    /// The share of the default limit for a search that cannot tell how long it will take.
    pub const OPEN_ENDED: f64 = 1.0 / 8.0;
    /// The share that is spent on a tolerance known to be out of reach.
    pub const HOPELESS: f64 = 1.0 / 64.0;

    pub fn new(problem: &Problem<'a>, direct: Option<&'a Direct<'a>>) -> Self {
        let (options, step) = (problem.options, Work::step(problem.operator));
        let cost_limit = match options.max_matvecs {
            Some(matvecs) => matvecs as f64 / step.matvecs * step.cost,
            None => DEFAULT_COST.max(DEFAULT_STEPS * step.cost),
        };
        let rival = direct.filter(|_| options.method == Method::Auto && !options.asks_for_probes());
        Self { options, rival, spent: Cell::default(), cost_limit, warnings: RefCell::default() }
    }

    pub fn charge(&self, work: Work) {
        self.spent.set(self.spent.get() + work);
    }

    /// How many times `work` still fits in a `share` of the limit. A user's limit is not shared.
    pub fn room(&self, work: Work, share: f64) -> f64 {
        let spent = self.spent.get();
        match self.options.max_matvecs {
            Some(limit) => (limit as f64 - spent.matvecs) / work.matvecs.max(1.0),
            None => (share * self.cost_limit - spent.cost) / work.cost,
        }
    }

    /// Halts if a factorisation is cheaper than the work ahead, or than what probes have used
    /// so far without finishing. That never costs more than about twice the better choice.
    pub fn foresee(&self, ahead: Work) -> Flow<()> {
        self.offer(ahead.cost.max(self.spent.get().cost))
    }

    /// Probes cannot meet the tolerance: halts if a factorisation is within reach at all.
    pub fn concede(&self) -> Flow<()> {
        self.offer(f64::INFINITY)
    }

    fn offer(&self, cost: f64) -> Flow<()> {
        let cheaper = |direct: &Direct<'_>| direct.beats(cost, self.cost_limit);
        if self.rival.is_some_and(cheaper) { Err(Halt::Exact) } else { Ok(()) }
    }

    pub fn warn(&self, warning: impl Into<String>) {
        let (warning, mut warnings) = (warning.into(), self.warnings.borrow_mut());
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }

    /// Reports progress, and fails if the monitor has cancelled.
    pub fn report(&self, progress: Progress<'_>) -> Result<(), Error> {
        if let Some(monitor) = self.options.monitor {
            monitor.progress(&progress);
        }
        if self.options.cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Completes a record with the products and the warnings.
    pub fn sign(&self, mut run: Run) -> Run {
        run.matvecs += self.spent.get().matvecs.round() as usize;
        run.warnings.splice(..0, self.warnings.borrow().iter().cloned());
        run
    }
}
