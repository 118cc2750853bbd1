//! The comments in a list of edges, which can hardly be told from a row by their cells.
//!
//! Any line that starts with `#` or `%` is one, unless nodes have such names, and so is the end of
//! a line from such a mark on. The marks of other languages count at the start of a line only.

use std::cell::LazyCell;
use std::ops::Range;

use foldhash::HashSet;

use crate::cells::grid::{Content, Grid, content_of};
use crate::cells::number;
use crate::cells::options::Separator;
use crate::error::counted;

const MARKS: [char; 2] = ['#', '%'];
const OTHER_MARKS: [&str; 5] = ["//", "--", ";", "!", "*"];

/// A line that holds a mark.
struct Line<'a> {
    number: usize,
    span: Range<usize>,
    text: &'a str,
}

/// A text in which the mark of each comment starts a line and has a space after it, unless that
/// changes nothing. Each line keeps its number.
pub(crate) fn spelled_out(grid: &Grid, warnings: &mut Vec<String>) -> Option<String> {
    if grid.options.comments == Some(false) {
        return None;
    }
    let (layout, lines) = (&grid.layout, marked_lines(&grid.text));
    let has_tags = names_have_marks(grid, &lines);
    let is_spaced = layout.separator == Separator::Space;
    let starts_with_text = layout.value_columns.first() != Some(&0);
    // *NSYNC is a name, unless NSYNC is one.
    let nodes = LazyCell::new(|| {
        grid.text.lines().flat_map(|line| cells(grid, line).take(2)).collect::<HashSet<_>>()
    });
    let is_marked_name = |line: &str, rest: &str| {
        let is_new = |name: &str| !number::is_number(name) && !nodes.contains(name);
        grid.options.comments.is_none()
            && starts_with_text
            && line.trim_start_matches('"').starts_with(['!', '*', '-'])
            && !rest.starts_with(' ')
            && cells(grid, rest).count() == layout.cells_per_row
            && cells(grid, rest).next().is_some_and(is_new)
    };
    let (mut text, mut copied, mut doubts, mut kept) = (String::new(), 0, Vec::new(), None);
    for line in &lines {
        let is_header = layout.header_line == Some(line.number);
        let is_below = line.number >= layout.data.line;
        let (edited, in_doubt) = match behind_mark(grid, line.text) {
            Some(_) if is_header && !is_spaced && grid.header_name(0) == "#" => continue,
            Some(rest)
                if (has_tags && is_word(rest)) || (is_below && is_marked_name(line.text, rest)) =>
            {
                kept = kept.or(is_below.then_some(line.number));
                continue;
            }
            Some(rest) => {
                let is_plain = line.text.starts_with(MARKS) && rest.starts_with(' ');
                let may_be_row =
                    starts_with_text && cells(grid, rest).count() == layout.cells_per_row;
                if is_plain && (is_spaced || !may_be_row) {
                    continue;
                }
                (format!("# {rest}"), may_be_row && is_below)
            }
            None if is_below && keeps_mark(grid, line.text) => {
                kept = kept.or(Some(line.number));
                continue;
            }
            None if grid.typed || (is_header && !is_spaced) => continue,
            None => {
                let Some(row) = before_comment(grid, line.text, has_tags) else { continue };
                (row.to_owned(), !is_spaced && !ends_in_number(grid, row))
            }
        };
        doubts.extend(in_doubt.then_some(line.number));
        text.extend([&grid.text[copied..line.span.start], &edited]);
        copied = line.span.end;
    }
    warnings.extend(kept.map(|line| {
        format!(
            "kept names that start with a mark such as #, first on line {line}; if such lines are comments, \
             pass --comments yes"
        )
    }));
    warnings.extend(doubts.first().filter(|_| grid.options.comments.is_none()).map(|line| {
        format!(
            "left out {} behind a mark such as #, first on line {line}; if those marks are part of names, \
             pass --comments no",
            counted(doubts.len(), "comment")
        )
    }));
    (copied > 0).then(|| text + &grid.text[copied..])
}

fn marked_lines(text: &str) -> Vec<Line<'_>> {
    let (mut lines, mut start) = (Vec::new(), 0);
    for (line, number) in text.split('\n').zip(1..) {
        if memchr::memchr2(b'#', b'%', line.as_bytes()).is_some()
            || behind_other_mark(line.trim_ascii_start()).is_some()
        {
            lines.push(Line { number, span: start..start + line.len(), text: line.trim_end() });
        }
        start += line.len() + 1;
    }
    lines
}

fn behind_other_mark(text: &str) -> Option<&str> {
    OTHER_MARKS.iter().find_map(|mark| text.strip_prefix(mark))
}

