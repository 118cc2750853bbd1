//! What every stage of a fit shares: the data, the options and the limits of the parameters.

use std::sync::Arc;

use chebgrad::{Monitor, optimize};

use super::fixed;
use super::options::Options;
use crate::gp::checks::Silent;
use crate::gp::covariance::{Data, Grid, Layout, Plan, Process, Spread};
use crate::gp::kernel::{Kernel, Role, Shape, Stationary};
use crate::gp::solve::Form;

// Signal and noise are standard deviations, in that of the targets.
/// The least noise. Below it the covariance matrix of smooth data is singular in double precision.
pub(super) const NOISE_FLOOR: f64 = 1e-4;
/// Noise within this many e-folds of its floor has stopped there.
const NEAR_FLOOR: f64 = 0.1;
/// A trend can need a signal far above the targets' spread, but it would run away without a limit.
const MAX_SIGNAL: f64 = 30.0;
const MAX_NOISE: f64 = 10.0;
/// The data tell no length scales apart below this share of their gap, or above this many spans.
const LEAST_GAPS: f64 = 0.1;
const MOST_SPANS: f64 = 1e3;
/// A season at uneven times may be this much shorter still.
const FINER_SEASON: f64 = 0.01;
/// An input that never varied gets a length scale of this many times its size, to sway nothing.
const CONSTANT_LENGTH: f64 = 1e6;

/// The box that the logarithms of the parameters stay in.
#[derive(Clone)]
pub(super) struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// Pairs of a parameter and another that it must equal.
    ties: Vec<(usize, usize)>,
}

impl Limits {
    pub fn clamp(&self, theta: &mut [f64]) {
        (0..theta.len()).for_each(|i| theta[i] = theta[i].clamp(self.lower[i], self.upper[i]));
        self.ties.iter().for_each(|&(follower, leader)| theta[follower] = theta[leader]);
    }

    /// For at most so many steps in it, until `tolerance` nats are left to gain.
    pub fn settings(&self, tolerance: f64, steps: usize) -> optimize::Options<'static> {
        let Self { lower, upper, ties } = self.clone();
        let settings = optimize::Options::default().solver(optimize::Solver::Auto);
        settings.limits(lower, upper).ties(ties).tolerance(tolerance).iterations(steps)
    }
}

pub(super) struct Training<'a> {
    pub data: &'a Data,
    pub options: &'a Options<'a>,
    pub expression: &'a Kernel,
    pub roles: Vec<Role>,
    pub limits: Limits,
    /// Whether the prior mean leaves nothing of the targets.
    pub is_constant: bool,
    /// The logarithms of the starting and the fixed values that the user gave.
    given: Vec<Option<f64>>,
}

impl<'a> Training<'a> {
    pub fn new(data: &'a Data, expression: &'a Kernel, options: &'a Options<'a>) -> Self {
        let (scale, roles) = (data.scale, expression.roles(data.inputs()));
        let is_constant = data.y.iter().all(|y| *y == 0.0);
        let shapes: Vec<Shape> = expression.shapes().collect();
        let first_period = roles.iter().find(|role| matches!(role, Role::Period { .. }));
        let places = options.coordinates.places(data.inputs() - usize::from(data.spherical));
        let input = |axis: usize| match data.spherical {
            true if axis < 3 => 0,
            spherical => axis - usize::from(spherical),
        };
        let given = |role: &Role| match *role {
            Role::Signal => {
                options.signal_sd.map(|sd| sd / scale / (expression.terms.len() as f64).sqrt())
            }
            Role::Noise => options.noise_sd.map(|sd| sd / scale),
            Role::Length { factor: 0, axis } => options
                .lengthscale
                .as_ref()
                .map(|lengths| lengths[places[input(axis)] % lengths.len()]),
            _ => options.period.filter(|_| Some(role) == first_period),
        };
        let held = fixed::held(&options.fixed, &roles, scale, input);
        let given: Vec<Option<f64>> =
            roles.iter().zip(&held).map(|(role, held)| held.or(given(role).map(f64::ln))).collect();
        let range = |index: usize| {
            let (lower, upper) = natural_range(roles[index], &shapes, data, is_constant);
            let (lower, upper) = (lower.ln(), upper.ln());
            match given[index] {
                Some(given) if lower == upper || held[index].is_some() => (given, given),
                Some(given) => (lower.min(given), upper.max(given)),
                None => (lower, upper),
            }
        };
        let (lower, upper) = (0..roles.len()).map(range).unzip();
        let tie = |(index, role): (usize, &Role)| match *role {
            Role::Length { axis: axis @ (1 | 2), .. } if data.spherical => {
                Some((index, index - axis))
            }
            _ => None,
        };
        let limits =
            Limits { lower, upper, ties: roles.iter().enumerate().filter_map(tie).collect() };
        Self { data, options, expression, roles, limits, is_constant, given }
    }

