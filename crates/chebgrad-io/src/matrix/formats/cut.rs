//! Signs that a file ends inside its last number, which no count of entries can show.
//!
//! A missing line end is no such sign alone, since editors and scripts often leave it out.

use std::io::{self, Read};

use crate::error::quoted;

/// The last number is compared with this many before it.
pub(super) const COMPARED: usize = 32;
/// Enough for that many lines.
const KEPT_BYTES: usize = 1 << 12;
/// Fewer characters than this may be alike by chance.
const TELLING: usize = 16;

/// Whether nothing follows the last word.
pub(super) fn ends_in_word(text: &str) -> bool {
    text.ends_with(|last: char| !last.is_whitespace())
}

pub(super) fn warning(last: &str, evidence: &str) -> String {
    format!("the file may be cut short: it ends in {} with no line end, {evidence}", quoted(last))
}

/// A warning if the first of these numbers, with which a file ends, is shorter than the others.
pub(super) fn short_number<'a>(backwards: impl Iterator<Item = &'a str>) -> Option<String> {
    let numbers: Vec<&str> = backwards.take(COMPARED + 1).collect();
    let (last, earlier) = numbers.split_first().filter(|parts| parts.1.len() > 1)?;
    let unsigned = |number: &'a str| number.trim_start_matches(['+', '-']);
    let ending = |number| unsigned(number).trim_start_matches(|c: char| c.is_ascii_digit());
    let has_exponent = |number| ending(number).contains(|c: char| c != '.' && !c.is_ascii_digit());
    let are_whole = numbers.iter().all(|number| ending(number).is_empty());
    let length = |number| if are_whole { unsigned(number) } else { ending(number) }.len();
    // A person would not type the 0 of 2.50.
    let is_habit =
        earlier.iter().any(|number| has_exponent(number) || ending(number).ends_with('0'))
            || earlier.iter().map(|number| length(number)).sum::<usize>() >= TELLING;
    let is_short = (is_habit && earlier.iter().all(|number| length(number) > length(last)))
        || (!has_exponent(last) && earlier.iter().all(|number| has_exponent(number)))
        || (last.ends_with('.') && !earlier.iter().any(|number| number.ends_with('.')));
    is_short.then(|| warning(last, &format!("after numbers such as {}", quoted(earlier[0]))))
}

/// The same for the last word of each of the last `count` lines that have one.
pub(super) fn short_last_column(text: &str, count: usize) -> Option<String> {
    let has_comment = |line: &&str| line.contains('%');
    let is_open = ends_in_word(text) && !text.lines().next_back().iter().any(has_comment);
    let words = text
        .lines()
        .rev()
        .filter_map(|line| line.split('%').next()?.split_whitespace().next_back());
    let is_number = |word: &&str| word.ends_with(|last: char| last == '.' || last.is_ascii_digit());
    is_open.then(|| short_number(words.take(count).take_while(is_number)))?
}

/// A reader that keeps the end of what has passed.
pub(super) struct Tail<R> {
    reader: R,
    kept: Vec<u8>,
}

impl<R> Tail<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, kept: Vec::new() }
    }

    /// Its lines but the first, which may lack its start.
    pub fn lines(&self) -> String {
        let start = memchr::memchr(b'\n', &self.kept).unwrap_or(0);
        String::from_utf8_lossy(&self.kept[start..]).into_owned()
    }
}

impl<R: Read> Read for Tail<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.kept.extend(&buffer[count.saturating_sub(KEPT_BYTES)..count]);
        self.kept.drain(..self.kept.len().saturating_sub(KEPT_BYTES));
        Ok(count)
    }
}
