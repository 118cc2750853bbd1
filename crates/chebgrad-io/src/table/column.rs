//! Columns once they are read.

use std::borrow::Cow;

use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;

use crate::output::looks_like_formula;
use crate::reading::Reading;

/// What to read a column as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Ids or names. An empty cell is missing. `NA` may be Namibia, so its row is skipped only if
    /// the other ids are numbers.
    Text,
    /// Finite numbers.
    Number,
    /// Dates and times, as seconds since 1970-01-01 00:00 UTC.
    Time,
    /// Times if the column holds dates, even as `19580329`, and otherwise numbers.
    NumberOrTime,
}

/// What to do with a row in which a wanted cell is missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// Leave the row out, and count it.
    Skip,
    /// Keep the row, with NaN or empty text.
    Keep,
    /// Fail, naming the line.
    Refuse,
}

/// The columns that were asked for, all of one length.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rows {
    /// In the order asked for.
    pub columns: Vec<Column>,
    /// The rows left out for a missing value.
    pub skipped: usize,
    /// What was skipped or guessed, in words for the user, each with the name of the file.
    pub warnings: Vec<String>,
    /// How the file was understood. [`Reading::used_as`] adds the roles of the columns.
    pub reading: Reading,
}

impl Rows {
    /// The number of rows kept.
    pub fn len(&self) -> usize {
        self.columns.first().map_or(0, |column| column.numbers.len() + column.labels.codes.len())
    }

    /// Whether no row was kept.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// One column, of numbers or of text.
#[derive(Clone, Debug)]
pub struct Column {
    pub(super) name: String,
    pub(super) is_time: bool,
    pub(super) numbers: Vec<f64>,
    pub(super) labels: Labels,
}

impl Column {
    /// The name as the file spells it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the numbers are seconds since 1970-01-01 00:00 UTC.
    pub fn is_time(&self) -> bool {
        self.is_time
    }

    /// The numbers or times. Empty for a column read as text.
    pub fn numbers(&self) -> &[f64] {
        &self.numbers
    }

    /// The numbers or times, without a copy.
    pub fn into_numbers(self) -> Vec<f64> {
        self.numbers
    }

    /// The text. Empty for a column read as numbers or times.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    /// The text, without a copy.
    pub fn into_labels(self) -> Labels {
        self.labels
    }
}

/// A column of text that stores each distinct value once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Labels {
    /// The distinct values, in the order of their first rows.
    pub names: Vec<String>,
    /// For each row, its index into `names`.
    pub codes: Vec<u32>,
}

impl Labels {
    pub(crate) fn of(cells: Vec<String>) -> Self {
        let (mut names, mut interner) = (Vec::new(), Interner::default());
        let codes = cells.iter().map(|cell| interner.code(cell, &mut names)).collect();
        Self { names, codes }
    }

    /// The text of a row.
    ///
    /// # Panics
    ///
    /// If there is no such row.
    pub fn get(&self, row: usize) -> &str {
        &self.names[self.codes[row] as usize]
    }
}

/// Finds the code of each spelling of a name.
#[derive(Default)]
pub(super) struct Interner {
    /// Most ids fit in a word, which is compared without following a pointer.
    short: HashMap<u64, u32>,
    long: HashMap<Box<str>, u32>,
}

impl Interner {
    /// The index of `text` in `names`, to which a new name is added.
    #[inline]
    pub fn code(&mut self, text: &str, names: &mut Vec<String>) -> u32 {
        self.find(text).unwrap_or_else(|| {
            let name = tidy(text);
            let code = self.find(&name).unwrap_or(names.len() as u32);
            if code as usize == names.len() {
                names.push(name.to_string());
            }
            self.insert(text, code);
            if name != text {
                self.insert(&name, code);
            }
            code
        })
    }

    #[inline]
    fn find(&self, text: &str) -> Option<u32> {
        pack(text).map_or_else(|| self.long.get(text), |word| self.short.get(&word)).copied()
    }

    fn insert(&mut self, text: &str, code: u32) {
        match pack(text) {
            Some(word) => self.short.insert(word, code),
            None => self.long.insert(text.into(), code),
        };
    }
}

/// Up to seven bytes in one word, behind a 1 that marks their length.
#[inline]
fn pack(text: &str) -> Option<u64> {
    (text.len() < 8).then(|| text.bytes().fold(1, |word, byte| word << 8 | u64::from(byte)))
}

/// Gives text that looks the same one spelling, and undoes the writer's guard against formulas.
pub(super) fn tidy(text: &str) -> Cow<'_, str> {
    let text = text.strip_prefix('\'').filter(|rest| looks_like_formula(rest)).unwrap_or(text);
    if text.is_ascii() {
        text.into()
    } else {
        text.nfc().map(|c| if c == '\u{a0}' { ' ' } else { c }).collect()
    }
}
