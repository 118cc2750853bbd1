//! Estimates of spectral sums and their relatives. A folder uses only those above it.

// What is asked, and what comes back?
mod request;
// Which plan is cheapest?
mod policy;
// What does one block of probes give?
mod integrand;
// What do the samples prove?
mod interval;
// The two back ends.
mod factored;
mod iterative;
// How many more probes, and of which kind?
mod sampling;
// How is the inverse of a sparse matrix sampled, entry by entry?
mod conditioned;
// What do we know about this matrix?
mod setup;

// What stands on that.
mod density;
mod functions;
mod lag;
pub mod offload;
mod pseudo;

// The public object.
mod prepared;

pub use density::density;
pub use functions::{
    apply, count, diag, diag_rows, find_bounds, logdet, spectral_sum, spectral_sum_gradient,
    spectral_sums,
};
pub use integrand::run_task;
pub(crate) use integrand::{
    Derivative, Differentiator, Grouping, SKETCH_LENGTH, Scheme, Seating, color, sketch,
};
pub(crate) use interval::error_of_mean;
pub use lag::{LagEstimate, lag_logdet};
pub use prepared::Prepared;
pub(crate) use pseudo::{NullSpace, Setups};
pub use pseudo::{Pseudo, Resistances, resistances};
pub(crate) use request::Target;
pub use request::{
    Density, Estimate, Executor, Method, Options, Precision, Probing, Run, VectorEstimate, Vectors,
};
pub(crate) use setup::{Effort, Request, Sampled, Samples, Slope};
