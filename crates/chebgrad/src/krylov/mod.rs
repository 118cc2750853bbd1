//! Recurrences in the Krylov space of a block of vectors.

mod adjoint;
mod moments;

pub(crate) use adjoint::Adjoint;
pub(crate) use moments::Moments;
