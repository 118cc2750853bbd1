//! Ways down from a point where the gradient shows none.
//!
//! A minimum has no negative curvature in the critical cone (Nocedal and Wright, 2006, section 12.5):
//! free parameters move either way, those that rest on a limit with no multiplier move inward, and
//! those that a slope holds there stay.

use faer::Mat;

use super::forecast::Forecast;
use super::model::{Axes, Model};
use super::point::Point;
use crate::dense::dot;
use crate::error::Result;
use crate::optimize::region::{Limits, times};

/// A smaller eigenvalue, with the diagonal scaled to ones, is the error of the differences.
const NEGATIVE: f64 = -1e-6;
/// Trial steps shrink from the first length by this factor. The first few are always tried, since
/// terms of higher order may fall faster than the curvature says.
const FIRST_LENGTH: f64 = 0.5;
const SHRINKING: f64 = 0.3;
const ALWAYS_TRIED: usize = 3;

pub struct Saddle<'a> {
    pub hessian: &'a Mat<f64>,
    pub model: &'a Model,
    pub at: &'a Point,
    pub limits: &'a Limits,
    pub forecast: &'a Forecast,
}

impl Saddle<'_> {
    /// Points along each falling direction, from far to so near that it promises less than `least`.
    pub fn escapes(&self, least: f64) -> Result<Vec<Vec<f64>>> {
        let mut trials = Vec::new();
        for direction in self.directions()? {
            let moved = |by: f64| -> Vec<f64> {
                self.at.theta.iter().zip(&direction).map(|(x, d)| x + by * d).collect()
            };
            let fall = -0.5 * dot(&direction, &times(self.hessian, &direction));
            let first = FIRST_LENGTH / self.model.length(self.at, &moved(1.0));
            let lengths = std::iter::successors(Some(first), |by| Some(by * SHRINKING)).enumerate();
            let promises = |&(k, by): &(usize, f64)| k < ALWAYS_TRIED || fall * by * by > least;
            if first.is_finite() {
                trials.extend(lengths.take_while(promises).map(|(_, by)| moved(by)));
            }
        }
        trials.iter_mut().for_each(|trial| self.limits.clamp(trial));
        trials.retain(|trial| *trial != self.at.theta);
        Ok(trials)
    }

    /// The way inward for a parameter whose multiplier is worth less than the tolerance, or else 0.
    fn inward(&self, i: usize, slope: f64) -> f64 {
        let Forecast { target, tolerance, error, .. } = self.forecast;
        let is_loose =
            slope * slope <= 2.0 * (tolerance + error.noise) * self.model.curvature[(i, i)];
        let side = f64::from(target[i] <= self.limits.lower[i])
            - f64::from(target[i] >= self.limits.upper[i]);
        if is_loose { side } else { 0.0 }
    }

    /// Axes of negative curvature within the cone. To search all its faces is NP-hard. So these are
    /// the faces of no loose parameter, of each and of all, and any face is split where its lowest axis
    /// leaves the cone.
    fn directions(&self) -> Result<Vec<Vec<f64>>> {
        let slopes = self.at.gradient().into_iter().enumerate();
        let inward: Vec<f64> = slopes.map(|(i, slope)| self.inward(i, slope)).collect();
        let loose: Vec<usize> = (0..inward.len()).filter(|&i| inward[i] != 0.0).collect();
        let (mut faces, mut directions, mut next) = (vec![loose.clone()], Vec::new(), 0);
        while let Some(face) = faces.get(next).cloned() {
            let axes = Axes::new(self.hessian, &[&self.forecast.free[..], &face].concat())?;
            let falling = axes.values.iter().zip(&axes.directions).rev();
            let mut parts = Vec::new();
            for (rank, (_, axis)) in falling.take_while(|axis| *axis.0 < NEGATIVE).enumerate() {
                for sign in [1.0, -1.0] {
                    let entering = |i: &usize| sign * axis[*i] * inward[*i];
                    if face.iter().all(|i| entering(i) >= 0.0) {
                        directions.push(axis.iter().map(|entry| sign * entry).collect());
                    } else if rank == 0 {
                        parts.push(face.iter().copied().filter(|i| entering(i) > 0.0).collect());
                    }
                }
            }
            // No face has a lower curvature than that of all.
            if next == 0 && !parts.is_empty() {
                parts.extend(loose.iter().map(|&i| vec![i]).chain([Vec::new()]));
            }
            for part in parts {
                if !faces.contains(&part) {
                    faces.push(part);
                }
            }
            next += 1;
        }
        Ok(directions)
    }
}
