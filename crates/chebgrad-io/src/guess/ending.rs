//! Whether a table may be cut inside its last number.
//!
//! Editors and some spreadsheets leave out the last line end, so that is no sign alone.

use std::ops::ControlFlow::Continue;

use crate::cells::grid::{Content, Grid, content_of};
use crate::error::quoted;

/// The digits with which a number starts, and the characters after them.
fn lengths(cell: &str) -> (usize, usize) {
    let digits = cell.trim_start_matches(['+', '-']);
    let rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    (digits.len() - rest.len(), rest.len())
}

/// A warning if the text stops at a value that is shorter than some other in its column.
pub(super) fn doubt(grid: &Grid) -> Option<String> {
    if !grid.text.ends_with(|last: char| last.is_ascii_digit() || last == '.' || last == ',') {
        return None;
    }
    let column = grid.layout.width - 1;
    let (mut most_digits, mut longest_rest, mut last) = (0, 0, None);
    let _ = grid.for_each_row(|row| {
        let cell = row.cell(column);
        if content_of(cell, &grid.options) == Content::Value {
            let (digits, rest) = lengths(cell);
            (most_digits, longest_rest) = (most_digits.max(digits), longest_rest.max(rest));
            if row.next.offset == grid.text.len() && grid.text.ends_with(cell) {
                last = Some(cell.to_owned());
            }
        }
        Continue(())
    });
    let last = last?;
    let (digits, rest) = lengths(&last);
    (rest < longest_rest || (rest == 0 && digits < most_digits) || last.ends_with(['.', ','])).then(|| {
        format!(
            "the file may be cut short, since it ends in {} with no line end; if it is whole, add one",
            quoted(&last)
        )
    })
}
