//! `chebgrad diag` and `chebgrad apply`, whose result is a vector.

use std::path::PathBuf;

use chebgrad::{Function, VectorEstimate};
use chebgrad_io::{VectorFile, check_outputs, write_csv};

use super::job::{Job, ShiftedArgs};
use super::null_space::NullArgs;
use crate::context::Context;
use crate::report::{Report, with_error};
use crate::storage::with_values;

/// The last is there only for a complex result.
const COLUMNS: [&str; 4] = ["row", "value", "error", "imaginary"];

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
    #[command(flatten)]
    null: NullArgs,
}

#[derive(clap::Args)]
pub struct ApplyArgs {
    /// One column or one row of numbers, in any format that MATRIX may have; names are matched to its rows
    #[arg(long, value_name = "V.csv")]
    vector: PathBuf,
    #[command(flatten)]
    shared: DiagArgs,
}

impl DiagArgs {
    fn check_output(&self) -> chebgrad_io::Result<()> {
        let inputs =
            [self.shared.spectral.path()].into_iter().chain(self.null.null_space.as_deref());
        check_outputs([&self.output], inputs)
    }
}

pub fn diag(args: DiagArgs, context: &Context) -> anyhow::Result<Report> {
    args.check_output()?;
    let mut report = Report::default();
    let file = args.shared.spectral.load(&mut report)?;
    let null = args.null.load(&args.shared.spectral, &file, &mut report)?;
    let mut job = args.shared.start_on(file, report, context)?;
    let estimate = job.compute(|operator, field, options| {
        field.diagonal(options, |options| match null {
            Some(null) => null.leave_out_of(operator, options)?.diag(&args.function, options),
            None => chebgrad::diag(operator, &args.function, options),
        })
    })?;
    finish(job, &args, &estimate)
}

pub fn apply(
    ApplyArgs { vector: path, shared: args }: ApplyArgs,
    context: &Context,
) -> anyhow::Result<Report> {
    let spectral = &args.shared.spectral;
    args.check_output()?;
    let mut report = Report::default();
    let mut file = spectral.load(&mut report)?;
    let mut vector = VectorFile::read_complex(&path, &spectral.vector_options(&file))?;
    // An earlier result may be stepped on in place. Any other vector is the user's own data.
    let names: Vec<&str> =
        vector.reading.columns.iter().map(|column| column.name.as_str()).collect();
    if (names != COLUMNS && names != COLUMNS[..3]) || vector.reading.part.is_some() {
        check_outputs([&args.output], [&path])?;
    }
    vector.align(&file)?;
    if file.imaginary.is_some() || vector.imaginary.is_some() {
        let zeros = || with_values(&file.matrix, vec![0.0; file.matrix.values().len()]);
        file.imaginary = Some(file.imaginary.map_or_else(zeros, Ok)?);
        let parts = vector.imaginary.take().unwrap_or_else(|| vec![0.0; vector.values.len()]);
        vector.values = vector.values.iter().zip(parts).flat_map(|(&x, y)| [x, y]).collect();
    }
    report.warn_all(vector.warnings).read(vector.reading);
    let null = args.null.load(spectral, &file, &mut report)?;
    let mut job = args.shared.start_on(file, report, context)?;
    let are_names = |labels: &Vec<String>| labels.iter().any(|label| label.parse::<f64>().is_err());
    job.labels = job.labels.or(vector.labels.filter(are_names));
    let estimate = job.compute(|operator, field, options| {
        let (function, right) = (&args.function, &vector.values);
        Ok(field.product(match null {
            Some(null) => null.leave_out_of(operator, options)?.apply(function, right, options),
            None => chebgrad::apply(operator, function, right, options),
        }?))
    })?;
    finish(job, &args, &estimate)
}

fn finish(mut job: Job, args: &DiagArgs, estimate: &VectorEstimate) -> anyhow::Result<Report> {
    let parts = estimate.values.len() / estimate.errors.len();
    let rows = estimate.values.chunks(parts).zip(&estimate.errors).enumerate();
    let cells = rows.map(|(row, (value, &error))| {
        [job.label(row), value[0].into(), error.into()]
            .into_iter()
            .chain(value.get(1).map(|&y| y.into()))
    });
    write_csv(&args.output, &COLUMNS[..2 + parts], cells)?;
    let norm = estimate.values.iter().fold(0.0, |norm: f64, &value| norm.hypot(value));
    job.report
        .field("norm", norm)
        .field("error", estimate.error)
        .row("2-norm", with_error(norm, Some(estimate.error)))
        .row("wrote", args.output.display());
    Ok(job.finish(&estimate.run, estimate.converged))
}
