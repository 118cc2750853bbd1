//! How a file was understood.

use std::fmt;

use serde::Serialize;

use crate::error::counted;

/// Names of one role that a summary spells out.
const NAMES_SHOWN: usize = 4;

/// How a file was understood. It displays as one line, and serialises in full.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Reading {
    /// The name of the input.
    pub file: String,
    /// Such as `Matrix Market` or `comma-separated text`.
    pub format: String,
    /// The file within an archive, and the sheet, variable or array within that.
    pub part: Option<String>,
    /// What the rows were taken for, such as `edges` or `ratings`.
    pub layout: Option<String>,
    /// Whether a table's columns have names.
    pub header: Option<bool>,
    /// The line of those names.
    pub header_line: Option<usize>,
    /// The rows of a table that were used.
    pub rows: Option<usize>,
    /// Every column of a table.
    pub columns: Vec<ColumnReading>,
    /// The rows of a table that were not used.
    pub left_out: Vec<LeftOut>,
    /// The rules that were applied.
    pub notes: Vec<String>,
}

/// How one column was understood.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ColumnReading {
    /// As [`Table::names`](crate::Table::names) has it.
    pub name: String,
    /// Such as `numbers`, `dates` or `text`, if the column was looked at.
    pub holds: Option<String>,
    /// What it was used as, such as `weight` or `target`.
    pub role: Option<String>,
}

/// Rows that were left out for one reason.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// `title`, `units`, `comment`, `empty`, `header again`, `totals` or `missing value`; in a
    /// list of edges also `counts` or `one node`.
    pub reason: &'static str,
    /// How many.
    pub rows: usize,
    /// The line of the first.
    pub first_line: usize,
}

impl Reading {
    pub(crate) fn new(file: &str, format: &str, member: Option<String>) -> Self {
        Self { file: file.to_owned(), format: format.to_owned(), part: member, ..Self::default() }
    }

    /// Adds the part that was taken of the file, or of the archive's file.
    pub(crate) fn enter(&mut self, part: &str) {
        self.part =
            Some(self.part.take().map_or(part.to_owned(), |outer| format!("{outer}: {part}")));
    }

    pub(crate) fn leave_out(&mut self, reason: &'static str, line: usize) {
        match self.left_out.iter_mut().find(|left| left.reason == reason) {
            Some(left) => (left.rows, left.first_line) = (left.rows + 1, left.first_line.min(line)),
            None => self.left_out.push(LeftOut { reason, rows: 1, first_line: line }),
        }
    }

    /// Records what the rows were taken for, and the role of each column that was used.
    pub fn used_as<'a>(
        mut self,
        layout: &str,
        roles: impl IntoIterator<Item = (usize, &'a str)>,
    ) -> Self {
        self.layout = Some(layout.to_owned());
        for (index, role) in roles {
            if let Some(column) = self.columns.get_mut(index) {
                column.role = Some(role.to_owned());
            }
        }
        self
    }

    /// The names of the columns by role, in the order of their first.
    fn roles(&self) -> Vec<(&str, Vec<&str>)> {
        let mut roles: Vec<(&str, Vec<&str>)> = Vec::new();
        for column in &self.columns {
            let role = column.role.as_deref().unwrap_or("unused");
            match roles.iter_mut().find(|(known, _)| *known == role) {
                Some((_, names)) => names.push(&column.name),
                None => roles.push((role, vec![&column.name])),
            }
        }
        roles
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.file)?;
        if let Some(part) = &self.part {
            write!(out, " ({part})")?;
        }
        if let Some(layout) = &self.layout {
            write!(out, " as {layout}")?;
        }
        write!(out, ": {}", self.format)?;
        match (self.header_line, self.header) {
            (Some(line), _) => write!(out, ", header on line {line}")?,
            (None, Some(false)) => write!(out, ", no header")?,
            _ => {}
        }
        if let Some(rows) = self.rows {
            write!(out, ", {}", counted(rows, "row"))?;
        }
        for (role, names) in self.roles().iter().filter(|_| self.layout.is_some()) {
            match names.as_slice() {
                [first, .., last] if names.len() > NAMES_SHOWN => {
                    write!(out, "; {role} = {} columns from {first} to {last}", names.len())?
                }
                _ => write!(out, "; {role} = {}", names.join(", "))?,
            }
        }
        for left in &self.left_out {
            write!(out, "; left out {} ({})", counted(left.rows, "row"), left.reason)?;
        }
        self.notes.iter().try_for_each(|note| write!(out, "; {note}"))
    }
}