fn cells<'a>(grid: &Grid, line: &'a str) -> Box<dyn Iterator<Item = &'a str> + 'a> {
    match grid.layout.separator.mark() {
        Some(mark) => Box::new(line.split(mark).map(|cell| cell.trim_matches([' ', '"']))),
        None => Box::new(line.split_whitespace()),
    }
}

fn is_word(text: &str) -> bool {
    text.starts_with(char::is_alphanumeric)
}

fn ends_in_number(grid: &Grid, row: &str) -> bool {
    cells(grid, row).last().is_some_and(number::is_number)
}

/// Whether `text` starts with a cell such as `#N/A`.
fn starts_with_error(grid: &Grid, text: &str) -> bool {
    cells(grid, text).next().is_some_and(number::is_missing)
}

/// What follows the mark with which a line starts.
fn behind_mark<'a>(grid: &Grid, line: &'a str) -> Option<&'a str> {
    let is_sheet = grid.typed && grid.layout.header.is_some() == grid.layout.header_line.is_some();
    let line = match grid.layout.separator {
        // A workbook's text is in quotes of our own.
        _ if is_sheet || grid.options.comments == Some(true) => {
            line.trim_start_matches(' ').trim_start_matches('"')
        }
        Separator::Tab => line.trim_start_matches(' '),
        _ => line.trim_start(),
    };
    if let Some(rest) = line.strip_prefix(MARKS) {
        return Some(rest).filter(|_| !starts_with_error(grid, line));
    }
    // Such a mark may also be a separator, a missing value or a node.
    let (layout, rest) = (&grid.layout, behind_other_mark(line)?);
    let row: Vec<&str> = cells(grid, line).collect();
    let is_text = |&at: &usize| content_of(row[at], &grid.options) == Content::Text;
    let fits = || {
        row.len() == layout.cells_per_row
            && !layout.value_columns.iter().filter(|&&at| at < row.len()).any(is_text)
    };
    let is_cell = row.first()?.len() <= line.len() - rest.len()
        && (layout.separator != Separator::Space || fits());
    (!is_cell).then_some(rest)
}

/// Whether the first cell of a row starts with a mark all the same, as it may inside quotes.
fn keeps_mark(grid: &Grid, line: &str) -> bool {
    let is_marked = |cell: &str| cell.starts_with(MARKS) || behind_other_mark(cell).is_some();
    cells(grid, line.trim_start_matches('"'))
        .next()
        .is_some_and(|cell| is_marked(cell) && !number::is_missing(cell.trim_end_matches('"')))
}

/// Whether there are names such as hashtags: as a second end, or as every first one.
fn names_have_marks(grid: &Grid, lines: &[Line]) -> bool {
    let starts_with_tag = |line: &&Line| behind_mark(grid, line.text).is_some_and(is_word);
    let is_comment = |line: &&Line| behind_mark(grid, line.text).is_some_and(|rest| !is_word(rest));
    let is_tag =
        |cell: &str| cell.strip_prefix(MARKS).is_some_and(is_word) && !number::is_missing(cell);
    let ends_in_tag = |line: &Line| cells(grid, line.text).nth(1).is_some_and(is_tag);
    let is_row = |line: &&str| !line.trim().is_empty() && behind_mark(grid, line).is_none();
    let rows = || grid.text[grid.layout.data.offset..].lines().filter(is_row);
    (lines.iter().any(|line| starts_with_tag(&line)) && rows().next().is_none())
        || (grid.options.comments.is_none()
            && lines.iter().filter(|line| !is_comment(line)).any(ends_in_tag))
}

/// The row on a line that ends in a comment.
fn before_comment<'a>(grid: &Grid, line: &'a str, has_tags: bool) -> Option<&'a str> {
    let starts_comment = |&(row, comment): &(&str, &str)| {
        let rest = &comment[1..];
        let is_whole = grid.layout.separator.mark().is_none_or(|mark| {
            !rest.contains(mark) || cells(grid, row).count() >= grid.layout.cells_per_row
        });
        let is_apart = row.ends_with(char::is_whitespace);
        let follows_number = ends_in_number(grid, row.trim_end());
        let is_remark = match comment.starts_with('#') {
            true if rest.starts_with(' ') => is_apart || follows_number,
            // "Room #5" is a name.
            true => {
                !has_tags
                    && (follows_number || (is_apart && !rest.starts_with(char::is_numeric)))
                    && !starts_with_error(grid, comment)
            }
            false => is_apart && rest.trim_start().starts_with(char::is_alphabetic),
        };
        is_whole && is_remark && row.matches('"').count().is_multiple_of(2)
    };
    let mut parts = line.match_indices(MARKS).map(|(at, _)| line.split_at(at));
    parts.find(starts_comment).map(|(row, _)| row.trim_end())
}
