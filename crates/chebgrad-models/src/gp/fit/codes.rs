//! Covariates whose numbers seem to be the codes of categories.

use std::ops::Range;

use chebgrad::dense::{cholesky, dot};
use chebgrad::{DenseMatrix, Result};
use faer::Mat;

use super::policy::MOST_NEIGHBORS;
use super::run::Run;
use crate::gp::predict::Trend;
use crate::gp::solve::Regression;

/// More whole numbers than these are seldom codes, and would be dear to try.
const MOST_LEVELS: usize = 24;
/// Effects must beat the slope by Schwarz's penalty, and by these nats in all and per point.
const GAIN: f64 = 5.0;
const GAIN_PER_POINT: f64 = 0.02;

/// The values of a column, if they are a few whole numbers.
fn codes(x: &DenseMatrix, column: usize) -> Option<Vec<f64>> {
    let mut codes = Vec::new();
    for value in x.values().iter().skip(column).step_by(x.cols()) {
        if !codes.contains(value) {
            codes.push(*value);
        }
        if value.fract() != 0.0 || codes.len() > MOST_LEVELS {
            return None;
        }
    }
    Some(codes)
}

/// Names each covariate for which an effect for each value is clearly more likely than its slope.
pub(super) fn suspects(trend: &Trend, x: &DenseMatrix, run: &Run) -> Result<Vec<String>> {
    let (training, options, rows) = (run.training, run.training.options, x.rows());
    let sloped = trend.regressors.iter().filter(|regressor| regressor.level.is_none());
    let covariates =
        sloped.map(|r| r.column).filter(|at| options.coordinates.covariates.contains(at));
    // The intercept and the slope already serve two of them.
    let coded: Vec<_> = covariates
        .filter_map(|at| Some((at, codes(x, at)?)))
        .filter(|found| found.1.len() > 2)
        .collect();
    if coded.is_empty() {
        return Ok(Vec::new());
    }
    let mut columns = trend.design(x.values(), x.cols());
    let (own, mut trials) = (columns.ncols(), Vec::new());
    for (column, codes) in coded {
        let (first, others) = (columns.ncols(), &codes[2..]);
        columns.resize_with(rows, first + others.len(), |row, j| {
            f64::from(x.values()[row * x.cols() + column] == others[j - first])
        });
        trials.push((column, first..columns.ncols()));
    }
    let (target, kernel) = (columns.ncols(), training.kernel(&run.theta));
    columns.resize_with(rows, target + 1, |row, _| training.data.y[row]);
    let form = run.choice.form.as_ref();
    let products =
        Regression::new(training.process(&kernel), form, MOST_NEIGHBORS, columns)?.products;
    let warning = |(column, added): (usize, Range<usize>)| {
        let taken: Vec<usize> = (0..own).chain(added.clone()).chain([target]).collect();
        let mut root =
            Mat::from_fn(taken.len(), taken.len(), |i, j| products[(taken[i], taken[j])]);
        cholesky(root.as_mut()).ok()?;
        let last = taken.len() - 1;
        let explained: Vec<f64> = (own..last).map(|j| root[(last, j)]).collect();
        let penalty = 0.5 * added.len() as f64 * (rows as f64).ln();
        let gain = 0.5 * dot(&explained, &explained) - penalty;
        (gain > GAIN + GAIN_PER_POINT * rows as f64).then(|| format!(
            "{} got one slope, but an effect for each of its {} values is far more likely: for that, name it among the categories",
            options.input(column),
            added.len() + 2
        ))
    };
    Ok(trials.into_iter().filter_map(warning).collect())
}
