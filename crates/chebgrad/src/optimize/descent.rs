//! The step of SGD, SVRG and gradient descent.

use std::ops::ControlFlow;

use faer::Mat;

use super::direction::Direction;
use super::driver::{Outcome, StepRule};
use super::natural::NaturalGradient;
use super::options::{Options, Solver};
use super::problem::{Iteration, Problem};
use super::solution::{Solution, Stop};
use super::step::Stepper;
use super::stopping::Stopping;
use super::trail::{Mark, sketched};
use super::vector::{self, RunningMean};
use crate::error::{Error, Result};

pub(super) struct Descent<'a, P: ?Sized> {
    problem: &'a mut P,
    options: &'a Options<'a>,
    direction: Direction<'a>,
    /// For the further terms, with room for the gradient of one.
    others: Vec<Direction<'a>>,
    spare: Vec<f64>,
    stepper: Stepper<'a>,
    /// In place of the stepper, for a problem that gives its information.
    natural: Option<NaturalGradient<'a>>,
    theta: Vec<f64>,
    /// The iterate before `theta`; empty unless momentum or the tolerance needs it.
    previous: Vec<f64>,
    gradient: Vec<f64>,
    average: RunningMean,
    epoch_average: RunningMean,
    value: f64,
    size: f64,
    stopping: Stopping<'a>,
    /// Whether the problem's projection has moved a natural step, which is in another metric.
    is_projected: bool,
}

impl<'a, P: Problem + ?Sized> Descent<'a, P> {
    pub fn new(problem: &'a mut P, theta: Vec<f64>, options: &'a Options<'a>) -> Self {
        let terms = problem.terms().len();
        let looks_back = options.momentum > 0.0 || options.tolerance.is_some();
        Self {
            problem,
            options,
            direction: Direction::new(options),
            others: (0..terms).map(|_| Direction::new(options)).collect(),
            spare: vec![0.0; theta.len() * terms.min(1)],
            stepper: Stepper::new(options.step, &options.constraints),
            natural: None,
            previous: if looks_back { theta.clone() } else { Vec::new() },
            gradient: vec![0.0; theta.len()],
            theta,
            average: RunningMean::default(),
            epoch_average: RunningMean::default(),
            value: f64::NAN,
            size: 0.0,
            stopping: Stopping::new(options),
            is_projected: false,
        }
    }

    fn evaluate(&mut self, t: usize) -> Result<f64> {
        let problem = &mut *self.problem;
        let mut value = self.direction.evaluate(problem, t, &self.theta, &mut self.gradient)?;
        for (direction, term) in self.others.iter_mut().zip(problem.terms()) {
            value += direction.evaluate(term, t, &self.theta, &mut self.spare)?;
            vector::combine(&mut self.gradient, &self.spare, |sum, part| *sum += part);
        }
        let constraints = &self.options.constraints;
        if constraints.linear.any(|c| c != 0.0) {
            value += constraints.add_linear(&self.theta, &mut self.gradient);
        }
        Ok(if constraints.has_kinks() { value + constraints.penalty(&self.theta) } else { value })
    }

    /// A step by the information, and whether it has converged.
    fn natural_step(&mut self, t: usize, information: &Mat<f64>) -> Result<bool> {
        let (options, count) = (self.options, self.theta.len());
        let natural = self.natural.get_or_insert_with(|| NaturalGradient::new(options, count));
        self.size = natural.advance(&mut self.theta, &self.gradient, information);
        let unprojected = self.theta.clone();
        self.problem.project(&mut self.theta, self.size)?;
        self.is_projected = self.theta != unprojected;
        options.clamp(&mut self.theta);
        require_finite(&self.theta, "theta", t)?;
        Ok(natural.has_converged && !self.is_projected)
    }

    /// Step `t` by the step rule, and whether it has converged.
    fn plain_step(&mut self, t: usize) -> Result<bool> {
        // A proximal step knows no metric but a diagonal one.
        if !self.options.constraints.has_kinks() {
            self.problem.metric(&self.theta, &mut self.gradient)?;
        }
        let (theta, value) = (sketched(&self.theta), self.value);
        let (size, slope) =
            self.stepper.advance(t, self.problem, &mut self.theta, &self.gradient)?;
        self.size = size;
        require_finite(&self.theta, "theta", t)?;
        self.stopping.note(Mark { theta, slope, value }, &self.theta, &self.previous);
        self.stopping.has_converged(self.problem, &self.theta, t)
    }

    fn update_averages(&mut self, t: usize) {
        let options = self.options;
        if options.average_from.is_some_and(|from| t > from) {
            self.average.add(&self.theta);
        }
        if options.solver == Solver::Svrg && options.average_epochs {
            self.epoch_average.add(&self.theta);
            if t.is_multiple_of(options.epoch) {
                self.epoch_average.drain_into(&mut self.theta);
                // The jump back to the mean is not a move that momentum should continue.
                vector::combine(&mut self.previous, &self.theta, |before, now| *before = now);
            }
        }
    }
}

impl<P: Problem + ?Sized> StepRule for Descent<'_, P> {
    fn runs_to_the_limit(&self) -> bool {
        true
    }

    fn step(&mut self, t: usize) -> Result<Outcome> {
        let options = self.options;
        if !self.previous.is_empty() {
            vector::extrapolate(&mut self.theta, &mut self.previous, options.momentum);
            options.clamp(&mut self.theta);
        }
        let outcome = self.evaluate(t);
        if outcome.is_err() && !self.previous.is_empty() {
            // A cancelled run returns an iterate, not the point extrapolated from it.
            std::mem::swap(&mut self.theta, &mut self.previous);
        }
        self.value = outcome?;
        require_finite(&self.gradient, "the gradient", t)?;

        self.stopping.note_start(self.problem, &self.theta, self.value, t)?;
        let is_free = !self.is_projected && !options.constraints.has_kinks();
        let has_converged = match self.problem.information().filter(|_| is_free) {
            Some(information) => self.natural_step(t, &information)?,
            None => self.plain_step(t)?,
        };
        if has_converged {
            return Ok(Outcome::Arrived);
        }
        self.update_averages(t);
        Ok(Outcome::Moved)
    }

    fn value(&self) -> f64 {
        self.value
    }

    fn observe(&mut self, index: usize, seconds: f64) -> Result<ControlFlow<()>> {
        self.problem.observe(&Iteration {
            index,
            theta: &self.theta,
            average: self.average.get(),
            gradient: &self.gradient,
            value: self.value,
            value_before: self.value,
            step: self.size,
            degree: self.direction.degree,
            seconds,
        })
    }

    fn finish(&mut self, solution: &mut Solution) -> Result<()> {
        if !self.average.get().is_some_and(|mean| self.stopping.lags(mean, &self.theta)) {
            self.average.drain_into(&mut self.theta);
        }
        (solution.theta, solution.value) = (std::mem::take(&mut self.theta), self.value);
        let directions = || self.others.iter().chain([&self.direction]);
        solution.corrected_bounds = directions().map(|direction| direction.corrected_bounds).sum();
        let degree_needed = directions().find_map(|direction| direction.degree_needed);
        match self.stopping.judge(self.problem, solution, degree_needed) {
            Err(Error::Cancelled) => solution.stop = Stop::Cancelled,
            judged => judged?,
        }
        Ok(())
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
