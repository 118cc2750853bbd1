//! What a list of edges or entries says of its own size, in a comment or in its first line.

use std::ops::ControlFlow::Continue;

use foldhash::HashSet;

use super::survey::Survey;
use crate::cells::number;

/// A first row may count fewer rows than this by chance.
const FEWEST_COUNTED: usize = 3;

/// The size that a list declares.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    /// The nodes that the first and the second end can be, or the rows and the columns.
    pub sides: Option<[usize; 2]>,
    pub edges: Option<usize>,
}

pub(crate) enum Verdict {
    /// The line cannot be a row.
    Counts(Counts),
    LikelyCounts(Counts),
    LikelyRow,
    Row,
}

impl Counts {
    /// SNAP's `# Nodes: 5 Edges: 4`, or the `% 4 5 5` on KONECT's second line.
    pub fn in_comments(text: &str, is_konect: bool) -> Self {
        let mut comments =
            text.trim_start().lines().map_while(|line| line.strip_prefix(['#', '%']));
        if is_konect {
            let words = comments.nth(1).unwrap_or_default().split_whitespace();
            return match words.map(str::parse).collect::<Result<Vec<_>, _>>().as_deref() {
                Ok(&[edges, left, right]) => {
                    Self { sides: Some([left, right]), edges: Some(edges) }
                }
                _ => Self::default(),
            };
        }
        let stated = |keys: &[&str]| {
            comments.clone().find_map(|line| {
                let line = line.to_lowercase();
                let (_, rest) = keys.iter().find_map(|key| line.split_once(key))?;
                let mut words = rest.trim_start().strip_prefix([':', '='])?.split_whitespace();
                let count = words.next()?.trim_end_matches([',', ';']).parse::<usize>().ok()?;
                // Not a list of nodes, nor their range.
                let is_other = |word: &str| word != "to" && word.starts_with(char::is_alphabetic);
                words.next().is_none_or(is_other).then_some(count)
            })
        };
        let nodes = stated(&["nodes", "vertices"]);
        let keyed = Self { sides: nodes.map(|nodes| [nodes; 2]), edges: stated(&["edges"]) };
        // In a comment, m and n are as likely the rows and columns of a matrix.
        comments.filter(|line| !line.contains('=')).filter_map(Self::in_words).fold(keyed, Self::or)
    }

    /// A line of nothing but named counts: `n=14 m=25`, `nodes 14` or `14 nodes, 25 edges`.
    pub fn in_words(line: &str) -> Option<Self> {
        let words =
            line.split([' ', '\t', ',', ';', ':', '=', '"']).filter(|word| !word.is_empty());
        let words: Vec<&str> = words.take(5).collect();
        let (pairs @ [_, ..], []) = words.as_chunks() else { return None };
        let mut counts = Self::default();
        for &[a, b] in pairs {
            let (count, name) = a.parse().map(|a| (a, b)).or(b.parse().map(|b| (b, a))).ok()?;
            // A letter beside one number is an edge.
            if name.len() == 1 && pairs.len() == 1 && !line.contains('=') {
                return None;
            }
            match name.to_lowercase().trim_matches('|') {
                "nodes" | "vertices" | "n" | "v" => counts.sides = Some([count; 2]),
                "edges" | "links" | "arcs" | "m" | "e" => counts.edges = Some(count),
                _ => return None,
            }
        }
        Some(counts)
    }

    /// These, with what they lack taken from `other`.
    pub fn or(self, other: Self) -> Self {
        Self { sides: self.sides.or(other.sides), edges: self.edges.or(other.edges) }
    }

    /// Whether this many rows are too few. An edge may count for both its directions.
    pub fn is_short(self, rows: usize) -> bool {
        self.edges.is_some_and(|edges| rows < edges && 2 * rows != edges)
    }
}

/// Whether `numbers`, the first row of a table, are worth weighing against the others.
pub(crate) fn may_be_counts(numbers: &[usize], survey: &Survey) -> bool {
    let (rows, largest) = (survey.rows(), numbers.iter().max().map_or(0.0, |&most| most as f64));
    numbers.len() != survey.width()
        || (0..2).all(|at| survey.column(at).most <= largest)
        || numbers.iter().any(|&count| {
            count <= rows && [count, 2 * count].iter().any(|&listed| listed + 1 == rows)
        })
}

/// The first two columns of a list.
struct Ends {
    /// The rows that name two nodes.
    rows: usize,
    distinct: usize,
    /// The least of all nodes, and the greatest at each end, if they are numbers.
    range: Option<(f64, [f64; 2])>,
    /// Whether the first end goes down, so that the first row has the greatest nodes.
    descends: bool,
}

