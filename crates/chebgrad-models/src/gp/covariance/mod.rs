//! The covariance matrix of the data: the form that it takes, its products and its storage.

mod band;
mod data;
mod grid;
mod interpolation;
mod lags;
mod layout;
mod operator;
mod plan;
mod process;
mod tiles;

pub(super) use band::{Band, Panel};
pub(super) use data::{Data, Pooled, Spread, mean_and_sd};
pub(super) use grid::{Grid, MAX_INPUTS, MAX_NODES};
pub(super) use lags::Lags;
pub(super) use layout::{Layout, Support};
pub(super) use operator::{Covariance, tangents};
pub(super) use plan::{CHEAP_BYTES, Plan};
pub(super) use process::Process;
