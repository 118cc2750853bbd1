//! The mean and the user and item offsets, shrunk as far as the data call for.

use super::entries::{Entries, Lists};

const ROUNDS: usize = 10;
/// The least and greatest shrinkage, in ratings.
const SHRINKAGE_RANGE: (f64, f64) = (1e-3, 1e4);

/// The offsets of all users, or of all items.
pub(super) struct Effects {
    pub(super) values: Vec<f64>,
    /// The ridge penalty: an offset is averaged with this many imaginary ratings of zero.
    pub(super) shrinkage: f64,
}

/// The model rating ≈ intercept + user's offset + item's offset.
pub(super) struct Offsets {
    pub(super) intercept: f64,
    pub(super) users: Effects,
    pub(super) items: Effects,
    /// Without it all offsets are zero, and stay so.
    pub(super) enabled: bool,
}

impl Offsets {
    /// Fits the offsets as random effects. Each side's shrinkage is the noise variance over the
    /// variance of its offsets, and both are estimated by MacKay's fixed-point iteration.
    pub(super) fn fit(entries: &Entries, enabled: bool) -> Self {
        let zeros = |lists: &Lists| Effects { values: vec![0.0; lists.rows()], shrinkage: 2.0 };
        let (users, items) = (zeros(&entries.by_user), zeros(&entries.by_item));
        let mut offsets = Self { intercept: 0.0, users, items, enabled };
        for round in (0..ROUNDS).filter(|_| enabled) {
            if round > 0 {
                offsets.estimate_shrinkage(entries);
            }
            let Self { intercept, users, items, .. } = &mut offsets;
            items.refit(&entries.by_item, users, intercept);
            users.refit(&entries.by_user, items, intercept);
        }
        offsets
    }

    pub(super) fn baseline(&self, user: usize, item: usize) -> f64 {
        self.intercept + self.users.values[user] + self.items.values[item]
    }

    /// What the ridge penalties add to the sum of squared errors.
    pub(super) fn penalty(&self) -> f64 {
        self.users.shrinkage * self.users.squares() + self.items.shrinkage * self.items.squares()
    }

    fn estimate_shrinkage(&mut self, entries: &Entries) {
        let errors = entries.by_user.sums(|u, i, value| (value - self.baseline(u, i)).powi(2));
        let user_freedom = self.users.degrees_of_freedom(&entries.by_user);
        let item_freedom = self.items.degrees_of_freedom(&entries.by_item);
        let spare = (entries.len() as f64 - user_freedom - item_freedom).max(1.0);
        let noise = errors.iter().sum::<f64>() / spare;
        for (side, freedom) in [(&mut self.users, user_freedom), (&mut self.items, item_freedom)] {
            let ratio = noise * freedom / side.squares().max(f64::MIN_POSITIVE);
            side.shrinkage = ratio.clamp(SHRINKAGE_RANGE.0, SHRINKAGE_RANGE.1);
        }
    }
}

impl Effects {
    /// Minimises over these offsets and the intercept together.
    fn refit(&mut self, lists: &Lists, other: &Self, intercept: &mut f64) {
        let sums = lists.sums(|_, row, value| value - other.values[row]);
        let rows = || sums.iter().zip(lists.counts().map(|count| count as f64));
        let weighted: f64 = rows().map(|(sum, count)| sum / (count + self.shrinkage)).sum();
        *intercept = weighted / self.degrees_of_freedom(lists).max(f64::MIN_POSITIVE);
        for (offset, (sum, count)) in self.values.iter_mut().zip(rows()) {
            *offset = (sum - count * *intercept) / (count + self.shrinkage);
        }
    }

    fn degrees_of_freedom(&self, lists: &Lists) -> f64 {
        lists.counts().map(|count| count as f64 / (count as f64 + self.shrinkage)).sum()
    }

    fn squares(&self) -> f64 {
        self.values.iter().map(|offset| offset * offset).sum()
    }
}
