//! Ranges and ticks. A logarithmic axis is a linear one over the exponents.

use std::ops::Range;

use jiff::civil::{Date, date};
use jiff::{SignedDuration, ToSpan};
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

const DAY: f64 = 86_400.0;
const EPOCH: Date = date(1970, 1, 1);

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Log,
    /// Seconds since 1970, labelled as dates.
    Time,
}

impl Scale {
    /// Where a value lies along the axis. Not finite if the axis cannot show it.
    pub(super) fn place(self, value: f64) -> f64 {
        if self == Self::Log { value.log10() } else { value.clamp(-1e300, 1e300) + 0.0 * value }
    }
}

#[derive(Clone)]
pub(super) struct Axis {
    pub low: f64,
    pub high: f64,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// An axis over `places`, widened at each end by the share `margin`, with at most `most` ticks.
    pub fn over(places: impl Iterator<Item = f64>, margin: f64, scale: Scale, most: usize) -> Self {
        let (low, high) = places
            .filter(|place| place.is_finite())
            .map(|place| (place, place))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let size = low.abs().max(high.abs());
        let margin = if high - low > (size * 1e-12).max(1e-300) {
            margin * (high - low)
        } else if size > 1e-300 {
            0.05 * size
        } else {
            1.0
        };
        let (low, high) = (low - margin, high + margin);
        let ticks = match scale {
            Scale::Linear => None,
            Scale::Log => Some(log_ticks(low, high, most)),
            Scale::Time => time_ticks(low, high, most),
        };
        Self { low, high, ticks: ticks.unwrap_or_else(|| linear_ticks(low, high, most)) }
    }

    /// The share of the way from `low` to `high`.
    pub fn share(&self, place: f64) -> f64 {
        (place - self.low) / (self.high - self.low)
    }
}

/// The smallest of 1, 2, 5, 10, 20 and so on, times a power of ten, that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|lead| lead * power)
        .find(|&step| step >= least)
        .unwrap_or(10.0 * power)
}

fn multiples(step: f64, low: f64, high: f64) -> impl Iterator<Item = f64> {
    ((low / step).ceil() as i64..=(high / step).floor() as i64)
        .take(50)
        .map(move |count| count as f64 * step)
}

fn linear_ticks(low: f64, high: f64, most: usize) -> Vec<(f64, String)> {
    let step = round_step((high - low) / most as f64);
    let last_digit = (step.log10() + 1e-9).floor();
    let first_digit = low.abs().max(high.abs()).log10().floor();
    let label = |value: f64| match value {
        0.0 => "0".to_owned(),
        _ if (-4.0..7.0).contains(&first_digit) => {
            format!("{value:.*}", (-last_digit).max(0.0) as usize)
        }
        _ => format!("{value:.*e}", (first_digit - last_digit).clamp(0.0, 15.0) as usize),
    };
    multiples(step, low, high).map(|value| (value, label(value))).collect()
}

fn log_ticks(low: f64, high: f64, most: usize) -> Vec<(f64, String)> {
    let tick = |lead: f64, exponent: f64| {
        let label = if (-3.0..5.0).contains(&exponent) {
            format!("{:.*}", (-exponent).max(0.0) as usize, lead * 10f64.powf(exponent))
        } else {
            format!("{lead}e{exponent}")
        };
        (exponent + lead.log10(), label)
    };
    if high - low < 1.0 {
        let ticks = linear_ticks(
            10f64.powf(low.clamp(-300.0, 299.0)),
            10f64.powf(high.clamp(-299.0, 300.0)),
            most,
        );
        ticks
            .into_iter()
            .map(|(value, label)| (value.log10(), label))
            .filter(|tick| (low..=high).contains(&tick.0))
            .collect()
    } else if high - low < 2.5 {
        let ticks = multiples(1.0, low - 1.0, high)
            .flat_map(|exponent| [1.0, 2.0, 5.0].map(|lead| tick(lead, exponent)));
        ticks.filter(|tick| (low..=high).contains(&tick.0)).collect()
    } else {
        let step = round_step((high - low) / most as f64).max(1.0);
        multiples(step, low, high).map(|exponent| tick(1.0, exponent)).collect()
    }
}

/// Ticks at whole years, months, days, hours or minutes. `None` outside the calendar's range.
fn time_ticks(low: f64, high: f64, most: usize) -> Option<Vec<(f64, String)>> {
    let day_of = |seconds: f64| EPOCH.checked_add(SignedDuration::from_secs(seconds as i64)).ok();
    let (first, last) = (day_of(low)?, day_of(high)?);
    let least = (high - low) / most as f64;
    if least < 14.0 * DAY {
        // These labels are long, so they get more room.
        let steps = [
            1.0,
            10.0,
            60.0,
            300.0,
            900.0,
            3600.0,
            10_800.0,
            21_600.0,
            43_200.0,
            DAY,
            2.0 * DAY,
            7.0 * DAY,
        ];
        let step = steps.into_iter().find(|&step| step >= 1.5 * least).unwrap_or(14.0 * DAY);
        let label = |seconds| chebgrad_io::format_time(seconds).replace('T', " ");
        return Some(multiples(step, low, high).map(|seconds| (seconds, label(seconds))).collect());
    }
    let least_months = least / (30.5 * DAY);
    let months = [1.0, 2.0, 3.0, 6.0].into_iter().find(|&months| months >= least_months);
    let years = round_step(least_months / 12.0).max(1.0) as i16;
    let start = Date::new(first.year() - first.year() % years, 1, 1).ok()?;
    let step = months.map_or(years.years(), |months| (months as i32).months());
    let ticks = start.series(step).take_while(|&day| day <= last).map(|day| {
        let label = day.strftime(if months.is_some() { "%Y-%m" } else { "%Y" }).to_string();
        (day.duration_since(EPOCH).as_secs_f64(), label)
    });
    Some(ticks.filter(|tick| (low..=high).contains(&tick.0)).collect())
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, &place: &f64, (start, end): (i32, i32)) -> i32 {
        start + (self.share(place).clamp(0.0, 1.0) * f64::from(end - start)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let wanted = !hint.weight().allow_light_points();
        self.ticks.iter().filter(|_| wanted).map(|tick| tick.0).collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, place: &f64) -> String {
        self.ticks
            .iter()
            .find(|tick| tick.0 == *place)
            .map(|tick| tick.1.clone())
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: Scale, low: f64, high: f64) -> Vec<String> {
        let axis =
            Axis::over([low, high].into_iter().map(|value| scale.place(value)), 0.0, scale, 5);
        axis.ticks.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(Scale::Linear, 0.831, 0.872), ["0.84", "0.85", "0.86", "0.87"]);
        assert_eq!(labels(Scale::Log, 2e-9, 3.0), ["1e-8", "1e-6", "1e-4", "0.01", "1"]);
        assert_eq!(labels(Scale::Time, -3.7e8, 1e9), ["1960", "1970", "1980", "1990", "2000"]);
        assert_eq!(
            labels(Scale::Time, 0.0, 100.0 * DAY),
            ["1970-01", "1970-02", "1970-03", "1970-04"]
        );
    }
}
