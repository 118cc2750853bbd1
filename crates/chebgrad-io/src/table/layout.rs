//! Finds the header and the first row of data in the top of a table.

use std::collections::BTreeSet;

use super::records::Position;
use super::sample::{Content, Row, Sample, best_sample};
use super::{Separator, TableOptions, name_key, number};
use crate::error::{Fault, Parsed, counted};

/// A table of nothing but text has a header if its first row has one of these.
const USUAL_NAMES: [&str; 18] = [
    "id",
    "user",
    "userid",
    "item",
    "itemid",
    "movie",
    "movieid",
    "product",
    "productid",
    "customer",
    "customerid",
    "name",
    "title",
    "rating",
    "source",
    "target",
    "from",
    "date",
];

pub(super) struct Layout {
    pub separator: Separator,
    /// One name for each column, empty where the header has none.
    pub header: Option<Vec<String>>,
    /// The columns that have a name or, in the sample, a value.
    pub width: usize,
    /// The cells of the header, or of a usual row, counting empty ones at its end.
    pub cells_per_row: usize,
    /// The columns that, in the sample, hold mostly numbers or dates.
    pub value_columns: Vec<usize>,
    /// The columns that, in the sample, hold text and never a number or date.
    pub text_columns: Vec<usize>,
    pub data: Position,
}

pub(super) fn detect(
    text: &str,
    options: &TableOptions,
    warnings: &mut Vec<String>,
) -> Parsed<Layout> {
    let mut start = Position::START;
    while start.line <= options.skip_rows && start.offset < text.len() {
        start = start.next_line(text);
    }
    let first_line = text[start.offset..].lines().next().unwrap_or_default();
    let declared =
        first_line.trim_matches('"').strip_prefix("sep=").and_then(|mark| mark.parse().ok());
    if declared.is_some() {
        start = start.next_line(text);
    }
    let sample = match options.separator.or(declared) {
        Some(separator) => Sample::take(text, separator, start, options)?,
        None => best_sample(text, start, options)?,
    };
    if sample.body().next().is_none() {
        return Err(Fault::new("the file holds no rows"));
    }
    Ok(sample.into_layout(options, warnings))
}

