//! The runs of numbers in a Harwell-Boeing file, each under its Fortran format.

use std::collections::VecDeque;

use super::cut;
use super::fortran::{Field, Format};
use crate::error::{Fault, Parsed, counted, quoted};

/// Beyond this column a card may bear its own number.
const CARD_COLUMNS: usize = 72;

/// The lines that are still to be read.
#[derive(Clone, Copy)]
pub(super) struct Cards<'a> {
    pub rest: &'a str,
    /// The number of the line that was read last.
    pub line: usize,
}

/// How a run is laid out. Fortran makes a number of nearly anything, so its full rules come last.
#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// Each field holds one number, and nothing stands outside them.
    Tidy,
    /// The program did not keep to its own widths, so its numbers mean what they spell.
    Free,
    /// Blanks count for nothing, and what is outside the fields is passed over.
    Fortran,
}

/// The numbers of a run, and what was seen on the way.
#[derive(Default)]
struct Run<'a> {
    numbers: Vec<f64>,
    /// The last few as they were written, the latest first, and whether each ends with its field.
    latest: VecDeque<(&'a str, bool)>,
    has_point: bool,
    /// The first number with an implied point, and whether Fortran would have written an exponent.
    implied: Option<(&'a str, f64, bool)>,
    doubt: Option<String>,
}

impl<'a> Cards<'a> {
    pub fn next(&mut self) -> Option<&'a str> {
        let line = self.rest.split_inclusive('\n').next()?;
        (self.rest, self.line) = (&self.rest[line.len()..], self.line + 1);
        Some(line.trim_end_matches(['\n', '\r']))
    }

    /// The next `count` numbers, which messages call `what`.
    pub fn take(
        &mut self,
        format: &Format,
        count: usize,
        what: &str,
        warnings: &mut Vec<String>,
    ) -> Parsed<Vec<f64>> {
        let start = *self;
        let read = |layout| {
            let mut cards = start;
            cards.run(format, count, what, layout).map(|run| (run, cards))
        };
        let run;
        (run, *self) = read(Layout::Tidy)
            .or_else(|_| read(Layout::Free))
            .or_else(|_| read(Layout::Fortran))?;
        let mut fills = run.latest.iter().map(|written| written.1);
        if self.rest.is_empty() && cut::ends_in_word(start.rest) && fills.next() == Some(false) {
            if run.latest.len() > 1 && fills.all(|fills| fills) {
                let last = quoted(run.latest[0].0);
                let message = format!("the file is cut short: {last} ends before its field does");
                return Err(Fault::at(self.line, message));
            }
            warnings.extend(cut::open_number(run.latest.iter().map(|written| written.0)));
        }
        // A program in C writes 4 for 4.0, and knows of no implied point.
        let odd = run.implied.filter(|&(.., is_scientific)| is_scientific || run.has_point);
        warnings.extend(odd.map(|(text, number, _)| {
            format!(
                "{} has no decimal point, so its Fortran format makes it {number:e}",
                quoted(text)
            )
        }));
        warnings.extend(run.doubt);
        Ok(run.numbers)
    }

    fn run(
        &mut self,
        format: &Format,
        count: usize,
        what: &str,
        layout: Layout,
    ) -> Parsed<Run<'a>> {
        let mut run = Run::default();
        for mut fields in format.lines() {
            let held = run.numbers.len();
            if held == count {
                break;
            }
            fields.truncate(count - held);
            let is_gap = |line: &&str| line.trim().is_empty() && line.len() < end_of(&fields);
            let Some(line) = std::iter::from_fn(|| self.next()).find(|line| !is_gap(line)) else {
                let message =
                    format!("the header declares {count} {what}, but the file holds {held}");
                return Err(Fault::new(message));
            };
            if !fields.is_empty() && run.push_line(line, self.line, &fields, layout).is_none() {
                let (count, width) = (fields.len(), fields[0].columns.len());
                let message =
                    format!("expected {count} {what} of width {width}, not {}", quoted(line));
                return Err(Fault::at(self.line, message));
            }
        }
        Ok(run)
    }
}

