//! Which two columns hold the ends of the edges, where no usual pair of names says so.
//!
//! They are the first two that can hold nodes, unless those start with a number for each row.

use std::ops::ControlFlow::{Break, Continue};

use foldhash::HashSet;

use super::names::{
    are_mates, ends_in_id, names_measures, names_own_ids, names_row_numbers, names_times,
};
use super::survey::{Evidence, Survey};
use crate::cells::number;
use crate::cells::options::Separator;

/// In fewer rows of three numbers, the nodes often come in order.
const FEWEST_ROWS: usize = 5;
/// Two columns of nodes have a name in common within this many rows.
const COMPARED_ROWS: usize = 10_000;
/// Two columns of the same nodes have at least this share of their ranges in common.
const COMMON_RANGE: f64 = 0.5;

/// Whether the first of three columns is something other than an end.
#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Yes,
    Likely,
    Unlikely,
    No,
}

/// Whether the name of a column leaves open that it holds nodes.
pub(super) fn may_name_nodes(survey: &Survey, column: usize) -> bool {
    let name = survey.grid.header_name(column);
    !names_measures(name) && !names_times(name)
}

fn may_hold_nodes(survey: &Survey, column: usize) -> bool {
    let evidence = survey.column(column);
    // A stray fraction is a mistyped node, and no reason to look elsewhere.
    may_name_nodes(survey, column)
        && (evidence.is_text()
            || (evidence.numbers > 0 && 2 * evidence.fractions <= evidence.numbers))
}

/// Whether two of `columns` could be the ends.
pub(super) fn are_among(survey: &Survey, columns: &[usize]) -> bool {
    columns.iter().filter(|&&at| may_hold_nodes(survey, at)).count() >= 2
}

/// Whether two neighbours among `columns` are named as a pair.
pub(super) fn have_mates(survey: &Survey, columns: &[usize]) -> bool {
    columns.windows(2).any(|pair| mates(survey, pair[0], pair[1]).is_some())
}

/// `columns` without those at the left that the header calls an index or ids of the rows.
pub(super) fn without_row_ids<'a>(survey: &Survey, mut columns: &'a [usize]) -> &'a [usize] {
    while let [first, rest @ ..] = columns {
        let name = survey.grid.header_name(*first);
        let is_named = *first < survey.index_levels() || names_own_ids(name);
        let has_ends = || are_among(survey, rest) && mates(survey, *first, rest[0]).is_none();
        if !((*first == 0 && survey.has_row_labels())
            || (is_named && survey.column(*first).is_key() && has_ends()))
        {
            break;
        }
        columns = rest;
    }
    columns
}

/// The ends among the columns `free`, and whether they are in doubt. `needs_value` says that a row
/// is an entry of a matrix.
pub(super) fn find(survey: &Survey, free: &[usize], needs_value: bool) -> ([usize; 2], bool) {
    let (ends, in_doubt) = likeliest(survey, free, needs_value);
    let grid = &survey.grid;
    let header = grid.layout.header_line.and_then(|line| grid.text.lines().nth(line - 1));
    // "# distance between towns" passes for the names of three columns.
    let may_be_prose = grid.layout.separator == Separator::Space
        && header.is_some_and(|line| line.starts_with(['#', '%']))
        && mates(survey, ends[0], ends[1]).is_none();
    if may_be_prose { (first_two(free), ends != first_two(free)) } else { (ends, in_doubt) }
}

fn likeliest(survey: &Survey, free: &[usize], needs_value: bool) -> ([usize; 2], bool) {
    let all: Vec<usize> = free.iter().copied().filter(|&at| may_hold_nodes(survey, at)).collect();
    let (mut nodes, mut in_doubt) = (all.as_slice(), false);
    let levels = all.iter().filter(|&&at| at < survey.index_levels()).count();
    if let [first, second, ..] = all[levels..]
        && mates(survey, first, second).is_some()
    {
        nodes = &all[levels..];
    }
    while let [first, second, third, ..] = *nodes {
        let has_more = free.iter().any(|&at| at > third || !all.contains(&at));
        let verdict = match weigh(survey, [first, second, third], has_more) {
            Verdict::Likely if needs_value && !has_more => Verdict::Unlikely,
            verdict => verdict,
        };
        in_doubt |= matches!(verdict, Verdict::Likely | Verdict::Unlikely);
        if matches!(verdict, Verdict::Unlikely | Verdict::No) {
            break;
        }
        nodes = &nodes[1..];
    }
    let ends = match *nodes {
        [first, second, ..] if let Some(ends) = mates(survey, first, second) => ends,
        // The kind of an edge may stand between its ends.
        [first, second, third, ..]
            if (share_names(survey, first, third) && !share_names(survey, first, second))
                || is_kind_between([first, second, third].map(|at| survey.column(at))) =>
        {
            return ([first, third], true);
        }
        [first, second, ..] => {
            in_doubt |= have_mates(survey, nodes);
            [first, second]
        }
        _ => return (first_two(without_row_ids(survey, free)), false),
    };
    let is_passed_over =
        |&at: &usize| at < ends[1] && !all.contains(&at) && may_name_nodes(survey, at);
    let is_odd = |at: usize| {
        let evidence = survey.column(at);
        (at == 0 && survey.has_row_labels()) || (evidence.fractions > 0 && !evidence.is_text())
    };
    (ends, in_doubt || ends.into_iter().any(is_odd) || free.iter().any(is_passed_over))
}

