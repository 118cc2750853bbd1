//! Running blocks of probes on other workers.
//!
//! A probe is a function of the seed and its number, so a task only names them. The worker
//! rebuilds the order of the rows and the preconditioner, which are deterministic too.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::recurrence::Mode;
use super::runner::{Outcome, Piece, Runner};
use super::scheme::Scheme;
use crate::error::{Error, Result, require};
use crate::matrix::Summary;
use crate::operator::Differentiable;
use crate::precondition::{Precondition, System, cache_friendly};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Sends tasks to workers that hold the same operator, and that answer with [`run_task`].
/// The result is the same as on one machine.
pub trait Executor: Sync {
    /// How many tasks can run at once.
    fn workers(&self) -> usize;

    /// Returns the reply to each task, in order. A task may be run more than once.
    fn run(&self, tasks: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>>;
}

/// What a worker must do to the operator to see what the coordinator sees.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Recipe {
    pub n: usize,
    pub shift: f64,
    pub reordered: bool,
    pub precondition: Precondition,
}

#[derive(Serialize, Deserialize)]
struct Task<'a> {
    recipe: Recipe,
    mode: Mode,
    seed: u64,
    scheme: Cow<'a, Scheme>,
    pieces: Cow<'a, [Piece]>,
}

/// None if the bounds were wrong, which the coordinator can mend.
type Reply = Option<(Outcome, Option<Vec<f64>>)>;

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(&(VERSION, value)).expect("plain data can be encoded")
}

fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let damaged = |_| Error::InvalidInput("a message between workers is damaged".into());
    let (version, rest): (&str, _) = postcard::take_from_bytes(bytes).map_err(damaged)?;
    require!(version == VERSION, "workers run different versions: {version} and {VERSION}");
    postcard::from_bytes(rest).map_err(damaged)
}

/// Does one task of an [`Executor`] on a worker's copy of the operator, and returns the reply.
pub fn run_task(operator: &dyn Differentiable, task: &[u8]) -> Result<Vec<u8>> {
    let Task { recipe, mode, seed, scheme, pieces } = decode(task)?;
    require!(
        recipe.n == operator.dim() && (!mode.single || operator.entries().is_some()),
        "the worker's operator is not the one that the task was made for"
    );
    let reordered = if recipe.reordered { cache_friendly(operator)? } else { None };
    let operator = reordered.as_ref().map_or(operator, |reordered| reordered);
    let entries = operator.entries().filter(|_| recipe.precondition != Precondition::None);
    let summary = entries.map(|entries| Summary::new(entries.matrix(), recipe.shift));
    let system = System::new(operator, recipe.shift, summary.as_ref(), recipe.precondition)?;
    let mut runner = Runner::new(&system, mode, None);
    let reply: Reply = match runner.run(&scheme, seed, &pieces) {
        Err(Error::OutsideBounds { .. }) => None,
        outcome => Some((outcome?, runner.take_gradient()?)),
    };
    Ok(encode(&reply))
}

pub(super) struct Remote<'a> {
    pub executor: &'a dyn Executor,
    pub recipe: Recipe,
    /// The sum of the gradients that came back.
    pub gradient: Option<Vec<f64>>,
}

impl Remote<'_> {
    pub fn run(
        &mut self,
        mode: Mode,
        scheme: &Scheme,
        seed: u64,
        pieces: &[Piece],
    ) -> Result<Outcome> {
        // Two tasks a worker even out their speeds, and lose little when one dies.
        let share = pieces.len().div_ceil(2 * self.executor.workers().max(1)).max(1);
        let task = |pieces: &[Piece]| {
            let (scheme, pieces) = (Cow::Borrowed(scheme), Cow::Borrowed(pieces));
            encode(&Task { recipe: self.recipe, mode, seed, scheme, pieces })
        };
        let mut total = Outcome::default();
        for reply in self.executor.run(pieces.chunks(share).map(task).collect())? {
            let outside = Error::OutsideBounds { lower: mode.lower, upper: mode.upper };
            let (outcome, gradient) = decode::<Reply>(&reply)?.ok_or(outside)?;
            total.measures.extend(outcome.measures);
            total.matvecs += outcome.matvecs;
            match (&mut self.gradient, gradient) {
                (Some(sum), Some(part)) => sum.iter_mut().zip(part).for_each(|(s, p)| *s += p),
                (sum @ None, part) => *sum = part,
                _ => {}
            }
        }
        require!(total.measures.len() == pieces.len(), "the executor did not answer every task");
        Ok(total)
    }
}
