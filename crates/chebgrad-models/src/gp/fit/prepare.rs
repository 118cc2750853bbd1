//! From the user's table to the data that the kernel sees.

use chebgrad::dense::dot;
use chebgrad::{DenseMatrix, Result};

use super::options::Options;
use super::trend;
use crate::gp::covariance::{Data, mean_and_sd};
use crate::gp::kernel::Kernel;
use crate::gp::predict::{Basis, Input, Stored};

/// Targets whose spread is below this share of their mean are constant but for rounding.
const CONSTANT_SPREAD: f64 = 1e-15;
/// So are those with a smaller spread than this, whose reciprocal is near overflow.
const LEAST_SPREAD: f64 = 1e-200;
/// What a trend leaves of the targets is rounding below this share of their spread.
const EXPLAINED: f64 = 1e-11;
/// A known noise of this many times the targets' median deviation drowns a row.
const DROWNED: f64 = 8.0;

/// A model with its data and prior mean but no kernel yet, and the data as the kernel will see them.
pub(super) fn prepare(
    x: &DenseMatrix,
    y: &[f64],
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<(Stored, Data)> {
    let weights = weights(y, options.noise.as_deref().unwrap_or_default());
    let (mean, sd) = weighted_mean_and_sd(y, &weights);
    let centred: Vec<f64> = y.iter().map(|y| y - mean).collect();
    let mut stored = Stored {
        inputs: (1..=x.cols()).map(|number| Input::new(format!("x{number}"), false)).collect(),
        target: "y".into(),
        kernel: Kernel::default(),
        log_parameters: Vec::new(),
        mean,
        scale: sd,
        x: x.values().to_vec(),
        y: y.to_vec(),
        grid: None,
        weights: Vec::new(),
        basis: Basis::All,
        coordinates: options.coordinates.clone(),
        trend: trend::ordinary(x, &centred, &weights, options, warnings)?,
        noise: options.noise.clone().unwrap_or_default(),
    };
    if stored.trend.is_some() {
        stored.scale = weighted_mean_and_sd(&stored.residuals(), &weights).1;
    }
    let rounding = (CONSTANT_SPREAD * mean.abs()).max(EXPLAINED * sd);
    let is_constant = stored.scale <= rounding || stored.scale < LEAST_SPREAD;
    if is_constant {
        stored.scale = if sd > rounding.max(LEAST_SPREAD) { sd } else { mean.abs().max(1.0) };
    }
    // Until the kernel is known, the errors are those of ordinary least squares.
    let uncertainty = stored.trend.iter_mut().flat_map(|trend| &mut trend.uncertainty);
    uncertainty.for_each(|entry| *entry *= stored.scale);
    let mut data = stored.data(options.monitor)?;
    if is_constant {
        data.y.fill(0.0);
    }
    Ok((stored, data))
}

/// One for each row, but less where its known noise drowns all that the targets show. Such a row may
/// hold any number, which must not set the mean or the units.
fn weights(y: &[f64], known: &[f64]) -> Vec<f64> {
    let median =
        |mut values: Vec<f64>| *values.select_nth_unstable_by(y.len() / 2, f64::total_cmp).1;
    if known.is_empty() {
        return vec![1.0; y.len()];
    }
    let centre = median(y.to_vec());
    let spread = median(y.iter().map(|y| (y - centre).abs()).collect()).max(median(known.to_vec()));
    let weight =
        |sd: &f64| if spread > 0.0 { (DROWNED * spread / sd).min(1.0).powi(2) } else { 1.0 };
    known.iter().map(weight).collect()
}

fn weighted_mean_and_sd(values: &[f64], weights: &[f64]) -> (f64, f64) {
    if weights.iter().all(|weight| *weight == 1.0) {
        return mean_and_sd(values);
    }
    let total: f64 = weights.iter().sum();
    let mean = dot(values, weights) / total;
    let squares: Vec<f64> = values.iter().map(|value| (value - mean).powi(2)).collect();
    (mean, (dot(&squares, weights) / total).sqrt())
}
