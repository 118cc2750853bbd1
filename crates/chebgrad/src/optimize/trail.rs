//! How far a descent is from a stationary point, by the slopes and the curvature that it has seen.
//!
//! Short steps prove nothing, since a step size that decays gives them anywhere. Long vectors are
//! kept as sketches, so the memory does not grow with the parameters.

use std::collections::VecDeque;

use crate::dense::{add_scaled, dot};
use crate::estimate::{SKETCH_LENGTH, sketch};
use crate::simd::norm;

/// Noisy slopes are averaged over so many steps. Half as many will do at the start.
const WINDOW: usize = 16;
/// Secants reach back so many steps, and further until one stands clear of the noise.
const REACH: usize = 32;
/// A mean stands clear of its noise at so many standard errors.
const CLEAR: f64 = 3.5;
/// Over less than this share of θ, a secant may show only rounding.
const SHORT: f64 = 1e-6;
/// A slope is rounding if it changes the objective by less than this share across all of θ.
const ROUNDING: f64 = 1e-12;

pub fn sketched(vector: &[f64]) -> Vec<f64> {
    sketch(vector, SKETCH_LENGTH)
}

/// A point, with the objective and its gradient there, less what the constraints take up.
#[derive(Clone)]
pub struct Mark {
    pub theta: Vec<f64>,
    pub slope: Vec<f64>,
    pub value: f64,
}

/// The mean of so many marks.
struct Mean {
    mark: Mark,
    count: usize,
}

pub struct Trail {
    /// The steps in a mean: one, for exact gradients.
    window: usize,
    steps: usize,
    /// The newest first.
    recent: VecDeque<Mark>,
    /// Means up to the steps 1, 2, 4 and so on, each with that number.
    landmarks: Vec<(usize, Mean)>,
}

impl Trail {
    pub fn new(is_exact: bool) -> Self {
        let window = if is_exact { 1 } else { WINDOW };
        Self { window, steps: 0, recent: VecDeque::new(), landmarks: Vec::new() }
    }

    pub fn push(&mut self, mark: Mark) {
        self.recent.truncate(REACH + self.window - 1);
        self.recent.push_front(mark);
        self.steps += 1;
        if self.steps.is_power_of_two() {
            self.landmarks
                .push((self.steps, self.mean(0, self.window.min(self.steps.div_ceil(2)))));
        }
    }

    /// Whether there are enough steps to tell a slope from noise.
    pub fn is_long(&self) -> bool {
        self.steps >= WINDOW / 2
    }

    /// About how far the last steps are from a stationary point. It is 0 if their slope is within
    /// `margin` times the range of its noise, and infinite if no curvature has been seen to end it.
    pub fn distance(&self, margin: f64) -> f64 {
        if self.window > 1 && !self.is_long() {
            return f64::INFINITY;
        }
        let Mark { theta, slope, value } = &self.latest().mark;
        let is_rounding = norm(slope) * norm(theta).max(1.0) <= ROUNDING * value.abs();
        if is_rounding || !self.is_sloping(slope, margin) {
            return 0.0;
        }
        self.least_curvature().map_or(f64::INFINITY, |curvature| norm(slope) / curvature)
    }

    /// The mean of the last values, and the noise of one. Steps that are too long swing between two
    /// values, which must not pass for noise.
    pub fn value(&self) -> (f64, f64) {
        /// The standard deviation of normal noise, over the median size of a difference.
        const DEVIATION: f64 = 1.05;
        let pairs = self.recent.iter().zip(self.recent.iter().skip(2)).filter(|_| self.window > 1);
        let mut changes: Vec<f64> = pairs.map(|(a, b)| (a.value - b.value).abs()).collect();
        changes.sort_by(f64::total_cmp);
        (self.latest().mark.value, DEVIATION * changes.get(changes.len() / 2).unwrap_or(&0.0))
    }

    pub fn window(&self) -> usize {
        self.window
    }

    /// The length of the first point, and how far the last is from it.
    pub fn journey(&self) -> (f64, f64) {
        let start = &self.landmarks[0].1.mark.theta;
        (norm(start), norm(&difference(&self.recent[0].theta, start)))
    }

