//! What a model file holds.

use chebgrad::{Monitor, Result};
use serde::{Deserialize, Serialize};

use super::trend::Trend;
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Data, Grid};
use crate::gp::kernel::{Coordinates, Kernel, Stationary};

/// The exponential of a stored parameter of this size would overflow.
const MAX_LOG_PARAMETER: f64 = 700.0;
/// No fit stores more pivots or neighbours than this.
const MOST_STORED: usize = 4096;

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

/// Which of the data a prediction draws on.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Basis {
    /// As `All`, but an approximate variance takes only the nearest points. Version 1 has no other.
    #[default]
    AllOrNearest,
    All,
    /// The function at these rows.
    Pivots(Vec<usize>),
    /// This many points around the place.
    Neighbors(usize),
}

/// The names and meanings of these fields are fixed for good. Those with a default came with
/// version 2.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored {
    pub inputs: Vec<Input>,
    pub target: String,
    pub kernel: Kernel,
    /// In the order of `Kernel::roles`, for targets less their prior mean and divided by `scale`.
    pub log_parameters: Vec<f64>,
    pub mean: f64,
    pub scale: f64,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub grid: Option<Grid>,
    /// The scaled mean is the sum of these times the covariances with the grid's nodes, or without
    /// a grid with the rows of the basis. Neighbours need none.
    pub weights: Vec<f64>,
    #[serde(default)]
    pub basis: Basis,
    #[serde(default)]
    pub coordinates: Coordinates,
    #[serde(default)]
    pub trend: Option<Trend>,
    /// The known standard deviation of each target, or none.
    #[serde(default)]
    pub noise: Vec<f64>,
}

impl Stored {
    pub fn axes(&self) -> usize {
        self.coordinates.axes(self.inputs.len())
    }

    pub fn stationary(&self) -> Stationary {
        Stationary::new(&self.kernel, self.axes(), &self.log_parameters)
    }

    pub fn prior_mean(&self, row: &[f64]) -> f64 {
        self.trend.as_ref().map_or(self.mean, |trend| self.mean + trend.at(row))
    }

    /// The targets less their prior mean.
    pub fn residuals(&self) -> Vec<f64> {
        self.y
            .iter()
            .zip(self.x.chunks(self.inputs.len()))
            .map(|(y, row)| y - self.prior_mean(row))
            .collect()
    }

    pub fn data(&self, monitor: &dyn Monitor) -> Result<Data> {
        check_cancelled(monitor)?;
        let points = self.coordinates.of(&self.x, self.inputs.len())?;
        Data::new(
            points,
            &self.residuals(),
            self.scale,
            &self.noise,
            self.coordinates.lonlat,
            monitor,
        )
    }

    /// What is wrong with one that was read from a file.
    pub fn fault(&self) -> Option<&'static str> {
        let (width, points) = (self.inputs.len(), self.y.len());
        if width == 0
            || points == 0
            || self.x.len() != width * points
            || ![0, points].contains(&self.noise.len())
        {
            return Some("the training data do not match the inputs");
        }
        let has_trend = self.trend.as_ref().is_none_or(|trend| trend.is_valid(width));
        if self.coordinates.check(width).is_err() || !has_trend {
            return Some("the coordinates or the trend do not match the inputs");
        }
        let centres = match (&self.grid, &self.basis) {
            (None, Basis::All | Basis::AllOrNearest) => Some(points),
            (Some(grid), Basis::All | Basis::AllOrNearest) => {
                grid.is_valid(self.axes()).then_some(grid.size() as usize)
            }
            (None, Basis::Pivots(rows)) => {
                let are_rows =
                    (1..=MOST_STORED).contains(&rows.len()) && rows.iter().all(|row| *row < points);
                are_rows.then_some(rows.len())
            }
            (None, Basis::Neighbors(count)) => (1..=MOST_STORED).contains(count).then_some(0),
            (Some(_), _) => None,
        };
        let (parameters, range) = (&self.log_parameters, -MAX_LOG_PARAMETER..MAX_LOG_PARAMETER);
        let scalars = vec![self.mean, self.scale, self.coordinates.rotation];
        let numbers = [&self.x, &self.y, &self.weights, &self.noise, &scalars];
        if self.kernel.is_auto() || parameters.len() != self.kernel.roles(self.axes()).len() {
            Some("the parameters do not match the kernel")
        } else if parameters.iter().any(|value| !range.contains(value)) || self.scale <= 0.0 {
            Some("a parameter is out of range")
        } else if centres != Some(self.weights.len()) {
            Some("the weights do not match the grid or the data")
        } else if numbers.into_iter().flatten().any(|value| !value.is_finite()) {
            Some("a number is not finite")
        } else {
            None
        }
    }
}
