//! From data to a model: starting values, the solver, and the final solve.

use std::sync::Arc;

use chebgrad::{
    Block, DenseMatrix, Error, Method, Monitor, Operator, Progress, Result, check_memory,
};

use super::exact::Factor;
use super::kernel::Hyperparameters;
use super::layout::{Layout, Plan};
use super::likelihood::Value;
use super::model::{Model, check_numbers};
use super::newton::{Newton, Outcome};
use super::options::{Options, Silent, Solver};
use super::start::starting_values;
use super::stochastic;
use super::system::System;
use super::training::Training;
use super::vector::dot;

/// A fitted model, and how the fit went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The model.
    pub model: Model,
    /// The solver that took the last step; never [`Solver::Auto`].
    pub solver: Solver,
    /// Steps taken from the starting values.
    pub iterations: usize,
    /// The negative log marginal likelihood per point. An interrupted fit may have none.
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

/// The state of a fit at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The time since the fit began.
    pub seconds: f64,
    /// The negative log likelihood per point, where the solver found it. The stochastic solvers
    /// give a noisy estimate.
    pub nll_per_point: Option<f64>,
    /// The parameters.
    pub hyperparameters: Hyperparameters,
}

/// A fit under way.
pub(super) struct Run {
    pub theta: Vec<f64>,
    pub solver: Solver,
    pub converged: bool,
    pub warnings: Vec<String>,
    /// A layout and nearly `A⁻¹ y` on it.
    pub guess: Option<(Arc<Layout>, Block)>,
    solved: Option<Solved>,
    history: Vec<Checkpoint>,
}

/// `A⁻¹ y` at the final parameters, and the likelihood there with its error.
struct Solved {
    layout: Arc<Layout>,
    solution: Vec<f64>,
    value: Option<(f64, f64)>,
}

impl Run {
    pub(super) fn iterations(&self) -> usize {
        self.history.len() - 1
    }

    /// Notes a step, with the values before and after it as far as they are known.
    pub(super) fn record(&mut self, training: &Training, before: Option<f64>, after: Option<f64>) {
        let last = self.iterations();
        self.history[last].nll_per_point = training.iterate(&self.theta, before).nll_per_point;
        self.history.push(training.iterate(&self.theta, after));
        let mut progress = Progress::new("fitting", None);
        progress.value = self.history[last + 1].nll_per_point.or(self.history[last].nll_per_point);
        training.options.monitor.progress(&progress);
    }

    /// Takes exact steps. Returns false if `auto` finds them too dear to go on.
    fn descend_exactly(&mut self, training: &Training) -> Result<bool> {
        let (data, options) = (&training.data, training.options);
        let mut state: Option<Newton> = None;
        loop {
            let kernel = training.kernel(&self.theta);
            let plan = training.plan(
                Plan::for_factor,
                &kernel,
                state.as_ref().map(|newton| &*newton.objective.parts[0]),
            );
            let effort = plan.effort(data, &kernel);
            if options.solver == Solver::Auto && !effort.is_light(data.len()) {
                self.solved = None;
                return Ok(false);
            }
            let room = (1.3 * effort.bytes).max(1.2e9);
            check_memory("the exact solver, unlike auto or sgd,", 1.3 * effort.bytes)?;
            state.take_if(|newton| newton.objective.parts[0].plan() != plan);
            let newton = match &mut state {
                Some(newton) => newton,
                None => {
                    let objective = training.objective(vec![Arc::new(Layout::new(data, &plan))]);
                    state.insert(Newton::new(objective, self.theta.clone())?)
                }
            };
            let (layout, before) = (newton.objective.parts[0].clone(), newton.value);
            self.solved = Some(Solved {
                layout,
                solution: newton.solution.clone(),
                value: Some((before, 0.0)),
            });
            if self.iterations() == options.iterations {
                return Ok(true);
            }
            let is_affordable =
                |theta: &[f64]| plan.effort(data, &training.kernel(theta)).bytes <= room;
            let outcome =
                newton.step(&training.limits, 1e-3 + 2e-7 * data.len() as f64, is_affordable)?;
            if outcome == Outcome::Moved {
                (self.theta, self.solved) = (newton.theta.clone(), None);
                self.record(training, Some(before), Some(newton.value));
                continue;
            }
            // Rounding hides the last of the gain, and at the noise floor it swamps the gradient.
            let is_short =
                matches!(outcome, Outcome::Stuck(gain) if gain > 0.5 + 1e-3 * data.len() as f64);
            self.converged = !is_short || training.is_at_floor(&self.theta);
            return Ok(true);
        }
    }

