//! What a table's columns hold, where that decides their roles.

use anyhow::Result;
use chebgrad_io::{Column, Kind, Missing, Table};

/// Numbers or dates with a stray word among them are not text: reading them names the word.
pub fn holds_text(table: &Table, column: usize) -> Result<bool> {
    let read = |kind| table.read(&[(column, kind)], Missing::Keep);
    if read(Kind::NumberOrTime).is_ok() || !table.label_columns(&mut Vec::new())?.contains(&column)
    {
        return Ok(false);
    }
    let rows = read(Kind::Text)?;
    let names = &rows.columns[0].labels().names;
    Ok(2 * names.iter().filter(|name| is_like_date(name)).count() < names.len())
}

/// The `columns` that no fit can use, each with what it holds instead.
pub fn unusable(table: &Table, columns: &[usize]) -> Result<Vec<(usize, &'static str)>> {
    let labels = table.label_columns(&mut Vec::new())?;
    let (doubtful, others): (Vec<usize>, Vec<usize>) =
        columns.iter().partition(|at| labels.contains(at));
    let mut found = Vec::new();
    for column in doubtful {
        found.extend(holds_text(table, column)?.then_some((column, "text")));
    }
    let wanted: Vec<_> = others.iter().map(|column| (*column, Kind::NumberOrTime)).collect();
    // A bad cell is reported when the columns are read for the fit.
    let read = table.read(&wanted, Missing::Keep).map(|rows| rows.columns).unwrap_or_default();
    let is_empty = |column: &Column| column.numbers().iter().all(|value| value.is_nan());
    let empty = others.into_iter().zip(read).filter(|(_, column)| is_empty(column));
    found.extend(empty.map(|(column, _)| (column, "no value")));
    Ok(found)
}

/// Whether it has three numbers, or two of which one is a year.
fn is_like_date(text: &str) -> bool {
    let runs = text.split(|letter: char| !letter.is_ascii_digit()).filter(|run| !run.is_empty());
    runs.clone().count() + usize::from(runs.clone().any(|run| run.len() == 4)) >= 3
}
