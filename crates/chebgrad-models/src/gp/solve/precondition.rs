//! The choice of a preconditioner `G` that brings `G A Gᵀ` near the identity.

use chebgrad::{Bounds, Congruent, LowRank, Operator, Preconditioner, Result, Shifted};

use super::conditionals::Conditionals;
use super::low_rank::pivoted_cholesky;
use super::nystrom::LowRankFactor;
use crate::gp::covariance::{Covariance, Data, MAX_INPUTS, Process, Support};

/// The largest rank of a preconditioner. Past it, applying one costs as much as it saves.
const RANK: usize = 512;
/// A smooth kernel has about this many eigenvalues that matter for each length scale of the data.
const RANK_PER_LENGTH: f64 = 1.5;
/// On a grid each column costs a product, which pays only above this condition number.
const LOW_RANK_CONDITION: f64 = 3e3;
/// Earlier points that each point is conditioned on. A row costs their cube.
const NEIGHBORS: usize = 24;
/// If they lose no more nats per point than this, they precondition better than any low rank.
const SCREENED_LOSS: f64 = 5e-3;
/// No eigenvalue is below the noise variance, but for the covariances that were dropped.
const LEAST_EIGENVALUE: f64 = 0.98;

/// Lanczos steps that look for the ends of a spectrum, and margins for their falling short.
struct Ritz {
    steps: usize,
    below: f64,
    above: f64,
}

/// Under a low rank the lower end is 1, but for rounding in the factor.
const LOW_RANK_RITZ: Ritz = Ritz { steps: 6, below: 0.9, above: 1.4 };
const NEIGHBOR_RITZ: Ritz = Ritz { steps: 20, below: 0.6, above: 1.2 };

/// By the forecast cost of a step for each row, in the unit of `Operator::cost`.
fn pays_to_precondition(covariance: &Covariance, condition: f64) -> bool {
    /// A step's blocks are narrow, so a vector costs this many times its share of a full one.
    const NARROW: f64 = 3.3;
    const BUILDING: f64 = 1.65e5;
    const APPLYING: f64 = 1650.0;
    /// A step's products with a preconditioner, and without one for each root of the condition number.
    const PRODUCTS: f64 = 150.0;
    const PRODUCTS_PER_ROOT: f64 = 25.0;
    let product = NARROW * covariance.cost() / covariance.dim() as f64;
    PRODUCTS_PER_ROOT * condition.sqrt() * product > BUILDING + PRODUCTS * (product + APPLYING)
}

/// A preconditioner for a covariance of unit noise, if one pays, and an interval for the spectrum
/// under it. Certain bounds would cost more than the gradient that they serve, and a Chebyshev
/// recurrence that leaves these notices.
pub(super) fn choose(
    data: &Data,
    covariance: &Covariance,
) -> Result<(Option<Box<dyn Preconditioner>>, Bounds)> {
    let (layout, kernel) = (&covariance.layout, &covariance.kernel);
    let process = Process { data, kernel, monitor: covariance.monitor };
    let condition = covariance.largest_row_sum()?;
    let is_small = data.inputs() > MAX_INPUTS || data.cells(kernel, RANK_PER_LENGTH) <= RANK as f64;
    // A rough kernel has no low rank, but there the nearest points screen off the others.
    let is_screened = || {
        let loss = Conditionals::loss(process, NEIGHBORS);
        !layout.sources.is_empty() && loss.is_ok_and(|loss| loss <= SCREENED_LOSS)
    };
    let is_low_rank = is_small && data.known.is_empty() && !is_screened();
    let pays = pays_to_precondition(covariance, condition);
    let ritz =
        |g: &dyn Preconditioner, steps| Congruent::new(covariance, 0.0, g).ritz_range(steps, 1);
    let factor = match &layout.support {
        Support::Points(points) if pays && is_low_rank => {
            pivoted_cholesky(kernel, points, RANK, 1.0, process.monitor)?.0
        }
        Support::Grid(..) if condition > LOW_RANK_CONDITION && is_low_rank => {
            LowRankFactor::from_products(&Shifted::new(covariance, -1.0), 1.0, RANK)?
        }
        _ if pays && !layout.sources.is_empty() => {
            let mut places = vec![0; data.len()];
            (0..).zip(&layout.sources).for_each(|(place, row)| places[*row] = place);
            let conditionals = Conditionals::all(process, NEIGHBORS)?;
            let g = conditionals.preconditioner(process, &places)?;
            let Ritz { steps, below, above } = NEIGHBOR_RITZ;
            let (lowest, highest) = ritz(&g, steps)?;
            return Ok((Some(Box::new(g)), Bounds::new(below * lowest, above * highest)?));
        }
        _ => return Ok((None, Bounds::new(LEAST_EIGENVALUE, condition)?)),
    };
    let (g, Ritz { steps, below, above }) = (LowRank::new(factor.matrix(), 1.0)?, LOW_RANK_RITZ);
    let highest = ritz(&g, steps)?.1.max(1.0);
    Ok((Some(Box::new(g)), Bounds::new(below, above * highest)?))
}
