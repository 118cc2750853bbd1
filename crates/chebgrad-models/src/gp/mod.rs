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

// Each uses only those above it.
mod checks;
mod tall;

mod kernel;

mod neighbors;

mod covariance;

mod solve;

mod predict;

mod fit;

pub use fit::{Approximation, Checkpoint, Fit, Mean, Options, Solver, fit};
pub use kernel::{Factor, Hyperparameters, Kernel, Term};
pub use predict::{Coefficient, Draws, Input, Levels, Model, Prediction};
