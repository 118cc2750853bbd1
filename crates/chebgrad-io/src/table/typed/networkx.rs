//! NetworkX's lists of edges, whose lines end in a Python dictionary: `a b {'weight': 2.0}`, and
//! its lists of neighbours.

use super::sheet::{Sheet, push_text};
use crate::error::{Fault, Parsed, quoted};

fn is_filler(line: &str) -> bool {
    line.is_empty() || line.starts_with(['#', '%'])
}

fn is_single(line: &str) -> bool {
    !line.contains([' ', '\t', ',', ';', '|', '{'])
}

/// The nodes, the mark between them, and the inside of the dictionary.
fn split_line(line: &str) -> Option<(&str, char, &str)> {
    let (nodes, attributes) = match line.strip_suffix('}') {
        Some(line) => line,
        None => line.rsplit_once('}').filter(|parts| is_filler(parts.1.trim_start()))?.0,
    }
    .split_once('{')?;
    let mark = nodes.chars().next_back().filter(|mark| " \t,;|".contains(*mark))?;
    (attributes.is_empty() || attributes.starts_with('\'')).then_some((nodes, mark, attributes))
}

pub(crate) fn is_edge_list(text: &str) -> bool {
    let first = text.lines().map(str::trim).find(|line| !is_filler(line) && !is_single(line));
    first.and_then(split_line).is_some()
}

/// Splits at `mark` where it stands outside brackets and, if `has_strings`, outside quotes.
fn split_outside(text: &str, mark: char, has_strings: bool) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote, mut escaped) = (0usize, None, false);
    let is_break = move |c: char| {
        match (quote, c) {
            _ if escaped => escaped = false,
            (Some(_), '\\') => escaped = true,
            (Some(open), _) => quote = (c != open).then_some(open),
            (None, '\'' | '"') if has_strings => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            (None, _) => {
                return depth == 0 && (c == mark || (mark == ' ' && c.is_whitespace()));
            }
        }
        false
    };
    text.split(is_break).map(str::trim).filter(|part| !part.is_empty())
}

/// An edge without a weight has the weight 1, as in NetworkX.
pub(crate) fn read(text: &str, warnings: &mut Vec<String>) -> Parsed<Sheet> {
    let mut out = String::new();
    let (mut has_weights, mut other_number) = (false, None);
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        if is_single(line) && !is_filler(line) {
            push_text(&mut out, line);
            out.push_str(",,");
        } else if !is_filler(line) {
            let wrong = || {
                let message = format!(
                    "a line of NetworkX has two nodes and a dictionary, and this is {}; if names \
                     hold spaces, write the file with delimiter=';'",
                    quoted(line)
                );
                Fault::at(number, message)
            };
            let (nodes, mark, attributes) = split_line(line).ok_or_else(wrong)?;
            let nodes: Vec<&str> = split_outside(nodes, mark, false).collect();
            for node in <[&str; 2]>::try_from(nodes).map_err(|_| wrong())? {
                push_text(&mut out, node);
                out.push(',');
            }
            let mut weight = None;
            for (key, value) in
                split_outside(attributes, ',', true).filter_map(|pair| pair.split_once(':'))
            {
                // NumPy's numbers print as np.float64(2.0).
                let wrapped =
                    value.trim().strip_prefix("np.").and_then(|call| call.split_once('('));
                let value = wrapped.map_or(value, |call| call.1).trim_matches([' ', ')', '\'']);
                match key.trim_matches([' ', '\'']) {
                    "weight" => weight = Some(value),
                    key if value.parse::<f64>().is_ok() => other_number = Some(key),
                    _ => {}
                }
            }
            has_weights |= weight.is_some();
            match weight.unwrap_or("1") {
                weight if weight.parse::<f64>().is_ok() => out.push_str(weight),
                weight => push_text(&mut out, weight),
            }
        }
        out.push('\n');
    }
    warnings.extend(other_number.filter(|_| !has_weights).map(|key| {
        format!("every edge has the weight 1; to use {}, call that attribute weight", quoted(key))
    }));
    Ok(Sheet { text: out, names: Some(["source", "target", "weight"].map(String::from).into()) })
}

/// `write_adjlist` starts with the command, the time and the name of the graph.
pub(crate) fn is_adjacency_list(text: &str, name: &str) -> bool {
    let mut lines = text.lines();
    let mut starts_with = |start: &str| lines.next().is_some_and(|line| line.starts_with(start));
    ["#", "# GMT ", "#"].into_iter().all(&mut starts_with)
        || name.trim_end_matches(".gz").ends_with(".adjlist")
}

/// The edges of lines with a node and its neighbours, and the nodes that stand alone on a line.
pub(crate) fn read_adjacency(text: &str) -> Parsed<(Sheet, Vec<&str>)> {
    let lines = text.lines().map(str::trim).zip(1..).filter(|line| !is_filler(line.0));
    if let Some((_, number)) = lines.clone().find(|line| line.0.ends_with('}')) {
        let message = "this is a multiline adjacency list; write it with write_edgelist";
        return Err(Fault::at(number, message));
    }
    // The comma of a node such as (0, 1) separates nothing.
    let is_used = |&mark: &char| {
        lines.clone().any(|line| line.0.contains(mark) && (mark != ',' || !line.0.contains('(')))
    };
    let mark = [';', '|', '\t', ','].into_iter().find(is_used).unwrap_or(' ');
    let (mut out, mut single) = (String::new(), Vec::new());
    for (line, _) in lines {
        let nodes: Vec<&str> = match mark {
            ' ' => split_outside(line, mark, false).collect(),
            _ => line.split(mark).map(str::trim).filter(|node| !node.is_empty()).collect(),
        };
        let [node, neighbours @ ..] = nodes.as_slice() else { continue };
        single.extend(neighbours.is_empty().then_some(node));
        for neighbour in neighbours {
            push_text(&mut out, node);
            out.push(',');
            push_text(&mut out, neighbour);
            out.push('\n');
        }
    }
    Ok((Sheet { text: out, names: Some(["source", "target"].map(String::from).into()) }, single))
}
