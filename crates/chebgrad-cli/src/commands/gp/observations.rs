//! Inputs and targets from a table.

use std::path::Path;

use anyhow::{Result, bail, ensure};
use chebgrad::DenseMatrix;
use chebgrad_io::{Column, Kind, Missing, Table};
use chebgrad_models::gp::Input;

use crate::table_args::TableArgs;

pub struct Observations {
    pub inputs: Vec<Input>,
    pub target: String,
    pub x: DenseMatrix<'static>,
    pub y: Vec<f64>,
    /// Rows left out for a missing value.
    pub skipped: usize,
    pub warnings: Vec<String>,
}

/// The columns side by side, row by row.
pub fn interleave(
    columns: &[Column],
    rows: impl Iterator<Item = usize>,
) -> chebgrad::Result<DenseMatrix<'static>> {
    let values: Vec<f64> =
        rows.flat_map(|row| columns.iter().map(move |column| column.numbers()[row])).collect();
    DenseMatrix::new(values.len() / columns.len(), columns.len(), values)
}

/// Where a table holds a model's inputs, and how to read them.
pub fn find_inputs(table: &Table, inputs: &[Input]) -> Result<Vec<(usize, Kind)>> {
    let first = usize::from(table.has_row_labels());
    // Where either side has no names of its own, a table of just the inputs is read in order.
    let is_placeholder = |(index, input): (usize, &Input)| {
        input.name == format!("x{}", index + 1) || input.name.starts_with("column ")
    };
    let is_nameless = !table.has_header() || inputs.iter().enumerate().all(is_placeholder);
    let by_name: chebgrad_io::Result<Vec<usize>> =
        inputs.iter().map(|input| table.column(&input.name)).collect();
    let columns = match by_name {
        Err(_) if is_nameless && table.width() - first == inputs.len() => {
            (first..table.width()).collect()
        }
        other => other?,
    };
    let kind = |input: &Input| if input.time { Kind::Time } else { Kind::Number };
    Ok(columns.into_iter().zip(inputs.iter().map(kind)).collect())
}

impl Observations {
    /// Reads training data. The target is by default the last column, and the inputs all others.
    pub fn training(path: &Path, x: &[String], y: Option<&str>, flags: &TableArgs) -> Result<Self> {
        let expected: Vec<&str> = x.iter().map(String::as_str).chain(y).collect();
        let table = flags.open(path, &expected)?;
        let target = y.map_or(Ok(table.width().saturating_sub(1)), |name| table.column(name))?;
        let mut columns = x.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>()?;
        if x.is_empty() {
            columns = (usize::from(table.has_row_labels())..table.width())
                .filter(|column| *column != target)
                .collect();
        }
        ensure!(
            !columns.is_empty(),
            "{}: a fit needs a column of inputs beside the target",
            table.source()
        );
        for (index, column) in columns.iter().enumerate() {
            if *column == target || columns[..index].contains(column) {
                bail!(
                    "{}: column {} is used twice among --x and --y",
                    table.source(),
                    table.names()[*column]
                );
            }
        }
        Self::read(
            &table,
            columns.into_iter().map(|column| (column, Kind::NumberOrTime)).collect(),
            target,
        )
    }

    /// Reads a table with the same columns as this one.
    pub fn alike(&self, path: &Path, flags: &TableArgs) -> Result<Self> {
        let names = self.inputs.iter().map(|input| input.name.as_str());
        let table = flags.open(path, &names.chain([self.target.as_str()]).collect::<Vec<_>>())?;
        Self::read(&table, find_inputs(&table, &self.inputs)?, table.column(&self.target)?)
    }

    fn read(table: &Table, mut wanted: Vec<(usize, Kind)>, target: usize) -> Result<Self> {
        wanted.push((target, Kind::Number));
        let rows = table.read(&wanted, Missing::Skip)?;
        ensure!(
            !rows.is_empty(),
            "{}: no row has a value for {} and every input ({} rows skipped)",
            table.source(),
            table.names()[target],
            rows.skipped
        );
        let (inputs, target) = (&rows.columns[..wanted.len() - 1], &rows.columns[wanted.len() - 1]);
        Ok(Self {
            inputs: inputs
                .iter()
                .map(|column| Input::new(column.name(), column.is_time()))
                .collect(),
            target: target.name().into(),
            x: interleave(inputs, 0..rows.len())?,
            y: target.numbers().to_vec(),
            skipped: rows.skipped,
            warnings: rows.warnings,
        })
    }

    /// The values of one input.
    pub fn along(&self, axis: usize) -> impl Iterator<Item = f64> {
        self.x.values().iter().skip(axis).step_by(self.inputs.len()).copied()
    }

    /// The root of the mean squared error of predictions for these rows.
    pub fn rmse(&self, means: &[f64]) -> f64 {
        let squares: f64 = self.y.iter().zip(means).map(|(y, mean)| (y - mean).powi(2)).sum();
        (squares / self.y.len() as f64).sqrt()
    }

    pub fn subset(&self, rows: &[usize]) -> chebgrad::Result<Self> {
        let width = self.inputs.len();
        let values: Vec<f64> =
            rows.iter().flat_map(|row| &self.x.values()[row * width..][..width]).copied().collect();
        Ok(Self {
            inputs: self.inputs.clone(),
            target: self.target.clone(),
            x: DenseMatrix::new(rows.len(), width, values)?,
            y: rows.iter().map(|row| self.y[*row]).collect(),
            skipped: 0,
            warnings: Vec::new(),
        })
    }
}
