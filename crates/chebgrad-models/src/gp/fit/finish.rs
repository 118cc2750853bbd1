//! After the last step: the final solve, and what the user should be warned of.

use std::sync::Arc;

use chebgrad::{Error, Monitor, Progress, Result};

use super::fixed::Parameter;
use super::options::Solver;
use super::policy::{ALLOWED_LOSS, MOST_NEIGHBORS};
use super::run::{Run, Solved};
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::Process;
use crate::gp::solve::{Conditionals, Form, Iterative};

/// The last solve's residuals, as a share of the noise. Predictions cannot show less.
const FINAL_ACCURACY: f64 = 1e-4;
/// The log-determinant is only reported: to this many nats per point, from at most so many products.
const LOGDET_TOLERANCE: f64 = 1e-2;
const MOST_PRODUCTS: usize = 50_000;
/// A variance below this share of the noise's, or lengths below this share of the gap, explain nothing.
const LEAST_VARIANCE: f64 = 1e-3;
const LEAST_LENGTH: f64 = 0.3;

/// Solves for the weights of the mean. If that fails, the parameters still make a model of Vecchia's.
pub(super) fn solve(run: &mut Run) -> Result<Solved> {
    let monitor = run.training.closing_monitor();
    run.training.options.monitor.progress(&Progress::new("solving", None));
    solve_as_fitted(run, monitor).or_else(|error| {
        check_cancelled(monitor)?;
        let solved = run.evaluate(closest_vecchia(run)?, monitor)?;
        run.warnings.push(format!(
            "the final solve failed, so the model is Vecchia's approximation: {error}"
        ));
        Ok(solved)
    })
}

fn closest_vecchia(run: &Run) -> Result<Form> {
    let (training, kernel) = (run.training, run.training.kernel(&run.theta));
    let process = Process { monitor: training.closing_monitor(), ..training.process(&kernel) };
    Ok(Form::Vecchia(Arc::new(Conditionals::all(process, MOST_NEIGHBORS)?)))
}

fn solve_as_fitted(run: &mut Run, monitor: &dyn Monitor) -> Result<Solved> {
    check_cancelled(monitor)?;
    let training = run.training;
    let (data, kernel) = (training.data, training.kernel(&run.theta));
    if matches!(run.solver, Solver::Exact | Solver::Vecchia) {
        run.choice.update(training, &run.theta, monitor)?;
        if let Some(form) = run.choice.form.clone() {
            return run.evaluate(form, monitor);
        }
    }
    if let Some(form) = training.cheap_form(&run.theta) {
        return run.evaluate(form, monitor);
    }
    let layout = run.layout_for_products(&kernel).clone();
    let mut solution = std::mem::take(&mut run.solution);
    let mut matrix = Iterative::new(data, &layout, &kernel, monitor)?;
    if !matrix.solve_targets(&mut solution, FINAL_ACCURACY)? {
        run.converged = false;
        run.warnings.push("the final solve did not converge, so predictions are inexact".into());
    }
    let options = chebgrad::Options::default()
        .rtol(0.0)
        .atol(LOGDET_TOLERANCE * data.len() as f64)
        .max_matvecs(MOST_PRODUCTS)
        .seed(training.options.seed)
        .monitor(training.options.monitor);
    let found = matrix.logdet(options);
    match &found {
        Ok(found) if !found.converged && !found.run.interrupted => run.warnings.push(format!(
            "the final log-determinant missed its tolerance, so the likelihood is known only to {:.1e} nats per point",
            0.5 * found.error / data.len() as f64
        )),
        Ok(_) | Err(Error::Cancelled) => {}
        Err(error) => run.warnings.push(format!("the likelihood is not known, since its log-determinant failed: {error}")),
    }
    let error = found.as_ref().map_or(0.0, |found| 0.5 * found.error);
    let value = found.ok().map(|found| matrix.likelihood(&solution, found.value));
    Ok(Solved { form: Form::Whole(layout), solution, value, error })
}

/// Warns of fits that are not what the user may take them for. `columns` are those that the kernel sees.
pub(super) fn diagnose(run: &mut Run, form: &Form, columns: &[usize]) {
    let training = run.training;
    let (data, kernel) = (training.data, training.kernel(&run.theta));
    let mut warn = |message: String| run.warnings.push(message);
    let has_trend =
        training.options.mean.is_some() || !training.options.coordinates.covariates.is_empty();
    if training.is_constant && has_trend {
        return warn("the mean alone explains the target, so no kernel was fitted".into());
    }
    if training.is_constant {
        let cause =
            if data.len() == 1 { "there is only one row" } else { "the target is constant" };
        return warn(format!(
            "{cause}, so nothing was fitted: the model predicts that value everywhere"
        ));
    }
    for (axis, column) in (usize::from(data.spherical)..).zip(columns) {
        if training.spread(axis).span == 0.0 {
            let input = training.options.input(*column);
            warn(format!("{input} is constant, so its length scale was not fitted"));
        }
    }
    if let (Form::Vecchia(conditionals), loss) = (form, run.choice.loss)
        && loss > ALLOWED_LOSS
    {
        warn(format!(
            "with {} neighbours, Vecchia's likelihood falls short of the exact one by {loss:.2} nats per point or more",
            conditionals.count
        ));
    }
    if form
        .layout()
        .and_then(|layout| layout.plan().grid().cloned())
        .is_some_and(|grid| grid.is_coarse(&kernel))
    {
        warn("the grid is too coarse for this kernel and length scale, so the model is smoother than the exact one".into());
    }
    if training.options.iterations == 0 {
        return;
    }
    let floor = training.limits.lower[kernel.parameters()].exp();
    if training.is_at_floor(&run.theta)
        && data.known.is_empty()
        && !training.options.holds(Parameter::Noise)
    {
        warn(format!(
            "the noise stopped at its floor of {:.3e}, which is {floor:.0e} of the target's standard deviation: the data look free of noise",
            floor * data.scale
        ));
    }
    let is_below_spacing = |axis: usize| {
        kernel.length(axis) < LEAST_LENGTH * data.spreads[axis].gap
            && !training.expression.is_periodic()
    };
    if kernel.variance() < LEAST_VARIANCE * kernel.noise || (0..data.inputs()).all(is_below_spacing)
    {
        warn("the fit found next to no dependence of the target on the inputs".into());
    }
}
