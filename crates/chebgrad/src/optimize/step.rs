//! Step rules.

use super::constraints::Constraints;
use super::vector;
use crate::error::{Error, Result};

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

/// A step rule with its state.
pub(super) struct Stepper<'a> {
    rule: Step,
    constraints: &'a Constraints,
    /// Adam's running mean and mean square of each entry of the gradient.
    moments: Vec<(f64, f64)>,
}

impl<'a> Stepper<'a> {
    pub(super) fn new(rule: Step, constraints: &'a Constraints) -> Self {
        Self { rule, constraints, moments: Vec::new() }
    }

    /// Takes step `t` against `gradient`, with the proximal step of any total or penalty, and returns its size.
    pub(super) fn advance(&mut self, t: usize, theta: &mut [f64], gradient: &[f64]) -> f64 {
        let (size, constraints) = (self.rule.size(t), self.constraints);
        if !matches!(self.rule, Step::Adam { .. }) {
            vector::combine(theta, gradient, |x, slope| *x -= size * slope);
            if constraints.has_kinks() {
                constraints.prox(theta, |_| size);
            }
            return size;
        }
        self.moments.resize(theta.len(), (0.0, 0.0));
        let mean_weight = 1.0 - MEAN_DECAY.powf(t as f64);
        let square_weight = 1.0 - SQUARE_DECAY.powf(t as f64);
        for (&slope, (mean, square)) in gradient.iter().zip(&mut self.moments) {
            *mean += (1.0 - MEAN_DECAY) * (slope - *mean);
            *square += (1.0 - SQUARE_DECAY) * (slope * slope - *square);
        }
        let length = |i: usize| {
            let slope = (self.moments[i].1 / square_weight).sqrt().max(constraints.l1.at(i));
            size / if slope > 0.0 { slope } else { 1.0 }
        };
        vector::update(theta, |i, x| x - length(i) * self.moments[i].0 / mean_weight);
        if constraints.has_kinks() {
            constraints.prox(theta, length);
        }
        size
    }
}
