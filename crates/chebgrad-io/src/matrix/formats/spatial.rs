//! The spatial weights of GeoDa, PySAL and spdep: GAL lists neighbours, and GWT weighted pairs.
//!
//! Row i holds the weights that unit i gives to its neighbours, so neither need be symmetric.

use foldhash::HashMap;

use super::cut;
use super::lists::{Lines, index, one_sided};
use crate::cells::number;
use crate::error::{Fault, Parsed, counted, may_be_cut, quoted};
use crate::matrix::assemble::{Assembler, Entry, Mirror};
use crate::matrix::file::{MatrixFile, check_shape};
use crate::matrix::nodes;
use crate::source::is_filler;

/// The name of a map may have spaces.
const HEADER_WORDS: usize = 32;
pub(super) const EXTENSIONS: [&str; 3] = ["gal", "gwt", "kwt"];

/// The weights, if the text is in one of the two formats. `extension` is theirs or, for a first line
/// with a count alone, the content must fit exactly.
pub(super) fn read(text: &str, extension: &str) -> Option<Parsed<MatrixFile>> {
    let mut lines = text.lines().zip(1..).filter(|line| !line.0.trim().is_empty());
    let (first, line) = lines.find(|line| !is_filler(line.0))?;
    let is_named = EXTENSIONS.contains(&extension);
    let Some((count, is_marked)) = header(first, is_named) else {
        // Without its header, GWT is still a list of edges.
        let message = format!("GAL starts with the number of units, not with {}", quoted(first));
        return (extension == "gal").then(|| Err(Fault::at(line, message)));
    };
    let mut widths = lines.clone().map(|line| words(line.0).count());
    let width = widths.next();
    let is_gal = match extension {
        "gal" => width != Some(3) || widths.any(|width| width != 3),
        _ => width == Some(2) && extension != "gwt",
    };
    let file = match width {
        _ if is_gal => gal(&mut lines, count).map(|file| {
            let doubt = cut_neighbour(text, &file);
            file.with_warnings(doubt)
        }),
        Some(3) if is_marked => gwt(&mut lines, count).map(|file| {
            let doubt = cut::open_last_column(text, file.matrix.values().len());
            file.with_warnings(doubt)
        }),
        _ if is_named => Err(Fault::new("the line below the count is neither GAL's nor GWT's")),
        _ => return None,
    };
    (is_marked || file.is_ok()).then_some(file)
}

/// The words of a line. R puts ids that are text in double quotes, where they may have spaces.
fn words(mut line: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let rest = Some(line.trim_start()).filter(|rest| !rest.is_empty())?;
        let in_quotes = rest.strip_prefix('"').and_then(|inner| inner.split_once('"'));
        let word;
        (word, line) =
            in_quotes.or_else(|| rest.split_once(char::is_whitespace)).unwrap_or((rest, ""));
        Some(word)
    })
}

/// The number of units, and whether the line can be nothing but a header. It is the count alone, or
/// a flag that means nothing, the count, the name of the map and that of its ids.
fn header(line: &str, is_named: bool) -> Option<(usize, bool)> {
    // A comment after an edge is no name of a map.
    let words = words(line).take_while(|word| !word.starts_with(['#', '%']));
    let words: Vec<&str> = words.take(HEADER_WORDS).collect();
    let is_name = |word: &str| !number::is_number(word) && !word.contains(['{', '}']);
    let (count, is_marked) = match *words.as_slice() {
        [count] => (count, is_named),
        ["0" | "1", count, _, .., key] if is_name(key) => (count, true),
        _ if !is_named => return None,
        // That is a pair and its weight.
        [_, _, third] if !is_name(third) => return None,
        [count, map, ..] if is_name(map) => (count, true),
        [_, count, ..] => (count, true),
        [] => return None,
    };
    Some((index(count)?, is_marked))
}

