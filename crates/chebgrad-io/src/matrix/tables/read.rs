//! Finds the reader for the shape of a table.

use super::edges::{self, Network};
use super::list::List;
use super::{dense, triplets};
use crate::error::{Fault, Result};
use crate::guess::shape::{Purpose, Shape, dense_shape, is_labelled_square, shape};
use crate::matrix::file::MatrixFile;
use crate::matrix::options::{MatrixOptions, TableFormat};
use crate::table::Table;

pub(in crate::matrix) fn from_table(
    table: &Table,
    konect: Option<Network>,
    options: &MatrixOptions,
) -> Result<MatrixFile> {
    let purpose = Purpose { graph: options.graph.is_some(), rectangular: options.rectangular };
    let located = |fault: Fault| fault.in_file(table.source());
    let read_dense = |table: &Table, shape: Shape| {
        dense::read(table, usize::from(shape == Shape::NumberedDense))
    };
    let is_told = options.format.is_some();
    if options.format == Some(TableFormat::Dense)
        || (!is_told && is_labelled_square(&table.survey().grid))
    {
        return read_dense(table, dense_shape(table.survey(), purpose).map_err(located)?);
    }
    let guess = |table: &Table, notes: &mut Vec<String>| {
        let labels = table.given_labels()?.unwrap_or_default();
        shape(table.survey(), &labels, purpose, notes).map_err(located)
    };
    let (list, mut notes) = (List::of(table, konect.is_some())?, Vec::new());
    let found = match options.format {
        Some(TableFormat::Triplets) => Ok(Shape::Triplets),
        _ if is_told || konect.is_some() => Ok(Shape::Edges),
        _ => guess(list.table(), &mut notes),
    };
    let is_list = matches!(found, Ok(Shape::Edges | Shape::Triplets));
    // In a matrix, "% urban" is the name of a row and no comment.
    let mut own_notes = Vec::new();
    let mut file = if !is_list
        && list.is_edited()
        && let Ok(shape @ (Shape::Dense | Shape::NumberedDense)) = guess(table, &mut own_notes)
    {
        notes = own_notes;
        read_dense(table, shape)?
    } else {
        notes.extend(list.notes.iter().filter(|_| is_list || list.is_edited()).cloned());
        match found? {
            Shape::Edges => {
                edges::read(&list, konect, options.directed && !is_told, options.nodes)?
            }
            Shape::Triplets => {
                let columns = konect.map(|_| edges::konect_columns(list.table()));
                triplets::read(&list, columns, options.rectangular, !is_told, options.nodes)?
            }
            shape => read_dense(list.table(), shape)?,
        }
    };
    file.warnings.extend(notes.iter().map(|note| table.about(note)));
    Ok(file)
}
