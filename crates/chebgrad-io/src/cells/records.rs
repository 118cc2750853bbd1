//! Splits text into rows of trimmed cells.
//!
//! The `csv` crate is not used here because it has no `::`, no runs of spaces and no space before
//! a quote, and because it lets an unclosed quote swallow the rest of a file without a word.

use std::borrow::Cow;

use super::options::{Separator, TableOptions};
use crate::error::{Fault, Parsed};

pub(crate) type Cells<'a> = Vec<Cow<'a, str>>;

/// Where a row starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub offset: usize,
    pub line: usize,
}

impl Position {
    pub const START: Self = Self { offset: 0, line: 1 };

    /// The start of the next line.
    pub fn next_line(self, text: &str) -> Self {
        let rest = &text.as_bytes()[self.offset..];
        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |at| at + 1);
        Self { offset: self.offset + length, line: self.line + 1 }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RecordKind {
    Cells,
    /// Behind a comment mark. It still has cells, because NumPy writes its header so.
    Marked,
    /// Separators or quotes, with nothing between them.
    Empty,
    Blank,
}

pub(crate) struct Record {
    pub start: Position,
    pub kind: RecordKind,
}

pub(crate) struct Records<'a> {
    text: &'a str,
    separator: Separator,
    comments: Option<bool>,
    pub position: Position,
    /// Which cells of the last row were in quotes. Empty if none was.
    pub quoted: Vec<bool>,
}

impl<'a> Records<'a> {
    pub fn new(
        text: &'a str,
        separator: Separator,
        position: Position,
        options: &TableOptions,
    ) -> Self {
        Self { text, separator, comments: options.comments, position, quoted: Vec::new() }
    }

    /// Puts the next row into `cells`.
    pub fn next(&mut self, cells: &mut Cells<'a>) -> Parsed<Option<Record>> {
        let start = self.position;
        if start.offset >= self.text.len() {
            return Ok(None);
        }
        cells.clear();
        self.quoted.clear();
        self.position = start.next_line(self.text);
        let line = &self.text[start.offset..self.position.offset];
        if let Some(comment) = comment_text(line).filter(|_| self.comments != Some(false)) {
            self.split_plain(comment, cells);
            return Ok(Some(Record { start, kind: RecordKind::Marked }));
        }
        self.split(start, line, cells)?;
        let kind = match cells.len() {
            _ if cells.iter().any(|cell| !cell.is_empty()) => RecordKind::Cells,
            0 | 1 if self.quoted.is_empty() => RecordKind::Blank,
            _ => RecordKind::Empty,
        };
        Ok(Some(Record { start, kind }))
    }

    /// Splits the marked line just read with the mark as part of its first cell, if it can be one.
    pub fn split_marked(&mut self, start: Position, cells: &mut Cells<'a>) -> bool {
        let next = self.position;
        let line = &self.text[start.offset..next.offset];
        cells.clear();
        let is_split = self.comments.is_none()
            && self.separator != Separator::Space
            && self.split(start, line, cells).is_ok()
            && self.position.offset == next.offset;
        self.position = next;
        is_split
    }

    #[inline]
    fn split(&mut self, start: Position, line: &'a str, cells: &mut Cells<'a>) -> Parsed<()> {
        if memchr::memchr(b'"', line.as_bytes()).is_some() {
            return self.split_quoted(start, cells);
        }
        self.split_plain(line, cells);
        Ok(())
    }

    fn split_plain(&self, line: &'a str, cells: &mut Cells<'a>) {
        let Some(mark) = self.separator.mark() else {
            cells.extend(line.split_ascii_whitespace().map(|cell| Cow::Borrowed(trim(cell))));
            return;
        };
        let (bytes, first) = (line.as_bytes(), mark.as_bytes()[0]);
        let mut start = 0;
        for (at, &byte) in bytes.iter().enumerate() {
            if byte == first
                && at >= start
                && (mark.len() == 1 || bytes.get(at + 1) == Some(&first))
            {
                cells.push(trim(&line[start..at]).into());
                start = at + mark.len();
            }
        }
        cells.push(trim(&line[start..]).into());
    }

    /// Splits a row whose quoted cells may hold separators and line breaks.
    fn split_quoted(&mut self, start: Position, cells: &mut Cells<'a>) -> Parsed<()> {
        let mut rest = &self.text[start.offset..];
        loop {
            rest = rest.trim_start_matches(|c| {
                c == ' ' || (c == '\t' && self.separator.mark() != Some("\t"))
            });
            let (plain, after) = self.plain_cell(rest);
            let (cell, after) = match rest.strip_prefix('"') {
                None => (trim(plain).into(), after),
                Some(inside) => match closing_quote(inside) {
                    Some(end) => match self.plain_cell(&inside[end + 1..]) {
                        (stray, after) if trim(stray).is_empty() => {
                            (unescape(&inside[..end]), after)
                        }
                        // The quotes are part of the text, as in: "Heat" (1995)
                        _ if end < plain.len() => (trim(plain).into(), after),
                        _ => return Err(unclosed_quote(start)),
                    },
                    None => return Err(unclosed_quote(start)),
                },
            };
            if self.separator.mark().is_some() || !trim(plain).is_empty() {
                cells.push(cell);
                self.quoted.push(rest.starts_with('"'));
            }
            if after.is_empty() || after.starts_with('\n') {
                let offset = self.text.len() - after.len().saturating_sub(1);
                let row = &self.text.as_bytes()[start.offset..offset];
                let line = start.line + memchr::memchr_iter(b'\n', row).count();
                self.position = Position { offset, line };
                return Ok(());
            }
            rest = &after[self.separator.mark().map_or(1, str::len)..];
        }
    }

    /// Splits `text` before its first separator or line end.
    fn plain_cell(&self, text: &'a str) -> (&'a str, &'a str) {
        let bytes = text.as_bytes();
        let ends_cell = |&at: &usize| match self.separator.mark() {
            Some(mark) => bytes[at] == b'\n' || bytes[at..].starts_with(mark.as_bytes()),
            None => bytes[at].is_ascii_whitespace(),
        };
        text.split_at((0..bytes.len()).find(ends_cell).unwrap_or(bytes.len()))
    }
}

/// The text of a comment line. `#1` and `#N/A` are cells, so a bare `#` is not enough.
fn comment_text(line: &str) -> Option<&str> {
    match line.as_bytes() {
        [b'`', b'`', b'`', ..] => Some(""),
        [b'#' | b'%'] | [b'#' | b'%', b' ' | b'\r' | b'\n', ..] | [b'%', b'%' | b'-', ..] => {
            Some(&line[1..])
        }
        _ => None,
    }
}

fn closing_quote(inside: &str) -> Option<usize> {
    let bytes = inside.as_bytes();
    let mut from = 0;
    loop {
        let at = from + memchr::memchr(b'"', &bytes[from..])?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        from = at + 2;
    }
}

fn unescape(inside: &str) -> Cow<'_, str> {
    let text = trim(inside);
    if text.contains(['"', '\r']) {
        text.replace("\"\"", "\"").replace("\r\n", "\n").into()
    } else {
        text.into()
    }
}

fn unclosed_quote(start: Position) -> Fault {
    Fault::at(start.line, "a quote opens a cell and does not close it")
}

#[inline]
fn trim(cell: &str) -> &str {
    let cell = cell.trim_ascii();
    match cell.as_bytes() {
        [] | [33..=126] | [33..=126, .., 33..=126] => cell,
        _ => cell.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}')
        }),
    }
}
