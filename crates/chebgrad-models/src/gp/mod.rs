//! Gaussian process regression, from a handful of points to millions.
//!
//! ```
//! use chebgrad::DenseMatrix;
//! use chebgrad_models::gp;
//!
//! let x: Vec<f64> = (0..200).map(|i| f64::from(i) / 10.0).collect();
//! let y: Vec<f64> = x.iter().map(|x| x.sin() + 0.1 * (x * x * 1e3).sin()).collect();
//! let fit = gp::fit(&DenseMatrix::new(200, 1, x)?, &y, &gp::Options::default())?;
//!
//! let prediction = fit.model.predict(&DenseMatrix::new(1, 1, vec![5.0])?, None)?;
//! assert!((prediction.mean[0] - 5f64.sin()).abs() < 3.0 * prediction.sd[0]);
//! # Ok::<(), chebgrad::Error>(())
//! ```

// Arithmetic.
mod band;
mod dense;
mod vector;

// Kernels, and the places at which they are evaluated.
mod data;
mod grid;
mod interpolation;
mod kernel;
mod layout;
mod points;
mod stationary;

// The covariance matrix and the likelihood.
mod covariance;
mod exact;
mod lags;
mod likelihood;
mod low_rank;
mod system;
mod tiles;
mod whitener;

// Fitting and predicting.
mod fit;
mod model;
mod newton;
mod options;
mod period;
mod start;
mod step;
mod stochastic;
mod training;
mod variance;

pub use fit::{Checkpoint, Fit, fit};
pub use kernel::{Factor, Hyperparameters, Kernel, Term};
pub use model::{Input, Model, Prediction};
pub use options::{Options, Solver};

#[cfg(test)]
mod tests;
