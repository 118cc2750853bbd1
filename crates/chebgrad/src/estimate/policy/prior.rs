//! The least that iterations will cost, as far as the request and the entries tell before any product.

use super::cost::{CONDITIONING, EASY_STEPS, GRADIENT_ENTRY, WITH_GRADIENT, Work};
use crate::block::LANES;
use crate::dense::dot;
use crate::estimate::request::{Problem, Task};
use crate::function::Domain;

/// The digits that a solve gains in the steps that a probe takes.
const DIGITS_OF_A_PROBE: f64 = 2.5;
/// A 95% interval is about so many standard errors wide on each side.
const QUANTILE: f64 = 2.0;

/// What conditioning leaves to the draws on a mesh, if all goes well.
const SAMPLED_SHARE: f64 = 0.03;
/// The cost of a block of draws with what goes before it, in blocks of probes for a value.
const DRAW: f64 = 2.0;

/// Colouring may cut a larger number of blocks down to this.
const MOST_BLOCKS: f64 = 64.0;
/// Rows that read from all over a block too large for the cache are this much slower.
const SCATTERED: f64 = 1.7;
const ROWS_IN_CACHE: usize = 8000;

/// The true cost of iterations, as a multiple of their count of operations.
pub fn slowdown(problem: &Problem<'_>) -> f64 {
    let (n, summary) = (problem.n(), problem.sparse().and(problem.summary.as_ref()));
    let reach = summary.map_or(0.0, |summary| (summary.envelope / n as f64).sqrt());
    if n > ROWS_IN_CACHE && reach > 0.25 * n as f64 { SCATTERED } else { 1.0 }
}

pub fn least_work(problem: &Problem<'_>) -> Work {
    let blocks = least_blocks(problem) + if must_search(problem) { 1.0 } else { 0.0 };
    let entries = problem.operator.entries().map_or(0, |stored| stored.matrix().values().len());
    let by_entry = match problem.task {
        _ if problem.is_conditioned() => CONDITIONING.on(problem.n(), entries),
        Task::Gradient => GRADIENT_ENTRY * entries as f64,
        _ => 0.0,
    };
    Work::step(problem.operator) * (EASY_STEPS * blocks) + Work::cost(by_entry)
}

/// Whether a Lanczos run on a whole block comes first, to show that the matrix is definite.
fn must_search(problem: &Problem<'_>) -> bool {
    // Weights on the columns can make up for a few rows that miss dominance.
    let is_dominant = problem.summary.as_deref().is_some_and(|summary| {
        let shares = summary.radii.iter().zip(&summary.diagonal).map(|(off, on)| off / on);
        summary.is_nearly_dominant() || shares.sum::<f64>() < problem.n() as f64
    });
    let has_own =
        problem.task.is_at_point() || matches!(problem.task, Task::Proof | Task::Solve(_));
    problem.domain == Domain::Positive
        && !(is_dominant || has_own || problem.options.assume_definite)
}

/// In blocks of probes for a value.
pub fn least_blocks(problem: &Problem<'_>) -> f64 {
    let (options, blocks) = (&problem.options, problem.task.blocks());
    match (problem.task, &problem.summary) {
        (_, Some(summary)) if problem.is_conditioned() => {
            // Even a single row leaves the draws only the share of the rest of it.
            let share = summary.off_squares / dot(&summary.diagonal, &summary.diagonal);
            let variance = 2.0 * share.min(SAMPLED_SHARE).powi(2);
            problem.entries_rtol().map_or(blocks, |rtol| DRAW * blocks_for(variance, rtol))
        }
        // What it is for will cost about as much again, unless a factor is there.
        (Task::Proof, _) => 2.0,
        (Task::Solve(_), _) => {
            blocks * (-options.relative_tolerance().log10() / DIGITS_OF_A_PROBE).max(1.0)
        }
        // A probe leaves each entry of f'(A) about as much noise as its diagonal is large.
        (Task::Gradient, _) => {
            WITH_GRADIENT * options.gradient_rtol.map_or(1.0, |rtol| blocks_for(1.0, rtol))
        }
        // The noise in the diagonal is the rest of its row, which to first order is that of A.
        (Task::Diagonal, Some(summary))
            if problem.targets[0].is_inverse()
                && options.atol.is_none()
                && options.has_tolerance() =>
        {
            blocks_for(
                summary.off_squares / dot(&summary.diagonal, &summary.diagonal),
                options.relative_tolerance(),
            )
        }
        _ => blocks,
    }
}

/// The same under a preconditioner, where a diagonal is a mean of squared normals.
pub fn least_preconditioned_blocks(problem: &Problem<'_>) -> f64 {
    let is_relative = problem.task == Task::Diagonal
        && problem.options.atol.is_none()
        && problem.options.has_tolerance();
    if problem.is_conditioned() {
        least_blocks(problem)
    } else if is_relative {
        blocks_for(2.0, problem.options.relative_tolerance())
    } else {
        problem.task.blocks()
    }
}

/// For samples of this relative variance.
fn blocks_for(variance: f64, rtol: f64) -> f64 {
    let blocks = variance * (QUANTILE / rtol).powi(2) / LANES as f64;
    // Squares that have left the range of a float tell nothing.
    if blocks > 1.0 { blocks.min(MOST_BLOCKS) } else { 1.0 }
}
