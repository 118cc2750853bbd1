//! Whether the rows of a table are those of a matrix, the edges of a graph, or single entries.

use std::ops::ControlFlow::{Break, Continue};

use foldhash::HashSet;

use super::ends::{may_name_nodes, without_row_ids};
use super::names::{ENDS, INDICES, names_own_ids};
use super::pairs::{named_pair, set_aside};
use super::survey::Survey;
use crate::cells::grid::Grid;
use crate::cells::number;
use crate::error::{Fault, Parsed};

/// A wider table is a list of edges only if its header says so.
const WIDEST_EDGES: usize = 12;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Dense,
    /// Dense, below a row of 0, 1, 2 that pandas gave it.
    NumberedDense,
    Edges,
    Triplets,
}

/// What the caller does with the matrix.
#[derive(Clone, Copy)]
pub(crate) struct Purpose {
    pub graph: bool,
    pub rectangular: bool,
}

/// Whether the names in the header are also the labels of the rows.
pub(crate) fn is_labelled_square(grid: &Grid) -> bool {
    let Some([_, names @ ..]) = grid.layout.header.as_deref() else { return false };
    let mut left: HashSet<&str> = names.iter().map(String::as_str).collect();
    let mut matches = names.len() > 1;
    let _ = grid.for_each_row(|row| {
        matches &= left.remove(row.cell(0));
        if matches { Continue(()) } else { Break(()) }
    });
    matches && left.is_empty()
}

/// The cells in these columns of a table with few rows, if all are numbers.
fn numbers(grid: &Grid, columns: &[usize]) -> Option<Vec<Vec<f64>>> {
    let mut rows = Vec::new();
    let _ = grid.for_each_row(|row| {
        rows.push(columns.iter().map(|&at| number::either(row.cell(at))).collect());
        Continue(())
    });
    rows.into_iter().collect()
}

/// Whether every index has an entry on the diagonal, as in a matrix and not in a graph.
fn has_full_diagonal(survey: &Survey, indices: [usize; 2]) -> bool {
    let grid = &survey.grid;
    let (mut nodes, mut loops) = (HashSet::default(), HashSet::default());
    let _ = grid.for_each_row(|row| {
        let ends = indices.map(|at| number::either(row.cell(at)).map(f64::to_bits));
        nodes.extend(ends);
        loops.extend((ends[0] == ends[1]).then_some(ends[0]));
        Continue(())
    });
    nodes.len() == loops.len() && survey.column(indices[0]).most <= nodes.len() as f64
}

/// Whether a table of three columns starts with 0, 1, 2. In a wider one that row is the header.
fn is_numbered(survey: &Survey) -> bool {
    let grid = &survey.grid;
    let mut counts = false;
    let _ = grid.for_each_row(|row| {
        counts = row.cells == ["0", "1", "2"];
        Break(())
    });
    counts && survey.width() == 3 && grid.layout.header.is_none() && grid.options.header.is_none()
}

/// The shape of a table that is known to hold the rows of a matrix.
pub(crate) fn dense_shape(survey: &Survey, purpose: Purpose) -> Parsed<Shape> {
    match is_numbered(survey) {
        true if purpose.rectangular => Err(Fault::new(
            "the first row counts from 0, and may be a header; pass --header yes or --header no",
        )),
        true if survey.rows() == survey.width() + 1 => Ok(Shape::NumberedDense),
        _ => Ok(Shape::Dense),
    }
}

