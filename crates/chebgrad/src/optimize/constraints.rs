//! The parts of an objective that take each parameter on its own, and the one sum that ties them.

use super::vector;
use crate::error::{Result, require};

/// Newton's method on a sum of ramps ends in a few steps. Bisection takes at most so many.
const MOST_SHIFTS: usize = 200;

/// One number for all parameters, or one for each.
#[derive(Clone)]
pub(super) struct Each(pub Vec<f64>);

impl Each {
    #[inline(always)]
    pub fn at(&self, index: usize) -> f64 {
        self.0[index.min(self.0.len() - 1)]
    }

    pub fn any(&self, test: impl Fn(f64) -> bool) -> bool {
        self.0.iter().any(|&value| test(value))
    }
}

/// lower ≤ θ ≤ upper and Σθ = total, with c · θ + Σ λ |θ| added to the objective.
#[derive(Clone)]
pub(super) struct Constraints {
    pub lower: Each,
    pub upper: Each,
    pub total: Option<f64>,
    pub linear: Each,
    pub l1: Each,
}

impl Default for Constraints {
    fn default() -> Self {
        let [lower, upper, linear, l1] =
            [f64::NEG_INFINITY, f64::INFINITY, 0.0, 0.0].map(|value| Each(vec![value]));
        Self { lower, upper, total: None, linear, l1 }
    }
}

impl Constraints {
    pub fn check(&self, count: usize) -> Result<()> {
        let fits = |each: &Each| each.0.len() == 1 || each.0.len() == count;
        require!(
            fits(&self.lower) && fits(&self.upper),
            "each side of the limits needs 1 or {count} numbers"
        );
        for (name, each) in [("linear", &self.linear), ("l1", &self.l1)] {
            require!(fits(each), "{name} needs 1 or {count} numbers, not {}", each.0.len());
            require!(!each.any(|x| !x.is_finite()), "{name} holds a NaN or an infinity");
        }
        require!(!self.l1.any(|weight| weight < 0.0), "l1 must not be negative");
        let has_room = |i: usize| {
            let (low, high) = (self.lower.at(i), self.upper.at(i));
            low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY
        };
        require!(
            (0..count).all(has_room),
            "the limits leave no room: each lower limit must be at most its upper one"
        );
        let Some(total) = self.total else { return Ok(()) };
        require!(total > 0.0 && total.is_finite(), "total must be positive, not {total}");
        require!(!self.upper.any(|high| high < 0.0), "with a total, no upper limit can be below 0");
        let [least, most] = vector::sums(count, |i| self.limits(i));
        let rounding = count as f64 * f64::EPSILON * total;
        require!(
            (least - rounding..=most + rounding).contains(&total),
            "within the limits theta sums to between {least} and {most}, never to {total}"
        );
        Ok(())
    }

    /// Whether there is more than a box and a linear term.
    pub fn has_kinks(&self) -> bool {
        self.total.is_some() || self.l1.any(|weight| weight > 0.0)
    }

    /// Those of one parameter. A total keeps it from being negative.
    #[inline(always)]
    pub fn limits(&self, index: usize) -> [f64; 2] {
        let lower = self.lower.at(index);
        [if self.total.is_some() { lower.max(0.0) } else { lower }, self.upper.at(index)]
    }

    pub fn clamp(&self, theta: &mut [f64]) {
        vector::update(theta, |i, x| self.shrunk(i, x, 0.0));
    }

    /// Moves a start into the feasible set. Weights that miss the total keep their proportions.
    pub fn admit(&self, theta: &mut [f64]) {
        self.clamp(theta);
        let Some(total) = self.total else { return };
        let [sum] = vector::sums(theta.len(), |i| [theta[i]]);
        vector::scale(theta, if sum > 0.0 { total / sum } else { 1.0 });
        Self { l1: Each(vec![0.0]), ..self.clone() }.prox(theta, |_| 1.0);
    }

    /// Returns c · θ, and adds c to `gradient`.
    pub fn add_linear(&self, theta: &[f64], gradient: &mut [f64]) -> f64 {
        vector::update(gradient, |i, slope| slope + self.linear.at(i));
        vector::sums(theta.len(), |i| [self.linear.at(i) * theta[i]])[0]
    }

    /// Σ λ |θ|.
    pub fn penalty(&self, theta: &[f64]) -> f64 {
        vector::sums(theta.len(), |i| [self.l1.at(i) * theta[i].abs()])[0]
    }

    /// Its rise between two points, in which nothing cancels.
    pub fn rise(&self, from: &[f64], to: &[f64]) -> f64 {
        vector::sums(from.len(), |i| [self.l1.at(i) * (to[i].abs() - from[i].abs())])[0]
    }

    /// The proximal step of one parameter, of this `length`, with no regard to the total.
    #[inline(always)]
    pub fn shrunk(&self, index: usize, x: f64, length: f64) -> f64 {
        let ([lower, upper], pull) = (self.limits(index), length * self.l1.at(index));
        (x - x.min(pull).max(-pull)).clamp(lower, upper)
    }

    /// The proximal step of the penalty within the feasible set, with a length for each parameter.
    /// Returns the multiplier of the total.
    pub fn prox(&self, theta: &mut [f64], length: impl Fn(usize) -> f64 + Sync) -> f64 {
        let shift = self.total.map_or(0.0, |total| {
            shift_for(total, theta.len(), |i, shift| {
                let (x, length) = (theta[i], length(i));
                let (x, [lower, upper]) =
                    (self.shrunk(i, x - length * shift, length), self.limits(i));
                [x, if lower < x && x < upper { length } else { 0.0 }, length]
            })
        });
        vector::update(theta, |i, x| self.shrunk(i, x - length(i) * shift, length(i)));
        shift
    }
}

/// How far a sum of so many numbers may miss its `total`.
pub(super) fn rounding_of(total: f64, count: usize) -> f64 {
    f64::EPSILON * total * (4.0 + (count as f64).sqrt())
}

/// The shift at which `count` falling ramps sum to `total`, by Newton's method within a bracket
/// (Cominetti, Mascarenhas and Silva, 2014). A `ramp` gives its height, its fall there and its steepest fall.
pub(super) fn shift_for(
    total: f64,
    count: usize,
    ramp: impl Fn(usize, f64) -> [f64; 3] + Sync,
) -> f64 {
    let (mut shift, mut bracket, mut reach) = (0.0, [f64::NEG_INFINITY, f64::INFINITY], 1.0);
    for _ in 0..MOST_SHIFTS {
        let [sum, fall, steepest] = vector::sums(count, |i| ramp(i, shift));
        let excess = sum - total;
        if excess.abs() <= rounding_of(total, count) || steepest == 0.0 {
            break;
        }
        bracket[usize::from(excess < 0.0)] = shift;
        reach *= 4.0;
        let next = shift + if fall > 0.0 { excess / fall } else { reach * excess / steepest };
        let is_inside = |x: f64| bracket[0] < x && x < bracket[1];
        match [next, 0.5 * (bracket[0] + bracket[1])].into_iter().find(|&x| is_inside(x)) {
            Some(next) => shift = next,
            None => break,
        }
    }
    shift
}
