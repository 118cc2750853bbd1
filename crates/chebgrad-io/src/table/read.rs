//! Walks the rows of a table and turns cells into columns.

use std::borrow::Cow;
use std::ops::ControlFlow::{self, Continue};

use super::column::{Interner, lookalikes, serial_dates};
use super::records::Records;
use super::{
    Column, DateOrder, Decimal, Kind, Labels, Missing, Rows, Table, conventions, number, time,
};
use crate::error::{Fault, Parsed, counted, quoted};

/// Calls `visit` with the line and cells of each row of data. Returns the line of a row of totals.
pub(super) fn for_each_row<'a>(
    table: &'a Table,
    mut visit: impl FnMut(usize, &[Cow<'a, str>]) -> Parsed<ControlFlow<()>>,
) -> Parsed<Option<usize>> {
    let layout = &table.layout;
    let mut records = Records::new(&table.text, layout.separator, layout.data);
    let (mut cells, mut next_cells) = (Vec::new(), Vec::new());
    // Reading one row ahead tells the last row from the others.
    let mut pending = None;
    while let Some(record) = records.next(&mut next_cells)? {
        if record.comment
            || (next_cells.len() == 1 && layout.width > 1 && next_cells[0].starts_with('#'))
        {
            continue;
        }
        if let Some(line) = pending.replace(record.start.line)
            && visit(line, &cells)?.is_break()
        {
            return Ok(None);
        }
        std::mem::swap(&mut cells, &mut next_cells);
    }
    match pending {
        Some(line) if is_total(table, &cells) => Ok(Some(line)),
        Some(line) => visit(line, &cells).map(|_| None),
        None => Ok(None),
    }
}

/// Whether a last row sums the others up. A user who is called "Total" has a full row.
fn is_total(table: &Table, cells: &[Cow<str>]) -> bool {
    const LABELS: [&str; 7] = ["total", "totals", "grand total", "sum", "mean", "average", "summe"];
    let label =
        cells.iter().find(|cell| !cell.is_empty()).map_or("", |cell| cell.trim_end_matches(':'));
    LABELS.iter().any(|known| label.eq_ignore_ascii_case(known))
        && (table.layout.value_columns.first() == Some(&0)
            || cells.iter().take(table.width()).any(|cell| cell.is_empty()))
}

#[derive(Clone, Copy)]
enum Reading {
    Text,
    Number(Decimal),
    Time(DateOrder),
}

/// A column while it is being read.
struct Builder {
    index: usize,
    reading: Reading,
    column: Column,
    /// The number in the current row, held back until the row is known to be kept.
    staged: f64,
    interner: Interner,
}

impl Builder {
    /// Parses the cell and says whether it is missing.
    #[inline]
    fn stage(&mut self, cell: &str, own_missing: &[String]) -> Result<bool, String> {
        self.staged = f64::NAN;
        if own_missing.iter().any(|spelling| spelling == cell) {
            return Ok(true);
        }
        let parsed = match self.reading {
            Reading::Text => return Ok(cell.is_empty()),
            Reading::Number(decimal) => number::parse(cell, decimal),
            Reading::Time(order) => time::parse(cell, order),
        };
        match parsed {
            // --missing -999 also means -999.0.
            Some(value) if own_missing.iter().any(|spelling| spelling.parse() == Ok(value)) => {
                Ok(true)
            }
            Some(value) if value.is_finite() => {
                self.staged = value;
                Ok(false)
            }
            None if number::is_missing(cell) => Ok(true),
            _ => Err(self.complaint(cell, parsed.is_some())),
        }
    }

    #[cold]
    fn complaint(&self, cell: &str, infinite: bool) -> String {
        let cause = match self.reading {
            _ if infinite => "is not a finite number; to leave it out, name it with --missing",
            Reading::Time(_) if time::is_time(cell) => {
                "has day and month in another order than the other dates or --date-order"
            }
            Reading::Time(_) => "is not a date or time in a known form, such as 2020-12-31 23:59",
            _ if number::is_number(cell) => {
                "has another decimal mark than the other numbers or --decimal"
            }
            _ if time::is_time(cell) => "is a date or time, not a number",
            _ => "is not a number; if it stands for no value, name it with --missing",
        };
        format!("{} in column {} {cause}", quoted(cell), quoted(&self.column.name))
    }

    #[inline]
    fn keep(&mut self, cell: &str) {
        match self.reading {
            Reading::Text => {
                let labels = &mut self.column.labels;
                labels.codes.push(self.interner.code(cell, &mut labels.names));
            }
            _ => self.column.numbers.push(self.staged),
        }
    }
}

fn builders(table: &Table, wanted: &[(usize, Kind)]) -> Parsed<Vec<Builder>> {
    let mut kinds = Vec::new();
    for &(index, kind) in wanted {
        if index >= table.width() {
            return Err(Fault::new(format!(
                "column {} is needed, but the table has {}; if it has more, pass --separator",
                index + 1,
                counted(table.width(), "column")
            )));
        }
        kinds.push(match kind {
            Kind::NumberOrTime if conventions::holds_times(table, index)? => (index, Kind::Time),
            Kind::NumberOrTime => (index, Kind::Number),
            kind => (index, kind),
        });
    }
    let numeric: Vec<usize> =
        kinds.iter().filter(|pair| pair.1 == Kind::Number).map(|pair| pair.0).collect();
    let decimal = if numeric.is_empty() {
        Decimal::Point
    } else {
        conventions::decimal_mark(table, &numeric)?
    };
    let builder = |(index, kind): (usize, Kind)| {
        let reading = match kind {
            Kind::Text => Reading::Text,
            Kind::Time => Reading::Time(conventions::date_order(table, index)?),
            _ => Reading::Number(decimal),
        };
        let column = Column {
            name: table.names[index].clone(),
            is_time: kind == Kind::Time,
            numbers: Vec::new(),
            labels: Labels::default(),
        };
        Ok(Builder { index, reading, column, staged: f64::NAN, interner: Interner::default() })
    };
    kinds.into_iter().map(builder).collect()
}

/// How many rows had some flaw, and the line of the first.
#[derive(Default)]
struct Tally {
    rows: usize,
    first_line: usize,
}

impl Tally {
    fn add(&mut self, line: usize) {
        if self.rows == 0 {
            self.first_line = line;
        }
        self.rows += 1;
    }

    fn note(&self, verb: &str, flaw: &str) -> Option<String> {
        let rows = counted(self.rows, "row");
        (self.rows > 0)
            .then(|| format!("{verb} {rows} with {flaw}, first on line {}", self.first_line))
    }
}

pub(super) fn read(table: &Table, wanted: &[(usize, Kind)], missing: Missing) -> Parsed<Rows> {
    let layout = &table.layout;
    let mut builders = builders(table, wanted)?;
    let (mut skipped, mut short, mut repeated) =
        (Tally::default(), Tally::default(), Tally::default());
    let total = for_each_row(table, |line, cells| {
        if cells.iter().skip(layout.cells_per_row).any(|cell| !cell.is_empty()) {
            let message = format!(
                "the row has {} cells where the table has {}; a cell that holds the separator \
                 needs quotes, and --separator names another",
                cells.len(),
                layout.cells_per_row
            );
            return Err(Fault::at(line, message));
        }
        // Files that were joined end to end repeat their header.
        if layout.header.as_ref().is_some_and(|names| {
            names.iter().eq(cells) && !number::is_number(&cells[cells.len() - 1])
        }) {
            repeated.add(line);
            return Ok(Continue(()));
        }
        let mut incomplete = false;
        for builder in &mut builders {
            let cell = cells.get(builder.index).map_or("", |cell| cell);
            let absent = builder.stage(cell, &table.options.missing).map_err(|mut message| {
                if line <= layout.data.line {
                    message += "; if this line is not data, pass --header yes or --skip-rows";
                }
                Fault::at(line, message)
            })?;
            if absent && missing == Missing::Refuse {
                return Err(Fault::at(
                    line,
                    format!("column {} has no value", quoted(&builder.column.name)),
                ));
            }
            incomplete |= absent;
        }
        if incomplete && missing == Missing::Skip {
            skipped.add(line);
            return Ok(Continue(()));
        }
        if cells.len() < layout.width {
            short.add(line);
        }
        for builder in &mut builders {
            builder.keep(cells.get(builder.index).map_or("", |cell| cell));
        }
        Ok(Continue(()))
    })?;
    let warnings = table
        .warnings
        .iter()
        .cloned()
        .chain(skipped.note("skipped", "a missing value"))
        .chain(repeated.note("skipped", "the header again"))
        .chain(short.note("kept", "fewer cells than the others"))
        .chain(total.map(|line| format!("skipped line {line} as a row of totals")))
        .chain(builders.iter().filter_map(|builder| lookalikes(&builder.column.labels.names)))
        .chain(builders.iter().filter_map(|builder| serial_dates(&builder.column)))
        .map(|note| format!("{}: {note}", table.source))
        .collect();
    let columns = builders.into_iter().map(|builder| builder.column).collect();
    Ok(Rows { columns, skipped: skipped.rows, warnings })
}
