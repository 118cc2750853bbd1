//! What every solver returns: offsets and low-rank factors, in standard units.

use serde::{Deserialize, Serialize};

/// The offsets and factors of all users, or of all items.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Embedding {
    pub(super) offsets: Vec<f32>,
    /// `rank` numbers for each row in turn.
    pub(super) vectors: Vec<f32>,
}

/// The prediction intercept + user's offset + item's offset + user's vector · item's vector.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Factors {
    pub(super) intercept: f64,
    pub(super) rank: usize,
    pub(super) users: Embedding,
    pub(super) items: Embedding,
}

impl Factors {
    pub(super) fn item_vector(&self, item: usize) -> &[f32] {
        &self.items.vectors[item * self.rank..][..self.rank]
    }

    /// The prediction from whichever of the two is known.
    pub(super) fn predict(&self, user: Option<usize>, item: Option<usize>) -> f64 {
        let user_offset = user.map_or(0.0, |user| self.users.offsets[user]);
        let item_offset = item.map_or(0.0, |item| self.items.offsets[item]);
        let product = user.zip(item).map_or(0.0, |(user, item)| {
            let vector = &self.users.vectors[user * self.rank..][..self.rank];
            vector
                .iter()
                .zip(self.item_vector(item))
                .map(|(&u, &v)| f64::from(u) * f64::from(v))
                .sum()
        });
        self.intercept + f64::from(user_offset) + f64::from(item_offset) + product
    }

    pub(super) fn is_valid(&self, users: usize, items: usize) -> bool {
        let fits = |side: &Embedding, rows: usize| {
            side.offsets.len() == rows
                && rows.checked_mul(self.rank) == Some(side.vectors.len())
                && side.offsets.iter().chain(&side.vectors).all(|x| x.is_finite())
        };
        self.intercept.is_finite() && fits(&self.users, users) && fits(&self.items, items)
    }
}
