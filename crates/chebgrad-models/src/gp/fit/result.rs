//! What a fit gives back.

use std::fmt;
use std::time::Instant;

use chebgrad::{Error, Result};
use faer::Mat;

use super::options::Solver;
use super::run::{Checkpoint, Run, Solved};
use super::{finish, select};
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::Process;
use crate::gp::kernel::Kernel;
use crate::gp::predict::{Basis, Local, Model, Stored};
use crate::gp::solve::Form;

/// The points that a model predicts from if its fit was cancelled before the final solve.
const UNSOLVED_NEIGHBORS: usize = 128;

/// How the likelihood of a fit differs from that of the kernel itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Approximation {
    /// Not at all.
    None,
    /// The kernel is interpolated from a grid.
    Interpolated,
    /// The data see the function through its values at this many of the points.
    LowRank(usize),
    /// Each point is conditioned on this many earlier ones.
    Vecchia(usize),
}

impl Approximation {
    fn of(form: &Form) -> Self {
        match form {
            Form::Whole(layout) => {
                let plan = layout.plan();
                let mut axes = plan.grid().into_iter().flat_map(|grid| &grid.axes);
                if axes.any(|axis| axis.interpolated) { Self::Interpolated } else { Self::None }
            }
            Form::LowRank(pivots) => Self::LowRank(pivots.len()),
            Form::Vecchia(conditionals) => Self::Vecchia(conditionals.count),
        }
    }
}

/// The name of the likelihood: `exact`, `interpolated`, `low-rank` or `vecchia`.
impl fmt::Display for Approximation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::None => "exact",
            Self::Interpolated => "interpolated",
            Self::LowRank(_) => "low-rank",
            Self::Vecchia(_) => "vecchia",
        })
    }
}

/// A fitted model, and how the fit went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The model.
    pub model: Model,
    /// The solver that took the last step; never [`Solver::Auto`].
    pub solver: Solver,
    /// Which likelihood it maximised and reports.
    pub approximation: Approximation,
    /// Steps taken from the starting values.
    pub iterations: usize,
    /// The negative log marginal likelihood per point. A fit that was interrupted, or warns of it, may have none.
    pub nll_per_point: Option<f64>,
    /// The half-width of its 95% interval; zero where it comes from a factorisation.
    pub nll_error: Option<f64>,
    /// The nodes per input, if the model lives on a grid.
    pub grid: Option<Vec<usize>>,
    /// Whether the solver and the final solve met their tolerances. If not, a warning says why.
    pub converged: bool,
    /// Whether the monitor cancelled the fit.
    pub interrupted: bool,
    /// The time taken.
    pub seconds: f64,
    /// The starting values, and then the state after each step.
    pub history: Vec<Checkpoint>,
    /// What the user should know about this fit.
    pub warnings: Vec<String>,
}

/// Completes the model with the run's last parameters.
pub(super) fn conclude(
    mut stored: Stored,
    mut run: Run,
    interrupted: bool,
    clock: Instant,
) -> Result<Fit> {
    let (training, options) = (run.training, run.training.options);
    if !run.converged && !interrupted {
        run.warnings.push(format!("{} had not converged by step {}", run.solver, run.iterations()));
    }
    let (approximation, nll_per_point, nll_error) = match add_weights(&mut stored, &mut run) {
        Ok(Solved { form, value, error, .. }) => {
            finish::diagnose(&mut run, &form, &stored.coordinates.columns(stored.inputs.len()));
            let error = value.map(|_| error / stored.y.len() as f64);
            (Approximation::of(&form), run.record_value(value), error)
        }
        // Neighbours need no weights, so this model is ready at once.
        Err(Error::Cancelled) => {
            (stored.basis, run.converged) = (Basis::Neighbors(UNSOLVED_NEIGHBORS), false);
            run.warnings.push(format!(
                "the fit ended before its final solve, so the model predicts each place from {UNSOLVED_NEIGHBORS} points"
            ));
            (run.choice.form.as_ref().map_or(Approximation::None, Approximation::of), None, None)
        }
        Err(error) => return Err(error),
    };
    if options.kernel == Kernel::default() && options.iterations > 0 && !training.is_constant {
        // It is only advice, so its failure is none of the fit's.
        run.warnings.extend(select::rival(training, &run.theta).unwrap_or_default());
    }
    let grid = stored.grid.as_ref().map(|grid| grid.shape());
    (stored.kernel, stored.log_parameters) = (training.expression.clone(), run.theta.clone());
    Ok(Fit {
        model: Model::holding(stored),
        solver: run.solver,
        approximation,
        iterations: run.iterations(),
        nll_per_point,
        nll_error,
        grid,
        converged: run.converged,
        interrupted: interrupted || (nll_per_point.is_none() && options.monitor.cancelled()),
        seconds: clock.elapsed().as_secs_f64(),
        history: run.history,
        warnings: run.warnings,
    })
}

/// Gives the model what it predicts from, by a final solve unless the last step has left one.
fn add_weights(stored: &mut Stored, run: &mut Run) -> Result<Solved> {
    let solved = run.solved.take().map_or_else(|| finish::solve(run), Ok)?;
    (stored.basis, stored.weights) = match &solved.form {
        Form::Whole(layout) => {
            stored.grid = layout.plan().grid().cloned();
            (Basis::All, layout.mean_weights(&solved.solution))
        }
        Form::LowRank(pivots) => (Basis::Pivots(pivots.to_vec()), solved.solution.clone()),
        Form::Vecchia(conditionals) => {
            let needed = match neighbors_to_predict(run) {
                Err(Error::Cancelled) => UNSOLVED_NEIGHBORS,
                needed => needed.unwrap_or(0),
            };
            (Basis::Neighbors(needed.max(conditionals.count + 1)), Vec::new())
        }
    };
    Ok(solved)
}

fn neighbors_to_predict(run: &Run) -> Result<usize> {
    let (data, kernel) = (run.training.data, &run.training.kernel(&run.theta));
    let monitor = run.training.closing_monitor();
    check_cancelled(monitor)?;
    let pooled = data.pooled(kernel, &Mat::zeros(data.len(), 0), monitor)?;
    let data = pooled.as_ref().map_or(data, |pooled| &pooled.data);
    Local::count_needed(Process { data, kernel, monitor })
}
