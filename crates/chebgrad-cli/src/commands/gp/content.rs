//! What a table's columns hold, where that decides their roles.

use anyhow::Result;
use chebgrad_io::{Kind, Missing, Table};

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

/// Whether it has three numbers, or two of which one is a year.
fn is_like_date(text: &str) -> bool {
    let runs = text.split(|letter: char| !letter.is_ascii_digit()).filter(|run| !run.is_empty());
    runs.clone().count() + usize::from(runs.clone().any(|run| run.len() == 4)) >= 3
}
