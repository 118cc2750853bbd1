//! A table as a matrix, in each of the shapes that its rows may have.

pub(super) mod dense;
pub(super) mod edges;
pub(super) mod list;
mod pairs;
pub(super) mod read;
mod triplets;
