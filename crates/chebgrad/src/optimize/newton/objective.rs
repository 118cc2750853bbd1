//! The points of a problem: its spectral sums, each with its set-up, and its smooth part.

use std::ops::ControlFlow;

use super::evaluator::Evaluator;
use super::point::{Point, half_width, mean};
use crate::dense::add_scaled;
use crate::error::{Error, Result};
use crate::estimate::{self, Effort, Method, Request, Setups};
use crate::function::Function;
use crate::optimize::constraints::Constraints;
use crate::optimize::options::Options;
use crate::optimize::problem::{Iteration, Problem};
use crate::optimize::term::{Sum, Term};

pub struct Objective<'a, P: ?Sized> {
    problem: &'a mut P,
    options: estimate::Options<'a>,
    constraints: Constraints,
    terms: Vec<Term>,
    /// Counts the changes of set-up, across which samples jump by their noise.
    revisions: usize,
}

impl<'a, P: Problem + ?Sized> Objective<'a, P> {
    pub fn new(problem: &'a mut P, options: &Options<'a>) -> Self {
        let (terms, constraints) = (Term::all_of(problem), options.constraints.clone());
        Self { problem, options: options.for_sums(), constraints, terms, revisions: 0 }
    }

    fn for_each_term(
        &mut self,
        theta: &[f64],
        (effort, is_near): (Effort, bool),
        mut visit: impl FnMut(&mut Setups, Request<'_>, &Sum<'_>) -> Result<()>,
    ) -> Result<()> {
        let options = &self.options;
        for (index, term) in self.terms.iter_mut().enumerate() {
            let sum = term.nth((&mut *self.problem, index), theta, options)?;
            let (operator, function, bounds) = (&*sum.operator, &sum.function, sum.bounds);
            let request = Request { operator, function, options, bounds, effort, is_near };
            visit(&mut term.setups, request, &sum)?;
        }
        Ok(())
    }
}

impl<P: Problem + ?Sized> Evaluator for Objective<'_, P> {
    fn revisions(&self) -> usize {
        self.revisions
    }

    fn corrected_bounds(&self) -> usize {
        self.terms.iter().filter(|term| term.setups.whole.has_corrected_bounds()).count()
    }

    fn evaluate(&mut self, theta: &[f64], effort: Effort, is_near: bool) -> Result<Point> {
        if self.options.cancelled() {
            return Err(Error::Cancelled);
        }
        let zeros = vec![0.0; theta.len()];
        let mut point = Point {
            theta: theta.to_vec(),
            values: vec![0.0],
            gradients: vec![zeros.clone()],
            bias: zeros.clone(),
            ..Point::default()
        };
        // The matrices come first, so that g is not asked about a point outside their domain.
        let mut is_smooth = true;
        let evaluated = self.for_each_term(theta, (effort, is_near), |setups, request, sum| {
            let (weight, null) = (sum.weight, sum.null.as_ref());
            let (samples, rows) = (setups.step(null, request)?, request.operator.dim() as f64);
            is_smooth &= samples.is_smooth;
            let is_log = matches!(request.function, Function::Log);
            let unit = weight.abs() * if is_log { 1.0 } else { mean(&samples.values).abs() / rows };
            (point.unit, point.size) = (point.unit.max(unit), point.size.max(unit * rows));
            point.add(weight, &samples);
            Ok(())
        });
        self.revisions += usize::from(!is_smooth || (evaluated.is_err() && !is_near));
        evaluated?;
        if !point.unit.is_normal() {
            (point.unit, point.size) = (1.0, 1.0);
        }
        let mut slope = zeros;
        let mut smooth = self.problem.smooth(theta, &mut slope)?;
        smooth += self.constraints.add_linear(theta, &mut slope);
        for term in self.problem.terms() {
            smooth += term.smooth(theta, &mut slope)?;
        }
        point.values.iter_mut().for_each(|value| *value += smooth);
        point.gradients.iter_mut().for_each(|gradient| add_scaled(gradient, 1.0, &slope));
        (point.revisions, point.information) = (self.revisions, self.problem.information());
        if !point.gradient().iter().chain(&[point.value()]).all(|x| x.is_finite()) {
            return Err(Error::NotFinite("the objective or its gradient is not finite".into()));
        }
        Ok(point)
    }

    /// Each term is exact if that is cheap.
    fn settle(&mut self, point: &Point, effort: Effort) -> Result<(f64, f64)> {
        let (mut values, mut error) = (point.values.clone(), point.value_error);
        if !point.is_exact() && self.options.method == Method::Auto {
            let mut sampled = point.terms.iter();
            self.for_each_term(&point.theta, (effort, true), |setups, request, sum| {
                let (weight, null) = (sum.weight, sum.null.as_ref());
                if let (Some((own, bias)), Some((exact, rounding))) =
                    (sampled.next(), setups.exact_value(null, request)?)
                {
                    let pairs = values.iter_mut().zip(own.iter().cycle());
                    pairs.for_each(|(value, own)| *value += weight * exact - own);
                    error += weight.abs() * rounding - bias;
                }
                Ok(())
            })?;
        }
        Ok((mean(&values), error + half_width(&values)))
    }

    fn project(&mut self, theta: &mut [f64]) -> Result<()> {
        self.problem.project(theta, 1.0)
    }

    fn observe(&mut self, iteration: &Iteration<'_>) -> Result<ControlFlow<()>> {
        self.problem.observe(iteration)
    }
}
