//! `chebgrad info`

use std::time::Instant;

use chebgrad::{Matrix, Symmetric};

use crate::matrix_args::MatrixArgs;
use crate::report::{Report, number};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: MatrixArgs,
}

pub fn run(args: Args) -> anyhow::Result<Report> {
    let mut report = Report::default();
    let started = Instant::now();
    let (matrix, _) = args.input.load(false, &mut report)?;
    let seconds = started.elapsed().as_secs_f64();
    let values = matrix.values();
    let sum: f64 = values.iter().sum();
    let largest = values.iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    let norm = largest * values.iter().map(|value| (value / largest).powi(2)).sum::<f64>().sqrt();
    report.both("rows", matrix.rows()).both("columns", matrix.cols()).both("entries", values.len());
    report.both("storage", if matches!(matrix, Matrix::Sparse(_)) { "sparse" } else { "dense" });
    report.field("sum", sum).row("sum of entries", number(sum));
    report.field("frobenius_norm", norm).row("Frobenius norm", number(norm));
    let asymmetry = Symmetric::new(matrix).err();
    report.field("symmetric", asymmetry.is_none());
    report.row("symmetric", asymmetry.map_or("yes".to_owned(), |error| format!("no ({error})")));
    report.field("read_seconds", seconds).row("read in", format!("{seconds:.3} s"));
    Ok(report)
}
