//! A table as a list of edges or entries, without the lines that are none: comments, counts, and
//! single nodes that would hide its layout.

use std::ops::ControlFlow::Break;

use crate::cells::grid::Grid;
use crate::error::Result;
use crate::guess::comments;
use crate::guess::counts::{self, Counts, Verdict};
use crate::guess::names::stem;
use crate::matrix::nodes;
use crate::table::Table;
use crate::table::typed::{dimacs, networkx};

pub(super) struct List<'a> {
    given: &'a Table,
    edited: Option<Table>,
    pub counts: Counts,
    pub counts_line: Option<usize>,
    /// The nodes that stood alone, with their lines unless the format is made for them.
    pub single: Vec<(Option<usize>, String)>,
    pub notes: Vec<String>,
}

/// A line with its number.
type Line<'a> = (&'a str, usize);

/// The lines that are neither blank nor comments.
fn lines(grid: &Grid) -> impl Iterator<Item = Line<'_>> + Clone {
    let is_comment = |line: &str| line.starts_with(['#', '%', '`']) || line.starts_with("sep=");
    let lines = grid.text.lines().map(str::trim).zip(1..).skip(grid.options.skip_rows);
    lines.filter(move |line| words(line.0).next().is_some() && !is_comment(line.0))
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let parts = line.split([' ', '\t', ',', ';', '|']).flat_map(|part| part.split("::"));
    parts.map(|word| word.trim_matches('"')).filter(|word| !word.is_empty())
}

fn is_single(line: &Line) -> bool {
    words(line.0).nth(1).is_none()
}

/// Whether a word above the list is a node like `other`, and not a title.
fn is_alike(word: &str, other: &str) -> bool {
    let is_lower = |word: &str| word.starts_with(char::is_lowercase);
    match (word.parse::<f64>(), other.parse::<f64>()) {
        (Err(_), Err(_)) if stem(other).is_some() => stem(word) == stem(other),
        (Err(_), Err(_)) => word.len() == other.len() || (is_lower(word) && is_lower(other)),
        (own, _) => own.is_ok(),
    }
}

/// Ratings without a first line that counts them, as Matrix Market's does.
pub(in crate::matrix) fn without_counts(table: Table) -> Table {
    let mut list = List::new(&table, Counts::default());
    if table.width() == 3 && !table.has_header() {
        list.take_counts();
    }
    match list {
        List { edited: Some(rest), counts_line: Some(line), notes, .. } => {
            rest.having_left_out("counts", line, notes)
        }
        _ => table,
    }
}

impl<'a> List<'a> {
    fn new(given: &'a Table, counts: Counts) -> Self {
        let (single, notes) = (Vec::new(), Vec::new());
        Self { given, edited: None, counts, counts_line: None, single, notes }
    }

    pub fn of(given: &'a Table, is_konect: bool) -> Result<Self> {
        let grid = &given.survey().grid;
        let mut list = Self::new(given, Counts::in_comments(&grid.text, is_konect));
        if grid.layout.header.is_some() && grid.layout.header_line.is_none() {
            return Ok(list);
        } else if networkx::is_adjacency_list(&grid.text, given.source()) {
            let (sheet, isolated) = networkx::read_adjacency(&grid.text)
                .map_err(|fault| fault.in_file(given.source()))?;
            list.edited = Some(given.replaced(sheet, "NetworkX adjacency list")?);
            list.single = isolated.into_iter().map(|node| (None, node.to_owned())).collect();
            return Ok(list);
        } else if let Some([nodes, edges]) = dimacs::declared(&grid.text) {
            let sheet = dimacs::read(&grid.text).map_err(|fault| fault.in_file(given.source()))?;
            list.edited = Some(given.replaced(sheet, "DIMACS")?);
            list.counts = Counts { sides: Some([nodes; 2]), edges: Some(edges) };
            return Ok(list);
        }
        list.edited =
            comments::spelled_out(grid, &mut list.notes).and_then(|text| given.edited(text).ok());
        if !is_konect && !list.take_named_counts() {
            list.take_counts();
        }
        list.take_single_nodes();
        Ok(list)
    }

    pub fn table(&self) -> &Table {
        self.edited.as_ref().unwrap_or(self.given)
    }

    pub fn is_edited(&self) -> bool {
        self.edited.is_some()
    }

    fn without(&self, taken: &[Line]) -> Option<Table> {
        let text = &self.table().survey().grid.text;
        let is_taken = |number: usize| taken.binary_search_by_key(&number, |line| line.1).is_ok();
        let lines = text.split_inclusive('\n').zip(1..);
        let kept = lines.map(|(line, number)| if is_taken(number) { "\n" } else { line });
        self.table().edited(kept.collect()).ok()
    }

