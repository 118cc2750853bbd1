//! What the user may choose about a fit.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use chebgrad::{Error, Monitor, Result};

use super::fixed::{Fixed, Parameter};
use crate::gp::checks::{Silent, check_numbers};
use crate::gp::covariance::{MAX_INPUTS, MAX_NODES};
use crate::gp::kernel::{Coordinates, Kernel};
use crate::gp::predict::Levels;

/// The most neighbours that a user may ask for. A point costs their cube.
const MOST_NEIGHBORS: usize = 1000;

/// How the gradient of the log-determinant is found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Solver {
    /// The fastest that is accurate: `Exact`, whole or at a low rank; `Vecchia`; or `Sgd`.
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
    /// Vecchia's likelihood, which gives each point only its nearest earlier ones.
    Vecchia,
}

const SOLVERS: [(Solver, &str); 7] = [
    (Solver::Auto, "auto"),
    (Solver::Sgd, "sgd"),
    (Solver::SgdDet, "sgd-det"),
    (Solver::Svrg, "svrg"),
    (Solver::Lanczos, "lanczos"),
    (Solver::Exact, "exact"),
    (Solver::Vecchia, "vecchia"),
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

/// The regression part of a model, which is estimated by generalised least squares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mean {
    /// An intercept.
    Constant,
    /// An intercept and a slope along each input.
    Linear,
}

impl FromStr for Mean {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_lowercase().as_str() {
            "constant" => Ok(Self::Constant),
            "linear" => Ok(Self::Linear),
            _ => Err(Error::InvalidInput(format!(
                "unknown mean '{text}': choose from constant, linear"
            ))),
        }
    }
}

