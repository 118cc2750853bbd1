//! The last few steps, and the BFGS model that they give on some of the parameters (Nocedal, 1980).

use std::collections::VecDeque;

use super::point::Point;
use super::shear::Shear;
use crate::optimize::vector::{self, add_scaled, dot};
use crate::parallel::*;

const KEPT: usize = 6;
/// The length of a step by the diagonal alone, in which each parameter has neighbours that do the same:
/// at the start, and near a singular matrix.
const FIRST_LENGTH: f64 = 0.7;
const CAUTIOUS: f64 = 0.4;
/// A step says nothing of the curvature if the gradient changed at nearly a right angle to it.
const LEAST_COSINE: f64 = 1e-3;
/// The curvature that the steps show for a parameter alone counts by this share. It is believed of
/// one that has moved by this share of the mean square, or more.
const OF_SECANTS: f64 = 0.5;
const LEAST_MOVE: f64 = 0.1;

/// A step, and the change of the gradient along it.
type Secant = [Vec<f64>; 2];

pub struct Memory {
    /// By the coordinates where each ended.
    secants: VecDeque<Secant>,
    /// Whether they are in units that gave each coordinate the curvature 1. Where that is known, it
    /// changes far more from step to step than the rest of the Hessian does.
    is_scaled: bool,
    /// The length of a step with no secants, relative to that by the diagonal of the Hessian.
    pub length: f64,
}

/// On some parameters, in units that give each the curvature 1.
pub struct Model<'a> {
    /// Those units.
    pub scales: Vec<f64>,
    /// Each with its inner product, the oldest first.
    secants: Vec<(Secant, f64)>,
    pub length: f64,
    /// The unit normal of a total, which no step leaves.
    normal: Option<Vec<f64>>,
    /// With the place among them of each row's diagonal entry.
    shear: Option<(&'a Shear, Vec<Option<usize>>)>,
}

impl Memory {
    pub fn new() -> Self {
        Self { secants: VecDeque::new(), is_scaled: false, length: FIRST_LENGTH }
    }

    pub fn push(&mut self, from: &Point, to: &Point) {
        let halves = |(from, to): (&Option<f64>, &Option<f64>)| {
            from.zip(*to).is_some_and(|(from, to)| to < 0.5 * from)
        };
        if from.least.iter().zip(&to.least).any(halves) {
            // The curvature on the way towards a singular matrix is far below that at the end.
            self.length = self.length.min(CAUTIOUS);
            return self.secants.clear();
        }
        if std::mem::replace(&mut self.is_scaled, to.shape.is_known) != to.shape.is_known {
            self.secants.clear();
        }
        let is_full = self.secants.len() == KEPT;
        let [mut step, mut change] =
            is_full.then(|| self.secants.pop_front()).flatten().unwrap_or_default();
        [&mut step, &mut change].into_iter().for_each(|old| old.resize(to.theta.len(), 0.0));
        vector::update(&mut step, |i, _| to.theta[i] - from.theta[i]);
        to.shear.iter().for_each(|shear| shear.undo(&mut step));
        vector::update(&mut change, |i, _| to.slope(i, |k| to.gradient[k] - from.gradient[k]));
        if self.is_scaled {
            // For −log x, the slope of a secant is the geometric mean of the curvatures at its ends.
            let units =
                vector::map(step.len(), |i| (from.curvature[i] * to.curvature[i]).sqrt().sqrt());
            vector::combine(&mut step, &units, |x, unit| *x *= unit);
            vector::combine(&mut change, &units, |x, unit| *x /= unit);
        }
        self.secants.push_back([step, change]);
    }

    /// Returns whether there was anything to forget.
    pub fn forget(&mut self) -> bool {
        !std::mem::take(&mut self.secants).is_empty()
    }

