//! One module for each command.

mod completions;
mod info;
mod paper;

use crate::context::Context;
use crate::report::Report;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Describe a matrix as it was read
    Info(info::Args),
    /// Redraw a figure of the paper, as SVG with the CSV behind it
    #[command(subcommand)]
    Paper(paper::Experiment),
    /// Print a script that completes commands and flags in your shell
    Completions(completions::Args),
}

impl Command {
    pub fn run(self, context: &Context) -> anyhow::Result<Report> {
        match self {
            Self::Info(args) => info::run(args),
            Self::Paper(experiment) => experiment.run(context),
            Self::Completions(args) => completions::run(args),
        }
    }
}
