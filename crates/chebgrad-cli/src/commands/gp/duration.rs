//! Distances along an input, which for dates and times are seconds.

use chebgrad_models::gp::{Input, Model};

use crate::report::number;

/// Suffix, name and seconds. The year is the Gregorian mean.
const UNITS: [(&str, &str, f64); 5] = [
    ("y", "years", 31_556_952.0),
    ("d", "days", 86_400.0),
    ("h", "hours", 3_600.0),
    ("min", "minutes", 60.0),
    ("s", "seconds", 1.0),
];

/// A number, with or without a unit of time.
#[derive(Clone, Copy)]
pub struct Distance {
    pub value: f64,
    pub is_duration: bool,
}

impl Distance {
    pub fn parse(text: &str) -> Result<Self, String> {
        let split = UNITS
            .iter()
            .find_map(|(suffix, _, seconds)| Some((text.strip_suffix(suffix)?, *seconds)));
        let (digits, seconds) = split.unwrap_or((text, 1.0));
        let value: f64 = digits
            .trim()
            .parse()
            .map_err(|_| "expected a number, or a duration such as 90s, 15min, 6h, 7d or 1y")?;
        Ok(Self { value: value * seconds, is_duration: split.is_some() })
    }

    /// Its value in the units of `input`.
    pub fn along(self, input: &Input) -> anyhow::Result<f64> {
        anyhow::ensure!(
            input.time || !self.is_duration,
            "a duration was given for {}, which holds plain numbers: leave out the unit",
            input.name
        );
        Ok(self.value)
    }
}

/// One distance per input, for a person.
pub fn describe(distances: &[f64], model: &Model) -> String {
    let one = |(axis, (distance, input)): (usize, (&f64, &Input))| {
        let unit =
            UNITS.iter().find(|(_, _, seconds)| *distance >= 2.0 * seconds).unwrap_or(&UNITS[4]);
        let size = match input.time {
            true => format!("{} {}", number(distance / unit.2), unit.1),
            false if model.lonlat_columns().is_some_and(|pair| pair.contains(&axis)) => {
                format!("{} km", number(*distance))
            }
            false => number(*distance),
        };
        let turned = if model.rotation() != 0.0 && axis < 2 { ", rotated" } else { "" };
        if distances.len() == 1 { size } else { format!("{size} ({}{turned})", input.name) }
    };
    distances.iter().zip(model.inputs()).enumerate().map(one).collect::<Vec<_>>().join(", ")
}
