//! The spectral density: a spectral sum of a Gaussian bump at each point of a grid.

use super::direct::norm;
use super::ledger::Ledger;
use super::problem::Problem;
use super::sums::{sums, tight_bounds};
use super::target::Target;
use super::{Density, Options, VectorEstimate};
use crate::error::{Result, require};
use crate::function::{Domain, Function};
use crate::operator::{Constant, Operator};

const MOST_POINTS: usize = 100_000;

/// The density of the eigenvalues at `points` places, smoothed by a Gaussian whose standard
/// deviation is `bandwidth`, by default a hundredth of the width of the spectrum.
///
/// The relative tolerance applies to the share of all eigenvalues under the kernel: each error
/// is at most `rtol / (bandwidth * sqrt(2π))`, the height that they would all reach together.
pub fn density(
    operator: &dyn Operator,
    points: usize,
    bandwidth: Option<f64>,
    options: &Options<'_>,
) -> Result<Density> {
    require!(
        (2..=MOST_POINTS).contains(&points),
        "a density takes 2 to {MOST_POINTS} points, not {points}"
    );
    let operator = Constant(operator);
    let mut problem = Problem::new(&operator, Domain::Real, 0.0, options)?;
    let ledger = Ledger::new(&problem, None);
    let whole = [Target::Count { lower: f64::NEG_INFINITY, upper: f64::INFINITY }];
    let mut span = tight_bounds(&problem, &whole, &ledger)?;
    if span.magnitude() < 1e-90 {
        (span.lower, span.upper) = (-1.0, 1.0);
    }
    let bandwidth = bandwidth.unwrap_or(0.02 * span.radius());
    require!(
        bandwidth.is_finite() && bandwidth >= 1e-3 * span.radius(),
        "the bandwidth must be at least {:.1e}, a 2000th of the spectrum's width, not {bandwidth}",
        1e-3 * span.radius()
    );
    let (first, reach) = (span.lower - 3.0 * bandwidth, 2.0 * span.radius() + 6.0 * bandwidth);
    let grid: Vec<f64> =
        (0..points).map(|k| first + reach * k as f64 / (points - 1) as f64).collect();
    let bump = |&at: &f64| {
        Target::of(&Function::custom(move |x| (-0.5 * ((x - at) / bandwidth).powi(2)).exp()))
    };
    let targets: Vec<Target> = grid.iter().map(bump).collect();

    let n = problem.n() as f64;
    let to_density = (n * bandwidth * std::f64::consts::TAU.sqrt()).recip();
    problem.options.least_tolerance = options.relative_tolerance() * n;
    problem.options.atol = options.atol.map(|atol| atol / to_density);
    let estimates = sums(&problem, &targets)?;

    let worst =
        estimates.iter().max_by(|a, b| a.error.total_cmp(&b.error)).expect("there are points");
    let values = estimates.iter().map(|estimate| estimate.value.max(0.0) * to_density).collect();
    let errors: Vec<f64> = estimates.iter().map(|estimate| estimate.error * to_density).collect();
    let (error, converged, run) = (norm(&errors), worst.converged, ledger.sign(worst.run.clone()));
    Ok(Density {
        grid,
        bandwidth,
        estimate: VectorEstimate { values, errors, error, converged, run },
    })
}