impl Sample<'_> {
    /// How often `content` stands in the columns of values.
    fn tally(&self, row: &Row, content: Content) -> usize {
        self.value_columns
            .iter()
            .filter(|&&column| row.contents.get(column) == Some(&content))
            .count()
    }

    /// Whether the row has cells across the table, as a title does not.
    fn spans(&self, row: &Row) -> bool {
        let needed = self
            .value_columns
            .last()
            .map_or(self.usual.min(2), |&last| last.max(1).min(self.usual));
        row.extent() >= needed && row.filled() >= self.usual.min(2)
    }

    fn looks_like_data(&self, row: &Row) -> bool {
        if self.value_columns.is_empty() {
            return !row.comment && self.spans(row);
        }
        !row.comment
            && row.cells.len() >= self.usual.min(2)
            && self.tally(row, Content::Value) > 0
            && !self.looks_like_names(row)
    }

    fn looks_like_names(&self, row: &Row) -> bool {
        if row.comment && row.cells.len() != self.usual {
            return false;
        }
        // Beside an empty corner, numbers are names if they count from 0 or repeat the row labels.
        let names = || row.cells[1..].iter();
        let counts = || names().zip(0usize..).all(|(cell, number)| cell.parse() == Ok(number));
        let labels = || self.body().map(|row| &row.cells[0]).filter(|label| !label.is_empty());
        let repeats = || {
            let ids = names().zip(labels()).map(|(a, b)| a.parse::<u64>().ok().filter(|_| a == b));
            let ids: Option<Vec<u64>> = ids.collect();
            ids.is_some_and(|ids| {
                ids.len() > 1 && ids.iter().collect::<BTreeSet<_>>().len() == ids.len()
            })
        };
        if row.cells[0].is_empty() && (counts() || repeats()) {
            return true;
        }
        let Some(&last) = self.value_columns.last() else {
            return row.cells.iter().any(|cell| USUAL_NAMES.contains(&name_key(cell).as_str()));
        };
        let (values, texts) = (self.tally(row, Content::Value), self.tally(row, Content::Text));
        let named_by_index = row.cells[0].is_empty() && texts > 0;
        (self.spans(row) || named_by_index)
            && texts > values
            && (values == 0 || row.contents.get(last) == Some(&Content::Text))
    }

    fn find_header(&self, first_data: usize, options: &TableOptions) -> Option<usize> {
        let expected: Vec<String> = options
            .expected
            .iter()
            .filter(|name| !number::is_number(name))
            .map(|name| name_key(name))
            .collect();
        let matches = |row: &Row| {
            row.cells
                .iter()
                .filter(|cell| !cell.is_empty() && expected.contains(&name_key(cell)))
                .count()
        };
        // Lines such as "Exported,2020-01-01" pass for data, so look a little further.
        let reach = if self.value_columns.is_empty() { 1 } else { 10 };
        let candidates =
            self.rows.iter().enumerate().take(first_data + reach).filter(|&(index, row)| {
                let named = self.looks_like_names(row);
                if index > first_data {
                    named && !row.comment && matches(row) > 0
                } else if index == first_data && !self.value_columns.is_empty() {
                    matches(row) > 0
                } else {
                    named || (matches(row) > 0 && !row.comment && self.spans(row))
                }
            });
        // Of equals the first wins: units stand below the names.
        let best =
            candidates.rev().max_by_key(|(_, row)| (matches(row), !row.comment, row.filled()));
        match (options.header, best) {
            (Some(false), _) => None,
            (Some(true), None) => {
                self.rows.iter().position(|row| !row.comment && self.spans(row)).or(Some(0))
            }
            (_, best) => best.map(|(index, _)| index),
        }
    }

    fn into_layout(self, options: &TableOptions, warnings: &mut Vec<String>) -> Layout {
        let rows = &self.rows;
        let first_data =
            rows.iter().position(|row| self.looks_like_data(row)).unwrap_or(rows.len());
        let header = self.find_header(first_data, options);
        let top = header.unwrap_or_else(|| {
            let starts_table =
                |row: &Row| !row.comment && (self.spans(row) || self.looks_like_data(row));
            rows.iter().position(starts_table).unwrap_or(0)
        });
        let titles = rows[..top].iter().filter(|row| !row.comment).count();
        if titles > 0 {
            let line = rows[top].start.line;
            warnings.push(format!(
                "skipped {} above the table, which starts on line {line}",
                counted(titles, "row")
            ));
        }
        if options.header.is_none()
            && header.is_some()
            && self.tally(&rows[top], Content::Value) > 0
        {
            let line = rows[top].start.line;
            warnings
                .push(format!("took line {line} as the header; if it is data, pass --header no"));
        }
        let mut data = header.map_or(top, |header| header + 1);
        while header.is_some()
            && data < first_data.min(top + 3)
            && first_data < rows.len()
            && self.looks_like_units(&rows[data])
        {
            let line = rows[data].start.line;
            warnings.push(format!(
                "skipped line {line}, which holds no numbers, as part of the header"
            ));
            data += 1;
        }
        let body = rows[data..].iter().filter(|row| !row.comment);
        let extent = body.map(Row::extent).max().unwrap_or(0).min(self.usual);
        let mut names: Option<Vec<String>> = header.map(|header| {
            let cells = &rows[header].cells;
            // R gives the column of row names no cell in the header.
            let corner = (cells.len() + 1 == extent && self.names_rows(data)).then(String::new);
            corner.into_iter().chain(cells.iter().map(|cell| cell.to_string())).collect()
        });
        let cells_per_row = names.as_ref().map_or(self.usual, Vec::len);
        let named = names.iter().flatten().rev().skip_while(|name| name.is_empty()).count();
        let width = extent.max(named).max(1);
        if let Some(names) = &mut names {
            names.resize(width, String::new());
        }
        let holds = |column: usize, content| {
            rows[data..]
                .iter()
                .any(|row| !row.comment && row.contents.get(column) == Some(&content))
        };
        Layout {
            separator: self.separator,
            header: names,
            width,
            cells_per_row,
            value_columns: self.value_columns.clone(),
            text_columns: (0..width)
                .filter(|&column| holds(column, Content::Text) && !holds(column, Content::Value))
                .collect(),
            data: rows.get(data).map_or(self.end, |row| row.start),
        }
    }

    fn looks_like_units(&self, row: &Row) -> bool {
        let only_dashes = row.count(Content::Missing) == row.cells.len();
        // "about 5" is a spoilt number, which reading the column will report.
        let in_value_columns =
            self.value_columns.iter().filter_map(|&column| row.cells.get(column));
        let has_number = in_value_columns
            .flat_map(|cell| cell.split(' '))
            .any(|word| word.starts_with(|c: char| c.is_ascii_digit()) && !word.starts_with("1/"));
        !row.comment
            && row.count(Content::Value) == 0
            && !has_number
            && (only_dashes || self.tally(row, Content::Text) > 0)
    }

    /// Whether the first column, from row `from` on, is text or counts 1, 2, 3. Between commas a
    /// cell too many is more likely a decimal comma.
    fn names_rows(&self, from: usize) -> bool {
        let mut numbered = self.rows[from..].iter().zip(1usize..);
        self.separator != Separator::Comma
            && (self.value_columns.first() == Some(&1)
                || numbered.all(|(row, number)| row.cells[0].parse() == Ok(number)))
    }
}
