//! A fitted model, and what it answers.

use std::collections::BTreeMap;

use chebgrad::parallel::*;
use chebgrad::{Error, Result};
use serde::{Deserialize, Deserializer, Serialize};

use super::check::require;
use super::factors::Factors;
use super::fold_in::UserPrior;
use super::ids::Ids;
use super::ratings::{LARGEST_RATING, Ratings};
use super::units::{Unit, Units};

/// A predicted rating.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The rating, within the range of the training data.
    pub value: f64,
    /// False if the user or the item had no rating in training, so that `value` is a fallback.
    pub known: bool,
}

/// An item for a user.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Recommendation {
    /// The item's id.
    pub item: String,
    /// The predicted rating.
    pub value: f64,
}

/// The items for a user who was not in the fit.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Shortlist {
    /// Best first.
    pub items: Vec<Recommendation>,
    /// How many of the user's ratings they rest on.
    pub ratings: usize,
    /// What a user should know about those ratings.
    pub warnings: Vec<String>,
}

/// The fields of a model, which are version 1 of its file format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Parts {
    pub(super) users: Ids,
    pub(super) items: Ids,
    pub(super) units: Units,
    pub(super) factors: Factors,
    pub(super) prior: UserPrior,
    pub(super) lambda: f64,
    /// The items that each user rated, in increasing order.
    pub(super) rated: Vec<Vec<u32>>,
}

/// A completed matrix: offsets and low-rank factors for every user and item.
///
/// It serialises with serde, and its shapes are checked when it is read.
#[derive(Debug, Clone, Serialize)]
#[serde(transparent)]
pub struct Model {
    parts: Parts,
    #[serde(skip)]
    item_is_rated: Vec<bool>,
    #[serde(skip)]
    unseen_unit: Unit,
}

impl<'de> Deserialize<'de> for Model {
    fn deserialize<D: Deserializer<'de>>(source: D) -> std::result::Result<Self, D::Error> {
        Self::new(Parts::deserialize(source)?).map_err(serde::de::Error::custom)
    }
}

impl Model {
    pub(super) fn new(parts: Parts) -> Result<Self> {
        let (users, items) = (parts.users.len(), parts.items.len());
        let in_order = |rated: &Vec<u32>| {
            rated.is_sorted() && rated.last().is_none_or(|&last| (last as usize) < items)
        };
        require(users > 0 && items > 0, "the model has no users or no items")?;
        require(parts.factors.is_valid(users, items), "the model's factors are not usable")?;
        require(parts.units.is_valid(items), "the model's rating scale is not usable")?;
        require(parts.prior.is_valid(), "the model's penalties are not usable")?;
        require(
            parts.rated.len() == users && parts.rated.iter().all(in_order),
            "the model's lists of rated items do not match its ids",
        )?;
        let mut item_is_rated = vec![false; items];
        parts.rated.iter().flatten().for_each(|&item| item_is_rated[item as usize] = true);
        Ok(Self { item_is_rated, unseen_unit: parts.units.fallback(), parts })
    }

    /// The users' ids.
    pub fn users(&self) -> &[String] {
        self.parts.users.names()
    }

    /// The items' ids.
    pub fn items(&self) -> &[String] {
        self.parts.items.names()
    }

    /// The number of factors.
    pub fn rank(&self) -> usize {
        self.parts.factors.rank
    }

    /// The weight of the data term that it was fitted with.
    pub fn lambda(&self) -> f64 {
        self.parts.lambda
    }

    /// Whether this user had a rating in training.
    pub fn knows_user(&self, user: &str) -> bool {
        self.user(user).is_some()
    }

    /// The rating of `item` by `user`. For an unseen id it is the mean plus the other's offset.
    pub fn predict(&self, user: &str, item: &str) -> Prediction {
        let (user, item) = (self.user(user), self.parts.items.position(item));
        let unit = item.map_or(&self.unseen_unit, |item| self.parts.units.of(item));
        Prediction {
            value: unit.restore(self.parts.factors.predict(user, item)),
            known: user.is_some() && item.is_some_and(|item| self.item_is_rated[item]),
        }
    }

    /// The `top` items with the highest predictions among those that others rated and `user` did
    /// not, best first. An unseen user gets the items with the highest offsets.
    pub fn recommend(&self, user: &str, top: usize) -> Vec<Recommendation> {
        let Parts { factors, rated, .. } = &self.parts;
        let user = self.user(user);
        let rated = user.map_or(&[][..], |user| &rated[user]);
        let is_rated = |item| rated.binary_search(&(item as u32)).is_ok();
        self.best(top, is_rated, |item| factors.predict(user, Some(item)))
    }

