//! Joint draws of the latent function around its mean.

use chebgrad::dense::add_product;
use chebgrad::parallel::*;
use chebgrad::{Monitor, Random, Result};
use faer::Mat;

use super::root::Root;
use crate::gp::checks::check_cancelled;

/// Numbers in the draws of one task, but at least so many draws, which make a fast product.
const NUMBERS_PER_TASK: usize = 1 << 16;
const DRAWS_PER_TASK: usize = 16;

/// The independent parts of a prediction's error, for each row of a query.
pub(super) struct Errors {
    /// The kernel's part is `scale` times that of the root at the row's place.
    pub root: Root,
    pub scale: f64,
    pub places: Vec<usize>,
    /// A column for each row, whose products are what the trend adds.
    pub of_trend: Mat<f64>,
    /// The rows that share a new level, and the standard deviation of its effect.
    pub new_levels: Vec<(Vec<usize>, f64)>,
}

impl Errors {
    /// A row of `count` draws around each mean. A draw depends only on the seed and its number.
    pub fn around(
        &self,
        means: &[f64],
        count: usize,
        seed: u64,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let share = (NUMBERS_PER_TASK / means.len()).max(DRAWS_PER_TASK);
        let task = |index: usize| {
            let numbers = index * share..count.min((index + 1) * share);
            let mut streams: Vec<_> =
                numbers.map(|number| Random::new(seed, number as u64)).collect();
            check_cancelled(monitor).map(|()| self.draw(&mut streams))
        };
        let parts: Vec<Mat<f64>> =
            (0..count.div_ceil(share)).into_par_iter().map(task).collect::<Result<_>>()?;
        let mut draws = Vec::with_capacity(means.len() * count);
        for (row, mean) in means.iter().enumerate() {
            parts
                .iter()
                .for_each(|part| draws.extend(part.row(row).iter().map(|error| mean + error)));
        }
        Ok(draws)
    }

    /// A column for each stream.
    fn draw(&self, streams: &mut [Random]) -> Mat<f64> {
        let count = streams.len();
        let mut noise = |rows: usize| Mat::from_fn(rows, count, |_, j| streams[j].normal());
        let at_places = self.root.times(noise(self.places.iter().max().map_or(0, |last| last + 1)));
        let mut errors = Mat::from_fn(self.places.len(), count, |row, j| {
            self.scale * at_places[(self.places[row], j)]
        });
        add_product(
            errors.as_mut(),
            1.0,
            self.of_trend.transpose(),
            noise(self.of_trend.nrows()).as_ref(),
        );
        for (rows, sd) in &self.new_levels {
            let effects = noise(1);
            for row in rows {
                (0..count).for_each(|j| errors[(*row, j)] += sd * effects[(0, j)]);
            }
        }
        errors
    }
}
