//! What the user may choose about a fit.

use std::fmt;
use std::str::FromStr;

use chebgrad::{Error, Monitor, Result};

use super::grid::{MAX_INPUTS, MAX_NODES};
use super::kernel::{Kernel, Shape};

/// How the gradient of the log-determinant is found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Solver {
    /// `Exact` while the factorisation is cheap, and otherwise `Sgd`.
    #[default]
    Auto,
    /// Chebyshev series of random degree, which is unbiased.
    Sgd,
    /// Chebyshev series of fixed degree, which is biased.
    SgdDet,
    /// `Sgd` with its variance reduced by an anchor gradient.
    Svrg,
    /// A fixed number of Lanczos steps, which is biased: the paper's baseline.
    Lanczos,
    /// Cholesky factorisation, banded where the kernel's range allows.
    Exact,
}

const SOLVERS: [(Solver, &str); 6] = [
    (Solver::Auto, "auto"),
    (Solver::Sgd, "sgd"),
    (Solver::SgdDet, "sgd-det"),
    (Solver::Svrg, "svrg"),
    (Solver::Lanczos, "lanczos"),
    (Solver::Exact, "exact"),
];

impl fmt::Display for Solver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(SOLVERS[*self as usize].1)
    }
}

impl FromStr for Solver {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wanted = text.trim().replace('_', "-");
        let found = SOLVERS.iter().find(|(_, name)| name.eq_ignore_ascii_case(&wanted));
        found.map(|(solver, _)| *solver).ok_or_else(|| {
            let names = SOLVERS.map(|(_, name)| name).join(", ");
            Error::InvalidInput(format!("unknown solver '{text}': choose from {names}"))
        })
    }
}

/// A monitor that never cancels.
pub(super) struct Silent;

impl Monitor for Silent {}

/// The options of [`fit`](super::fit). The defaults need no tuning.
#[derive(Clone)]
#[must_use]
pub struct Options<'a> {
    pub(super) kernel: Kernel,
    pub(super) solver: Solver,
    pub(super) grid: Option<usize>,
    pub(super) degree: Option<usize>,
    pub(super) probes: Option<usize>,
    pub(super) iterations: usize,
    pub(super) lengthscale: Option<Vec<f64>>,
    pub(super) signal_sd: Option<f64>,
    pub(super) noise_sd: Option<f64>,
    pub(super) period: Option<f64>,
    pub(super) seed: u64,
    pub(super) monitor: &'a dyn Monitor,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            kernel: Kernel::default(),
            solver: Solver::Auto,
            grid: None,
            degree: None,
            probes: None,
            iterations: 200,
            lengthscale: None,
            signal_sd: None,
            noise_sd: None,
            period: None,
            seed: 0,
            monitor: &Silent,
        }
    }
}

impl<'a> Options<'a> {
    /// The covariance function. The default is `rbf`.
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// The solver. The default is [`Solver::Auto`].
    pub fn solver(self, solver: Solver) -> Self {
        Self { solver, ..self }
    }

    /// Interpolates on this many nodes per input, in place of a grid that follows the length scale.
    pub fn grid(self, nodes: usize) -> Self {
        Self { grid: Some(nodes), ..self }
    }

    /// The mean degree of the series, or the number of Lanczos steps. By default it follows the
    /// condition number.
    pub fn degree(self, degree: usize) -> Self {
        Self { degree: Some(degree), ..self }
    }

    /// Probe vectors per step. By default small data sets get more than large ones.
    pub fn probes(self, probes: usize) -> Self {
        Self { probes: Some(probes), ..self }
    }

    /// The most steps to take; 200 by default. With 0 the model keeps its starting values.
    pub fn iterations(self, iterations: usize) -> Self {
        Self { iterations, ..self }
    }

    /// The starting length scales of the first basic kernel: one for all inputs, or one for each.
    pub fn lengthscale(self, lengthscale: Vec<f64>) -> Self {
        Self { lengthscale: Some(lengthscale), ..self }
    }

    /// The starting standard deviation of the latent function, shared equally by the terms.
    pub fn signal_sd(self, signal_sd: f64) -> Self {
        Self { signal_sd: Some(signal_sd), ..self }
    }

    /// The starting standard deviation of the noise.
    pub fn noise_sd(self, noise_sd: f64) -> Self {
        Self { noise_sd: Some(noise_sd), ..self }
    }

    /// The starting period of the first periodic kernel along the first input, in place of a peak
    /// of the periodogram.
    pub fn period(self, period: f64) -> Self {
        Self { period: Some(period), ..self }
    }

    /// The seed of the probes, the degrees and the samples behind the starting values.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Receives progress. If it cancels, the fit ends with the model so far.
    pub fn monitor(self, monitor: &'a dyn Monitor) -> Self {
        Self { monitor, ..self }
    }

    pub(super) fn check(&self, inputs: usize) -> Result<()> {
        let refuse = |message: String| Err(Error::InvalidInput(message));
        let lengths =
            self.lengthscale.iter().flatten().map(|length| ("lengthscale", Some(*length)));
        let scalars =
            [("signal_sd", self.signal_sd), ("noise_sd", self.noise_sd), ("period", self.period)];
        for (name, value) in lengths.chain(scalars) {
            if let Some(value) = value.filter(|value| !(1e-100..=1e100).contains(value)) {
                return refuse(format!(
                    "{name} must be positive (from 1e-100 to 1e100), but is {value}"
                ));
            }
        }
        if let Some(count) =
            self.lengthscale.as_ref().map(Vec::len).filter(|count| ![1, inputs].contains(count))
        {
            return refuse(format!("{count} length scales were given for {inputs} inputs"));
        }
        if self.period.is_some() && !self.kernel.shapes().any(|shape| shape == Shape::Periodic) {
            return refuse(format!(
                "a period was given, but the kernel {} is not periodic",
                self.kernel
            ));
        }
        for (name, value, most) in
            [("degree", self.degree, 100_000), ("probes", self.probes, 10_000)]
        {
            if value.is_some_and(|value| !(1..=most).contains(&value)) {
                return refuse(format!("{name} must be from 1 to {most}"));
            }
        }
        match self.grid {
            Some(_) if inputs > MAX_INPUTS => {
                refuse(format!("a grid takes at most {MAX_INPUTS} inputs, not {inputs}"))
            }
            Some(nodes) if nodes < 4 => refuse("a grid needs at least 4 nodes per input".into()),
            Some(nodes) if (nodes as f64).powi(inputs as i32) > MAX_NODES as f64 => {
                Err(Error::TooLarge(format!(
                    "a grid of {nodes} nodes along each of {inputs} inputs is over the limit of {MAX_NODES} in all"
                )))
            }
            _ => Ok(()),
        }
    }
}