    fn descend(&mut self, training: &Training) -> Result<()> {
        if matches!(self.solver, Solver::Auto | Solver::Exact) {
            self.solver = Solver::Exact;
            if self.descend_exactly(training)? {
                return Ok(());
            }
            self.solver = Solver::Sgd;
        }
        if training.limits.lower == training.limits.upper {
            self.converged = true;
        } else if self.iterations() < training.options.iterations {
            stochastic::descend(training, self)?;
        }
        Ok(())
    }

    /// Solves for the weights of the mean, which even an interrupted fit needs.
    fn solve(&mut self, training: &Training) -> Result<Solved> {
        let (data, kernel) = (&training.data, training.kernel(&self.theta));
        let monitor: &dyn Monitor = training.options.monitor;
        monitor.progress(&Progress::new("solving", None));
        let plan = training.plan(Plan::for_factor, &kernel, None);
        if plan.effort(data, &kernel).is_light(data.len()) {
            let layout = Arc::new(Layout::new(data, &plan));
            let factor = Factor::new(&layout, &kernel, &Silent)?;
            return Ok(Solved {
                layout,
                solution: factor.solution,
                value: Some((factor.value.total(), 0.0)),
            });
        }
        let plan = training.plan(
            Plan::for_products,
            &kernel,
            self.guess.as_ref().map(|(layout, _)| &**layout),
        );
        let guess = self
            .guess
            .take()
            .filter(|(layout, guess)| layout.plan() == plan && guess.rows() == layout.rows());
        let (layout, mut solution) = guess.unwrap_or_else(|| {
            let layout = Layout::new(data, &plan);
            let zeros = Block::zeros(layout.rows(), 1);
            (Arc::new(layout), zeros)
        });
        let system = System::new(data, layout.clone(), kernel.clone(), &Silent)?;
        let solve = system.solve_targets(&mut solution, 1e-4)?;
        if !solve.converged {
            self.converged = false;
            self.warnings.push(format!(
                "the final solve stopped at a relative residual of {:.0e} after {} steps, so predictions are inexact",
                solve.residual, solve.iterations
            ));
        }
        let options = chebgrad::Options::default()
            .method(Method::Chebyshev)
            .bounds(system.spectrum)
            .rtol(0.0)
            .atol(1e-2 * data.len() as f64)
            .max_matvecs(50_000)
            .seed(training.options.seed)
            .monitor(monitor);
        let value = match chebgrad::logdet(&system, &options) {
            Err(Error::Cancelled) => None,
            outcome => {
                let estimate = outcome?;
                let log_determinant =
                    estimate.value - 2.0 * system.whitener.log_determinant(system.dim());
                let value = Value::new(
                    &layout,
                    &kernel,
                    dot(&layout.targets, solution.as_slice()),
                    log_determinant,
                );
                Some((value.total(), 0.5 * estimate.error))
            }
        };
        Ok(Solved { layout, solution: solution.column(0), value })
    }

