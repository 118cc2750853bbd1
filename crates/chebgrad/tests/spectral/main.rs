//! The estimators against closed forms, through the public API.

mod cases;
mod coverage;
mod gradients;
mod matrices;
mod properties;
mod reproducible;
mod series;
mod toolbox;
