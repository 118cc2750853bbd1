//! The fitted model: what is saved, and predictions from it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use chebgrad::{DenseMatrix, Error, Monitor, Result};
use rayon::prelude::*;
use serde::{Deserialize, Serialize, Serializer};

use super::data::Data;
use super::grid::{Axis, Grid, MAX_INPUTS, MAX_NODES};
use super::kernel::{Hyperparameters, Kernel};
use super::options::Silent;
use super::points::{Points, order_along};
use super::stationary::Stationary;
use super::training::Training;
use super::variance::Variance;
use super::vector::dot;

/// The largest magnitude of an input or target. Squares of larger ones could overflow.
const LARGEST: f64 = 1e100;

/// One input of a model.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Input {
    /// The name of its column.
    pub name: String,
    /// Whether it is a date or time, counted in seconds since 1970-01-01 UTC.
    pub time: bool,
}

impl Input {
    /// An input with this name, which holds times or plain numbers.
    pub fn new(name: impl Into<String>, time: bool) -> Self {
        Self { name: name.into(), time }
    }
}

/// The posterior of the latent function at some points.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean at each point.
    pub mean: Vec<f64>,
    /// The standard deviation at each point, without the noise of a new observation.
    pub sd: Vec<f64>,
    /// Says so if `sd` is only an upper bound.
    pub warnings: Vec<String>,
}

/// Version 1 of the model file. The names and meanings of these fields are fixed for good.
#[derive(Clone, Serialize, Deserialize)]
struct Stored {
    inputs: Vec<Input>,
    target: String,
    kernel: Kernel,
    /// In the order of `Kernel::roles`, for targets less `mean` and divided by `scale`.
    log_parameters: Vec<f64>,
    mean: f64,
    scale: f64,
    x: Vec<f64>,
    y: Vec<f64>,
    grid: Option<Grid>,
    /// The scaled mean is the sum of these times the covariances with the grid's nodes, or
    /// without a grid with the rows of `x`.
    weights: Vec<f64>,
}

/// A Gaussian process conditioned on its training data, which it holds.
///
/// The prediction at a point does not depend on which other points are asked for, beyond rounding.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Stored")]
pub struct Model {
    stored: Stored,
    /// What the first predictions prepare, kept for later ones.
    centres: Arc<OnceLock<(Points, Vec<f64>)>>,
    variance: Arc<OnceLock<Variance>>,
}

pub(super) fn check_numbers(what: &str, values: &[f64], per_row: usize) -> Result<()> {
    match values.iter().position(|value| value.is_nan() || value.abs() > LARGEST) {
        Some(index) => Err(Error::InvalidInput(format!(
            "{what} in row {} is {:e}, but must be a finite number of at most {LARGEST:e}",
            index / per_row + 1,
            values[index]
        ))),
        None => Ok(()),
    }
}

impl Model {
    pub(super) fn new(
        training: &Training,
        y: &[f64],
        log_parameters: Vec<f64>,
        grid: Option<Grid>,
        weights: Vec<f64>,
    ) -> Self {
        Self::holding(Stored {
            inputs: (1..=training.data.inputs())
                .map(|number| Input::new(format!("x{number}"), false))
                .collect(),
            target: "y".into(),
            kernel: training.options.kernel.clone(),
            log_parameters,
            mean: training.mean,
            scale: training.scale,
            x: training.data.x.to_vec(),
            y: y.to_vec(),
            grid,
            weights,
        })
    }

    fn holding(stored: Stored) -> Self {
        Self { stored, centres: Arc::default(), variance: Arc::default() }
    }

    /// Names the inputs and the target, which are `x1`, `x2`, … and `y` until then.
    pub fn with_names(mut self, inputs: Vec<Input>, target: &str) -> Result<Self> {
        self.check_width(inputs.len())?;
        (self.stored.inputs, self.stored.target) = (inputs, target.into());
        Ok(self)
    }

    /// The inputs, in the order of the columns.
    pub fn inputs(&self) -> &[Input] {
        &self.stored.inputs
    }

    /// The name of the target.
    pub fn target(&self) -> &str {
        &self.stored.target
    }

    /// The number of training points.
    pub fn points(&self) -> usize {
        self.stored.y.len()
    }

    /// The covariance function.
    pub fn kernel(&self) -> &Kernel {
        &self.stored.kernel
    }

    /// The mean of the training targets, which is what the model predicts far from the data.
    pub fn prior_mean(&self) -> f64 {
        self.stored.mean
    }

    /// The fitted parameters.
    pub fn hyperparameters(&self) -> Hyperparameters {
        self.stationary().describe(self.stored.scale)
    }

    /// The posterior mean at each row of `x`. It is much cheaper than [`Self::predict`].
    pub fn predict_mean(&self, x: &DenseMatrix) -> Result<Vec<f64>> {
        self.means(x, &Silent)
    }

