//! A matrix file as a table, so that ratings have one reader whatever holds them.

use std::fmt::Write;
use std::path::Path;

use chebgrad::Matrix;

use super::assemble::{Entry, entries_of_rows};
use super::file::{HOLE, Wanted};
use super::formats::{market, neighbours};
use super::options::MatrixOptions;
use super::read::{Opened, extension, open_unpacked, read_format};
use super::tables::list::without_counts;
use crate::cells::options::TableOptions;
use crate::error::{Parsed, Result};
use crate::reading::Reading;
use crate::source::{self, Content, Format, Unpacked};
use crate::table::Table;
use crate::table::typed::sheet::{Sheet, push_number, push_text};

/// Opens a table as [`Table::open`] does, or else a matrix file as one.
///
/// A sparse matrix has the columns `user`, `item` and `rating`, with the file's ids or else with
/// indices that count as the format does: from 0 in `.npz`, and otherwise from 1. A dense one keeps
/// its rows and columns. In either, NaN is a missing value.
pub fn open_as_table(path: impl AsRef<Path>, options: &TableOptions) -> Result<Table> {
    let name = source::name_of(path.as_ref());
    let unpacked = source::unpack_file(path.as_ref(), options.part.as_deref())?;
    convert(&name, unpacked, options).map_err(|fault| fault.in_file(&name))
}

fn convert(name: &str, unpacked: Unpacked, options: &TableOptions) -> Parsed<Table> {
    let base = u32::from(!matches!(unpacked.content, Content::NumpyArrays(_)));
    let has_lists = neighbours::is_promised(&extension(unpacked.member.as_deref().unwrap_or(name)));
    let file = match unpacked.content {
        Content::Stream(Format::MatrixMarket, stream) => {
            let reading = Reading::new(name, Format::MatrixMarket.name(), unpacked.member);
            let file = market::Market::open(stream, options.encoding.as_deref(), Wanted::Ratings)?;
            // Its entries keep their order, and a pair that is rated twice is not summed.
            if file.is_sparse() && !file.is_complex() {
                let (has_values, mut warnings) = (file.has_values(), Vec::new());
                let entries = file.entries(&mut warnings)?;
                return list(&entries, Ids::From(base), has_values, reading, options, warnings);
            }
            file.matrix()?.found_in(reading)
        }
        Content::Stream(Format::Text, _) if has_lists => {
            let options = MatrixOptions::default().table(options.clone());
            match open_unpacked(name, unpacked, &options, Wanted::Matrix)? {
                Opened::Matrix(file) => *file,
                Opened::Table(table, _) => return Ok(*table),
            }
        }
        Content::Workbook(_) | Content::Stream(Format::Text | Format::Parquet, _) => {
            return Table::from_unpacked(name, unpacked, options).map(without_counts);
        }
        _ => read_format(name, unpacked, options, Wanted::Ratings)?,
    };
    file.check_real("a table holds real numbers")?;
    // The table names the file itself.
    let named = format!("{name}: ");
    let warnings = file.warnings.iter().map(|note| note.replacen(&named, "", 1)).collect();
    let mut text = String::new();
    match &file.matrix {
        Matrix::Dense(dense) => {
            for (value, at) in dense.values().iter().zip(1..) {
                push_rating(&mut text, *value);
                text.push(if at % dense.cols() == 0 { '\n' } else { ',' });
            }
            let options = options.clone().header(false);
            Table::from_sheet(Sheet { text, names: None }, &options, file.reading, warnings)
        }
        Matrix::Sparse(sparse) => {
            let entries: Vec<Entry> = entries_of_rows(sparse).collect();
            let ids = file.labels.as_deref().map_or(Ids::From(base), Ids::Named);
            list(&entries, ids, true, file.reading, options, warnings)
        }
    }
}

/// A hole is spelled out, since empty rows and columns at the edge of a table do not count.
fn push_rating(text: &mut String, value: f64) {
    if value.abs() == HOLE { text.push_str("NaN") } else { push_number(text, value) }
}

/// What the rows and the columns of a sparse matrix are called.
#[derive(Clone, Copy)]
enum Ids<'a> {
    From(u32),
    Named(&'a [String]),
}

impl Ids<'_> {
    fn push(self, text: &mut String, index: u32) {
        match self {
            Self::From(base) => _ = write!(text, "{}", index + base),
            Self::Named(names) => push_text(text, &names[index as usize]),
        }
    }
}

fn list(
    entries: &[Entry],
    ids: Ids,
    has_values: bool,
    mut reading: Reading,
    options: &TableOptions,
    warnings: Vec<String>,
) -> Parsed<Table> {
    let mut text = String::new();
    for (row, column, value) in entries {
        ids.push(&mut text, *row);
        text.push(',');
        ids.push(&mut text, *column);
        if has_values {
            text.push(',');
            push_rating(&mut text, *value);
        }
        text.push('\n');
    }
    let names = ["user", "item", "rating"][..2 + usize::from(has_values)]
        .iter()
        .map(|&name| name.to_owned());
    reading.notes.push(match ids {
        Ids::From(base) => format!("users are rows and items are columns, counted from {base}"),
        Ids::Named(_) => "users are rows and items are columns".to_owned(),
    });
    Table::from_sheet(Sheet { text, names: Some(names.collect()) }, options, reading, warnings)
}
