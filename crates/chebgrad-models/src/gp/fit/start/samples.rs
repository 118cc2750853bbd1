//! Small samples of the data, whose exact likelihoods are cheap.

use chebgrad::{Monitor, Random, Result};

use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Data, Layout};
use crate::gp::solve::Form;

/// The points in a run of neighbours, and in the overview of all the data. Along one input, half as
/// many span many length scales of a simple kernel.
const RUN: usize = 128;
pub(super) const OVERVIEW: usize = 512;
/// The points in all runs at full density.
const DENSE_POINTS: usize = 2048;
/// Each density is this much sparser than the last, and gets so many points. They see less detail.
const THINNING: usize = 8;
const SPARSE_POINTS: usize = 256;

pub(crate) fn shuffled_rows(data: &Data, random: &mut Random) -> Vec<usize> {
    let mut rows: Vec<usize> = (0..data.len()).collect();
    for index in (1..rows.len()).rev() {
        rows.swap(index, random.below(index + 1));
    }
    rows
}

pub(crate) fn sample(data: &Data, mut rows: Vec<usize>) -> Form {
    rows.sort_by(|a, b| data.point(*a)[0].total_cmp(&data.point(*b)[0]));
    Form::Whole(Layout::of_rows(data, rows, 0))
}

/// Rows for the samples: runs of nearest neighbours among ever sparser random subsets.
pub(super) fn samples(
    data: &Data,
    is_simple: bool,
    random: &mut Random,
    monitor: &dyn Monitor,
) -> Result<Vec<Vec<usize>>> {
    let shortening = if is_simple && data.inputs() == 1 { 2 } else { 1 };
    let (size, overview) = (RUN / shortening, OVERVIEW / shortening);
    let mut count = DENSE_POINTS / size;
    let shuffled = shuffled_rows(data, random);
    let mut samples = vec![shuffled[..overview.min(data.len())].to_vec()];
    let mut pool = &shuffled[..];
    while pool.len() > overview {
        for _ in 0..count.min(pool.len() / size) {
            check_cancelled(monitor)?;
            let centre = data.point(pool[random.below(pool.len())]);
            let distance = |row: usize| {
                let offsets = data.point(row).iter().zip(centre).zip(&data.spreads);
                offsets.map(|((a, b), spread)| ((a - b) / spread.bulk).powi(2)).sum::<f64>()
            };
            let mut keyed: Vec<(f64, usize)> =
                pool.iter().map(|row| (distance(*row), *row)).collect();
            keyed.select_nth_unstable_by(size, |a, b| a.0.total_cmp(&b.0));
            samples.push(keyed[..size].iter().map(|(_, row)| *row).collect());
        }
        pool = &pool[..pool.len() / THINNING];
        count = SPARSE_POINTS / size;
    }
    Ok(samples)
}
