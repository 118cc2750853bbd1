//! All that is known of one matrix, and each task on it by either back end.
//!
//! A `Setup` borrows nothing. Each call lends it the matrix, and `update` tells it of new values.

mod diagonal;
mod expansion;
mod panels;
mod roots;
mod slope;
mod solve;
mod state;
mod step;
mod tasks;

pub use expansion::{Effort, Samples};
pub use slope::Slope;
pub use solve::refined;
pub use state::Setup;
pub use step::{Exactly, Request, Sampled};
pub use tasks::{check_rows, check_vector};
