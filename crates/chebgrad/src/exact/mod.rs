//! Dense and sparse factorisations.
//!
//! A sparse one goes from `ordering` through `symbolic` to `numeric`, and `planner` decides how
//! much ordering is worth its cost.

mod analysed;
mod cholesky;
mod cost;
mod dense;
mod forms;
mod inertia;
mod lower;
mod lu;
mod numeric;
mod ordering;
mod planner;
mod refined;
mod spectrum;
mod symbolic;
#[cfg(test)]
mod tests;
mod watch;

pub(crate) use analysed::Analysed;
pub(crate) use cholesky::{Cholesky, invert_in_place, sparse_logdet};
pub(crate) use cost::Extent;
pub(crate) use forms::RowForms;
pub(crate) use inertia::count_below;
pub(crate) use lower::Inverse;
pub(crate) use lu::Lu;
pub(crate) use planner::{Job, Orderings, Planner};
pub(crate) use spectrum::Spectrum;
pub(crate) use symbolic::Analysis;
