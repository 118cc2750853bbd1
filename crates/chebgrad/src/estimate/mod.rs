//! Estimates of spectral sums and their relatives.
//!
//! A request becomes a `Problem`. `stage` preconditions it and bounds its spectrum, `sampler`
//! runs blocks of probes, `integrate` turns each into a bracket, and `adaptive` repeats that until
//! `review` finds the tolerance met. Throughout, the `ledger` may hand over to `direct`.

mod adaptive;
mod coloring;
mod deflation;
mod density;
mod depth;
mod diagonal;
mod direct;
mod gradient;
mod integrate;
mod known;
mod lean;
mod ledger;
mod options;
mod pilot;
mod precision;
mod problem;
mod randomized;
mod recurrence;
mod remote;
mod result;
mod review;
mod runner;
mod sampler;
mod scheme;
mod stage;
mod statistics;
mod sums;
mod tally;
mod target;
mod trials;
mod vectors;

pub use density::density;
pub use options::{Method, Options, Precision, Probing};
pub use randomized::{Draw, RandomizedSeries, Sample};
pub use remote::{Executor, run_task};
pub use result::{Density, Estimate, Run, VectorEstimate};
pub use sums::{count, find_bounds, logdet, spectral_sum, spectral_sum_gradient, spectral_sums};
pub use vectors::{apply, diag};
