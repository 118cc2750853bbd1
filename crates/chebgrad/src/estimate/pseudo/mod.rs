//! Sums that leave out a known null space. A file uses only those above it.

// Which vectors, and which row is grounded for each?
mod basis;
// Which regular matrices stand in for the singular one?
mod grounded;
mod lifted;
// How does a gradient of the grounded one come back?
mod family;
// What is the null space, and is it one?
mod null_space;
// Does a corrected result still meet its tolerance?
mod tolerance;
// What takes the null space out of a diagonal or a gradient?
mod correction;
// How does the grounded matrix's preconditioner carry over?
mod probing;
// And its factorisation, for the trace of the inverse?
mod inverse;
// Which function goes which way?
mod route;
// What does an optimiser see at each of its points?
mod slope;
mod step;
// For one result at a time.
mod public;
mod resistances;

pub use null_space::NullSpace;
pub use public::Pseudo;
pub use resistances::{Resistances, resistances};
pub use route::{Deflated, Setups};
