//! Rows that name two places and perhaps a number, as edges and triplets both do.

use crate::error::Result;
use crate::guess::pairs::{Columns, pair_columns};
use crate::guess::suspects::lookalikes;
use crate::matrix::assemble::Entry;
use crate::matrix::nodes;
use crate::reading::Reading;
use crate::table::{Kind, Missing, Table};

/// A first row may count fewer rows than this by chance.
const FEWEST_COUNTED: usize = 3;

pub(super) struct Pairs {
    /// The names that the first and the second place can have, in order.
    pub names: [Vec<String>; 2],
    pub entries: Vec<Entry>,
    pub warnings: Vec<String>,
    pub reading: Reading,
}

/// `needs_value` says that a row is an entry of a matrix.
pub(super) fn columns(
    table: &Table,
    needs_value: bool,
    notes: &mut Vec<String>,
) -> Result<Columns> {
    pair_columns(table.survey(), table.given_labels()?.as_deref(), needs_value, notes)
        .map_err(|fault| fault.in_file(table.source()))
}

/// Reads the columns `ends` and `value` under `roles`. If `shared`, both ends name the same things.
pub(super) fn read(
    table: &Table,
    (ends, value): Columns,
    shared: bool,
    (layout, roles): (&str, [&str; 3]),
) -> Result<Pairs> {
    let wanted: Vec<_> = ends
        .map(|end| (end, Kind::Text))
        .into_iter()
        .chain(value.map(|at| (at, Kind::Number)))
        .collect();
    let rows = table.read_plainly(&wanted, Missing::Refuse)?;
    let [first, second] = [0, 1].map(|end| rows.columns[end].labels());
    let spelled: Vec<&str> = first.names.iter().chain(&second.names).map(String::as_str).collect();
    let (names, places) = if shared {
        let (names, places) = nodes::number(&spelled);
        ([names.clone(), names], places)
    } else {
        let (left, right) = spelled.split_at(first.names.len());
        let (left, right) = (nodes::number(left), nodes::number(right));
        ([left.0, right.0], [left.1, right.1].concat())
    };
    let (from, to) = places.split_at(first.names.len());
    let values = rows.columns.get(2).map(|column| column.numbers());
    let entry = |row: usize| {
        let value = values.map_or(1.0, |values| values[row]);
        (from[first.codes[row] as usize], to[second.codes[row] as usize], value)
    };
    let entries = (0..rows.len()).map(entry).collect();
    let mut warnings = rows.warnings;
    if !table.has_header()
        && let Some(count @ FEWEST_COUNTED..) = first.codes.len().checked_sub(1)
    {
        let is_count =
            values.map_or(second.get(0) == count.to_string(), |values| values[0] == count as f64);
        if is_count && names[0].last().is_some_and(|last| last == first.get(0)) {
            warnings.push(table.about(
                "the first row may give the size and the number of rows; if so, pass --skip-rows 1",
            ));
        }
    }
    warnings.extend(
        names[..2 - usize::from(shared)]
            .iter()
            .filter_map(|names| lookalikes(names))
            .map(|note| table.about(&note)),
    );
    let reading = rows.reading.used_as(layout, wanted.iter().map(|column| column.0).zip(roles));
    Ok(Pairs { names, entries, warnings, reading })
}
