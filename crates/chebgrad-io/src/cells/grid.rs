//! The text of a table with its layout, and a walk over its rows.

use std::borrow::Cow;
use std::ops::ControlFlow::{self, Continue};

use super::options::{Separator, TableOptions};
use super::records::{Position, RecordKind, Records};
use super::{number, time};
use crate::error::Parsed;

/// What a cell holds, by itself.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Content {
    Missing,
    /// A number or a date.
    Value,
    Text,
}

pub(crate) fn is_missing(cell: &str, options: &TableOptions) -> bool {
    number::is_missing(cell) || options.missing.iter().any(|own| own == cell)
}

pub(crate) fn content_of(cell: &str, options: &TableOptions) -> Content {
    if is_missing(cell, options) {
        Content::Missing
    } else if number::is_number(cell) || time::is_time(cell) {
        Content::Value
    } else {
        Content::Text
    }
}

/// Whether a line that starts with a comment mark is a row, as `% urban,71,64` is.
pub(crate) fn fits_as_row(
    contents: &[Content],
    cells_per_row: usize,
    value_columns: &[usize],
) -> bool {
    let holds = |content| value_columns.iter().any(|&at| contents.get(at) == Some(&content));
    contents.len() == cells_per_row
        && cells_per_row > 1
        && value_columns.first() != Some(&0)
        && !holds(Content::Text)
}

pub(crate) struct Layout {
    pub separator: Separator,
    /// One name for each column, empty where the header has none.
    pub header: Option<Vec<String>>,
    pub header_line: Option<usize>,
    /// The columns that have a name or, at the top of the table, a value.
    pub width: usize,
    /// The cells of the header, or of a usual row, counting empty ones at its end.
    pub cells_per_row: usize,
    /// The columns that hold mostly numbers or dates at the top of the table.
    pub value_columns: Vec<usize>,
    pub data: Position,
    /// Whether a blank line is a row without a value, as it is in a single column.
    pub blank_is_row: bool,
    /// The offsets of the rows that sum the others up.
    pub totals: Vec<usize>,
}

pub(crate) struct Grid {
    pub text: String,
    /// Whether the text was made from typed cells, of which only text is in quotes.
    pub typed: bool,
    pub layout: Layout,
    pub options: TableOptions,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RowKind {
    Data,
    /// Data behind a comment mark.
    Marked,
    Comment,
    /// Nothing but separators.
    Empty,
    /// Files that were joined end to end repeat their header.
    HeaderAgain,
    Totals,
}

pub(crate) struct Row<'r, 'a> {
    pub kind: RowKind,
    pub start: Position,
    pub next: Position,
    pub cells: &'r [Cow<'a, str>],
    /// Which cells are in quotes, if the grid is typed.
    quoted: Option<&'r [bool]>,
}

impl Row<'_, '_> {
    #[inline]
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell)
    }

    /// Whether the file holds the cell as a number or a date, so that its spelling is our own.
    #[inline]
    pub fn is_typed(&self, column: usize) -> bool {
        self.quoted.is_some_and(|quoted| quoted.get(column) != Some(&true))
    }
}

impl Grid {
    /// The name of a column. One without a name is `column 1`, `column 2` and so on.
    pub fn name(&self, column: usize) -> Cow<'_, str> {
        match self.header_name(column) {
            "" => format!("column {}", column + 1).into(),
            name => name.into(),
        }
    }

    pub fn header_name(&self, column: usize) -> &str {
        self.layout.header.as_ref().and_then(|names| names.get(column)).map_or("", |name| name)
    }

    /// Calls `visit` with each row of data.
    pub fn for_each_row<'a>(
        &'a self,
        mut visit: impl FnMut(&Row<'_, 'a>) -> ControlFlow<()>,
    ) -> Parsed<()> {
        self.walk(self.layout.data, &mut |row| match row.kind {
            RowKind::Data | RowKind::Marked => Ok(visit(row)),
            _ => Ok(Continue(())),
        })
    }

    /// Calls `visit` with each row of any kind from `start` on.
    pub fn walk<'a>(
        &'a self,
        start: Position,
        visit: &mut dyn FnMut(&Row<'_, 'a>) -> Parsed<ControlFlow<()>>,
    ) -> Parsed<()> {
        let layout = &self.layout;
        let mut records = Records::new(&self.text, layout.separator, start, &self.options);
        let end = self.text.trim_end().len();
        let mut cells = Vec::new();
        while let Some(record) = records.next(&mut cells)? {
            let kind = match record.kind {
                RecordKind::Blank if layout.blank_is_row && record.start.offset < end => {
                    RowKind::Empty
                }
                RecordKind::Blank => continue,
                RecordKind::Empty => RowKind::Empty,
                RecordKind::Marked
                    if !self.is_marked_row(&mut records, record.start, &mut cells) =>
                {
                    RowKind::Comment
                }
                _ if layout.totals.contains(&record.start.offset) => RowKind::Totals,
                RecordKind::Marked => RowKind::Marked,
                RecordKind::Cells => self.kind_of(&cells),
            };
            let quoted = self.typed.then_some(records.quoted.as_slice());
            let row =
                Row { kind, start: record.start, next: records.position, cells: &cells, quoted };
            if visit(&row)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn kind_of(&self, cells: &[Cow<str>]) -> RowKind {
        let repeats = |names: &Vec<String>| {
            names.iter().eq(cells) && !number::is_number(&cells[cells.len() - 1])
        };
        if cells[0].starts_with(['#', '%']) && self.is_comment(cells) {
            RowKind::Comment
        } else if !self.typed && self.layout.header.as_ref().is_some_and(repeats) {
            RowKind::HeaderAgain
        } else {
            RowKind::Data
        }
    }

    /// Whether a line with no space after its mark is a note, or a row of numbers that is left out.
    #[cold]
    fn is_comment(&self, cells: &[Cow<str>]) -> bool {
        let (layout, first) = (&self.layout, &cells[0]);
        let is_numbers = layout.value_columns.first() == Some(&0)
            && self.options.comments != Some(false)
            && !number::is_missing(first);
        let holds_value = || {
            content_of(first.trim_start_matches(['#', '%', ' ', '\t']), &self.options)
                == Content::Value
        };
        (cells.len() == 1
            && layout.width > 1
            && first.starts_with('#')
            && !number::is_missing(first))
            || (is_numbers && (cells.len() != layout.cells_per_row || holds_value()))
    }

    #[cold]
    fn is_marked_row<'a>(
        &self,
        records: &mut Records<'a>,
        start: Position,
        cells: &mut Vec<Cow<'a, str>>,
    ) -> bool {
        let layout = &self.layout;
        records.split_marked(start, cells) && {
            let contents: Vec<_> =
                cells.iter().map(|cell| content_of(cell, &self.options)).collect();
            fits_as_row(&contents, layout.cells_per_row, &layout.value_columns)
        }
    }
}