    /// The limits, closed on the values that the user gave.
    pub fn closed_limits(&self) -> Limits {
        let close = |walls: &[f64]| {
            walls.iter().zip(&self.given).map(|(wall, given)| given.unwrap_or(*wall)).collect()
        };
        let Limits { lower, upper, .. } = &self.limits;
        Limits { lower: close(lower), upper: close(upper), ..self.limits.clone() }
    }

    /// A fixed noise is at its limit, but may be far above the floor.
    pub fn is_at_floor(&self, theta: &[f64]) -> bool {
        let floor = self.limits.lower[theta.len() - 1].min(NOISE_FLOOR.ln());
        theta[theta.len() - 1] < floor + NEAR_FLOOR
    }

    pub fn kernel(&self, theta: &[f64]) -> Stationary {
        Stationary::new(self.expression, self.data.inputs(), theta)
    }

    pub fn process(&self, kernel: &'a Stationary) -> Process<'a> {
        Process { data: self.data, kernel, monitor: self.options.monitor }
    }

    /// The monitor of the work after the last step. On few points that is quick, and is done even
    /// for a fit that was cancelled.
    pub fn closing_monitor(&self) -> &'a dyn Monitor {
        const QUICK_POINTS: usize = 1000;
        if self.data.len() <= QUICK_POINTS { &Silent } else { self.options.monitor }
    }

    /// The user's grid if there is one, and otherwise what `choose` picks.
    pub fn plan(
        &self,
        choose: fn(&Data, &Stationary, Option<&Grid>) -> Plan,
        kernel: &Stationary,
        previous: Option<&Arc<Layout>>,
    ) -> Plan {
        let previous = previous.map(|layout| layout.plan());
        match self.options.grid {
            Some(nodes) => Plan::Grid(Grid::fixed(self.data, nodes)),
            None => choose(self.data, kernel, previous.as_ref().and_then(Plan::grid)),
        }
    }

    /// The whole likelihood, if it is cheap to factorise at `theta`.
    pub fn cheap_form(&self, theta: &[f64]) -> Option<Form> {
        let kernel = self.kernel(theta);
        let plan = self.plan(Plan::for_cholesky, &kernel, None);
        plan.is_cheap(self.data, &kernel).then(|| Form::Whole(Layout::new(self.data, &plan)))
    }

    /// The spread that limits the lengths along an axis. Those of a sphere share their widest.
    pub fn spread(&self, axis: usize) -> &Spread {
        spread(self.data, axis)
    }
}

fn spread(data: &Data, axis: usize) -> &Spread {
    let shared = if data.spherical && axis < 3 { 0..3 } else { axis..axis + 1 };
    data.spreads[shared].iter().max_by(|a, b| a.span.total_cmp(&b.span)).expect("it is not empty")
}

/// The values that a parameter may take. What the data cannot tell is held at one value.
fn natural_range(role: Role, shapes: &[Shape], data: &Data, is_constant: bool) -> (f64, f64) {
    match role {
        Role::Signal | Role::Noise if is_constant => (NOISE_FLOOR, NOISE_FLOOR),
        Role::Alpha if is_constant => (1.0, 1.0),
        Role::Signal => (NOISE_FLOOR, MAX_SIGNAL),
        Role::Noise => (NOISE_FLOOR, MAX_NOISE),
        // Outside this range the shape of `rq` no longer changes.
        Role::Alpha => (0.02, 200.0),
        Role::Length { axis, factor } | Role::Period { axis, factor } => {
            let spread = spread(data, axis);
            if spread.span == 0.0 {
                let length = CONSTANT_LENGTH * spread.lowest.abs().max(1.0);
                (length, length)
            } else if is_constant {
                (spread.sd, spread.sd)
            } else {
                let is_finer = shapes[factor] == Shape::Periodic && spread.lattice.is_none();
                let gaps = LEAST_GAPS * if is_finer { FINER_SEASON } else { 1.0 };
                (gaps * spread.gap, MOST_SPANS * spread.span)
            }
        }
    }
}
