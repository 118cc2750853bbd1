//! Turns a sheet of an Excel workbook into CSV text, row for line, for the one table reader.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};

use crate::error::{Fault, Parsed, quoted};

/// Excel's own limits.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
/// Shared strings and far-apart cells let a small workbook stand for a great deal of text.
const MAX_TEXT_BYTES: usize = 1 << 30;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

/// The sheet that is named, or else the first with a table on it rather than a few words.
pub(super) fn to_csv(
    bytes: Vec<u8>,
    sheet: Option<&str>,
    warnings: &mut Vec<String>,
) -> Parsed<String> {
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(unreadable)?;
    let names = workbook.sheet_names();
    let listed = || names.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ");
    if let Some(sheet) = sheet {
        let by_name = names.iter().find(|name| name.to_lowercase() == sheet.to_lowercase());
        let by_number = || names.get(sheet.parse::<usize>().ok()?.checked_sub(1)?);
        let name = by_name.or_else(by_number).ok_or_else(|| {
            Fault::new(format!("there is no sheet {}; the sheets are {}", quoted(sheet), listed()))
        })?;
        return sheet_to_csv(&mut workbook, name);
    }
    let mut chosen = (String::new(), "");
    for name in &names {
        let text = sheet_to_csv(&mut workbook, name)?;
        // Only numbers and dates are written without quotes.
        let has_numbers = |line: &&str| {
            line.split('"').step_by(2).any(|part| part.contains(|c: char| c.is_ascii_digit()))
        };
        let is_table = text.lines().filter(has_numbers).nth(1).is_some();
        if is_table || text.len() > chosen.0.len() {
            chosen = (text, name);
        }
        if is_table {
            break;
        }
    }
    if names.len() > 1 {
        warnings.push(format!(
            "read sheet {} of {}; --sheet picks another",
            quoted(chosen.1),
            listed()
        ));
    }
    Ok(chosen.0)
}

fn sheet_to_csv(workbook: &mut Workbook, name: &str) -> Parsed<String> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    let too_large = || Fault::new("the sheet is over the limit of 1 GiB of text; save it as CSV");
    let mut cells = Vec::new();
    let mut bytes = 0;
    while let Some(cell) = reader.next_cell().map_err(unreadable)? {
        let (row, column) = cell.get_position();
        let text = spell(cell.get_value());
        bytes += text.len();
        if bytes > MAX_TEXT_BYTES || row >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(too_large());
        }
        if !text.is_empty() {
            cells.push((row, column, text));
        }
    }
    cells.sort_by_key(|cell| (cell.0, cell.1));
    // Tables often start some columns in from the edge.
    let first = cells.iter().map(|cell| cell.1).min().unwrap_or(0);
    let last = cells.iter().map(|cell| cell.1).max().unwrap_or(0);
    let mut csv = String::new();
    let mut line = 0;
    for row in cells.chunk_by(|a, b| a.0 == b.0) {
        csv.extend((line..row[0].0).map(|_| '\n'));
        line = row[0].0;
        let mut at = first;
        for (_, column, text) in row {
            csv.extend((at..*column).map(|_| ','));
            csv.push_str(text);
            at = *column;
        }
        csv.extend((at..last).map(|_| ','));
        if csv.len() > MAX_TEXT_BYTES {
            return Err(too_large());
        }
    }
    Ok(csv)
}

fn spell(value: &DataRef) -> String {
    let in_quotes = |text: &str| match text.trim() {
        "" => String::new(),
        text => format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " ")),
    };
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(integer) => integer.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Error(_) => "#N/A".to_owned(),
        DataRef::SharedString(text) => in_quotes(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            in_quotes(text)
        }
        // Day 2,958,465 is the last of the year 9999.
        DataRef::DateTime(time)
            if time.is_datetime() && (0.0..2_958_466.0).contains(&time.as_f64()) =>
        {
            match time.to_ymd_hms_milli() {
                (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
                (year, month, day, hour, minute, second, milli) => format!(
                    "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}"
                ),
            }
        }
        DataRef::DateTime(duration) => duration.as_f64().to_string(),
    }
}

fn unreadable(error: calamine::XlsxError) -> Fault {
    Fault::new(format!("the workbook cannot be read: {error}"))
}
