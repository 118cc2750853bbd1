//! What a user can say about a matrix file.

use std::str::FromStr;

use super::graph::Graph;
use crate::cells::options::TableOptions;

/// What the rows of a table mean. Matrix Market and NumPy files say what they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableFormat {
    /// The rows of the matrix.
    Dense,
    /// The edges of an undirected graph: two nodes and perhaps a weight.
    Edges,
    /// Single entries: a row, a column and a value. Repeats are summed.
    Triplets,
}

impl FromStr for TableFormat {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "dense" => Ok(Self::Dense),
            "edges" => Ok(Self::Edges),
            "triplets" => Ok(Self::Triplets),
            _ => Err("expected dense, edges or triplets".into()),
        }
    }
}

/// How to read a matrix. Whatever is left unset is found from the content.
#[derive(Clone, Debug, Default)]
pub struct MatrixOptions {
    pub(super) format: Option<TableFormat>,
    pub(super) graph: Option<Graph>,
    pub(super) rectangular: bool,
    pub(super) directed: bool,
    pub(super) complex: bool,
    pub(super) nodes: Option<usize>,
    pub(super) table: TableOptions,
}

impl MatrixOptions {
    /// Says what the rows of a table mean.
    pub fn format(mut self, format: impl Into<Option<TableFormat>>) -> Self {
        self.format = format.into();
        self
    }

    /// Takes the input as the weights of a graph, and returns this matrix of the graph.
    pub fn graph(mut self, graph: impl Into<Option<Graph>>) -> Self {
        self.graph = graph.into();
        self
    }

    /// Says that the matrix need not be square, so that a narrow table may not be a list of edges.
    pub fn rectangular(mut self, rectangular: bool) -> Self {
        self.rectangular = rectangular;
        self
    }

    /// Says that the matrix need not be symmetric, so that edges keep their directions if the list
    /// shows any. [`TableFormat::Edges`] still makes them undirected.
    pub fn directed(mut self, directed: bool) -> Self {
        self.directed = directed;
        self
    }

    /// Accepts complex entries, for a caller that reads [`imaginary`](crate::MatrixFile::imaginary).
    /// They are otherwise refused, unless all their imaginary parts are zero.
    pub fn complex(mut self, complex: bool) -> Self {
        self.complex = complex;
        self
    }

    /// Says how many nodes a list of edges has, or rows a list of triplets. Those that it does not
    /// name are isolated. Any other matrix must have this many rows.
    pub fn nodes(mut self, count: impl Into<Option<usize>>) -> Self {
        self.nodes = count.into();
        self
    }

    /// Sets how tables and other text are read.
    pub fn table(mut self, table: TableOptions) -> Self {
        self.table = table;
        self
    }
}
