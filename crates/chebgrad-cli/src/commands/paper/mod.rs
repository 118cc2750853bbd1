//! `chebgrad paper`: the experiments of Han, Avron and Shin.

mod completion;
mod gp;
mod variance;

use crate::context::Context;
use crate::report::Report;

#[derive(clap::Subcommand)]
pub enum Experiment {
    /// Figure 1: the variance of each degree distribution
    Variance(variance::Args),
    /// Figure 2: matrix completion by each solver
    Completion(Box<completion::Args>),
    /// Figure 3: SGD against the Lanczos baseline on a Gaussian process
    Gp(Box<gp::Args>),
}

impl Experiment {
    pub fn run(self, context: &Context) -> anyhow::Result<Report> {
        match self {
            Self::Variance(args) => variance::run(args),
            Self::Completion(args) => completion::run(&args, context),
            Self::Gp(args) => gp::run(&args, context),
        }
    }
}
