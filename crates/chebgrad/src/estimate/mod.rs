//! Estimates of spectral sums.

mod randomized;

pub use randomized::{Draw, RandomizedSeries, Sample};
