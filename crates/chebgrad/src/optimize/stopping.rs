//! When a descent by a step rule has converged, and what to say of one that has not.
//!
//! Its steps must be short, and its trail must show a stationary point near. A trail is blind in
//! directions that the steps have hardly taken, so with few parameters Newton's steps then try to do better.

use super::newton::{MOST_PARAMETERS, Newton, Objective};
use super::options::{Options, Solver};
use super::problem::Problem;
use super::solution::{Solution, Stop};
use super::trail::{Mark, Trail};
use super::vector;
use crate::error::{Error, Result};

/// One short step can be luck, so convergence takes this many running.
const QUIET_STEPS: usize = 3;
/// What is left may be this many times the longest such step. A tight tolerance allows its root
/// instead, as a share of θ and up to the second figure: the objective goes with the square.
const STEPS_LEFT: f64 = 2.0;
const NEAR: f64 = 0.01;
/// A run that had no tolerance is plainly short of its end at this share of θ, by a slope of so many
/// times the range of its noise.
const FAR: f64 = 0.05;
const PLAINLY: f64 = 2.0;
/// Or by Newton's steps that gain so many times their default tolerance. They are tried after a run
/// of so many steps for each parameter, beside which they cost little.
const PLAIN_GAIN: f64 = 10.0;
const STEPS_PER_PARAMETER: usize = 20;

pub struct Stopping<'a> {
    options: &'a Options<'a>,
    trail: Trail,
    /// The objective at the first point that is feasible.
    first_value: Option<f64>,
    /// The steps running that were short, and that had a stationary point near.
    quiet_steps: usize,
    calm_steps: usize,
    /// The last step at which Newton's did better, if any did.
    refuted: Option<usize>,
    /// Once it has converged, whether Newton's steps have tried.
    checked: Option<bool>,
}

impl<'a> Stopping<'a> {
    pub fn new(options: &'a Options<'a>) -> Self {
        let trail = Trail::new(options.solver == Solver::Gd);
        Self {
            options,
            trail,
            first_value: None,
            quiet_steps: 0,
            calm_steps: 0,
            refuted: None,
            checked: None,
        }
    }

    /// Sees the point where step `t` begins. The first may lie outside the problem's set.
    pub fn note_start(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
        value: f64,
        t: usize,
    ) -> Result<()> {
        const ROUNDING: f64 = 1e-9;
        if t == 1 {
            let mut projected = theta.to_vec();
            problem.project(&mut projected, 0.0)?;
            if distance(theta, &projected) > ROUNDING * length(theta) {
                return Ok(());
            }
        }
        self.first_value.get_or_insert(value);
        Ok(())
    }

    /// Sees a step. The `previous` iterate is needed only with a tolerance.
    pub fn note(&mut self, from: Mark, theta: &[f64], previous: &[f64]) {
        self.trail.push(from);
        let Some(tolerance) = self.options.tolerance else { return };
        let length = length(theta);
        let is_quiet = distance(theta, previous) <= tolerance * length.max(1.0);
        let is_calm = self.trail.distance(1.0) <= self.allowed(length);
        self.quiet_steps = if is_quiet { self.quiet_steps + 1 } else { 0 };
        self.calm_steps = if is_calm { self.calm_steps + 1 } else { 0 };
    }

    pub fn has_converged(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
        t: usize,
    ) -> Result<bool> {
        // One wild sample hides a slope for as long as it is in the window.
        let is_calm = self.calm_steps > self.trail.window();
        let is_due = self.refuted.is_none_or(|last| t >= 2 * last) || t == self.options.steps();
        if self.quiet_steps < QUIET_STEPS || !is_calm || !is_due {
            return Ok(false);
        }
        let (is_few, allowed) = (self.is_few(theta), self.allowed(length(theta)));
        match is_few && self.newton_moves(problem, theta, 1.0)? > allowed {
            true => self.refuted = Some(t),
            false => self.checked = Some(is_few),
        }
        Ok(self.checked.is_some())
    }

