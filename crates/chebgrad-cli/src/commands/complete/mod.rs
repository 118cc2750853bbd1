//! `chebgrad complete`: matrix completion.

mod filled;
pub(super) mod fit;
pub(super) mod input;
mod newcomer;
mod predict;
mod recommend;
mod settings;

use crate::context::Context;
use crate::report::Report;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Fit a model to ratings, or to a table with holes
    Fit(Box<fit::Args>),
    /// Predict the ratings of pairs of user and item
    Predict(Box<predict::Args>),
    /// List the items that a user should like best, also a new one with a few ratings
    Recommend(Box<recommend::Args>),
}

impl Action {
    pub fn run(self, context: &Context) -> anyhow::Result<Report> {
        match self {
            Self::Fit(args) => fit::run(&args, context),
            Self::Predict(args) => predict::run(&args),
            Self::Recommend(args) => recommend::run(&args),
        }
    }
}
