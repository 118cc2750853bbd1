//! Whether a first row that could be data is a header: names above text, or numbers above numbers.

use std::borrow::Cow;
use std::ops::ControlFlow::{Break, Continue};

use foldhash::{HashMap, HashSet};

use super::names::{is_placeholder, is_usual, stem};
use crate::cells::grid::{Content, Grid, content_of};
use crate::cells::options::Separator;
use crate::cells::{number, time};

/// Most first rows prove to be data within this many rows, which spares a pass over the rest.
const GLANCE_ROWS: usize = 200;
/// Unusual names head about one table of text in five. So a row whose cells stand nowhere else is
/// more likely a header than data once such rows are rarer than this.
const RARELY_ISOLATED: f64 = 0.25;
/// A row in order is a sign of names where a smaller share than this of the others is in order.
const RARELY_ORDERED: f64 = 0.1;
/// Fewer rows or numbers than this show no pattern.
const FEWEST: usize = 3;
/// Of fewer numbers typed by hand, the first may well be the only one without a point.
const FEWEST_POINTS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Header,
    LikelyHeader,
    LikelyData,
    Data,
}

/// Weighs `first`, the first row of a grid that has no header yet, against the rows below it.
pub(super) fn weigh(grid: &Grid, first: &[String]) -> Verdict {
    let is_text = |cell: &&String| content_of(cell, &grid.options) == Content::Text;
    let texts: Vec<&String> = first.iter().filter(is_text).collect();
    let has_value = first.iter().any(|cell| content_of(cell, &grid.options) == Content::Value);
    if grid.layout.value_columns.is_empty() || (texts.len() > 1 && !has_value) {
        above_text(grid, first)
    } else if texts.len() > 1
        && (texts.iter().all(|name| is_usual(name)) && !recurs(grid, first, &texts)
            || ends_in_series(grid, first))
    {
        Verdict::LikelyHeader
    } else if above_numbers(grid, first, GLANCE_ROWS) == Verdict::Data {
        Verdict::Data
    } else {
        above_numbers(grid, first, usize::MAX)
    }
}

/// Whether names are followed by the 0 that pandas calls a series without one.
fn ends_in_series(grid: &Grid, first: &[String]) -> bool {
    matches!(first, [names @ .., last] if last == "0"
        && names.iter().all(|name| content_of(name, &grid.options) != Content::Value)
        && matches!(above_text(grid, names), Verdict::Header | Verdict::LikelyHeader))
}

/// Calls `visit` with the rows below the first that do not repeat it, while it returns true.
fn below<'a>(grid: &'a Grid, first: &[String], mut visit: impl FnMut(&[Cow<'a, str>]) -> bool) {
    // A row that cannot be split ends the evidence. Reading the columns reports it.
    let _ = grid.for_each_row(|row| {
        let repeats = row.cells.get(..first.len()).is_some_and(|cells| first.iter().eq(cells));
        if repeats || visit(row.cells) { Continue(()) } else { Break(()) }
    });
}

/// Whether one of `names` stands again below, as a node or a user does and a header does not.
fn recurs(grid: &Grid, first: &[String], names: &[&String]) -> bool {
    let names: HashSet<String> = names.iter().map(|name| name.to_lowercase()).collect();
    let mut found = false;
    below(grid, first, |cells| {
        found = cells.iter().any(|cell| names.contains(&cell.to_lowercase()));
        !found
    });
    found
}

/// The chance that a further row has what `count` of `rows` have, by Laplace's rule.
fn chance(count: usize, rows: usize) -> f64 {
    (count + 1) as f64 / (rows + 2) as f64
}

fn above_text(grid: &Grid, first: &[String]) -> Verdict {
    let names: Vec<&String> = first.iter().filter(|cell| !cell.is_empty()).collect();
    let usual = names.iter().filter(|name| is_usual(name)).count();
    let all_usual = usual == names.len();
    match (recurs(grid, first, &names), usual) {
        (false, 0) => {}
        (false, _) => return if all_usual { Verdict::Header } else { Verdict::LikelyHeader },
        (true, 0) => return Verdict::Data,
        // One user may well be called "user".
        (true, _) if all_usual && !names.iter().all(|name| recurs(grid, first, &[name])) => {
            return Verdict::LikelyHeader;
        }
        (true, _) => return Verdict::LikelyData,
    }
    let mut counts: HashMap<_, usize> = HashMap::default();
    let (mut rows, mut shares_stem, mut has_corner) = (0, false, first[0].is_empty());
    below(grid, first, |cells| {
        rows += 1;
        has_corner &= !cells[0].is_empty();
        for (cell, name) in cells.iter().zip(first) {
            shares_stem |= stem(name).is_some_and(|own| stem(cell) == Some(own));
            *counts.entry(cell.clone()).or_default() += 1;
        }
        !shares_stem
    });
    if shares_stem || rows == 0 {
        return Verdict::Data;
    } else if has_corner || names.iter().all(|name| is_placeholder(name)) {
        return Verdict::Header;
    }
    let mut isolated = 0;
    below(grid, first, |cells| {
        isolated += usize::from(cells.iter().all(|cell| counts.get(cell).is_none_or(|&n| n == 1)));
        true
    });
    if chance(isolated, rows) < RARELY_ISOLATED {
        Verdict::LikelyHeader
    } else {
        Verdict::LikelyData
    }
}

/// The numbers below one cell of the first row.
#[derive(Clone)]
struct Range {
    count: usize,
    least: f64,
    most: f64,
    has_digits_alone: bool,
}

impl Range {
    const EMPTY: Self =
        Self { count: 0, least: f64::INFINITY, most: f64::NEG_INFINITY, has_digits_alone: false };

    /// Whether the cell is unlike these: a date, far outside, or the only one without a point.
    fn excludes(&self, cell: &str) -> bool {
        let Some(value) = number::either(cell) else { return self.count > 0 };
        let spread = self.most - self.least;
        let is_far = value > self.most + spread || value < self.least - spread;
        self.count >= FEWEST && (is_far || (is_digits(cell) && !self.has_digits_alone))
    }
}

fn is_digits(cell: &str) -> bool {
    cell.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit())
}

