//! The top of a table, split with the separator that suits it best.

use std::collections::BTreeMap;

use super::names::name_key;
use crate::cells::grid::{Content, content_of, fits_as_row};
use crate::cells::options::{Decimal, Separator, TableOptions};
use crate::cells::records::{Cells, Position, RecordKind, Records};
use crate::cells::{number, time};
use crate::error::Parsed;

const SAMPLE_ROWS: usize = 200;
/// Wide tables stop the sample early, once it has a few rows.
const SAMPLE_CELLS: usize = 20_000;
const FEWEST_SAMPLE_ROWS: usize = 8;

pub(super) struct Row<'a> {
    pub start: Position,
    pub next: Position,
    pub comment: bool,
    pub cells: Cells<'a>,
    pub contents: Vec<Content>,
}

impl Row<'_> {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// The cells up to the last that is not empty.
    pub fn extent(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn count(&self, content: Content) -> usize {
        self.contents.iter().filter(|&&found| found == content).count()
    }
}

/// The top of a table, split with one separator.
pub(super) struct Sample<'a> {
    pub separator: Separator,
    pub rows: Vec<Row<'a>>,
    /// The most frequent number of cells in a row.
    pub usual: usize,
    /// The columns that hold mostly numbers or dates.
    pub value_columns: Vec<usize>,
}

/// The separator that gives rows of one length and, among those, the most numbers.
pub(super) fn best_sample<'a>(
    text: &'a str,
    start: Position,
    options: &TableOptions,
) -> Parsed<Sample<'a>> {
    use Separator::{Comma, DoubleColon, Pipe, Semicolon, Space, Tab};
    // A tab does not split a table of one column.
    let unsplit = Sample::take(text, Tab, start, options);
    if unsplit.as_ref().is_ok_and(|sample| sample.is_one_column(options)) {
        return unsplit;
    }
    let mut best: Option<(f64, Sample)> = None;
    for separator in [DoubleColon, Tab, Semicolon, Comma, Pipe, Space] {
        if separator == Comma && options.decimal == Some(Decimal::Comma) && !text.contains('"') {
            continue;
        }
        let Ok(sample) = Sample::take(text, separator, start, options) else { continue };
        let rows = sample.body().count() as f64;
        let regular = sample.body().filter(|row| row.cells.len() == sample.usual).count() as f64;
        let values: usize = sample.body().map(|row| row.count(Content::Value)).sum();
        let texts: usize = sample.body().map(|row| row.count(Content::Text)).sum();
        // Spaces also stand inside cells, so they need to win clearly.
        let handicap = if separator == Space { 0.1 } else { 0.0 };
        let score =
            regular / rows + 0.5 * values as f64 / (values + texts).max(1) as f64 - handicap;
        if sample.usual > 1 && best.as_ref().is_none_or(|(best, _)| score > *best) {
            best = Some((score, sample));
        }
    }
    best.map_or(unsplit, |(_, sample)| Ok(sample))
}

impl<'a> Sample<'a> {
    pub fn take(
        text: &'a str,
        separator: Separator,
        start: Position,
        options: &TableOptions,
    ) -> Parsed<Self> {
        let mut records = Records::new(text, separator, start, options);
        let mut rows: Vec<Row> = Vec::new();
        let mut lengths = BTreeMap::new();
        let (mut row_count, mut cell_count) = (0, 0);
        while row_count < FEWEST_SAMPLE_ROWS
            || (row_count < SAMPLE_ROWS && cell_count < SAMPLE_CELLS)
        {
            let mut cells = Vec::new();
            let Some(record) = records.next(&mut cells)? else { break };
            if cells.iter().all(|cell| cell.is_empty()) {
                continue;
            }
            let comment = record.kind == RecordKind::Marked;
            if !comment {
                *lengths.entry(cells.len()).or_insert(0) += 1;
                row_count += 1;
                cell_count += cells.len();
            } else if rows.last().is_some_and(|row| row.comment && row.count(Content::Value) == 0) {
                // Only the last of a run of comments can be a header.
                rows.pop();
            }
            let contents = cells.iter().map(|cell| content_of(cell, options)).collect();
            rows.push(Row {
                start: record.start,
                next: records.position,
                comment,
                cells,
                contents,
            });
        }
        let usual = lengths.into_iter().max_by_key(|&(_, rows)| rows).map_or(0, |(cells, _)| cells);
        // Titles and headers are at the top, so the lower half shows what the columns hold.
        let lower: Vec<&Row> = rows.iter().filter(|row| !row.comment).skip(row_count / 2).collect();
        // "#3" among numbers is a row that was commented out.
        let is_marked = |cell: &str| cell.strip_prefix(['#', '%']).is_some_and(number::is_number);
        let count = |column: usize, content| {
            let holding = lower.iter().filter(|row| row.contents.get(column) == Some(&content));
            holding.filter(|row| column > 0 || !is_marked(&row.cells[0])).count()
        };
        let value_columns: Vec<usize> = (0..usual)
            .filter(|&column| count(column, Content::Value) >= count(column, Content::Text).max(1))
            .collect();
        // A marked line is a row only if it holds numbers, and stands below any header.
        let is_names = |row: &Row| !row.comment && row.count(Content::Value) == 0;
        let top =
            rows.iter().position(|row| !row.comment).filter(|&at| is_names(&rows[at])).unwrap_or(0);
        for row in rows[top..].iter_mut().filter(|row| row.comment && !value_columns.is_empty()) {
            let (mut records, mut cells) =
                (Records::new(text, separator, row.start, options), Vec::new());
            records.next(&mut cells)?;
            if records.split_marked(row.start, &mut cells) {
                let contents: Vec<_> = cells.iter().map(|cell| content_of(cell, options)).collect();
                if contents.contains(&Content::Value)
                    && fits_as_row(&contents, usual, &value_columns)
                {
                    (row.comment, row.cells, row.contents) = (false, cells, contents);
                }
            }
        }
        Ok(Self { separator, rows, usual, value_columns })
    }

    pub fn body(&self) -> impl Iterator<Item = &Row<'a>> {
        self.rows.iter().filter(|row| !row.comment)
    }

    /// Whether each line is one value although it may hold a separator: a date with its time, or
    /// anything under a name that the caller expects, such as a number with a decimal comma.
    fn is_one_column(&self, options: &TableOptions) -> bool {
        let Some(first) =
            self.body().next().filter(|_| self.usual == 1 && self.value_columns == [0])
        else {
            return false;
        };
        let is_expected =
            |name: &String| !number::is_number(name) && name_key(name) == name_key(&first.cells[0]);
        let is_time = |row: &Row| {
            row.contents[0] == Content::Missing
                || (!row.cells[0].contains(',') && time::is_time(&row.cells[0]))
        };
        options.expected.iter().any(is_expected)
            || self.body().skip(usize::from(first.contents[0] == Content::Text)).all(is_time)
    }
}
