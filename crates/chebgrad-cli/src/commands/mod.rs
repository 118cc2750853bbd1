//! One module for each command.

mod complete;
mod completions;
mod gp;
mod info;
mod paper;
mod spectral;

use crate::context::Context;
use crate::report::Report;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The log-determinant of a positive definite matrix
    Logdet(spectral::sum::LogdetArgs),
    /// tr f(A), the sum of a function over the eigenvalues
    Sum(spectral::sum::SumArgs),
    /// The diagonal of f(A)
    Diag(spectral::vector::DiagArgs),
    /// f(A) times a vector
    Apply(spectral::vector::ApplyArgs),
    /// The density of the eigenvalues
    Density(spectral::density::Args),
    /// The number of eigenvalues in an interval
    Count(spectral::count::Args),
    /// Describe a matrix as it was read
    Info(info::Args),
    /// Complete a matrix: predict ratings, or fill the holes of a table
    #[command(subcommand)]
    Complete(complete::Action),
    /// Fit a Gaussian process to a table, and predict with it
    #[command(subcommand)]
    Gp(gp::Command),
    /// Redraw a figure of the paper, as SVG with the CSV behind it
    #[command(subcommand)]
    Paper(paper::Experiment),
    /// Print a script that completes commands and flags in your shell
    Completions(completions::Args),
}

impl Command {
    pub fn run(self, context: &Context) -> anyhow::Result<Report> {
        match self {
            Self::Logdet(args) => spectral::sum::logdet(args, context),
            Self::Sum(args) => spectral::sum::sum(args, context),
            Self::Diag(args) => spectral::vector::diag(args, context),
            Self::Apply(args) => spectral::vector::apply(args, context),
            Self::Density(args) => spectral::density::run(args, context),
            Self::Count(args) => spectral::count::run(args, context),
            Self::Info(args) => info::run(args),
            Self::Complete(action) => action.run(context),
            Self::Gp(command) => command.run(context),
            Self::Paper(experiment) => experiment.run(context),
            Self::Completions(args) => completions::run(args),
        }
    }
}
