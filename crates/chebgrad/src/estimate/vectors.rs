//! The entry points for f(A) v and the diagonal of f(A).

use super::diagonal::Diagonal;
use super::direct::{Direct, Want, norm};
use super::ledger::{Flow, Ledger, Work};
use super::pilot::Needs;
use super::problem::{Problem, shortfall};
use super::runner::BETWEEN_POLLS;
use super::stage::{Stage, with_stage};
use super::sums::either;
use super::target::Target;
use super::{Method, Options, Precision, Run, VectorEstimate};
use crate::chebyshev::Series;
use crate::error::{Result, require};
use crate::function::Function;
use crate::krylov::Polynomial;
use crate::monitor::Progress;
use crate::operator::{Constant, Operator};

/// A vector as a method found it, before it is judged against the tolerance.
pub(super) struct Found {
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
    pub error: f64,
    pub run: Run,
    /// Why the work ended, in case the tolerance is not met.
    pub cause: String,
}

/// The diagonal of f(A). The tolerance applies to the Euclidean norms of the errors and values.
pub fn diag(
    operator: &dyn Operator,
    function: &Function,
    options: &Options<'_>,
) -> Result<VectorEstimate> {
    vector(operator, function, None, options)
}

/// f(A) times a vector. The tolerance applies to the Euclidean norms of the error and the result,
/// and the error is a bound, not a confidence interval.
pub fn apply(
    operator: &dyn Operator,
    function: &Function,
    right: &[f64],
    options: &Options<'_>,
) -> Result<VectorEstimate> {
    let n = operator.dim();
    require!(
        right.len() == n,
        "the vector has {} entries, but the matrix has {n} rows",
        right.len()
    );
    require!(right.iter().all(|value| value.is_finite()), "the vector holds a NaN or an infinity");
    vector(operator, function, Some(right), options)
}

fn vector(
    operator: &dyn Operator,
    function: &Function,
    right: Option<&[f64]>,
    options: &Options<'_>,
) -> Result<VectorEstimate> {
    function.check()?;
    let operator = Constant(operator);
    let problem = Problem::new(&operator, function.domain(), 0.0, options)?;
    let targets = [Target::of(function)];
    let direct = Direct::new(
        &problem,
        &targets,
        if right.is_some() { Want::Product } else { Want::Diagonal },
    );
    let ledger = Ledger::new(&problem, Some(&direct));
    let stochastic = || {
        with_stage(
            &problem,
            Needs::for_polynomial(problem.domain, &targets),
            &ledger,
            |stage, pilot| {
                drop(pilot);
                if options.method == Method::Lanczos
                    || options.precision == Precision::F32
                    || options.distribution.is_some()
                {
                    ledger.warn("vectors come from the Chebyshev series at a fixed degree, in f64");
                }
                let series = Series::new(function, stage.bounds, 0)?;
                let mut found = match right {
                    Some(right) => product(&problem, stage, &series, right, &ledger)?,
                    None => Diagonal::new(&problem, stage, &targets[0], &series, &ledger).run()?,
                };
                found.run.method = Method::Chebyshev;
                Ok((found, stage.certain))
            },
        )
    };
    let exact = || {
        let (values, errors) = direct.vector(right)?;
        let error = if right.is_some() { errors[0] } else { norm(&errors) };
        Ok((Found { values, errors, error, run: direct.run(), cause: direct.limit().into() }, true))
    };
    let (Found { values, errors, error, run, cause }, certain) =
        either(options, stochastic, exact)?;
    let (size, mut run) = (norm(&values), ledger.sign(run));
    if !size.is_finite() {
        return Err(crate::Error::NotFinite("the result overflows".into()));
    }
    let met =
        if options.has_tolerance() { error <= options.tolerance(size) } else { !run.interrupted };
    if !met {
        run.warnings.push(shortfall(options, size, error, &cause));
    }
    Ok(VectorEstimate { values, errors, error, converged: met && certain, run })
}

/// The most that the series cut at `degree`, as computed, differs from f on the spectrum.
pub(super) fn uniform_error(series: &Series, stage: &Stage<'_>, degree: usize) -> (f64, f64) {
    let frame = stage.frame(false);
    let sensitivity = |(j, b): (usize, &f64)| {
        b.abs() * (8.0 * frame.epsilon + (j * j) as f64 * frame.blur / frame.bounds.radius())
    };
    (
        series.tail(degree),
        series.coefficients.iter().take(degree + 1).enumerate().map(sensitivity).sum(),
    )
}

fn product(
    problem: &Problem<'_>,
    stage: &Stage<'_>,
    series: &Series,
    right: &[f64],
    ledger: &Ledger<'_>,
) -> Flow<Found> {
    let (options, length, last) = (&problem.options, norm(right), series.coefficients.len() - 1);
    // One vector uses the matrix less well than a block does.
    let step = Work { matvecs: 1.0, cost: Work::step(stage.operator()).cost / 4.0 };
    let mut polynomial = Polynomial::new(stage.operator(), stage.shift(), stage.bounds, 1);
    let stretch = (BETWEEN_POLLS / step.cost).max(8.0) as usize;
    let scale = if length > 0.0 { length } else { 1.0 };
    polynomial.start(series.coefficients[0], |block| {
        block.fill_rows(|row, value| value[0] = right[row] / scale)
    });
    let (mut cause, mut interrupted) = ("rounding allows no better", false);
    loop {
        let (degree, size) = (polynomial.degree(), scale * norm(polynomial.sum.as_slice()));
        let (tail, rounding) = uniform_error(series, stage, degree);
        let error = length * (tail + rounding);
        let allowed = 0.9 * options.tolerance(size) / scale;
        let wanted =
            options.degree.unwrap_or_else(|| series.degree_for(allowed.max(rounding))).min(last);
        let affordable = degree + ledger.room(step, 1.0).max(0.0) as usize;
        if options.degree.is_some() {
            cause = "the degree is fixed";
        } else if affordable < wanted {
            ledger.concede()?;
            cause = "the degree that it needs is past the work limit (--max-matvecs)";
        }
        let next = wanted
            .min(degree + (degree + 16).min(stretch))
            .min(if options.degree.is_some() { wanted } else { affordable });
        if next > degree
            && ledger
                .report(Progress::new("applying", Some(degree as f64 / wanted as f64)))
                .is_err()
        {
            (cause, interrupted) = ("interrupted", true);
        }
        if next <= degree || interrupted {
            let values = polynomial.sum.as_slice().iter().map(|value| scale * value).collect();
            let run = Run { degree, interrupted, ..stage.run(problem, false) };
            return Ok(Found {
                values,
                errors: vec![error; right.len()],
                error,
                run,
                cause: cause.into(),
            });
        }
        ledger.foresee(step * (wanted - degree) as f64)?;
        polynomial.extend(&series.coefficients[..=next])?;
        ledger.charge(step * (next - degree) as f64);
    }
}