/// A column that is not there is reported when it is read.
pub(super) fn first_two(columns: &[usize]) -> [usize; 2] {
    match *columns {
        [first, second, ..] => [first, second],
        [first] => [first, first + 1],
        [] => [0, 1],
    }
}

/// The two columns from source to target, if their names make them a pair.
fn mates(survey: &Survey, first: usize, second: usize) -> Option<[usize; 2]> {
    let names = survey.grid.layout.header.as_deref()?;
    [[first, second], [second, first]].into_iter().find(|&[a, b]| are_mates(names, a, b))
}

fn weigh(survey: &Survey, columns: [usize; 3], has_more: bool) -> Verdict {
    let [first, second, third] = columns;
    let [a, b, c] = columns.map(|at| survey.column(at));
    let names = columns.map(|at| survey.grid.header_name(at));
    let levels = survey.index_levels();
    let has_names = a.is_whole() && b.is_text() && c.is_text() && b.distinct > 1;
    let ends_follow = has_names || (share_range(b, c) && !share_range(a, b));
    // Rows keep their numbers when they are sorted, and then those are more than the nodes.
    let is_shuffled = names[0].is_empty()
        && a.is_key()
        && b.repeats
        && c.repeats
        && (has_names || (share_range(b, c) && a.most > b.most.max(c.most) + 1.0));
    if mates(survey, first, second).is_some() {
        Verdict::No
    } else if mates(survey, second, third).is_some() {
        if a.is_key() { Verdict::Yes } else { Verdict::Likely }
    } else if second < levels {
        // Stacked levels are the ends, unless each of them is an index that was saved again.
        match (has_more, a.is_key() && b.is_key()) {
            (false, _) if third >= levels => Verdict::No,
            (true, true) => Verdict::Likely,
            _ => Verdict::Unlikely,
        }
    } else if (first < levels || names_row_numbers(names[0])) && a.is_key() {
        Verdict::Yes
    } else if first < levels {
        // Frames that were joined repeat their index, and so does one that is indexed by source.
        let is_end =
            (share_range(a, b) && !share_range(b, c)) || share_names(survey, first, second);
        if is_end { Verdict::Unlikely } else { Verdict::Likely }
    } else if (a.is_key() && (names_own_ids(names[0]) || names.into_iter().all(ends_in_id)))
        || (share_names(survey, second, third) && !share_names(survey, first, second))
    {
        Verdict::Likely
    } else if names_row_numbers(names[0]) {
        Verdict::Unlikely
    } else if !(a.rises()
        || is_shuffled
        || a.is_stamps() && !b.is_stamps()
        || a.is_key() && ends_in_id(names[0]))
        || !(c.is_whole() && c.distinct > 2 || b.is_text() && c.is_text())
        || (survey.rows() < FEWEST_ROWS && !has_more)
    {
        Verdict::No
    } else if ends_follow || (has_more && share_range(b, c) && b.repeats) {
        Verdict::Likely
    } else if b.repeats || share_range(b, c) {
        // A tree has each node once as a source too.
        Verdict::Unlikely
    } else {
        Verdict::No
    }
}

fn is_kind_between([first, kind, second]: [&Evidence; 3]) -> bool {
    kind.is_text() && kind.distinct == 1 && first.repeats && share_range(first, second)
}

fn share_range(a: &Evidence, b: &Evidence) -> bool {
    let common = a.most.min(b.most) - a.least.max(b.least) + 1.0;
    let whole = a.most.max(b.most) - a.least.min(b.least) + 1.0;
    a.is_whole() && b.is_whole() && common >= COMMON_RANGE * whole
}

/// Whether two columns of text have a name in common.
fn share_names(survey: &Survey, first: usize, second: usize) -> bool {
    if !survey.column(first).is_text() || !survey.column(second).is_text() {
        return false;
    }
    let (mut seen, mut rows) = ([HashSet::default(), HashSet::default()], 0);
    let _ = survey.grid.for_each_row(|row| {
        for (seen, column) in seen.iter_mut().zip([first, second]) {
            seen.insert(row.cell(column).to_owned());
        }
        rows += 1;
        if rows < COMPARED_ROWS { Continue(()) } else { Break(()) }
    });
    seen[0].intersection(&seen[1]).any(|name| !number::is_missing(name))
}
