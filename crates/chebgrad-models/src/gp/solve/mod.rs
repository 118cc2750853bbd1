//! The likelihood at given parameters, and solves with the covariance: factorised,
//! approximated or iterative.

mod batch;
mod cholesky;
mod conditionals;
mod form;
mod iterative;
mod likelihood;
mod low_rank;
mod nystrom;
mod precondition;
mod pullbacks;
mod regression;
#[cfg(test)]
mod tests;

pub(super) use cholesky::Cholesky;
pub(super) use conditionals::Conditionals;
pub(super) use form::{Evaluation, Form};
pub(super) use iterative::Iterative;
pub(super) use likelihood::{Derivatives, Likelihood};
pub(super) use low_rank::{LowRank, pivoted_cholesky};
pub(super) use pullbacks::BatchedPullbacks;
pub(super) use regression::Regression;
