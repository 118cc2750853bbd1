//! The levels of a covariate that holds categories.

use std::collections::HashMap;

use chebgrad::{Error, Result};
use serde::{Deserialize, Serialize};

/// The new levels that a warning spells out.
const NAMES_SHOWN: usize = 3;

/// The names of an input's levels. Its numbers are places in this list, counted from 0.
///
/// Effects are differences from the first level. Each number past the end is a new level, which is
/// predicted with the mean of the effects, and with their spread in its `sd`.
///
/// ```
/// let levels = chebgrad_models::gp::Levels::sorted(vec!["sand".into(), "clay".into()]);
/// let (numbers, warning) = levels.encode("soil", &["sand", "peat", "clay"]);
/// assert!(numbers == [1.0, 2.0, 0.0] && warning.is_some());
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Levels(Vec<String>);

impl Levels {
    /// In the given order.
    pub fn new(names: Vec<String>) -> Self {
        Self(names)
    }

    /// Numbers by their size, and then text by its letters.
    pub fn sorted(mut names: Vec<String>) -> Self {
        let size = |name: &str| number(name).unwrap_or(f64::INFINITY);
        names.sort_by(|a, b| size(a).total_cmp(&size(b)).then_with(|| a.cmp(b)));
        Self(names)
    }

    /// The names.
    pub fn names(&self) -> &[String] {
        &self.0
    }

    /// The number for each of these labels of `input`, and a warning if some are new levels.
    ///
    /// Programs spell numbers and truth values in their own ways, so `2.0` also finds `2`, and
    /// `TRUE` finds `True`.
    pub fn encode(&self, input: &str, labels: &[impl AsRef<str>]) -> (Vec<f64>, Option<String>) {
        let mut codes: HashMap<String, usize> =
            self.0.iter().map(|name| plain(name)).zip(0..).collect();
        codes.extend(self.0.iter().cloned().zip(0..));
        let mut new = Vec::new();
        let code = |label: &str| match codes.get(label) {
            Some(code) => *code as f64,
            None => *codes.entry(plain(label)).or_insert_with(|| {
                new.push(format!("{label:?}"));
                self.0.len() + new.len() - 1
            }) as f64,
        };
        let numbers = labels.iter().map(AsRef::as_ref).map(code).collect();
        let warning = (!new.is_empty()).then(|| {
            let mut shown = new[..new.len().min(NAMES_SHOWN)].join(", ");
            if new.len() > NAMES_SHOWN {
                shown += &format!(" and {} more", new.len() - NAMES_SHOWN);
            }
            format!(
                "the fit has not seen {shown} in {input}: such rows get the mean of the levels' \
                 effects, and their spread in the sd"
            )
        });
        (numbers, warning)
    }
}

/// Not one with more digits than a float holds, which may be an id.
fn number(name: &str) -> Option<f64> {
    name.parse().ok().filter(|value: &f64| value.abs() < 1e15)
}

/// One spelling for all that stand for the same value.
fn plain(name: &str) -> String {
    let is_truth = ["true", "false"].iter().any(|truth| truth.eq_ignore_ascii_case(name));
    match number(name) {
        Some(value) => value.to_string(),
        None if is_truth => name.to_ascii_lowercase(),
        None => name.into(),
    }
}

/// Whether a column of the row-major `x` holds only whole numbers from 0 and below `limit`.
pub(crate) fn check_codes(x: &[f64], width: usize, column: usize, limit: f64) -> Result<()> {
    let is_code = |value: f64| value.fract() == 0.0 && (0.0..limit).contains(&value);
    match x.chunks(width).enumerate().find(|(_, row)| !is_code(row[column])) {
        Some((index, row)) => Err(Error::InvalidInput(format!(
            "input {} in row {} is {}, but must be the place of one of its levels, counted from 0",
            column + 1,
            index + 1,
            row[column]
        ))),
        None => Ok(()),
    }
}
