//! Rows that name two places and perhaps a number, as edges and triplets both do.

use super::list::List;
use crate::cells::grid::is_missing;
use crate::error::{Fault, Parsed, Result, counted, quoted};
use crate::guess::markers::Markers;
use crate::guess::pairs::{Columns, pair_columns};
use crate::guess::suspects::lookalikes;
use crate::matrix::assemble::Entry;
use crate::matrix::file::check_shape;
use crate::matrix::nodes;
use crate::reading::Reading;
use crate::table::{Kind, Labels, Missing, Rows, Table};

/// What the rows are.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Edges,
    Triplets,
}

pub(super) struct Pairs {
    /// The names that the first and the second place can have, in order.
    pub names: [Vec<String>; 2],
    pub entries: Vec<Entry>,
    pub warnings: Vec<String>,
    pub reading: Reading,
}

pub(super) fn columns(table: &Table, meaning: Meaning, notes: &mut Vec<String>) -> Result<Columns> {
    let needs_value = meaning == Meaning::Triplets;
    pair_columns(table.survey(), table.given_labels()?.as_deref(), needs_value, notes)
        .map_err(|fault| fault.in_file(table.source()))
}

/// If `shared`, both ends name the same things. `size` is how many the user says there are.
pub(super) fn read(
    list: &List,
    columns: Columns,
    meaning: Meaning,
    shared: bool,
    size: Option<usize>,
) -> Result<Pairs> {
    let (table, mut notes) = (list.table(), Vec::new());
    let (mut rows, single) = read_rows(list, columns, meaning, &mut notes)?;
    let ends = [0, 1].map(|end| rows.columns[end].labels());
    let spelled = [0, 1].map(|end| {
        ends[end].names.iter().chain(&single[end].names).map(String::as_str).collect::<Vec<_>>()
    });
    let (mut names, mut places) = if shared {
        let (names, mut from) = nodes::number(&spelled.concat());
        let to = from.split_off(spelled[0].len());
        ([names.clone(), names], [from, to])
    } else {
        let [left, right] = spelled.each_ref().map(|spelled| nodes::number(spelled));
        ([left.0, right.0], [left.1, right.1])
    };
    for names in &names[..2 - usize::from(shared)] {
        notes.extend(
            [lookalikes, nodes::code_for_none, nodes::stray].iter().flat_map(|doubt| doubt(names)),
        );
    }
    let listed = rows.reading.left_out.iter().filter(|left| left.reason == "one node");
    let is_short = list.counts.is_short(rows.len() + listed.map(|left| left.rows).sum::<usize>());
    if let Some(edges) = list.counts.edges.filter(|_| is_short) {
        let held = counted(rows.len(), "row");
        notes.push(format!("the list may be cut short: it declares {edges}, and has {held}"));
    }
    let declared = list.counts.sides.filter(|_| !is_short);
    let declared = declared.map(|[a, b]| if shared { [a.max(b); 2] } else { [a, b] });
    if let Some(sides) = size.map(|size| [size; 2]).or(declared) {
        let before = names[0].len();
        match extend(&mut names, &mut places, sides, meaning, rows.len()) {
            Err(fault) if size.is_some() => return Err(fault.in_file(table.source())),
            Err(fault) => notes.push(format!("ignored the declared size: {}", fault.message)),
            Ok(()) if size.is_none() && names[0].len() > before && meaning == Meaning::Edges => {
                let added = counted(names[0].len() - before, "node");
                notes.push(format!(
                    "added {added} without an edge, to reach the declared {}",
                    sides[0]
                ));
            }
            Ok(()) => {}
        }
    }
    let values = rows.columns.get(2).map(|column| column.numbers());
    let entry = |row: usize| {
        let [from, to] = [0, 1].map(|end| places[end][ends[end].codes[row] as usize]);
        (from, to, values.map_or(1.0, |values| values[row]))
    };
    let entries = (0..rows.len()).map(entry).collect();
    rows.warnings.extend(notes.iter().map(|note| table.about(note)));
    let (layout, roles) = match meaning {
        Meaning::Edges => ("edges", ["source", "target", "weight"]),
        Meaning::Triplets => ("triplets", ["row", "column", "value"]),
    };
    let reading = rows.reading.used_as(layout, columns.0.into_iter().chain(columns.1).zip(roles));
    Ok(Pairs { names, entries, warnings: rows.warnings, reading })
}

