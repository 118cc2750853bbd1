//! Files as users bring them.

mod models;
mod output;
mod packing;
mod support;
mod tables;
