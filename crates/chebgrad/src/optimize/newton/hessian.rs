//! The Hessian, by differences of gradients on the same probes.

use faer::Mat;

use super::evaluator::Evaluator;
use super::model::{Axes, Model};
use super::point::{Point, half_width, mean_of};
use crate::dense::{dot, product};
use crate::error::{Error, Result};
use crate::estimate::Effort;
use crate::optimize::region::Limits;

/// The length of a difference, in scales of at least so many standard errors.
const DIFFERENCE: f64 = 3e-3;
const ERRORS: f64 = 20.0;

pub struct Hessian {
    pub matrix: Mat<f64>,
    theta: Vec<f64>,
    /// The blocks of probes that it took, and the relative noise that they left along a direction.
    blocks: usize,
    noise: f64,
    /// False for a rough one, which only guides steps.
    is_accurate: bool,
    /// The steps since.
    pub age: usize,
}

impl Hessian {
    /// The relative noise that more probes aim at, and that will do.
    const NOISE_AIM: f64 = 0.05;
    const NOISE_ALLOWED: f64 = 0.08;

    /// Whether it was measured here, as well as the probes in hand allow.
    pub fn holds(&self, model: &Model, at: &Point, effort: Effort) -> bool {
        let has_all = if at.is_exact() { self.noise == 0.0 } else { self.blocks >= effort.blocks };
        self.is_accurate
            && model.is_close(at, &self.theta)
            && (has_all || self.noise <= Self::NOISE_ALLOWED)
    }

    pub fn blocks_needed(&self) -> usize {
        ((self.blocks as f64 * (self.noise / Self::NOISE_AIM).powi(2)).ceil() as usize).max(1)
    }

    /// Whether to measure again: after some failed steps, or once the steps since have cost as much
    /// as measuring and some more. That is sooner if they have covered a whole length.
    pub fn is_stale(&self, model: &Model, at: &Point, failures: usize) -> bool {
        const SOON: usize = 3;
        const LATE: usize = 12;
        let patience = if model.length(at, &self.theta) > 1.0 { SOON } else { LATE };
        (failures >= SOON && self.age > 0) || self.age >= at.theta.len() + patience
    }

    /// Whether it leaves some of the `free` parameters undetermined.
    pub fn is_singular(&self, free: &[usize]) -> Result<bool> {
        const LEAST_EIGENVALUE: f64 = 1e-6;
        Ok(Axes::new(&self.matrix, free)?.values.iter().any(|value| *value < LEAST_EIGENVALUE))
    }
}

/// What is needed to take differences around a point.
pub struct Differences<'a> {
    pub objective: &'a mut dyn Evaluator,
    pub limits: &'a Limits,
    pub effort: Effort,
}

