//! What every stage of a fit shares: the data, the options and the limits of the parameters.

use std::sync::Arc;
use std::time::Instant;

use super::data::{Data, mean_and_sd};
use super::fit::Checkpoint;
use super::grid::Grid;
use super::kernel::Role;
use super::layout::{Layout, Plan};
use super::newton::Objective;
use super::options::Options;
use super::stationary::Stationary;
use super::step::Limits;

/// The least noise, as a share of the targets' standard deviation. Below it the covariance matrix
/// of smooth data is singular in double precision.
pub(super) const NOISE_FLOOR: f64 = 1e-4;

pub(super) struct Training<'a> {
    pub data: Data<'a>,
    pub options: &'a Options<'a>,
    pub roles: Vec<Role>,
    pub limits: Limits,
    /// The mean of the targets, and the scale that they were divided by.
    pub mean: f64,
    pub scale: f64,
    /// Whether the targets are all the same, to rounding.
    pub is_constant: bool,
    /// The logarithms of the starting values that the user gave.
    given: Vec<Option<f64>>,
    pub clock: Instant,
}

impl<'a> Training<'a> {
    pub(super) fn new(x: &'a [f64], y: &[f64], options: &'a Options<'a>) -> Self {
        let clock = Instant::now();
        let (mean, sd) = mean_and_sd(y);
        let is_constant = sd <= 1e-15 * mean.abs() || sd < 1e-200;
        let scale = if is_constant { mean.abs().max(1.0) } else { sd };
        let data = Data::new(x, y, mean, scale);
        let roles = options.kernel.roles(data.inputs());
        let first_period = roles.iter().find(|role| matches!(role, Role::Period { .. }));
        let given = |role: &Role| match *role {
            Role::Signal => {
                options.signal_sd.map(|sd| sd / scale / (options.kernel.terms.len() as f64).sqrt())
            }
            Role::Noise => options.noise_sd.map(|sd| sd / scale),
            Role::Length { factor: 0, axis } => {
                options.lengthscale.as_ref().map(|lengths| lengths[axis % lengths.len()])
            }
            _ => options.period.filter(|_| Some(role) == first_period),
        };
        let given: Vec<Option<f64>> = roles.iter().map(|role| given(role).map(f64::ln)).collect();
        let range = |(role, given): (&Role, &Option<f64>)| {
            let (lower, upper) = natural_range(*role, &data, is_constant);
            let (lower, upper) = (lower.ln(), upper.ln());
            match *given {
                Some(given) if lower == upper => (given, given),
                Some(given) => (lower.min(given), upper.max(given)),
                None => (lower, upper),
            }
        };
        let (lower, upper) = roles.iter().zip(&given).map(range).unzip();
        Self {
            data,
            options,
            roles,
            limits: Limits { lower, upper },
            mean,
            scale,
            is_constant,
            given,
            clock,
        }
    }

    /// The limits, closed on the values that the user gave.
    pub(super) fn closed_limits(&self) -> Limits {
        let close = |walls: &[f64]| {
            walls.iter().zip(&self.given).map(|(wall, given)| given.unwrap_or(*wall)).collect()
        };
        Limits { lower: close(&self.limits.lower), upper: close(&self.limits.upper) }
    }

    pub(super) fn is_at_floor(&self, theta: &[f64]) -> bool {
        theta[theta.len() - 1] < self.limits.lower[theta.len() - 1] + 0.1
    }

    pub(super) fn kernel(&self, theta: &[f64]) -> Stationary {
        Stationary::new(&self.options.kernel, self.data.inputs(), theta)
    }

    /// The user's grid if there is one, and otherwise what `choose` picks.
    pub(super) fn plan(
        &self,
        choose: fn(&Data, &Stationary, Option<&Plan>) -> Plan,
        kernel: &Stationary,
        previous: Option<&Layout>,
    ) -> Plan {
        match self.options.grid {
            Some(nodes) => Plan::Grid(Grid::fixed(&self.data, nodes)),
            None => choose(&self.data, kernel, previous.map(Layout::plan).as_ref()),
        }
    }

    pub(super) fn objective(&self, parts: Vec<Arc<Layout>>) -> Objective<'_> {
        Objective {
            kernel: &self.options.kernel,
            inputs: self.data.inputs(),
            parts,
            monitor: self.options.monitor,
        }
    }

    /// A negative log likelihood of the scaled targets, per point and in the data's units.
    pub(super) fn per_point(&self, value: f64) -> f64 {
        value / self.data.len() as f64 + self.scale.ln()
    }

    pub(super) fn iterate(&self, theta: &[f64], value: Option<f64>) -> Checkpoint {
        Checkpoint {
            seconds: self.clock.elapsed().as_secs_f64(),
            nll_per_point: value
                .filter(|value| value.is_finite())
                .map(|value| self.per_point(value)),
            hyperparameters: self.kernel(theta).describe(self.scale),
        }
    }
}

/// The values that a parameter may take. What the data cannot tell is held at one value.
fn natural_range(role: Role, data: &Data, is_constant: bool) -> (f64, f64) {
    match role {
        Role::Signal | Role::Noise if is_constant => (NOISE_FLOOR, NOISE_FLOOR),
        Role::Alpha if is_constant => (1.0, 1.0),
        Role::Signal => (NOISE_FLOOR, 30.0),
        Role::Noise => (NOISE_FLOOR, 10.0),
        Role::Alpha => (0.02, 200.0),
        Role::Length { axis, .. } | Role::Period { axis, .. } => {
            let spread = &data.spreads[axis];
            if spread.span == 0.0 {
                // An input that never varied should not sway predictions.
                let length = 1e6 * spread.lowest.abs().max(1.0);
                (length, length)
            } else if is_constant {
                (spread.sd, spread.sd)
            } else {
                (0.1 * spread.gap, 1e3 * spread.span)
            }
        }
    }
}
