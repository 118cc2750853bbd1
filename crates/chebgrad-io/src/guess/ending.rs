//! Whether a table may be cut inside its last number.
//!
//! Editors and some spreadsheets leave out the last line end, so that is no sign alone.

use std::ops::ControlFlow::Continue;

use crate::cells::grid::{Content, Grid, content_of};
use crate::error::may_be_cut;

/// The digits of a whole number, or else the characters after its first digits.
fn length(cell: &str) -> (usize, usize) {
    let digits = cell.trim_start_matches(['+', '-']);
    let rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    if rest.is_empty() { (digits.len(), 0) } else { (0, rest.len()) }
}

/// A warning if the text stops at a value, unless all in its column have one length.
pub(super) fn doubt(grid: &Grid) -> Option<String> {
    if !grid.text.ends_with(|last: char| last.is_ascii_digit() || last == '.' || last == ',') {
        return None;
    }
    let column = grid.layout.width - 1;
    let (mut usual, mut varies, mut last) = (None, false, None);
    let _ = grid.for_each_row(|row| {
        let cell = row.cell(column);
        if content_of(cell, &grid.options) == Content::Value {
            varies |= *usual.get_or_insert(length(cell)) != length(cell);
            if row.next.offset == grid.text.len() && grid.text.ends_with(cell) {
                last = Some(cell.to_owned());
            }
        }
        Continue(())
    });
    let last = last?;
    (varies || last.ends_with(['.', ','])).then(|| may_be_cut(&last))
}
