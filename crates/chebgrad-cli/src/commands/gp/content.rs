//! What a table's columns hold, where that decides their roles.

use anyhow::Result;
use chebgrad_io::{Column, DateOrder, Kind, Missing, Separator, Table, TableOptions};

/// The different cells that tell dates from text.
const TRIED_AS_DATES: usize = 16;

/// Numbers or dates with a stray word among them are not text: reading them names the word.
pub fn holds_text(table: &Table, column: usize) -> Result<bool> {
    let read = |kind| table.read(&[(column, kind)], Missing::Keep);
    if read(Kind::NumberOrTime).is_ok() {
        return Ok(false);
    }
    let rows = read(Kind::Text)?;
    let names = &rows.columns[0].labels().names;
    // With --labels, the table gives only those columns as its labels.
    let is_label = table.label_columns(&mut Vec::new())?.contains(&column);
    let tried = &names[..names.len().min(TRIED_AS_DATES)];
    let dates = tried.iter().filter(|name| is_date(name)).count();
    Ok((is_label || !names.iter().any(|name| is_like_number(name))) && 2 * dates < tried.len())
}

fn is_like_number(text: &str) -> bool {
    text.chars().find(|letter| letter.is_alphanumeric()).is_some_and(char::is_numeric)
}

/// The `columns` that no fit can use, each with what it holds instead.
pub fn unusable(table: &Table, columns: &[usize]) -> Result<Vec<(usize, &'static str)>> {
    let read = |columns: &[usize]| {
        let wanted: Vec<_> = columns.iter().map(|column| (*column, Kind::NumberOrTime)).collect();
        table.read(&wanted, Missing::Keep).map(|rows| rows.columns)
    };
    let (mut found, mut others) = (Vec::new(), columns.to_vec());
    let read = read(columns).or_else(|_| {
        for column in columns {
            found.extend(holds_text(table, *column)?.then_some((*column, "text")));
        }
        others.retain(|column| found.iter().all(|text| text.0 != *column));
        // A bad cell is reported when the columns are read for the fit.
        anyhow::Ok(read(&others).unwrap_or_default())
    })?;
    let is_empty = |column: &Column| column.numbers().iter().all(|value| value.is_nan());
    let empty = others.into_iter().zip(read).filter(|(_, column)| is_empty(column));
    found.extend(empty.map(|(column, _)| (column, "no value")));
    Ok(found)
}

/// Whether a table of this one cell would read as a date.
fn is_date(text: &str) -> bool {
    let file = format!("date\n\"{}\"\n", text.replace('"', "\"\""));
    [DateOrder::Dmy, DateOrder::Mdy].into_iter().any(|order| {
        let options =
            TableOptions::default().header(true).separator(Separator::Comma).date_order(order);
        let table = Table::from_reader("", file.as_bytes(), &options);
        table
            .and_then(|table| table.read(&[(0, Kind::Time)], Missing::Refuse))
            .is_ok_and(|rows| !rows.is_empty())
    })
}
