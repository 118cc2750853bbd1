//! The entry points for spectral sums and their gradients.

use super::adaptive::Adaptive;
use super::direct::{Direct, Exact, Want};
use super::ledger::{Flow, Halt, Ledger};
use super::pilot::Needs;
use super::problem::{Problem, shortfall};
use super::remote::Recipe;
use super::stage::with_stage;
use super::target::Target;
use super::{Estimate, Method, Options, Probing};
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::function::{Domain, Function};
use crate::operator::{Constant, Differentiable, Operator};
use crate::precondition::{Precondition, cache_friendly};

/// The log-determinant of a positive definite matrix.
///
/// A missed tolerance is not an error: the estimate says so in `converged` and a warning.
pub fn logdet(operator: &dyn Operator, options: &Options<'_>) -> Result<Estimate> {
    spectral_sum(operator, &Function::Log, options)
}

/// tr f(A), the sum of f over the eigenvalues.
pub fn spectral_sum(
    operator: &dyn Operator,
    function: &Function,
    options: &Options<'_>,
) -> Result<Estimate> {
    Ok(spectral_sums(operator, &[(function.clone(), 0.0)], options)?.remove(0))
}

/// tr f(A + tI) for each (f, t), all from the same probes and products, so that many cost about
/// as much as the hardest. Each t comes on top of the options' shift.
pub fn spectral_sums(
    operator: &dyn Operator,
    functions: &[(Function, f64)],
    options: &Options<'_>,
) -> Result<Vec<Estimate>> {
    require!(!functions.is_empty(), "no function was given");
    for (function, shift) in functions {
        function.check()?;
        require!(shift.is_finite(), "the shift must be finite, not {shift}");
    }
    // The work is done at the shift where the spectrum comes closest to the edge of a domain.
    let edges = functions.iter().map(|(function, shift)| (*shift, function.domain()));
    let closest = edges
        .filter(|edge| edge.1 != Domain::Real)
        .min_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
    let (base, domain) = closest.unwrap_or((functions[0].1, Domain::Real));
    let target = |(function, shift): &(Function, f64)| Target::Function {
        function: function.clone(),
        shift: shift - base,
    };
    let targets: Vec<Target> = functions.iter().map(target).collect();
    sums(&Problem::new(&Constant(operator), domain, base, options)?, &targets)
}

/// The number of eigenvalues from `lower` to `upper`, both included. An end may be infinite.
///
/// An error under one half meets any tolerance. Eigenvalues on an end widen the error, unless
/// the matrix is small enough for an eigendecomposition.
pub fn count(
    operator: &dyn Operator,
    lower: f64,
    upper: f64,
    options: &Options<'_>,
) -> Result<Estimate> {
    require!(lower <= upper, "the interval must have its lower end first: got {lower}, {upper}");
    let operator = Constant(operator);
    let mut problem = Problem::new(&operator, Domain::Real, 0.0, options)?;
    problem.options.least_tolerance = 0.49;
    Ok(sums(&problem, &[Target::Count { lower, upper }])?.remove(0))
}

/// tr f(A) and its gradient by the operator's parameters, at a cost that does not grow with
/// their number.
///
/// The tolerance and the error bar are the value's. The gradient is exact with the exact method.
/// Otherwise it is an unbiased sample from as many probes as the value took, always by the
/// randomly cut Chebyshev series, and its noise falls as the root of [`Options::probes`].
pub fn spectral_sum_gradient(
    operator: &dyn Differentiable,
    function: &Function,
    options: &Options<'_>,
) -> Result<(Estimate, Vec<f64>)> {
    function.check()?;
    let singular = |error| match error {
        Error::NotPositiveDefinite(cause) if function.domain() != function.gradient_domain() => {
            Error::NotPositiveDefinite(format!(
                "{cause}. The derivative of {function} is infinite at 0, so its gradient needs a shift (--shift)"
            ))
        }
        error => error,
    };
    let problem =
        Problem::new(operator, function.gradient_domain(), 0.0, options).map_err(singular)?;
    let targets = [Target::of(function)];
    let direct = Direct::new(&problem, &targets, Want::Gradient);
    let ledger = Ledger::new(&problem, Some(&direct));
    let needs = Needs { tight_lower: true, tight_upper: true, ..needs(&problem, &targets) };
    let stochastic = || {
        with_stage(&problem, needs, &ledger, |stage, pilot| {
            let recipe = recipe(&problem, false, stage.system.kind);
            Adaptive {
                problem: &problem,
                stage,
                targets: &targets,
                ledger: &ledger,
                recipe,
                double_only: false,
            }
            .with_gradient(pilot)
        })
    };
    let exact = || {
        let (values, gradient) = direct.gradient(function)?;
        Ok((exact_estimates(&values, &problem, &direct, &ledger), gradient))
    };
    let (mut estimates, gradient) = either(options, stochastic, exact).map_err(singular)?;
    Ok((estimates.remove(0), gradient))
}