/// A warning if a GAL file ends in what may be the start of another id.
fn cut_neighbour(text: &str, file: &MatrixFile) -> Option<String> {
    let last = text.split_whitespace().next_back().filter(|_| cut::ends_in_word(text))?;
    let is_start = file.labels.iter().flatten().any(|id| id != last && id.starts_with(last));
    (is_start && one_sided(&file.matrix).is_some()).then(|| may_be_cut(last))
}

/// Each unit has a line with its id and a count, and then that many neighbours.
fn gal(lines: Lines, count: usize) -> Parsed<MatrixFile> {
    let (mut units, mut pairs) = (Vec::new(), Vec::new());
    while let Some((line, number)) = lines.next() {
        let Some((id, mut left)) = <[&str; 2]>::try_from(Vec::from_iter(words(line)))
            .ok()
            .and_then(|[id, size]| Some((id, index(size)?)))
        else {
            return Err(Fault::at(
                number,
                format!("GAL has an id and its number of neighbours here, not {}", quoted(line)),
            ));
        };
        let wrong_count = || {
            Fault::at(
                number,
                format!(
                    "unit {} of the GAL file has another number of neighbours than it declares",
                    quoted(id)
                ),
            )
        };
        while left > 0 {
            let (line, number) = lines.next().ok_or_else(wrong_count)?;
            for neighbour in words(line) {
                left = left.checked_sub(1).ok_or_else(wrong_count)?;
                pairs.push((units.len() as u32, neighbour, number));
            }
        }
        units.push(id);
    }
    if units.len() != count {
        return Err(Fault::at(
            1,
            format!("the GAL file declares {count} units, but holds {}", units.len()),
        ));
    }
    let place: HashMap<&str, u32> = units.iter().copied().zip(0..).collect();
    if let Some((_, twice)) = (0..).zip(&units).find(|(index, id)| place[**id] != *index) {
        return Err(Fault::new(format!("the GAL file lists unit {} twice", quoted(twice))));
    }
    let entry = |&(row, neighbour, line): &(u32, &str, usize)| match place.get(neighbour) {
        Some(&column) => Ok((row, column, 1.0)),
        None => Err(Fault::at(
            line,
            format!("the neighbour {} is not a unit of the GAL file", quoted(neighbour)),
        )),
    };
    let entries = pairs.iter().map(entry).collect::<Parsed<_>>()?;
    let units: Vec<String> = units.into_iter().map(str::to_owned).collect();
    // Such ids may be the rows of the data, as spdep takes them, or only names, as PySAL does.
    let is_shuffled = row_numbers(&units, count).is_some_and(|(rows, _)| !rows.is_sorted());
    let order_doubt = is_shuffled.then_some("the order of the file, not that of their ids");
    Ok(MatrixFile { order_doubt, ..build("GAL", units, entries)? })
}

/// The row of each unit and the first id, if the ids count the rows from 0 or from 1.
fn row_numbers(units: &[String], count: usize) -> Option<(Vec<u32>, usize)> {
    let base = usize::from(units.iter().all(|id| index(id) != Some(0)));
    Some((nodes::places_among(units, base, count)?, base))
}

