//! Running blocks of probes on other workers.
//!
//! A probe is a function of the seed and its number, so a task only names them. The worker
//! rebuilds the order of the rows and the preconditioner, which are deterministic too.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::recurrence::Mode;
use super::runner::{Outcome, Piece, Runner};
use super::scheme::Scheme;
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::estimate::request::Executor;
use crate::matrix::Summary;
use crate::operator::Differentiable;
use crate::precondition::{self, Precondition, Stored, Subject, System, cache_friendly};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What a worker must do to the operator to see what the coordinator sees.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Recipe {
    pub n: usize,
    pub shift: f64,
    pub reordered: bool,
    pub precondition: Precondition,
    pub is_deep: bool,
    /// Whether the preconditioner's solves are in single precision.
    pub single: bool,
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
type Reply = Option<Outcome>;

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
    let stored = entries.zip(summary.as_ref());
    let stored = stored.map(|(entries, summary)| Stored { matrix: entries.matrix(), summary });
    let subject =
        Subject { operator, shift: recipe.shift, stored, is_deep: recipe.is_deep, monitor: None };
    let built = precondition::build(recipe.precondition, subject, Bounds::ALL)?;
    let mut system = System::new(
        operator,
        recipe.shift,
        built.preconditioner.as_deref().map(|built| built as _),
    )?;
    if recipe.single {
        system.use_single();
    }
    let mut runner = Runner::new(&system, mode, None);
    let reply: Reply = match runner.run(&scheme, seed, &pieces) {
        Err(Error::OutsideBounds { .. }) => None,
        outcome => Some(outcome?),
    };
    Ok(encode(&reply))
}

pub struct Remote<'a> {
    pub executor: &'a dyn Executor,
    pub recipe: Recipe,
}

impl Remote<'_> {
    pub fn run(&self, mode: Mode, scheme: &Scheme, seed: u64, pieces: &[Piece]) -> Result<Outcome> {
        // Two tasks a worker even out their speeds, and lose little when one dies.
        let share = pieces.len().div_ceil(2 * self.executor.workers().max(1)).max(1);
        let task = |pieces: &[Piece]| {
            let (scheme, pieces) = (Cow::Borrowed(scheme), Cow::Borrowed(pieces));
            encode(&Task { recipe: self.recipe, mode, seed, scheme, pieces })
        };
        let mut total = Outcome::default();
        for reply in self.executor.run(pieces.chunks(share).map(task).collect())? {
            let outside = Error::OutsideBounds { lower: mode.lower, upper: mode.upper };
            let outcome = decode::<Reply>(&reply)?.ok_or(outside)?;
            total.measures.extend(outcome.measures);
            total.matvecs += outcome.matvecs;
            total.gradients.merge(outcome.gradients);
        }
        require!(total.measures.len() == pieces.len(), "the executor did not answer every task");
        Ok(total)
    }
}
