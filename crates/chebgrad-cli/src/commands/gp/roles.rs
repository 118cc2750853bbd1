//! The inputs and the target, where the user has not named them.

use anyhow::Result;
use chebgrad_io::{Column, Kind, Missing, Table};

use crate::report::Report;

/// Gives the target, and fills `inputs` if there are none, from the `free` columns. The target is
/// the last that holds measurements, and the inputs are all others that do.
pub fn complete(
    table: &Table,
    mut free: Vec<usize>,
    (inputs, target): (&mut Vec<usize>, Option<usize>),
    report: &mut Report,
) -> Result<usize> {
    if let Some(target) = target.filter(|_| !inputs.is_empty()) {
        return Ok(target);
    }
    let (source, names, ids) = (table.source(), table.names(), table.id_columns()?);
    free.retain(|column| Some(*column) != target);
    let unusable = unusable(table, &free);
    let flaw = |column: &usize| unusable.iter().find(|(at, _)| at == column).map(|found| found.1);
    let target = target.unwrap_or_else(|| {
        let last = free.last().copied().unwrap_or(0);
        let mut usable = free.iter().copied().filter(|at| flaw(at).is_none());
        let found = usable.clone().rfind(|at| !ids.contains(at) && !inputs.contains(at));
        // If no input would be left, the last column is the target, and reading it says what is wrong.
        let found = found
            .filter(|found| usable.any(|at| at != *found) && inputs.iter().all(|at| *at != last));
        if let Some(found) = found.filter(|found| *found != last) {
            report.warn(format!(
                "{source}: the target is {}, since column {} holds {}; --y names another",
                names[found],
                names[last],
                flaw(&last).unwrap_or("ids")
            ));
        }
        found.unwrap_or(last)
    });
    if !inputs.is_empty() {
        return Ok(target);
    }
    let first = usize::from(table.has_row_labels());
    free.retain(|column| *column != target && !(*column < first && ids.contains(column)));
    // Named ids are an input after all if there is no other.
    let has_others = free.iter().any(|column| !ids.contains(column) && flaw(column).is_none());
    for column in free {
        let reason = match flaw(&column) {
            _ if ids.contains(&column) && has_others => " as ids; --x names the inputs",
            Some("text") => ", which holds text; in --covariates it gets an effect for each level",
            Some(_) => ", which holds no value",
            None => {
                inputs.push(column);
                continue;
            }
        };
        report.warn(format!("{source}: left out column {}{reason}", names[column]));
    }
    Ok(target)
}

/// The `columns` that no fit can use, each with what it holds instead.
fn unusable(table: &Table, columns: &[usize]) -> Vec<(usize, &'static str)> {
    let (texts, others): (Vec<usize>, Vec<usize>) =
        columns.iter().partition(|&&at| table.holds_text(at));
    let wanted: Vec<_> = others.iter().map(|&at| (at, Kind::NumberOrTime)).collect();
    // A bad cell is reported when the columns are read for the fit.
    let read = table.read(&wanted, Missing::Keep).map(|rows| rows.columns).unwrap_or_default();
    let is_empty = |column: &Column| column.numbers().iter().all(|value| value.is_nan());
    let empty = others.into_iter().zip(read).filter(|(_, column)| is_empty(column));
    texts.into_iter().map(|at| (at, "text")).chain(empty.map(|(at, _)| (at, "no value"))).collect()
}
