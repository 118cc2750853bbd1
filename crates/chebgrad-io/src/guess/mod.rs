//! Everything that a file leaves open is settled here.
//!
//! The top of a table proposes its separator and its start (`sample`, `layout`). Whatever could be
//! read in two ways is then weighed against whole columns. A guess that the evidence leaves in
//! doubt adds a warning that names the flag which settles it.

pub(crate) mod comments;
pub(crate) mod conventions;
pub(crate) mod counts;
mod ending;
mod ends;
mod header;
pub(crate) mod labels;
pub(crate) mod layout;
pub(crate) mod markers;
pub(crate) mod names;
pub(crate) mod pairs;
pub(crate) mod ratings;
mod sample;
pub(crate) mod shape;
pub(crate) mod survey;
pub(crate) mod suspects;
mod totals;
