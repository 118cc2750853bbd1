//! The step: its trust region, when the curvature is measured again, and when to stop.

use std::ops::ControlFlow;

use super::evaluator::Evaluator;
use super::forecast::Forecast;
use super::hessian::{Differences, Hessian};
use super::model::{Model, SamplingError};
use super::point::{Point, mean_of};
use super::saddle::Saddle;
use super::secants::Secants;
use crate::block::LANES;
use crate::error::{Error, Result};
use crate::estimate::Effort;
use crate::optimize::driver::{Outcome, StepRule};
use crate::optimize::options::Options;
use crate::optimize::problem::Iteration;
use crate::optimize::region::{Limits, TRUST_RADIUS};
use crate::optimize::solution::{ADVICE, Solution, Stop};

/// The series' relative accuracy at the start.
const FIRST_ACCURACY: f64 = 1e-3;
const FIRST_RADIUS: f64 = 0.5;
/// The run is given up at this radius, or after this many failed steps in a row.
const LEAST_RADIUS: f64 = 1e-9;
const MOST_FAILURES: usize = 12;
/// A projection that has moved this many trial points is taken to bind at the optimum.
const MOST_PROJECTED: usize = 3;
/// Within this length the set-up of the last point serves.
const NEAR: f64 = 0.03;
/// A gain of this many times the sampling error stands clear of it.
const CLEAR: f64 = 30.0;

pub struct Newton<'a> {
    objective: &'a mut dyn Evaluator,
    options: &'a Options<'a>,
    limits: Limits,
    effort: Effort,
    here: Point,
    /// The point before, and whether the step from it says more of the curvature than of the noise.
    before: Point,
    is_clear: bool,
    model: Model,
    forecast: Forecast,
    /// None where the problem gives its information, which the next two then correct.
    hessian: Option<Hessian>,
    secants: Secants,
    information_factor: f64,
    radius: f64,
    /// Whether the last step by the information gained little of what it promised.
    is_idle: bool,
    failures: usize,
    projected: usize,
    /// Whether it stopped because the problem's projection binds, which its steps cannot follow.
    pub is_projected: bool,
}

impl<'a> Newton<'a> {
    pub fn new(objective: &'a mut dyn Evaluator, start: Vec<f64>, options: &'a Options) -> Self {
        let (blocks, width) = (options.probes.div_ceil(LANES), options.first_width);
        Self {
            objective,
            options,
            limits: options.walls(start.len()),
            effort: Effort { blocks, width, accuracy: FIRST_ACCURACY },
            here: Point::bare(start, f64::NAN),
            before: Point::default(),
            is_clear: false,
            model: Model { curvature: faer::Mat::new() },
            forecast: Forecast::default(),
            hessian: None,
            secants: Secants::default(),
            information_factor: 1.0,
            radius: TRUST_RADIUS,
            is_idle: false,
            failures: 0,
            projected: 0,
            is_projected: false,
        }
    }

    /// Where a few steps lead, if they gain more than their noise and so many `tolerances`.
    pub fn better_point(&mut self, tolerances: f64) -> Result<Option<Vec<f64>>> {
        const STEPS: usize = 3;
        let mut gain = 0.0;
        for index in 1..=STEPS {
            let Outcome::Moved = self.step(index)? else { break };
            gain += self.before.gain(&self.here, self.forecast.tolerance);
            // More probes would only pin down an optimum that is near enough.
            if self.forecast.left <= self.forecast.error.noise {
                break;
            }
        }
        let is_better = gain > tolerances * self.forecast.tolerance + self.forecast.error.noise;
        Ok(is_better.then(|| self.here.theta.clone()))
    }

    /// Brings the model up to date with the last step.
    fn learn(&mut self) -> Result<()> {
        self.objective.differentiate(&mut self.here)?;
        let secant = self.is_clear.then(|| {
            let ends = self.here.theta.iter().zip(&self.before.theta);
            (ends.map(|(b, a)| b - a).collect(), mean_of(&self.before.changes(&self.here)))
        });
        if let Some(information) = &self.here.information {
            secant.into_iter().for_each(|(step, change)| self.secants.push(step, change));
            let information = information * faer::Scale(self.information_factor);
            self.model = Model { curvature: self.secants.correct(information) };
            self.radius = self.radius.min(TRUST_RADIUS);
        } else if self.hessian.is_none() {
            self.radius = FIRST_RADIUS;
            self.measure(false)?;
        } else if let Some((step, change)) = secant.filter(|_| !self.hessian_holds()) {
            self.model.learn(&step, &change);
        }
        Ok(())
    }