    fn count(&self) -> usize {
        self.window.min(self.recent.len())
    }

    fn latest(&self) -> Mean {
        self.mean(0, self.count())
    }

    /// Of so many marks, the newest of which has this `age`.
    fn mean(&self, age: usize, count: usize) -> Mean {
        let (zeros, share) = (vec![0.0; self.recent[0].theta.len()], 1.0 / count as f64);
        let mut mark = Mark { theta: zeros.clone(), slope: zeros, value: 0.0 };
        for each in self.recent.range(age..age + count) {
            add_scaled(&mut mark.theta, share, &each.theta);
            add_scaled(&mut mark.slope, share, &each.slope);
            mark.value += share * each.value;
        }
        Mean { mark, count }
    }

    /// The standard deviation of a quantity, from successive differences, which a trend hardly moves.
    fn noise(&self, quantity: impl Fn(&Mark) -> f64) -> f64 {
        let values: Vec<f64> = self.recent.range(..self.count()).map(quantity).collect();
        let squares: f64 = values.windows(2).map(|pair| (pair[0] - pair[1]).powi(2)).sum();
        (0.5 * squares / (values.len() - 1).max(1) as f64).sqrt()
    }

    /// Whether the mean slope stands clear of its noise: over all entries, or along the way that the
    /// iterates had come before, which finds a faint slope under the noise of steep directions.
    fn is_sloping(&self, slope: &[f64], margin: f64) -> bool {
        /// The mean square of k such scores is about the first, and seldom above it by the second over √k.
        const MEAN_SQUARE: [f64; 2] = [1.3, 6.0];
        let (root, least) = ((self.count() as f64).sqrt(), SHORT * norm(slope));
        let score = |(i, mean): (usize, &f64)| {
            let error = self.noise(|mark| mark.slope[i]) / root;
            (mean.abs().max(error) > least).then(|| (mean / (margin * error)).powi(2))
        };
        let scores: Vec<f64> = slope.iter().enumerate().filter_map(score).collect();
        let count = scores.len() as f64;
        let is_along = |(_, earlier): &(usize, Mean)| {
            let way = difference(&self.recent[self.count() - 1].theta, &earlier.mark.theta);
            dot(slope, &way).abs() * root
                > margin * CLEAR * self.noise(|mark| dot(&mark.slope, &way))
        };
        scores.iter().sum::<f64>() > MEAN_SQUARE[0] * count + MEAN_SQUARE[1] * count.sqrt()
            || self
                .landmarks
                .iter()
                .filter(|(step, _)| step + self.count() <= self.steps)
                .any(is_along)
    }

    /// The least that the secants to earlier points leave possible. None if no secant shows any
    /// curvature, or if one shows that there is none.
    fn least_curvature(&self) -> Option<f64> {
        let now = self.latest();
        let ages = std::iter::successors(Some(self.window), |age| Some(2 * age));
        let ages = ages.take_while(|age| age + self.window <= self.recent.len());
        let near: Vec<_> =
            ages.map(|age| (self.steps - age, self.mean(age, self.window))).collect();
        let (mut least, mut is_seen, mut is_sure) = (f64::INFINITY, false, false);
        for (step, earlier) in near.iter().chain(self.landmarks.iter().rev()) {
            if is_sure && self.steps - step > REACH {
                break;
            }
            let way = difference(&now.mark.theta, &earlier.mark.theta);
            let change = dot(&now.mark.slope, &way) - dot(&earlier.mark.slope, &way);
            let share = (1.0 / now.count as f64 + 1.0 / earlier.count as f64).sqrt();
            let error = CLEAR * share * self.noise(|mark| dot(&mark.slope, &way));
            let is_long = norm(&way) > SHORT * norm(&now.mark.theta);
            if change + error > 0.0 {
                least = least.min((change + error) / dot(&way, &way));
            } else if is_long {
                return None;
            }
            is_seen |= change > error;
            is_sure |= change > error && is_long;
        }
        is_seen.then_some(least)
    }
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
