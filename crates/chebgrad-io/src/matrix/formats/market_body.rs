//! The entries of a Matrix Market file, parsed by all threads while the file streams in.

use std::io::Read;
use std::sync::Mutex;

use chebgrad::parallel::*;

use crate::error::{Fault, Parsed, quoted};
use crate::matrix::assemble::Entry;
use crate::matrix::file::Wanted;

/// Text in one piece of work. It stays in cache between being read and being parsed.
const PIECE_BYTES: usize = 1 << 20;
pub(super) const MAX_LINE: usize = 1 << 24;
pub(super) const LINE_TOO_LONG: &str = "the line is over the limit of 16 MiB";

/// What each line holds.
#[derive(Clone, Copy)]
pub(super) struct Line {
    /// None in an array, one in a sparse vector, two in a sparse matrix.
    pub indices: usize,
    /// None in a pattern, and two for a complex number, whose parts become an entry each.
    pub values: usize,
    pub sides: [u32; 2],
    pub zero_diagonal: bool,
    pub wanted: Wanted,
}

/// Hands out the text in whole lines.
struct Feed<R> {
    reader: R,
    /// The start of a line that the last piece cut short.
    carried: Vec<u8>,
    handed_out: usize,
    finished: bool,
}

impl<R: Read> Feed<R> {
    /// Fills `text` with lines that each end in a line feed.
    fn fill(&mut self, text: &mut Vec<u8>) -> Parsed<()> {
        text.clear();
        text.append(&mut self.carried);
        while text.len() < MAX_LINE {
            let old = text.len();
            if self.reader.by_ref().take(PIECE_BYTES as u64).read_to_end(text)? < PIECE_BYTES {
                self.finished = true;
                text.push(b'\n');
                return Ok(());
            }
            if let Some(last) = memchr::memrchr(b'\n', &text[old..]) {
                self.carried.extend(text.drain(old + last + 1..));
                return Ok(());
            }
        }
        Err(Fault::at(1, LINE_TOO_LONG))
    }
}

/// Passes the entries to `keep` in pieces, and returns its results in the order of the file with
/// the number of entries. `lines_before` have been read from the file already.
pub(super) fn read<T: Send>(
    reader: impl Read + Send,
    layout: Line,
    lines_before: usize,
    keep: impl Fn(&[Entry]) -> T + Sync,
) -> Parsed<(Vec<T>, usize)> {
    let feed = Mutex::new(Feed { reader, carried: Vec::new(), handed_out: 0, finished: false });
    let lock = || feed.lock().expect("no thread panics while it reads");
    let work = |_| {
        let (mut text, mut entries, mut done) = (Vec::new(), Vec::new(), Vec::new());
        loop {
            let mut feed = lock();
            if feed.finished {
                return done;
            }
            let (index, filled) = (feed.handed_out, feed.fill(&mut text));
            feed.handed_out += 1;
            feed.finished |= filled.is_err();
            drop(feed);
            let piece = filled.and_then(|()| layout.parse_all(&text, &mut entries));
            if piece.is_err() {
                lock().finished = true;
            }
            done.push((
                index,
                piece.map(|lines| (keep(&entries), entries.len() / layout.values.max(1), lines)),
            ));
        }
    };
    let by_thread = (0..rayon::current_num_threads()).into_par_iter().map(work);
    let mut pieces: Vec<_> = by_thread.flatten().collect();
    pieces.sort_by_key(|piece| piece.0);
    let (mut kept, mut count, mut lines) = (Vec::new(), 0, lines_before);
    for (_, piece) in pieces {
        let piece =
            piece.map_err(|fault| Fault { line: fault.line.map(|line| lines + line), ..fault })?;
        kept.push(piece.0);
        count += piece.1;
        lines += piece.2;
    }
    Ok((kept, count))
}

impl Line {
    /// Replaces `entries` with those of `text`, and counts its lines.
    fn parse_all(self, mut text: &[u8], entries: &mut Vec<Entry>) -> Parsed<usize> {
        entries.clear();
        let mut lines = 0;
        while !text.is_empty() {
            lines += 1;
            if let Some(rest) = self.parse_usual(text, entries) {
                text = rest;
                continue;
            }
            let line;
            (line, text) =
                text.split_at(memchr::memchr(b'\n', text).map_or(text.len(), |at| at + 1));
            self.parse_any(&String::from_utf8_lossy(line), entries)
                .map_err(|message| Fault::at(lines, message))?;
        }
        Ok(lines)
    }

