//! A table as a matrix: decides between rows of entries and a list of edges, and reads the former.

use chebgrad::DenseMatrix;
use foldhash::HashMap;

use super::{MatrixFile, MatrixOptions, TableFormat, Wanted, graph};
use crate::error::{Fault, Result, quoted};
use crate::table::{Column, Kind, Missing, Table, is_number};

pub(super) fn read(table: &Table, options: &MatrixOptions, wanted: Wanted) -> Result<MatrixFile> {
    if wanted == Wanted::Vector {
        return match table.column("value") {
            Ok(column) => read_columns(table, None, vec![column], false),
            Err(_) => read_dense(table, options, wanted),
        };
    }
    match options.format {
        Some(TableFormat::Dense) => read_dense(table, options, wanted),
        Some(TableFormat::Edges) => graph::read_edges(table),
        None if !could_be_edges(table, options)? => read_dense(table, options, wanted),
        None if options.graph.is_some() => graph::read_edges(table),
        None if options.rectangular => {
            let message = format!(
                "the {} columns may be those of a matrix or a list of edges; pass --format dense \
                 or --format edges",
                table.width()
            );
            Err(Fault::new(message).in_file(table.source()))
        }
        None => {
            let mut file = graph::read_edges(table)?;
            file.warnings.push(format!(
                "{}: read as a list of edges, for its adjacency matrix; --graph names the matrix \
                 you mean",
                table.source()
            ));
            Ok(file)
        }
    }
}

/// Whether the header says so, or the table is narrow, not square, and starts with two columns that
/// could name nodes.
fn could_be_edges(table: &Table, options: &MatrixOptions) -> Result<bool> {
    if graph::named_ends(table).is_some() {
        return Ok(true);
    }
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
    let (remarks, columns): (Vec<usize>, _) = (usize::from(labelled)..table.width())
        .partition(|&column| table.has_header() && table.is_text(column));
    // pandas numbers unnamed columns from 0, and that header passes for a row of entries.
    let numbered = wanted == Wanted::Matrix
        && options.table.header.is_none()
        && table.first_row_counts_from_zero();
    if numbered && options.rectangular {
        let message =
            "the first row counts from 0, and may be a header; pass --header yes or --header no";
        return Err(Fault::new(message).in_file(table.source()));
    }
    let mut file = read_columns(table, labelled.then_some(0), columns, numbered)?;
    let note = |&column: &usize| {
        format!(
            "{}: left out column {}, which holds text",
            table.source(),
            quoted(&table.names()[column])
        )
    };
    file.warnings.extend(remarks.iter().map(note));
    Ok(file)
}

fn read_columns(
    table: &Table,
    label: Option<usize>,
    columns: Vec<usize>,
    numbered: bool,
) -> Result<MatrixFile> {
    let cols = columns.len();
    let wanted: Vec<_> = columns
        .into_iter()
        .map(|column| (column, Kind::Number))
        .chain(label.map(|column| (column, Kind::Text)))
        .collect();
    let mut read = table.read(&wanted, Missing::Refuse)?;
    let header_rows = usize::from(numbered && read.len() == cols + 1);
    let rows = header_rows..read.len();
    let labels: Option<Vec<String>> = read
        .columns
        .get(cols)
        .map(|column| rows.clone().map(|row| column.labels().get(row).to_owned()).collect());
    let mut columns: Vec<&Column> = read.columns[..cols].iter().collect();
    // Columns that bear the names of the rows go in the order of the rows.
    let place: HashMap<&str, usize> =
        labels.iter().flatten().map(String::as_str).zip(0..).collect();
    if place.len() == cols && columns.iter().all(|column| place.contains_key(column.name())) {
        columns.sort_by_key(|column| place[column.name()]);
    }
    let entries =
        rows.clone().flat_map(|row| columns.iter().map(move |column| column.numbers()[row]));
    let mut values = Vec::with_capacity(rows.len() * cols);
    values.extend(entries);
    let matrix = DenseMatrix::new(rows.len(), cols, values)
        .map_err(|error| Fault::from(error).in_file(table.source()))?;
    if header_rows > 0 {
        read.warnings.push(format!(
            "{}: took the first row, which counts from 0, as a header",
            table.source()
        ));
    }
    Ok(MatrixFile { matrix: matrix.into(), labels, warnings: read.warnings })
}
