//! The one loop that all solvers share.

use std::fmt;
use std::time::Instant;

use super::direction::Direction;
use super::step::Stepper;
use super::vector::{self, RunningMean};
use super::{Iteration, Options, Problem, Solver};
use crate::{Error, Progress, Result};

/// One short step can be luck, so convergence takes this many running.
const QUIET_STEPS: usize = 3;

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It took all its steps.
    Iterations,
    /// The steps fell below the tolerance.
    Converged,
    /// [`Problem::observe`] ended it.
    Observer,
    /// The monitor cancelled it, or the problem returned [`Error::Cancelled`].
    Cancelled,
}

impl fmt::Display for Stop {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Iterations => "iterations",
            Self::Converged => "converged",
            Self::Observer => "observer",
            Self::Cancelled => "cancelled",
        })
    }
}

/// The outcome of [`minimize`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Solution {
    /// The last iterate, or the mean of the iterates if they were averaged.
    pub theta: Vec<f64>,
    /// The last step's estimate of the objective; NaN if the run was cancelled before any step.
    pub value: f64,
    /// The steps taken.
    pub iterations: usize,
    /// Why the run ended.
    pub stop: Stop,
    /// How often spectral bounds proved wrong and were searched for again.
    pub corrected_bounds: usize,
    /// The time taken.
    pub seconds: f64,
}

/// Minimises `problem` from `start`, which is first moved inside the options' limits.
///
/// SGD holds two vectors the size of θ, and SVRG six. Momentum or a tolerance adds one, averaging
/// one, and Adam two.
///
/// # Errors
///
/// Any error of the problem, [`Error::InvalidInput`] for unusable options, and
/// [`Error::NotFinite`] if the iteration diverges. A cancelled run returns the solution so far.
pub fn minimize(
    problem: &mut (impl Problem + ?Sized),
    start: Vec<f64>,
    options: &Options<'_>,
) -> Result<Solution> {
    options.check(start.len())?;
    if !vector::all_finite(&start) {
        return Err(Error::NotFinite("the starting point is not finite".to_owned()));
    }
    let mut run = Descent::new(start, options);
    let stop = loop {
        match run.step(problem) {
            Ok(None) => {}
            Ok(Some(stop)) => break stop,
            Err(Error::Cancelled) => break Stop::Cancelled,
            Err(error) => return Err(error),
        }
    };
    run.average.drain_into(&mut run.theta);
    Ok(Solution {
        theta: run.theta,
        value: run.value,
        iterations: run.steps,
        stop,
        corrected_bounds: run.direction.corrected_bounds,
        seconds: run.clock.elapsed().as_secs_f64(),
    })
}

struct Descent<'a> {
    options: &'a Options<'a>,
    direction: Direction<'a>,
    stepper: Stepper,
    theta: Vec<f64>,
    /// The iterate before `theta`; empty unless momentum or the tolerance needs it.
    previous: Vec<f64>,
    gradient: Vec<f64>,
    average: RunningMean,
    epoch_average: RunningMean,
    value: f64,
    steps: usize,
    quiet_steps: usize,
    clock: Instant,
}

impl<'a> Descent<'a> {
    fn new(mut theta: Vec<f64>, options: &'a Options<'a>) -> Self {
        options.clamp(&mut theta);
        let looks_back = options.momentum > 0.0 || options.tolerance.is_some();
        Self {
            options,
            direction: Direction::new(options),
            stepper: Stepper::new(options.step),
            previous: if looks_back { theta.clone() } else { Vec::new() },
            gradient: vec![0.0; theta.len()],
            theta,
            average: RunningMean::default(),
            epoch_average: RunningMean::default(),
            value: f64::NAN,
            steps: 0,
            quiet_steps: 0,
            clock: Instant::now(),
        }
    }

    fn step(&mut self, problem: &mut (impl Problem + ?Sized)) -> Result<Option<Stop>> {
        let options = self.options;
        if options.monitor.is_some_and(|monitor| monitor.cancelled()) {
            return Ok(Some(Stop::Cancelled));
        }
        let t = self.steps + 1;
        if !self.previous.is_empty() {
            vector::extrapolate(&mut self.theta, &mut self.previous, options.momentum);
            options.clamp(&mut self.theta);
        }
        let outcome = self.direction.evaluate(problem, t, &self.theta, &mut self.gradient);
        if outcome.is_err() && !self.previous.is_empty() {
            // A cancelled run returns an iterate, not the point extrapolated from it.
            std::mem::swap(&mut self.theta, &mut self.previous);
        }
        self.value = outcome?;
        require_finite(&self.gradient, "the gradient", t)?;

        let step = self.stepper.advance(t, &mut self.theta, &self.gradient);
        problem.project(&mut self.theta, step)?;
        options.clamp(&mut self.theta);
        require_finite(&self.theta, "theta", t)?;
        self.steps = t;
        self.quiet_steps = if self.barely_moved() { self.quiet_steps + 1 } else { 0 };
        self.update_averages();
        self.report(problem, step)
    }

    fn barely_moved(&self) -> bool {
        self.options.tolerance.is_some_and(|tolerance| {
            let moved = vector::sum(&self.theta, &self.previous, |a, b| (a - b) * (a - b));
            let size = vector::sum(&self.theta, &self.theta, |a, b| a * b);
            moved <= tolerance * tolerance * size.max(1.0)
        })
    }

    fn update_averages(&mut self) {
        let options = self.options;
        if options.average_from.is_some_and(|from| self.steps > from) {
            self.average.add(&self.theta);
        }
        if options.solver == Solver::Svrg && options.average_epochs {
            self.epoch_average.add(&self.theta);
            if self.steps.is_multiple_of(options.epoch) {
                self.epoch_average.drain_into(&mut self.theta);
                // The jump back to the mean is not a move that momentum should continue.
                vector::combine(&mut self.previous, &self.theta, |before, now| *before = now);
            }
        }
    }

    fn report(&self, problem: &mut (impl Problem + ?Sized), step: f64) -> Result<Option<Stop>> {
        if let Some(monitor) = self.options.monitor {
            let fraction = self.steps as f64 / self.options.iterations as f64;
            let mut progress = Progress::new("optimising", Some(fraction));
            progress.value = Some(self.value);
            monitor.progress(&progress);
        }
        let verdict = problem.observe(&Iteration {
            index: self.steps,
            theta: &self.theta,
            average: self.average.get(),
            gradient: &self.gradient,
            value: self.value,
            step,
            degree: self.direction.degree,
            seconds: self.clock.elapsed().as_secs_f64(),
        })?;
        Ok(if verdict.is_break() {
            Some(Stop::Observer)
        } else if self.quiet_steps >= QUIET_STEPS {
            Some(Stop::Converged)
        } else {
            (self.steps >= self.options.iterations).then_some(Stop::Iterations)
        })
    }
}

fn require_finite(values: &[f64], name: &str, step: usize) -> Result<()> {
    if vector::all_finite(values) {
        return Ok(());
    }
    Err(Error::NotFinite(format!(
        "{name} is not finite at step {step}; a smaller step size may help"
    )))
}
