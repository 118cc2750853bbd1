//! Which columns of a table name its rows, and which hold its numbers.

use super::names::{ends_in_id, is_stored_index, names_ids, names_row_numbers, names_totals};
use super::shape::is_labelled_square;
use super::survey::Survey;
use crate::cells::options::Separator;
use crate::error::quoted;

/// In fewer rows, measurements are often distinct whole numbers in order.
const FEWEST_ROWS: usize = 10;

/// Whether the header calls a column ids, or its numbers would not survive being read as such.
fn holds_ids(survey: &Survey, column: usize) -> bool {
    let evidence = survey.column(column);
    let is_named = names_ids(survey.grid.header_name(column));
    (is_named && (evidence.is_whole() || evidence.is_text()))
        || (evidence.codes > 0 && evidence.is_whole() && evidence.is_key())
}

/// The columns that only tell the rows apart.
pub(crate) fn id_columns(survey: &Survey) -> Vec<usize> {
    let grid = &survey.grid;
    // Time steps and sample numbers are keys too, so the name must say so.
    let is_id = |&column: &usize| {
        let name = grid.header_name(column);
        // A lone series can depend only on its index, unless that just numbers the rows.
        let evidence = survey.column(column);
        let is_scale = evidence.fractions > 0 || evidence.least > survey.rows() as f64;
        let is_axis =
            survey.width() == 2 && (evidence.is_dates() || evidence.is_numbers() && is_scale);
        column < survey.index_levels() && !is_axis
            || is_stored_index(name)
            || ((ends_in_id(name) || names_row_numbers(name)) && survey.column(column).is_key())
    };
    (0..survey.width()).filter(is_id).collect()
}

/// The columns that say which row this is, or something about it other than a measurement.
pub(crate) fn label_columns(survey: &Survey, warnings: &mut Vec<String>) -> Vec<usize> {
    let grid = &survey.grid;
    let mut labels = Vec::new();
    for column in (0..survey.width()).filter(|_| survey.width() > 1) {
        let (evidence, name) = (survey.column(column), quoted(&grid.name(column)));
        let may_be_key =
            column == 0 && evidence.is_whole() && evidence.is_key() && survey.rows() >= FEWEST_ROWS;
        if column < survey.index_levels() || (column == 0 && !evidence.is_numbers()) {
            labels.push(column);
        } else if !evidence.is_numbers() {
            warnings.push(format!(
                "left out column {name}, which holds {}",
                if evidence.is_text() { "text" } else { "dates" }
            ));
            labels.push(column);
        } else if holds_ids(survey, column) && column == 0 {
            labels.push(column);
        } else if holds_ids(survey, column)
            || evidence.codes > 0 && evidence.is_whole()
            || (may_be_key && !evidence.falls)
        {
            warnings.push(format!("took column {name} for ids, not for values; if that is wrong, pass --labels none or name others"));
            labels.push(column);
        } else if may_be_key {
            warnings.push(format!(
                "took column {name} for values, but it may hold ids; if so, pass --labels 1"
            ));
        }
    }
    labels
}

/// The same for a matrix, whose shape is further evidence. Without a header only text labels it.
pub(crate) fn matrix_labels(survey: &Survey, warnings: &mut Vec<String>) -> Vec<usize> {
    let (grid, width) = (&survey.grid, survey.width());
    if grid.layout.header.is_none() {
        return Vec::from_iter(
            (width > 1 && grid.layout.value_columns.first() == Some(&1)).then_some(0),
        );
    } else if is_labelled_square(grid) {
        return vec![0];
    }
    let is_square = survey.rows() == width
        && survey.index_levels() == 0
        && (0..width).all(|at| survey.column(at).is_numbers());
    if is_square { Vec::new() } else { label_columns(survey, warnings) }
}

/// The column that names the values of a vector, which are in `value` or else in the second of two.
pub(crate) fn vector_labels(survey: &Survey, value: Option<usize>) -> Option<usize> {
    let (grid, width) = (&survey.grid, survey.width());
    let names_rows = |&column: &usize| {
        let evidence = survey.column(column);
        let is_key = evidence.is_key() && (column == 0 || !evidence.is_numbers());
        is_key || holds_ids(survey, column) || (column == 0 && !evidence.is_numbers())
    };
    if value.is_some() {
        return (0..width).filter(|&column| Some(column) != value).find(names_rows);
    }
    // 0,5 above 1,5 is a single column with decimal commas.
    let may_be_one = grid.layout.header.is_none()
        && grid.layout.separator == Separator::Comma
        && (0..width).all(|column| survey.column(column).is_whole());
    Some(0).filter(|_| width == 2 && survey.rows() > 1 && !may_be_one).filter(names_rows)
}

/// The last column, if it bears the name of totals or of a row that was left out as such.
pub(crate) fn totals_column(survey: &Survey) -> Option<usize> {
    let (grid, last) = (&survey.grid, survey.width() - 1);
    let name = grid.header_name(last);
    let has_totals_row = !grid.layout.totals.is_empty();
    (last > 1 && has_totals_row && (names_totals(name) || name == "All")).then_some(last)
}