impl<'a> Run<'a> {
    fn push_line(
        &mut self,
        line: &'a str,
        at: usize,
        fields: &[Field],
        layout: Layout,
    ) -> Option<()> {
        let texts = match layout {
            Layout::Tidy => tidy_fields(line, fields),
            Layout::Free => free_fields(line, fields),
            Layout::Fortran => cut_up(line, fields, 0),
        };
        for (text, field) in texts?.into_iter().zip(fields) {
            let (word, mut number) = (text.trim(), field.read(text)?);
            let is_whole = text.len() == field.columns.len();
            if layout == Layout::Free {
                let spelled = Field::default().read(word)?;
                if std::mem::replace(&mut number, spelled) != spelled {
                    self.doubt.get_or_insert_with(|| {
                        format!(
                            "line {at} does not keep to its Fortran format, so {} was read as it \
                             stands, with no scale factor or implied point",
                            quoted(word)
                        )
                    });
                }
            } else if word.is_empty() && !is_whole {
                return None;
            } else if !is_one_number(word) {
                self.doubt.get_or_insert_with(|| {
                    let text = quoted(text);
                    format!("read the field {text} on line {at} as {number}, as Fortran does")
                });
            } else if field.implies_point(word) && number != 0.0 {
                self.implied.get_or_insert((word, number, field.is_scientific));
            } else if self.doubt.is_none() && field.rescales(text) {
                self.doubt = Some(format!(
                    "{} on line {at} has no exponent, so the scale factor makes it {number:e}",
                    quoted(word)
                ));
            }
            self.has_point |= word.contains('.');
            self.latest.truncate(cut::COMPARED);
            self.latest.push_front((word, is_whole && !text.ends_with(' ')));
            self.numbers.push(number);
        }
        let beyond = line.get(end_of(fields)..line.len().min(CARD_COLUMNS)).unwrap_or_default();
        if layout == Layout::Fortran && beyond.contains(|c: char| matches!(c, '1'..='9')) {
            self.doubt.get_or_insert_with(|| {
                let fields = counted(fields.len(), "field");
                format!(
                    "left out {}, which follows the {fields} of line {at}",
                    quoted(beyond.trim())
                )
            });
        }
        Some(())
    }
}

fn end_of(fields: &[Field]) -> usize {
    fields.iter().map(|field| field.columns.end).max().unwrap_or(0)
}

/// Old compilers write a blank for the plus of an exponent.
fn is_one_number(word: &str) -> bool {
    let follows_letter = |(at, _)| word[..at].ends_with(['E', 'e', 'D', 'd']);
    !word.is_empty() && word.match_indices([' ', '\t']).all(follows_letter)
}

/// The text of each field, if each is `narrowing` columns less wide than declared.
fn cut_up<'a>(line: &'a str, fields: &[Field], narrowing: usize) -> Option<Vec<&'a str>> {
    let text = |(field, before): (&Field, usize)| {
        let start = field.columns.start.checked_sub(before * narrowing)?;
        let end = line.len().min(start + field.columns.len() - narrowing);
        line.get(start..end).filter(|text| !text.is_empty())
    };
    fields.iter().zip(0..).map(text).collect()
}

fn tidy_fields<'a>(line: &'a str, fields: &[Field]) -> Option<Vec<&'a str>> {
    let texts = cut_up(line, fields, 0)?;
    let marks = |text: &str| text.bytes().filter(|byte| !byte.is_ascii_whitespace()).count();
    let card = line.get(..end_of(fields).max(CARD_COLUMNS)).unwrap_or(line);
    let is_tidy = texts.iter().all(|text| is_one_number(text.trim()))
        && texts.iter().map(|text| marks(text)).sum::<usize>() == marks(card);
    is_tidy.then_some(texts)
}

fn free_fields<'a>(line: &'a str, fields: &[Field]) -> Option<Vec<&'a str>> {
    let words: Vec<&str> = line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).collect();
    if words.len() == fields.len() && words.iter().all(|word| Field::default().read(word).is_some())
    {
        Some(words)
    } else if line.trim_end().len() + fields.len() == end_of(fields) {
        // SciPy's fields are one narrower than it declares, and may touch.
        cut_up(line, fields, 1).filter(|texts| texts.iter().all(|text| is_one_number(text.trim())))
    } else {
        tidy_fields(line, fields)
    }
}
