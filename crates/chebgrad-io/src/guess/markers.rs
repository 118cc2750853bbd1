//! Whether `NA` or `null` among ids stands for no value, or is an id such as Namibia's.

use std::ops::ControlFlow::{Break, Continue};

use crate::cells::grid::Grid;
use crate::cells::number;
use crate::error::quoted;

/// The ids in this many rows show what the others are like.
const SAMPLE_ROWS: usize = 1000;
/// Programs write these. Other spellings as short are names: `Na`, `Nan`, `Nat`.
const SHORT_MARKERS: [&str; 6] = ["NA", "NaN", "nan", "NAN", "NaT", "nil"];

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Numbers,
    /// Two capitals, as of countries.
    Codes,
    Text,
}

pub(crate) struct Markers<'a> {
    grid: &'a Grid,
    columns: Vec<usize>,
    /// Whether a marker among text is missing too. A film may be called `None`, and a node hardly.
    among_text: bool,
    style: Option<Style>,
    /// The first marker among text that was taken for no value, and the first that was kept.
    doubts: [Option<String>; 2],
}

impl<'a> Markers<'a> {
    /// For `columns` that hold ids of the same things.
    pub fn new(grid: &'a Grid, columns: &[usize], among_text: bool) -> Self {
        Self { grid, columns: columns.to_vec(), among_text, style: None, doubts: [None, None] }
    }

    #[inline]
    pub fn is_absent(&mut self, cell: &str) -> bool {
        // --missing -1 also means -1.0.
        let is_own = |own: &String| {
            own == cell
                || (cell.contains('.') && own.parse().is_ok_and(|own: f64| cell.parse() == Ok(own)))
        };
        cell.is_empty()
            || self.grid.options.missing.iter().any(is_own)
            || (!cell.as_bytes()[0].is_ascii_digit()
                && number::is_missing(cell)
                && self.weigh(cell))
    }

    #[cold]
    fn weigh(&mut self, marker: &str) -> bool {
        let style = *self.style.get_or_insert_with(|| style(self.grid, &self.columns));
        if style == Style::Numbers || self.grid.options.missing.iter().any(String::is_empty) {
            return style == Style::Numbers;
        }
        let is_short = marker.len() <= 3 && marker.bytes().all(|byte| byte.is_ascii_alphabetic());
        let is_kept = !self.among_text
            || (is_short && !SHORT_MARKERS.contains(&marker))
            || (style == Style::Codes && marker == "NA");
        self.doubts[usize::from(is_kept)].get_or_insert_with(|| marker.to_owned());
        !is_kept
    }

    pub fn warnings(self) -> impl Iterator<Item = String> {
        let [taken, kept] = self.doubts.map(|marker| marker.as_deref().map(quoted));
        let taken = taken.map(|marker| {
            format!("took {marker} for no value; if it is a name, pass --missing \"\"")
        });
        let kept = kept.map(|marker| {
            format!("took {marker} for a name; if it stands for no value, pass --missing {marker}")
        });
        taken.into_iter().chain(kept)
    }
}

fn style(grid: &Grid, columns: &[usize]) -> Style {
    let (mut ids, mut numbers, mut codes) = (0, 0, 0);
    let _ = grid.for_each_row(|row| {
        for id in columns.iter().map(|&at| row.cell(at)).filter(|id| !number::is_missing(id)) {
            ids += 1;
            numbers += usize::from(number::is_number(id));
            codes += usize::from(matches!(id.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z']));
        }
        if ids < SAMPLE_ROWS * columns.len() { Continue(()) } else { Break(()) }
    });
    if ids > 0 && numbers == ids {
        Style::Numbers
    } else if 2 * codes > ids {
        Style::Codes
    } else {
        Style::Text
    }
}
