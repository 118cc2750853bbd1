//! What two products show of an operator that is known by nothing else.

use faer::{Accum, Mat};

use super::interface::{Operator, checked_apply};
use crate::block::{Block, LANES};
use crate::error::{Result, require};
use crate::simd::{combine, multiply, view};

/// Each product has half a block, so that both cost one step.
const WIDTH: usize = LANES / 2;
/// The second product is with this multiple of the first vectors. It changes every rounding.
const FACTOR: f64 = 0.731_058_578_630_004_9;
/// The most that products may differ by, relative to their size: more than rounding to ten bits.
const MOST_NOISE: f64 = 2e-3;
/// Asymmetry is put down to an inner solver up to this share, or to rounding up to this multiple.
const MOST_ASYMMETRY: f64 = 2e-5;
const ASYMMETRY_FROM_NOISE: f64 = 8.0;
/// Noise below this is that of double precision, which every error bar allows for already.
const DOUBLE_NOISE: f64 = 1e-13;

#[derive(Clone, Copy)]
pub(crate) struct Inspection {
    /// The root mean square of the eigenvalues, and their mean.
    pub size: f64,
    pub mean: f64,
    /// The relative error of a product, or 0 in double precision.
    pub noise: f64,
}

/// How far two products disagree, relative to their size.
struct Flaws {
    noise: f64,
    /// On the scale of `noise`, and relative to the forms uᵀAv.
    asymmetry: f64,
    of_forms: f64,
}

/// Refuses an operator that does not repeat itself, is not linear or is not symmetric.
pub(crate) fn inspect(operator: &dyn Operator, seed: u64) -> Result<Inspection> {
    let (found, Flaws { noise, asymmetry, of_forms }) = look(operator, seed)?;
    require!(
        noise <= MOST_NOISE,
        "the operator does not repeat itself: products with the same vectors differ by a relative \
         {noise:.1e}. It must be one fixed linear map in at least single precision, with no \
         dropout, mini-batches or other randomness"
    );
    require!(
        asymmetry <= MOST_ASYMMETRY.max(ASYMMETRY_FROM_NOISE * noise),
        "the operator is not symmetric: uᵀAv and vᵀAu differ by a relative {of_forms:.1e}"
    );
    Ok(found)
}

/// The same with no verdict, for an operator that is made from one which has passed. It takes one step.
pub(crate) fn measure(operator: &dyn Operator) -> Result<Inspection> {
    Ok(look(operator, 0)?.0)
}

fn look(operator: &dyn Operator, seed: u64) -> Result<(Inspection, Flaws)> {
    let n = operator.dim();
    let mut probes = Block::signs(n, WIDTH, !seed, 0);
    let (mut product, mut again) = (Block::zeros(n, WIDTH), Block::zeros(n, WIDTH));
    checked_apply(operator, &probes, &mut product)?;
    let mut forms = Mat::<f64>::zeros(WIDTH, WIDTH);
    multiply(forms.as_mut(), Accum::Replace, view(&probes).transpose(), view(&product), 1.0);
    combine(&mut probes, FACTOR, []);
    checked_apply(operator, &probes, &mut again)?;
    combine(&mut again, FACTOR.recip(), [(-1.0, &product)]);

    let (norm, entries) = (view(&product).norm_l2(), (n * WIDTH) as f64);
    let noise = view(&again).norm_l2() / norm.max(f64::MIN_POSITIVE);
    // On the scale of `noise`: what an error of that size in each product would give.
    let difference = (&forms - forms.transpose()).norm_l2();
    let asymmetry = difference / norm.max(f64::MIN_POSITIVE) / (2.0 * WIDTH as f64).sqrt();
    let flaws = Flaws { noise, asymmetry, of_forms: difference / forms.norm_l2() };
    let noise = noise.max(asymmetry);
    let (size, mean) = (norm / entries.sqrt(), forms.diagonal().column_vector().sum() / entries);
    Ok((Inspection { size, mean, noise: if noise > DOUBLE_NOISE { noise } else { 0.0 } }, flaws))
}
