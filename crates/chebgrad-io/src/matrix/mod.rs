//! Matrices and vectors in and out.

mod assemble;
mod graph;
mod grid;
mod market;
mod market_body;
mod npy;
mod npz;
mod write;

use std::io::Read;
use std::path::Path;
use std::str::FromStr;

use chebgrad::Matrix;

pub use graph::Graph;
pub use write::write_matrix;

use crate::error::{Fault, Parsed, Result};
use crate::source::{self, Content};
use crate::table::{Table, TableOptions};

/// What the rows of a table mean. Matrix Market and NumPy files say what they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableFormat {
    /// The rows of the matrix.
    Dense,
    /// The edges of an undirected graph: two nodes and perhaps a weight.
    Edges,
}

impl FromStr for TableFormat {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "dense" => Ok(Self::Dense),
            "edges" => Ok(Self::Edges),
            _ => Err("expected dense or edges".into()),
        }
    }
}

/// How to read a matrix. Whatever is left unset is found from the content.
#[derive(Clone, Debug, Default)]
pub struct MatrixOptions {
    format: Option<TableFormat>,
    graph: Option<Graph>,
    rectangular: bool,
    table: TableOptions,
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

    /// Sets how tables and other text are read.
    pub fn table(mut self, table: TableOptions) -> Self {
        self.table = table;
        self
    }
}

/// A matrix, with what else its file had to say.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MatrixFile {
    /// Sparse or dense, as the file stores it. Both triangles of a symmetric matrix are present.
    pub matrix: Matrix<'static>,
    /// The name of each row, for an edge list or a table with row labels.
    pub labels: Option<Vec<String>>,
    /// What was skipped or guessed, in words for the user, each with the name of the file.
    pub warnings: Vec<String>,
}

impl MatrixFile {
    fn new(matrix: impl Into<Matrix<'static>>) -> Self {
        Self { matrix: matrix.into(), labels: None, warnings: Vec::new() }
    }
}

impl From<chebgrad::Error> for Fault {
    fn from(error: chebgrad::Error) -> Self {
        Self::new(error.to_string())
    }
}

/// What the caller is after. A vector is read as a matrix of one column.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Matrix,
    Vector,
}

/// Reads Matrix Market, `.npy`, `.npz`, a table of entries or a list of edges, plain or packed with
/// gzip or zip. The path `-` is standard input.
pub fn read_matrix(path: impl AsRef<Path>, options: &MatrixOptions) -> Result<MatrixFile> {
    let path = path.as_ref();
    read_matrix_from(&source::name_of(path), source::open(path)?, options)
}

/// Reads a matrix as [`read_matrix`] does, from anywhere. Messages call it `name`.
///
/// ```
/// use chebgrad_io::{Graph, MatrixOptions, read_matrix_from};
///
/// let options = MatrixOptions::default().graph(Graph::Laplacian);
/// let file = read_matrix_from("path", "a b\nb c\n".as_bytes(), &options)?;
/// assert_eq!(file.matrix.values(), [1.0, -1.0, -1.0, 2.0, -1.0, -1.0, 1.0]);
/// # Ok::<(), chebgrad_io::Error>(())
/// ```
pub fn read_matrix_from(
    name: &str,
    reader: impl Read + Send,
    options: &MatrixOptions,
) -> Result<MatrixFile> {
    let mut file = read(name, reader, options, Wanted::Matrix)?;
    if let Some(graph) = options.graph {
        file.matrix =
            graph.matrix(file.matrix).map_err(|error| Fault::from(error).in_file(name))?;
    }
    Ok(file)
}

/// Reads one column or one row of numbers, from any file that [`read_matrix`] takes.
///
/// Of a table with several columns it takes the one called `value`. Notes are added to `warnings`.
pub fn read_vector(
    path: impl AsRef<Path>,
    options: &TableOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<f64>> {
    let name = source::name_of(path.as_ref());
    let options = MatrixOptions::default().table(options.clone());
    let file = read(&name, source::open(path.as_ref())?, &options, Wanted::Vector)?;
    let (rows, cols) = (file.matrix.rows(), file.matrix.cols());
    let values = match &file.matrix {
        _ if rows.min(cols) > 1 => Err(Fault::new(format!(
            "a vector is one column or one row, and this is {rows} x {cols}; if its numbers have \
             decimal commas, pass --decimal comma"
        ))),
        Matrix::Dense(matrix) => Ok(matrix.values().to_vec()),
        Matrix::Sparse(matrix) => {
            matrix.to_dense().map(|dense| dense.values().to_vec()).map_err(Fault::from)
        }
    };
    warnings.extend(file.warnings);
    values.map_err(|fault| fault.in_file(&name))
}

fn read(
    name: &str,
    reader: impl Read + Send,
    options: &MatrixOptions,
    wanted: Wanted,
) -> Result<MatrixFile> {
    let located = |fault: Fault| fault.in_file(name);
    let file = match source::unpack(reader).map_err(located)? {
        Content::Archive(archive) if archive.is_numpy() => {
            npz::read(archive, wanted).map_err(located)?
        }
        Content::Stream(stream) if stream.head().starts_with(npy::MAGIC) => {
            let bytes = stream.into_bytes().map_err(|error| located(error.into()))?;
            npy::read(&bytes, wanted).map_err(located)?
        }
        Content::Stream(stream) if market::has_banner(stream.head()) => {
            market::read(name, stream, options.table.encoding.as_deref(), wanted)
                .map_err(located)?
        }
        _ if options.format.is_none()
            && name.to_lowercase().trim_end_matches(".gz").ends_with(".mtx") =>
        {
            return Err(located(Fault::at(
                1,
                "a Matrix Market file starts with %%MatrixMarket, and this does not",
            )));
        }
        content => {
            let table = Table::from_content(name, content, &options.table).map_err(located)?;
            grid::read(&table, options, wanted)?
        }
    };
    if file.matrix.rows() == 0 || file.matrix.cols() == 0 {
        return Err(located(Fault::new("the matrix is empty")));
    }
    Ok(file)
}

/// Refuses a declared size before anything is allocated for it.
fn check_shape(rows: u64, cols: u64, entries: u64) -> Parsed<()> {
    const LIMIT: u64 = u32::MAX as u64 - 1;
    /// A side may be this long whatever the entries, and beyond that 100 times their number.
    const FREE_SIDE: u64 = 10_000_000;
    if rows.max(cols).max(entries) > LIMIT {
        Err(Fault::new(format!(
            "a {rows} x {cols} matrix with {entries} entries is over the limit of {LIMIT} rows, \
             columns or entries"
        )))
    } else if rows.max(cols) > FREE_SIDE.max(100 * entries) {
        Err(Fault::new(format!(
            "a {rows} x {cols} matrix with only {entries} entries is over the limit: past \
             {FREE_SIDE} rows or columns, at least one in 100 must hold an entry"
        )))
    } else {
        Ok(())
    }
}
