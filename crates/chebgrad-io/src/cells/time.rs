//! Dates and times, as seconds since 1970-01-01 00:00 UTC.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};

use super::number::to_ascii;
use super::options::DateOrder;

pub(crate) const DAY: f64 = 86_400.0;
pub(crate) const NANOSECONDS: i128 = 1_000_000_000;
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A time in ISO 8601, in UTC: the date alone at midnight, otherwise to the millisecond.
pub fn format_time(seconds: f64) -> String {
    let since_epoch = SignedDuration::from_millis((seconds * 1e3).round() as i64);
    match EPOCH.checked_add(since_epoch) {
        Ok(time) if seconds.is_finite() && time.time() == Time::midnight() => {
            time.date().to_string()
        }
        Ok(time) if seconds.is_finite() => time.to_string(),
        _ => seconds.to_string(),
    }
}

/// Whether the cell is a date or a time in any order of day, month and year.
pub(crate) fn is_time(cell: &str) -> bool {
    let starts_like =
        |name: &&str| cell.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(&name[..3]));
    // Most ids end here.
    if cell.starts_with(|c: char| c.is_ascii_alphabetic())
        && !MONTHS.iter().chain(&WEEKDAYS).any(starts_like)
    {
        return false;
    }
    DateOrder::ALL.into_iter().any(|order| parse(cell, order).is_some())
}

/// The month and the two digits of Excel's `Jan-18`. They are read as the year.
pub(crate) fn month_and_digits(cell: &str) -> Option<(u32, u32)> {
    let (name, digits) = cell.split_once(['-', ' ', '/', '\''])?;
    let digits = integer(digits.trim_start_matches('\''))
        .filter(|_| digits.trim_start_matches('\'').len() == 2)?;
    let abbreviates = |month: &&str| {
        month.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
    };
    Some((MONTHS.iter().position(abbreviates).filter(|_| name.len() >= 3)? as u32 + 1, digits))
}

/// The seconds in a duration as pandas spells it: `2 days`, or `-1 days +23:30:00`.
pub(crate) fn parse_duration(text: &str) -> Option<f64> {
    let (days, rest) = text.split_once(" day")?;
    let clock = rest.trim_start_matches(['s', ',', ' ', '+']);
    let clock = if clock.is_empty() { 0.0 } else { parse_clock(clock)? };
    Some(f64::from(days.parse::<i32>().ok()?) * DAY + clock)
}

