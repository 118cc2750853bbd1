//! The flags that steer a fit.

use chebgrad::Distribution;
use chebgrad_models::completion::{Options, Scaling, Solver};

use crate::commands::spectral::values::interval;

const MODEL: &str = "Model (taken from the data unless given)";
const DENSE: &str = "Dense solvers: gd, sgd, sgd-det and svrg";

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Settings {
    /// auto, factored, gd, sgd, sgd-det or svrg
    #[arg(long, default_value_t, help_heading = MODEL)]
    solver: Solver,
    /// Weight of the squared errors against the nuclear norm
    #[arg(long, value_name = "L", help_heading = MODEL)]
    lambda: Option<f64>,
    /// Weight each row's penalty by its count of ratings to this power, from 0 to 1
    #[arg(long, value_name = "POWER", help_heading = MODEL)]
    weighting: Option<f64>,
    /// Most factors in the model
    #[arg(long, value_name = "K", help_heading = MODEL)]
    rank: Option<usize>,
    /// Fit the raw ratings, without the mean and user and item offsets
    #[arg(long, help_heading = MODEL)]
    no_offsets: bool,
    /// Range that predictions are kept in
    #[arg(long, value_name = "LO,HI", value_parser = interval, allow_hyphen_values = true, help_heading = MODEL)]
    range: Option<(f64, f64)>,
    /// Whether items share one scale: auto, shared or per-item
    #[arg(long, default_value_t, help_heading = MODEL)]
    scaling: Scaling,
    /// Most iterations of the solver
    #[arg(long, value_name = "T", help_heading = MODEL)]
    iterations: Option<usize>,
    /// Start no iteration after this long
    #[arg(long, value_name = "SECONDS", help_heading = MODEL)]
    time_limit: Option<f64>,

    /// Smoothing of the nuclear norm
    #[arg(long, value_name = "E", help_heading = DENSE)]
    epsilon: Option<f64>,
    /// Penalise the Schatten P-norm, for P between 0 and 2
    #[arg(long, value_name = "P", default_value_t = 1.0, help_heading = DENSE)]
    schatten: f64,
    /// Take a gradient step on the data term, not a proximal one
    #[arg(long, help_heading = DENSE)]
    no_proximal: bool,
    /// First step size
    #[arg(long, value_name = "ETA", help_heading = DENSE)]
    step: Option<f64>,
    /// Factor by which the step shrinks at each iteration
    #[arg(long, value_name = "RATIO", help_heading = DENSE)]
    decay: Option<f64>,
    /// Nesterov momentum, from 0 to below 1
    #[arg(long, value_name = "BETA", help_heading = DENSE)]
    momentum: Option<f64>,
    /// Probe vectors in each step
    #[arg(long, value_name = "M", help_heading = DENSE)]
    probes: Option<usize>,
    /// Mean polynomial degree
    #[arg(long, value_name = "N", help_heading = DENSE)]
    degree: Option<usize>,
    /// Of the degree: optimal, adapted, poisson, negative-binomial or geometric
    #[arg(long, value_name = "NAME", help_heading = DENSE)]
    distribution: Option<Distribution>,
    /// Steps of svrg between exact gradients
    #[arg(long, value_name = "T", help_heading = DENSE)]
    epoch: Option<usize>,
    /// Restart svrg from the mean of each epoch
    #[arg(long, help_heading = DENSE)]
    average_epochs: bool,
}

impl Settings {
    pub fn options<'a>(&self) -> Options<'a> {
        Options::default()
            .solver(self.solver)
            .lambda(self.lambda)
            .weighting(self.weighting)
            .rank(self.rank)
            .offsets(!self.no_offsets)
            .range(self.range)
            .scaling(self.scaling)
            .iterations(self.iterations)
            .time_limit(self.time_limit)
            .epsilon(self.epsilon)
            .schatten(self.schatten)
            .proximal(!self.no_proximal)
            .step(self.step)
            .decay(self.decay)
            .momentum(self.momentum)
            .probes(self.probes)
            .degree(self.degree)
            .distribution(self.distribution)
            .epoch(self.epoch)
            .average_epochs(self.average_epochs)
    }
}
