//! Gaussian process regression and matrix completion.

pub mod completion;
