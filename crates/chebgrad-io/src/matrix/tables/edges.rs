//! A list of edges as the weights of a graph.

use foldhash::HashSet;
use rayon::prelude::*;

use super::list::List;
use super::pairs::{self, Meaning, Pairs};
use crate::error::{Fault, Parsed, Result, counted, quoted};
use crate::guess::pairs::Columns;
use crate::matrix::assemble::{Assembler, Entry, Mirror};
use crate::matrix::file::MatrixFile;
use crate::matrix::nodes;
use crate::table::{Kind, Missing, Table};

/// What a file declares about its graph.
#[derive(Clone, Copy, Default)]
pub(in crate::matrix) struct Network {
    directed: bool,
    /// The two ends of an edge are numbered apart.
    bipartite: bool,
    /// Edges between the same nodes add up.
    multiple: bool,
}

impl Network {
    /// KONECT's first line, such as `% sym unweighted`.
    pub fn of_konect(text: &str) -> Option<Self> {
        let mut words = text.trim_start().lines().next()?.strip_prefix('%')?.split_whitespace();
        let structure = words.next().filter(|word| matches!(*word, "sym" | "asym" | "bip"))?;
        let weights = words.next().unwrap_or_default();
        Some(Self {
            directed: structure == "asym",
            bipartite: structure == "bip",
            multiple: weights.starts_with("multi") || matches!(weights, "positive" | "dynamic"),
        })
    }
}

/// The ends and the weight. A fourth column holds times.
pub(in crate::matrix) fn konect_columns(table: &Table) -> Columns {
    ([0, 1], (table.width() > 2).then_some(2))
}

/// Whether Gephi's column Type calls an edge directed.
fn has_directed_type(table: &Table) -> bool {
    let types = table.column("type").and_then(|at| table.read(&[(at, Kind::Text)], Missing::Keep));
    types.is_ok_and(|rows| {
        rows.columns[0].labels().names.iter().any(|name| name.eq_ignore_ascii_case("directed"))
    })
}

/// Whether some edge is listed in both directions, which an undirected list has no need of.
fn has_return(entries: &[Entry]) -> bool {
    let mut seen = HashSet::default();
    entries
        .iter()
        .any(|&(from, to, _)| from != to && seen.insert((from, to)) && seen.contains(&(to, from)))
}

/// The graph is undirected, unless it `may_be_directed` and the list shows that it is.
pub(super) fn read(
    list: &List,
    konect: Option<Network>,
    may_be_directed: bool,
    size: Option<usize>,
) -> Result<MatrixFile> {
    let table = list.table();
    let located = |fault: Fault| fault.in_file(table.source());
    let mut notes = Vec::new();
    let columns = match konect {
        Some(_) => konect_columns(table),
        None => pairs::columns(table, Meaning::Edges, &mut notes)?,
    };
    let network = konect
        .unwrap_or_else(|| Network { directed: has_directed_type(table), ..Network::default() });
    let Pairs { names: [mut nodes, right], mut entries, mut warnings, mut reading } =
        pairs::read(list, columns, Meaning::Edges, !network.bipartite, size)?;
    if network.bipartite {
        entries.iter_mut().for_each(|entry| entry.1 += nodes.len() as u32);
        let sides = [("left", nodes), ("right", right)];
        nodes = sides
            .iter()
            .flat_map(|(side, names)| names.iter().map(move |name| format!("{side} {name}")))
            .collect();
        reading.notes.push("bipartite, with the left nodes first".to_owned());
    }
    if size.is_none()
        && list.counts.sides.is_none_or(|sides| sides[0] != nodes.len())
        && let [Some(low), Some(high)] =
            [nodes.first(), nodes.last()].map(|node| nodes::whole(node?))
        // Codes that start far from 0 are not meant to be without gaps.
        && low <= high / 2
        && nodes.iter().all(|node| nodes::whole(node).is_some())
        && let Ok(unused @ 1..) =
            u32::try_from(i128::from(high) - i128::from(low) + 1 - nodes.len() as i128)
    {
        let unused = counted(unused as usize, "node number");
        notes.push(format!("left out {unused} between {low} and {high} that no edge names; --nodes keeps them as isolated nodes"));
    }
    let directed =
        may_be_directed && (network.directed || konect.is_none() && has_return(&entries));
    let (edges, found) =
        merge(entries, Network { directed, ..network }, &nodes).map_err(located)?;
    if may_be_directed && !directed && konect.is_none() && found.one_way > 0 {
        notes.push(
            "no edge is listed in both directions, so each was given its reverse; --format edges \
             confirms that, and --format triplets keeps the directions"
                .to_owned(),
        );
    } else if !directed
        && found.one_way > 0
        && (network.directed || (konect.is_none() && found.both_ways > 0))
    {
        notes.push(format!(
            "the graph seems directed, with {} in one direction only, and was made undirected; \
             --format triplets keeps the directions",
            counted(found.one_way, "edge")
        ));
    }
    if found.repeats > 0 && !network.multiple {
        let repeats = counted(found.repeats, "row");
        notes.push(format!(
            "left out {repeats} with an edge that was listed before; --format triplets sums them"
        ));
    }
    let rule = if network.multiple {
        "edges between the same nodes add up"
    } else {
        "each edge counts once"
    };
    let weights = if columns.1.is_some() { "" } else { ", with weight 1" };
    let (kind, mirror) =
        if directed { ("directed", Mirror::None) } else { ("undirected", Mirror::Same) };
    reading.notes.push(format!("{kind}, {rule}{weights}"));
    warnings.extend(notes.iter().map(|note| table.about(note)));
    let assembler = Assembler::new(nodes.len(), nodes.len(), edges.len(), mirror);
    let file = MatrixFile::new(assembler.build(&edges).map_err(located)?);
    Ok(MatrixFile { labels: Some(nodes), nodes_were_sorted: true, warnings, reading, ..file })
}

/// How the pairs of nodes were listed.
#[derive(Default)]
struct Listing {
    one_way: usize,
    both_ways: usize,
    /// Rows beyond the first in each direction.
    repeats: usize,
}

/// One edge for each pair of nodes, or for each ordered pair of a directed network.
fn merge(
    mut rows: Vec<Entry>,
    network: Network,
    nodes: &[String],
) -> Parsed<(Vec<Entry>, Listing)> {
    let add = network.multiple;
    let pair = |&(from, to, _): &Entry| {
        if network.directed || from > to { (from, to) } else { (to, from) }
    };
    rows.par_sort_by_key(pair);
    let (mut edges, mut listing) = (Vec::new(), Listing::default());
    for group in rows.chunk_by(|a, b| pair(a) == pair(b)) {
        let ((high, low), first) = (pair(&group[0]), group[0].2);
        let has_both = group.iter().any(|edge| edge.0 != group[0].0);
        listing.both_ways += usize::from(has_both);
        listing.one_way += usize::from(!has_both && high != low);
        listing.repeats += group.len() - 1 - usize::from(has_both);
        if let Some((.., second)) = group.iter().find(|edge| !add && edge.2 != first) {
            let [a, b] = [low, high].map(|node| quoted(&nodes[node as usize]));
            return Err(Fault::new(format!(
                "the edge between {a} and {b} has the weights {first} and {second}, and an \
                 edge has one; --format triplets keeps directions and sums repeats, \
                 and --format dense takes the rows as those of a matrix"
            )));
        }
        edges.push((high, low, if add { group.iter().map(|edge| edge.2).sum() } else { first }));
    }
    Ok((edges, listing))
}
