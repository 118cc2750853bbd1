//! `chebgrad gp`: Gaussian process regression on tables.

mod duration;
mod figure;
mod fit;
mod fixed;
pub mod observations;
mod predict;
mod roles;
mod scores;

use crate::context::Context;
use crate::report::Report;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Learn the length scales, signal and noise of a table
    Fit(Box<fit::Args>),
    /// Write the mean and standard deviation at the rows of a table
    Predict(Box<predict::Args>),
}

impl Command {
    pub fn run(self, context: &Context) -> anyhow::Result<Report> {
        match self {
            Self::Fit(args) => fit::run(&args, context),
            Self::Predict(args) => predict::run(&args, context),
        }
    }
}
