//! The one loop of every solver. As in argmin, it owns the budget of steps, cancellation, progress
//! and the observer, and a solver is only a rule for the next step.

use std::ops::ControlFlow;
use std::time::Instant;

use super::options::Options;
use super::solution::{Solution, Stop};
use crate::error::{Error, Result};
use crate::monitor::Progress;

pub(super) enum Outcome {
    Moved,
    /// It moved, and now meets the tolerance.
    Arrived,
    /// It has no further step to take.
    Stopped(Stop),
}

pub(super) trait StepRule {
    /// Whether a run is expected to take all the steps that it may.
    fn runs_to_the_limit(&self) -> bool;

    /// Takes the step of this number, from 1. After an error the last iterate must still stand.
    fn step(&mut self, index: usize) -> Result<Outcome>;

    /// The estimate of the objective that the last step made.
    fn value(&self) -> f64;

    /// Shows the last step to the problem.
    fn observe(&mut self, index: usize, seconds: f64) -> Result<ControlFlow<()>>;

    /// Fills in what it knows of a solution that has only its `stop` and `iterations` so far.
    fn finish(&mut self, solution: &mut Solution) -> Result<()>;
}

pub(super) fn drive(
    rule: &mut dyn StepRule,
    options: &Options<'_>,
    clock: Instant,
) -> Result<Solution> {
    resume(rule, options, clock, 0)
}

/// Goes on from so many `iterations` of another rule.
pub(super) fn resume(
    rule: &mut dyn StepRule,
    options: &Options<'_>,
    clock: Instant,
    mut iterations: usize,
) -> Result<Solution> {
    let stop = match iterate(rule, options, clock, &mut iterations) {
        Err(Error::Cancelled) => Stop::Cancelled,
        stop => stop?,
    };
    let mut solution = Solution::new(stop, iterations);
    rule.finish(&mut solution)?;
    Ok(Solution { seconds: clock.elapsed().as_secs_f64(), ..solution })
}

fn iterate(
    rule: &mut dyn StepRule,
    options: &Options<'_>,
    clock: Instant,
    taken: &mut usize,
) -> Result<Stop> {
    for index in *taken + 1..=options.steps() {
        if options.monitor.is_some_and(|monitor| monitor.cancelled()) {
            return Ok(Stop::Cancelled);
        }
        let outcome = rule.step(index)?;
        if let Outcome::Stopped(stop) = outcome {
            return Ok(stop);
        }
        *taken = index;
        if let Some(monitor) = options.monitor {
            let share = rule.runs_to_the_limit().then(|| index as f64 / options.steps() as f64);
            let value = Some(rule.value());
            monitor.progress(&Progress { value, ..Progress::new("optimising", share) });
        }
        if rule.observe(index, clock.elapsed().as_secs_f64())?.is_break() {
            return Ok(Stop::Observer);
        }
        if let Outcome::Arrived = outcome {
            return Ok(Stop::Converged);
        }
    }
    Ok(Stop::Iterations)
}