impl Differences<'_> {
    /// `known` suggests the directions and their lengths. The result is taken again along better
    /// ones if it contradicts that: grossly, or for an `accurate` one at all.
    pub fn measure(
        &mut self,
        at: &mut Point,
        known: Option<&Model>,
        blocks: usize,
        accurate: bool,
    ) -> Result<Hessian> {
        /// The scales that were used may be this many times off the right ones.
        const TOO_LONG: f64 = 5.0;
        const TOO_SHORT: f64 = 100.0;
        const MOST_CONDITION: f64 = 30.0;
        const ROUNDS: usize = 4;
        let mut found: Option<Model> = None;
        for round in 1.. {
            if at.revisions != self.objective.revisions() {
                *at = self.objective.evaluate(&at.theta, self.effort, false)?;
            }
            let model = found.as_ref().or(known);
            let size = |x: &f64| if *x == 0.0 { 1.0 } else { x.abs() };
            let scales = model
                .map_or_else(|| at.theta.iter().map(size).collect(), |m| m.fine_scales(at, ERRORS));
            let (hessian, condition) = self.along(at, model, &scales, blocks)?;
            let model = Model::of_hessian(&hessian.matrix)?;
            let fits =
                |(used, right): (&f64, f64)| (right / TOO_SHORT..right * TOO_LONG).contains(used);
            let is_sound = scales.iter().zip(model.fine_scales(at, ERRORS)).all(fits)
                && at.revisions == self.objective.revisions()
                && (!accurate || condition < MOST_CONDITION);
            if is_sound || round == ROUNDS {
                return Ok(Hessian { is_accurate: accurate, ..hessian });
            }
            found = Some(model);
        }
        unreachable!("the last round returns")
    }

    /// Along the axes of the model, an error in a large curvature cannot swamp a small one. Also
    /// returns the condition number in those directions.
    fn along(
        &mut self,
        at: &Point,
        model: Option<&Model>,
        scales: &[f64],
        blocks: usize,
    ) -> Result<(Hessian, f64)> {
        let (count, limits) = (scales.len(), self.limits);
        let rooms = |i: usize| [at.theta[i] - limits.lower[i], limits.upper[i] - at.theta[i]];
        let is_clear = |i: &usize| {
            model.is_some() && rooms(*i).iter().all(|room| *room > DIFFERENCE * scales[*i])
        };
        let (clear, alone): (Vec<usize>, Vec<usize>) = (0..count).partition(is_clear);
        // Each direction, and its row in the inverse of the matrix of all of them.
        let mut pairs: Vec<[Vec<f64>; 2]> = Vec::new();
        if let Some(model) = model {
            let axes = Axes::new(&model.curvature, &clear)?;
            pairs.extend((0..clear.len()).map(|k| [axes.directions[k].clone(), axes.dual(k)]));
        }
        pairs.extend(
            alone
                .iter()
                .map(|&i| [(); 2].map(|()| (0..count).map(|j| f64::from(i == j)).collect())),
        );

        let (mut changes, mut noise) = (Vec::new(), 0.0f64);
        for [direction, _] in &pairs {
            let longest =
                direction.iter().zip(scales).map(|(d, s)| d.abs() / s).fold(0.0, f64::max);
            let samples = self.slope_change(at, direction, DIFFERENCE / longest, blocks)?;
            let curvatures: Vec<f64> =
                samples.iter().map(|change| dot(change, direction)).collect();
            let change = mean_of(&samples);
            noise = noise.max(half_width(&curvatures) / dot(&change, direction).abs());
            changes.push(change);
        }
        let entry = |i: usize, j: usize| dot(&pairs[i][0], &changes[j]);
        let inner = Mat::from_fn(count, count, |i, j| 0.5 * (entry(i, j) + entry(j, i)));
        let duals = Mat::from_fn(count, count, |k, i| pairs[k][1][i]);
        let matrix = product(duals.transpose(), product(inner.as_ref(), duals.as_ref()).as_ref());
        let matrix = Mat::from_fn(count, count, |i, j| 0.5 * (matrix[(i, j)] + matrix[(j, i)]));
        let values = Axes::new(&inner, &(0..clear.len()).collect::<Vec<_>>())?.values;
        let condition = values.iter().map(|value| values[0] / value.abs()).fold(1.0, f64::max);
        let theta = at.theta.clone();
        Ok((Hessian { matrix, theta, blocks, noise, is_accurate: false, age: 0 }, condition))
    }

    /// The derivative of each probe's gradient along a direction. It is zero if the limits leave no room.
    fn slope_change(
        &mut self,
        at: &Point,
        direction: &[f64],
        length: f64,
        blocks: usize,
    ) -> Result<Vec<Vec<f64>>> {
        let (effort, mut has_room) = (Effort { blocks, ..self.effort }, false);
        // It shrinks where the matrix leaves the domain.
        let lengths = std::iter::successors(Some(length), |length| Some(length * 0.1));
        for length in lengths.take(8).flat_map(|length| [length, -length]) {
            let theta: Vec<f64> =
                at.theta.iter().zip(direction).map(|(x, d)| x + length * d).collect();
            let mut inside = theta.clone();
            self.limits.clamp(&mut inside);
            has_room |= inside == theta;
            if inside == theta
                && let Some(point) = self.objective.attempt(&theta, effort, true)?
            {
                let mut changes = at.changes(&point);
                changes.iter_mut().flatten().for_each(|change| *change /= length);
                return Ok(changes);
            }
        }
        if !has_room {
            return Ok(vec![vec![0.0; direction.len()]]);
        }
        Err(Error::NotFinite(format!(
            "the objective has no value on either side of {:?}",
            at.theta
        )))
    }
}
