//! Lists of edges, and the matrices of a graph.

use std::str::FromStr;

use chebgrad::{Matrix, SparseMatrix};
use foldhash::HashMap;
use rayon::prelude::*;

use super::MatrixFile;
use super::assemble::{Assembler, Entry, Mirror};
use crate::error::{Fault, Parsed, Result, counted, quoted};
use crate::table::{Kind, Labels, Missing, Rows, Table, lookalikes};

/// A matrix of a graph with weights W and degrees D. Loops count only in the adjacency matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Graph {
    /// W.
    Adjacency,
    /// D − W.
    Laplacian,
    /// D^(−1/2) (D − W) D^(−1/2), with a zero row for a node without edges.
    NormalizedLaplacian,
}

impl FromStr for Graph {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "adjacency" => Ok(Self::Adjacency),
            "laplacian" => Ok(Self::Laplacian),
            "normalized-laplacian" | "normalised-laplacian" => Ok(Self::NormalizedLaplacian),
            _ => Err("expected adjacency, laplacian or normalized-laplacian".into()),
        }
    }
}

impl Graph {
    /// This matrix of the graph with the given weights.
    pub fn matrix(self, weights: Matrix<'static>) -> chebgrad::Result<Matrix<'static>> {
        let n = weights.rows();
        if n != weights.cols() {
            let message =
                format!("the weights of a graph are square, not {n} x {}", weights.cols());
            return Err(chebgrad::Error::InvalidInput(message));
        }
        let weights = match weights {
            _ if self == Self::Adjacency => return Ok(weights),
            Matrix::Sparse(sparse) => sparse.with_diagonal(),
            Matrix::Dense(dense) => dense.to_sparse()?.with_diagonal(),
        };
        let entries = |row: usize| {
            let span = weights.offsets()[row] as usize..weights.offsets()[row + 1] as usize;
            span.map(|at| (weights.columns()[at] as usize, weights.values()[at]))
        };
        let degree = |row| entries(row).filter(|entry| entry.0 != row).map(|entry| entry.1).sum();
        let degrees: Vec<f64> = (0..n).map(degree).collect();
        let normalized = self == Self::NormalizedLaplacian;
        if normalized && let Some(node) = degrees.iter().position(|&degree| degree < 0.0) {
            let message = format!(
                "row {} has a negative degree, so the Laplacian cannot be normalized",
                node + 1
            );
            return Err(chebgrad::Error::InvalidInput(message));
        }
        let scale = |node: usize| match degrees[node] {
            _ if !normalized => 1.0,
            0.0 => 0.0,
            degree => degree.sqrt().recip(),
        };
        let entry = |row, (column, weight): (usize, f64)| {
            (if column == row { degrees[row] } else { -weight }) * (scale(row) * scale(column))
        };
        let values: Vec<f64> =
            (0..n).flat_map(|row| entries(row).map(move |stored| entry(row, stored))).collect();
        Ok(SparseMatrix::from_csr(
            n,
            n,
            weights.offsets().to_vec(),
            weights.columns().to_vec(),
            values,
        )?
        .into())
    }
}

/// The columns of the two nodes, if the header names them as graph tools do.
pub(super) fn named_ends(table: &Table) -> Option<[usize; 2]> {
    let pair = |(from, to)| Some([table.column(from).ok()?, table.column(to).ok()?]);
    [("source", "target"), ("from", "to"), ("src", "dst")].into_iter().find_map(pair)
}

/// Whether a column is text that cannot be a weight: under a name, or the `{}` of NetworkX.
fn is_remark(table: &Table, column: usize) -> bool {
    let all_braces = |rows: Rows| rows.columns[0].labels().names == ["{}"];
    table.is_text(column)
        && (table.has_header()
            || table.read(&[(column, Kind::Text)], Missing::Skip).is_ok_and(all_braces))
}

/// The weights of an undirected graph whose nodes are those that the edges name.
pub(super) fn read_edges(table: &Table) -> Result<MatrixFile> {
    let first = usize::from(table.has_row_labels());
    let [from, to] = named_ends(table).unwrap_or([first, first + 1]);
    let mut wanted = vec![(from, Kind::Text), (to, Kind::Text)];
    let others: Vec<usize> = (first..table.width())
        .filter(|&column| column != from && column != to && !is_remark(table, column))
        .collect();
    let weight = match (table.column("weight"), others.as_slice()) {
        (Ok(column), _) | (_, &[column]) => Some(column),
        (_, []) => None,
        _ => {
            let message = "a list of edges has two nodes and perhaps a weight in each row, and this \
                           has more; name one column weight, or pass --format dense";
            return Err(Fault::new(message).in_file(table.source()));
        }
    };
    wanted.extend(weight.map(|column| (column, Kind::Number)));
    let rows = table.read(&wanted, Missing::Refuse)?;
    let ends = [rows.columns[0].labels(), rows.columns[1].labels()];
    let weights = rows.columns.get(2).map(|column| column.numbers());
    let (matrix, nodes) =
        from_edges(ends, weights).map_err(|fault| fault.in_file(table.source()))?;
    let mut warnings = rows.warnings;
    // What counts is the nodes of both columns together, with numbers taken by value.
    warnings.retain(|note| !note.contains("look alike"));
    warnings.extend(lookalikes(&nodes).map(|note| format!("{}: {note}", table.source())));
    if let (Some(Ok(low)), Some(Ok(high))) =
        (nodes.first().map(|id| id.parse::<u32>()), nodes.last().map(|id| id.parse::<u32>()))
        && let Some(unused @ 1..) = (high.saturating_sub(low) as usize + 1).checked_sub(nodes.len())
    {
        let source = table.source();
        warnings.push(format!(
            "{source}: left out {} between {low} and {high} that no edge names",
            counted(unused, "node number")
        ));
    }
    Ok(MatrixFile { matrix: matrix.into(), labels: Some(nodes), warnings })
}

fn from_edges(
    ends: [&Labels; 2],
    weights: Option<&[f64]>,
) -> Parsed<(SparseMatrix<'static>, Vec<String>)> {
    let (nodes, [from, to]) = number_nodes(ends);
    let edge = |row: usize| {
        let (a, b) = (from[ends[0].codes[row] as usize], to[ends[1].codes[row] as usize]);
        (a.max(b), a.min(b), weights.map_or(1.0, |weights| weights[row]))
    };
    let mut edges: Vec<_> = (0..ends[0].codes.len()).map(edge).collect();
    edges.par_sort_by_key(|edge| (edge.0, edge.1));
    // Many files list each edge in both directions.
    edges.dedup();
    let same_ends = |[a, b]: &&[Entry; 2]| (a.0, a.1) == (b.0, b.1);
    if let Some(&[(a, b, first), (.., second)]) = edges.array_windows().find(same_ends) {
        let [a, b] = [a, b].map(|node| quoted(&nodes[node as usize]));
        return Err(Fault::new(format!(
            "the edge between {b} and {a} has the weights {first} and {second}, and an undirected \
             graph has one; if the rows are those of a matrix, pass --format dense"
        )));
    }
    let matrix =
        Assembler::new(nodes.len(), nodes.len(), edges.len(), Mirror::Same).build(&edges)?;
    Ok((matrix, nodes))
}

/// The nodes in order, and for each end of the edges the node of each of its labels.
///
/// Whole numbers are in numeric order, so that `7`, `07` and `7.0` are one node. Any other names
/// are in the order of their characters.
fn number_nodes(ends: [&Labels; 2]) -> (Vec<String>, [Vec<u32>; 2]) {
    let whole = |name: &String| {
        let exact = |number: &f64| number.fract() == 0.0 && number.abs() < 1e15;
        name.parse::<i64>()
            .ok()
            .or_else(|| name.parse().ok().filter(exact).map(|number| number as i64))
    };
    let numeric = ends.iter().flat_map(|end| &end.names).all(|name| whole(name).is_some());
    let keys = ends.map(|end| {
        let key = |name| whole(name).filter(|_| numeric).ok_or(name.as_str());
        end.names.iter().map(key).collect::<Vec<std::result::Result<i64, &str>>>()
    });
    let mut sorted = keys.concat();
    sorted.par_sort_unstable();
    sorted.dedup();
    let index: HashMap<_, u32> = sorted.iter().zip(0..).collect();
    let nodes = sorted
        .iter()
        .map(|key| key.map_or_else(str::to_owned, |number| number.to_string()))
        .collect();
    (nodes, keys.each_ref().map(|keys| keys.iter().map(|key| index[key]).collect()))
}