/// The rows that name two places, and the names at each end of those that have one.
fn read_rows(
    list: &List,
    (ends, value): Columns,
    meaning: Meaning,
    notes: &mut Vec<String>,
) -> Result<(Rows, [Labels; 2])> {
    let (table, grid) = (list.table(), &list.table().survey().grid);
    let texts = ends.map(|end| (end, Kind::Text));
    let wanted: Vec<_> = texts.into_iter().chain(value.map(|at| (at, Kind::Number))).collect();
    let mut markers = Markers::new(grid, &ends, true);
    let mut single = [list.single.iter().map(|node| node.1.clone()).collect(), Vec::new()];
    single[0].retain(|node| !markers.is_absent(node));
    let mut rows = table.read_except(&wanted, Missing::Refuse, &mut |row| {
        let absent = ends.map(|end| markers.is_absent(row.cell(end)));
        let Some(lacking) = absent.iter().position(|&absent| absent) else { return Ok(None) };
        let has_value = value.is_some_and(|at| !is_missing(row.cell(at), &grid.options));
        if meaning == Meaning::Triplets && has_value {
            let name = quoted(&grid.name(ends[lacking]));
            return Err(Fault::at(row.start.line, format!("column {name} has no value")));
        } else if absent == [true; 2] {
            return Ok(Some("missing value"));
        }
        single[1 - lacking].push(row.cell(ends[1 - lacking]).to_owned());
        Ok(Some("one node"))
    })?;
    notes.extend(markers.warnings());
    let lines = list.single.iter().filter_map(|node| Some(("one node", node.0?)));
    for (reason, line) in lines.chain(list.counts_line.map(|line| ("counts", line))) {
        rows.reading.leave_out(reason, line);
    }
    if let Some(left) = rows.reading.left_out.iter().find(|left| left.reason == "one node") {
        notes.push(format!(
            "took {} with one end as a node and no edge, first on line {}",
            counted(left.rows, "row"),
            left.first_line
        ));
    }
    Ok((rows, single.map(Labels::of)))
}

/// Adds the names that no row has, until there are `sides` of them, and moves `places` with them.
fn extend(
    names: &mut [Vec<String>; 2],
    places: &mut [Vec<u32>; 2],
    sides: [usize; 2],
    meaning: Meaning,
    entries: usize,
) -> Parsed<()> {
    check_shape(sides[0] as u64, sides[1] as u64, entries as u64)?;
    let base =
        usize::from(!names.iter().any(|names| names.first().is_some_and(|name| name == "0")));
    let numbers = [0, 1].map(|end| nodes::places_among(&names[end], base, sides[end]));
    for (end, (names, side)) in names.iter().zip(sides).enumerate() {
        let are_indices = || names.iter().all(|name| nodes::whole(name).is_some());
        if names.len() > side {
            return Err(Fault::new(format!("the list has {} nodes, not {side}", names.len())));
        } else if meaning == Meaning::Triplets && numbers[end].is_none() && are_indices() {
            return Err(Fault::new(format!("an index lies outside the {side} from {base} on")));
        }
    }
    for (end, numbers) in numbers.into_iter().enumerate() {
        if let Some(numbers) = numbers {
            places[end].iter_mut().for_each(|place| *place = numbers[*place as usize]);
            names[end] = (base..base + sides[end]).map(|number| number.to_string()).collect();
        } else {
            let lacking = sides[end] - names[end].len();
            names[end].extend((1..=lacking).map(|number| format!("isolated {number}")));
        }
    }
    Ok(())
}
