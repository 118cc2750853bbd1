//! Orders of elimination that keep the factor sparse: a band, minimum degree and nested dissection.
//!
//! Each is a function of the pattern alone, whatever the threads.

mod coarsen;
mod dissection;
mod graph;
mod levels;
mod minimum_degree;
mod multilevel;
mod separator;
mod survey;

pub(super) use minimum_degree::by_minimum_degree;
pub(super) use survey::{Forecast, Survey, may_be_mesh};