    /// The posterior mean and standard deviation at each row of `x`.
    ///
    /// The first call prepares a factorisation or an approximation, which later calls reuse.
    pub fn predict(&self, x: &DenseMatrix, monitor: Option<&dyn Monitor>) -> Result<Prediction> {
        let monitor = monitor.unwrap_or(&Silent);
        let mean = self.means(x, monitor)?;
        // Not `get_or_init`: the work can fail, and a thread that blocks on it could be one of its own.
        let variance = match self.variance.get() {
            Some(variance) => variance,
            None => {
                let prepared = Variance::new(
                    &self.data(),
                    self.stationary(),
                    self.stored.grid.as_ref(),
                    monitor,
                )?;
                self.variance.get_or_init(|| prepared)
            }
        };
        let sd = variance
            .at(x.values(), monitor)?
            .into_iter()
            .map(|variance| self.stored.scale * variance.sqrt());
        Ok(Prediction {
            mean,
            sd: sd.collect(),
            warnings: variance.warning.iter().cloned().collect(),
        })
    }

    fn stationary(&self) -> Stationary {
        Stationary::new(&self.stored.kernel, self.inputs().len(), &self.stored.log_parameters)
    }

    fn data(&self) -> Data<'_> {
        Data::new(&self.stored.x, &self.stored.y, self.stored.mean, self.stored.scale)
    }

    fn check_width(&self, inputs: usize) -> Result<()> {
        if inputs == self.inputs().len() {
            return Ok(());
        }
        Err(Error::InvalidInput(format!(
            "the model has {} inputs, but {inputs} were given",
            self.inputs().len()
        )))
    }

    fn means(&self, x: &DenseMatrix, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        self.check_width(x.cols())?;
        check_numbers("an input", x.values(), x.cols())?;
        let (stored, kernel) = (&self.stored, self.stationary());
        let (centres, weights) = self.centres.get_or_init(|| match &stored.grid {
            Some(grid) => (grid.nodes(), stored.weights.clone()),
            None => {
                let axis = self.data().envelope(&kernel).axis;
                let order = order_along(&stored.x, x.cols(), axis);
                let weights = order.iter().map(|row| stored.weights[*row]).collect();
                (Points::select(&stored.x, x.cols(), &order, axis), weights)
            }
        });
        let reach = kernel.reach(centres.axis, self.points());
        let mut means = vec![0.0; x.rows()];
        means.par_chunks_mut(64).zip(x.values().par_chunks(64 * x.cols())).try_for_each(
            |(means, points)| {
                let mut covariances = Vec::new();
                for (mean, point) in means.iter_mut().zip(points.chunks(x.cols())) {
                    let window = centres.window(point, reach);
                    covariances.resize(window.len(), 0.0);
                    kernel.values(point, centres, window.start, &mut covariances);
                    *mean = stored.mean + stored.scale * dot(&covariances, &weights[window]);
                }
                if monitor.cancelled() { Err(Error::Cancelled) } else { Ok(()) }
            },
        )?;
        Ok(means)
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Model"))
            .field("points", &self.points())
            .field("hyperparameters", &self.hyperparameters())
            .finish_non_exhaustive()
    }
}

impl Serialize for Model {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.stored.serialize(serializer)
    }
}

impl TryFrom<Stored> for Model {
    type Error = String;

    fn try_from(stored: Stored) -> std::result::Result<Self, String> {
        let (inputs, points) = (stored.inputs.len(), stored.y.len());
        let is_sound = |axis: &Axis| {
            axis.nodes >= axis.stencil()
                && axis.start.is_finite()
                && axis.step.is_normal()
                && axis.step > 0.0
        };
        let centres = match &stored.grid {
            None => Some(points),
            Some(grid) => {
                let fits = grid.axes.len() == inputs
                    && inputs <= MAX_INPUTS
                    && grid.size() <= MAX_NODES as f64;
                (fits && grid.axes.iter().all(is_sound)).then_some(grid.size() as usize)
            }
        };
        let parameters = &stored.log_parameters;
        let numbers = [&stored.x, &stored.y, &stored.weights, &vec![stored.mean, stored.scale]];
        let faults = [
            (
                inputs == 0 || points == 0 || stored.x.len() != inputs * points,
                "the training data do not match the inputs",
            ),
            (
                parameters.len() != stored.kernel.roles(inputs).len(),
                "the parameters do not match the kernel",
            ),
            (
                parameters.iter().any(|value| !(-700.0..700.0).contains(value))
                    || stored.scale <= 0.0,
                "a parameter is out of range",
            ),
            (
                centres != Some(stored.weights.len()),
                "the weights do not match the grid or the data",
            ),
            (
                numbers.into_iter().flatten().any(|value| !value.is_finite()),
                "a number is not finite",
            ),
        ];
        match faults.into_iter().find(|(found, _)| *found) {
            Some((_, fault)) => Err(fault.into()),
            None => Ok(Self::holding(stored)),
        }
    }
}
