//! The settings of a run.

use super::constraints::{Constraints, Each};
use super::region::Limits;
use super::step::Step;
use crate::block::LANES;
use crate::chebyshev::Distribution;
use crate::error::{Result, require};
use crate::estimate::{self, Method};
use crate::monitor::Monitor;
use crate::named::named_enum;
use crate::precondition::Precondition;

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
        /// Quasi-Newton steps that add probes as they close in, or factor where that is cheaper, and
        /// stop by themselves. For up to 100 parameters it gives errors and the Hessian, except with
        /// [`Weighted`](crate::Weighted), [`Entries`](crate::Entries), a total, `l1` or a projection that binds.
        Auto = "auto",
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
    /// Whether the user chose the solver, and the probes.
    pub(super) has_solver: bool,
    pub(super) has_probes: bool,
    pub(super) iterations: Option<usize>,
    pub(super) step: Step,
    pub(super) momentum: f64,
    pub(super) probes: usize,
    pub(super) degree: Option<usize>,
    pub(super) degree_scale: f64,
    pub(super) distribution: Distribution,
    pub(super) precondition: Precondition,
    pub(super) average_from: Option<usize>,
    pub(super) epoch: usize,
    pub(super) anchor: Anchor,
    pub(super) average_epochs: bool,
    pub(super) constraints: Constraints,
    pub(super) method: Method,
    pub(super) ties: Vec<(usize, usize)>,
    pub(super) first_width: usize,
    pub(super) tolerance: Option<f64>,
    pub(super) seed: u64,
    pub(super) monitor: Option<&'a dyn Monitor>,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            solver: Solver::Auto,
            has_solver: false,
            has_probes: false,
            iterations: None,
            step: Step::Adam { rate: 0.05, decay: 0.99 },
            momentum: 0.0,
            probes: 8,
            degree: None,
            degree_scale: 1.0,
            distribution: Distribution::Optimal,
            precondition: Precondition::Auto,
            average_from: None,
            epoch: 20,
            anchor: Anchor::Auto,
            average_epochs: true,
            constraints: Constraints::default(),
            method: Method::Auto,
            ties: Vec::new(),
            first_width: LANES,
            tolerance: None,
            seed: 0,
            monitor: None,
        }
    }
}

impl<'a> Options<'a> {
    /// The solver. Default: [`Solver::Auto`], but SGD once the steps, their probes or their degree are set.
    pub fn solver(self, solver: Solver) -> Self {
        Self { solver, has_solver: true, ..self }
    }

