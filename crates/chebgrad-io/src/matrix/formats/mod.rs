//! The formats that say themselves what matrix they hold.

mod arrays;
pub(super) mod boeing;
mod boeing_body;
mod cut;
mod fortran;
pub(super) mod inla;
mod lists;
pub(super) mod market;
mod market_body;
pub(super) mod matlab;
mod metis;
pub(super) mod neighbours;
pub(super) mod npy;
pub(super) mod npz;
mod spatial;
