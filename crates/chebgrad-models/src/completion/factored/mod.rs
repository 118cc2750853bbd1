//! The factored solver.
//!
//! The nuclear norm of θ is the least ½(‖U‖² + ‖V‖²) over θ = UVᵀ, so the objective can be
//! minimised over the factors without ever forming θ.

mod kernel;
mod search;
mod side;
mod state;

use chebgrad::{Random, Result};

pub(super) use search::search;
use state::{Objective, State};

use super::entries::{Entries, Lists};
use super::fit::{Solved, Task};
use super::fold_in::Ridge;
use super::tracker::Tracker;

/// With the two offset slots this fills four cache lines a row.
const DEFAULT_RANK: usize = 62;
const DEFAULT_SWEEPS: usize = 300;
/// Sweeps end when one lowers the objective by less than this share.
const TOLERANCE: f64 = 2e-4;
/// The random streams of one seed.
const SPLIT_STREAM: u64 = 1;
const SEARCH_STREAM: u64 = 2;
const FINAL_STREAM: u64 = 3;

/// The strength and shape of the nuclear-norm penalty.
#[derive(Debug, Clone, Copy)]
pub(super) struct Penalty {
    /// τ = 1/2λ, the amount by which singular values shrink.
    pub(super) threshold: f64,
    /// Each row's penalty is weighted by its number of ratings to this power.
    pub(super) weighting: f64,
}

impl Penalty {
    /// Weights are relative to the count of the row that a typical rating lies in, so that the best
    /// threshold changes little with the weighting.
    pub(super) fn ridge(self, lists: &Lists) -> Ridge {
        let logs: f64 = lists.counts().map(|n| n as f64 * (n as f64).ln_1p()).sum();
        let typical_count = (logs / lists.counts().sum::<usize>().max(1) as f64).exp();
        Ridge { threshold: self.threshold, weighting: self.weighting, typical_count }
    }

    fn weights(self, lists: &Lists) -> Vec<f32> {
        let ridge = self.ridge(lists);
        lists.counts().map(|count| ridge.weight(count) as f32).collect()
    }
}

/// A penalty, with what the search for it learned.
pub(super) struct Choice {
    pub(super) penalty: Penalty,
    /// The error on held-out ratings.
    pub(super) error: Option<f64>,
    rank: Option<usize>,
    warm_start: Option<State>,
}

impl Choice {
    pub(super) fn given(penalty: Penalty) -> Self {
        Self { penalty, error: None, rank: None, warm_start: None }
    }
}

/// The number of factors to work with: `wanted`, or as many as the shape allows.
fn usable_rank(entries: &Entries, wanted: Option<usize>) -> usize {
    wanted.unwrap_or(DEFAULT_RANK).min(entries.by_user.rows()).min(entries.by_item.rows())
}

/// Tells when sweeps have stopped paying.
struct Convergence {
    tolerance: f64,
    last: f64,
    sweeps: usize,
}

impl Convergence {
    fn new(tolerance: f64) -> Self {
        Self { tolerance, last: f64::INFINITY, sweeps: 0 }
    }

    fn reached(&mut self, objective: f64) -> bool {
        self.sweeps += 1;
        let gain = std::mem::replace(&mut self.last, objective) - objective;
        // The first sweep pays for the fresh random factors, so its gain says nothing.
        self.sweeps > 2 && gain <= self.tolerance * objective
    }
}

/// Minimises the objective on all ratings.
pub(super) fn solve(task: &Task<'_>, choice: Choice, tracker: &mut Tracker<'_>) -> Result<Solved> {
    let Task { entries, offsets, options, .. } = task;
    let objective = Objective::new(entries, offsets, choice.penalty);
    let mut state = choice.warm_start.unwrap_or_else(|| State::new(offsets));
    let rank = usable_rank(entries, options.rank.or(choice.rank));
    state.replenish(&objective, rank, &mut Random::new(options.seed, FINAL_STREAM));

    let limit = options.iterations.unwrap_or(DEFAULT_SWEEPS);
    let mut convergence = Convergence::new(TOLERANCE);
    let mut converged = false;
    while !converged && convergence.sweeps < limit && !tracker.must_stop() {
        tracker.progress("fitting", None);
        converged = convergence.reached(state.sweep(&objective)?);
        let value = || Ok(Some(state.objective(&objective)));
        tracker.record(convergence.sweeps, value, |user, item| state.predict(user, item))?;
    }
    state.prune(&objective);
    let unfinished = !converged && options.iterations.is_none() && convergence.sweeps == limit;
    Ok(Solved {
        factors: state.factors(),
        objective: state.objective(&objective),
        iterations: convergence.sweeps,
        epsilon: None,
        warning: unfinished
            .then(|| format!("the objective was still falling after {limit} sweeps")),
    })
}
