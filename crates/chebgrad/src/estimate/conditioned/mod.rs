//! The gradient of log det and the diagonal of the inverse of a sparse matrix, from draws of
//! N(0, A⁻¹) of which [`crate::conditioning`] has taken all that it can. A file uses only those above it.

// Which draws, and what do their random degrees leave out?
mod draws;
// Which directions are the smoothest?
mod smooth;
// How large are the blocks and the coarse space for so much work?
mod level;
// What do the draws so far prove, and how many more?
mod results;
mod reuse;
mod rounds;
mod tally;

pub use results::{at_point, diagonal, sum_with_gradient};
pub use reuse::OldDraws;
pub use rounds::applies;
