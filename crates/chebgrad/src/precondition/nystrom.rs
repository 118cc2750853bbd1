//! A Nyström approximation from products alone, for a matrix with a few large eigenvalues above a
//! floor that is not known (after Frangella, Tropp and Udell 2023).
//!
//! The least eigenvalue of A on the span of the test vectors is the floor, plus a little for what
//! lies past their number. The approximation is that of A less this floor.
//!
//! The deep form is for products whose noise hides the floor, which is then the exact shift. What
//! that noise hid is left to further stages on G (A + tI) Gᵀ, whose products are rounded less.

use faer::Mat;

use super::congruent::Congruent;
use super::low_rank::LowRank;
use super::preconditioner::Preconditioner;
use crate::block::{Block, LANES};
use crate::dense::{
    add_tall_product, cholesky, inner_products, principal_axes, solve_lower, solve_lower_transpose,
    view,
};
use crate::error::Result;
use crate::monitor::{Monitor, poll};
use crate::operator::{Operator, Shifted, checked_apply};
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
/// The asymmetry of A on the span shows the noise of its products. A floor is flat to within the first
/// number of those. Dividing by less than the second would make up eigenvalues that bury the shift.
const FLAT_NOISES: f64 = 2.0;
const CLEAR_NOISES: f64 = 64.0;
const MOST_STAGES: usize = 3;
/// The deep form's rank grows further, until the noise of the remainder is this share of the shift.
const HARMLESS_NOISE: f64 = 1e-4;

pub(super) fn most_deep_rank(n: usize) -> usize {
    // Nearly n vectors of signs are nearly dependent.
    (8 * MOST_RANK).min((MOST_ENTRIES / n).max(LANES)).min(n - n / UNRELIABLE_PART)
}

/// The product of symmetric factors, the first on the right.
pub(super) struct Stages(Vec<LowRank>);

impl Stages {
    fn in_turn<'a>(
        mut stages: impl Iterator<Item = &'a LowRank>,
        x: &Block,
        y: &mut Block,
    ) -> Result<()> {
        stages.next().expect("there is a stage").apply(x, y)?;
        stages.try_for_each(|stage| stage.apply(&y.clone(), y))
    }
}

impl Preconditioner for Stages {
    fn dim(&self) -> usize {
        self.0[0].dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        Self::in_turn(self.0.iter(), x, y)
    }

    fn apply_transpose(&self, x: &Block, y: &mut Block) -> Result<()> {
        Self::in_turn(self.0.iter().rev(), x, y)
    }

    fn log_determinant(&self) -> f64 {
        self.0.iter().map(LowRank::log_determinant).sum()
    }

    fn cost(&self) -> f64 {
        self.0.iter().map(LowRank::cost).sum()
    }
}

/// The preconditioner of A + tI, and the products that it took. None if there is no positive floor.
pub(super) fn approximate(
    operator: &dyn Operator,
    shift: f64,
    is_deep: bool,
    monitor: Option<&dyn Monitor>,
) -> Result<(Option<Stages>, usize)> {
    let (first, mut matvecs) = stage(operator, shift, is_deep, monitor)?;
    let Some((first, mut leaves_more)) = first else { return Ok((None, matvecs)) };
    let mut stages = Stages(vec![first]);
    while leaves_more && stages.0.len() < MOST_STAGES {
        let remainder = Shifted::new(Congruent::new(operator, shift, &stages), -1.0);
        let (next, rank) = stage(&remainder, 1.0, true, monitor)?;
        matvecs += rank;
        leaves_more = next.as_ref().is_some_and(|next| next.1);
        stages.0.extend(next.map(|next| next.0));
    }
    Ok((Some(stages), matvecs))
}

/// One factor, whether noise may have hidden eigenvalues above the floor from it, and the products.
fn stage(
    operator: &dyn Operator,
    shift: f64,
    is_deep: bool,
    monitor: Option<&dyn Monitor>,
) -> Result<(Option<(LowRank, bool)>, usize)> {
    let n = operator.dim();
    let usual = MOST_RANK.min((MOST_ENTRIES / n).max(LANES)).min(n.div_ceil(2));
    let mut most = usual;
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
        let asymmetry = (&core - core.transpose()).norm_l2();
        let noise = is_deep.then(|| asymmetry / core.norm_l2());
        let (values, mut vectors) = principal_axes(core.as_ref())?;
        solve_lower_transpose(root.as_ref(), vectors.as_mut());

        poll(monitor)?;
        let blur = noise.map_or(0.0, |_| asymmetry / (rank as f64).sqrt());
        let edge = values[(rank - 1).saturating_sub(rank / UNRELIABLE_PART)];
        let is_hidden = is_deep && edge - shift <= CLEAR_NOISES * blur;
        let least = if is_deep { values[rank - 1].max(shift) } else { values[rank - 1] };
        let (floor, noises) = if is_hidden { (shift, CLEAR_NOISES) } else { (least, FLAT_NOISES) };
        let (gap, rounding) = (edge - floor, (ROUNDING * values[0]).max(noises * blur));
        if floor <= ROUNDING * values[0] {
            return Ok((None, rank));
        }
        // The span holds the share rank/n of an eigenvalue.
        if rank >= usual {
            let goes_on = noise
                .is_some_and(|noise| noise * gap * n as f64 > HARMLESS_NOISE * shift * rank as f64);
            most = if goes_on { most_deep_rank(n) } else { rank };
        }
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
            let leaves_more = is_hidden && kept > 0 && rounding * n as f64 > floor * rank as f64;
            return Ok((Some((LowRank::new(factor.as_ref(), floor)?, leaves_more)), rank));
        }
    }
}