    /// The most steps to take; for SVRG, inner steps. Default: 200, or 1,000 to 20,000 for `auto`
    /// where it takes no Hessian.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations: Some(iterations), ..self }
    }

    /// The step rule. Default: Adam at rate 0.05, decaying by 0.99 a step.
    pub fn step(self, step: Step) -> Self {
        Self { step, ..self.tuned() }
    }

    /// Nesterov momentum, in [0, 1). Gradients are then taken at extrapolated points, which keep to
    /// [`limits`](Self::limits) but not to the problem's own projection. Default: 0.
    pub fn momentum(self, momentum: f64) -> Self {
        Self { momentum, ..self.tuned() }
    }

    /// The probe vectors of each step. Default: 8. For `auto` they are the fewest, and rule out a
    /// factorisation.
    pub fn probes(self, probes: usize) -> Self {
        Self { probes, has_probes: true, ..self.tuned() }
    }

    /// The mean polynomial degree. By default it follows the spectral bounds of each step.
    pub fn degree(self, degree: usize) -> Self {
        Self { degree: Some(degree), ..self.tuned() }
    }

    /// A factor on the degree that follows the bounds. Below 1, steps are cheaper and noisier.
    pub fn degree_scale(self, degree_scale: f64) -> Self {
        Self { degree_scale, ..self.tuned() }
    }

    /// The distribution of the degree, except for [`Solver::SgdDet`]. Default: the optimal one.
    pub fn distribution(self, distribution: Distribution) -> Self {
        Self { distribution, ..self.tuned() }
    }

    /// The preconditioner of `auto`, and of SGD's steps on log if neither bounds nor a degree are given. By default
    /// an incomplete factor or Nyström is taken once a search for bounds proves long. Such steps use
    /// whole blocks of 16 probes, and not [`Problem::sampled_gradient`](super::Problem::sampled_gradient).
    pub fn precondition(self, precondition: Precondition) -> Self {
        Self { precondition, ..self }
    }

    /// Returns the mean of the iterates after this many steps, in place of the last one.
    pub fn average_from(self, steps: usize) -> Self {
        Self { average_from: Some(steps), ..self.tuned() }
    }

    /// The steps that SVRG takes from each anchor. Default: 20.
    pub fn epoch(self, epoch: usize) -> Self {
        Self { epoch, ..self.tuned() }
    }

    /// How SVRG finds the gradient at its anchor.
    pub fn anchor(self, anchor: Anchor) -> Self {
        Self { anchor, ..self.tuned() }
    }

    /// Whether SVRG restarts from the mean of each epoch, as in the paper, or goes on from its last
    /// iterate. Default: the mean.
    pub fn average_epochs(self, average_epochs: bool) -> Self {
        Self { average_epochs, ..self.tuned() }
    }

    /// Keeps θ in a box. Each side is one number for all parameters or one each, and may be infinite.
    pub fn limits(self, lower: Vec<f64>, upper: Vec<f64>) -> Self {
        let (lower, upper) = (Each(lower), Each(upper));
        Self { constraints: Constraints { lower, upper, ..self.constraints }, ..self }
    }

    /// Keeps θ ≥ 0 and Σθ at this total, within any limits.
    pub fn total(self, total: f64) -> Self {
        Self { constraints: Constraints { total: Some(total), ..self.constraints }, ..self }
    }

    /// Adds c · θ to the objective. Here and for `l1`, one number may stand for all parameters.
    pub fn linear(self, c: Vec<f64>) -> Self {
        Self { constraints: Constraints { linear: Each(c), ..self.constraints }, ..self }
    }

    /// Adds Σ λ_i |θ_i| to the objective. A parameter that it holds at zero is exactly zero.
    pub fn l1(self, lambda: Vec<f64>) -> Self {
        Self { constraints: Constraints { l1: Each(lambda), ..self.constraints }, ..self }
    }

    /// For `auto`: [`Method::Exact`] always factors, and [`Method::Chebyshev`] never does.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Starts `auto` with a narrow block, for an operator whose cost grows with each vector. Like
    /// [`Self::probes`], it rules out a factorisation.
    #[doc(hidden)]
    pub fn narrow_start(self) -> Self {
        // Fewer probes would say too little about their own noise.
        Self { first_width: 4, ..self.probes(1) }
    }

    /// Pairs of a parameter and another that it must equal, as it must at the start. They are for
    /// an objective that gives its information.
    pub fn ties(self, ties: Vec<(usize, usize)>) -> Self {
        Self { ties, ..self }
    }

    /// For `auto`, what may be left of the objective; by default 0.01 · |weight| for each of few
    /// parameters, and 0.001 · |weight| for each of many, or for each row if those are fewer.
    /// So it is for any solver that has the [information](super::Problem::information).
    /// Otherwise they stop when three steps running each move θ by at most `tolerance · max(1, ‖θ‖)`,
    /// and the slope that is left is noise or puts a stationary point near.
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

    /// A setting of SGD chooses SGD, unless a solver is named.
    fn tuned(self) -> Self {
        Self { solver: if self.has_solver { self.solver } else { Solver::Sgd }, ..self }
    }

    pub(super) fn steps(&self) -> usize {
        self.iterations.unwrap_or(200)
    }

    /// The limits for each parameter.
    pub(super) fn walls(&self, parameters: usize) -> Limits {
        let [mut lower, mut upper] =
            [f64::NEG_INFINITY, f64::INFINITY].map(|end| vec![end; parameters]);
        self.clamp(&mut lower);
        self.clamp(&mut upper);
        Limits { lower, upper, ties: self.ties.clone() }
    }

    pub(super) fn check(&self, parameters: usize) -> Result<()> {
        self.step.check()?;
        require!(parameters > 0, "theta is empty");
        require!(self.iterations != Some(0), "iterations must be at least 1");
        require!(self.probes > 0, "probes must be at least 1");
        require!(self.degree != Some(0), "degree must be at least 1");
        require!(self.epoch > 0, "epoch must be at least 1");
        require!(self.anchor != Anchor::Probes(0), "the anchor needs at least 1 probe");
        require!((0.0..1.0).contains(&self.momentum), "momentum must lie in [0, 1)");
        let scale = self.degree_scale;
        require!(scale > 0.0 && scale.is_finite(), "degree_scale must be positive");
        require!(self.tolerance.is_none_or(|t| t >= 0.0), "tolerance must not be negative");
        let is_tied = self.ties.iter().all(|&(a, b)| a != b && a.max(b) < parameters);
        require!(is_tied, "a tie needs two of the {parameters} parameters");
        let is_probed = self.has_probes || self.solver != Solver::Auto && self.solver != Solver::Gd;
        require!(
            self.method != Method::Exact || !is_probed,
            "the method exact takes no probes, so it goes with the solvers auto and gd alone"
        );
        require!(self.method != Method::Lanczos, "the method must be auto, chebyshev or exact");
        self.constraints.check(parameters)
    }

    pub(super) fn clamp(&self, theta: &mut [f64]) {
        self.constraints.clamp(theta);
    }

    /// For the spectral sums of `auto`. Probes, whatever their number, rule out a factorisation.
    pub(super) fn for_sums(&self) -> estimate::Options<'a> {
        let Self { seed, precondition, monitor, .. } = *self;
        let method = if self.has_probes { Method::Chebyshev } else { self.method };
        estimate::Options { method, seed, precondition, monitor, ..Default::default() }
    }
}
