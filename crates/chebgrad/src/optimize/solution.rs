//! What a run returns.

use std::fmt;

pub(super) const ADVICE: &str = "check that the gradients given match the values, and that the objective \
    has a minimum within the limits";

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// It took all its steps.
    Iterations,
    /// It met the tolerance.
    Converged,
    /// [`Problem::observe`](super::Problem::observe) ended it.
    Observer,
    /// The monitor cancelled it, or the problem returned [`Error::Cancelled`](crate::Error::Cancelled).
    Cancelled,
    /// It could not meet the tolerance, and a warning says why.
    Stalled,
}

impl fmt::Display for Stop {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Iterations => "iterations",
            Self::Converged => "converged",
            Self::Observer => "observer",
            Self::Cancelled => "cancelled",
            Self::Stalled => "stalled",
        })
    }
}

/// The outcome of [`minimize`](super::minimize).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Solution {
    /// The last iterate, or the mean of the iterates if they were averaged.
    pub theta: Vec<f64>,
    /// The last step's estimate of the objective; NaN if the run was cancelled before any step.
    pub value: f64,
    /// The steps taken.
    pub iterations: usize,
    /// Why the run ended.
    pub stop: Stop,
    /// How often spectral bounds proved wrong and were searched for again.
    pub corrected_bounds: usize,
    /// The time taken.
    pub seconds: f64,
    /// From the solver `auto`: the half-width of a 95% interval for the objective at `theta`.
    pub value_error: Option<f64>,
    /// From `auto` on few parameters, once it has converged or stalled: for each parameter, the half-width of a 95%
    /// interval for the exact optimum. It is the error of the computation, not of the statistics.
    pub theta_error: Option<Vec<f64>>,
    /// With it, the Hessian of the objective, row by row. For a negative log likelihood, the roots
    /// of its inverse's diagonal are the standard errors.
    pub hessian: Option<Vec<f64>>,
    /// From `auto`: how far the objective at `theta` may be above its minimum, 95% of the time.
    pub gap: Option<f64>,
    /// What the gap is certain not to pass, where duality gives such a bound. It is often far larger.
    pub gap_bound: Option<f64>,
    /// Anything that the user should know about this result.
    pub warnings: Vec<String>,
}

impl Solution {
    pub(super) fn new(stop: Stop, iterations: usize) -> Self {
        Self {
            theta: Vec::new(),
            value: f64::NAN,
            iterations,
            stop,
            corrected_bounds: 0,
            seconds: 0.0,
            value_error: None,
            theta_error: None,
            hessian: None,
            gap: None,
            gap_bound: None,
            warnings: Vec::new(),
        }
    }
}