/// The options of [`fit`](super::fit). The defaults need no tuning.
#[derive(Clone)]
#[must_use]
pub struct Options<'a> {
    pub(super) kernel: Kernel,
    pub(super) solver: Solver,
    pub(super) mean: Option<Mean>,
    pub(super) coordinates: Coordinates,
    pub(super) categories: BTreeMap<usize, Levels>,
    pub(super) noise: Option<Vec<f64>>,
    pub(super) neighbors: Option<usize>,
    pub(super) grid: Option<usize>,
    pub(super) degree: Option<usize>,
    pub(super) probes: Option<usize>,
    pub(super) iterations: usize,
    pub(super) lengthscale: Option<Vec<f64>>,
    pub(super) signal_sd: Option<f64>,
    pub(super) noise_sd: Option<f64>,
    pub(super) period: Option<f64>,
    /// As the user named them, and once they are found in the kernel.
    named_fixed: Vec<(String, f64)>,
    pub(super) fixed: Vec<Fixed>,
    pub(super) seed: u64,
    names: Vec<String>,
    pub(super) monitor: &'a dyn Monitor,
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self {
            kernel: Kernel::default(),
            solver: Solver::Auto,
            mean: None,
            coordinates: Coordinates::default(),
            categories: BTreeMap::new(),
            noise: None,
            neighbors: None,
            grid: None,
            degree: None,
            probes: None,
            iterations: 200,
            lengthscale: None,
            signal_sd: None,
            noise_sd: None,
            period: None,
            named_fixed: Vec::new(),
            fixed: Vec::new(),
            seed: 0,
            names: Vec::new(),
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

    /// A regression part. Without one, the prior mean is the mean of the targets.
    pub fn mean(self, mean: Mean) -> Self {
        Self { mean: Some(mean), ..self }
    }

    /// Columns of the inputs, counted from 0, that get a slope in the mean and no part in the kernel.
    pub fn covariates(mut self, columns: Vec<usize>) -> Self {
        self.coordinates.covariates = columns;
        self
    }

    /// Says that one of the [covariates](Self::covariates) holds categories. It gets an effect for
    /// each of its levels, in place of a slope. Each level needs a row.
    pub fn category(mut self, column: usize, levels: Levels) -> Self {
        self.categories.insert(column, levels);
        self
    }

    /// Whether the first two inputs are longitude and latitude in degrees, or others that
    /// [`Self::input_names`] calls so. They then share one length scale, in kilometres.
    pub fn lonlat(mut self, lonlat: bool) -> Self {
        self.coordinates.lonlat = lonlat;
        self
    }

    /// A known standard deviation of the noise in each row. The fitted noise adds to it.
    pub fn noise(self, sd: Vec<f64>) -> Self {
        Self { noise: Some(sd), ..self }
    }

    /// Takes Vecchia's likelihood with this many neighbours, in place of as many as accuracy needs.
    pub fn neighbors(self, neighbors: usize) -> Self {
        Self { neighbors: Some(neighbors), ..self }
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

    /// Holds a parameter at this value while the others are fitted. It may be called for several.
    ///
    /// The names are `noise_sd`, `signal_sd`, `lengthscale`, `period` and `alpha`. Where the kernel
    /// has several, a number picks one in the order written, as in `period2`. `lengthscale:depth`
    /// picks an input by [its name](Self::input_names), or else as `x1`, `x2`, …. Without that, a
    /// length scale is for all inputs, and a period for the first.
    pub fn fixed(mut self, name: &str, value: f64) -> Self {
        self.named_fixed.push((name.into(), value));
        self
    }

    /// The seed of the probes, the degrees and the samples behind the starting values.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The names of the inputs, for warnings, fixed parameters, and to find longitude and latitude.
    pub fn input_names(self, names: Vec<String>) -> Self {
        Self { names, ..self }
    }

    /// Receives progress. If it cancels, the fit ends with the model so far.
    pub fn monitor(self, monitor: &'a dyn Monitor) -> Self {
        Self { monitor, ..self }
    }

    /// The input in this column, as a warning names it.
    pub(super) fn input(&self, column: usize) -> String {
        let name = self.names.get(column).map_or(String::new(), |name| format!(" ({name})"));
        format!("input {}{name}", column + 1)
    }

    /// The same, with longitude and latitude where their names are, if that is not first.
    pub(super) fn following_names(&self, width: usize, warnings: &mut Vec<String>) -> Self {
        let (mut options, seen) = (self.clone(), self.coordinates.columns(width));
        let named =
            self.coordinates.named_sphere(&self.names).filter(|_| self.names.len() == width);
        if let Some([east, north]) = named.filter(|pair| !seen.starts_with(pair)) {
            options.coordinates.sphere = named;
            let (east, north) = (self.input(east), self.input(north));
            warnings
                .push(format!("by their names, {east} is the longitude and {north} the latitude"));
        }
        options
    }

    pub(super) fn with_fixed_found(mut self, width: usize) -> Result<Self> {
        let name =
            |at: usize| self.names.get(at).cloned().unwrap_or_else(|| format!("x{}", at + 1));
        let inputs: Vec<String> = self.coordinates.columns(width).into_iter().map(name).collect();
        for (name, value) in &self.named_fixed {
            let found = Fixed::new((name, *value), &self.kernel, &inputs, self.coordinates.lonlat)?;
            if self.fixed.iter().any(|earlier| earlier.contradicts(&found)) {
                return Err(Error::InvalidInput(format!(
                    "cannot fix {name}: it is already fixed at another value"
                )));
            }
            self.fixed.push(found);
        }
        Ok(self)
    }

    /// Whether any parameter of this kind is fixed.
    pub(super) fn holds(&self, parameter: Parameter) -> bool {
        self.fixed.iter().any(|fixed| fixed.parameter == parameter)
    }

    /// The period that the user expects along an axis.
    pub(super) fn period_along(&self, axis: usize) -> Option<f64> {
        let is_own = |own: &&Fixed| own.parameter == Parameter::Period && own.input == Some(axis);
        self.fixed.iter().find(is_own).map(|own| own.value).or(self.period.filter(|_| axis == 0))
    }

    /// The solver, or the one that the other options imply.
    pub(super) fn implied_solver(&self) -> Solver {
        if self.solver == Solver::Auto && self.neighbors.is_some() {
            Solver::Vecchia
        } else {
            self.solver
        }
    }

    pub(super) fn check(&self, rows: usize, width: usize) -> Result<()> {
        let refuse = |message: String| Err(Error::InvalidInput(message));
        self.coordinates.check(width)?;
        if let Some(at) =
            self.categories.keys().find(|at| !self.coordinates.covariates.contains(at))
        {
            return refuse(format!("{} has levels, so it must be a covariate", self.input(*at)));
        }
        let inputs = self.coordinates.columns(width).len();
        if let Some(noise) = &self.noise {
            check_numbers("the noise", noise, 1)?;
            if noise.len() != rows {
                return refuse(format!(
                    "there are {rows} rows but {} values of the noise",
                    noise.len()
                ));
            }
            if let Some(row) = noise.iter().position(|sd| *sd < 0.0) {
                return refuse(format!(
                    "the noise in row {} is {}, but is a standard deviation",
                    row + 1,
                    noise[row]
                ));
            }
        }
        let is_vecchia = self.implied_solver() == Solver::Vecchia;
        if self.neighbors.is_some() && !is_vecchia {
            return refuse(format!("neighbors is for the vecchia solver, not for {}", self.solver));
        }
        if self.grid.is_some() && is_vecchia {
            return refuse("the vecchia solver takes no grid".into());
        }
        if self.coordinates.lonlat && (self.kernel.is_periodic() || self.period.is_some()) {
            return refuse("a periodic kernel cannot take longitude and latitude".into());
        }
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
        let count = self.lengthscale.as_ref().map_or(1, Vec::len);
        if count != 1 && count != inputs {
            return refuse(format!("{count} length scales were given for {inputs} inputs"));
        }
        let places = self.coordinates.places(inputs);
        let differ = |lengths: &Vec<f64>| lengths[places[0] % count] != lengths[places[1] % count];
        if self.coordinates.lonlat && self.lengthscale.as_ref().is_some_and(differ) {
            return refuse(
                "longitude and latitude share one length scale: give the same for both".into(),
            );
        }
        let kernel = &self.kernel;
        if self.period.is_some() && !kernel.is_periodic() && !kernel.is_auto() {
            return refuse(format!("a period was given, but the kernel {kernel} is not periodic"));
        }
        let counts = [
            ("degree", self.degree, 100_000),
            ("probes", self.probes, 10_000),
            ("neighbors", self.neighbors, MOST_NEIGHBORS),
        ];
        for (name, value, most) in counts {
            if value.is_some_and(|value| !(1..=most).contains(&value)) {
                return refuse(format!("{name} must be from 1 to {most}"));
            }
        }
        let inputs = self.coordinates.axes(width);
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
