//! How much two places covary: kernel expressions, and their values and derivatives at points.

mod coordinates;
mod elementary;
mod expression;
mod geography;
mod hyperparameters;
mod metric;
mod points;
mod stationary;

pub(super) use coordinates::Coordinates;
pub use expression::Kernel;
pub(super) use expression::{Role, Shape};
pub use hyperparameters::{Factor, Hyperparameters, Term};
pub(super) use metric::Metric;
pub(super) use points::{Points, order_along};
pub(super) use stationary::{SWEEP, Stationary};
