//! Finds the reader for the shape of a table.

use super::edges::{self, Network};
use super::{dense, triplets};
use crate::error::Result;
use crate::guess::shape::{Purpose, Shape, dense_shape, shape};
use crate::matrix::file::MatrixFile;
use crate::matrix::options::{MatrixOptions, TableFormat};
use crate::table::Table;

pub(in crate::matrix) fn from_table(
    table: &Table,
    konect: Option<Network>,
    options: &MatrixOptions,
) -> Result<MatrixFile> {
    let purpose = Purpose { graph: options.graph.is_some(), rectangular: options.rectangular };
    let mut notes = Vec::new();
    let found = match options.format {
        Some(TableFormat::Dense) => dense_shape(table.survey(), purpose),
        Some(TableFormat::Edges) => Ok(Shape::Edges),
        Some(TableFormat::Triplets) => Ok(Shape::Triplets),
        None if konect.is_some() => Ok(Shape::Edges),
        None => {
            shape(table.survey(), &table.given_labels()?.unwrap_or_default(), purpose, &mut notes)
        }
    };
    let mut file = match found.map_err(|fault| fault.in_file(table.source()))? {
        Shape::Dense => dense::read(table, 0)?,
        Shape::NumberedDense => dense::read(table, 1)?,
        Shape::Edges => edges::read(table, konect, options.directed && options.format.is_none())?,
        Shape::Triplets => {
            let columns = konect.map(|_| edges::konect_columns(table));
            triplets::read(table, columns, options.rectangular, options.format.is_none())?
        }
    };
    file.warnings.extend(notes.iter().map(|note| table.about(note)));
    Ok(file)
}
