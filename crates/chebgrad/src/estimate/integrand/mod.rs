//! What one block of probes gives, here or on other workers: moments, a filtered block or a gradient.

mod coloring;
mod derivative;
mod filter;
mod recurrence;
mod remote;
mod runner;
mod scheme;
mod seating;
mod taylor;

pub use coloring::{DISTANCES, color, spread_colors};
pub use derivative::{
    Derivative, Differentiator, Gradients, Grouping, SKETCH_LENGTH, add_to, sketch,
};
pub use filter::Filter;
pub use recurrence::{Measure, Mode, Recurrence, Running};
pub use remote::{Recipe, Remote, run_task};
pub use runner::{Outcome, Piece, Runner};
pub use scheme::{Scheme, Slot, project_out};
pub use seating::Seating;
pub use taylor::Taylor;
