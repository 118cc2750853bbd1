//! The solver `auto`: quasi-Newton steps in a trust region, on probes that stay the same from point
//! to point. Their optimum is within sampling error of the true one, and probes are added until
//! that error costs less than the tolerance. The curvature is a Hessian by differences, or the
//! information of a likelihood that gives it.
//!
//! Lengths are in each parameter's scale: see `Model::scales`.

mod evaluator;
mod forecast;
mod hessian;
mod model;
mod objective;
mod point;
mod rule;
mod saddle;
mod secants;

pub(super) use evaluator::Exact;
pub(super) use objective::Objective;
pub(super) use rule::Newton;

/// Above this many parameters a Hessian by differences costs more than it saves.
pub(super) const MOST_PARAMETERS: usize = 100;
