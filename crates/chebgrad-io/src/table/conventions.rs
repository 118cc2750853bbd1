//! Settles from a whole column what one cell leaves open: `1,234`, `03/04/2020` and `19580329`.

use std::ops::ControlFlow::{Break, Continue};

use super::read::for_each_row;
use super::{DateOrder, Decimal, Separator, Table, number, time};
use crate::error::{Fault, Parsed, quoted};

/// Calls `visit` with each line and cell of a column that is not missing, until it returns false.
fn scan_column(
    table: &Table,
    column: usize,
    mut visit: impl FnMut(usize, &str) -> bool,
) -> Parsed<()> {
    let scan = for_each_row(table, |line, cells| {
        let cell = cells.get(column).map_or("", |cell| cell);
        let missing =
            number::is_missing(cell) || table.options.missing.iter().any(|own| own == cell);
        Ok(if missing || visit(line, cell) { Continue(()) } else { Break(()) })
    });
    scan.map(drop)
}

/// Whether a column holds dates. Plain numbers count only if every one of them is a date.
pub(super) fn holds_times(table: &Table, column: usize) -> Parsed<bool> {
    let mut times = false;
    scan_column(table, column, |_, cell| {
        times = time::is_time(cell);
        times && number::is_number(cell)
    })?;
    Ok(times)
}

/// The decimal mark of the first cell that shows one: in `columns` if possible, else anywhere.
pub(super) fn decimal_mark(table: &Table, columns: &[usize]) -> Parsed<Decimal> {
    if let Some(decimal) = table.options.decimal {
        return Ok(decimal);
    }
    // Most files have no comma within any cell, and need no pass.
    let no_commas = match table.layout.separator {
        Separator::Comma => !table.text.contains('"'),
        Separator::Semicolon => false,
        _ => !table.text.contains(','),
    };
    if no_commas {
        return Ok(Decimal::Point);
    }
    let (mut shown, mut shown_elsewhere, mut doubt) = (None, None, None);
    // A lone 1.234 is in doubt only where semicolons suggest that commas are taken.
    let doubtful: &[char] =
        if table.layout.separator == Separator::Semicolon { &[',', '.'] } else { &[','] };
    let has_mark = |cell: &str| cell.bytes().any(|byte| matches!(byte, b'.' | b',' | 128..));
    for_each_row(table, |line, cells| {
        for cell in
            columns.iter().filter_map(|&column| cells.get(column)).filter(|cell| has_mark(cell))
        {
            shown = number::decimal_shown_by(cell);
            if shown.is_some() {
                return Ok(Break(()));
            }
            if doubt.is_none() && cell.contains(doubtful) && number::is_number(cell) {
                doubt = Some((line, quoted(cell)));
            }
        }
        if shown_elsewhere.is_none() {
            shown_elsewhere = cells
                .iter()
                .filter(|cell| has_mark(cell))
                .find_map(|cell| number::decimal_shown_by(cell));
        }
        Ok(Continue(()))
    })?;
    // Where commas separate the cells, a quoted "1,5" in another column is more likely a list.
    let shown_elsewhere =
        shown_elsewhere.filter(|_| doubt.is_some() || table.layout.separator != Separator::Comma);
    match (shown.or(shown_elsewhere), doubt) {
        (Some(decimal), _) => Ok(decimal),
        (None, None) => Ok(Decimal::Point),
        (None, Some((line, cell))) => Err(Fault::at(
            line,
            format!(
                "{cell} may hold a decimal mark or a thousands separator, and no other cell \
                 settles it; pass --decimal point or --decimal comma"
            ),
        )),
    }
}

/// The one order of day, month and year in which every cell of a column is a date.
pub(super) fn date_order(table: &Table, column: usize) -> Parsed<DateOrder> {
    if let Some(order) = table.options.date_order {
        return Ok(order);
    }
    let mut orders = DateOrder::ALL.to_vec();
    let mut doubt = None;
    scan_column(table, column, |line, cell| {
        let bytes = cell.as_bytes();
        if bytes.len() >= 4 && bytes[..4].iter().all(u8::is_ascii_digit) {
            return true;
        }
        let readings: Vec<(DateOrder, f64)> =
            orders.iter().filter_map(|&order| Some((order, time::parse(cell, order)?))).collect();
        // A cell that fits no order is reported when the column is read.
        let Some(&(_, first)) = readings.first() else { return true };
        orders = readings.iter().map(|reading| reading.0).collect();
        if doubt.is_none() && readings.iter().any(|reading| reading.1 != first) {
            doubt = Some((line, cell.to_owned()));
        }
        orders.len() > 1
    })?;
    // Dates with points put the day first wherever they are used.
    let dotted = |cell: &str| cell.chars().find(|c| !c.is_ascii_digit()) == Some('.');
    match doubt {
        Some((line, cell))
            if orders.len() > 1 && !(dotted(&cell) && orders[0] == DateOrder::Dmy) =>
        {
            let flags: Vec<String> =
                orders.iter().map(|order| format!("--date-order {}", order.name())).collect();
            Err(Fault::at(
                line,
                format!(
                    "the date {} in column {} is ambiguous, and no other row settles the order of \
                     day and month; pass {}",
                    quoted(&cell),
                    quoted(&table.names[column]),
                    flags.join(" or ")
                ),
            ))
        }
        _ => Ok(orders[0]),
    }
}