    /// Whether a line above `number` has names that are no comment.
    fn has_header_above(&self, number: usize) -> bool {
        let grid = &self.table().survey().grid;
        let mut above = lines(grid).take_while(|line| line.1 < number);
        above.any(|line| Some(line.1) == grid.layout.header_line)
    }

    fn take_named_counts(&mut self) -> bool {
        let top = lines(&self.table().survey().grid).take(2);
        let (taken, counts): (Vec<Line>, Vec<Counts>) =
            top.map_while(|line| Some((line, Counts::in_words(line.0)?))).unzip();
        let Some(&(_, line)) = taken.first() else { return false };
        let Some(rest) = self.without(&taken) else { return false };
        self.counts = counts.into_iter().fold(Counts::default(), Counts::or);
        (self.edited, self.counts_line) = (Some(rest), Some(line));
        true
    }

    fn take_counts(&mut self) {
        let survey = self.table().survey();
        let (grid, mut first_row) = (&survey.grid, 0);
        let _ = grid.for_each_row(|row| {
            first_row = row.start.line;
            Break(())
        });
        let parse = |line: &Line| -> Option<Vec<usize>> {
            // Counts are spelled alike, as two nodes and a weight of 4.0 are not.
            let are_floats = words(line.0).all(|word| word.contains('.'));
            let count = |word: &str| match are_floats {
                true => nodes::whole(word)?.try_into().ok(),
                false => word.parse().ok(),
            };
            words(line.0).map(count).collect()
        };
        let top = lines(grid).skip_while(|line| line.1 < first_row && parse(line).is_none());
        let mut taken: Vec<Line> = top.take(3).collect();
        let Some(mut numbers) = taken.first().and_then(parse) else { return };
        let apart = numbers.len() == 1;
        taken.truncate(taken.iter().take_while(|line| is_single(line)).count().max(1));
        let is_worth = if apart {
            // A number before an empty cell is a node, and so are three below each other.
            numbers = taken.iter().map_while(|line| line.0.parse().ok()).collect();
            numbers.len() == taken.len() && taken.len() <= 2
        } else {
            numbers.len() <= 3 && counts::may_be_counts(&numbers, survey)
        };
        let Some(rest) = is_worth.then(|| self.without(&taken)).flatten() else { return };
        let line = taken[0].1;
        let is_row = grid.options.header == Some(false) || self.has_header_above(line);
        self.counts = match counts::weigh(&numbers, apart, rest.survey()) {
            Verdict::Counts(counts) => counts,
            Verdict::LikelyCounts(counts) if !is_row => {
                self.notes.push(format!(
                    "took line {line} for the size of the list; if it is data, pass --header no"
                ));
                counts
            }
            Verdict::LikelyCounts(_) | Verdict::LikelyRow => {
                return self.notes.push(format!(
                    "took line {line} as data; if it gives the size of the list, delete it or \
                     pass --skip-rows {line}"
                ));
            }
            Verdict::Row => return,
        };
        (self.edited, self.counts_line) = (Some(rest), Some(line));
    }

    /// Takes those at the top, which pass for titles, or all if they are most of the first lines.
    fn take_single_nodes(&mut self) {
        let grid = &self.table().survey().grid;
        let Some(edge) = lines(grid).find(|line| !is_single(line)) else { return };
        let is_hidden = grid.layout.width == 1;
        let within = lines(grid).take_while(|line| is_hidden || line.1 < edge.1);
        let taken: Vec<Line> = within.filter(is_single).collect();
        let nodes = || taken.iter().filter_map(|line| Some((line.1, words(line.0).next()?)));
        let is_node = |(_, word)| words(edge.0).next().is_some_and(|end| is_alike(word, end));
        if taken.is_empty() || (!is_hidden && self.has_header_above(edge.1 + 1)) {
            return;
        }
        let may_be_title = taken.len() == 1 && !is_hidden && grid.options.header != Some(false);
        // pandas' header above a series starts with a separator.
        if may_be_title && (taken[0].0.starts_with([',', ';']) || !nodes().all(is_node)) {
            return self.notes.push(format!("if line {} is a node, pass --header no", taken[0].1));
        }
        let single = nodes().map(|(line, node)| (Some(line), node.to_owned())).collect();
        if let Some(rest) = self.without(&taken) {
            (self.edited, self.single) = (Some(rest), single);
        }
    }
}
