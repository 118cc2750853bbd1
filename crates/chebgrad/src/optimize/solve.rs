//! The entry point, and its choice of a step rule.

use std::time::Instant;

use super::descent::Descent;
use super::driver::{drive, resume};
use super::newton::{Exact, MOST_PARAMETERS, Newton, Objective};
use super::options::{Options, Solver};
use super::problem::{Likelihood, Problem};
use super::proximal::Proximal;
use super::solution::Solution;
use super::vector;
use crate::error::{Error, Result};
use crate::operator::Structure;

/// The default budget of steps that have no Hessian, for so many parameters in all, within this range.
const PARAMETER_STEPS: usize = 10_000_000;
const STEPS: [usize; 2] = [1000, 20_000];

/// Minimises `problem` from `start`, which is first moved inside the options' limits.
///
/// SGD holds two vectors the size of θ, and SVRG six. Momentum or a tolerance adds one, averaging
/// one, and Adam four. With many parameters `auto` holds about forty.
///
/// # Errors
///
/// Any error of the problem, [`Error::InvalidInput`] for unusable options, and
/// [`Error::NotFinite`] if the iteration diverges. A cancelled run returns the solution so far.
pub fn minimize(
    problem: &mut (impl Problem + ?Sized),
    start: Vec<f64>,
    options: &Options<'_>,
) -> Result<Solution> {
    let (start, clock) = (admit(start, options)?, Instant::now());
    if options.solver != Solver::Auto {
        return drive(&mut Descent::new(problem, start, options), options, clock);
    }
    let (mut start, mut taken) = (start, 0);
    problem.project(&mut start, 0.0)?;
    if !vector::all_finite(&start) {
        return Err(Error::NotFinite("the projection of the starting point is not finite".into()));
    }
    options.clamp(&mut start);
    let is_few = start.len() <= MOST_PARAMETERS && !options.constraints.has_kinks();
    if is_few
        && matches!(problem.operator(&start)?.structure(), Structure::Unknown | Structure::Affine)
    {
        let mut objective = Objective::new(problem, options);
        let mut newton = Newton::new(&mut objective, start, options);
        let solution = drive(&mut newton, options, clock)?;
        if !newton.is_projected {
            return Ok(solution);
        }
        (start, taken) = (solution.theta, solution.iterations);
    }
    let steps = (PARAMETER_STEPS / start.len()).clamp(STEPS[0], STEPS[1]);
    let options = &options.clone().iterations(options.iterations.unwrap_or(steps));
    resume(&mut Proximal::new(problem, start, options), options, clock, taken)
}

/// Maximises `likelihood` from `start` by the steps of [`Solver::Auto`], which here are Fisher's
/// scoring in a trust region. It uses the options `iterations`, `limits`, `ties`, `tolerance` and
/// `monitor`. The solution's `value` is the negative log likelihood, and its `hessian` the information.
///
/// # Errors
///
/// As for [`minimize`].
pub fn maximize_likelihood(
    likelihood: &mut dyn Likelihood,
    start: Vec<f64>,
    options: &Options<'_>,
) -> Result<Solution> {
    let start = admit(start, options)?;
    drive(&mut Newton::new(&mut Exact(likelihood), start, options), options, Instant::now())
}

fn admit(mut start: Vec<f64>, options: &Options<'_>) -> Result<Vec<f64>> {
    options.check(start.len())?;
    if !vector::all_finite(&start) {
        return Err(Error::NotFinite("the starting point is not finite".to_owned()));
    }
    options.constraints.admit(&mut start);
    Ok(start)
}
