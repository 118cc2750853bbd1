//! Descent on exact likelihoods: Newton steps with the average information, corrected by secants.

use std::sync::Arc;

use chebgrad::{Error, Monitor, Result};

use rayon::prelude::*;

use super::exact::Factor;
use super::kernel::Kernel;
use super::layout::Layout;
use super::likelihood::Value;
use super::stationary::Stationary;
use super::step::{Limits, RADIUS, Secants, gain};
use super::vector::add_scaled;

/// The sum of the likelihoods of some layouts, as if they were independent.
#[derive(Clone)]
pub(super) struct Objective<'a> {
    pub kernel: &'a Kernel,
    pub inputs: usize,
    pub parts: Vec<Arc<Layout>>,
    pub monitor: &'a dyn Monitor,
}

impl Objective<'_> {
    fn factors(&self, theta: &[f64]) -> Result<Vec<Factor>> {
        if self.monitor.cancelled() {
            return Err(Error::Cancelled);
        }
        let kernel = Stationary::new(self.kernel, self.inputs, theta);
        self.parts.par_iter().map(|part| Factor::new(part, &kernel, self.monitor)).collect()
    }

    /// `None` where the matrix is singular to rounding.
    pub(super) fn value(&self, theta: &[f64]) -> Result<Option<Value>> {
        Ok(unless_singular(self.factors(theta))?.as_deref().map(sum))
    }

    /// The same for each part.
    pub(super) fn totals(&self, theta: &[f64]) -> Result<Option<Vec<f64>>> {
        let factors = unless_singular(self.factors(theta))?;
        Ok(factors.map(|factors| factors.iter().map(|factor| factor.value.total()).collect()))
    }
}

fn unless_singular<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NotPositiveDefinite(_)) => Ok(None),
        other => other.map(Some),
    }
}

fn sum(factors: &[Factor]) -> Value {
    factors.iter().fold(Value::default(), |sum, factor| sum + factor.value)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Moved,
    Converged,
    /// No step lowers the objective, though the model expects this fall.
    Stuck(f64),
}

pub(super) struct Newton<'a> {
    pub objective: Objective<'a>,
    pub theta: Vec<f64>,
    pub value: f64,
    /// `A⁻¹ y` for the first part.
    pub solution: Vec<f64>,
    factors: Vec<Factor>,
    /// The last step, and the gradient before it.
    previous: Option<(Vec<f64>, Vec<f64>)>,
    secants: Secants,
    radius: f64,
}

impl<'a> Newton<'a> {
    pub(super) fn new(objective: Objective<'a>, theta: Vec<f64>) -> Result<Self> {
        let factors = objective.factors(&theta)?;
        let (value, solution) = (sum(&factors).total(), factors[0].solution.clone());
        Ok(Self {
            objective,
            theta,
            value,
            solution,
            factors,
            previous: None,
            secants: Secants::default(),
            radius: RADIUS,
        })
    }

    /// Takes one step, unless it would gain less than `tolerance`. Only `Moved` allows another.
    /// Points that `is_affordable` turns down are not tried.
    pub(super) fn step(
        &mut self,
        limits: &Limits,
        tolerance: f64,
        is_affordable: impl Fn(&[f64]) -> bool,
    ) -> Result<Outcome> {
        let monitor = self.objective.monitor;
        let slopes: Vec<_> = self
            .factors
            .par_drain(..)
            .map(|factor| factor.slope(monitor))
            .collect::<Result<_>>()?;
        let Some(slope) = slopes.into_iter().reduce(|sum, slope| sum + slope) else {
            return Ok(Outcome::Converged);
        };
        let gradient = slope.gradient;
        if let Some((step, before)) = &self.previous {
            self.secants.push(step, before, &gradient);
        }
        let mut curvature = self.secants.correct(slope.information.clone());
        let expected = |curvature| {
            gain(&gradient, curvature, &limits.step(&self.theta, &gradient, curvature, RADIUS))
        };
        let expected = expected(&curvature).max(expected(&slope.information));
        if expected <= tolerance {
            return Ok(Outcome::Converged);
        }
        for _ in 0..10 {
            let step = limits.step(&self.theta, &gradient, &curvature, self.radius);
            let mut trial = self.theta.clone();
            add_scaled(&mut trial, 1.0, &step);
            limits.clamp(&mut trial);
            let factors = if is_affordable(&trial) {
                unless_singular(self.objective.factors(&trial))?
            } else {
                None
            };
            if let Some(factors) = factors.filter(|factors| sum(factors).total() < self.value) {
                let value = sum(&factors).total();
                if self.value - value > 0.5 * gain(&gradient, &curvature, &step) {
                    self.radius = RADIUS.min(2.0 * self.radius);
                }
                (self.theta, self.value, self.solution) =
                    (trial, value, factors[0].solution.clone());
                (self.factors, self.previous) = (factors, Some((step, gradient)));
                return Ok(Outcome::Moved);
            }
            // A parameter with a huge curvature, as a period has, is not held back by the radius.
            self.radius = (0.5 * self.radius).max(1e-3);
            curvature *= faer::Scale(2.5);
        }
        Ok(Outcome::Stuck(expected))
    }
}
