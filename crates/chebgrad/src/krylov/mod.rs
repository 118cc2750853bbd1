//! Recurrences in the Krylov space of a block of vectors.

mod adjoint;
mod conjugate_gradients;
mod enclosure;
mod lanczos;
mod moments;
mod pullbacks;
mod ritz;
mod tridiagonal;

pub(crate) use adjoint::Adjoint;
pub use conjugate_gradients::{ConjugateGradients, Solve};
pub(crate) use enclosure::Enclosure;
pub(crate) use lanczos::{Coefficients, Lanczos};
pub(crate) use moments::{Moments, growth_limit};
pub(crate) use pullbacks::{Pullbacks, symmetrize};
pub use ritz::ritz_range;
pub(crate) use tridiagonal::{Rule, Tridiagonal};
