//! `chebgrad gp predict`

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use chebgrad_io::{
    Cell, Column, Kind, Missing, ModelFile, Reading, Table, check_outputs, write_csv,
};
use chebgrad_models::gp::Model;

use super::observations::{find_inputs, interleave, numbers};
use crate::context::Context;
use crate::report::Report;
use crate::table_args::TableArgs;

#[derive(clap::Args)]
pub struct Args {
    /// File from `gp fit --model`
    model: PathBuf,
    /// Table with the model's input columns; - for standard input
    data: PathBuf,
    /// Where to write the inputs, `mean` and `sd` of the latent function, and the table's other columns
    #[arg(long, value_name = "OUT.csv")]
    output: PathBuf,
    #[command(flatten)]
    table: TableArgs,
}

pub fn run(args: &Args, context: &Context) -> Result<Report> {
    check_outputs([&args.output], [&args.model, &args.data])?;
    let model: Model = ModelFile::GAUSSIAN_PROCESS.load(&args.model)?;
    let names: Vec<&str> = model.inputs().iter().map(|input| input.name.as_str()).collect();
    let table = args.table.open(&args.data, &names)?;
    let levels: Vec<_> = (0..names.len()).map(|column| model.levels(column).cloned()).collect();
    let mut wanted = find_inputs(&table, (model.inputs(), &levels), model.target(), Some(&model))?;
    // Dates are written back as they were spelled.
    wanted.extend(
        wanted
            .clone()
            .into_iter()
            .map(|(column, kind)| (column, if kind == Kind::Time { Kind::Text } else { kind })),
    );
    let rows = table.read(&wanted, Missing::Keep)?;
    let (inputs, spelled) = rows.columns.split_at(names.len());
    let mut report = Report::default();
    let inputs = numbers(inputs, &levels, &mut report);
    let is_complete = |row: &usize| inputs.iter().all(|column| !column[*row].is_nan());
    let x = interleave(&inputs, (0..rows.len()).filter(is_complete))?;
    ensure!(x.rows() > 0, "{}: no row has a value for every input", table.source());

    let started = Instant::now();
    let prediction =
        model.predict(&x, Some(context.monitor())).with_context(|| table.source().to_owned())?;
    let seconds = started.elapsed().as_secs_f64();

    let others = other_columns(&table, &wanted, &rows.reading)?;
    let mut header: Vec<String> =
        names.iter().chain(&["mean", "sd"]).map(|&name| name.into()).collect();
    for column in &others {
        let mut name = column.name().to_owned();
        while header.contains(&name) {
            name.insert_str(0, "input_");
        }
        header.push(name);
    }

    // A row with a missing input keeps its place, so that the output lines up with the input.
    let mut results = prediction.mean.iter().zip(&prediction.sd).map(|(mean, sd)| [*mean, *sd]);
    let cells = (0..rows.len()).map(|row| {
        let result = if is_complete(&row) { results.next() } else { None };
        let echo = spelled.iter().map(move |column| cell(column, row));
        echo.chain(result.unwrap_or([f64::NAN; 2]).map(Cell::from))
            .chain(others.iter().map(move |column| cell(column, row)))
    });
    write_csv(&args.output, &header, cells)?;

    let skipped = rows.len() - x.rows();
    report.both("points", x.rows()).field("skipped", skipped).row("wrote", args.output.display());
    report.field("seconds", seconds).warn_all(&rows.warnings).warn_all(&prediction.warnings);
    report.read(
        rows.reading.clone().used_as("points", wanted.iter().map(|input| (input.0, "input"))),
    );
    if skipped > 0 {
        report.warn(format!(
            "{skipped} of {} rows lack an input, and have an empty mean and sd",
            rows.len()
        ));
    }
    Ok(report)
}

/// The columns that are not `used`, as they were spelled. Only decimal commas become points, since
/// one file should not have both.
fn other_columns(table: &Table, used: &[(usize, Kind)], reading: &Reading) -> Result<Vec<Column>> {
    let others = (0..table.width()).filter(|column| used.iter().all(|(at, _)| at != column));
    let wanted: Vec<_> = others.map(|column| (column, Kind::Text)).collect();
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let mut columns = table.read(&wanted, Missing::Keep)?.columns;
    if reading.notes.iter().any(|note| note == "decimal comma") {
        for (column, (at, _)) in columns.iter_mut().zip(wanted) {
            // The inputs settle which mark it is.
            let numeric = used.iter().copied().filter(|(_, kind)| *kind == Kind::Number);
            if column.labels().names.iter().any(|name| name.contains(','))
                && let Ok(mut rows) = table.read(
                    &Vec::from_iter([(at, Kind::Number)].into_iter().chain(numeric)),
                    Missing::Keep,
                )
            {
                *column = rows.columns.swap_remove(0);
            }
        }
    }
    Ok(columns)
}

fn cell(column: &Column, row: usize) -> Cell<'_> {
    column
        .numbers()
        .get(row)
        .map_or_else(|| column.labels().get(row).into(), |number| (*number).into())
}
