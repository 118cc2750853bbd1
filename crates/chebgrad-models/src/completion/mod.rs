//! Matrix completion by nuclear-norm minimisation.
//!
//! [`fit`] takes out the mean and user and item offsets, and fits what is left with a matrix θ that
//! minimises ‖θ‖_* + λ Σ (θ_ij − R_ij)². Every setting has a default that follows the data.
//!
//! ```
//! use chebgrad_models::completion::{Options, Ratings, fit};
//!
//! // A multiplication table with one hole, where 7 × 8 belongs.
//! let names: Vec<String> = (1..=20).map(|n| n.to_string()).collect();
//! let mut table: Vec<f64> = (0..400).map(|k| f64::from((k / 20 + 1) * (k % 20 + 1))).collect();
//! table[6 * 20 + 7] = f64::NAN;
//!
//! let ratings = Ratings::from_table(names.clone(), names, &table)?;
//! let model = fit(&ratings, &Options::default())?.model;
//! assert!((model.predict("7", "8").value - 56.0).abs() < 0.5);
//! # Ok::<(), chebgrad::Error>(())
//! ```

mod check;
mod dense;
mod entries;
mod factored;
mod factors;
mod fit;
mod fold_in;
mod ids;
mod model;
mod offsets;
mod options;
mod ratings;
mod task;
mod tracker;
mod units;

pub use fit::{Fit, fit};
pub use model::{Model, Prediction, Recommendation, Shortlist};
pub use options::{Options, Scaling, Solver};
pub use ratings::Ratings;
pub use tracker::Checkpoint;