    /// Warns of fits that are not what the user may take them for.
    fn diagnose(&mut self, training: &Training, plan: &Plan) {
        let (data, kernel) = (&training.data, training.kernel(&self.theta));
        let mut warn = |message: String| self.warnings.push(message);
        if training.is_constant {
            let cause =
                if data.len() == 1 { "there is only one row" } else { "the target is constant" };
            return warn(format!(
                "{cause}, so nothing was fitted: the model predicts that value everywhere"
            ));
        }
        for (axis, _) in data.spreads.iter().enumerate().filter(|(_, spread)| spread.span == 0.0) {
            warn(format!("input {} is constant, so its length scale was not fitted", axis + 1));
        }
        if plan.grid().is_some_and(|grid| grid.is_coarse(&kernel)) {
            warn("the grid is too coarse for this kernel and length scale, so the model is smoother than the exact one".into());
        }
        if training.options.iterations == 0 {
            return;
        }
        let floor = training.limits.lower[kernel.parameters()].exp();
        if training.is_at_floor(&self.theta) {
            warn(format!(
                "the noise stopped at its floor of {:.3e}, which is {floor:.0e} of the target's standard deviation: the data look free of noise",
                floor * training.scale
            ));
        }
        let is_below_spacing = |axis: usize| kernel.length(axis) < 0.3 * data.spreads[axis].gap;
        if kernel.variance() < 1e-3 * kernel.noise || (0..data.inputs()).all(is_below_spacing) {
            warn("the fit found next to no dependence of the target on the inputs".into());
        }
    }
}

/// Fits a Gaussian process to targets `y` at the rows of `x`, by maximum marginal likelihood.
///
/// The prior mean is the mean of `y`. A fit that misses its tolerance is returned with
/// `converged` false and a warning. A cancelled one returns the model so far, or
/// [`Error::Cancelled`] if there were no starting values yet.
pub fn fit(x: &DenseMatrix, y: &[f64], options: &Options) -> Result<Fit> {
    if x.rows() != y.len() {
        return Err(Error::InvalidInput(format!(
            "there are {} rows of inputs but {} targets",
            x.rows(),
            y.len()
        )));
    }
    if y.is_empty() || x.cols() == 0 {
        return Err(Error::InvalidInput(
            "a Gaussian process needs at least one row and one input".into(),
        ));
    }
    check_numbers("an input", x.values(), x.cols())?;
    check_numbers("the target", y, 1)?;
    options.check(x.cols())?;

    let training = Training::new(x.values(), y, options);
    options.monitor.progress(&Progress::new("finding starting values", None));
    let theta = starting_values(&training)?;
    let history = vec![training.iterate(&theta, None)];
    let mut run = Run {
        theta,
        solver: options.solver,
        converged: false,
        warnings: Vec::new(),
        guess: None,
        solved: None,
        history,
    };
    let interrupted = match run.descend(&training) {
        Err(Error::Cancelled) => true,
        outcome => outcome.map(|()| false)?,
    };
    run.converged |= options.iterations == 0 && !interrupted;
    if !run.converged && !interrupted {
        run.warnings.push(format!("{} had not converged by step {}", run.solver, run.iterations()));
    }
    let solved = run.solved.take().map_or_else(|| run.solve(&training), Ok)?;
    let (plan, iterations) = (solved.layout.plan(), run.iterations());
    run.diagnose(&training, &plan);
    let nll_per_point = solved.value.map(|(value, _)| training.per_point(value));
    run.history[iterations].nll_per_point = nll_per_point;
    Ok(Fit {
        model: Model::new(
            &training,
            y,
            run.theta,
            plan.grid().cloned(),
            solved.layout.mean_weights(&solved.solution),
        ),
        solver: run.solver,
        iterations,
        nll_per_point,
        nll_error: solved.value.map(|(_, error)| error / y.len() as f64),
        grid: plan.grid().map(|grid| grid.shape()),
        converged: run.converged,
        interrupted: interrupted || solved.value.is_none(),
        seconds: training.clock.elapsed().as_secs_f64(),
        history: run.history,
        warnings: run.warnings,
    })
}
