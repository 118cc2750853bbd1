//! The graphs of METIS: a line of counts, and then a line of neighbours for each node.

use super::lists::{Lines, index, one_sided};
use crate::error::{Fault, Parsed, counted, quoted};
use crate::matrix::assemble::{Assembler, Entry, Mirror};
use crate::matrix::file::{MatrixFile, check_shape};

pub(super) struct Header {
    pub nodes: usize,
    pub edges: usize,
    /// The size and the weights of the node itself, with which its line starts.
    own_numbers: usize,
    has_weights: bool,
}

impl Header {
    /// The nodes, the edges, perhaps three flags, and perhaps the number of a node's weights.
    pub fn parse(line: &str) -> Option<Self> {
        let numbers: Vec<usize> = line.split_whitespace().map(index).collect::<Option<_>>()?;
        let (nodes, edges, flags, weights) = match *numbers.as_slice() {
            [nodes, edges] => (nodes, edges, 0, 0),
            [nodes, edges, flags] => (nodes, edges, flags, 0),
            [nodes, edges, flags, weights] => (nodes, edges, flags, weights),
            _ => return None,
        };
        let [size, of_node, of_edge] = [flags / 100, flags / 10 % 10, flags % 10];
        let own_numbers = size + of_node * weights.max(1);
        let header = Self { nodes, edges, own_numbers, has_weights: of_edge == 1 };
        (nodes > 0 && size.max(of_node).max(of_edge) <= 1).then_some(header)
    }

    fn push_node(&self, row: usize, line: &str, entries: &mut Vec<Entry>) -> Result<(), String> {
        let node = row + 1;
        let number = |word: Option<&str>| word?.parse().ok().filter(|x: &f64| x.is_finite());
        let mut words = line.split_whitespace();
        if !(0..self.own_numbers).all(|_| number(words.next()).is_some()) {
            let own = counted(self.own_numbers, "number");
            return Err(format!(
                "the METIS header gives each node {own}, and node {node} has fewer"
            ));
        }
        while let Some(word) = words.next() {
            let is_other = |other: &usize| (1..=self.nodes).contains(other) && *other != node;
            let other = index(word).filter(is_other).ok_or_else(|| {
                let (word, nodes) = (quoted(word), self.nodes);
                format!("node {node} lists {word}, but METIS wants another node from 1 to {nodes}")
            })?;
            let weight = if self.has_weights { number(words.next()) } else { Some(1.0) };
            let weight = weight
                .ok_or_else(|| format!("the METIS edge from {node} to {other} lacks its weight"))?;
            entries.push((row as u32, other as u32 - 1, weight));
        }
        Ok(())
    }
}

/// `lines` follow the header. An empty one is a node without edges, and those at the end may be
/// left out, since the count of edges shows that nothing else is.
pub(super) fn read(header: &Header, lines: Lines) -> Parsed<MatrixFile> {
    let Header { nodes, edges, .. } = *header;
    check_shape(nodes as u64, nodes as u64, 2 * edges as u64)?;
    let mut entries = Vec::new();
    for (row, (line, number)) in lines.enumerate().filter(|line| !line.1.0.trim().is_empty()) {
        if row >= nodes {
            let message = format!(
                "the METIS file declares {nodes} nodes, but has more lines; an empty one is a node too"
            );
            return Err(Fault::at(number, message));
        }
        header.push_node(row, line, &mut entries).map_err(|message| Fault::at(number, message))?;
    }
    if entries.len() != 2 * edges {
        return Err(Fault::new(format!(
            "the METIS file declares {}, each to be listed at both its ends, but lists {}",
            counted(edges, "edge"),
            counted(entries.len(), "end")
        )));
    }
    let mut file =
        MatrixFile::new(Assembler::new(nodes, nodes, entries.len(), Mirror::None).build(&entries)?);
    if file.matrix.values().len() < entries.len() {
        return Err(Fault::new("a node of the METIS file lists one neighbour twice"));
    } else if let Some((row, column)) = one_sided(&file.matrix) {
        let (node, other) = (row + 1, column + 1);
        let alike = if header.has_weights { " with that weight" } else { "" };
        return Err(Fault::new(format!(
            "node {node} of the METIS file lists {other}, but {other} does not list {node}{alike}"
        )));
    }
    file.reading.format = "METIS graph".to_owned();
    let unused = header.own_numbers > 0;
    file.reading.notes.extend(unused.then(|| "the nodes' own weights are not used".to_owned()));
    Ok(file)
}
