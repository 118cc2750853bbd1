//! Finds the reader for a matrix file.

use std::io::Read;
use std::path::Path;

use super::file::{MatrixFile, Wanted};
use super::formats::market::Market;
use super::formats::{boeing, inla, matlab, neighbours, npy, npz};
use super::graph::Graph;
use super::options::MatrixOptions;
use super::tables::edges::Network;
use super::tables::read::from_table;
use crate::cells::options::{Separator, TableOptions};
use crate::encoding;
use crate::error::{Fault, Parsed, Result};
use crate::reading::Reading;
use crate::source::{self, Content, Format, Unpacked};
use crate::table::Table;

/// Reads a matrix in any format of its own, a table of entries or a list of edges, plain or packed.
/// The path `-` is standard input, and one such as `data.npz:K` names a part of its file.
pub fn read_matrix(path: impl AsRef<Path>, options: &MatrixOptions) -> Result<MatrixFile> {
    open(path.as_ref(), options, Wanted::Matrix)?.into_matrix(options)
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
    source::unpack(Box::new(reader), options.table.part.as_deref())
        .and_then(|unpacked| open_unpacked(name, unpacked, options, Wanted::Matrix))
        .map_err(|fault| fault.in_file(name))?
        .into_matrix(options)
}

/// A file that need not hold a matrix.
#[derive(Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// How it was understood, with what each column of a table holds.
    pub reading: Reading,
    /// What was skipped or guessed, in words for the user, each with the name of the file.
    pub warnings: Vec<String>,
    /// The matrix, or why the table is none.
    pub matrix: Result<MatrixFile>,
}

/// Reads a file as [`read_matrix`] does, but also describes a table that is no matrix.
pub fn inspect(path: impl AsRef<Path>, options: &MatrixOptions) -> Result<Inspection> {
    let opened = open(path.as_ref(), options, Wanted::Matrix)?;
    let table = match &opened {
        Opened::Table(table, _) => Some(table.describe()),
        Opened::Matrix(_) => None,
    };
    match (opened.into_matrix(options), table) {
        (Ok(file), table) => {
            let mut reading = file.reading.clone();
            // A list of edges may have lines that fit no table.
            let table = table.and_then(Result::ok).map(|rows| rows.reading);
            if let Some(table) = table.filter(|table| table.columns.len() == reading.columns.len())
            {
                reading.notes.extend(table.notes);
                for (column, found) in reading.columns.iter_mut().zip(table.columns) {
                    column.holds = found.holds;
                }
            }
            Ok(Inspection { reading, warnings: file.warnings.clone(), matrix: Ok(file) })
        }
        (Err(error), Some(Ok(rows))) => {
            Ok(Inspection { reading: rows.reading, warnings: rows.warnings, matrix: Err(error) })
        }
        (Err(error), _) => Err(error),
    }
}

pub(super) enum Opened {
    Matrix(Box<MatrixFile>),
    /// With what KONECT's first line declares, if it is there.
    Table(Box<Table>, Option<Network>),
}

pub(super) fn open(path: &Path, options: &MatrixOptions, wanted: Wanted) -> Result<Opened> {
    let name = source::name_of(path);
    let unpacked = source::unpack_file(path, options.table.part.as_deref())?;
    open_unpacked(&name, unpacked, options, wanted).map_err(|fault| fault.in_file(&name))
}

pub(super) fn open_unpacked(
    name: &str,
    unpacked: Unpacked,
    options: &MatrixOptions,
    wanted: Wanted,
) -> Parsed<Opened> {
    match unpacked.content {
        Content::Stream(Format::Text, stream) => {
            let reading = Reading::new(name, "", unpacked.member);
            open_text(stream.into_bytes()?, reading, options, wanted)
        }
        Content::Workbook(_) | Content::Stream(Format::Parquet, _) => {
            Ok(Opened::Table(Table::from_unpacked(name, unpacked, &options.table)?.into(), None))
        }
        _ => Ok(Opened::Matrix(read_format(name, unpacked, &options.table, wanted)?.into())),
    }
}

