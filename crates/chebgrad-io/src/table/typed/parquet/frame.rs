//! What pandas and Arrow note in the footer about the frame that a file was written from.
//!
//! Other tools change the columns and rows and pass pandas' notes on as they were, so the notes
//! count only where the file bears them out.

use foldhash::HashMap;
use serde_json::Value as Json;

use super::arrow;
use super::schema::{Field, Meaning};
use super::thrift::Value;
use super::times::{self, Period};
use crate::error::quoted;
use crate::guess::names::is_stored_index;

fn note<'a>(footer: &Value<'a>, key: &[u8]) -> Option<&'a [u8]> {
    footer.list(5).iter().find(|pair| pair.bytes(1) == key).map(|pair| pair.bytes(2))
}

/// Null if pandas left no notes.
pub(super) fn pandas(footer: &Value) -> Json {
    note(footer, b"pandas").and_then(|json| serde_json::from_slice(json).ok()).unwrap_or_default()
}

/// The columns of the frame in their order, each with NumPy's name for its type.
pub(super) fn columns(pandas: &Json) -> impl Iterator<Item = (&str, &str)> {
    let columns = pandas["columns"].as_array().into_iter().flatten();
    columns
        .filter_map(|column| Some((column["field_name"].as_str()?, column["numpy_type"].as_str()?)))
}

/// The names of the columns that were of a categorical type.
pub(super) fn categories(footer: &Value, pandas: &Json) -> Vec<String> {
    if let Some(schema) = note(footer, b"ARROW:schema") {
        return arrow::dictionaries(schema, footer.list(2).len()).collect();
    }
    let columns = pandas["columns"].as_array().into_iter().flatten();
    let found = columns.filter(|column| column["pandas_type"] == "categorical");
    found.filter_map(|column| Some(column["field_name"].as_str()?.to_owned())).collect()
}

/// Gives durations and periods their meaning. Arrow's schema is written afresh with each file, so
/// it outranks pandas' notes.
pub(super) fn restore_times(footer: &Value, pandas: &Json, fields: &mut [Field]) {
    let arrow = note(footer, b"ARROW:schema");
    let arrow = arrow.and_then(|schema| arrow::meanings(schema, footer.list(2).len()));
    let types: HashMap<_, _> = columns(pandas).collect();
    for field in fields {
        let noted = types.get(field.name.as_str()).and_then(|name| meaning_of(name));
        let found = match (field.meaning, &arrow, noted) {
            (Meaning::Signed, Some(arrow), _) => arrow.get(field.name.as_bytes()).copied(),
            (Meaning::Signed, None, noted) => noted,
            // fastparquet stores a duration as a time of day.
            (Meaning::Clock(unit), None, Some(Meaning::Duration(_))) => {
                Some(Meaning::Duration(unit))
            }
            _ => None,
        };
        field.meaning = found.unwrap_or(field.meaning);
    }
}

fn meaning_of(numpy_type: &str) -> Option<Meaning> {
    match numpy_type.split_once(']')?.0.split_once('[')? {
        ("timedelta64" | "duration", unit) => times::unit(unit).map(Meaning::Duration),
        ("period", frequency) => Some(Meaning::Period(Period::named(frequency))),
        _ => None,
    }
}

/// What pandas calls a stored index that has no name.
const UNNAMED: &str = "__index_level_0__";

/// An index that pandas stores as a range, and not as a column.
pub(super) struct Range {
    pub name: String,
    pub start: i64,
    pub step: i64,
}

impl Range {
    /// Whether it is the 0, 1, 2 that every frame has unless it is given another.
    pub fn is_default(&self) -> bool {
        self.name == UNNAMED && (self.start, self.step) == (0, 1)
    }
}

/// The range of a frame, if it still has a number for each row.
pub(super) fn range(pandas: &Json, rows: usize, warnings: &mut Vec<String>) -> Option<Range> {
    let range = &pandas["index_columns"][0];
    let [start, stop, step] = ["start", "stop", "step"].map(|key| range[key].as_i64());
    let (start, stop, step) = (start?, stop?, step.filter(|&step| step != 0)?);
    let name = match &range["name"] {
        Json::Null => UNNAMED.to_owned(),
        name => name.as_str().map_or_else(|| name.to_string(), str::to_owned),
    };
    let span = (i128::from(stop) - i128::from(start)) * i128::from(step.signum());
    let length = (span.max(0) as u128).div_ceil(step.unsigned_abs().into());
    let range = Range { name, start, step };
    if length == rows as u128 {
        return Some(range);
    } else if !range.is_default() {
        let name = if range.name == UNNAMED { String::new() } else { quoted(&range.name) + " " };
        warnings.push(format!(
            "left out the index {name}that pandas noted, since the rows have changed since; \
             reset_index() stores it as a column"
        ));
    }
    None
}

/// Puts the stored levels of the index first, as the frame's CSV would, and counts them.
pub(super) fn index_first(pandas: &Json, fields: &mut [Field]) -> usize {
    let noted = pandas["index_columns"].as_array().into_iter().flatten();
    let levels: HashMap<_, _> = noted.filter_map(Json::as_str).zip(0..).collect();
    // Polars and DuckDB keep such a column and drop the notes.
    let level = |field: &Field| {
        let is_index = is_stored_index(&field.name);
        levels.get(field.name.as_str()).copied().or(is_index.then_some(levels.len()))
    };
    fields.sort_by_cached_key(|field| level(field).unwrap_or(usize::MAX));
    let count = fields.iter().filter_map(level).count();
    // fastparquet's name for an index that has none.
    if count == 1 && fields[0].name == "index" && pandas["creator"]["library"] == "fastparquet" {
        fields[0].name = UNNAMED.to_owned();
    }
    count
}
