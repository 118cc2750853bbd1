//! `chebgrad diag` and `chebgrad apply`, whose result is a vector.

use std::path::PathBuf;

use anyhow::ensure;
use chebgrad::{Function, VectorEstimate};
use chebgrad_io::{Cell, check_writable, read_vector, write_csv};

use super::{Job, ShiftedArgs};
use crate::context::Context;
use crate::report::{Report, with_error};

#[derive(clap::Args)]
pub struct DiagArgs {
    /// log, sqrt, inverse, exp, entropy (-x log x) or power:P
    #[arg(long, value_name = "F")]
    function: Function,
    /// Write the columns row, value and error
    #[arg(long, value_name = "OUT.csv")]
    output: PathBuf,
    #[command(flatten)]
    shared: ShiftedArgs,
}

#[derive(clap::Args)]
pub struct ApplyArgs {
    /// One column or one row of numbers, in any format that MATRIX may have
    #[arg(long, value_name = "V.csv")]
    vector: PathBuf,
    #[command(flatten)]
    shared: DiagArgs,
}

pub fn diag(args: DiagArgs, context: &Context) -> anyhow::Result<Report> {
    check_writable(&args.output)?;
    let mut job = args.shared.start(context)?;
    let estimate =
        job.compute(|operator, options| chebgrad::diag(operator, &args.function, options))?;
    finish(job, &args, &estimate)
}

pub fn apply(
    ApplyArgs { vector: path, shared: args }: ApplyArgs,
    context: &Context,
) -> anyhow::Result<Report> {
    check_writable(&args.output)?;
    let mut warnings = Vec::new();
    let vector = read_vector(&path, &args.shared.spectral.input.table.options(), &mut warnings)?;
    let mut job = args.shared.start(context)?;
    let (length, n) = (vector.len(), job.matrix().rows().min(job.matrix().cols()));
    ensure!(
        length == n,
        "{}: the vector has {length} entries, and {} needs {n}",
        path.display(),
        job.name
    );
    job.report.warn_all(warnings);
    let estimate = job
        .compute(|operator, options| chebgrad::apply(operator, &args.function, &vector, options))?;
    finish(job, &args, &estimate)
}

fn finish(mut job: Job, args: &DiagArgs, estimate: &VectorEstimate) -> anyhow::Result<Report> {
    let label = |row: usize| {
        job.labels.as_ref().map_or(Cell::from(row + 1), |labels| labels[row].as_str().into())
    };
    let cells = |row: usize| [label(row), estimate.values[row].into(), estimate.errors[row].into()];
    write_csv(&args.output, &["row", "value", "error"], (0..estimate.values.len()).map(cells))?;
    let norm = estimate.values.iter().fold(0.0, |norm: f64, &value| norm.hypot(value));
    job.report
        .field("norm", norm)
        .field("error", estimate.error)
        .row("2-norm", with_error(norm, Some(estimate.error)))
        .row("wrote", args.output.display());
    Ok(job.finish(&estimate.run, estimate.converged))
}
