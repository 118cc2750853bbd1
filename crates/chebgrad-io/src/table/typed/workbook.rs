//! A sheet of an Excel workbook, row for line.

use std::io::Cursor;

use calamine::{DataRef, Dimensions, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use foldhash::HashSet;

use super::sheet::{Sheet, push_number, push_text};
use crate::cells::time::{DAY, format_clock, format_duration};
use crate::error::{Fault, Parsed, listed, quoted};

/// Excel's own limits.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
/// The first day of the year 10000.
const END_OF_CALENDAR: f64 = 2_958_466.0;
/// Shared strings and far-apart cells let a small workbook stand for a great deal of text.
const MAX_TEXT_BYTES: usize = 1 << 30;

type Workbook = Xlsx<Cursor<Vec<u8>>>;
/// A row, a column and what stands there.
type Cell = (u32, u32, String);

/// The sheet that is named, or else the first with a table on it rather than a few words, and its
/// name.
pub(crate) fn read(
    bytes: Vec<u8>,
    sheet: Option<&str>,
    warnings: &mut Vec<String>,
) -> Parsed<(Sheet, String)> {
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut tabs = workbook.sheets_metadata().to_vec();
    let all = listed(tabs.iter().map(|tab| tab.name.as_str()));
    if let Some(sheet) = sheet {
        let by_name = tabs.iter().find(|tab| tab.name.to_lowercase() == sheet.to_lowercase());
        let by_number = || tabs.get(sheet.parse::<usize>().ok()?.checked_sub(1)?);
        let tab = by_name.or_else(by_number).filter(|tab| tab.typ == SheetType::WorkSheet);
        let tab = tab.ok_or_else(|| {
            Fault::new(format!(
                "there is no sheet {} of cells; the sheets are {all}",
                quoted(sheet)
            ))
        })?;
        let text = sheet_to_csv(&mut workbook, &tab.name)?;
        return Ok((Sheet { text, names: None }, tab.name.clone()));
    }
    tabs.retain(|tab| tab.typ == SheetType::WorkSheet);
    tabs.sort_by_key(|tab| tab.visible != SheetVisible::Visible);
    let mut chosen = (String::new(), "");
    for tab in &tabs {
        let text = sheet_to_csv(&mut workbook, &tab.name)?;
        let has_numbers = |line: &&str| {
            line.split('"').step_by(2).any(|part| part.contains(|c: char| c.is_ascii_digit()))
        };
        let is_table = text.lines().filter(has_numbers).nth(1).is_some();
        if is_table || text.len() > chosen.0.len() {
            chosen = (text, &tab.name);
        }
        if is_table {
            break;
        }
    }
    if tabs.len() > 1 {
        warnings.push(format!("read sheet {} of {all}; --sheet picks another", quoted(chosen.1)));
    }
    Ok((Sheet { text: chosen.0, names: None }, chosen.1.to_owned()))
}

fn sheet_to_csv(workbook: &mut Workbook, name: &str) -> Parsed<String> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    let (mut cells, mut times, mut bytes) = (Vec::new(), Vec::new(), 0);
    while let Some(cell) = reader.next_cell().map_err(unreadable)? {
        let (row, column) = cell.get_position();
        let text = spell(cell.get_value());
        bytes += text.len();
        if bytes > MAX_TEXT_BYTES || row >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(too_large());
        }
        match cell.get_value() {
            DataRef::DateTime(time) => times.push((row, column, *time)),
            _ if text.is_empty() => {}
            _ => cells.push((row, column, text)),
        }
    }
    drop(reader);
    // A time of day is day 0 of Excel's calendar, and 24:00 below it is day 1.
    let on_day_zero = times.iter().filter(|cell| (0.0..1.0).contains(&cell.2.as_f64()));
    let clocks: HashSet<u32> = on_day_zero.map(|cell| cell.1).collect();
    cells.extend(
        times.iter().map(|(row, at, time)| (*row, *at, spell_time(time, clocks.contains(at)))),
    );
    cells.sort_by_key(|cell| (cell.0, cell.1));
    // Tables often start some columns in from the edge.
    let first = cells.iter().map(|cell| cell.1).min().unwrap_or(0);
    let last = cells.iter().map(|cell| cell.1).max().unwrap_or(0);
    let lines: Vec<u32> = cells.chunk_by(|a, b| a.0 == b.0).map(|row| row[0].0).collect();
    // The merged cells are listed last, which takes a second pass.
    if cells.len() < lines.len() * (last - first + 1) as usize {
        fill_merged(
            &mut cells,
            &lines,
            &workbook.merge_cells_by_sheet_name(name).map_err(unreadable)?,
            bytes,
        )?;
    }
    let empty_row = ",".repeat((last - first) as usize) + "\n";
    let mut csv = "\n".repeat(cells.first().map_or(0, |cell| cell.0 as usize));
    let mut line = csv.len() as u32;
    for row in cells.chunk_by(|a, b| a.0 == b.0) {
        let gap = (row[0].0 - line) as usize;
        if csv.len() + (gap + 1) * empty_row.len() > MAX_TEXT_BYTES {
            return Err(too_large());
        }
        csv.push_str(&empty_row.repeat(gap));
        line = row[0].0 + 1;
        let mut at = first;
        for (_, column, text) in row {
            csv.extend((at..*column).map(|_| ','));
            csv.push_str(text);
            at = *column;
        }
        csv.push_str(&empty_row[(at - first) as usize..]);
    }
    Ok(csv)
}

