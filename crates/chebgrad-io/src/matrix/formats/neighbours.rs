//! Text that lists the neighbours of each node. These formats have no mark of their own.

use super::lists::index;
use super::metis::{self, Header};
use super::{inla, spatial};
use crate::error::{Fault, Parsed};
use crate::matrix::file::MatrixFile;

const GRAPH_EXTENSIONS: [&str; 5] = ["graph", "mgraph", "metis", "adj", "inla"];

/// Whether this is the extension of one of them.
pub(in crate::matrix) fn is_promised(extension: &str) -> bool {
    spatial::EXTENSIONS.contains(&extension) || GRAPH_EXTENSIONS.contains(&extension)
}

/// The weights, if the text fits such a format exactly or the file's `extension` promises one.
pub(in crate::matrix) fn read(
    text: &str,
    extension: &str,
    warnings: &mut Vec<String>,
) -> Option<Parsed<MatrixFile>> {
    spatial::read(text, extension).or_else(|| graph(text, extension, warnings))
}

/// METIS and INLA share the extension `.graph` with each other, and with lists of edges.
fn graph(text: &str, extension: &str, warnings: &mut Vec<String>) -> Option<Parsed<MatrixFile>> {
    let is_named = GRAPH_EXTENSIONS.contains(&extension);
    let lines = without_comments(text).skip_while(|line| line.0.trim().is_empty());
    let mut body = lines.clone();
    let first = body.next()?.0;
    let nodes = index(first.split_whitespace().next()?).filter(|&nodes| nodes > 0)?;
    let widths = body.clone().map(|line| line.0.split_whitespace().count()).filter(|&n| n > 0);
    let file = match Header::parse(first).filter(|header| is_named || header.edges > 0) {
        Some(header) => metis::read(&header, &mut body),
        None if index(first.trim()).is_some() => inla::read(&mut lines.clone()),
        None if is_named => inla::read(&mut lines.clone()).map_err(|_| {
            Fault::new(
                "the first line is neither INLA's number of nodes, nor METIS's nodes, edges and \
                 format, such as 7 11 011",
            )
        }),
        None => return None,
    };
    let is_table = || {
        let mut widths = widths.clone();
        widths.next().is_some_and(|width| width > 1 && widths.all(|other| other == width))
    };
    let remedy = "pass --format edges or --format dense";
    let has_line_per_node = || widths.clone().count() == nodes;
    match file {
        Ok(_) if !is_named && is_table() && !has_line_per_node() => None,
        Ok(file) => {
            let format = &file.reading.format;
            let doubt = format!("read as the {format} that it fits; if it is a table, {remedy}");
            Some(Ok(file.with_warnings((!is_named && is_table()).then_some(doubt))))
        }
        Err(_) if !is_named => None,
        Err(fault) if is_table() => {
            let doubt = format!("read as a table, since {}", fault.message);
            warnings.extend(has_line_per_node().then_some(doubt));
            None
        }
        Err(Fault { line, message }) => {
            Some(Err(Fault { line, message: format!("{message} (if it is a table, {remedy})") }))
        }
    }
}

/// A line that is all comment does not count, but an empty one does.
fn without_comments(text: &str) -> impl Iterator<Item = (&str, usize)> + Clone {
    text.lines().zip(1..).filter_map(|(line, number)| match line.split_once(['%', '#']) {
        Some((before, _)) => (!before.trim().is_empty()).then_some((before, number)),
        None => Some((line, number)),
    })
}
