//! One spectral sum along an optimiser's path.

use super::expansion::{Effort, Expansion, Samples};
use super::panels;
use super::state::Setup;
use crate::bounds::Bounds;
use crate::error::Result;
use crate::estimate::factored::Factoring;
use crate::estimate::integrand::Grouping;
use crate::estimate::iterative::Context;
use crate::estimate::policy::{Attempt, Budget, ExactOffer};
use crate::estimate::request::{Estimate, Method, Options, Problem, Target, Task};
use crate::function::Function;
use crate::operator::{Constant, Differentiable, Operator};
use crate::simd::norm;

/// An exact value at the end is worth this share of the probes' work, and in any case about 0.3 s.
const WORTH_OF_EXACT_VALUE: f64 = 0.1;
const CHEAP_VALUE: f64 = 1e10;

/// The sum at one point.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub operator: &'a dyn Differentiable,
    pub function: &'a Function,
    /// Its method, seed, monitor and preconditioner.
    pub options: &'a Options<'a>,
    /// The user's, which spare a search where there is no preconditioner.
    pub bounds: Option<Bounds>,
    pub effort: Effort,
    /// Whether the last point was so near that its set-up should serve.
    pub is_near: bool,
}

/// The exact method on a matrix of its own, where that of the request has no sparse factor.
#[derive(Clone, Copy)]
pub struct Exactly<'a> {
    pub matrix: &'a dyn Differentiable,
    /// The request's sum from a factorisation of that matrix, and its gradient if the task has one.
    pub sum: &'a ExactSum<'a>,
}

type ExactSum<'a> = dyn Fn(Task, &Factoring<'_>, &Budget<'_>) -> Result<(Estimate, Vec<f64>)> + 'a;

pub enum Sampled {
    /// Under a preconditioner: a value for each probe, and their mean gradient.
    Mean(Samples),
    /// Without one, only the bounds for a series of the caller's own.
    Bounds(Bounds),
}

impl Setup {
    /// A value and a gradient for each probe, on the same probes at every point.
    pub fn step(&mut self, request: Request<'_>, exactly: Option<Exactly<'_>>) -> Result<Samples> {
        let Request { operator, function, options, .. } = request;
        let by_panels = Exactly {
            matrix: &matrix_of(operator),
            sum: &|_, factoring, budget| panels::gradient(operator, function, factoring, budget),
        };
        let needs_panels = options.method == Method::Exact && panels::applies(operator, function);
        let exactly = exactly.or(needs_panels.then_some(by_panels));
        let was_iterated = self.iterative.kept.carried.kind().is_some();
        let sample = |context: &Context<'_>, expansion: Expansion| {
            Ok(expansion.sample(context, request.operator, Grouping::Each)?)
        };
        let samples = self.at_point(request, exactly, sample, |samples| samples)?;
        let is_smooth =
            if samples.degree > 0 { self.iterative.kept.carried.is_near } else { !was_iterated };
        Ok(Samples { is_smooth, ..samples })
    }

    /// For a stochastic gradient method, which needs no more than the mean.
    pub fn mean_step(&mut self, request: Request<'_>) -> Result<Sampled> {
        let sample = |context: &Context<'_>, expansion: Expansion| {
            Ok(match context.system.is_preconditioned() {
                true => {
                    Sampled::Mean(expansion.sample(context, request.operator, Grouping::Whole)?)
                }
                false => Sampled::Bounds(context.bounds),
            })
        };
        self.at_point(request, None, sample, Sampled::Mean)
    }

    /// Whether the user's bounds have been wrong.
    pub fn has_corrected_bounds(&self) -> bool {
        self.iterative.kept.carried.is_corrected
    }

    /// The exact value with its rounding error, if probes gave the samples and it is cheap.
    pub fn exact_value(
        &mut self,
        request: Request<'_>,
        exactly: Option<Exactly<'_>>,
    ) -> Result<Option<(f64, f64)>> {
        if self.iterative.kept.carried.kind().is_none() {
            return Ok(None);
        }
        self.update();
        let matrix = matrix_of(exactly.map_or(request.operator, |exactly| exactly.matrix));
        let problem =
            self.problem(&matrix, Task::Sum, Target::only(request.function), request.options)?;
        let history = Default::default();
        let factoring = Factoring::new(&problem, &self.factored, &history);
        let is_cheap =
            factoring.is_within(CHEAP_VALUE.max(WORTH_OF_EXACT_VALUE * self.history.total));
        match exactly {
            _ if !is_cheap => Ok(None),
            None => Ok(factoring.values()?.pop()),
            Some(Exactly { sum, .. }) => {
                let (sum, _) =
                    sum(Task::Sum, &factoring, &Budget::new(&problem, &factoring, &history))?;
                Ok(Some((sum.value, sum.error)))
            }
        }
    }

    fn at_point<R>(
        &mut self,
        Request { operator, function, options, bounds, effort, is_near }: Request<'_>,
        exactly: Option<Exactly<'_>>,
        sample: impl Fn(&Context<'_>, Expansion) -> Attempt<R>,
        exact: impl FnOnce(Samples) -> R,
    ) -> Result<R> {
        self.update_by(is_near);
        self.iterative.kept.carried.given = bounds;
        let (matrix, task) = (matrix_of(operator), Task::Step(effort.blocks));
        let (problem, to_factor);
        if let Some(exactly) = exactly {
            // Its solves share the factor.
            self.keep_factor();
            to_factor = self.problem(exactly.matrix, task, Target::only(function), options)?;
            problem = Problem::new(&matrix, task, Target::only(function), options, &mut None)?;
        } else {
            problem = self.problem(&matrix, task, Target::only(function), options)?;
            // A sparse factor gives the gradient by entry, which not every operator can pull back.
            let summary = problem.summary.clone().filter(|_| operator.entries().is_some());
            to_factor = Problem { operator, summary, ..problem.clone() };
        }
        self.run(
            &to_factor,
            |iterative, budget| {
                iterative.run(&problem, budget, |context, begun| {
                    drop(begun);
                    let expansion = Expansion::new(function, context.certain_bounds()?, effort)?;
                    let work = expansion.block_work(context) * effort.blocks as f64;
                    budget.reconsider_plan(work, work, effort.blocks as f64)?;
                    budget.charge(work);
                    sample(context, expansion)
                })
            },
            |factoring, budget| {
                let (sum, gradient) = match exactly {
                    Some(Exactly { sum, .. }) => sum(task, factoring, budget)?,
                    None => factoring.gradient(function, budget)?,
                };
                let accuracy =
                    sum.gradient_error.unwrap_or(0.0) / norm(&gradient).max(f64::MIN_POSITIVE);
                let (values, gradients) = (vec![sum.value], vec![gradient]);
                Ok(exact(Samples {
                    values,
                    gradients,
                    value_error: sum.error,
                    accuracy,
                    ..Samples::default()
                }))
            },
        )
    }
}

/// The operator in the form that is quickest to multiply, without its parameters.
fn matrix_of(operator: &dyn Differentiable) -> Constant<'_> {
    Constant(operator.stored().map_or(operator as &dyn Operator, |stored| stored))
}
