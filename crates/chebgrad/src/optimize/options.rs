//! The settings of a run.

use super::Step;
use crate::error::require;
use crate::named::named_enum;
use crate::{Distribution, Monitor, Result};

named_enum! {
    /// Where the gradient of the spectral sum comes from.
    Solver, "solver" {
        /// Projected SGD with a random degree, which is unbiased (the paper's Algorithm 1).
        Sgd = "sgd",
        /// SGD with a fixed degree. It minimises the truncated series, not the objective.
        SgdDet = "sgd-det",
        /// SGD whose noise is cancelled against an anchor point (the paper's Algorithm 2).
        Svrg = "svrg",
        /// Gradient descent on [`Problem::exact_gradient`](super::Problem::exact_gradient).
        Gd = "gd",
    }
}

/// How SVRG finds the gradient at its anchor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Anchor {
    /// Exactly up to dimension 2,000; above it, from 16 times the probes of a step.
    #[default]
    Auto,
    /// From [`Problem::exact_gradient`](super::Problem::exact_gradient).
    Exact,
    /// From at least this many probes. Their noise sets a floor under the linear rate.
    Probes(usize),
}

/// The settings of [`minimize`](super::minimize).
#[derive(Clone)]
#[must_use]
pub struct Options<'a> {
    pub(super) solver: Solver,
    pub(super) iterations: usize,
    pub(super) step: Step,
    pub(super) momentum: f64,
    pub(super) probes: usize,
    pub(super) degree: Option<usize>,
    pub(super) degree_scale: f64,
    pub(super) distribution: Distribution,
    pub(super) average_from: Option<usize>,
    pub(super) epoch: usize,
    pub(super) anchor: Anchor,
    pub(super) average_epochs: bool,
    limits: Option<(Vec<f64>, Vec<f64>)>,
    pub(super) tolerance: Option<f64>,
    pub(super) seed: u64,
    pub(super) monitor: Option<&'a dyn Monitor>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            solver: Solver::Sgd,
            iterations: 200,
            step: Step::Adam { rate: 0.05, decay: 0.99 },
            momentum: 0.0,
            probes: 8,
            degree: None,
            degree_scale: 1.0,
            distribution: Distribution::Optimal,
            average_from: None,
            epoch: 20,
            anchor: Anchor::Auto,
            average_epochs: true,
            limits: None,
            tolerance: None,
            seed: 0,
            monitor: None,
        }
    }
}

impl<'a> Options<'a> {
    /// The solver. Default: SGD.
    pub fn solver(self, solver: Solver) -> Self {
        Self { solver, ..self }
    }

    /// The most steps to take; for SVRG, inner steps. Default: 200.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// The step rule. Default: Adam at rate 0.05, decaying by 0.99 a step.
    pub fn step(self, step: Step) -> Self {
        Self { step, ..self }
    }

    /// Nesterov momentum, in [0, 1). Gradients are then taken at extrapolated points, which keep to
    /// [`limits`](Self::limits) but not to the problem's own projection. Default: 0.
    pub fn momentum(self, momentum: f64) -> Self {
        Self { momentum, ..self }
    }

    /// The probe vectors of each step. Default: 8.
    pub fn probes(self, probes: usize) -> Self {
        Self { probes, ..self }
    }

    /// The mean polynomial degree. By default it follows the spectral bounds of each step.
    pub fn degree(self, degree: usize) -> Self {
        Self { degree: Some(degree), ..self }
    }

    /// A factor on the degree that follows the bounds. Below 1, steps are cheaper and noisier.
    pub fn degree_scale(self, degree_scale: f64) -> Self {
        Self { degree_scale, ..self }
    }

    /// The distribution of the degree, except for [`Solver::SgdDet`]. Default: the optimal one.
    pub fn distribution(self, distribution: Distribution) -> Self {
        Self { distribution, ..self }
    }

    /// Returns the mean of the iterates after this many steps, in place of the last one.
    pub fn average_from(self, steps: usize) -> Self {
        Self { average_from: Some(steps), ..self }
    }

    /// The steps that SVRG takes from each anchor. Default: 20.
    pub fn epoch(self, epoch: usize) -> Self {
        Self { epoch, ..self }
    }

    /// How SVRG finds the gradient at its anchor.
    pub fn anchor(self, anchor: Anchor) -> Self {
        Self { anchor, ..self }
    }

    /// Whether SVRG restarts from the mean of each epoch, as in the paper, or goes on from its last
    /// iterate. Default: the mean.
    pub fn average_epochs(self, average_epochs: bool) -> Self {
        Self { average_epochs, ..self }
    }

    /// Keeps θ in a box. Each side is one number for all parameters or one each, and may be infinite.
    pub fn limits(self, lower: Vec<f64>, upper: Vec<f64>) -> Self {
        Self { limits: Some((lower, upper)), ..self }
    }

    /// Stops when three steps running each move θ by at most `tolerance · max(1, ‖θ‖)`.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The seed of the probes and degrees. Default: 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Receives progress after each step, and may cancel the run.
    pub fn monitor(self, monitor: &'a dyn Monitor) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    pub(super) fn check(&self, parameters: usize) -> Result<()> {
        self.step.check()?;
        require!(parameters > 0, "theta is empty");
        require!(self.iterations > 0, "iterations must be at least 1");
        require!(self.probes > 0, "probes must be at least 1");
        require!(self.degree != Some(0), "degree must be at least 1");
        require!(self.epoch > 0, "epoch must be at least 1");
        require!(self.anchor != Anchor::Probes(0), "the anchor needs at least 1 probe");
        require!((0.0..1.0).contains(&self.momentum), "momentum must lie in [0, 1)");
        let scale = self.degree_scale;
        require!(scale > 0.0 && scale.is_finite(), "degree_scale must be positive");
        require!(self.tolerance.is_none_or(|t| t >= 0.0), "tolerance must not be negative");
        let Some((lower, upper)) = &self.limits else { return Ok(()) };
        require!(
            [lower, upper].iter().all(|side| side.len() == 1 || side.len() == parameters),
            "each side of the limits needs 1 or {parameters} numbers"
        );
        let mut pairs = lower.iter().cycle().zip(upper.iter().cycle()).take(parameters);
        require!(
            pairs.all(|(&low, &high)| low <= high
                && low < f64::INFINITY
                && high > f64::NEG_INFINITY),
            "the limits leave no room: each lower limit must be at most its upper one"
        );
        Ok(())
    }

    pub(super) fn clamp(&self, theta: &mut [f64]) {
        if let Some((lower, upper)) = &self.limits {
            let pairs = lower.iter().cycle().zip(upper.iter().cycle());
            theta.iter_mut().zip(pairs).for_each(|(x, (&low, &high))| *x = x.clamp(low, high));
        }
    }
}