    /// The same for a new user with these ratings of items. The user's offset and factors are
    /// fitted to them, and the model stays as it is.
    ///
    /// The last rating of an item counts. Items that had no rating in training are left out.
    ///
    /// # Errors
    ///
    /// If a rating is not finite.
    pub fn recommend_new(
        &self,
        ratings: &[(impl AsRef<str>, f64)],
        top: usize,
    ) -> Result<Shortlist> {
        let Parts { items, units, factors, prior, .. } = &self.parts;
        let mut usable = BTreeMap::new();
        let (mut unseen, mut repeated, mut outside) = (Vec::new(), Vec::new(), Vec::new());
        for (id, rating) in ratings.iter().map(|(id, rating)| (id.as_ref(), *rating)) {
            require(
                rating.abs() <= LARGEST_RATING,
                format_args!(
                    "the rating of '{id}' is {rating:e}, not a finite number within \
                     ±{LARGEST_RATING:e}"
                ),
            )?;
            let Some(item) = items.position(id).filter(|&item| self.item_is_rated[item]) else {
                unseen.push(id);
                continue;
            };
            let unit = units.of(item);
            outside.extend((!(unit.low..=unit.high).contains(&rating)).then_some(id));
            repeated.extend(usable.insert(item, unit.standardise(rating)).map(|_| id));
        }
        let doubts = [
            (unseen, "of an item with no rating in training", "they were left out"),
            (repeated, "of an item that is rated again later", "the last one is used"),
            (outside, "outside the range of the model", "they were used as they are"),
        ];
        let warning = |(ids, what, outcome): (Vec<&str>, &str, &str)| {
            Some(format!("ratings {what}: {}, first of '{}'; {outcome}", ids.len(), ids.first()?))
        };
        let mut warnings: Vec<String> = doubts.into_iter().filter_map(warning).collect();
        if usable.is_empty() {
            warnings.push("no rating is usable, so these are the items best liked by all".into());
        }
        let standard: Vec<_> = usable.iter().map(|(&item, &rating)| (item, rating)).collect();
        let is_rated = |item| usable.contains_key(&item);
        let items = self.best(top, is_rated, prior.fold_in(factors, &standard));
        Ok(Shortlist { items, ratings: usable.len(), warnings })
    }

    /// The best items that others rated and a user did not, by a predictor of standard ratings.
    fn best(
        &self,
        top: usize,
        is_rated: impl Fn(usize) -> bool,
        predict: impl Fn(usize) -> f64,
    ) -> Vec<Recommendation> {
        let units = &self.parts.units;
        let is_new = |&item: &usize| self.item_is_rated[item] && !is_rated(item);
        let candidates = (0..self.items().len()).filter(is_new);
        let mut scored: Vec<_> = candidates.map(|item| (item, predict(item))).collect();
        // Ranked before clamping, which would tie all the items at the top of the scale.
        let score = |&(item, standard): &(usize, f64)| units.of(item).unclamped(standard);
        scored.sort_by(|a, b| score(b).total_cmp(&score(a)));
        let best = scored.into_iter().take(top).map(|(item, standard)| Recommendation {
            item: self.items()[item].clone(),
            value: units.of(item).restore(standard),
        });
        best.collect()
    }

    /// Replaces each NaN in `rows`, where every row is a new user with a value for each of
    /// [`items`](Self::items). The user is fitted to the row's other values.
    ///
    /// # Errors
    ///
    /// If the length is not a whole number of rows, or a value is infinite.
    pub fn fill_rows(&self, rows: &mut [f64]) -> Result<()> {
        let Parts { units, factors, prior, .. } = &self.parts;
        let width = self.items().len();
        require(
            rows.len().is_multiple_of(width),
            format_args!("{} values are not whole rows of {width} items", rows.len()),
        )?;
        if let Some(k) = rows.iter().position(|value| value.is_infinite()) {
            let (row, item) = (k / width + 1, &self.items()[k % width]);
            return Err(Error::InvalidInput(format!("row {row} is infinite at '{item}'")));
        }
        rows.par_chunks_mut(width).for_each(|row| {
            if !row.iter().any(|x| x.is_nan()) {
                return;
            }
            let usable = (0..width).filter(|&item| !row[item].is_nan() && self.item_is_rated[item]);
            let ratings: Vec<_> =
                usable.map(|item| (item, units.of(item).standardise(row[item]))).collect();
            let predict = prior.fold_in(factors, &ratings);
            for (item, hole) in row.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
                *hole = units.of(item).restore(predict(item));
            }
        });
        Ok(())
    }

    /// The root mean square error over every entry of `ratings`, unseen ids included; NaN if there
    /// is none.
    pub fn rmse(&self, ratings: &Ratings) -> f64 {
        let Parts { users, items, units, factors, .. } = &self.parts;
        Holdout::new(ratings, users, items, units).rmse(|user, item| factors.predict(user, item))
    }

    fn user(&self, id: &str) -> Option<usize> {
        self.parts.users.position(id).filter(|&user| !self.parts.rated[user].is_empty())
    }
}

/// Test ratings, with their ids looked up among those of the training data.
pub(super) struct Holdout<'a> {
    ratings: &'a Ratings,
    users: Vec<Option<usize>>,
    items: Vec<(Option<usize>, Unit)>,
}

impl<'a> Holdout<'a> {
    pub(super) fn new(ratings: &'a Ratings, users: &Ids, items: &Ids, units: &Units) -> Self {
        let fallback = units.fallback();
        let with_unit = |item: Option<usize>| (item, item.map_or(fallback, |item| *units.of(item)));
        Self {
            ratings,
            users: ratings.users().iter().map(|id| users.position(id)).collect(),
            items: ratings.items().iter().map(|id| with_unit(items.position(id))).collect(),
        }
    }

    /// The error, in the data's units, of a predictor of standard ratings.
    pub(super) fn rmse(&self, predict: impl Fn(Option<usize>, Option<usize>) -> f64) -> f64 {
        let entries = self.ratings.entries();
        let squares = entries.iter().map(|&(user, item, rating)| {
            let (item, unit) = self.items[item as usize];
            (unit.restore(predict(self.users[user as usize], item)) - rating).powi(2)
        });
        (squares.sum::<f64>() / entries.len() as f64).sqrt()
    }
}