/// Bounds on the spectrum that suit a series of `function`: close to the extreme eigenvalues,
/// and wrong with a probability of about 1e-5. Fails if the spectrum leaves the domain.
pub fn find_bounds(operator: &dyn Operator, function: &Function, seed: u64) -> Result<Bounds> {
    function.check()?;
    let operator = Constant(operator);
    let problem = Problem::new(&operator, function.domain(), 0.0, &Options::default().seed(seed))?;
    tight_bounds(&problem, &[Target::of(function)], &Ledger::new(&problem, None))
}

pub(super) fn tight_bounds(
    problem: &Problem<'_>,
    targets: &[Target],
    ledger: &Ledger<'_>,
) -> Result<Bounds> {
    let needs = Needs::for_polynomial(problem.domain, targets);
    match with_stage(problem, needs, ledger, |stage, _| Ok(stage.certain.then_some(stage.bounds))) {
        Ok(Some(bounds)) => Ok(bounds),
        Err(Halt::Failed(error)) => Err(error),
        _ => Err(Error::NotPositiveDefinite(
            "it is too ill-conditioned to rule out a zero eigenvalue".into(),
        )),
    }
}

/// Probes, unless the exact method is asked for or turns out to be the better way.
pub(super) fn either<T>(
    options: &Options<'_>,
    stochastic: impl FnOnce() -> Flow<T>,
    exact: impl FnOnce() -> Result<T>,
) -> Result<T> {
    match if options.method == Method::Exact { Err(Halt::Exact) } else { stochastic() } {
        Ok(result) => Ok(result),
        Err(Halt::Failed(error)) => Err(error),
        Err(Halt::Exact) => exact(),
    }
}

fn needs<'a>(problem: &Problem<'_>, targets: &'a [Target]) -> Needs<'a> {
    let options = &problem.options;
    let by_series = options.method != Method::Lanczos
        && (options.degree.is_some() || options.distribution.is_some());
    let whole_interval =
        options.method == Method::Chebyshev || options.probing == Probing::Deflation;
    Needs {
        domain: problem.domain,
        targets,
        for_sum: true,
        tight_lower: targets.iter().any(Target::is_negative_power),
        tight_upper: by_series || whole_interval || !targets.iter().all(Target::is_one_sided),
    }
}

fn recipe(problem: &Problem<'_>, reordered: bool, precondition: Precondition) -> Recipe {
    Recipe { n: problem.n(), shift: problem.shift, reordered, precondition }
}

pub(super) fn sums(problem: &Problem<'_>, targets: &[Target]) -> Result<Vec<Estimate>> {
    let direct = Direct::new(problem, targets, Want::Sums);
    let ledger = Ledger::new(problem, Some(&direct));
    let stochastic = || {
        let copy = cache_friendly(problem.operator)?;
        let reordered = copy.as_ref().map(|copy| problem.on(copy));
        let problem = reordered.as_ref().unwrap_or(problem);
        with_stage(problem, needs(problem, targets), &ledger, |stage, pilot| {
            let recipe = recipe(problem, copy.is_some(), stage.system.kind);
            let adaptive =
                Adaptive { problem, stage, targets, ledger: &ledger, recipe, double_only: false };
            Ok(adaptive.estimates(&adaptive.run(pilot)?))
        })
    };
    either(&problem.options, stochastic, || {
        Ok(exact_estimates(&direct.sums()?, problem, &direct, &ledger))
    })
}

fn exact_estimates(
    values: &Exact,
    problem: &Problem<'_>,
    direct: &Direct<'_>,
    ledger: &Ledger<'_>,
) -> Vec<Estimate> {
    let (options, run) = (&problem.options, ledger.sign(direct.run()));
    let estimate = |&(value, error): &(f64, f64)| {
        let (converged, mut run) = (error <= options.tolerance(value), run.clone());
        if !converged {
            run.warnings.push(shortfall(options, value, error, direct.limit()));
        }
        Estimate { value, error, converged, run }
    };
    values.iter().map(estimate).collect()
}
