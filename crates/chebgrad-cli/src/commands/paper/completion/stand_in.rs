//! Generated ratings, for when the user brings no MovieLens file.

use chebgrad::Random;
use chebgrad_models::completion::Ratings;

pub const USERS: usize = 400;
pub const ITEMS: usize = 250;
const RANK: usize = 6;

/// Whole stars from 1 to 5: offsets, a few factors and noise, with some items far more popular.
pub fn ratings(seed: u64) -> chebgrad::Result<Ratings> {
    let mut random = Random::new(seed, 0);
    let mut draw = |rows: usize| -> Vec<[f64; RANK + 1]> {
        (0..rows).map(|_| std::array::from_fn(|_| random.normal())).collect()
    };
    let (users, items) = (draw(USERS), draw(ITEMS));
    let mut entries = Vec::new();
    for (user, taste) in (0..).zip(&users) {
        for (item, traits) in (0..).zip(&items) {
            if random.uniform() < 2.5 / f64::from(item + 10).sqrt() {
                let fit: f64 = (1..=RANK).map(|k| taste[k] * traits[k] / (k as f64).sqrt()).sum();
                let liking = 3.5 + 0.35 * (taste[0] + traits[0] + fit) + 0.7 * random.normal();
                entries.push((user, item, liking.round().clamp(1.0, 5.0)));
            }
        }
    }
    let ids = |count: usize| (1..=count).map(|id| id.to_string()).collect();
    Ratings::new(ids(USERS), ids(ITEMS), entries)
}
