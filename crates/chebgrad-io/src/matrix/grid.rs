//! A table as a matrix: decides between rows of entries and a list of edges, and reads the former.

use std::ops::Range;

use chebgrad::DenseMatrix;

use super::{MatrixFile, MatrixOptions, TableFormat, Wanted, graph};
use crate::error::{Fault, Result};
use crate::table::{Kind, Missing, Table, is_number};

pub(super) fn read(table: &Table, options: &MatrixOptions, wanted: Wanted) -> Result<MatrixFile> {
    if wanted == Wanted::Vector {
        return match table.column("value") {
            Ok(column) => read_columns(table, None, column..column + 1, false),
            Err(_) => read_dense(table, options, wanted),
        };
    }
    match options.format {
        Some(TableFormat::Dense) => read_dense(table, options, wanted),
        Some(TableFormat::Edges) => graph::read_edges(table),
        None if !could_be_edges(table, options)? => read_dense(table, options, wanted),
        None if options.graph.is_some() => graph::read_edges(table),
        None if options.rectangular => Err(Fault::new(format!(
            "the {} columns may be those of a matrix or a list of edges; pass --format dense or --format edges",
            table.width()
        ))
        .in_file(table.source())),
        None => {
            let mut file = graph::read_edges(table)?;
            file.notes.push(format!(
                "{}: read as a list of edges, for its adjacency matrix; --graph names the matrix you mean",
                table.source()
            ));
            Ok(file)
        }
    }
}

/// Whether the table is narrow, not square, and starts with two columns that could name nodes.
fn could_be_edges(table: &Table, options: &MatrixOptions) -> Result<bool> {
    let width = table.width() - usize::from(table.has_row_labels());
    if !(2..=3).contains(&width) {
        return Ok(false);
    }
    let first = table.width() - width;
    let rows = table.read(&[(first, Kind::Text), (first + 1, Kind::Text)], Missing::Keep)?;
    let names = |column: usize| rows.columns[column].labels().names.iter().map(String::as_str);
    let is_node = |name: &str| {
        name.parse().map_or(!is_number(name), |id: f64| id >= 0.0 && id.fract() == 0.0)
    };
    let header_rows = usize::from(table.first_row_counts_from_zero() && rows.len() > width);
    let square =
        rows.len() - header_rows == width - usize::from(first == 0 && table.starts_with_text());
    let is_matrix = square && options.graph.is_none() && names(1).all(is_number);
    Ok(!is_matrix && names(0).chain(names(1)).all(is_node))
}

fn read_dense(table: &Table, options: &MatrixOptions, wanted: Wanted) -> Result<MatrixFile> {
    let labelled = table.has_row_labels() || table.starts_with_text();
    let columns = usize::from(labelled)..table.width();
    // pandas numbers unnamed columns from 0, and that header passes for a row of entries.
    let numbered = wanted == Wanted::Matrix
        && options.table.header.is_none()
        && table.first_row_counts_from_zero();
    if numbered && options.rectangular {
        let message =
            "the first row counts from 0, and may be a header; pass --header yes or --header no";
        return Err(Fault::new(message).in_file(table.source()));
    }
    read_columns(table, labelled.then_some(0), columns, numbered)
}

fn read_columns(
    table: &Table,
    label: Option<usize>,
    columns: Range<usize>,
    numbered: bool,
) -> Result<MatrixFile> {
    let cols = columns.len();
    let wanted: Vec<_> = columns
        .map(|column| (column, Kind::Number))
        .chain(label.map(|column| (column, Kind::Text)))
        .collect();
    let mut read = table.read(&wanted, Missing::Refuse)?;
    let header_rows = usize::from(numbered && read.len() == cols + 1);
    let rows = header_rows..read.len();
    let entries = rows
        .clone()
        .flat_map(|row| read.columns[..cols].iter().map(move |column| column.numbers()[row]));
    let mut values = Vec::with_capacity(rows.len() * cols);
    values.extend(entries);
    let matrix = DenseMatrix::new(rows.len(), cols, values)
        .map_err(|error| Fault::from(error).in_file(table.source()))?;
    if header_rows > 0 {
        read.notes.push(format!(
            "{}: took the first row, which counts from 0, as a header",
            table.source()
        ));
    }
    let labels = read
        .columns
        .get(cols)
        .map(|column| rows.map(|row| column.labels().get(row).to_owned()).collect());
    Ok(MatrixFile { matrix: matrix.into(), labels, notes: read.notes })
}
