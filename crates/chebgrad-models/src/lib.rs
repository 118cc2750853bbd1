//! Gaussian process regression and matrix completion.

pub mod completion;
pub mod gp;