fn gwt(lines: Lines, count: usize) -> Parsed<MatrixFile> {
    let (mut ids, mut weights) = (Vec::new(), Vec::new());
    for (line, number) in lines {
        let words: Vec<&str> = words(line).collect();
        let weight = words.get(2).and_then(|word| number::either(word));
        let Some(weight) = weight.filter(|weight| weight.is_finite() && words.len() == 3) else {
            return Err(Fault::at(
                number,
                format!("GWT has two ids and a weight here, not {}", quoted(line)),
            ));
        };
        ids.extend([words[0], words[1]]);
        weights.push(weight);
    }
    check_shape(count as u64, count as u64, weights.len() as u64)?;
    let (units, places) = nodes::number(&ids);
    let Some(islands) = count.checked_sub(units.len()) else {
        return Err(Fault::at(
            1,
            format!("the GWT file declares {count} units, but names {}", units.len()),
        ));
    };
    let mut has_lines = vec![false; units.len()];
    places.iter().step_by(2).for_each(|&unit| has_lines[unit as usize] = true);
    let unlisted = has_lines.iter().position(|has| !has).map(|unit| {
        format!(
            "unit {} is a neighbour but starts no line, so its row is zero; the file may be cut \
             short, or list each pair only one way",
            quoted(&units[unit])
        )
    });
    let rows = Rows::of(units, places.iter().step_by(2).copied().collect(), count);
    let row = |place: u32| rows.of_unit[place as usize];
    let entries = places.chunks(2).zip(weights).map(|(ends, w)| (row(ends[0]), row(ends[1]), w));
    let mut file = build("GWT", rows.names, entries.collect())?;
    file.order_doubt = rows.doubt;
    file.warnings.extend(unlisted);
    file.reading.notes.push("the third number of a line is its weight".to_owned());
    if islands > 0 && !rows.are_numbered {
        file.unnamed_rows = islands;
        file.warnings.push(format!(
            "added {} that no line names, as the last rows",
            counted(islands, "unit")
        ));
    }
    Ok(file)
}

/// The order of a GWT file's units.
///
/// Programs write one unit's pairs after another's, in the order of the data. But a unit without
/// neighbours has no lines, and some files list the pairs in another order.
struct Rows {
    names: Vec<String>,
    of_unit: Vec<u32>,
    /// Whether each id is the number of its row, which also places the units that have no lines.
    are_numbered: bool,
    doubt: Option<&'static str>,
}

impl Rows {
    /// `units` are sorted, and `origins` has the first of them on each line.
    fn of(units: Vec<String>, mut origins: Vec<u32>, count: usize) -> Self {
        origins.dedup();
        let runs = origins.len();
        let mut is_listed = vec![false; units.len()];
        origins.retain(|&unit| !std::mem::replace(&mut is_listed[unit as usize], true));
        let (is_grouped, is_sorted) = (origins.len() == runs, origins.is_sorted());

        let numbers = row_numbers(&units, count);
        let ids_count = numbers.is_some();
        if let Some((of_unit, base)) = numbers.filter(|_| is_sorted || !is_grouped) {
            let is_base_known = base == 0 || of_unit.last() == Some(&(count as u32 - 1));
            let names = (base..count + base).map(|number| number.to_string()).collect();
            let doubt = (!is_sorted || !is_base_known).then_some("the order of their ids");
            return Self { names, of_unit, are_numbered: true, doubt };
        }

        let is_plain = is_grouped && origins.len() == count && !ids_count;
        origins.extend((0..units.len() as u32).filter(|&unit| !is_listed[unit as usize]));
        let mut of_unit = vec![0; units.len()];
        origins.iter().zip(0..).for_each(|(&unit, row)| of_unit[unit as usize] = row);
        let islands = (1..=count - units.len()).map(|number| format!("island {number}"));
        let names = origins.iter().map(|&unit| units[unit as usize].clone()).chain(islands);
        let doubt = (!is_plain).then_some("the order in which they first start a line");
        Self { names: names.collect(), of_unit, are_numbered: false, doubt }
    }
}

fn build(format: &str, units: Vec<String>, mut entries: Vec<Entry>) -> Parsed<MatrixFile> {
    entries.sort_by_key(|entry| (entry.0, entry.1));
    entries.dedup();
    let matrix =
        Assembler::new(units.len(), units.len(), entries.len(), Mirror::None).build(&entries)?;
    if matrix.values().len() < entries.len() {
        return Err(Fault::new(format!("the {format} file gives one pair two different weights")));
    }
    let mut file = MatrixFile::new(matrix);
    (file.labels, file.reading.format) = (Some(units), format.to_owned());
    Ok(file)
}
