//! The plan of an estimate whose recurrences run elsewhere, as in PyTorch or JAX.
//!
//! The device sends a [`Report`] and carries out the [`Order`] that comes back, until one is the
//! last. Both are small, and all that must be remembered travels in them: a compiled program may
//! ask from any thread, and in any order.

#![allow(missing_docs)]

mod messages;
mod planner;
mod rounds;
mod search;
mod spectrum;

pub use messages::{Action, CarriedBounds, Device, Memo, Order, Probes, Report};
pub use planner::Planner;
