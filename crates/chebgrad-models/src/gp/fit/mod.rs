//! From data to a model: starting values, the solver, and the final solve.

mod choice;
mod codes;
mod exact;
mod finish;
mod fixed;
mod objective;
mod options;
mod policy;
mod prepare;
mod result;
mod run;
mod select;
mod start;
mod stochastic;
mod training;
mod trend;

use std::time::Instant;

use chebgrad::{DenseMatrix, Error, Progress, Result};

use fixed::Parameter;
pub use options::{Mean, Options, Solver};
use prepare::prepare;
use result::conclude;
pub use result::{Approximation, Fit};
pub use run::Checkpoint;
use run::Run;
use select::Candidate;
use training::Training;

use crate::gp::checks::{check_cancelled, check_numbers};

/// The kernel and the regression part take turns. They are nearly orthogonal, so a few do.
const MOST_TURNS: usize = 12;

/// Fits a Gaussian process to targets `y` at the rows of `x`, by maximum marginal likelihood.
///
/// Without a regression part, the prior mean is the mean of `y`. A fit that misses its tolerance is returned with
/// `converged` false and a warning. A cancelled one returns the model so far, or
/// [`Error::Cancelled`] if there were no starting values yet.
pub fn fit(x: &DenseMatrix, y: &[f64], options: &Options) -> Result<Fit> {
    let (rows, targets) = (x.rows(), y.len());
    let refuse = |message: &str| Err(Error::InvalidInput(message.into()));
    if rows != targets {
        return refuse(&format!("there are {rows} rows of inputs but {targets} targets"));
    }
    if rows == 0 || x.cols() == 0 {
        return refuse("a Gaussian process needs at least one row and one input");
    }
    check_numbers("an input", x.values(), x.cols())?;
    check_numbers("the target", y, 1)?;
    let (clock, mut warnings) = (Instant::now(), Vec::new());
    let options = options.following_names(x.cols(), &mut warnings);
    options.check(rows, x.cols())?;
    let options = &options.with_fixed_found(x.cols())?;

    let (mut stored, mut data) = prepare(x, y, options, &mut warnings)?;
    options.monitor.progress(&Progress::new("finding starting values", None));
    let Candidate { kernel, mut theta, .. } = if options.kernel.is_auto() {
        let chosen;
        (chosen, stored.coordinates.rotation) = select::choose(&mut data, options)?;
        chosen
    } else {
        let theta = start::starting_values(&Training::new(&data, &options.kernel, options))?;
        Candidate::new(options.kernel.clone(), theta)
    };
    if options.holds(Parameter::Period) && !kernel.is_periodic() {
        warnings.push(
            "the kernel auto found no season at the fixed period; rbf+rbf*periodic always has one"
                .into(),
        );
    }
    let mut history = Vec::new();
    for turn in 1.. {
        let training = Training::new(&data, &kernel, options);
        let mut run = Run::new(&training, theta, history, clock);
        let interrupted = descend(&mut run)?;
        let is_last = interrupted || turn == MOST_TURNS;
        // A failure leaves the coefficients so far, which still make a model.
        let has_settled = trend::take_turn(&mut stored, x, &run, is_last).unwrap_or_else(|error| {
            run.warnings
                .push(format!("the mean's coefficients and their errors are not final: {error}"));
            run.converged = false;
            true
        });
        let interrupted = interrupted || (!run.converged && options.monitor.cancelled());
        if has_settled {
            run.converged &= !is_last;
            if let Some(trend) = stored.trend.as_ref().filter(|_| !interrupted) {
                // It is only advice, so its failure is none of the fit's.
                warnings.extend(codes::suspects(trend, x, &run).unwrap_or_default());
            }
            run.warnings.splice(..0, warnings);
            return conclude(stored, run, interrupted, clock);
        }
        (theta, history) = (run.theta, run.history);
        data.y = stored.residuals().iter().map(|residual| residual / data.scale).collect();
    }
    unreachable!("the last turn returns")
}

/// Runs the solver, and says whether it was interrupted. A failure leaves the parameters so far.
fn descend(run: &mut Run) -> Result<bool> {
    let options = run.training.options;
    match check_cancelled(options.monitor).and_then(|()| take_steps(run)) {
        Err(Error::Cancelled) => return Ok(true),
        Err(error)
            if options.iterations == 0
                || (options.solver == Solver::Exact && run.iterations() == 0) =>
        {
            return Err(error);
        }
        Err(error) => run.warnings.push(format!("the fit stopped early: {error}")),
        Ok(()) => run.converged |= options.iterations == 0,
    }
    Ok(false)
}

fn take_steps(run: &mut Run) -> Result<()> {
    if matches!(run.solver, Solver::Auto | Solver::Exact | Solver::Vecchia) {
        run.solver = if run.solver == Solver::Auto { Solver::Exact } else { run.solver };
        if exact::descend(run)? {
            return Ok(());
        }
        run.solver = Solver::Sgd;
    }
    if run.training.limits.lower == run.training.limits.upper {
        run.converged = true;
    } else if run.steps_left() > 0 {
        stochastic::descend(run)?;
    }
    Ok(())
}