    /// The fast path: adds a valid entry as programs write it, and returns the text after its line.
    #[inline(always)]
    fn parse_usual<'a>(self, mut text: &'a [u8], entries: &mut Vec<Entry>) -> Option<&'a [u8]> {
        let mut place = [0; 2];
        for (index, side) in place.iter_mut().zip(self.sides).take(self.indices) {
            let (number, rest) = leading_digits(skip_blanks(text))?;
            *index = number.checked_sub(1).filter(|&index| index < side)?;
            text = rest;
        }
        let (mut value, mut imaginary) = (1.0, None);
        if self.values > 0 {
            (value, text) = leading_number(skip_blanks(text))?;
        }
        if self.values > 1 {
            let (part, rest) = leading_number(skip_blanks(text.strip_prefix(b" ")?))?;
            (imaginary, text) = (Some(part.is_finite().then_some(part)?), rest);
        }
        let valid = value.is_finite() && !(self.zero_diagonal && place[0] == place[1]);
        match skip_blanks(text) {
            [b'\n', rest @ ..] if valid => {
                entries.push((place[0], place[1], value));
                entries.extend(imaginary.map(|part| (place[0], place[1], part)));
                Some(rest)
            }
            _ => None,
        }
    }

    /// Every other line: blank, a comment, an entry in an unusual spelling, or a mistake.
    #[cold]
    fn parse_any(self, line: &str, entries: &mut Vec<Entry>) -> Result<(), String> {
        let line = line.split('%').next().unwrap_or_default();
        let words: Vec<&str> = line
            .split(|c: char| c.is_whitespace() || c == '\u{1a}')
            .filter(|word| !word.is_empty())
            .collect();
        if words.first().is_none_or(|word| word.starts_with("```")) {
            return Ok(());
        }
        let expected = self.indices + self.values;
        if words.len() != expected {
            return Err(format!(
                "an entry has {expected} fields here, and {} has {}",
                quoted(line.trim()),
                words.len()
            ));
        }
        let number = |word: &str| {
            let plain = word.replace(['d', 'D'], "e").replace('\u{2212}', "-");
            let number = plain.parse().ok().map(|number| self.wanted.entry(number));
            let number = number.filter(|number| number.is_finite());
            number.ok_or_else(|| format!("{} is not a finite number", quoted(word)))
        };
        let mut place = [0; 2];
        for (axis, name) in ["row", "column"].into_iter().enumerate().take(self.indices) {
            let (index, side) = (number(words[axis])?, self.sides[axis]);
            if index.fract() != 0.0 || index < 1.0 || index > side.into() {
                return Err(format!(
                    "the {name} {} is not a whole number from 1 to {side}",
                    quoted(words[axis])
                ));
            }
            place[axis] = index as u32 - 1;
        }
        for part in 0..self.values.max(1) {
            let value = words.get(self.indices + part).map_or(Ok(1.0), |word| number(word))?;
            if self.zero_diagonal && place[0] == place[1] && value != 0.0 {
                return Err(format!(
                    "a skew-symmetric matrix has a zero diagonal, and this entry is {value}"
                ));
            }
            entries.push((place[0], place[1], value));
        }
        Ok(())
    }
}

#[inline(always)]
fn skip_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\r', rest @ ..] = text {
        text = rest;
    }
    text
}

/// Signs are as hard to predict as coin tosses, so this takes the sign off without a branch.
#[inline(always)]
fn leading_number(text: &[u8]) -> Option<(f64, &[u8])> {
    let negative = *text.first()? == b'-';
    let unsigned = &text[usize::from(negative)..];
    if matches!(unsigned.first()?, b'-' | b'+') {
        return None;
    }
    let (size, length) = fast_float2::parse_partial::<f64, _>(unsigned).ok()?;
    Some((f64::from_bits(size.to_bits() | u64::from(negative) << 63), &unsigned[length..]))
}

/// The number that starts the text, if white space ends it. Up to seven digits convert at once.
#[inline(always)]
fn leading_digits(text: &[u8]) -> Option<(u32, &[u8])> {
    const EACH_BYTE: u64 = u64::MAX / 255;
    let digits = u64::from_le_bytes(*text.first_chunk()?) ^ (EACH_BYTE * u64::from(b'0'));
    // The high bit of each byte that is over 9.
    let others = (digits | ((digits & (EACH_BYTE * 0x7f)) + EACH_BYTE * 0x76)) & (EACH_BYTE * 0x80);
    let length = others.trailing_zeros() as usize / 8;
    if length == 8 {
        return many_digits(text);
    }
    if length == 0 || !text[length].is_ascii_whitespace() {
        return None;
    }
    let ones = digits << (64 - 8 * length);
    let tens = (ones.wrapping_mul(10) + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let hundreds = (tens.wrapping_mul(100) + (tens >> 16)) & 0x0000_ffff_0000_ffff;
    Some(((hundreds.wrapping_mul(10_000) + (hundreds >> 32)) as u32, &text[length..]))
}

fn many_digits(text: &[u8]) -> Option<(u32, &[u8])> {
    let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace)?);
    Some((str::from_utf8(word).ok()?.parse().ok()?, rest))
}
