//! Inputs and targets from a table.

use std::borrow::Cow;
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use chebgrad::DenseMatrix;
use chebgrad_io::{Column, Kind, Missing, Table};
use chebgrad_models::gp::{Input, Levels, Model};

use super::roles;
use crate::report::Report;
use crate::table_args::TableArgs;

/// The columns that the user named.
#[derive(Clone, Copy, Default)]
pub struct Columns<'a> {
    pub x: &'a [String],
    pub y: Option<&'a str>,
    pub covariates: &'a [String],
    pub categories: &'a [String],
    pub noise: Option<&'a str>,
}

pub struct Observations {
    pub inputs: Vec<Input>,
    /// How many of them, at the end, are covariates.
    pub covariates: usize,
    /// For each input, its levels if it holds categories.
    pub levels: Vec<Option<Levels>>,
    pub target: String,
    pub x: DenseMatrix<'static>,
    pub y: Vec<f64>,
    /// The name and the values of the known standard deviations.
    pub noise: Option<(String, Vec<f64>)>,
    /// Rows left out for a missing value.
    pub skipped: usize,
}

/// The numbers that a model takes for each column. NaN is a missing value.
pub fn numbers<'a>(
    columns: &'a [Column],
    levels: &[Option<Levels>],
    report: &mut Report,
) -> Vec<Cow<'a, [f64]>> {
    let convert = |(column, levels): (&'a Column, &Option<Levels>)| {
        let Some(levels) = levels else { return Cow::from(column.numbers()) };
        let mut names = column.labels().names.clone();
        let gap = names.iter().position(String::is_empty);
        names.retain(|name| !name.is_empty());
        let (mut codes, warning) = levels.encode(column.name(), &names);
        gap.into_iter().for_each(|at| codes.insert(at, f64::NAN));
        report.warn_all(warning);
        column.labels().codes.iter().map(|at| codes[*at as usize]).collect()
    };
    columns.iter().zip(levels).map(convert).collect()
}

/// The columns side by side, row by row.
pub fn interleave(
    columns: &[Cow<[f64]>],
    rows: impl Iterator<Item = usize>,
) -> chebgrad::Result<DenseMatrix<'static>> {
    let values: Vec<f64> =
        rows.flat_map(|row| columns.iter().map(move |column| column[row])).collect();
    DenseMatrix::new(values.len() / columns.len(), columns.len(), values)
}

/// Where a table holds a model's inputs, and how to read them.
pub fn find_inputs(
    table: &Table,
    (inputs, levels): (&[Input], &[Option<Levels>]),
    target: &str,
    model: Option<&Model>,
) -> Result<Vec<(usize, Kind)>> {
    let by_name: chebgrad_io::Result<Vec<usize>> =
        inputs.iter().map(|input| table.column(&input.name)).collect();
    let columns = match (in_order(table, inputs, target, by_name.as_deref().ok())?, model) {
        (Some(columns), Some(model)) => {
            let names = Vec::from_iter(columns.iter().map(|&at| table.names()[at].clone()));
            model.columns_in(&names)?.into_iter().map(|at| columns[at]).collect()
        }
        (Some(columns), None) => columns,
        (None, _) => by_name?,
    };
    let kind = |(input, levels): (&Input, &Option<Levels>)| match levels {
        Some(_) => Kind::Text,
        None if input.time => Kind::Time,
        None => Kind::Number,
    };
    Ok(columns.into_iter().zip(inputs.iter().zip(levels).map(kind)).collect())
}

/// Where either side has no names of its own, a table of just the inputs is read in order.
fn in_order(
    table: &Table,
    inputs: &[Input],
    target: &str,
    by_name: Option<&[usize]>,
) -> Result<Option<Vec<usize>>> {
    let first = usize::from(table.has_row_labels());
    let are_unnamed = inputs.iter().all(|input| input.name.starts_with("column "));
    let is_nameless = !table.has_header()
        || are_unnamed
        || inputs.iter().zip(1..).all(|(input, number)| input.name == format!("x{number}"));
    // An index is called `column 1` too.
    let is_index = |columns: &[usize]| {
        anyhow::Ok(first == 1 && columns.contains(&0) && table.id_columns()?.contains(&0))
    };
    if !is_nameless || !by_name.map_or(Ok(true), is_index)? {
        return Ok(None);
    }
    let mut columns = Vec::from_iter(first..table.width());
    if are_unnamed && table.has_header() {
        columns.retain(|&at| table.names()[at] != target);
        if columns.len() > inputs.len() {
            let ids = table.id_columns()?;
            columns.retain(|&at| !ids.contains(&at) && !table.holds_text(at));
        }
    }
    Ok((columns.len() == inputs.len()).then_some(columns))
}

