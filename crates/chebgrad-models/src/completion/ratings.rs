//! Ratings as the user gives them.

use std::borrow::Cow;

use chebgrad::Result;
use rayon::prelude::*;

use super::check::require;
use super::ids::Ids;

/// Squares of larger values overflow when they are summed.
pub(super) const LARGEST_RATING: f64 = 1e140;

/// A user's position, an item's position and a rating.
pub(super) type Entry = (u32, u32, f64);

/// The observed entries of a matrix whose rows are users and whose columns are items.
#[derive(Debug, Clone)]
pub struct Ratings {
    pub(super) users: Ids,
    pub(super) items: Ids,
    entries: Vec<Entry>,
    /// Whether they came as a table, whose columns may be in different units.
    pub(super) tabular: bool,
}

impl Ratings {
    /// Ratings as `(user, item, rating)`, where user and item are positions in the lists of ids.
    ///
    /// Of several ratings of one pair, fitting uses the last.
    ///
    /// # Errors
    ///
    /// If an id is listed twice, a position is out of range or a rating is not finite.
    pub fn new(
        users: Vec<String>,
        items: Vec<String>,
        entries: Vec<(u32, u32, f64)>,
    ) -> Result<Self> {
        for &(user, item, rating) in &entries {
            let (user, item) = (user as usize, item as usize);
            require(
                user < users.len() && item < items.len(),
                format_args!("the rating at ({user}, {item}) lies outside the lists of ids"),
            )?;
            require(
                rating.abs() <= LARGEST_RATING,
                format_args!(
                    "the value of '{}' for '{}' is {rating:e}, not a finite number within \
                     ±{LARGEST_RATING:e}",
                    users[user], items[item]
                ),
            )?;
        }
        Ok(Self { users: users.try_into()?, items: items.try_into()?, entries, tabular: false })
    }

    /// A table with a row for each user, stored row after row, in which NaN marks a hole.
    ///
    /// # Errors
    ///
    /// If the sizes disagree, an id is listed twice or a value is infinite.
    pub fn from_table(users: Vec<String>, items: Vec<String>, values: &[f64]) -> Result<Self> {
        let (rows, width) = (users.len(), items.len());
        require(
            rows.checked_mul(width) == Some(values.len()),
            format_args!("a table of {rows} × {width} cannot hold {} values", values.len()),
        )?;
        let observed = values.iter().enumerate().filter(|(_, value)| !value.is_nan());
        let entries = observed.map(|(k, &value)| ((k / width) as u32, (k % width) as u32, value));
        Ok(Self { tabular: true, ..Self::new(users, items, entries.collect())? })
    }

    /// The users' ids.
    pub fn users(&self) -> &[String] {
        self.users.names()
    }

    /// The items' ids.
    pub fn items(&self) -> &[String] {
        self.items.names()
    }

    /// Every `(user, item, rating)` in the order given, repeated pairs included.
    pub fn entries(&self) -> &[(u32, u32, f64)] {
        &self.entries
    }

    /// The last rating of each pair, ordered by user and item.
    pub(super) fn distinct(&self) -> Cow<'_, [Entry]> {
        let pair = |entry: &Entry| u64::from(entry.0) << 32 | u64::from(entry.1);
        if self.entries.is_sorted_by(|a, b| pair(a) < pair(b)) {
            return Cow::Borrowed(&self.entries);
        }
        let mut entries = self.entries.clone();
        entries.par_sort_by_key(pair);
        entries.dedup_by(|later, kept| {
            let repeated = pair(later) == pair(kept);
            if repeated {
                kept.2 = later.2;
            }
            repeated
        });
        Cow::Owned(entries)
    }
}
