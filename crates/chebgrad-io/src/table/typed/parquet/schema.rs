//! The columns of a Parquet file, and how a value of each is spelled.

use std::fmt::Write;

use super::encodings::Storage;
use super::thrift::{Value, damaged};
use super::times::{MICRO, MILLI, NANOSECONDS_PER_DAY, Period, format_interval};
use crate::cells::time::{format_clock, format_duration, format_instant};
use crate::error::{Parsed, quoted};
use crate::table::typed::sheet::{push_number, push_text};

/// The Julian day of 1970-01-01.
const JULIAN_EPOCH: i128 = 2_440_588;

/// Times come with the nanoseconds in their unit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Boolean,
    Signed,
    Unsigned,
    Float,
    Decimal {
        scale: i64,
        big_endian: bool,
    },
    Instant(i128),
    /// Spark's nanoseconds of the day, followed by the Julian day.
    JulianInstant,
    Clock(i128),
    Duration(i128),
    Period(Period),
    Interval,
    Text,
    Hexadecimal,
}

pub(super) struct Field {
    pub name: String,
    /// Its place among the chunks of a row group.
    pub chunk: usize,
    pub storage: Storage,
    pub optional: bool,
    pub meaning: Meaning,
}

/// The flat columns. Lists, maps and structures are left out with a warning.
pub(super) fn fields(footer: &Value, warnings: &mut Vec<String>) -> Parsed<Vec<Field>> {
    const OPTIONAL: i64 = 1;
    const REPEATED: i64 = 2;
    let children = |element: &Value| element.integer(5).unwrap_or(0).max(0) as usize;
    let mut elements = footer.list(2).iter().skip(1);
    let (mut fields, mut chunk) = (Vec::new(), 0);
    while let Some(element) = elements.next() {
        let name = String::from_utf8_lossy(element.bytes(4)).into_owned();
        let mut pending = children(element);
        if pending == 0 && element.integer(3) != Some(REPEATED) {
            let (storage, meaning) =
                type_of(element).ok_or_else(|| damaged("a column has no type"))?;
            fields.push(Field {
                name,
                chunk,
                storage,
                optional: element.integer(3) == Some(OPTIONAL),
                meaning,
            });
        } else {
            warnings
                .push(format!("left out column {}, which holds lists or records", quoted(&name)));
        }
        chunk += usize::from(pending == 0);
        while pending > 0 {
            let child = elements.next().ok_or_else(|| damaged("its schema is cut short"))?;
            pending = (pending - 1).saturating_add(children(child));
            chunk += usize::from(children(child) == 0);
        }
    }
    Ok(fields)
}

/// The numbers are those of `parquet.thrift`: physical types, logical types and converted types.
fn type_of(element: &Value) -> Option<(Storage, Meaning)> {
    let physical = element.integer(1)?;
    let (storage, plain) = match physical {
        0 => (Storage::Bit, Meaning::Boolean),
        1 => (Storage::Bytes(4), Meaning::Signed),
        2 => (Storage::Bytes(8), Meaning::Signed),
        3 => (Storage::Bytes(12), Meaning::JulianInstant),
        4 => (Storage::Bytes(4), Meaning::Float),
        5 => (Storage::Bytes(8), Meaning::Float),
        6 => (Storage::Variable, Meaning::Text),
        7 => (Storage::Bytes(element.size(2).ok().filter(|&size| size > 0)?), Meaning::Hexadecimal),
        _ => return None,
    };
    let decimal = |scale: Option<i64>| Meaning::Decimal {
        scale: scale.unwrap_or(0),
        big_endian: physical > 2,
    };
    let unit = |time: &Value| match time.field(2)?.variant()?.0 {
        1 => Some(MILLI),
        2 => Some(MICRO),
        _ => Some(1),
    };
    let meaning = match (element.field(10).and_then(Value::variant), element.integer(6)) {
        (Some((5, logical)), _) => decimal(logical.integer(1)),
        (Some((6, _)), _) | (_, Some(6)) => Meaning::Instant(NANOSECONDS_PER_DAY),
        (Some((7, time)), _) => Meaning::Clock(unit(time)?),
        (Some((8, time)), _) => Meaning::Instant(unit(time)?),
        (Some((10, integer)), _) if integer.integer(2) == Some(0) => Meaning::Unsigned,
        (Some((15, _)), _) => Meaning::Float,
        (_, Some(5)) => decimal(element.integer(7)),
        (_, Some(7)) => Meaning::Clock(MILLI),
        (_, Some(8)) => Meaning::Clock(MICRO),
        (_, Some(9)) => Meaning::Instant(MILLI),
        (_, Some(10)) => Meaning::Instant(MICRO),
        (_, Some(11..=14)) => Meaning::Unsigned,
        (_, Some(21)) => Meaning::Interval,
        _ => plain,
    };
    Some((storage, meaning))
}

