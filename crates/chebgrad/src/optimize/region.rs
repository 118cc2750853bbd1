//! Steps on a quadratic model, within limits and a trust region.

use faer::Mat;

use crate::dense::{cholesky, dot, solve_lower, solve_lower_transpose};

/// No step by a likelihood's information is longer: in a logarithm, a factor of e.
pub const TRUST_RADIUS: f64 = 1.0;
/// Its damping starts far below the information of one observation.
pub const LEAST_DAMPING: f64 = 1e-3;
/// Damping grows by this factor until the step fits.
const DAMPING_GROWTH: f64 = 1.5;
/// The set of parameters on a wall changes at most so often for each, in case rounding makes it cycle.
const MOST_CHANGES: usize = 4;

/// A box for the parameters.
pub struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// Pairs of a parameter and another that it must equal.
    pub ties: Vec<(usize, usize)>,
}

impl Limits {
    /// Moves `theta` into the box.
    pub fn clamp(&self, theta: &mut [f64]) {
        for ((value, lower), upper) in theta.iter_mut().zip(&self.lower).zip(&self.upper) {
            *value = value.clamp(*lower, *upper);
        }
        self.tie(theta);
    }

    fn tie(&self, values: &mut [f64]) {
        self.ties.iter().for_each(|&(follower, leader)| values[follower] = values[leader]);
    }

    /// The move from `theta` that lowers the quadratic model most, damped until no parameter moves
    /// by more than `radius`. The `least` damping is a curvature too small to matter.
    pub fn step(
        &self,
        theta: &[f64],
        gradient: &[f64],
        curvature: &Mat<f64>,
        radius: f64,
        least: f64,
    ) -> Vec<f64> {
        let (mut gradient, mut curvature) = (gradient.to_vec(), curvature.clone());
        for &(follower, leader) in &self.ties {
            gradient[leader] += std::mem::take(&mut gradient[follower]);
            for i in 0..theta.len() {
                curvature[(i, leader)] += std::mem::take(&mut curvature[(i, follower)]);
            }
            for i in 0..theta.len() {
                curvature[(leader, i)] += std::mem::take(&mut curvature[(follower, i)]);
            }
        }
        let mut step = std::iter::successors(Some(least), |damping| Some(damping * DAMPING_GROWTH))
            .take_while(|damping| *damping < 1e30)
            .filter_map(|damping| self.damped(theta, &gradient, &curvature, damping))
            .find(|step| step.iter().all(|change| change.abs() <= radius))
            .unwrap_or_else(|| vec![0.0; theta.len()]);
        self.tie(&mut step);
        step
    }

    /// The minimum within the box, by an active set: a parameter that meets a wall is held there and the
    /// others are solved for again, and one that the model then pulls off its wall is let go.
    fn damped(
        &self,
        theta: &[f64],
        gradient: &[f64],
        curvature: &Mat<f64>,
        damping: f64,
    ) -> Option<Vec<f64>> {
        let room = |i: usize| (self.lower[i] - theta[i], self.upper[i] - theta[i]);
        let slope = |i: usize, step: &[f64]| {
            gradient[i] + dot(curvature.col_as_slice(i), step) + damping * step[i]
        };
        let is_pinned = |i: usize, step: &[f64]| {
            if slope(i, step) > 0.0 { step[i] <= room(i).0 } else { step[i] >= room(i).1 }
        };
        let mut step = vec![0.0; theta.len()];
        let mut free: Vec<usize> = (0..theta.len()).filter(|&i| !is_pinned(i, &step)).collect();
        for _ in 0..MOST_CHANGES * theta.len() {
            let entry = |i: usize, j: usize| {
                curvature[(free[i], free[j])] + if i == j { damping } else { 0.0 }
            };
            let mut matrix = Mat::from_fn(free.len(), free.len(), entry);
            let mut solution = Mat::from_fn(free.len(), 1, |i, _| -slope(free[i], &step));
            cholesky(matrix.as_mut()).ok()?;
            solve_lower(matrix.as_ref(), solution.as_mut());
            solve_lower_transpose(matrix.as_ref(), solution.as_mut());
            let wanted = solution.col_as_slice(0);
            let wall = |k: usize| if wanted[k] < 0.0 { room(free[k]).0 } else { room(free[k]).1 };
            let shares = (0..free.len()).map(|k| (k, (wall(k) - step[free[k]]) / wanted[k]));
            let blocked = shares.filter(|&(k, share)| share < 1.0 && wanted[k] != 0.0);
            let first = blocked.min_by(|a, b| a.1.total_cmp(&b.1));
            let share = first.map_or(1.0, |first| first.1.max(0.0));
            free.iter().zip(wanted).for_each(|(&i, change)| step[i] += share * change);
            if let Some((first, _)) = first {
                step[free[first]] = wall(first);
                free.remove(first);
                continue;
            }
            let held = (0..theta.len()).filter(|i| !free.contains(i) && !is_pinned(*i, &step));
            match held.max_by(|&a, &b| slope(a, &step).abs().total_cmp(&slope(b, &step).abs())) {
                Some(pulled) if slope(pulled, &step) != 0.0 => free.push(pulled),
                _ => break,
            }
        }
        (predicted_decrease(gradient, curvature, &step) >= 0.0).then_some(step)
    }
}

/// The product of a symmetric matrix and a vector.
pub fn times(matrix: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    (0..vector.len()).map(|i| dot(matrix.col_as_slice(i), vector)).collect()
}

/// Makes `curvature` give this `change` of the gradient along `step`.
pub fn bfgs_update(curvature: &mut Mat<f64>, step: &[f64], change: &[f64]) {
    let modelled = times(curvature, step);
    let (seen, assumed) = (dot(step, change), dot(step, &modelled));
    let update =
        |i: usize, j: usize| change[i] * change[j] / seen - modelled[i] * modelled[j] / assumed;
    *curvature += Mat::from_fn(step.len(), step.len(), update);
}

/// The fall of the objective that the quadratic model expects from `step`.
pub fn predicted_decrease(gradient: &[f64], curvature: &Mat<f64>, step: &[f64]) -> f64 {
    -dot(gradient, step) - 0.5 * dot(&times(curvature, step), step)
}