    /// Takes a step, or learns what is needed to take one or to judge the end.
    fn advance(&mut self) -> Result<Option<Outcome>> {
        self.forecast =
            Forecast::new(&self.model, &self.here, &self.limits, self.options.tolerance)?;
        let effort = self.forecast.effort(&self.here, self.effort);
        let has_arrived = self.forecast.is_met(&self.here, self.is_idle) && effort == self.effort;
        if has_arrived || self.failures >= MOST_FAILURES || self.radius < LEAST_RADIUS {
            if !self.hessian_holds() {
                return self.measure(true).map(|()| None);
            }
            let stop = self.forecast.failure().map_or(Stop::Converged, |_| Stop::Stalled);
            if (has_arrived || stop == Stop::Converged) && self.leave_saddle()? {
                return Ok(Some(Outcome::Moved));
            }
            return Ok(Some(Outcome::Stopped(stop)));
        }
        let is_stale = |hessian: &Hessian| hessian.is_stale(&self.model, &self.here, self.failures);
        if self.hessian.as_ref().is_some_and(is_stale) {
            return self.measure(false).map(|()| None);
        }
        self.try_step(effort)
    }

    fn try_step(&mut self, effort: Effort) -> Result<Option<Outcome>> {
        /// Shares of the forecast gain that a step needs, that are poor, and that are good.
        const NEEDED: f64 = 0.01;
        const POOR: f64 = 0.25;
        const GOOD: f64 = 0.7;
        /// The radius after each, as a multiple of the step.
        const AFTER_FAILED: f64 = 0.3;
        const AFTER_POOR: f64 = 0.6;
        const AFTER_GOOD: f64 = 2.5;
        /// Far from the optimum the information overstates the curvature. It is halved after a step
        /// that gains this many times its forecast, down to the second share, and raised after a failed one.
        const SURPLUS: f64 = 1.25;
        const LEAST_FACTOR: f64 = 0.125;
        const STIFFENING: f64 = 2.5;

        let (SamplingError { noise, bias, .. }, tolerance) =
            (self.forecast.error.clone(), self.forecast.tolerance);
        let (trial, expected) = self.model.step(&self.here, &self.limits, self.radius);
        let length = self.model.length(&self.here, &trial);
        let is_near = length <= NEAR || (expected <= CLEAR * noise && length < FIRST_RADIUS);
        let point = match self.is_feasible(&trial)? {
            true => self.objective.attempt(&trial, effort, is_near)?,
            false if self.projected >= MOST_PROJECTED => {
                self.is_projected = true;
                return Ok(Some(Outcome::Stopped(Stop::Stalled)));
            }
            false => None,
        };
        // A change of effort or of route moves the samples' optimum by about their error.
        let is_same = effort == self.effort
            && point.as_ref().is_some_and(|point| point.revisions == self.here.revisions);
        let slack = bias + f64::MIN_POSITIVE + if is_same { 0.0 } else { noise };
        let gain = point.as_ref().map_or(f64::NAN, |point| self.here.gain(point, tolerance));
        let agreement = (gain + slack) / (expected + slack);
        let is_scoring = self.here.is_exact_likelihood();
        let Some(point) = point.filter(|_| agreement >= NEEDED) else {
            self.radius = if is_scoring { 0.5 * self.radius } else { AFTER_FAILED * length };
            self.failures += 1;
            if is_scoring {
                // A parameter with a huge curvature, as a period has, is not held back by a radius.
                self.model.curvature *= faer::Scale(STIFFENING);
                self.information_factor = 1.0;
            }
            return Ok(None);
        };
        // Steps by the information can swing to and fro within the slack, so theirs gets none here.
        let is_informed = self.hessian.is_none() && effort == self.effort;
        let agreement = if is_informed { gain / expected } else { agreement };
        self.is_idle = is_informed && agreement < POOR;
        if is_scoring {
            let change = if agreement > SURPLUS { 0.5 } else { 2.0 };
            self.information_factor = (change * self.information_factor).clamp(LEAST_FACTOR, 1.0);
            self.radius *= if agreement > 0.5 { 2.0 } else { 1.0 };
        } else if agreement < POOR {
            self.radius = AFTER_POOR * length;
        } else if agreement > GOOD {
            self.radius = self.radius.max(AFTER_GOOD * length);
        }
        self.is_clear = is_same || expected > CLEAR * (noise + bias);
        self.move_to(point, effort);
        Ok(Some(Outcome::Moved))
    }

    fn move_to(&mut self, point: Point, effort: Effort) {
        self.before = std::mem::replace(&mut self.here, point);
        (self.effort, self.failures) = (effort, 0);
        self.hessian.iter_mut().for_each(|hessian| hessian.age += 1);
    }

    fn is_feasible(&mut self, theta: &[f64]) -> Result<bool> {
        let mut projected = theta.to_vec();
        self.objective.project(&mut projected)?;
        self.projected += usize::from(projected != theta);
        Ok(projected == theta)
    }

    fn hessian_holds(&self) -> bool {
        let holds = |hessian: &Hessian| hessian.holds(&self.model, &self.here, self.effort);
        self.hessian.as_ref().is_none_or(holds)
    }

