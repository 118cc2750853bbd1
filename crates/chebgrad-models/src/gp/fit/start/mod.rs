//! Starting values from the data.
//!
//! The likelihood has a basin for each scale on which the data have structure, and one where all is
//! noise. A sample of Vecchia's conditionals sees all those scales at little cost, since the early
//! points are far apart. Along one input, and for a season, runs of neighbours at every density do
//! better. The sample's likelihood is scanned, and its best basins refined.

pub(super) mod period;
mod samples;
mod search;

use chebgrad::{Random, Result};

use samples::{OVERVIEW, samples};
pub(super) use samples::{sample, shuffled_rows};
use search::best;
pub(super) use search::{Scored, Search};

use crate::gp::covariance::MAX_INPUTS;
use crate::gp::fit::policy::FEWEST_NEIGHBORS;
use crate::gp::fit::training::Training;
use crate::gp::solve::Form;

/// The first sample of conditionals, and the factor by which each later one is larger.
const CONDITIONALS: usize = 2048;
const GROWTH: usize = 8;
/// The basins to refine. Data seldom have structure on more scales.
const BASINS: usize = 3;
/// Sums and products have many optima: this many random guesses, of which so many are refined.
const RANDOM_GUESSES: usize = 48;
const REFINED_GUESSES: usize = 4;
/// They are refined only to rank them, to this many nats.
const TOLERANCE: f64 = 0.1;
/// Optima within this many nats are the same one.
const SAME_OPTIMUM: f64 = 0.5;
/// One that is worse by this many nats per sampled point cannot win on all the data.
const HOPELESS: f64 = 0.2;

/// Samples that beat pure noise by fewer nats may hide a signal under this much noise.
const FAINT_MARGIN: f64 = 15.0;
const FAINT_NOISE: f64 = 8.0;

/// The logarithms of the starting parameters.
pub(super) fn starting_values(training: &Training) -> Result<Vec<f64>> {
    let (data, kernel, monitor) = (training.data, training.expression, training.options.monitor);
    let search = Search::new(training);
    if search.limits.lower == search.limits.upper {
        return Ok(search.limits.lower);
    }

    let is_simple = kernel.shapes().count() == 1 && !kernel.is_periodic();
    let by_conditionals = data.inputs() > 1 && !kernel.is_periodic() && data.len() > OVERVIEW;
    let (mut random, mut size) = (Random::new(training.options.seed, u64::MAX), CONDITIONALS);
    let parts = if by_conditionals {
        search.conditionals(&search.uniform(1.0, 1.0), FEWEST_NEIGHBORS, size)?
    } else {
        samples(data, is_simple, &mut random, monitor)?
            .into_iter()
            .map(|rows| sample(data, rows))
            .collect()
    };
    let guesses = if is_simple {
        best(search.basins(&parts)?, if data.inputs() > MAX_INPUTS { 1 } else { BASINS })
    } else {
        let mut periods: Vec<Vec<f64>> = (0..data.inputs())
            .filter(|_| kernel.is_periodic())
            .map(|axis| period::candidates(data, axis, monitor))
            .collect::<Result<_>>()?;
        if let Some((given, first)) = training.options.period.zip(periods.first_mut()) {
            first.insert(0, given);
        }
        let guess = |_| search.score(&parts, search.random(&periods, &mut random));
        best((0..RANDOM_GUESSES).map(guess).collect::<Result<_>>()?, REFINED_GUESSES)
    };
    let refined = guesses.into_iter().map(|guess| search.refine(&parts, guess.theta, TOLERANCE));
    let mut refined = best(refined.collect::<Result<_>>()?, usize::MAX);
    let lowest = refined[0].value;
    refined.dedup_by(|next, kept| next.value - kept.value < SAME_OPTIMUM);
    let points = |part: &Form| part.layout().map_or(size.min(data.len()), |layout| layout.points);
    let hopeless = lowest + HOPELESS * parts.iter().map(points).sum::<usize>() as f64;
    refined.retain(|scored| scored.value <= hopeless);
    let mut candidates: Vec<Vec<f64>> = refined.into_iter().map(|scored| scored.theta).collect();

    // A step on a sample is as good as one on all the data, while the gain is large.
    while by_conditionals && (size == CONDITIONALS || GROWTH * size / 2 <= data.len()) {
        candidates[0] = search
            .refine_on_conditionals(candidates[0].clone(), FEWEST_NEIGHBORS, size, TOLERANCE)?
            .theta;
        size *= GROWTH;
    }

    // A faint signal shows in all the data, but not in the samples.
    let is_partial = by_conditionals || parts.len() > 1;
    if is_simple && is_partial && lowest > search.as_noise(&parts)? - FAINT_MARGIN {
        candidates
            .extend(search.scales.iter().skip(1).map(|scale| search.uniform(*scale, FAINT_NOISE)));
    }
    if is_simple && training.options.lengthscale.is_none() && parts.len() > 1 {
        candidates.extend(search.adjacent_scales(&parts, &candidates[0])?);
    }
    search.best_on_all_data(candidates)
}