/// A time of day, to the nanosecond.
pub(crate) fn format_clock(nanoseconds: i128) -> String {
    let (seconds, fraction) = (nanoseconds / NANOSECONDS, nanoseconds % NANOSECONDS);
    let fraction = format!(".{fraction:09}");
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// A duration as pandas spells it.
pub(crate) fn format_duration(nanoseconds: i128) -> String {
    let day = DAY as i128 * NANOSECONDS;
    format!("{} days {}", nanoseconds.div_euclid(day), format_clock(nanoseconds.rem_euclid(day)))
}

/// A time in ISO 8601 from its nanoseconds since 1970, if the calendar has it.
pub(crate) fn format_instant(nanoseconds: i128) -> Option<String> {
    let seconds = nanoseconds.div_euclid(NANOSECONDS).try_into().ok()?;
    let since_epoch = SignedDuration::new(seconds, nanoseconds.rem_euclid(NANOSECONDS) as i32);
    let time = EPOCH.checked_add(since_epoch).ok()?;
    Some(if time.time() == Time::midnight() { time.date().to_string() } else { time.to_string() })
}

/// The time in a cell. `order` matters only where the cell leaves it open.
pub(crate) fn parse(cell: &str, order: DateOrder) -> Option<f64> {
    if cell.len() > 64 {
        return None;
    }
    let text: String = cell.chars().map(|c| to_ascii(c).to_ascii_lowercase()).collect();
    if let Some(seconds) = parse_duration(&text) {
        return Some(seconds);
    }
    let Some(colon) = text.find(':') else {
        return parse_compact(&text).or_else(|| parse_date(&text, order));
    };
    let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    // DuckDB and spreadsheets let the hours of a duration run on.
    if let Some(hours @ 24..) = integer(&text[..colon]).filter(|_| text.matches(':').count() == 2) {
        return Some(f64::from(hours) * 3600.0 + parse_clock(&format!("0{}", &text[colon..]))?);
    }
    let clock = parse_clock(&text[date.len()..])?;
    if date.is_empty() {
        return Some(clock);
    }
    let date = date.strip_suffix(['t', ' ', '_'])?.trim_end_matches([' ', ',']);
    Some(parse_compact(date).or_else(|| parse_date(date, order))? + clock)
}

/// 19580329, 195803291230 and 19580329T123000Z.
fn parse_compact(text: &str) -> Option<f64> {
    let (date, clock) = text.split_at_checked(8)?;
    let date = integer(date).filter(|date| (17_000_000..22_000_000).contains(date))?;
    let clock = clock.trim_start_matches(['t', ' ']).trim_end_matches('z');
    let clock = match clock.len() {
        0 => 0,
        4 => integer(clock)? * 100,
        6 => integer(clock)?,
        _ => return None,
    };
    let seconds = seconds_of_day(clock / 10_000, clock / 100 % 100, f64::from(clock % 100))?;
    Some(midnight(date / 10_000, date / 100 % 100, date % 100)? + seconds)
}

fn parse_date(text: &str, order: DateOrder) -> Option<f64> {
    if let Some((year, quarter)) = text.split_once('q') {
        let year = year.trim_end_matches([' ', '-']);
        let quarter =
            integer(quarter).filter(|quarter| (1..=4).contains(quarter) && year.len() == 4)?;
        return midnight(integer(year)?, 3 * quarter - 2, 1);
    }
    if let Some((month, year)) = month_and_digits(text) {
        return midnight(full_year(year), month, 1);
    }
    let mut numbers = Vec::with_capacity(3);
    let mut named_month = None;
    let marks = ['-', '/', '.', ' ', ',', '年', '月', '日'];
    for word in text.split(marks).filter(|word| !word.is_empty()) {
        let abbreviates = |name: &&str| word.len() >= 3 && name.starts_with(word);
        if word.starts_with(|c: char| c.is_ascii_digit()) {
            let ordinal = ["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end));
            numbers.push(ordinal.unwrap_or(word));
        } else if !WEEKDAYS.iter().any(abbreviates) {
            let month = MONTHS.iter().position(abbreviates)? as u32 + 1;
            if named_month.replace(month).is_some() {
                return None;
            }
        }
    }
    // Numbers with only spaces or commas between them are a row of cells.
    if named_month.is_none() && text.replace(". ", ".").contains([' ', ',']) && !text.contains('年')
    {
        return None;
    }
    let is_year = |word: &str| word.len() == 4;
    let (year, month, day) = match (named_month, numbers.as_slice()) {
        (Some(month), &[year]) if is_year(year) => (year, month, "1"),
        (Some(month), &[year, day]) if is_year(year) => (year, month, day),
        (Some(month), &[day, year]) => (year, month, day),
        // 2020.05 is a number.
        (None, &[year, month] | &[month, year]) if is_year(year) && !text.contains('.') => {
            (year, integer(month)?, "1")
        }
        (None, &[year, month, day]) if is_year(year) => (year, integer(month)?, day),
        (None, &[first, second, third]) => match order {
            DateOrder::Dmy => (third, integer(second)?, first),
            DateOrder::Mdy => (third, integer(first)?, second),
            DateOrder::Ymd => (first, integer(second)?, third),
        },
        _ => return None,
    };
    let year = match (year.len(), integer(year)?) {
        (4, year) => year,
        (2, year) => full_year(year),
        _ => return None,
    };
    midnight(year, month, integer(day)?)
}

/// The POSIX rule for two-digit years.
fn full_year(year: u32) -> u32 {
    year + if year < 69 { 2000 } else { 1900 }
}

/// `9:05`, `09:05:30.25 pm` and `09:05:30+02:00`, as seconds from midnight UTC.
fn parse_clock(text: &str) -> Option<f64> {
    let end = text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len());
    let mut parts = text[..end].splitn(3, ':');
    let mut hour = integer(parts.next()?)?;
    let minute = integer(parts.next().filter(|minute| minute.len() == 2)?)?;
    let second = parts.next().map_or(Some(0.0), |second| second.replace(',', ".").parse().ok())?;
    let mut zone = text[end..].trim_start();
    for (half, first_hour) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            hour = (hour <= 12).then_some(hour % 12 + first_hour)?;
            zone = rest.trim_start();
        }
    }
    Some(seconds_of_day(hour, minute, second)? - parse_offset(zone)?)
}

/// Names such as CST mean different zones in different countries, so only UTC has one here.
fn parse_offset(zone: &str) -> Option<f64> {
    let zone = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let (sign, size) = match zone.split_at_checked(1) {
        None if zone.is_empty() => return Some(0.0),
        Some(("+", size)) => (1.0, size),
        Some(("-", size)) => (-1.0, size),
        _ => return None,
    };
    let (hours, minutes) = match size.split_once(':') {
        Some(parts) => parts,
        None if size.len() == 4 => size.split_at_checked(2)?,
        None => (size, "0"),
    };
    Some(sign * seconds_of_day(integer(hours)?, integer(minutes)?, 0.0)?)
}

fn seconds_of_day(hour: u32, minute: u32, second: f64) -> Option<f64> {
    let valid =
        (hour < 24 && minute < 60 && second < 61.0) || (hour, minute, second) == (24, 0, 0.0);
    valid.then(|| f64::from(hour * 3600 + minute * 60) + second)
}

fn midnight(year: u32, month: u32, day: u32) -> Option<f64> {
    let date =
        Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
    Some(date.duration_since(EPOCH.date()).as_secs_f64())
}

fn integer(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}
