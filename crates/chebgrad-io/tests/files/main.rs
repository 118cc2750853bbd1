//! Files as users bring them.

mod boeing;
mod complex;
mod formats;
mod frames;
mod guesses;
mod lists;
mod market;
mod matrices;
mod models;
mod neighbours;
mod output;
mod packing;
mod properties;
mod real_matrices;
mod support;
mod tables;
