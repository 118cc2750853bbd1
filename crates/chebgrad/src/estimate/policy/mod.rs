//! Which plan is cheapest: what work will cost, how much is allowed, and when a plan has to give way.

mod budget;
mod choice;
pub mod cost;
mod history;
mod prior;
mod restart;

pub use budget::{Alternative, Budget, ExactOffer, Share, SoFar};
pub use cost::Work;
pub use history::History;
pub use prior::{least_blocks, least_preconditioned_blocks, least_work};
pub use restart::{Attempt, Restart};