/// The integer in two's complement whose bytes come with the highest first.
fn signed<'a>(mut bytes: impl Iterator<Item = &'a u8>) -> Option<i128> {
    let first = i128::from(*bytes.next()? as i8);
    bytes.try_fold(first, |all, &byte| Some(all.checked_mul(256)? | i128::from(byte)))
}

fn half_float(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023) / 1024.0);
    let size = match exponent {
        0 => fraction * 2f64.powi(-14),
        31 => f64::INFINITY * if fraction == 0.0 { 1.0 } else { f64::NAN },
        _ => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

impl Meaning {
    /// Appends the cell for a value. One that has no spelling becomes text, which is an error only
    /// if its column is read.
    pub fn spell(self, bytes: &[u8], out: &mut String) {
        if self.try_spell(bytes, out).is_none() {
            push_text(out, "out of range");
        }
    }

    fn try_spell(self, bytes: &[u8], out: &mut String) -> Option<()> {
        let integer = || signed(bytes.iter().rev());
        // DuckDB's infinities are the greatest integer and its negative.
        let finite = || integer().filter(|count| count.unsigned_abs() != i64::MAX as u128);
        let scaled = |unit: i128| finite()?.checked_mul(unit);
        match self {
            // NumPy's NaT.
            Self::Instant(_) | Self::Clock(_) | Self::Duration(_) | Self::Period(_)
                if bytes == i64::MIN.to_le_bytes() => {}
            Self::Boolean => out.push_str(if bytes == [0] { "false" } else { "true" }),
            Self::Signed => write!(out, "{}", integer()?).ok()?,
            Self::Unsigned => {
                write!(out, "{}", signed([0].iter().chain(bytes.iter().rev()))?).ok()?
            }
            Self::Float => match *bytes {
                [low, high] => push_number(out, half_float(u16::from_le_bytes([low, high]))),
                [a, b, c, d] => push_number(out, f32::from_le_bytes([a, b, c, d]).into()),
                _ => push_number(out, f64::from_le_bytes(bytes.try_into().ok()?)),
            },
            Self::Decimal { scale, big_endian } => {
                let digits = if big_endian { signed(bytes.iter())? } else { integer()? };
                match scale {
                    // Databases keep long ids as decimals.
                    0 => write!(out, "{digits}").ok()?,
                    _ => push_number(out, format!("{digits}e-{scale}").parse().ok()?),
                }
            }
            Self::Instant(unit) => out.push_str(&format_instant(scaled(unit)?)?),
            Self::JulianInstant => {
                let (clock, day) = bytes.split_at_checked(8)?;
                let midnight =
                    (signed(day.iter().rev())? - JULIAN_EPOCH).checked_mul(NANOSECONDS_PER_DAY)?;
                out.push_str(&format_instant(midnight.checked_add(signed(clock.iter().rev())?)?)?);
            }
            Self::Clock(unit) if (0..=NANOSECONDS_PER_DAY).contains(&scaled(unit)?) => {
                out.push_str(&format_clock(scaled(unit)?));
            }
            Self::Clock(unit) | Self::Duration(unit) => {
                out.push_str(&format_duration(scaled(unit)?))
            }
            Self::Period(period) => out.push_str(&period.start(integer()?.try_into().ok()?)?),
            Self::Interval => out.push_str(&format_interval(bytes)?),
            Self::Text if let Ok(text) = str::from_utf8(bytes) => push_text(out, text),
            Self::Text | Self::Hexadecimal => {
                let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
                push_text(out, &digits);
            }
        }
        Some(())
    }
}