fn is_ordered(values: &[f64]) -> bool {
    values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
}

fn above_numbers(grid: &Grid, first: &[String], most_rows: usize) -> Verdict {
    let content = |cell: &str| content_of(cell, &grid.options);
    let columns: Vec<usize> =
        (0..first.len()).filter(|&at| content(&first[at]) == Content::Value).collect();
    let (count, corner) = (columns.len(), first[0].as_str());
    if count < 2 {
        return Verdict::Data;
    }
    let has_labels = columns[0] > 0;
    let mut ranges = vec![Range::EMPTY; count];
    let (mut rows, mut ordered_rows) = (0, 0);
    let (mut corner_recurs, mut corner_is_alike, mut mirrors) = (false, false, has_labels);
    let mut values = Vec::new();
    below(grid, first, |cells| {
        let label = cells[0].as_ref();
        corner_recurs |= has_labels && label == corner;
        corner_is_alike |=
            content(label) == content(corner) && stem(label).is_some() == stem(corner).is_some();
        mirrors &= columns.get(rows).is_some_and(|&at| first[at] == label);
        values.clear();
        for (range, cell) in ranges.iter_mut().zip(columns.iter().filter_map(|&at| cells.get(at))) {
            let Some(value) = number::either(cell) else { continue };
            values.push(value);
            range.count += 1;
            (range.least, range.most) = (range.least.min(value), range.most.max(value));
            range.has_digits_alone |= is_digits(cell);
        }
        ordered_rows += usize::from(values.len() == count && is_ordered(&values));
        rows += 1;
        rows < most_rows && !corner_recurs
    });
    // With its first row the table is a square matrix.
    let is_square = rows + 1 == count && rows < most_rows;
    if rows == 0 || corner_recurs || is_square {
        return Verdict::Data;
    }
    let cells = || columns.iter().map(|&at| first[at].as_str());
    let own: Vec<f64> = cells().filter_map(number::either).collect();
    let are_dates = own.is_empty() && cells().all(time::is_time);
    let ordered = own.len() == count && is_ordered(&own);
    let even =
        ordered && count >= FEWEST && own.windows(2).all(|at| at[1] - at[0] == own[1] - own[0]);
    let rare = ordered && count >= FEWEST && chance(ordered_rows, rows) < RARELY_ORDERED;
    let unlike = ranges.iter().zip(cells()).filter(|(range, cell)| range.excludes(cell)).count();
    let mostly_unlike = 2 * unlike > count;
    // pandas numbers the columns that have no names. Three such cells may be a weighted edge.
    let counts_from_zero = own.iter().copied().eq((0..count).map(|index| index as f64));
    let is_index = counts_from_zero && !has_labels && count == first.len();
    // In a narrow CSV file they may be a first edge too, unless it would be unlike the others.
    let is_narrow_index = is_index && grid.layout.separator == Separator::Comma && rows > count;
    let has_points = ranges.iter().any(|range| !range.has_digits_alone);
    let corner_is_name = has_labels && (!corner_is_alike || is_usual(corner));
    if (mirrors && rows > 1 && !corner.is_empty())
        || (mostly_unlike && (corner_is_name || even || are_dates))
        || (corner_is_name && (rare || even))
        || (is_index && count > FEWEST && rows >= FEWEST)
        || (is_index && rows > count && ranges.iter().any(|range| range.count == 0))
        || (is_narrow_index && count == FEWEST && has_points && rows >= FEWEST_POINTS)
        || (is_index && rows == count && ranges.iter().all(|range| !range.has_digits_alone))
    {
        Verdict::LikelyHeader
    } else if (has_labels && (rare || (ordered && (mostly_unlike || corner_is_name))))
        || (ordered && unlike == count && cells().all(is_digits))
        || (is_index && count > FEWEST)
        || (is_narrow_index && (count == FEWEST || ranges.iter().all(|range| range.least > 0.0)))
    {
        Verdict::LikelyData
    } else {
        Verdict::Data
    }
}
