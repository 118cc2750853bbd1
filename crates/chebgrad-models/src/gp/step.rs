//! Steps in the metric of the information matrix, within limits and a trust region.

use faer::Mat;

use super::dense::{backward, cholesky, forward};
use super::vector::dot;

/// No step changes a parameter by more than a factor of `e`.
pub(super) const RADIUS: f64 = 1.0;

/// A box for the logarithms of the parameters.
#[derive(Clone)]
pub(super) struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Limits {
    pub(super) fn clamp(&self, theta: &mut [f64]) {
        for ((value, lower), upper) in theta.iter_mut().zip(&self.lower).zip(&self.upper) {
            *value = value.clamp(*lower, *upper);
        }
    }

    /// The move from `theta` that lowers the quadratic model most, damped until no parameter moves
    /// by more than `radius`.
    pub(super) fn step(
        &self,
        theta: &[f64],
        gradient: &[f64],
        curvature: &Mat<f64>,
        radius: f64,
    ) -> Vec<f64> {
        let mut damping = 1e-3;
        while damping < 1e30 {
            let step = self.damped(theta, gradient, curvature, damping);
            if let Some(step) = step.filter(|step| step.iter().all(|change| change.abs() <= radius))
            {
                return step;
            }
            damping *= 1.5;
        }
        vec![0.0; theta.len()]
    }

    /// Parameters that would leave the box are held at its wall, and the others solved for again.
    fn damped(
        &self,
        theta: &[f64],
        gradient: &[f64],
        curvature: &Mat<f64>,
        damping: f64,
    ) -> Option<Vec<f64>> {
        let room = |i: usize| (self.lower[i] - theta[i], self.upper[i] - theta[i]);
        let is_pinned =
            |i: usize| if gradient[i] > 0.0 { room(i).0 >= 0.0 } else { room(i).1 <= 0.0 };
        let mut free: Vec<usize> = (0..theta.len()).filter(|i| !is_pinned(*i)).collect();
        let mut step = vec![0.0; theta.len()];
        while !free.is_empty() {
            let entry = |i: usize, j: usize| {
                curvature[(free[i], free[j])] + if i == j { damping } else { 0.0 }
            };
            let mut matrix = Mat::from_fn(free.len(), free.len(), entry);
            let mut solution = Mat::from_fn(free.len(), 1, |i, _| {
                -gradient[free[i]] - dot(curvature.col_as_slice(free[i]), &step)
            });
            cholesky(matrix.as_mut()).ok()?;
            forward(matrix.as_ref(), solution.as_mut());
            backward(matrix.as_ref(), solution.as_mut());
            let wanted = solution.col_as_slice(0);
            let allowed = |k: usize| wanted[k].clamp(room(free[k]).0, room(free[k]).1);
            let blocked = (0..free.len()).filter(|k| allowed(*k) != wanted[*k]);
            let Some(first) = blocked
                .min_by(|a, b| (allowed(*a) / wanted[*a]).total_cmp(&(allowed(*b) / wanted[*b])))
            else {
                free.iter().zip(wanted).for_each(|(i, change)| step[*i] = *change);
                break;
            };
            step[free[first]] = allowed(first);
            free.remove(first);
        }
        (gain(gradient, curvature, &step) >= 0.0).then_some(step)
    }
}

fn times(matrix: &Mat<f64>, vector: &[f64]) -> Vec<f64> {
    (0..vector.len()).map(|i| dot(matrix.col_as_slice(i), vector)).collect()
}

/// The fall of the objective that the quadratic model expects from `step`.
pub(super) fn gain(gradient: &[f64], curvature: &Mat<f64>, step: &[f64]) -> f64 {
    -dot(gradient, step) - 0.5 * dot(&times(curvature, step), step)
}

/// Where the model does not suit the data, the information can be far from the Hessian. BFGS updates
/// by the last few steps make up for that.
#[derive(Default)]
pub(super) struct Secants(Vec<(Vec<f64>, Vec<f64>)>);

impl Secants {
    /// Notes that the gradient went from `before` to `after` along `step`.
    pub(super) fn push(&mut self, step: &[f64], before: &[f64], after: &[f64]) {
        // What was learnt before a long step no longer holds after it.
        let kept = if is_long(step) { 0 } else { 3 };
        self.0.drain(..self.0.len().saturating_sub(kept));
        self.0.push((
            step.to_vec(),
            after.iter().zip(before).map(|(after, before)| after - before).collect(),
        ));
    }

    pub(super) fn correct(&self, mut curvature: Mat<f64>) -> Mat<f64> {
        for (step, change) in &self.0 {
            let modelled = times(&curvature, step);
            let (seen, assumed) = (dot(step, change), dot(step, &modelled));
            // A long step is believed only where it counsels caution.
            if assumed > 0.0 && seen > assumed * (if is_long(step) { 1.0 } else { 0.05 }) {
                let update = |i: usize, j: usize| {
                    change[i] * change[j] / seen - modelled[i] * modelled[j] / assumed
                };
                curvature += Mat::from_fn(step.len(), step.len(), update);
            }
        }
        curvature
    }
}

fn is_long(step: &[f64]) -> bool {
    step.iter().any(|change| change.abs() > 0.5 * RADIUS)
}
