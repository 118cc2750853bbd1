//! The objective at a point, without its penalty.

use super::shear::Shear;
use crate::optimize::vector;

#[derive(Default)]
pub struct Point {
    pub theta: Vec<f64>,
    pub value: f64,
    pub value_error: f64,
    pub gradient: Vec<f64>,
    /// The largest relative error in the gradient of a term, and whether it is only rounding.
    pub error: f64,
    pub is_exact: bool,
    /// The diagonal of the Hessian, about, in the coordinates of any shear. It is positive.
    pub curvature: Vec<f64>,
    pub shear: Option<Shear>,
    /// If the parameters are weights that lower each sum: how fast they do. Otherwise it is empty.
    pub pull: Vec<f64>,
    /// What one eigenvalue adds to the objective: for a log-determinant, its weight.
    pub unit: f64,
    /// Those of the largest matrix.
    pub rows: usize,
    pub degree: usize,
    /// For each term, about the least eigenvalue with a unit diagonal, if a step could bring that to 0 unseen.
    pub least: Vec<Option<f64>>,
    pub shape: Shape,
}

/// What the terms say of the objective as a whole.
#[derive(Clone, Copy, Default)]
pub struct Shape {
    /// Whether each weight · tr f(A) is convex in A, and each A is known to be affine in θ.
    pub is_convex_in_matrix: bool,
    pub is_affine: bool,
    /// Whether g is there at all.
    pub has_smooth: bool,
    /// Whether the curvature is that of the core's own families, and of nothing else.
    pub is_known: bool,
    /// Whether some f is infinite at 0, and whether its parameters are weights.
    pub has_barrier: bool,
    pub has_weights: bool,
    /// If each term is a negative multiple of log det: the sum of those multiples times their ranks.
    pub log_size: Option<f64>,
}

impl Point {
    /// Then its gradient has a small bias, and its value is only what the slopes make it.
    pub fn is_on_old_draws(&self) -> bool {
        self.value_error == f64::INFINITY
    }

    /// The fall of the objective from here to `other`. The gradients tell it where the values are too rough to.
    pub fn gain(&self, other: &Self) -> f64 {
        let [by_slopes] = vector::sums(self.theta.len(), |i| {
            [0.5 * (self.gradient[i] + other.gradient[i]) * (self.theta[i] - other.theta[i])]
        });
        let rounding = 8.0 * f64::EPSILON * (self.value.abs() + self.unit * self.rows as f64);
        let (found, error) =
            (self.value - other.value, self.value_error + other.value_error + rounding);
        by_slopes.max(found - error).min(found + error)
    }

    /// One entry of a gradient, or of a change in one, by the coordinates.
    #[inline(always)]
    pub fn slope(&self, index: usize, gradient: impl Fn(usize) -> f64) -> f64 {
        self.shear.as_ref().map_or_else(|| gradient(index), |shear| shear.slope(index, &gradient))
    }
}
