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
