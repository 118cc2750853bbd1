//! Splits text into rows of trimmed cells.
//!
//! The `csv` crate is not used here because it has no `::`, no runs of spaces and no space before
//! a quote, and because it lets an unclosed quote swallow the rest of a file without a word.

use std::borrow::Cow;

use super::Separator;
use crate::error::{Fault, Parsed};

pub(super) type Cells<'a> = Vec<Cow<'a, str>>;

/// Where a row starts.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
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

pub(super) struct Record {
    pub start: Position,
    /// A comment still has cells, because NumPy writes its header as one.
    pub comment: bool,
}

pub(super) struct Records<'a> {
    text: &'a str,
    separator: Separator,
    pub position: Position,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, separator: Separator, position: Position) -> Self {
        Self { text, separator, position }
    }

    /// Puts the next row that is not blank into `cells`.
    pub fn next(&mut self, cells: &mut Cells<'a>) -> Parsed<Option<Record>> {
        while self.position.offset < self.text.len() {
            cells.clear();
            let start = self.position;
            self.position = start.next_line(self.text);
            let line = &self.text[start.offset..self.position.offset];
            let comment = comment_text(line);
            if comment.is_none() && memchr::memchr(b'"', line.as_bytes()).is_some() {
                self.split_quoted(start, cells)?;
            } else {
                self.split_plain(comment.unwrap_or(line), cells);
            }
            if cells.iter().any(|cell| !cell.is_empty()) {
                return Ok(Some(Record { start, comment: comment.is_some() }));
            }
        }
        Ok(None)
    }

    fn split_plain(&self, line: &'a str, cells: &mut Cells<'a>) {
        let Some(mark) = self.mark() else {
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
            rest =
                rest.trim_start_matches(|c| c == ' ' || (c == '\t' && self.mark() != Some("\t")));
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
            if self.mark().is_some() || !trim(plain).is_empty() {
                cells.push(cell);
            }
            if after.is_empty() || after.starts_with('\n') {
                let offset = self.text.len() - after.len().saturating_sub(1);
                let row = &self.text.as_bytes()[start.offset..offset];
                let line = start.line + memchr::memchr_iter(b'\n', row).count();
                self.position = Position { offset, line };
                return Ok(());
            }
            rest = &after[self.mark().map_or(1, str::len)..];
        }
    }

    /// Splits `text` before its first separator or line end.
    fn plain_cell(&self, text: &'a str) -> (&'a str, &'a str) {
        let bytes = text.as_bytes();
        let ends_cell = |&at: &usize| match self.mark() {
            Some(mark) => bytes[at] == b'\n' || bytes[at..].starts_with(mark.as_bytes()),
            None => bytes[at].is_ascii_whitespace(),
        };
        text.split_at((0..bytes.len()).find(ends_cell).unwrap_or(bytes.len()))
    }

    fn mark(&self) -> Option<&'static str> {
        match self.separator {
            Separator::Comma => Some(","),
            Separator::Semicolon => Some(";"),
            Separator::Tab => Some("\t"),
            Separator::Pipe => Some("|"),
            Separator::DoubleColon => Some("::"),
            Separator::Space => None,
        }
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