    fn measure(&mut self, accurate: bool) -> Result<()> {
        let (limits, effort) = (&self.limits, self.effort);
        let blocks = match &self.hessian {
            None => effort.blocks,
            Some(last) if accurate => last.blocks_needed().min(effort.blocks),
            Some(_) => 1,
        };
        let known = self.hessian.as_ref().map(|_| &self.model);
        let mut differences = Differences { objective: &mut *self.objective, limits, effort };
        let hessian = differences.measure(&mut self.here, known, blocks, accurate)?;
        (self.model, self.hessian) = (Model::of_hessian(&hessian.matrix)?, Some(hessian));
        if self.failures > 0 {
            (self.radius, self.failures) = (self.radius.max(NEAR), 0);
        }
        Ok(())
    }

    /// Where the gradient vanishes but the curvature is negative, tries steps along it. What lies
    /// beyond a saddle cannot be told from the first step, so any real gain will do.
    fn leave_saddle(&mut self) -> Result<bool> {
        let Some(Hessian { matrix: hessian, .. }) = &self.hessian else { return Ok(false) };
        let Self { model, here: at, limits, forecast, .. } = &*self;
        let (least, noise) = (forecast.goal(at).max(forecast.error.bias), forecast.error.noise);
        for trial in (Saddle { hessian, model, at, limits, forecast }).escapes(least)? {
            if !self.is_feasible(&trial)? {
                continue;
            }
            let Some(point) = self.objective.attempt(&trial, self.effort, false)? else { continue };
            let jump = if point.revisions == self.here.revisions { 0.0 } else { noise };
            if self.here.gain(&point, least) > least + jump {
                self.move_to(point, self.effort);
                (self.is_clear, self.radius) = (false, FIRST_RADIUS);
                return self.measure(false).map(|()| true);
            }
        }
        Ok(false)
    }

    /// The errors and the Hessian at the end. The last step may be short enough to take unseen, and
    /// what it may miss by counts as error.
    fn conclude(&mut self, solution: &mut Solution) -> Result<()> {
        let mut forecast = self.forecast.clone();
        solution.warnings.extend(forecast.failure());
        forecast.is_close = forecast.is_close && self.is_feasible(&forecast.target)?;
        let (missed, Forecast { target, left, error, .. }) = (forecast.missed(), &forecast);
        let parts = error.theta.iter().zip(target).zip(&solution.theta);
        solution.theta_error =
            Some(parts.map(|((error, to), from)| error + missed * (to - from).abs()).collect());
        solution.gap = Some(forecast.gap());
        if forecast.is_close {
            (solution.theta, solution.value) = (target.clone(), solution.value - left);
            let unseen = missed * left + 2.0 * (left * error.noise).sqrt();
            solution.value_error = solution.value_error.map(|error| error + unseen);
        }
        let measured = self.hessian.as_ref().map(|hessian| &hessian.matrix);
        let rows = measured.or(self.here.information.as_ref()).map(|matrix| matrix.row_iter());
        solution.hessian = rows.map(|rows| rows.flat_map(|row| row.iter().copied()).collect());
        if let Some(hessian) = &self.hessian
            && hessian.is_singular(&forecast.free)?
        {
            solution.warnings.push("the Hessian is singular or indefinite: the objective does not determine every parameter, so it gives no standard errors".into());
        }
        Ok(())
    }
}

impl StepRule for Newton<'_> {
    fn runs_to_the_limit(&self) -> bool {
        false
    }

    fn step(&mut self, index: usize) -> Result<Outcome> {
        if index == 1 {
            self.here = self.objective.evaluate(&self.here.theta, self.effort, false)?;
        }
        self.learn()?;
        loop {
            if let Some(outcome) = self.advance()? {
                return Ok(outcome);
            }
        }
    }

    fn value(&self) -> f64 {
        self.here.value()
    }

    fn observe(&mut self, index: usize, seconds: f64) -> Result<ControlFlow<()>> {
        let known = if self.here.gradients.is_empty() { &self.before } else { &self.here };
        self.objective.observe(&Iteration {
            index,
            theta: &self.here.theta,
            average: None,
            gradient: &known.gradient(),
            value: self.here.value(),
            value_before: self.before.value(),
            step: self.radius,
            degree: self.here.degree,
            seconds,
        })
    }

    fn finish(&mut self, solution: &mut Solution) -> Result<()> {
        (solution.theta, solution.value) = (self.here.theta.clone(), self.here.value());
        solution.corrected_bounds = self.objective.corrected_bounds();
        if self.is_projected || matches!(solution.stop, Stop::Observer | Stop::Cancelled) {
            return Ok(());
        }
        match self.objective.settle(&self.here, self.effort) {
            Ok((value, error)) => (solution.value, solution.value_error) = (value, Some(error)),
            Err(Error::Cancelled) => solution.stop = Stop::Cancelled,
            Err(error) => return Err(error),
        }
        if solution.stop == Stop::Iterations {
            let (steps, left) =
                (solution.iterations, self.forecast.left + self.forecast.error.noise);
            solution.gap = Some(Forecast { is_close: false, ..self.forecast.clone() }.gap());
            solution.warnings.push(format!("it has not converged in {steps} steps, and before the last about {left:.1e} was left to gain: allow more (iterations), or {ADVICE}"));
        } else if solution.stop != Stop::Cancelled {
            self.conclude(solution)?;
        }
        Ok(())
    }
}
