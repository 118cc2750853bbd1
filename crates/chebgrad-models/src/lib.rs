//! Gaussian process regression and matrix completion.