impl Observations {
    /// Reads training data.
    pub fn training(
        path: &Path,
        Columns { x, y, covariates, categories, noise }: Columns<'_>,
        flags: &TableArgs,
        report: &mut Report,
    ) -> Result<Self> {
        let expected: Vec<&str> = x
            .iter()
            .chain(covariates)
            .chain(categories)
            .map(String::as_str)
            .chain(y)
            .chain(noise)
            .collect();
        let table = flags.open(path, &expected)?;
        let find = |names: &[String]| {
            names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>()
        };
        let (mut columns, mut covariates, categories) =
            (find(x)?, find(covariates)?, find(categories)?);
        covariates.retain(|column| !categories.contains(column));
        covariates.extend(&categories);
        for column in &columns {
            ensure!(
                !table.holds_text(*column),
                "{}: column {} holds text, so it cannot be in --x; in --covariates it gets an effect for each level",
                table.source(),
                table.names()[*column]
            );
        }
        let noise = noise.map(|name| table.column(name)).transpose()?;
        let target = y.map(|name| table.column(name)).transpose()?;
        let is_free = |column: &usize| !covariates.contains(column) && noise != Some(*column);
        let free = (0..table.width()).filter(is_free).collect();
        let target = roles::complete(&table, free, (&mut columns, target), report)?;
        ensure!(
            !columns.is_empty(),
            "{}: a fit needs a column of inputs beside the target",
            table.source()
        );
        columns.extend(&covariates);
        let used: Vec<usize> = columns.iter().copied().chain([target]).chain(noise).collect();
        for (index, column) in used.iter().enumerate() {
            if used[..index].contains(column) {
                bail!(
                    "{}: column {} is used twice among --x and --y, --covariates, --categories and --noise",
                    table.source(),
                    table.names()[*column]
                );
            }
        }
        let with_kind = |column: usize| {
            let has_levels = categories.contains(&column)
                || (covariates.contains(&column) && table.holds_categories(column));
            (column, if has_levels { Kind::Text } else { Kind::NumberOrTime })
        };
        let wanted = columns.into_iter().map(with_kind).collect();
        let read = Self::read(&table, wanted, None, (target, noise), ("observations", report));
        let read = read.map(|read| Self { covariates: covariates.len(), ..read });
        match x.is_empty() || y.is_none() {
            true => read.map_err(|error| anyhow!("{error}\nnote: --x and --y pick the columns")),
            false => read,
        }
    }

    /// Reads a table with the same columns as this one.
    pub fn alike(&self, path: &Path, flags: &TableArgs, report: &mut Report) -> Result<Self> {
        let names = self.inputs.iter().map(|input| input.name.as_str());
        let table = flags.open(path, &names.chain([self.target.as_str()]).collect::<Vec<_>>())?;
        let noise = self.noise.as_ref().and_then(|(name, _)| {
            let missing = format!(
                "{}: there is no column {name}, so only the fitted noise counts in the test",
                table.source()
            );
            table.column(name).inspect_err(|_| _ = report.warn(missing)).ok()
        });
        Self::read(
            &table,
            find_inputs(&table, (&self.inputs, &self.levels), &self.target, None)?,
            Some(&self.levels),
            (table.column(&self.target)?, noise),
            ("test observations", report),
        )
        .map(|read| Self { covariates: self.covariates, ..read })
    }

    /// Categories get the `known` levels, or else those that they show.
    fn read(
        table: &Table,
        mut wanted: Vec<(usize, Kind)>,
        known: Option<&[Option<Levels>]>,
        (target, noise): (usize, Option<usize>),
        (layout, report): (&str, &mut Report),
    ) -> Result<Self> {
        let (width, others) =
            (wanted.len(), [(target, "target")].into_iter().chain(noise.map(|at| (at, "noise"))));
        let roles: Vec<_> =
            wanted.iter().map(|input| (input.0, "input")).chain(others.clone()).collect();
        wanted.extend(others.map(|(column, _)| (column, Kind::Number)));
        let rows = table.read(&wanted, Missing::Skip)?;
        ensure!(
            !rows.is_empty(),
            "{}: no row has a value for {} and every input ({} rows skipped)",
            table.source(),
            table.names()[target],
            rows.skipped
        );
        report.warn_all(&rows.warnings).read(rows.reading.clone().used_as(layout, roles));
        let (inputs, target) = (&rows.columns[..width], &rows.columns[width]);
        let shown = |(column, (_, kind)): (&Column, &(usize, Kind))| {
            (*kind == Kind::Text).then(|| Levels::sorted(column.labels().names.clone()))
        };
        let levels =
            known.map_or_else(|| inputs.iter().zip(&wanted).map(shown).collect(), Vec::from);
        Ok(Self {
            inputs: inputs
                .iter()
                .map(|column| Input::new(column.name(), column.is_time()))
                .collect(),
            covariates: 0,
            target: target.name().into(),
            x: interleave(&numbers(inputs, &levels, report), 0..rows.len())?,
            levels,
            y: target.numbers().to_vec(),
            noise: rows.columns.get(width + 1).map(|sd| (sd.name().into(), sd.numbers().to_vec())),
            skipped: rows.skipped,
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
            covariates: self.covariates,
            levels: self.levels.clone(),
            target: self.target.clone(),
            x: DenseMatrix::new(rows.len(), width, values)?,
            y: rows.iter().map(|row| self.y[*row]).collect(),
            noise: None,
            skipped: 0,
        })
    }
}
