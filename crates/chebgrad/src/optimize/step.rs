//! Step rules.

use super::constraints::Constraints;
use super::problem::Problem;
use super::trail::sketched;
use super::vector;
use crate::dense::add_scaled;
use crate::error::{Error, Result, require};

/// How far each step goes. Steps are counted from t = 1.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Step {
    /// The same size throughout, as SVRG and gradient descent need for a linear rate.
    Constant(f64),
    /// 1/(αt), which gives SGD its 1/T rate on an α-strongly convex objective.
    InverseTime {
        /// The modulus of strong convexity.
        alpha: f64,
    },
    /// `initial · decay^(t−1)`.
    Exponential {
        /// The first step size.
        initial: f64,
        /// The decay per step, in (0, 1].
        decay: f64,
    },
    /// Adam, which moves each parameter by about `rate · decay^(t−1)` whatever the gradient's scale.
    /// Those that [`Problem::project`] moves share one scale, or they would settle at a wrong point.
    Adam {
        /// The first learning rate, in the units of θ.
        rate: f64,
        /// The decay per step, in (0, 1].
        decay: f64,
    },
}

impl Step {
    pub(super) fn check(self) -> Result<()> {
        let (scale, decay) = match self {
            Self::Constant(scale) | Self::InverseTime { alpha: scale } => (scale, 1.0),
            Self::Exponential { initial: scale, decay } | Self::Adam { rate: scale, decay } => {
                (scale, decay)
            }
        };
        if scale > 0.0 && scale.is_finite() && decay > 0.0 && decay <= 1.0 {
            return Ok(());
        }
        Err(Error::InvalidInput(format!(
            "a step rule needs a positive size and a decay in (0, 1], but is {self:?}"
        )))
    }

    fn size(self, t: usize) -> f64 {
        match self {
            Self::Constant(size) => size,
            Self::InverseTime { alpha } => 1.0 / (alpha * t as f64),
            Self::Exponential { initial, decay } | Self::Adam { rate: initial, decay } => {
                initial * decay.powf(t as f64 - 1.0)
            }
        }
    }
}

const MEAN_DECAY: f64 = 0.8;
/// Far below Adam's usual 0.999: runs are short, and the first gradients dwarf the later ones.
const SQUARE_DECAY: f64 = 0.95;

/// Parameters share a scale for so many steps after the projection has moved them.
const SHARED_STEPS: u8 = 20;

/// A step rule with its state.
pub(super) struct Stepper<'a> {
    rule: Step,
    constraints: &'a Constraints,
    /// Adam's running mean and mean square of each entry of the gradient.
    moments: Vec<(f64, f64)>,
    /// For each, the steps for which it still takes the shared scale.
    shared: Vec<u8>,
}

impl<'a> Stepper<'a> {
    pub(super) fn new(rule: Step, constraints: &'a Constraints) -> Self {
        Self { rule, constraints, moments: Vec::new(), shared: Vec::new() }
    }

    /// Takes step `t` against `gradient`, and then those of the constraints and of the problem's projection.
    /// Returns its size, and a sketch of the gradient less what those have taken back.
    pub(super) fn advance(
        &mut self,
        t: usize,
        problem: &mut (impl Problem + ?Sized),
        theta: &mut [f64],
        gradient: &[f64],
    ) -> Result<(f64, Vec<f64>)> {
        let (size, constraints) = (self.rule.size(t), self.constraints);
        if matches!(self.rule, Step::Adam { .. }) {
            return Ok((size, sketched(&self.adam(t, problem, theta, gradient)?)));
        }
        vector::combine(theta, gradient, |x, slope| *x -= size * slope);
        let (mut slope, mut taken_back) = (sketched(gradient), sketched(theta));
        if constraints.has_kinks() {
            constraints.prox(theta, |_| size);
        }
        self.project(problem, theta, size)?;
        constraints.clamp(theta);
        add_scaled(&mut taken_back, -1.0, &sketched(theta));
        add_scaled(&mut slope, size.max(f64::MIN_POSITIVE).recip(), &taken_back);
        Ok((size, slope))
    }

    /// A projection is Euclidean, so it agrees only with steps of one length in all that it moves.
    /// The proximal step of the constraints takes each parameter's own.
    fn adam(
        &mut self,
        t: usize,
        problem: &mut (impl Problem + ?Sized),
        theta: &mut [f64],
        gradient: &[f64],
    ) -> Result<Vec<f64>> {
        let (size, constraints, count) = (self.rule.size(t), self.constraints, theta.len());
        self.moments.resize(count, (0.0, 0.0));
        self.shared.resize(count, 0);
        let mean_weight = 1.0 - MEAN_DECAY.powf(t as f64);
        let square_weight = 1.0 - SQUARE_DECAY.powf(t as f64);
        for (i, (mean, square)) in self.moments.iter_mut().enumerate() {
            // The scale is that of what the penalty leaves of the slope.
            let (slope, weight) = (gradient[i], constraints.l1.at(i));
            let pull = if theta[i] == 0.0 {
                -slope.clamp(-weight, weight)
            } else {
                weight.copysign(theta[i])
            };
            *mean += (1.0 - MEAN_DECAY) * (slope - *mean);
            *square += (1.0 - SQUARE_DECAY) * ((slope + pull).powi(2) - *square);
        }
        let (moments, shared) = (&self.moments, &self.shared);
        // With a floor, the step and its shrinking do not cancel to rounding.
        let square = |i: usize| {
            (moments[i].1 / square_weight).max(f64::EPSILON * constraints.l1.at(i).powi(2))
        };
        let length_for = |square: f64| {
            (size / if square > 0.0 { square.sqrt() } else { 1.0 }).max(f64::MIN_POSITIVE)
        };
        let [of_shared, sharing, of_all] = vector::sums(count, |i| {
            let shares = f64::from(shared[i] > 0);
            [shares * square(i), shares, square(i)]
        });
        let common =
            length_for(if sharing > 0.0 { of_shared / sharing } else { of_all / count as f64 });
        let length = |i: usize| if shared[i] > 0 { common } else { length_for(square(i)) };

        vector::update(theta, |i, x| x - length(i) * moments[i].0 / mean_weight);
        let mut slope = theta.to_vec();
        if constraints.has_kinks() {
            constraints.prox(theta, length);
        }
        let unprojected = theta.to_vec();
        self.project(problem, theta, common)?;
        let moved = theta.iter().zip(unprojected).zip(shared);
        let shared = moved.map(|((&x, before), left)| match x == before {
            true => left.saturating_sub(1),
            false => SHARED_STEPS,
        });
        let shared = shared.collect();
        constraints.clamp(theta);
        vector::update(&mut slope, |i, free| gradient[i] + (free - theta[i]) / length(i));
        self.shared = shared;
        Ok(slope)
    }

    fn project(
        &self,
        problem: &mut (impl Problem + ?Sized),
        theta: &mut [f64],
        length: f64,
    ) -> Result<()> {
        /// The share of a total that rounding may lose.
        const ROUNDING: f64 = 1e-9;
        problem.project(theta, length)?;
        let Some(total) = self.constraints.total else { return Ok(()) };
        let [sum] = vector::sums(theta.len(), |i| [theta[i]]);
        require!(
            !sum.is_finite() || (sum - total).abs() <= ROUNDING * total,
            "the projection has moved the sum of theta from {total} to {sum}: drop total, and let the projection keep it"
        );
        Ok(())
    }
}