/// `labels` are the columns that the user has set aside.
pub(crate) fn shape(
    survey: &Survey,
    labels: &[usize],
    purpose: Purpose,
    warnings: &mut Vec<String>,
) -> Parsed<Shape> {
    let (grid, labels) = (&survey.grid, set_aside(survey, labels));
    let all: Vec<usize> = (usize::from(survey.has_row_labels())..survey.width()).collect();
    let free: Vec<usize> = all.iter().copied().filter(|at| !labels.contains(at)).collect();
    // Ids beside a few columns are usual in a table of measurements.
    let columns =
        if purpose.rectangular && !purpose.graph { &all } else { without_row_ids(survey, &free) };
    let width = columns.len();
    let indices = named_pair(grid, INDICES);
    let holds_values = |&&column: &&usize| {
        let evidence = survey.column(column);
        let is_id = names_own_ids(grid.header_name(column)) || evidence.rises() && column == 0;
        indices.is_some_and(|indices| !indices.contains(&column))
            && evidence.numbers > 0
            && !(is_id && evidence.is_key())
    };
    // pandas' explode() leaves each node in the index, once for each neighbour.
    let is_series = purpose.graph
        && survey.width() == 2
        && survey.has_row_labels()
        && survey.rows() > 1
        && (survey.column(1).is_whole() || survey.column(1).is_text());
    if is_labelled_square(grid) {
        return Ok(Shape::Dense);
    } else if named_pair(grid, ENDS).is_some() || is_series {
        return Ok(Shape::Edges);
    } else if indices.is_some() && free.iter().filter(holds_values).count() <= 1 {
        let is_square = width == survey.rows() && named_pair(grid, &[["i", "j"]]).is_some();
        if !is_square {
            return Ok(if purpose.graph || width == 2 { Shape::Edges } else { Shape::Triplets });
        }
    }
    let names_nodes = |column: usize| {
        let evidence = survey.column(column);
        let is_graph = purpose.graph && survey.rows() > width + 1;
        let is_number = evidence.fractions == 0 && (evidence.least >= 0.0 || is_graph);
        if evidence.is_dates() {
            purpose.graph
        } else {
            evidence.texts + evidence.times > 0 || is_number
        }
    };
    let &[first, second, ..] = columns else { return Ok(Shape::Dense) };
    let starts_with_text =
        || first == 0 && survey.column(0).is_text() && survey.column(1).is_numbers();
    // Further columns describe the edges of a graph, if the table is too long to be its weights.
    let is_long =
        || survey.rows() > width || [first, second].iter().all(|&at| survey.column(at).is_text());
    let is_narrow = (2..=3).contains(&width)
        || (purpose.graph && (4..=WIDEST_EDGES).contains(&width) && is_long());
    // Rows with names are those of a matrix, unless they are too many for the weights of a graph.
    let has_names = || first > 0 && survey.column(0).is_text() && survey.column(first).is_numbers();
    if !is_narrow || (has_names() && !(purpose.graph && survey.rows() > width)) {
        return Ok(Shape::Dense);
    }
    let few = (survey.rows() <= width + 1).then(|| numbers(grid, columns)).flatten();
    let may_be_edges = {
        // The weight may come first in a table that is too long to be a graph's matrix.
        let is_weight = |at: usize| purpose.graph && survey.rows() > width + 1 && !names_nodes(at);
        let mut ends =
            columns.iter().copied().filter(|&at| may_name_nodes(survey, at) && !is_weight(at));
        [ends.next(), ends.next()].into_iter().all(|end| end.is_some_and(names_nodes))
            || (names_nodes(first) && names_nodes(second))
    };
    let is_graph = |rows: &Vec<Vec<f64>>| purpose.graph && may_be_edges && !is_weights(&rows[1..]);
    if !may_be_edges
        || (is_numbered(survey)
            && survey.rows() == width + 1
            && !few.as_ref().is_some_and(is_graph))
    {
        return dense_shape(survey, purpose);
    }
    let square = few.filter(|rows| rows.len() == width);
    if !purpose.graph && (square.is_some() || (starts_with_text() && survey.rows() == width - 1)) {
        return Ok(Shape::Dense);
    }
    if let Some(rows) = square {
        let (shape, taken, other) = match is_weights(&rows) {
            true => (Shape::Dense, "the matrix of weights", "edges"),
            false => (Shape::Edges, "a list of edges", "dense"),
        };
        if shape == Shape::Dense || is_symmetric(&rows) {
            warnings.push(format!(
                "read the square table as {taken}; if it is not, pass --format {other}"
            ));
        }
        return Ok(shape);
    }
    if purpose.graph {
        Ok(Shape::Edges)
    } else if purpose.rectangular {
        Err(Fault::new(format!(
            "the {} columns may be those of a matrix or a list of edges; pass --format dense or \
             --format edges, or --format triplets for rows of row, column and value",
            survey.width()
        )))
    } else if width == 3
        && survey.column(first).is_whole()
        && has_full_diagonal(survey, [first, second])
    {
        warnings.push(
            "read as triplets of row, column and value, since the whole diagonal is there; if the \
             rows are edges, pass --format edges"
                .to_owned(),
        );
        Ok(Shape::Triplets)
    } else {
        warnings.push(
            "read as a list of edges, for its adjacency matrix; --graph names the matrix you mean, \
             and --format another reading"
                .to_owned(),
        );
        Ok(Shape::Edges)
    }
}

fn is_symmetric(rows: &[Vec<f64>]) -> bool {
    (0..rows.len()).all(|i| (0..i).all(|j| rows[i][j] == rows[j][i]))
}

/// Whether a small square is more likely a graph's weights than its edges: it has no loops as the
/// former, or it is symmetric and has loops as the latter.
fn is_weights(rows: &[Vec<f64>]) -> bool {
    let is_simple = rows.iter().all(|row| row[0] != row[1] && row.get(2) != Some(&0.0));
    let zero_diagonal = (0..rows.len()).all(|i| rows[i][i] == 0.0);
    zero_diagonal || (is_symmetric(rows) && !is_simple)
}
