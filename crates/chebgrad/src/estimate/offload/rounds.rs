//! The degree, and the table for one round of probes.

use super::messages::{Device, Memo, Probes};
use crate::block::LANES;
use crate::bounds::Bounds;
use crate::chebyshev::{DegreeLaw, Distribution, Series};
use crate::error::Result;
use crate::krylov::growth_limit;
use crate::random::Random;

/// For fixed work, the series leaves out this share of what the sampling error typically is.
const TRUNCATION_SHARE: f64 = 0.5;
/// A value converges even where the derivative does not, as for the square root at 0. Its terms
/// cancel, so their sum may be this many times as large.
const CANCELLING: f64 = 10.0;

/// The map of the recurrence, 2Ã = scale · A + shift, and the interval of A + tI that it stands for.
pub struct Map {
    scale: f64,
    shift: f64,
    pub bounds: Bounds,
}

impl Map {
    /// In `f32`, the rounding of the map would move the spectrum by more than its least eigenvalues
    /// may be. So the interval is moved instead, to one whose map is exact.
    pub fn new(bounds: Bounds, t: f64, device: &Device) -> Self {
        let scale = 2.0 / bounds.radius();
        let shift = scale * (t - bounds.center());
        if !device.is_single || !(scale as f32).is_normal() {
            return Self { scale, shift, bounds };
        }
        let rounded = |shift: f32| {
            let (scale, shift) = (f64::from(scale as f32), f64::from(shift));
            let [lower, upper] = [-2.0, 2.0].map(|end| t + (end - shift) / scale);
            Self { scale, shift, bounds: Bounds { lower, upper } }
        };
        let nearest = rounded(shift as f32);
        // A function's domain may end at 0.
        let has_crossed = bounds.lower >= 0.0 && nearest.bounds.lower <= 0.0;
        if has_crossed && nearest.bounds.lower != bounds.lower {
            return rounded((shift as f32).next_down());
        }
        nearest
    }
}

/// The mean degree at which the random degree adds little to the error of so many probes. Their
/// relative error falls as the root of all their entries, while the degree's does not.
pub fn degree_for_probes(series: &Series, probes: usize, device: &Device) -> usize {
    let share = TRUNCATION_SHARE / (device.rows() * probes as f64).sqrt();
    let for_slope = match series.rho {
        Some(rho) => (-share.ln() / rho.ln()).ceil() as usize,
        None => series.degree_for_slope(share) + 1,
    };
    let for_slope = for_slope.max(series.gradient_degree());
    if series.rho.is_some() || device.wants_gradient {
        return for_slope;
    }
    for_slope.min(series.degree_for(CANCELLING * share * series.tail(0)).max(LANES) + 1)
}

/// The next round of the memo's probes, with the signs and the degree that the core draws for this seed.
pub fn next_round(
    memo: &Memo,
    (map, series): (&Map, &Series),
    distribution: Distribution,
    seed: u64,
    device: &Device,
) -> Result<Probes> {
    let (probes, first) = (if memo.probes == 0 { LANES } else { memo.probes }, memo.ordered);
    let distribution = if memo.are_units { Distribution::Fixed } else { distribution };
    let law = DegreeLaw::new(series, distribution, memo.degree, device.wants_gradient)?;
    let round = (first / LANES) as u64;
    let quantile = Random::new(Random::new(seed, u64::MAX).next_u64(), round).uniform();
    let mut drawn = law.draw(series, quantile);
    drawn.truncate(2 * device.most_depth + 1);
    // A short draw still runs to the mean degree, so that wrong bounds would show.
    let depth = (drawn.len() / 2).max(memo.degree.min(series.coefficients.len()) / 2);
    let depth = depth.max(1).next_multiple_of(2).min(device.most_depth);

    let weight = if memo.are_units { 1.0 } else { (probes as f64).recip() };
    let c = |j: usize| drawn.get(j).map_or(0.0, |c| weight * c);
    // The moments come in pairs: μ_2k = 2 w_k · w_k − μ_0, and μ_(2k−1) = 2 w_k · w_(k−1) − μ_1.
    let rest = |from: usize| (from..drawn.len()).step_by(2).map(c).sum::<f64>();
    let weights = |k: usize| match k {
        0 => [c(0) - rest(2), 0.0],
        1 => [2.0 * c(2), c(1) - rest(3)],
        _ => [2.0 * c(2 * k), 2.0 * c(2 * k - 1)],
    };
    let rounding = device.epsilon() * map.bounds.magnitude() / map.bounds.radius();
    Ok(Probes {
        is_first: first == 0,
        lanes: LANES.min(probes - first),
        are_units: memo.are_units,
        first: if memo.are_units { first } else { first % 64 },
        key: Random::new(seed, first as u64 / 64).key(),
        scale: map.scale,
        shift: map.shift,
        limit: growth_limit(depth, rounding),
        weights: (0..=depth).map(weights).chain([[0.0; 2]]).collect(),
    })
}