/// Gives each of `lines` the value of a cell that is merged down over it, as pandas does with the
/// repeats in a stacked index.
fn fill_merged(
    cells: &mut Vec<Cell>,
    lines: &[u32],
    merged: &[Dimensions],
    mut bytes: usize,
) -> Parsed<()> {
    let (mut copies, place) = (Vec::new(), |cell: &Cell| (cell.0, cell.1));
    for range in merged.iter().filter(|range| range.start.1 == range.end.1) {
        let Ok(top) = cells.binary_search_by_key(&range.start, place) else { continue };
        let (_, column, text) = &cells[top];
        let below = &lines[lines.partition_point(|&line| line <= range.start.0)..];
        for &line in below.iter().take_while(|&&line| line <= range.end.0) {
            bytes += text.len() + size_of::<Cell>();
            if bytes > MAX_TEXT_BYTES {
                return Err(too_large());
            }
            copies.push((line, *column, text.clone()));
        }
    }
    cells.extend(copies);
    cells.sort_by_key(place);
    cells.dedup_by_key(|cell| place(cell));
    Ok(())
}

fn spell(value: &DataRef) -> String {
    let mut out = String::new();
    match value {
        DataRef::Empty | DataRef::DateTime(_) => {}
        DataRef::Int(integer) => out = integer.to_string(),
        DataRef::Float(number) => push_number(&mut out, *number),
        DataRef::Bool(flag) => out = flag.to_string(),
        DataRef::Error(_) => out.push_str("#N/A"),
        DataRef::SharedString(text) => push_text(&mut out, text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            push_text(&mut out, text)
        }
    }
    out
}

fn spell_time(time: &ExcelDateTime, is_clock: bool) -> String {
    /// A column of clock times may run past midnight, but no real date is this early.
    const LATEST_CLOCK: f64 = 366.0;
    let days = time.as_f64();
    // Excel keeps milliseconds.
    let nanoseconds = i128::from((days * DAY * 1e3).round() as i64) * 1_000_000;
    if time.is_duration() || (is_clock && (1.0..LATEST_CLOCK).contains(&days)) {
        format_duration(nanoseconds)
    } else if (0.0..1.0).contains(&days) {
        format_clock(nanoseconds)
    } else if (1.0..END_OF_CALENDAR).contains(&days) {
        match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, milli) => format!(
                "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}"
            ),
        }
    } else {
        days.to_string()
    }
}

fn too_large() -> Fault {
    Fault::new("the sheet is over the limit of 1 GiB of text; save it as CSV")
}

fn unreadable(error: calamine::XlsxError) -> Fault {
    Fault::new(format!("the workbook cannot be read: {error}"))
}
