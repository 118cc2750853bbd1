//! Starting periods, from peaks of the periodogram.

use std::f64::consts::PI;

use realfft::RealFftPlanner;

use super::data::{Data, mean_and_sd};

/// Frequencies per cycle over the span. A period must be right to a small part of a cycle there.
const REFINEMENT: usize = 8;

/// Power by frequency of the targets, less their linear trend, tapered and summed in `bins + 1` bins.
fn periodogram(data: &Data, axis: usize, bins: usize) -> Vec<f64> {
    let spread = &data.spreads[axis];
    let positions: Vec<f64> =
        (0..data.len()).map(|row| (data.point(row)[axis] - spread.lowest) / spread.span).collect();
    let (centre, sd) = mean_and_sd(&positions);
    let covariance: f64 = positions.iter().zip(&data.y).map(|(x, y)| (x - centre) * y).sum();
    let trend = covariance / (sd * sd * data.len() as f64);
    let transform = RealFftPlanner::new().plan_fft_forward((REFINEMENT * bins).next_power_of_two());
    let (mut binned, mut spectrum) = (transform.make_input_vec(), transform.make_output_vec());
    for (x, y) in positions.iter().zip(&data.y) {
        binned[(x * bins as f64).round() as usize] +=
            (y - trend * (x - centre)) * (PI * x).sin().powi(2);
    }
    transform.process(&mut binned, &mut spectrum).expect("the plan made the buffers");
    spectrum.iter().map(|value| value.norm_sqr()).collect()
}

/// Likely periods along `axis`, the likeliest first. There is always at least one.
pub(super) fn candidates(data: &Data, axis: usize) -> Vec<f64> {
    let spread = &data.spreads[axis];
    let bins = spread.lattice.unwrap_or(usize::MAX).min(2 * data.len()).min(1 << 18);
    // So long a period makes the kernel an RBF.
    let aperiodic = 4.0 * spread.span.max(spread.gap);
    if bins < 6 {
        return vec![aperiodic];
    }
    let power = periodogram(data, axis, bins);
    let length = 2 * (power.len() - 1);
    let cycle = length.div_ceil(bins);
    let around =
        |k: usize, radius: usize| &power[k.saturating_sub(radius)..power.len().min(k + radius)];
    let is_peak = |k: &usize| around(*k, cycle).iter().all(|other| *other <= power[*k]);
    let mut peaks: Vec<usize> = (3 * cycle / 2..power.len()).filter(is_peak).collect();
    peaks.sort_by(|a, b| power[*b].total_cmp(&power[*a]));
    // A trend has much power too, but does not stand out from the frequencies beside it.
    let stands_out = |k: &&usize| {
        let mut near = around(**k, (**k / 3).clamp(8 * cycle, 200 * cycle)).to_vec();
        let middle = near.len() / 2;
        power[**k]
            > (5.0 + 1.5 * (bins as f64).ln())
                * *near.select_nth_unstable_by(middle, f64::total_cmp).1
    };
    let period = |k: &usize| spread.span / bins as f64 * length as f64 / *k as f64;
    let mut periods: Vec<f64> =
        peaks.iter().take(500).filter(stands_out).take(3).map(period).collect();
    match periods.first() {
        // The strongest peak may be a harmonic.
        Some(first) => periods.push(2.0 * first),
        None => periods.extend(peaks.iter().take(2).map(period).chain([aperiodic])),
    }
    periods
}