    /// For the `free` parameters, by the coordinates `at` a point, given the curvature of each.
    pub fn model<'a>(
        &self,
        at: &'a Point,
        free: &[u32],
        mut scales: Vec<f64>,
        has_total: bool,
    ) -> Model<'a> {
        let gathered = |secant: &Secant| {
            secant.each_ref().map(|all| vector::map(free.len(), |k| all[free[k] as usize]))
        };
        let all: Vec<&Secant> = self.secants.iter().collect();
        let secants: Vec<Secant> = all.into_par_iter().map(gathered).collect();
        if !self.is_scaled {
            raise(&mut scales, &secants);
        }
        vector::update(&mut scales, |_, curvature| curvature.sqrt().recip());
        let size = has_total.then(|| dot(&scales, &scales).sqrt());
        let normal = size.map(|size| vector::map(free.len(), |k| scales[k] / size));
        let places =
            |shear: &Shear| shear.diagonal.iter().map(|i| free.binary_search(i).ok()).collect();
        let shear = at.shear.as_ref().map(|shear| (shear, places(shear)));
        let mut model = Model { scales, secants: Vec::new(), length: self.length, normal, shear };
        let scaled = |[mut step, mut change]: Secant| {
            if !self.is_scaled {
                vector::combine(&mut step, &model.scales, |x, scale| *x /= scale);
                vector::combine(&mut change, &model.scales, |x, scale| *x *= scale);
            }
            [&mut step, &mut change].into_iter().for_each(|vector| model.keep_total(vector));
            let (inner, square) = (dot(&step, &change), dot(&change, &change));
            let is_sound = inner > LEAST_COSINE * dot(&step, &step).sqrt() * square.sqrt();
            is_sound.then_some(([step, change], inner))
        };
        let secants: Vec<_> = secants.into_par_iter().map(scaled).collect();
        let secants: Vec<_> = secants.into_iter().flatten().collect();
        if let Some(([_, change], inner)) = secants.last() {
            let mut image = change.clone();
            model.solve_plainly(&mut image);
            let newest = model.length * inner / dot(change, &image);
            // One stiff direction can swamp a secant. Where the units are right, the last length still counts.
            model.length = if self.is_scaled { 0.5 * (newest + self.length) } else { newest };
        }
        model.secants = secants;
        model
    }
}

/// Allows for the curvature that the matrix does not show: that of g, and of A's own dependence on θ.
fn raise(curvature: &mut [f64], secants: &[Secant]) {
    let moves: f64 = secants.iter().map(|[step, _]| dot(step, step)).sum();
    let least = (LEAST_MOVE * moves / curvature.len() as f64).max(f64::MIN_POSITIVE);
    vector::update(curvature, |k, curvature| {
        let add = |(inner, square): (f64, f64), [step, change]: &Secant| {
            (inner + step[k] * change[k], square + step[k] * step[k])
        };
        let (inner, square) = secants.iter().fold((0.0, least), add);
        curvature.max(OF_SECANTS * inner / square)
    });
}

impl Model<'_> {
    pub fn is_empty(&self) -> bool {
        self.secants.is_empty()
    }

    fn keep_total(&self, vector: &mut [f64]) {
        if let Some(normal) = &self.normal {
            add_scaled(vector, -dot(vector, normal), normal);
        }
    }

    /// Multiplies by the inverse of the Hessian that the model has before any secant.
    pub fn solve_plainly(&self, vector: &mut [f64]) {
        self.shear.iter().for_each(|(shear, places)| shear.sharpen(places, vector));
        vector::scale(vector, self.length);
    }

    /// The same with the secants.
    pub fn solve(&self, vector: &mut [f64]) {
        self.keep_total(vector);
        let mut shares = Vec::new();
        for ([step, change], inner) in self.secants.iter().rev() {
            shares.push(dot(step, vector) / inner);
            add_scaled(vector, -shares[shares.len() - 1], change);
        }
        self.solve_plainly(vector);
        for (([step, change], inner), share) in self.secants.iter().zip(shares.iter().rev()) {
            add_scaled(vector, share - dot(change, vector) / inner, step);
        }
    }

    /// With no shear: the Hessian itself, as I/length + Σ weight v vᵀ.
    pub fn terms(&self) -> Vec<(f64, Vec<f64>)> {
        let mut terms = Vec::new();
        for ([step, change], inner) in &self.secants {
            let image = times(self.length, &terms, step);
            terms.extend([(-dot(&image, step).recip(), image), (inner.recip(), change.clone())]);
        }
        terms
    }
}

/// The product with a Hessian that has these [`Model::terms`].
pub fn times(length: f64, terms: &[(f64, Vec<f64>)], vector: &[f64]) -> Vec<f64> {
    let mut image = vector::map(vector.len(), |k| vector[k] / length);
    terms.iter().for_each(|(weight, v)| add_scaled(&mut image, weight * dot(v, vector), v));
    image
}
