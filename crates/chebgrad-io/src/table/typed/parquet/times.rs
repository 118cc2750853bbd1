//! Units of time as NumPy and pandas name them, pandas' periods, and SQL's intervals.

use crate::cells::time::{DAY, NANOSECONDS, format_duration, format_instant};

pub(super) const NANOSECONDS_PER_DAY: i128 = DAY as i128 * NANOSECONDS;
pub(super) const MILLI: i128 = 1_000_000;
pub(super) const MICRO: i128 = 1_000;

/// The nanoseconds in a unit of fixed length. The capitals are those of pandas before 2.2.
pub(super) fn unit(name: &str) -> Option<i128> {
    Some(match name {
        "D" => NANOSECONDS_PER_DAY,
        "h" | "H" => 3600 * NANOSECONDS,
        "min" | "T" => 60 * NANOSECONDS,
        "s" | "S" => NANOSECONDS,
        "ms" | "L" => MILLI,
        "us" | "U" => MICRO,
        "ns" | "N" => 1,
        _ => return None,
    })
}

/// What pandas counts from 1970 to store a period.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Period {
    /// Each `length` nanoseconds, and period 0 starts on this day.
    Fixed {
        length: i128,
        first_day: i128,
    },
    /// Each `length` months, and period 0 starts in this month.
    Months {
        length: i128,
        first_month: i128,
    },
    Weekdays,
    Unknown,
}

impl Period {
    /// From a frequency such as `M`, `15min` or `Q-MAR`. A multiple does not change the count.
    pub fn named(frequency: &str) -> Self {
        const MONTHS: &str = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC";
        const DAYS: &str = "SUN MON TUE WED THU FRI SAT";
        let frequency = frequency.trim_start_matches(|c: char| c.is_ascii_digit());
        let (name, end) = frequency.split_once('-').unwrap_or((frequency, ""));
        let place =
            |names: &str| names.split(' ').zip(0..).find(|pair| pair.0 == end).map(|pair| pair.1);
        let first_month = place(MONTHS).map_or(0, |last: i128| last - 11);
        match name {
            "Y" | "A" => Self::Months { length: 12, first_month },
            "Q" => Self::Months { length: 3, first_month },
            "M" => Self::Months { length: 1, first_month },
            "W" => Self::Fixed {
                length: 7 * NANOSECONDS_PER_DAY,
                first_day: place(DAYS).unwrap_or(0) - 10,
            },
            "B" => Self::Weekdays,
            _ => unit(name).map_or(Self::Unknown, |length| Self::Fixed { length, first_day: 0 }),
        }
    }

    /// The time at which a period starts.
    pub fn start(self, count: i64) -> Option<String> {
        let count = i128::from(count);
        match self {
            Self::Fixed { length, first_day } => {
                format_instant(count * length + first_day * NANOSECONDS_PER_DAY)
            }
            Self::Months { length, first_month } => {
                let months = count * length + first_month;
                let year = (1970 + months.div_euclid(12)).try_into().ok()?;
                let first = jiff::civil::Date::new(year, months.rem_euclid(12) as i8 + 1, 1);
                Some(first.ok()?.to_string())
            }
            Self::Weekdays => {
                // 1970 began on a Thursday.
                let (weeks, day) = ((count + 3).div_euclid(5), (count + 3).rem_euclid(5));
                format_instant((7 * weeks + day - 3) * NANOSECONDS_PER_DAY)
            }
            Self::Unknown => None,
        }
    }
}

/// Months, days and milliseconds. Months have no fixed length, so with them it is no duration.
pub(super) fn format_interval(bytes: &[u8]) -> Option<String> {
    let (&[months, days, rest], []) = bytes.as_chunks() else { return None };
    let [months, days, rest] =
        [months, days, rest].map(|part| i128::from(u32::from_le_bytes(part)));
    let duration = format_duration(days * NANOSECONDS_PER_DAY + rest * MILLI);
    Some(if months == 0 { duration } else { format!("{months} months {duration}") })
}
