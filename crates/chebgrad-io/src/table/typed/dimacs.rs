//! The graphs of the DIMACS challenges, in which a letter says what each line is.

use super::sheet::Sheet;
use crate::error::{Fault, Parsed};

fn is_filler(line: &str) -> bool {
    line.split_whitespace().next().is_none_or(|word| word == "c")
}

/// The nodes and the edges that a first line such as `p edge 5 4` declares.
pub(crate) fn declared(text: &str) -> Option<[usize; 2]> {
    let first = text.lines().find(|line| !is_filler(line))?;
    match first.split_whitespace().take(5).collect::<Vec<_>>()[..] {
        ["p", "edge" | "edges" | "col" | "sp" | "max", nodes, edges] => {
            Some([nodes.parse().ok()?, edges.parse().ok()?])
        }
        _ => None,
    }
}

/// An edge without a weight has the weight 1. Each line keeps its number.
pub(crate) fn read(text: &str) -> Parsed<Sheet> {
    let mut out = String::new();
    for (line, number) in text.lines().zip(1..) {
        let words: Vec<&str> = line.split_whitespace().collect();
        let are_numbers = || words[1..].iter().all(|word| word.parse::<f64>().is_ok());
        match words[..] {
            [] | ["c" | "p" | "n", ..] => {}
            ["e" | "a", from, to] if are_numbers() => out.push_str(&[from, to, "1"].join(",")),
            ["e" | "a", _, _, _] if are_numbers() => out.push_str(&words[1..].join(",")),
            _ => {
                let message = "an edge of DIMACS is e or a, two nodes and perhaps a weight";
                return Err(Fault::at(number, message));
            }
        }
        out.push('\n');
    }
    Ok(Sheet { text: out, names: Some(["source", "target", "weight"].map(String::from).into()) })
}
