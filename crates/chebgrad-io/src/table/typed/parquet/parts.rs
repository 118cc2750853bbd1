//! One table from a file, or from the parts in a folder, whose columns are matched by name.

use foldhash::{HashMap, HashSet};

use super::file::{Column, File, declared_rows};
use super::pages::Growth;
use crate::error::{Fault, Parsed, counted, listed, quoted};
use crate::guess::names::is_made_up;
use crate::reading::Reading;
use crate::source::Budget;
use crate::source::folder::{self, Member, SUMMARY};
use crate::table::typed::sheet::Sheet;

/// The name of a column, and how many before it in its file have that name.
type Name<'a> = (&'a str, usize);

/// The table, and its columns of a categorical type.
pub(crate) fn read(
    input: &[u8],
    budget: &Budget,
    reading: &mut Reading,
    warnings: &mut Vec<String>,
) -> Parsed<(Sheet, Vec<usize>)> {
    let members = folder::members(input)?;
    let (mut parts, mut notes) = (Vec::new(), Vec::new());
    for &Member { path, parquet } in members.iter().filter(|member| member.path != SUMMARY) {
        if let Some(bytes) = parquet {
            parts.push((path, File::open(path, bytes, &mut notes).map_err(within(path))?));
        }
    }
    let mut seen = HashSet::default();
    warnings.extend(notes.into_iter().filter(|note| seen.insert(note.clone())));
    let rows = parts.iter().fold(0usize, |rows, part| rows.saturating_add(part.1.rows));
    warnings.extend(doubts_about_folder(&members, rows));
    reading.notes.extend((parts.len() > 1).then(|| counted(parts.len(), "part")));
    // An empty part may have been written before its columns were known.
    parts.retain(|part| part.1.rows > 0 || rows == 0);

    let (names, levels) = all_names(&parts);
    if names.is_empty() {
        return Err(Fault::new("there are no Parquet files"));
    }
    // Each cell takes room even if it is empty, so a false number of rows fails at once.
    let mut growth = Growth { budget, bytes: 0 };
    growth.add(rows.saturating_mul(names.len() * size_of::<usize>()))?;
    let (mut text, mut gap) = (String::new(), None);
    for (path, file) in &parts {
        let place: HashMap<Name, usize> = names_in(file).zip(0..).collect();
        let order: Vec<_> = names.iter().map(|name| place.get(name).copied()).collect();
        let lacking = names.iter().filter(|name| !place.contains_key(name) && !is_made_up(name.0));
        let lacking = listed(lacking.map(|name| name.0));
        if gap.is_none() && !lacking.is_empty() {
            gap = Some(format!(
                "the parts have different columns: {} lacks {lacking}, whose cells are missing there",
                quoted(path)
            ));
        }
        file.write(&order, &mut growth, &mut text).map_err(within(path))?;
    }
    warnings.extend(gap);
    let declared: HashSet<&str> =
        parts.iter().flat_map(|part| &part.1.categories).map(String::as_str).collect();
    let categories = (0..names.len()).filter(|&at| declared.contains(names[at].0)).collect();
    let mut names: Vec<String> = names.iter().map(|name| name.0.to_owned()).collect();
    names[..levels].iter_mut().take_while(|name| is_made_up(name)).for_each(String::clear);
    Ok((Sheet { text, names: Some(names) }, categories))
}

fn within(path: &str) -> impl Fn(Fault) -> Fault {
    move |fault| {
        if path.is_empty() { fault } else { Fault::new(format!("{path}: {}", fault.message)) }
    }
}

fn names_in<'a>(file: &'a File) -> impl Iterator<Item = Name<'a>> {
    let mut counts: HashMap<&str, usize> = HashMap::default();
    file.columns
        .iter()
        .map(Column::name)
        .map(move |name| (name, *counts.entry(name).and_modify(|count| *count += 1).or_default()))
}

/// The columns of all parts, and how many of the first are an index. One that merely counts from 0
/// in every part says nothing.
fn all_names<'a>(parts: &'a [(&str, File)]) -> (Vec<Name<'a>>, usize) {
    let (mut index, mut others, mut seen) = (Vec::new(), Vec::new(), HashSet::default());
    for (_, file) in parts {
        for (at, (name, column)) in names_in(file).zip(&file.columns).enumerate() {
            if !matches!(column, Column::Counted(range) if range.is_default()) && seen.insert(name)
            {
                if at < file.levels { &mut index } else { &mut others }.push(name);
            }
        }
    }
    let levels = index.len();
    ([index, others].concat(), levels)
}

fn doubts_about_folder(members: &[Member], rows: usize) -> impl Iterator<Item = String> {
    let others = members.iter().filter(|member| member.parquet.is_none());
    let others = listed(others.map(|member| member.path));
    let is_bare = |member: &&Member| member.parquet.is_some() && !member.path.contains('=');
    let folder = members.iter().filter(is_bare).find_map(|member| member.path.rsplit_once('/'));
    let unnamed = folder.map(|(folder, _)| {
        format!(
            "the name of a folder such as {} is in no column; NAME=VALUE would be",
            quoted(folder)
        )
    });
    let summary = members.iter().find(|member| member.path == SUMMARY);
    let declared = summary.and_then(|member| declared_rows(member.parquet?).ok());
    let mismatch = declared.filter(|&declared| declared != rows).map(|declared| {
        format!(
            "the parts have {}, and {SUMMARY} declares {declared}; a part may be lost, or left from \
             an earlier write",
            counted(rows, "row")
        )
    });
    (!others.is_empty())
        .then(|| format!("left out what is not Parquet: {others}"))
        .into_iter()
        .chain(unnamed)
        .chain(mismatch)
}
