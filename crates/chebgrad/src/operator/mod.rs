//! Symmetric matrices as things that multiply blocks of vectors.

mod affine;
mod combine;
mod entries;
mod gram;
mod inspect;
pub(crate) mod interface;
mod kronecker;
mod stepper;
mod symmetric;
mod toeplitz;
mod weighted;

pub use affine::Affine;
pub use combine::{Shifted, Sum};
pub use entries::Entries;
pub use gram::Gram;
pub(crate) use interface::{Constant, Scratch, check_blocks, check_gradient, checked_apply};
pub use interface::{Differentiable, Operator, Structure};
pub use kronecker::Kronecker;
pub(crate) use stepper::Stepper;
pub use toeplitz::Toeplitz;
pub use weighted::Weighted;

pub use crate::matrix::Symmetric;
pub(crate) use inspect::{Inspection, inspect, measure};
