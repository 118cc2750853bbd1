//! Finds the header, the first row of data and the last.

use std::collections::BTreeSet;
use std::ops::ControlFlow::Break;

use super::header::{self, Verdict};
use super::names::{is_usual, name_key};
use super::sample::{Row, Sample, best_sample};
use super::{ending, totals};
use crate::cells::grid::{Content, Grid, Layout};
use crate::cells::number;
use crate::cells::options::{Separator, TableOptions};
use crate::cells::records::Position;
use crate::error::{Fault, Parsed, counted};
use crate::reading::Reading;

/// Lays out text. `names` are those of a file that declares its columns and holds only rows.
pub(crate) fn detect(
    text: String,
    typed: bool,
    names: Option<Vec<String>>,
    options: TableOptions,
    reading: &mut Reading,
    warnings: &mut Vec<String>,
) -> Parsed<Grid> {
    let layout = match names {
        Some(names) => declared(&text, names, &options)?,
        None => from_the_top(&text, &options, reading, warnings)?,
    };
    let mut grid = Grid { text, typed, layout, options };
    if grid.layout.header.is_none() && grid.options.header.is_none() {
        weigh_first_row(&mut grid, warnings)?;
    }
    totals::find(&mut grid, warnings);
    warnings.extend(ending::doubt(&grid));
    Ok(grid)
}

fn declared(text: &str, names: Vec<String>, options: &TableOptions) -> Parsed<Layout> {
    let sample = Sample::take(text, Separator::Comma, Position::START, options)?;
    Ok(Layout {
        separator: sample.separator,
        width: names.len(),
        cells_per_row: names.len(),
        header: Some(names),
        header_line: None,
        value_columns: sample.value_columns,
        data: Position::START,
        blank_is_row: false,
        totals: Vec::new(),
    })
}

fn weigh_first_row(grid: &mut Grid, warnings: &mut Vec<String>) -> Parsed<()> {
    let mut found = None;
    grid.for_each_row(|row| {
        let cells: Vec<String> = row.cells.iter().map(|cell| cell.to_string()).collect();
        found = Some((row.start.line, row.next, cells));
        Break(())
    })?;
    let Some((line, next, mut cells)) = found else { return Ok(()) };
    let verdict = header::weigh(grid, &cells);
    warnings.extend(match verdict {
        Verdict::LikelyHeader => Some(took_as_header(line)),
        Verdict::LikelyData => {
            Some(format!("took line {line} as data; if it is the header, pass --header yes"))
        }
        Verdict::Header | Verdict::Data => None,
    });
    if matches!(verdict, Verdict::Header | Verdict::LikelyHeader) {
        let layout = &mut grid.layout;
        let named = cells.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        (layout.width, layout.cells_per_row) = (layout.width.max(named), cells.len());
        cells.resize(layout.width, String::new());
        (layout.header, layout.header_line, layout.data) = (Some(cells), Some(line), next);
    }
    Ok(())
}

fn took_as_header(line: usize) -> String {
    format!("took line {line} as the header; if it is data, pass --header no")
}

fn from_the_top(
    text: &str,
    options: &TableOptions,
    reading: &mut Reading,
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
    Ok(sample.into_layout(text, start, options, reading, warnings))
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
        let counts = || {
            let named = names().skip_while(|cell| cell.is_empty());
            named.zip(0usize..).all(|(cell, number)| cell.parse() == Ok(number))
        };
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
            // Above text alone the whole table decides, but a comment is never data.
            return row.comment && row.cells.iter().any(|cell| is_usual(cell));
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

    fn into_layout(
        self,
        text: &str,
        start: Position,
        options: &TableOptions,
        reading: &mut Reading,
        warnings: &mut Vec<String>,
    ) -> Layout {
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
        for row in &rows[..top] {
            if !row.comment {
                reading.leave_out("title", row.start.line);
            }
        }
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
            warnings.push(took_as_header(rows[top].start.line));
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
            reading.leave_out("units", line);
            data += 1;
        }
        let body = rows[data..].iter().filter(|row| !row.comment);
        let extent = body.map(Row::extent).max().unwrap_or(0).min(self.usual);
        let mut names: Option<Vec<String>> = header.map(|header| {
            let cells = &rows[header].cells;
            // R gives the column of row names no cell in the header.
            let corner = (cells.len() + 1 == extent && self.names_rows(text, header, data))
                .then(String::new);
            corner.into_iter().chain(cells.iter().map(|cell| cell.to_string())).collect()
        });
        let cells_per_row = names.as_ref().map_or(self.usual, Vec::len);
        let named = names.iter().flatten().rev().skip_while(|name| name.is_empty()).count();
        let width = extent.max(named).max(1);
        if let Some(names) = &mut names {
            names.resize(width, String::new());
        }
        // Rows without a value belong to the table from its first line on.
        let is_bare = || {
            text[start.offset..rows[top].start.offset].chars().all(|c| ",;\t|\"\r\n".contains(c))
        };
        let data = match header {
            Some(_) => rows[data - 1].next,
            None if width > 1 && is_bare() => start,
            None => rows[top].start,
        };
        let is_single_spaced =
            rows[top..].windows(2).any(|pair| pair[0].next.line == pair[1].start.line);
        Layout {
            separator: self.separator,
            header: names,
            header_line: header.map(|header| rows[header].start.line),
            width,
            cells_per_row,
            value_columns: self.value_columns.clone(),
            data,
            blank_is_row: width == 1 && is_single_spaced,
            totals: Vec::new(),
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

    /// Whether the first column, from row `from` on, names the rows. Between commas a cell too many
    /// may be a decimal comma, and between spaces a column that nobody named, so those need more.
    fn names_rows(&self, text: &str, header: usize, from: usize) -> bool {
        let rows = &self.rows[from..];
        let starts_with = |row: &Row, mark| text[row.start.offset..].starts_with(mark);
        let is_key = BTreeSet::from_iter(rows.iter().map(|row| &row.cells[0])).len() == rows.len();
        let are_quoted = rows.iter().all(|row| starts_with(row, '"'));
        let counts = rows.iter().zip(1usize..).all(|(row, at)| row.cells[0].parse() == Ok(at));
        let is_text = self.value_columns.first() == Some(&1);
        match self.separator {
            Separator::Comma => is_key && are_quoted,
            // pandas indents the header above its index.
            Separator::Space => {
                is_text
                    || counts
                    || (is_key && (are_quoted || starts_with(&self.rows[header], ' ')))
            }
            _ => is_text || is_key,
        }
    }
}
