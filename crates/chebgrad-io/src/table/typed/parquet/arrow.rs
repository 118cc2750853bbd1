//! The schema that pyarrow and Polars store beside Parquet's own, which has no durations or periods.
//!
//! It is a FlatBuffer, of which a few fields are needed. Their numbers are those of `Schema.fbs`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashMap;
use serde_json::Value as Json;

use super::schema::Meaning;
use super::times;

const DURATION: u8 = 18;
/// An extension type has two keys, and few fields have others.
const MOST_KEYS: usize = 16;

/// A table, a string or a vector of a FlatBuffer.
#[derive(Clone, Copy)]
struct Place<'a> {
    buffer: &'a [u8],
    at: usize,
}

impl<'a> Place<'a> {
    fn moved(self, by: isize) -> Option<Self> {
        Some(Self { at: self.at.checked_add_signed(by)?, ..self })
    }

    fn bytes<const N: usize>(self) -> Option<[u8; N]> {
        self.buffer.get(self.at..)?.first_chunk().copied()
    }

    fn integer(self) -> Option<isize> {
        Some(i32::from_le_bytes(self.bytes()?) as isize)
    }

    fn follow(self) -> Option<Self> {
        self.moved(self.integer()?)
    }

    /// A field of a table, unless it has its default value.
    fn field(self, number: isize) -> Option<Self> {
        let offsets = self.moved(self.integer()?.checked_neg()?)?;
        let short = |at| Some(u16::from_le_bytes(offsets.moved(at)?.bytes()?) as isize);
        let slot = 4 + 2 * number;
        self.moved(short(slot).filter(|&offset| offset > 0 && Some(slot) < short(0))?)
    }

    fn text(self, number: isize) -> Option<&'a [u8]> {
        let text = self.field(number)?.follow()?;
        self.buffer.get(text.moved(4)?.at..)?.get(..text.integer()?.try_into().ok()?)
    }

    fn tables(self, number: isize) -> Option<impl Iterator<Item = Self>> {
        let list = self.field(number)?.follow()?;
        Some((1..=list.integer()?).map_while(move |at| list.moved(at.checked_mul(4)?)?.follow()))
    }
}

/// The meanings of the first `columns` columns that Parquet takes for plain integers, by name.
pub(super) fn meanings(encoded: &[u8], columns: usize) -> Option<HashMap<Vec<u8>, Meaning>> {
    by_name(encoded, columns, meaning)
}

/// The names of those that have a dictionary, as R's factors and Polars' categories do.
pub(super) fn dictionaries(encoded: &[u8], columns: usize) -> impl Iterator<Item = String> {
    let found = by_name(encoded, columns, |field| field.field(4).map(drop)).unwrap_or_default();
    found.into_keys().filter_map(|name| String::from_utf8(name).ok())
}

fn by_name<T>(
    encoded: &[u8],
    columns: usize,
    meaning: fn(Place) -> Option<T>,
) -> Option<HashMap<Vec<u8>, T>> {
    let message = STANDARD.decode(encoded).ok()?;
    // A length comes first, and since Arrow 0.15 a mark before that.
    let buffer = message.strip_prefix(&[0xff; 4]).unwrap_or(&message).get(4..)?;
    let schema = Place { buffer, at: 0 }.follow()?.field(2)?.follow()?;
    let named = |field: Place| Some((meaning(field)?, field.text(0)?.to_vec()));
    let found = schema.tables(1)?.take(columns).filter_map(named);
    Some(found.map(|(meaning, name)| (name, meaning)).collect())
}

fn meaning(field: Place) -> Option<Meaning> {
    if field.field(2)?.bytes()? == [DURATION] {
        let unit = field.field(3)?.follow()?.field(0).and_then(Place::bytes);
        let [unit] = unit.unwrap_or([1]);
        return times::unit(["s", "ms", "us", "ns"].get(usize::from(unit))?).map(Meaning::Duration);
    }
    let value = |key: &[u8]| {
        field.tables(6)?.take(MOST_KEYS).find(|pair| pair.text(0) == Some(key))?.text(1)
    };
    value(b"ARROW:extension:name").filter(|name| name == b"pandas.period")?;
    let details: Json = serde_json::from_slice(value(b"ARROW:extension:metadata")?).ok()?;
    Some(Meaning::Period(times::Period::named(details["freq"].as_str()?)))
}
