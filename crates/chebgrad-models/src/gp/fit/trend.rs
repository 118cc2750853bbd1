//! Estimating the regression part: by ordinary least squares at first, and then by generalised.

use chebgrad::dense::{
    add_product, as_column, cholesky, dot, product, solve_lower, solve_lower_transpose,
};
use chebgrad::{DenseMatrix, Error, Monitor, Result, check_memory};
use faer::Mat;

use super::options::{Mean, Options};
use super::policy::MOST_NEIGHBORS;
use super::run::Run;
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Process, Spread, mean_and_sd};
use crate::gp::predict::{Level, Regressor, Stored, Trend, check_codes};
use crate::gp::solve::Regression;
use crate::gp::tall;

/// A regressor depends on those before it if they leave less than this share of its variance.
const COLLINEAR: f64 = 1e-9;
/// It takes turns with the kernel until one gains these nats, or these beside stochastic steps.
const TOLERANCE: f64 = 1e-3;
const STOCHASTIC_TOLERANCE: f64 = 0.1;

/// The trend of `targets` that the options ask for, if any. Regressors that the others determine
/// are left out, with a warning.
pub(super) fn ordinary(
    x: &DenseMatrix,
    targets: &[f64],
    weights: &[f64],
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Option<Trend>> {
    let (coordinates, width) = (&options.coordinates, x.cols());
    if options.mean.is_none() && coordinates.covariates.is_empty() {
        return Ok(None);
    }
    let seen = coordinates.columns(width);
    let sloped = (0..width).filter(|at| seen.contains(at) && options.mean == Some(Mean::Linear));
    let mut wanted = Vec::new();
    for column in sloped.chain(coordinates.covariates.iter().copied()) {
        wanted.extend(regressors_of(x, column, options)?);
    }
    check_size(wanted.len() + 1, x.rows(), options)?;
    let regressor = |raw: &Regressor| {
        check_cancelled(options.monitor)?;
        let mut values: Vec<f64> =
            x.values().iter().skip(raw.column).step_by(width).copied().collect();
        let is_longitude = coordinates.lonlat && raw.column == seen[0];
        let mut regressor = Regressor { is_longitude, ..*raw };
        if is_longitude {
            let sum = |of: fn(f64) -> f64| {
                values.iter().map(|degrees| of(degrees.to_radians())).sum::<f64>()
            };
            let centre = sum(f64::sin).atan2(sum(f64::cos)).to_degrees();
            // In the turn that the data are written in, for the sake of the intercept.
            regressor.centre = centre + 360.0 * ((mean_and_sd(&values).0 - centre) / 360.0).round();
        }
        values.iter_mut().for_each(|value| *value = regressor.of(*value));
        let (mean, sd) = mean_and_sd(&values);
        let scale = if Spread::new(values).span > 0.0 { sd } else { f64::INFINITY };
        Ok(Regressor { centre: regressor.centre + mean, scale, ..regressor })
    };
    let regressors = wanted.iter().map(regressor).collect::<Result<_>>()?;
    let mut trend = Trend::new(regressors, options.categories.clone());
    let products_of = |trend: &Trend| {
        let columns = with_targets(trend, x, targets, options.monitor)?;
        let weighted = tall::tabulate(x.rows(), columns.ncols(), options.monitor, |i, j| {
            weights[i] * columns[(i, j)]
        })?;
        tall::products(weighted.as_ref(), columns.as_ref(), options.monitor)
    };
    let mut products = products_of(&trend)?;

    // Elimination leaves on the diagonal what the earlier regressors do not explain.
    let (mut kept, mut dropped, count) = (Vec::new(), Vec::new(), products.nrows() - 1);
    for j in 0..count {
        check_cancelled(options.monitor)?;
        if products[(j, j)] > COLLINEAR * x.rows() as f64 {
            let column = products.col(j).to_owned();
            add_product(
                products.as_mut(),
                -column[j].recip(),
                column.as_mat(),
                column.as_mat().transpose(),
            );
            kept.extend(j.checked_sub(1).map(|at| trend.regressors[at].clone()));
        } else {
            dropped.push(wanted[j - 1].column);
        }
    }
    for same in dropped.chunk_by(|a, b| a == b) {
        let input = options.input(same[0]);
        warnings.push(match options.categories.get(&same[0]) {
            Some(levels) => format!("the other inputs determine {} of the {} levels of {input}, so those have no effect of their own", same.len(), levels.names().len()),
            None => format!("{input} is constant or a sum of multiples of the others, so it has no slope in the mean"),
        });
    }
    trend = Trend::new(kept, trend.categories);
    let products = products_of(&trend)?;
    improve(&mut trend, &products, 1.0)?;
    Ok(Some(trend))
}

/// The column itself, or one for each of its levels but the first.
fn regressors_of(x: &DenseMatrix, column: usize, options: &Options) -> Result<Vec<Regressor>> {
    let Some(levels) = options.categories.get(&column) else {
        return Ok(vec![Regressor::new(column, None)]);
    };
    let count = levels.names().len();
    check_codes(x.values(), x.cols(), column, count as f64)?;
    let mut has_row = vec![false; count];
    x.values().chunks(x.cols()).for_each(|row| has_row[row[column] as usize] = true);
    if let Some(at) = has_row.iter().position(|has_row| !has_row) {
        let (name, input) = (&levels.names()[at], options.input(column));
        return Err(Error::InvalidInput(format!("no row has the level {name:?} of {input}")));
    }
    Ok((1..count).map(|index| Regressor::new(column, Some(Level { index, count }))).collect())
}

/// Whether so many coefficients can be estimated. An id that was taken for categories is the
/// likeliest cause if not.
fn check_size(count: usize, rows: usize, options: &Options) -> Result<()> {
    /// The most copies of the regressors' values that are held at once.
    const COPIES: f64 = 4.0;
    let levels = options.categories.iter().map(|(column, levels)| (levels.names().len(), *column));
    let cause = levels.max().map_or(String::new(), |(levels, column)| {
        format!(", where {} has {levels} levels,", options.input(column))
    });
    let mean = format!("a mean with {count} coefficients{cause}");
    if rows <= count {
        return Err(Error::InvalidInput(format!("{mean} needs more than {rows} rows")));
    }
    check_memory(&mean, COPIES * 8.0 * count as f64 * (rows + count) as f64)
}

/// The regressors at the rows of `x`, and last the targets.
fn with_targets(
    trend: &Trend,
    x: &DenseMatrix,
    targets: &[f64],
    monitor: &dyn Monitor,
) -> Result<Mat<f64>> {
    let (count, width, values) = (trend.coefficients.len(), x.cols(), x.values());
    tall::tabulate(x.rows(), count + 1, monitor, |row, j| {
        if j < count { trend.term(&values[row * width..], j) } else { targets[row] }
    })
}

/// The Cholesky factor of the regressors' part of such columns' products.
fn root(products: &Mat<f64>) -> Result<Mat<f64>> {
    let count = products.nrows() - 1;
    let mut root = products.submatrix(0, 0, count, count).to_owned();
    cholesky(root.as_mut()).map_err(|_| {
        Error::NotPositiveDefinite("the kernel leaves the mean's coefficients undetermined".into())
    })?;
    Ok(root)
}

/// Takes in the products of [`with_targets`] under the inverse covariance, where the targets were
/// residuals divided by `scale`. Returns the nats that the new coefficients gain.
fn improve(trend: &mut Trend, products: &Mat<f64>, scale: f64) -> Result<f64> {
    let (count, root) = (products.nrows() - 1, root(products)?);
    let mut step = products.col_as_slice(count)[..count].to_vec();
    solve_lower(root.as_ref(), as_column(&mut step));
    let gain = 0.5 * dot(&step, &step);
    solve_lower_transpose(root.as_ref(), as_column(&mut step));
    trend.coefficients.iter_mut().zip(step).for_each(|(value, step)| *value += scale * step);
    let mut inverse = Mat::<f64>::identity(count, count) * faer::Scale(scale);
    solve_lower(root.as_ref(), inverse.as_mut());
    trend.set_uncertainty(&inverse);
    Ok(gain)
}

/// Estimates the regression part at the run's parameters, and says whether it has settled. Its
/// coefficients then stay those that the run saw.
pub(super) fn take_turn(
    stored: &mut Stored,
    x: &DenseMatrix,
    run: &Run,
    is_last: bool,
) -> Result<bool> {
    let Some(trend) = &mut stored.trend else { return Ok(true) };
    let (data, kernel) = (run.training.data, run.training.kernel(&run.theta));
    let monitor = run.training.closing_monitor();
    check_cancelled(monitor)?;
    let regression = Regression::new(
        Process { data, kernel: &kernel, monitor },
        run.choice.form.as_ref(),
        MOST_NEIGHBORS,
        with_targets(trend, x, &data.y, monitor)?,
    )?;
    let seen = trend.coefficients.clone();
    let gain = improve(trend, &regression.products, data.scale)?;
    let tolerance = if run.choice.form.is_some() { TOLERANCE } else { STOCHASTIC_TOLERANCE };
    let has_settled = is_last || gain <= tolerance;
    if has_settled {
        trend.coefficients = seen;
        if let Some(variation) = regression.variation()? {
            widen(trend, &variation, data.scale)?;
        }
    }
    Ok(has_settled)
}

/// Turns the uncertainty that [`improve`] left into that of a sandwich around `variation`.
fn widen(trend: &mut Trend, variation: &Mat<f64>, scale: f64) -> Result<()> {
    let own = trend.uncertainty() * faer::Scale(scale.recip());
    let inverse = product(own.transpose(), own.as_ref());
    let root = root(variation)? * faer::Scale(scale);
    trend.set_uncertainty(&product(root.transpose(), inverse.as_ref()));
    Ok(())
}
