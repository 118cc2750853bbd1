//! A Nyström approximation from products alone, for a matrix with a few large eigenvalues above a
//! floor that is not known (after Frangella, Tropp and Udell 2023).
//!
//! The least eigenvalue of A on the span of the test vectors is the floor, plus a little for what
//! lies past their number. The approximation is that of A less this floor.

use faer::Mat;

use super::low_rank::LowRank;
use crate::block::{Block, LANES};
use crate::dense::{
    add_tall_product, cholesky, inner_products, principal_axes, solve_lower, solve_lower_transpose,
    view,
};
use crate::error::Result;
use crate::monitor::{Monitor, poll};
use crate::operator::{Operator, checked_apply};
use crate::simd::combine;

/// The test vectors must not depend on the probes, nor on the user's seed.
const SEED: u64 = 0x5eed_0f41_57a0_3a11;
/// The rank starts here and grows by half, up to the second number or this many entries.
const FIRST_RANK: usize = 2 * LANES;
pub(super) const MOST_RANK: usize = 512;
const MOST_ENTRIES: usize = 1 << 26;
/// The lowest part in so many of the eigenvalues is too near the floor to be divided by.
const UNRELIABLE_PART: usize = 10;
/// The rank is enough once the eigenvalues that it leaves are this share of the floor.
const SMALL_REMAINDER: f64 = 0.02;
/// An eigenvalue below this share of the largest is rounding.
const ROUNDING: f64 = 1e-13;

/// The preconditioner of A + tI, and the products that it took. None if there is no positive floor.
pub(super) fn approximate(
    operator: &dyn Operator,
    shift: f64,
    monitor: Option<&dyn Monitor>,
) -> Result<(Option<LowRank>, usize)> {
    let n = operator.dim();
    let most = MOST_RANK.min((MOST_ENTRIES / n).max(LANES)).min(n.div_ceil(2));
    let (mut tests, mut products) = (Mat::<f64>::zeros(n, 0), Mat::<f64>::zeros(n, 0));
    loop {
        let have = tests.ncols();
        let rank = (have + have / 2).next_multiple_of(LANES).max(FIRST_RANK).min(most);
        [&mut tests, &mut products]
            .into_iter()
            .for_each(|tall| tall.resize_with(n, rank, |_, _| 0.0));
        for first in (have..rank).step_by(LANES) {
            poll(monitor)?;
            let signs = Block::signs(n, LANES.min(rank - first), SEED, first as u64);
            let mut product = Block::zeros(n, signs.width());
            checked_apply(operator, &signs, &mut product)?;
            combine(&mut product, 1.0, [(shift, &signs)]);
            tests.subcols_mut(first, signs.width()).copy_from(view(&signs));
            products.subcols_mut(first, signs.width()).copy_from(view(&product));
        }

        // The eigenvalues of A on the span, and the combinations of test vectors that have them.
        let mut root = inner_products(tests.as_ref(), tests.as_ref());
        if cholesky(root.as_mut()).is_err() {
            return Ok((None, rank));
        }
        poll(monitor)?;
        let mut core = inner_products(tests.as_ref(), products.as_ref());
        solve_lower(root.as_ref(), core.as_mut());
        solve_lower(root.as_ref(), core.as_mut().transpose_mut());
        let (values, mut vectors) = principal_axes(core.as_ref())?;
        solve_lower_transpose(root.as_ref(), vectors.as_mut());

        poll(monitor)?;
        let (floor, rounding) = (values[rank - 1], ROUNDING * values[0]);
        let gap = values[(rank - 1).saturating_sub(rank / UNRELIABLE_PART)] - floor;
        if floor <= rounding {
            return Ok((None, rank));
        }
        // The span holds the share rank/n of an eigenvalue.
        if rank == most
            || gap * n as f64 <= SMALL_REMAINDER * floor * rank as f64
            || gap <= rounding
        {
            let kept = values.partition_point(|value| value - floor > gap.max(rounding));
            let weights =
                Mat::from_fn(rank, kept, |i, j| vectors[(i, j)] / (values[j] - floor).sqrt());
            faer::zip!(&mut products, &tests)
                .for_each(|faer::unzip!(product, test)| *product -= floor * test);
            drop(tests);
            let mut factor = Mat::zeros(n, kept);
            add_tall_product(factor.as_mut(), 1.0, products.as_ref(), weights.as_ref());
            drop(products);
            return Ok((Some(LowRank::new(factor.as_ref(), floor)?), rank));
        }
    }
}