impl Ends {
    fn of(survey: &Survey) -> Self {
        let (mut nodes, mut rows) = (HashSet::default(), 0);
        let (mut before, mut descends) = (f64::INFINITY, true);
        let _ = survey.grid.for_each_row(|row| {
            let ends =
                [0, 1].map(|at| row.cell(at)).into_iter().filter(|end| !number::is_missing(end));
            rows += usize::from(ends.clone().count() == 2);
            for end in ends {
                if !nodes.contains(end) {
                    nodes.insert(end.to_owned());
                }
            }
            let first = number::either(row.cell(0)).unwrap_or(f64::NAN);
            (before, descends) = (first, descends && first <= before);
            Continue(())
        });
        let [a, b] = [0, 1].map(|at| survey.column(at));
        let range =
            (a.is_whole() && b.is_whole()).then(|| (a.least.min(b.least), [a.most, b.most]));
        Self { rows, distinct: nodes.len(), range, descends: descends && before < a.most }
    }

    fn are_counted_by(&self, edges: usize) -> bool {
        edges == self.rows || edges.checked_mul(2) == Some(self.rows)
    }

    fn number_exactly(&self, nodes: usize) -> bool {
        let is_last = |(least, most): (f64, [f64; 2])| {
            let last = most[0].max(most[1]) + f64::from(least == 0.0);
            last == nodes as f64 && 2 * self.distinct >= nodes
        };
        self.distinct == nodes || self.range.is_some_and(is_last)
    }

    fn fit(&self, sides: [usize; 2]) -> bool {
        let nodes = sides[0].max(sides[1]);
        match self.range {
            _ if self.distinct == nodes && sides[0] == sides[1] => true,
            // Ids that start far from 0 are not the numbers of the nodes.
            Some((least, most)) => {
                2.0 * least <= nodes as f64 && (0..2).all(|at| most[at] <= sides[at] as f64)
            }
            None => self.distinct <= nodes,
        }
    }
}

/// Weighs one to three `numbers` against the list below them. `apart` says that each has a line.
pub(crate) fn weigh(numbers: &[usize], apart: bool, survey: &Survey) -> Verdict {
    if survey.width() < 2 {
        return Verdict::Row;
    }
    let ends = Ends::of(survey);
    let readings = match *numbers {
        [count] if ends.number_exactly(count) || (count != ends.rows && ends.fit([count; 2])) => {
            return Verdict::LikelyCounts(Counts { sides: Some([count; 2]), edges: None });
        }
        [count] if count == ends.rows => {
            return Verdict::LikelyCounts(Counts { sides: None, edges: Some(count) });
        }
        [nodes, edges] => [([nodes; 2], edges), ([edges; 2], nodes)],
        [rows, cols, entries] => [([rows, cols], entries), ([rows; 2], cols)],
        _ => return Verdict::Row,
    };
    let counts = |(sides, edges)| Counts { sides: Some(sides), edges: Some(edges) };
    let agreeing =
        readings.into_iter().find(|&(sides, edges)| ends.are_counted_by(edges) && ends.fit(sides));
    let (sides, edges) = readings[0];
    if apart {
        return agreeing.map_or(Verdict::Row, |found| Verdict::LikelyCounts(counts(found)));
    } else if numbers.len() != survey.width() || survey.column(0).is_text() {
        let found =
            agreeing.or((ends.fit(sides) || ends.are_counted_by(edges)).then_some(readings[0]));
        return found.map_or(Verdict::Row, |found| Verdict::Counts(counts(found)));
    }
    // A list that has lost rows still has a count of them that is no node and no weight.
    let stands_out = sides[0] == sides[1]
        && ends.number_exactly(sides[0])
        && edges > sides[0] + 1
        && (0..survey.width()).all(|at| survey.column(at).most < edges as f64);
    match agreeing {
        Some(found) if ends.rows >= FEWEST_COUNTED && !(ends.descends && numbers.len() == 2) => {
            Verdict::LikelyCounts(counts(found))
        }
        Some(_) if ends.rows > 1 => Verdict::LikelyRow,
        None if stands_out && ends.rows >= FEWEST_COUNTED => match numbers.len() {
            2 if !ends.descends => Verdict::LikelyCounts(counts(readings[0])),
            _ => Verdict::LikelyRow,
        },
        _ => Verdict::Row,
    }
}
