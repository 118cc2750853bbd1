//! Which columns of a list hold the two ends of an edge or the indices of an entry, and its value.

use super::names::{ENDS, INDICES, names_ids, names_times, rank};
use super::survey::Survey;
use crate::cells::grid::Grid;
use crate::error::{Fault, Parsed, quoted};

/// The two columns that bear one of these pairs of names.
pub(super) fn named_pair(grid: &Grid, pairs: &[[&str; 2]]) -> Option<[usize; 2]> {
    let names = grid.layout.header.as_deref()?;
    let find = |known: &str| names.iter().position(|name| rank(name, &[known]).is_some());
    pairs.iter().find_map(|[first, second]| Some([find(first)?, find(second)?]))
}

/// The columns of the two ends of an edge or the two indices of an entry, and of its value.
pub(crate) fn pair_columns(
    survey: &Survey,
    warnings: &mut Vec<String>,
) -> Parsed<([usize; 2], Option<usize>)> {
    let grid = &survey.grid;
    let first = usize::from(survey.has_row_labels());
    let ends = named_pair(grid, ENDS).or(named_pair(grid, INDICES)).unwrap_or([first, first + 1]);
    let others = || (first..survey.width()).filter(|column| !ends.contains(column));
    let called = |names: &[&str]| others().find(|&at| rank(grid.header_name(at), names).is_some());
    if let Some(weight) = called(&["weight", "weights"]).or(called(&["value"])) {
        return Ok((ends, Some(weight)));
    }
    // Gephi numbers its edges in a column Id, and leaves Label empty.
    let could_weigh = |&column: &usize| {
        let name = grid.header_name(column);
        let evidence = survey.column(column);
        // Without a header, a lone further column is the weight whatever it holds.
        (grid.layout.header.is_none() && survey.width() == 3)
            || (evidence.is_numbers()
                && evidence.numbers > 0
                && !(names_ids(name)
                    || names_times(name)
                    || (name.is_empty() && evidence.is_stamps())))
    };
    match others().filter(could_weigh).collect::<Vec<_>>().as_slice() {
        [] => Ok((ends, None)),
        &[column] => {
            if survey.column(column).is_stamps() {
                warnings.push(format!(
                    "took column {} as the weights, but it may hold times; a header such as \
                     source,target,time leaves it out",
                    quoted(&grid.name(column))
                ));
            }
            Ok((ends, Some(column)))
        }
        _ => Err(Fault::new(
            "a list of edges or entries has two nodes and perhaps a weight in each row, and this \
             has more; name one column weight, or pass --format dense",
        )),
    }
}
