//! Walks the rows of a table and turns cells into columns.

use std::ops::ControlFlow::Continue;

use super::column::{Column, Interner, Kind, Labels, Missing, Rows};
use crate::cells::grid::{Grid, Row, RowKind};
use crate::cells::options::{DateOrder, Decimal};
use crate::cells::{number, time};
use crate::error::{Fault, Parsed, counted, quoted};
use crate::guess::{conventions, suspects};
use crate::reading::Reading;

/// A code for no value is usually in many columns, and a few warnings make the point.
const MOST_CODE_WARNINGS: usize = 3;

#[derive(Clone, Copy)]
enum Parser {
    Text,
    Number(Decimal),
    Time(DateOrder),
}

impl Parser {
    fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Number(_) => "numbers",
            Self::Time(_) => "dates",
        }
    }
}

/// A column while it is being read.
struct Builder {
    index: usize,
    parser: Parser,
    column: Column,
    /// The number in the current row, held back until the row is known to be kept.
    staged: f64,
    interner: Interner,
}

impl Builder {
    /// Parses the cell and says whether it is missing.
    #[inline]
    fn stage(&mut self, row: &Row, own_missing: &[String]) -> Result<bool, String> {
        let cell = row.cell(self.index);
        self.staged = f64::NAN;
        if own_missing.iter().any(|spelling| spelling == cell) {
            return Ok(true);
        }
        let parsed = match self.parser {
            Parser::Text => return Ok(cell.is_empty()),
            // As a number, a duration is what it is to a spreadsheet: days.
            Parser::Number(_) if row.is_typed(self.index) => number::parse(cell, Decimal::Point)
                .or_else(|| Some(time::parse_duration(cell)? / time::DAY)),
            Parser::Number(decimal) => number::parse(cell, decimal),
            Parser::Time(order) => time::parse(cell, order),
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
        let cause = match self.parser {
            _ if infinite => "is not a finite number; to leave it out, name it with --missing",
            Parser::Time(_) if time::is_time(cell) => {
                "has day and month in another order than the other dates or --date-order"
            }
            Parser::Time(_) => "is not a date or time in a known form, such as 2020-12-31 23:59",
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
        match self.parser {
            Parser::Text => {
                let labels = &mut self.column.labels;
                labels.codes.push(self.interner.code(cell, &mut labels.names));
            }
            _ => self.column.numbers.push(self.staged),
        }
    }
}

fn builders(grid: &Grid, reading: &Reading, wanted: &[(usize, Kind)]) -> Parsed<Vec<Builder>> {
    let mut kinds = Vec::new();
    for &(index, kind) in wanted {
        if index >= grid.layout.width {
            return Err(Fault::new(format!(
                "column {} is needed, but the table has {}; if it has more, pass --separator",
                index + 1,
                counted(grid.layout.width, "column")
            )));
        }
        kinds.push(match kind {
            Kind::NumberOrTime if conventions::holds_times(grid, index)? => (index, Kind::Time),
            Kind::NumberOrTime => (index, Kind::Number),
            kind => (index, kind),
        });
    }
    let numeric: Vec<usize> =
        kinds.iter().filter(|pair| pair.1 == Kind::Number).map(|pair| pair.0).collect();
    let decimal = if numeric.is_empty() {
        Decimal::Point
    } else {
        conventions::decimal_mark(grid, &numeric)?
    };
    let builder = |(index, kind): (usize, Kind)| {
        let parser = match kind {
            Kind::Text => Parser::Text,
            Kind::Time => Parser::Time(conventions::date_order(grid, index)?),
            _ => Parser::Number(decimal),
        };
        let column = Column {
            name: reading.columns[index].name.clone(),
            is_time: kind == Kind::Time,
            numbers: Vec::new(),
            labels: Labels::default(),
        };
        Ok(Builder { index, parser, column, staged: f64::NAN, interner: Interner::default() })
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

/// Sees each row of data first, and may give a reason to leave it out.
pub(super) type Filter<'a> = &'a mut dyn FnMut(&Row) -> Parsed<Option<&'static str>>;

/// The warnings do not yet name the file.
pub(super) fn read(
    grid: &Grid,
    mut reading: Reading,
    wanted: &[(usize, Kind)],
    missing: Missing,
    filter: Filter,
) -> Parsed<Rows> {
    let layout = &grid.layout;
    let mut builders = builders(grid, &reading, wanted)?;
    let (mut short, mut marked, mut empty) = (Tally::default(), Tally::default(), Tally::default());
    let (mut kept, mut first_line, mut last_line) = (0, None, 0);
    grid.walk(layout.data, &mut |row| {
        let line = row.start.line;
        let reason = match row.kind {
            RowKind::Comment => Some("comment"),
            RowKind::HeaderAgain => Some("header again"),
            RowKind::Totals => Some("totals"),
            RowKind::Empty if missing != Missing::Keep => Some("empty"),
            _ if let Some(reason) = filter(row)? => Some(reason),
            _ if stage_row(grid, row, &mut builders, missing, *first_line.get_or_insert(line))? => {
                None
            }
            _ => Some("missing value"),
        };
        if let Some(reason) = reason {
            reading.leave_out(reason, line);
            return Ok(Continue(()));
        }
        match row.kind {
            RowKind::Marked => marked.add(line),
            RowKind::Empty => empty.add(line),
            _ if row.cells.len() < layout.width => short.add(line),
            _ => {}
        }
        builders.iter_mut().for_each(|builder| builder.keep(row.cell(builder.index)));
        (kept, last_line) = (kept + 1, line);
        Ok(Continue(()))
    })?;
    let left_out = |reason: &str| {
        let left = reading.left_out.iter().find(|left| left.reason == reason);
        left.map_or(Tally::default(), |left| Tally { rows: left.rows, first_line: left.first_line })
    };
    let (skipped, totals, gaps) =
        (left_out("missing value"), left_out("totals"), left_out("empty"));
    let numbers =
        || builders.iter().map(|builder| &builder.column).filter(|column| !column.is_time);
    let codes =
        numbers().filter_map(|column| suspects::missing_code(&column.name, &column.numbers));
    let notes = [
        skipped.note("skipped", "a missing value"),
        left_out("header again").note("skipped", "the header again"),
        // Spreadsheets leave empty rows below a table, but one within a matrix may be a lost row.
        gaps.note("skipped", "no value at all")
            .filter(|_| missing == Missing::Refuse && gaps.first_line < last_line),
        empty.note("kept", "no value at all"),
        short.note("kept", "fewer cells than the others"),
        marked
            .note("kept", "a comment mark")
            .map(|note| note + "; --comments yes leaves such lines out"),
        totals.note("skipped", "totals").map(|note| note + "; if that is data, pass --totals no"),
    ];
    let warnings = (notes.into_iter().flatten())
        .chain(numbers().filter_map(|column| suspects::serial_dates(&column.name, &column.numbers)))
        .chain(codes.take(MOST_CODE_WARNINGS))
        .collect();
    reading.rows = Some(kept);
    for builder in &builders {
        reading.columns[builder.index]
            .holds
            .get_or_insert_with(|| builder.parser.name().to_owned());
        let note = match builder.parser {
            Parser::Number(Decimal::Comma) => "decimal comma",
            Parser::Time(DateOrder::Mdy) => "month before day",
            _ => continue,
        };
        if !reading.notes.iter().any(|known| known == note) {
            reading.notes.push(note.to_owned());
        }
    }
    let columns = builders.into_iter().map(|builder| builder.column).collect();
    Ok(Rows { columns, skipped: skipped.rows, warnings, reading })
}

/// Parses the wanted cells of a row, and says whether it is kept.
#[inline]
fn stage_row(
    grid: &Grid,
    row: &Row,
    builders: &mut [Builder],
    missing: Missing,
    first_line: usize,
) -> Parsed<bool> {
    let (line, cells_per_row) = (row.start.line, grid.layout.cells_per_row);
    if row.cells.iter().skip(cells_per_row).any(|cell| !cell.is_empty()) {
        let message = format!(
            "the row has {} cells where the table has {cells_per_row}; a cell that holds the \
             separator needs quotes, and --separator names another",
            row.cells.len(),
        );
        return Err(Fault::at(line, message));
    }
    let mut incomplete = false;
    for builder in builders {
        let absent = builder.stage(row, &grid.options.missing).map_err(|mut message| {
            if line == first_line && grid.layout.header.is_none() {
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
    Ok(!incomplete || missing == Missing::Keep)
}
