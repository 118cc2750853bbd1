//! `chebgrad logdet` and `chebgrad sum`

use std::path::{Path, PathBuf};

use anyhow::ensure;
use chebgrad::{DenseMatrix, Estimate, Function, Matrix, spectral_sum_gradient, spectral_sums};
use chebgrad_io::{Cell, check_writable, write_csv, write_matrix};
use serde::Serialize;

use super::SpectralArgs;
use super::values::{self, Shifts};
use crate::context::Context;
use crate::plot::{self, Panel, Scale, Series};
use crate::report::{Report, number, with_error};

#[derive(clap::Args)]
pub struct LogdetArgs {
    /// Work on A + T I. Many shifts share one pass: T,T,... or FROM:TO:COUNT or FROM:TO:COUNT:log
    #[arg(long, value_name = "T", value_parser = values::shifts, value_delimiter = ',', allow_hyphen_values = true)]
    shift: Vec<Shifts>,
    /// Also write the gradient by the entries of A, on its pattern and diagonal
    #[arg(long, value_name = "OUT.mtx")]
    gradient: Option<PathBuf>,
    /// Write one row for each function and shift
    #[arg(long, value_name = "OUT.csv")]
    output: Option<PathBuf>,
    /// Plot the value against the shift
    #[arg(long, value_name = "OUT.svg", requires = "shift")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    spectral: SpectralArgs,
}

#[derive(clap::Args)]
pub struct SumArgs {
    /// log, sqrt, inverse, exp, entropy (-x log x) or power:P. Several, with commas, share one pass
    #[arg(long, value_name = "F", value_delimiter = ',', required_unless_present = "schatten")]
    function: Vec<Function>,
    /// The Schatten P-norm instead: 1 is the nuclear norm, 2 the Frobenius norm. Implies --gram
    #[arg(long, value_name = "P", value_parser = values::positive, conflicts_with_all = ["function", "atol"])]
    schatten: Option<f64>,
    #[command(flatten)]
    shared: LogdetArgs,
}

/// The result for one function and shift.
#[derive(Serialize)]
struct Outcome {
    function: String,
    shift: f64,
    value: f64,
    error: f64,
    converged: bool,
}

impl Outcome {
    fn title(&self) -> String {
        match self.function.as_str() {
            "log" => "log det".to_owned(),
            name => name
                .strip_prefix("schatten:")
                .map_or(format!("tr {name}"), |p| format!("Schatten {p}-norm")),
        }
    }

    fn cells(&self) -> [Cell<'_>; 5] {
        [
            self.function.as_str().into(),
            self.shift.into(),
            self.value.into(),
            self.error.into(),
            self.converged.into(),
        ]
    }
}

pub fn logdet(args: LogdetArgs, context: &Context) -> anyhow::Result<Report> {
    sum(SumArgs { function: vec![Function::Log], schatten: None, shared: args }, context)
}

