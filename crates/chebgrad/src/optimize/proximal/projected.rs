//! A step within a set that is known only by the user's projection, which is Euclidean. The model is
//! minimised over the set by many cheap projected steps (Schmidt, van den Berg, Friedlander and
//! Murphy, 2009), here those of FISTA with restarts.

use super::memory::{Memory, times};
use super::objective::Objective;
use super::point::Point;
use crate::error::{Result, require};
use crate::monitor::poll;
use crate::optimize::constraints::Constraints;
use crate::optimize::problem::Problem;
use crate::optimize::vector::{self, dot};
use crate::random::Random;

/// They end once they leave this share of the gain, or after so many.
const LEFT_SHARE: f64 = 0.05;
const MOST_STEPS: usize = 500;
/// Dykstra's rounds end at this relative change, or after so many. The second is a conflict then.
const AGREEMENT: f64 = 1e-12;
const CONFLICT: f64 = 1e-2;
const MOST_ROUNDS: usize = 1000;
/// Walls are tried by pushing up to so many times as far past them.
const MOST_PUSH: f64 = 1e3;

/// The minimum of the model.
pub struct Projected {
    pub theta: Vec<f64>,
    /// A subgradient there of what the projection stands for: a normal of the set.
    pub normal: Vec<f64>,
    /// The rise of that on the way, which is 0 unless the projection is a penalty's proximal step.
    pub rise: f64,
    /// What the slope promises, and what the model says is left to gain.
    pub promised: f64,
    pub left: f64,
    pub length: f64,
    pub has_secants: bool,
}

impl<P: Problem + ?Sized> Objective<'_, P> {
    /// The user's projection and the proximal step of the constraints, by turns (Dykstra, 1983). It ends within the constraints.
    pub fn project(&mut self, theta: &mut [f64], length: f64) -> Result<()> {
        let mut corrections = [(); 2].map(|()| vec![0.0; theta.len()]);
        let mut moved = 0.0;
        for _ in 0..MOST_ROUNDS {
            poll(self.options.monitor)?;
            for (turn, correction) in corrections.iter_mut().enumerate() {
                let before = theta.to_vec();
                vector::update(theta, |i, x| x + correction[i]);
                match turn {
                    0 => self.problem.project(theta, length)?,
                    _ => _ = self.constraints.prox(theta, |_| length),
                }
                vector::update(correction, |i, old| old + before[i] - theta[i]);
                moved = vector::sum(&before, theta, |a, b| (a - b) * (a - b));
            }
            if moved.is_nan() || moved <= AGREEMENT * AGREEMENT * dot(theta, theta) {
                return Ok(());
            }
        }
        require!(
            moved <= CONFLICT * CONFLICT * dot(theta, theta),
            "the projection and the other constraints seem to have no point in common"
        );
        Ok(())
    }

    /// None if the user's projection leaves `theta` where it is. Otherwise, whether it has only met
    /// limits of single parameters, which are then among the constraints.
    pub fn meets_projection(&mut self, theta: &[f64], length: f64) -> Result<Option<bool>> {
        let mut inside = theta.to_vec();
        self.problem.project(&mut inside, length)?;
        if inside == theta {
            return Ok(None);
        }
        // If each parameter may be pushed out by any amount, the whole convex set is behind its wall.
        let mut random = Random::new(0, 0);
        let pushed = |(x, wall): (&f64, &f64)| wall + MOST_PUSH * random.uniform() * (x - wall);
        let mut again: Vec<f64> = theta.iter().zip(&inside).map(pushed).collect();
        self.problem.project(&mut again, length)?;
        let within = |i: usize| self.constraints.shrunk(i, inside[i], 0.0) == inside[i];
        let is_box = again == inside && (0..theta.len()).all(within);
        if is_box {
            let Constraints { lower, upper, .. } = &mut self.constraints;
            let count = theta.len();
            lower.0 =
                vector::map(count, |i| if inside[i] > theta[i] { inside[i] } else { lower.at(i) });
            upper.0 =
                vector::map(count, |i| if inside[i] < theta[i] { inside[i] } else { upper.at(i) });
        }
        Ok(Some(is_box))
    }
}

impl Projected {
    /// With the model's curvature divided by `share`. `normal` is that of the point, or empty.
    pub fn new(
        objective: &mut Objective<'_, impl Problem + ?Sized>,
        (at, normal): (&Point, &[f64]),
        memory: &Memory,
        share: f64,
    ) -> Result<Self> {
        let count = at.theta.len();
        let model =
            memory.model(at, &(0..count as u32).collect::<Vec<_>>(), at.curvature.clone(), false);
        let (terms, scales) = (model.terms(), &model.scales);
        let bend = |step: &[f64]| {
            let scaled = vector::map(count, |i| step[i] / scales[i]);
            let mut image = times(model.length, &terms, &scaled);
            vector::combine(&mut image, scales, |x, scale| *x /= scale * share);
            image
        };
        let mut length = share * model.length * dot(scales, scales) / count as f64;
        // Each is a step from the point, with its product by the Hessian.
        let mut last = [(); 2].map(|()| vec![0.0; count]);
        let (mut ahead, mut run, mut steps) = (last.clone(), 0.0, 0);
        loop {
            let [from, slope] = &ahead;
            let free = |i: usize| at.theta[i] + from[i] - length * (at.gradient[i] + slope[i]);
            let mut theta = vector::map(count, free);
            objective.project(&mut theta, length)?;
            let step = vector::map(count, |i| theta[i] - at.theta[i]);
            let (image, own) = (bend(&step), vector::map(count, |i| (free(i) - theta[i]) / length));
            let [moved, bent, onward, residual] = vector::sums(count, |i| {
                let (change, residual) = (step[i] - from[i], at.gradient[i] + image[i] + own[i]);
                let (bent, onward) = (image[i] - slope[i], step[i] - last[0][i]);
                [change * change, change * bent, change * onward, (residual * scales[i]).powi(2)]
            });
            steps += 1;
            if length * bent > moved && steps < MOST_STEPS {
                length *= 0.5;
                continue;
            }
            // A convex function rises by at least its slope at the start, and at most that at the end.
            let rise = dot(normal, &step[..normal.len()]).max(0.0).min(dot(&own, &step));
            let promised = -dot(&at.gradient, &step) - rise;
            let gain = promised - 0.5 * dot(&image, &step);
            let unseen = 0.5 * share * model.length * residual;
            if unseen <= LEFT_SHARE * gain || moved == 0.0 || steps >= MOST_STEPS {
                let (left, length) = (gain.max(0.0) + unseen, model.length);
                let has_secants = !model.is_empty();
                return Ok(Self { theta, normal: own, rise, promised, left, length, has_secants });
            }
            run = if onward < 0.0 { 0.0 } else { run + 1.0 };
            let (now, momentum) = ([step, image], run / (run + 3.0));
            for ((ahead, now), last) in ahead.iter_mut().zip(&now).zip(&last) {
                vector::update(ahead, |i, _| now[i] + momentum * (now[i] - last[i]));
            }
            last = now;
        }
    }
}