/// Reads a format that holds nothing but matrices.
pub(super) fn read_format(
    name: &str,
    unpacked: Unpacked,
    options: &TableOptions,
    wanted: Wanted,
) -> Parsed<MatrixFile> {
    let (label, part) = (options.encoding.as_deref(), unpacked.inner.as_deref());
    let (format, file) = match unpacked.content {
        Content::NumpyArrays(archive) => (Format::Numpy, npz::read(archive, part, wanted)?),
        Content::Stream(format @ Format::Numpy, stream) => {
            (format, npy::read(&stream.into_bytes()?, wanted)?)
        }
        Content::Stream(format @ Format::MatrixMarket, stream) => {
            (format, Market::open(stream, label, wanted)?.matrix()?)
        }
        Content::Stream(format @ Format::HarwellBoeing, stream) => (
            format,
            boeing::read(&encoding::decode(stream.into_bytes()?, label, &mut Vec::new())?)?,
        ),
        Content::Stream(format @ Format::Matlab, stream) => {
            (format, matlab::read(&stream.into_bytes()?, part, wanted, &unpacked.budget)?)
        }
        Content::Workbook(_) | Content::Stream(Format::Text | Format::Parquet, _) => {
            return Err(Fault::new("this is a table"));
        }
    };
    Ok(file.found_in(Reading::new(name, format.name(), unpacked.member)))
}

/// What a file's name ends in, in lower case and before any `.gz` or `.bz2`.
pub(super) fn extension(name: &str) -> String {
    let name = name.to_lowercase();
    let plain = name.trim_end_matches(".gz").trim_end_matches(".bz2");
    plain.rsplit_once('.').map_or("", |parts| parts.1).to_owned()
}

fn open_text(
    bytes: Vec<u8>,
    mut reading: Reading,
    options: &MatrixOptions,
    wanted: Wanted,
) -> Parsed<Opened> {
    let extension = &extension(reading.part.as_ref().unwrap_or(&reading.file));
    let may_guess = options.format.is_none();
    if may_guess && extension == "mtx" {
        return Err(Fault::at(
            1,
            "a Matrix Market file starts with %%MatrixMarket, and this does not",
        ));
    } else if may_guess && extension == "lgl" {
        // The node that starts each list would pass for a comment.
        return Err(Fault::new("this is an LGL file; write the graph with igraph's format ncol"));
    } else if extension == "mat"
        && bytes
            .first_chunk::<4>()
            .is_some_and(|kind| kind[2..] == [0, 0] && kind[1] < 4 || kind[..2] == [0, 0])
    {
        return Err(Fault::new("this seems to be a MATLAB 4 file; save it again with -v7"));
    }
    if let Some(file) = inla::read_binary(&bytes) {
        return Ok(Opened::Matrix(file?.found_in(reading).into()));
    }
    let mut warnings = Vec::new();
    let text = encoding::decode(bytes, options.table.encoding.as_deref(), &mut warnings)?;
    let is_whole = may_guess && wanted == Wanted::Matrix && options.table.skip_rows == 0;
    if let Some(file) =
        is_whole.then(|| neighbours::read(&text, extension, &mut warnings)).flatten()
    {
        return Ok(Opened::Matrix(file?.with_warnings(warnings).found_in(reading).into()));
    }
    let (konect, mut table) = (Network::of_konect(&text), options.table.clone());
    if konect.is_some() {
        reading.format = "KONECT".to_owned();
        table.separator.get_or_insert(Separator::Space);
        table.header.get_or_insert(false);
    }
    Ok(Opened::Table(Table::from_text(text, &table, reading, warnings)?.into(), konect))
}

impl Opened {
    fn into_matrix(self, options: &MatrixOptions) -> Result<MatrixFile> {
        let mut file = match self {
            Self::Matrix(file) => *file,
            Self::Table(table, konect) => from_table(&table, konect, options)?,
        };
        let name = &file.reading.file;
        if file.matrix.rows() == 0 || file.matrix.cols() == 0 {
            return Err(Fault::new("the matrix is empty").in_file(name));
        }
        if let Some(nodes) = options.nodes.filter(|&nodes| nodes != file.matrix.rows()) {
            let message = format!("the matrix has {} rows, not {nodes}", file.matrix.rows());
            return Err(Fault::new(message).in_file(name));
        }
        let check_real = |because| file.check_real(because).map_err(|fault| fault.in_file(name));
        if !options.complex {
            check_real("a real matrix is needed")?;
        }
        if let Some(graph) = options.graph {
            if graph != Graph::Adjacency {
                check_real("the degrees of a graph need real weights; save the matrix itself")?;
            }
            file.matrix =
                graph.matrix(file.matrix).map_err(|error| Fault::from(error).in_file(name))?;
        }
        Ok(file)
    }
}