    /// How far from a stationary point the tolerance lets a θ of this length end.
    fn allowed(&self, length: f64) -> f64 {
        let tolerance = self.options.tolerance.unwrap_or(0.0);
        (STEPS_LEFT * tolerance * length.max(1.0)).max(tolerance.sqrt().min(NEAR) * length)
    }

    fn is_few(&self, theta: &[f64]) -> bool {
        theta.len() <= MOST_PARAMETERS && !self.options.constraints.has_kinks()
    }

    /// How far Newton's steps go, or 0 if they gain less than so many times their default tolerance.
    fn newton_moves(
        &self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
        gain: f64,
    ) -> Result<f64> {
        let options = Options { tolerance: None, ..self.options.clone() };
        let mut objective = Objective::new(problem, &options);
        match Newton::new(&mut objective, theta.to_vec(), &options).better_point(gain) {
            Err(Error::NotPositiveDefinite(_) | Error::NotFinite(_)) => Ok(0.0),
            found => Ok(found?.map_or(0.0, |better| distance(&better, theta))),
        }
    }

    /// Whether a mean of the iterates reaches so far back that it is not the point that has converged.
    pub fn lags(&self, mean: &[f64], theta: &[f64]) -> bool {
        self.checked.is_some() && distance(mean, theta) > self.allowed(length(theta))
    }

    /// Warns of what is wrong with the end of a run. A fixed degree may have been below that needed.
    pub fn judge(
        &self,
        problem: &mut (impl Problem + ?Sized),
        solution: &mut Solution,
        degree_needed: Option<usize>,
    ) -> Result<()> {
        const SLOPE: &str = "the objective is still on a slope: allow more steps (iterations) or \
            longer ones, or use the solver auto";
        let (steps, has_run_out) = (solution.iterations, solution.stop == Stop::Iterations);
        let is_stalled = has_run_out && self.quiet_steps >= QUIET_STEPS && self.trail.is_long();
        let has_settled = self.checked == Some(false) || is_stalled && self.refuted.is_some();
        let warning = match degree_needed.filter(|_| has_settled) {
            Some(needed) => format!(
                "it has settled at the optimum of a series whose fixed degree is too low: this matrix needs about {needed}"
            ),
            None if !has_run_out => return Ok(()),
            None if self.has_risen() => format!(
                "after {steps} steps the objective is above its start: take shorter steps (step), or use the solver auto"
            ),
            None if is_stalled => {
                format!(
                    "it has not converged in {steps} steps, which have become short while {SLOPE}"
                )
            }
            None if self.options.tolerance.is_some() => format!(
                "it has not met the tolerance in {steps} steps: allow more (iterations), or use the solver auto"
            ),
            None if self.is_far(problem, &solution.theta, steps)? => {
                format!("after {steps} steps {SLOPE}")
            }
            None => return Ok(()),
        };
        solution.warnings.push(warning);
        solution.stop = if is_stalled || has_settled { Stop::Stalled } else { Stop::Iterations };
        Ok(())
    }

    fn is_far(
        &self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
        steps: usize,
    ) -> Result<bool> {
        if !self.trail.is_long() {
            return Ok(false);
        }
        let is_cheap = self.is_few(theta) && steps >= STEPS_PER_PARAMETER * theta.len();
        Ok(self.trail.distance(PLAINLY) > FAR * length(theta).max(self.trail.journey().0)
            || is_cheap && self.newton_moves(problem, theta, PLAIN_GAIN)? > FAR * length(theta))
    }

    /// Whether the run has left its start for a place that is higher beyond doubt.
    fn has_risen(&self) -> bool {
        const ERRORS: f64 = 4.0;
        let Some(first) = self.first_value.filter(|_| self.trail.is_long()) else { return false };
        let ((value, noise), (length, moved)) = (self.trail.value(), self.trail.journey());
        value - first > ERRORS * noise && moved > NEAR * length
    }
}

fn length(theta: &[f64]) -> f64 {
    vector::sum(theta, theta, |a, b| a * b).sqrt()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    vector::sum(a, b, |a, b| (a - b) * (a - b)).sqrt()
}
