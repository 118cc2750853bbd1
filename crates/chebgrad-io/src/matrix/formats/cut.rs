//! Whether a file may end inside its last number, which no count of entries can show.
//!
//! Programs end the last line, but editors often do not. So a missing line end gets a warning,
//! unless the form of the numbers shows that the last is whole.

use std::io::{self, Read};

use crate::error::may_be_cut;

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

/// A warning for a file that ends in the first of these numbers, unless they all have one length.
pub(super) fn open_number<'a>(backwards: impl Iterator<Item = &'a str>) -> Option<String> {
    let numbers: Vec<&str> = backwards.take(COMPARED + 1).collect();
    let (last, earlier) = numbers.split_first()?;
    let unsigned = |number: &'a str| number.trim_start_matches(['+', '-']);
    let ending = |number| unsigned(number).trim_start_matches(|c: char| c.is_ascii_digit());
    let are_whole = numbers.iter().all(|number| ending(number).is_empty());
    let length = |number| if are_whole { unsigned(number) } else { ending(number) }.len();
    // Some exponents need a third digit.
    let usual = length(last)..=length(last) + usize::from(last.contains(char::is_alphabetic));
    let alike = earlier.iter().filter(|number| length(number) == length(last)).count();
    let is_whole = alike * length(last) >= TELLING
        && earlier.iter().all(|number| usual.contains(&length(number)));
    (!is_whole).then(|| may_be_cut(last))
}

/// The same for the last word of each of the last `count` lines that have one.
pub(super) fn open_last_column(text: &str, count: usize) -> Option<String> {
    let has_comment = |line: &&str| line.contains('%');
    let is_open = ends_in_word(text) && !text.lines().next_back().iter().any(has_comment);
    let words = text
        .lines()
        .rev()
        .filter_map(|line| line.split('%').next()?.split_whitespace().next_back());
    let is_number = |word: &&str| word.ends_with(|last: char| last == '.' || last.is_ascii_digit());
    is_open.then(|| open_number(words.take(count).take_while(is_number)))?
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
