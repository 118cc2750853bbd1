//! What each column holds from top to bottom: the evidence for the role that it plays.

use std::hash::BuildHasher;
use std::ops::ControlFlow::Continue;
use std::sync::OnceLock;

use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::names::is_made_up;
use crate::cells::grid::Grid;
use crate::cells::options::TableOptions;
use crate::cells::{number, time};

/// Distinct values are counted this far. More than these are no scale of ratings.
pub(super) const MANY_VALUES: usize = 128;
/// A float holds every whole number of this many digits, and not all longer ones.
const EXACT_DIGITS: usize = 15;

/// No rating or count is this large, and Unix times have been since 1973.
const EARLIEST_STAMP: f64 = 1e8;

/// A table, and the evidence of its columns once it has been asked for.
pub(crate) struct Survey {
    pub grid: Grid,
    evidence: OnceLock<(usize, Vec<Evidence>)>,
}

#[derive(Clone, Default)]
pub(crate) struct Evidence {
    pub missing: usize,
    pub numbers: usize,
    pub times: usize,
    pub texts: usize,
    /// Of the numbers, those that are not whole.
    pub fractions: usize,
    /// Of the numbers, those that reading would respell: with a leading zero, or too long.
    pub codes: usize,
    pub least: f64,
    pub most: f64,
    /// Whether some number is no greater than the one before.
    pub falls: bool,
    /// Whether some value stands twice. Not looked for among fractions.
    pub repeats: bool,
    /// Counted up to `MANY_VALUES` at least, and not among fractions.
    pub distinct: usize,
}

impl Survey {
    pub fn new(grid: Grid) -> Self {
        Self { grid, evidence: OnceLock::new() }
    }

    pub fn width(&self) -> usize {
        self.grid.layout.width
    }

    /// How many columns at the left the header leaves unnamed, as pandas and R do for an index.
    pub fn index_levels(&self) -> usize {
        let header = self.grid.layout.header.as_deref().unwrap_or_default();
        header
            .iter()
            .position(|name| !name.is_empty() && !is_made_up(name))
            .unwrap_or(usize::from(header.len() > 1))
    }

    /// Whether the first column alone is such an index. Stacked levels may be data.
    pub fn has_row_labels(&self) -> bool {
        self.index_levels() == 1
    }

    pub fn rows(&self) -> usize {
        self.evidence().0
    }

    pub fn column(&self, column: usize) -> &Evidence {
        &self.evidence().1[column]
    }

    fn evidence(&self) -> &(usize, Vec<Evidence>) {
        self.evidence.get_or_init(|| {
            let mut columns = vec![(Evidence::default(), HashSet::default()); self.width()];
            let mut rows = 0;
            // A row that cannot be split ends the evidence. Reading the columns reports it.
            let _ = self.grid.for_each_row(|row| {
                rows += 1;
                for ((evidence, seen), cell) in columns.iter_mut().zip(row.cells) {
                    evidence.add(cell, seen, &self.grid.options);
                }
                Continue(())
            });
            let finish = |(found, seen): (Evidence, HashSet<u64>)| Evidence {
                missing: rows - found.numbers - found.times - found.texts,
                distinct: seen.len(),
                ..found
            };
            (rows, columns.into_iter().map(finish).collect())
        })
    }
}

impl Evidence {
    #[inline]
    fn add(&mut self, cell: &str, seen: &mut HashSet<u64>, options: &TableOptions) {
        if cell.is_empty() || options.missing.iter().any(|own| own == cell) {
            return;
        }
        if let Some(value) = number::either(cell) {
            self.fractions += usize::from(value != value as i64 as f64 && value.fract() != 0.0);
            let is_odd = cell.len() > EXACT_DIGITS || (cell.len() > 1 && cell.starts_with('0'));
            self.codes += usize::from(is_odd && cell.bytes().all(|byte| byte.is_ascii_digit()));
            if self.numbers == 0 {
                (self.least, self.most) = (value, value);
            } else {
                self.falls |= value <= self.most;
                (self.least, self.most) = (self.least.min(value), self.most.max(value));
            }
            self.numbers += 1;
        } else if number::is_missing(cell) {
            return;
        } else if time::is_time(cell) {
            self.times += 1;
        } else {
            self.texts += 1;
        }
        if (self.fractions == 0 || self.texts > 0) && !(self.repeats && seen.len() >= MANY_VALUES) {
            self.repeats |= !seen.insert(FixedState::default().hash_one(cell));
        }
    }

    /// A stray word among numbers does not make a column of text. It is an error.
    pub fn is_text(&self) -> bool {
        self.texts > self.numbers + self.times
    }

    pub fn is_dates(&self) -> bool {
        self.times > self.numbers && !self.is_text()
    }

    pub fn is_numbers(&self) -> bool {
        !self.is_text() && !self.is_dates()
    }

    pub fn is_whole(&self) -> bool {
        self.numbers > 0 && self.fractions + self.times + self.texts == 0
    }

    /// Whether the numbers look like Unix times.
    pub fn is_stamps(&self) -> bool {
        self.is_whole() && self.least >= EARLIEST_STAMP
    }

    /// Whether the numbers go up from row to row, as those of the rows themselves do.
    pub fn rises(&self) -> bool {
        self.is_whole() && !self.falls && self.missing == 0 && self.numbers > 2
    }

    /// Whether every row has a value of its own, as a name or a whole number.
    pub fn is_key(&self) -> bool {
        !self.repeats && self.missing == 0 && (self.fractions == 0 || self.is_text())
    }

    /// What the column holds, for a person.
    pub fn describe(&self) -> String {
        let kind = match self {
            _ if self.numbers + self.times + self.texts == 0 => return "nothing".to_owned(),
            _ if self.is_text() => "text",
            _ if self.is_dates() => "dates",
            _ if self.fractions == 0 => "whole numbers",
            _ => "numbers",
        };
        let strays = if self.is_text() { 0 } else { self.texts };
        let flaws = [(self.missing, "missing"), (strays, "of text")];
        let flaws = flaws.into_iter().filter(|flaw| flaw.0 > 0);
        flaws.fold(kind.to_owned(), |text, (count, flaw)| format!("{text}, {count} {flaw}"))
    }
}
