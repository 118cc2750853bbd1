//! The optimiser, on the terms that `chebgrad._objective` describes.

use std::ops::ControlFlow;

use chebgrad::optimize::{self, Anchor, Iteration, Options, Problem, Step};
use chebgrad::{Bounds, Differentiable, Error, Function, Result};
use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::array::Array;
use crate::family::{Family, Given};
use crate::host::{self, Callback, Host, Scalar};
use crate::keywords::{Keywords, configure, fields};
use crate::null_space::NullSpace;
use crate::operand::numbers;

/// A term as Python gives it. Only the first has hooks other than for its bounds.
struct Term {
    family: Given,
    weight: f64,
    null_space: Option<optimize::NullSpace>,
    bounds: Option<[f64; 2]>,
    bounds_at: Option<Callback>,
    smooth: Option<Callback>,
    project: Option<Callback>,
    observe: Option<Callback>,
}

struct UserProblem<'a> {
    host: &'a Host,
    given: &'a Term,
    function: Function,
    family: Family<'a>,
    terms: Vec<Self>,
}

impl Term {
    fn read(term: &Keywords<'_>) -> PyResult<Self> {
        let hook = |name| term.get::<Py<PyAny>>(name).map(|hook| hook.map(Callback::new));
        Ok(Self {
            family: Given::read(term)?,
            weight: term.require("weight")?,
            null_space: match NullSpace::read(term)? {
                NullSpace::None => None,
                NullSpace::OfLaplacian => Some(optimize::NullSpace::OfLaplacian),
                NullSpace::Given(vectors) => Some(optimize::NullSpace::Span(vectors.into())),
            },
            bounds: term.get("bounds")?,
            bounds_at: hook("bounds_at")?,
            smooth: hook("smooth")?,
            project: hook("project")?,
            observe: hook("observe")?,
        })
    }
}

impl Problem for UserProblem<'_> {
    fn function(&self) -> Function {
        self.function.clone()
    }

    fn weight(&self) -> f64 {
        self.given.weight
    }

    fn null_space(&self) -> Option<optimize::NullSpace> {
        self.given.null_space.clone()
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        self.family.at(theta)
    }

    fn may_factor(&self) -> bool {
        true
    }

    fn terms(&mut self) -> Vec<&mut dyn Problem> {
        self.terms.iter_mut().map(|term| term as _).collect()
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let Some(smooth) = &self.given.smooth else { return Ok(0.0) };
        let length = theta.len();
        let (value, slope) = self.host.ask(smooth, theta, move |answer| {
            let (value, slope): (f64, Bound<'_, PyAny>) = answer.extract()?;
            Ok((value, numbers(&slope, length)?))
        })?;
        gradient.iter_mut().zip(&*slope).for_each(|(sum, slope)| *sum += slope);
        Ok(value)
    }

    fn project(&mut self, theta: &mut [f64], _step: f64) -> Result<()> {
        let Some(project) = &self.given.project else { return Ok(()) };
        let length = theta.len();
        let projected = self.host.ask(project, theta, move |answer| numbers(&answer, length))?;
        theta.copy_from_slice(&projected);
        Ok(())
    }

    fn bounds(&mut self, theta: &[f64]) -> Result<Option<Bounds>> {
        let ends = match &self.given.bounds_at {
            Some(bounds) => self.host.ask(bounds, theta, |answer| answer.extract())?,
            None => self.given.bounds,
        };
        ends.map(|[lower, upper]| Bounds::new(lower, upper)).transpose()
    }

    fn observe(&mut self, iteration: &Iteration<'_>) -> Result<ControlFlow<()>> {
        let Some(observe) = self.given.observe.clone() else {
            return Ok(ControlFlow::Continue(()));
        };
        let Iteration { index, value, step, degree, seconds, .. } = *iteration;
        let (theta, gradient) = (iteration.theta.to_vec(), iteration.gradient.to_vec());
        let stop = self.host.call(move |py| {
            let (theta, gradient) = (theta.into_pyarray(py), gradient.into_pyarray(py));
            let arguments = (index, theta, gradient, value, step, degree, seconds);
            observe.bind(py).call1(arguments)?.is_truthy()
        })?;
        Ok(if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}

fn step_rule(rule: &str, size: f64, decay: f64) -> PyResult<Step> {
    match rule {
        "adam" => Ok(Step::Adam { rate: size, decay }),
        "constant" => Ok(Step::Constant(size)),
        "exponential" => Ok(Step::Exponential { initial: size, decay }),
        "inverse-time" => Ok(Step::InverseTime { alpha: size.recip() }),
        _ => Err(PyValueError::new_err(format!(
            "unknown step_rule '{rule}': choose from adam, constant, exponential, inverse-time"
        ))),
    }
}

#[pyfunction]
pub fn minimize<'py>(
    terms: Vec<Keywords<'py>>,
    keywords: Keywords<'py>,
    start: Array<f64>,
    step: Option<(String, f64, f64)>,
) -> PyResult<Bound<'py, PyDict>> {
    let options = configure!(
        keywords,
        Options,
        set[iterations, momentum, probes, degree, average_from, epoch, tolerance, seed],
        set[total],
        choose[solver, distribution, precondition, method]
    );
    let options = match step {
        Some((rule, size, decay)) => options.step(step_rule(&rule, size, decay)?),
        None => options,
    };
    let options =
        keywords.set(options, "limits", |o, (lower, upper): (Array<f64>, Array<f64>)| {
            o.limits(lower.to_vec(), upper.to_vec())
        })?;
    let options = keywords.set(options, "linear", |o, c: Array<f64>| o.linear(c.to_vec()))?;
    let options = keywords.set(options, "l1", |o, lambda: Array<f64>| o.l1(lambda.to_vec()))?;
    let options = keywords.set(options, "anchor_probes", |o, m| o.anchor(Anchor::Probes(m)))?;
    let functions = terms.iter().map(|term| term.require("function"));
    let functions: Vec<Scalar> = functions.collect::<PyResult<_>>()?;
    let terms: Vec<Term> = terms.iter().map(Term::read).collect::<PyResult<_>>()?;
    let solution = host::run(&keywords, move |host| {
        let mut terms = terms.iter().zip(functions).map(|(given, function)| {
            let (function, family) = (host.function(function)?, given.family.open(host)?);
            Ok(UserProblem { host, given, function, family, terms: Vec::new() })
        });
        let first = terms.next().ok_or_else(|| Error::InvalidInput("there is no term".into()))?;
        let mut problem = UserProblem { terms: terms.collect::<Result<_>>()?, ..first? };
        optimize::minimize(&mut problem, start.to_vec(), &options.monitor(host))
    })?;
    Ok(fields!(
        keywords.py(),
        theta: PyArray1::from_vec(keywords.py(), solution.theta),
        value: solution.value,
        iterations: solution.iterations,
        stop: solution.stop.to_string(),
        corrected_bounds: solution.corrected_bounds,
        seconds: solution.seconds,
        value_error: solution.value_error,
        theta_error: solution.theta_error,
        hessian: solution.hessian,
        gap: solution.gap,
        gap_bound: solution.gap_bound,
        warnings: solution.warnings,
    ))
}