pub fn sum(args: SumArgs, context: &Context) -> anyhow::Result<Report> {
    let SumArgs { function: mut functions, schatten, shared: mut args } = args;
    if let Some(p) = schatten {
        functions.push(Function::Power(p / 2.0));
        args.spectral.gram = true;
        // The p-th root widens a relative error when p is under 1.
        let fixed_work = args.spectral.probes.or(args.spectral.degree).is_some();
        let rtol = args.spectral.rtol.or((!fixed_work).then_some(1e-3));
        args.spectral.rtol = rtol.map(|rtol| rtol * p.min(1.0));
    }
    let mut shifts: Vec<f64> =
        args.shift.iter().flat_map(|range| range.0.iter().copied()).collect();
    shifts.extend(args.shift.is_empty().then_some(0.0));
    let wanted: Vec<(Function, f64)> = functions
        .iter()
        .flat_map(|function| shifts.iter().map(|&shift| (function.clone(), shift)))
        .collect();
    ensure!(
        args.gradient.is_none() || wanted.len() == 1,
        "--gradient takes one function and one shift"
    );
    [&args.gradient, &args.output, &args.plot]
        .into_iter()
        .flatten()
        .try_for_each(check_writable)?;

    let mut job = args.spectral.start(context, args.gradient.is_some())?;
    let (mut estimates, mut gradient) = job.compute(|operator, options| match shifts[..] {
        [shift] if args.gradient.is_some() => {
            let (estimate, gradient) =
                spectral_sum_gradient(operator, &functions[0], &options.shift(shift))?;
            Ok((vec![estimate], gradient))
        }
        // As an option, a lone shift also applies to --bounds, as it does in every other command.
        [shift] => {
            let unshifted: Vec<_> =
                functions.iter().map(|function| (function.clone(), 0.0)).collect();
            Ok((spectral_sums(operator, &unshifted, &options.shift(shift))?, Vec::new()))
        }
        _ => Ok((spectral_sums(operator, &wanted, options)?, Vec::new())),
    })?;
    if let Some(p) = schatten {
        estimates.iter_mut().for_each(|estimate| take_root(estimate, &mut gradient, p));
        let finite = estimates.iter().all(|estimate| estimate.value.is_finite());
        ensure!(finite, "{}: the Schatten {p}-norm is too large to represent", job.name);
    }
    let outcome = |((function, shift), estimate): (&(Function, f64), &Estimate)| Outcome {
        function: schatten.map_or(function.to_string(), |p| format!("schatten:{p}")),
        shift: *shift,
        value: estimate.value,
        error: estimate.error,
        converged: estimate.converged,
    };
    let outcomes: Vec<Outcome> = wanted.iter().zip(&estimates).map(outcome).collect();

    describe(&outcomes, !args.shift.is_empty(), &mut job.report);
    if let Some(path) = &args.gradient {
        write_gradient(path, job.matrix(), gradient)?;
    }
    if let Some(path) = &args.output {
        write_csv(
            path,
            &["function", "shift", "value", "error", "converged"],
            outcomes.iter().map(Outcome::cells),
        )?;
    }
    if let Some(path) = &args.plot {
        plot::save(path, &outcomes.chunks(shifts.len()).map(panel).collect::<Vec<_>>())?;
    }
    let hardest = estimates
        .iter()
        .max_by_key(|estimate| (!estimate.converged, estimate.run.probes, estimate.run.degree));
    let hardest = hardest.expect("there is at least one function");
    Ok(job.finish(&hardest.run, hardest.converged))
}

/// Turns the sum of the p-th powers of the singular values, and its gradient, into their p-norm.
fn take_root(estimate: &mut Estimate, gradient: &mut [f64], p: f64) {
    let root = |sum: f64| sum.max(0.0).powf(p.recip());
    let (sum, error) = (estimate.value, estimate.error);
    estimate.value = root(sum);
    estimate.error = (root(sum + error) - root(sum)).max(root(sum) - root(sum - error));
    let slope = if sum > 0.0 { root(sum) / (p * sum) } else { 0.0 };
    gradient.iter_mut().for_each(|entry| *entry *= slope);
}

fn describe(outcomes: &[Outcome], shifted: bool, report: &mut Report) {
    if let [only] = outcomes {
        report.field("value", only.value).field("error", only.error);
    }
    report.field("results", outcomes);
    for outcome in outcomes {
        let shift =
            if shifted { format!(", shift {}", number(outcome.shift)) } else { String::new() };
        let mark = if outcome.converged { "" } else { " (short of the tolerance)" };
        report.row(
            &(outcome.title() + &shift),
            with_error(outcome.value, Some(outcome.error)) + mark,
        );
    }
}

fn write_gradient(path: &Path, matrix: &Matrix, by_entry: Vec<f64>) -> anyhow::Result<()> {
    let gradient: Matrix = match matrix {
        Matrix::Sparse(sparse) => sparse.with_values(by_entry)?.into(),
        Matrix::Dense(dense) => DenseMatrix::new(dense.rows(), dense.cols(), by_entry)?.into(),
    };
    Ok(write_matrix(path, &gradient)?)
}

/// One function against the shift.
fn panel(outcomes: &[Outcome]) -> Panel {
    let mut sorted: Vec<&Outcome> = outcomes.iter().collect();
    sorted.sort_by(|a, b| a.shift.total_cmp(&b.shift));
    let (least, middle, most) =
        (sorted[0].shift, sorted[sorted.len() / 2].shift, sorted[sorted.len() - 1].shift);
    let spans_decades = least > 0.0 && middle < most / 5.0;
    let limits = sorted.iter().map(|at| (at.shift, at.value - at.error, at.value + at.error));
    Panel::new(format!("{} of A + t I", outcomes[0].title()), "shift t", outcomes[0].title())
        .x_scale(if spans_decades { Scale::Log } else { Scale::Linear })
        .with(Series::band("95% interval", limits))
        .with(Series::line("estimate", sorted.iter().map(|at| (at.shift, at.value))).color(0))
}
