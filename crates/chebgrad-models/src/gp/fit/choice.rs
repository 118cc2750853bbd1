//! The form of the likelihood along a fit: the forecasts for the policy, and when to ask it again.

use std::sync::Arc;

use chebgrad::{Monitor, Result, check_memory};

use super::options::Solver;
use super::policy::{ALLOWED_LOSS, Forecast, Kind, Pivots, choose};
use super::training::Training;
use crate::gp::covariance::{Layout, Plan, Process};
use crate::gp::kernel::{Points, Role};
use crate::gp::predict::Local;
use crate::gp::solve::{Conditionals, Form, pivoted_cholesky};

/// An approximation is chosen again when a parameter has moved by this many e-folds.
const MOVE: f64 = 0.5;

/// Lengths beyond this many standard deviations of their input change nothing more.
const ENDLESS_LENGTH: f64 = 30.0;

/// The memory of an exact step beside that of its factor, and how much one step may add.
pub(super) const MEMORY_MARGIN: f64 = 1.3;

#[derive(Default)]
pub(super) struct Choice {
    /// `None` if only a stochastic solver will do.
    pub form: Option<Form>,
    /// About the nats per point that it loses, if that was measured.
    pub loss: f64,
    /// Where an approximation was last chosen.
    theta: Vec<f64>,
}

impl Choice {
    /// Keeps the form if it still serves at `theta`, so that the likelihood seldom changes under
    /// the optimiser.
    pub fn update(
        &mut self,
        training: &Training,
        theta: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let (data, options, kernel) = (training.data, training.options, training.kernel(theta));
        let (solver, layout) =
            (options.implied_solver(), self.form.as_ref().and_then(Form::layout));
        let is_approximate = self.form.is_some() && layout.is_none();
        if is_approximate && !self.has_moved(training, theta) {
            return Ok(());
        }
        let plan = training.plan(Plan::for_cholesky, &kernel, layout);
        let process = Process { data, kernel: &kernel, monitor };
        let forecast = Forecast {
            points: data.len(),
            is_cheap_to_factor: plan.is_cheap(data, &kernel),
            has_cheap_products: &|| {
                Plan::for_products(data, &kernel, None).has_cheap_products(data, &kernel)
            },
            vecchia_loss: &|count| Conditionals::loss(process, count),
            neighbors_to_predict: &|| Local::count_needed(process),
            pivots: &|| pivots(process),
        };
        let asks_for_sgd = options.grid.or(options.degree).or(options.probes).is_some();
        let kind;
        (kind, self.loss) = match (solver, options.neighbors) {
            (_, Some(count)) => (Kind::Vecchia(count), 0.0),
            (Solver::Auto, _) if asks_for_sgd && !forecast.is_cheap_to_factor => {
                (Kind::Stochastic, 0.0)
            }
            _ => choose(solver, &forecast)?,
        };
        self.form = match kind {
            Kind::Whole => {
                let bytes = MEMORY_MARGIN * plan.cholesky_cost(data, &kernel).bytes;
                check_memory("the exact solver, unlike auto or sgd,", bytes)?;
                if layout.is_none_or(|layout| layout.plan() != plan) {
                    self.form = Some(Form::Whole(Layout::new(data, &plan)));
                }
                return Ok(());
            }
            Kind::LowRank(pivots) => Some(Form::LowRank(Arc::new(pivots))),
            Kind::Vecchia(count) => match self.form.clone() {
                Some(Form::Vecchia(old)) if old.serve(process, count)? => Some(Form::Vecchia(old)),
                _ => Some(Form::Vecchia(Arc::new(Conditionals::all(process, count)?))),
            },
            Kind::Stochastic => None,
        };
        self.theta = theta.to_vec();
        Ok(())
    }

    fn has_moved(&self, training: &Training, theta: &[f64]) -> bool {
        let moved = |((role, new), old): ((&Role, &f64), &f64)| {
            let cap = match *role {
                Role::Length { axis, .. } => (ENDLESS_LENGTH * training.spread(axis).bulk).ln(),
                _ => f64::INFINITY,
            };
            (new.min(cap) - old.min(cap)).abs() > MOVE
        };
        training.roles.iter().zip(theta).zip(&self.theta).any(moved)
    }
}

/// Rows whose values leave little of the function unknown, if few enough do; and the variance that
/// they leave, as a share of the noise.
fn pivots(process: Process) -> Result<Option<Pivots>> {
    /// A step costs the square of the rank. If a small one leaves next to nothing, that is the aim.
    const SMALL_RANK: usize = 256;
    const FINE_AIM: f64 = 1e-4;
    const MOST_RANK: usize = 1024;
    const AIM: f64 = 2e-3;
    /// The points on which they are tried first.
    const TRIAL: usize = 4096;
    let (Process { data, kernel, monitor }, neighbors) = (process, process.neighbors()?);
    let precision: f64 = (0..data.len()).map(|row| data.noise(kernel, row).recip()).sum();
    let among = |count: usize, rank: usize, aim: f64| -> Result<Pivots> {
        let rows: Vec<usize> =
            neighbors.ordering.rows[..count].iter().map(|row| *row as usize).collect();
        let points = Points::select(&data.x, data.inputs(), &rows, 0);
        let noise = count as f64 * data.len() as f64 / precision;
        let (factor, pivots) = pivoted_cholesky(kernel, &points, rank, aim * noise, monitor)?;
        let left = count as f64 * kernel.variance() - factor.matrix().squared_norm_l2();
        Ok((pivots.iter().map(|at| rows[*at]).collect(), (left / noise).max(0.0)))
    };
    let trial = TRIAL.min(data.len());
    let is_small = among(trial, SMALL_RANK, FINE_AIM)?.1 <= FINE_AIM;
    let serves = |(pivots, loss): &Pivots| *loss <= ALLOWED_LOSS && !pivots.is_empty();
    if !is_small && data.len() > 4 * trial && !serves(&among(trial, MOST_RANK, AIM)?) {
        return Ok(None);
    }
    Ok(Some(among(data.len(), MOST_RANK, if is_small { FINE_AIM } else { AIM })?).filter(serves))
}
