//! The footer of a Parquet file, what pandas adds to it, and its rows.

use std::fmt::Write;

use serde_json::Value as Json;

use super::frame;
use super::pages::{self, Growth};
use super::schema::{self, Field};
use super::thrift::{Value, damaged};
use crate::error::{Fault, Parsed};
use crate::source::Budget;
use crate::table::typed::sheet::Sheet;

/// The parsed footer takes some thirty times as much.
const MAX_FOOTER_BYTES: usize = 64 << 20;

/// An index that pandas stores as a range, and not as a column.
struct Counter {
    name: String,
    next: i64,
    step: i64,
}

pub(crate) fn read(file: &[u8], budget: &Budget, warnings: &mut Vec<String>) -> Parsed<Sheet> {
    let footer = file.strip_suffix(b"PAR1").and_then(|rest| {
        let (rest, length) = rest.split_last_chunk()?;
        rest.get(rest.len().checked_sub(u32::from_le_bytes(*length) as usize)?..)
    });
    let mut footer = footer.ok_or_else(|| Fault::new("the Parquet file is cut short"))?;
    if footer.len() > MAX_FOOTER_BYTES {
        return Err(Fault::new("the metadata of the Parquet file is over the limit of 64 MiB"));
    }
    let footer = Value::take_struct(&mut footer)?;
    let mut fields = schema::fields(&footer, warnings)?;
    if fields.is_empty() {
        return Err(Fault::new("the Parquet file has no column of single values"));
    }
    let pandas = frame::pandas(&footer);
    frame::restore_times(&footer, &pandas, &mut fields);
    let mut counter = follow_pandas(&pandas, &mut fields);

    // Each cell takes room even if it is empty, so a false number of rows fails at once.
    let mut growth = Growth { budget, bytes: 0 };
    for group in footer.list(4) {
        growth.add(group.size(3)?.saturating_mul(fields.len() * size_of::<usize>()))?;
    }
    let mut text = String::new();
    for group in footer.list(4) {
        let rows = group.size(3)?;
        let read_column = |field: &Field| {
            let chunk = group.list(1).get(field.chunk).and_then(|chunk| chunk.field(3));
            let chunk = chunk.ok_or_else(|| damaged("a column is missing or encrypted"))?;
            pages::read(file, chunk, field, rows, &mut growth)
        };
        let columns = fields.iter().map(read_column).collect::<Parsed<Vec<_>>>()?;
        for row in 0..rows {
            let start = text.len();
            if let Some(counter) = &mut counter {
                let _ = write!(text, "{},", counter.next);
                counter.next = counter.next.wrapping_add(counter.step);
            }
            for cell in columns.iter().filter_map(|cells| cells.get(row)) {
                text.push_str(cell);
                text.push(',');
            }
            text.pop();
            text.push_str(if text.len() == start { "\"\"\n" } else { "\n" });
        }
    }
    let names = counter
        .map(|counter| counter.name)
        .into_iter()
        .chain(fields.into_iter().map(|field| field.name));
    Ok(Sheet { text, names: Some(names.collect()) })
}

/// Puts a frame's index first, as its CSV would.
fn follow_pandas(pandas: &Json, fields: &mut [Field]) -> Option<Counter> {
    let index = pandas["index_columns"].as_array()?;
    fields.sort_by_cached_key(|field| {
        index.iter().position(|name| *name == field.name).unwrap_or(index.len())
    });
    for field in fields {
        if field.name == "__index_level_0__" {
            field.name.clear();
        }
    }
    let range = index.first()?;
    let (name, next, step) =
        (range["name"].as_str(), range["start"].as_i64()?, range["step"].as_i64()?);
    let is_default = name.is_none() && (next, step) == (0, 1);
    (!is_default).then(|| Counter { name: name.unwrap_or_default().to_owned(), next, step })
}
