//! A kernel at given parameters: its values and derivatives along runs of points.

use std::f64::consts::PI;

use super::kernel::{self, Hyperparameters, Kernel, Shape};
use super::points::Points;
use super::vector::{add_scaled, decay, dot, half_turns, vectorised};

/// Points evaluated at a time, in arrays on the stack.
const RUN: usize = 64;
/// Points per call of `derivatives` in a long sweep, so that its output stays in cache.
pub(super) const SWEEP: usize = 128;

#[derive(Clone)]
struct Factor {
    shape: Shape,
    lengths: Vec<f64>,
    periods: Vec<f64>,
    alpha: f64,
    /// Where its parameters start.
    first: usize,
}

#[derive(Clone)]
struct Term {
    variance: f64,
    factors: Vec<Factor>,
    first: usize,
}

/// The correlation at squared scaled distance `square`, and `-2 d log(correlation) / d square`.
#[inline(always)]
fn profile(shape: Shape, alpha: f64, square: f64) -> (f64, f64) {
    match shape {
        Shape::Rbf | Shape::Periodic => (decay(0.5 * square), 1.0),
        Shape::Matern12 => (decay(square.sqrt()), 1.0 / (square.sqrt() + 1e-150)),
        Shape::Matern32 => {
            let r = (3.0 * square).sqrt();
            ((1.0 + r) * decay(r), 3.0 / (1.0 + r))
        }
        Shape::Matern52 => {
            let r = (5.0 * square).sqrt();
            let polynomial = 1.0 + r + r * r * (1.0 / 3.0);
            (polynomial * decay(r), (5.0 / 3.0) * (1.0 + r) / polynomial)
        }
        Shape::RationalQuadratic => {
            let u = square / (2.0 * alpha);
            (decay(alpha * u.ln_1p()), 1.0 / (1.0 + u))
        }
    }
}

impl Factor {
    /// Multiplies `values` by this factor. With `SLOPES`, also writes the derivatives of its
    /// logarithm to `slopes`, one row of `stride` numbers per parameter.
    #[inline(always)]
    fn multiply<const SLOPES: bool>(
        &self,
        x: &[f64],
        (points, first): (&Points, usize),
        values: &mut [f64],
        (slopes, stride): (&mut [f64], usize),
    ) {
        let (count, inputs) = (values.len(), x.len());
        let mut squares = [0.0; RUN];
        let squares = &mut squares[..count];
        let row =
            |index: usize| (self.first + index) * stride..(self.first + index) * stride + count;
        for (axis, &origin) in x.iter().enumerate() {
            let (others, rate) =
                (&points.coordinates(axis)[first..][..count], self.lengths[axis].recip());
            if self.shape == Shape::Periodic {
                let (frequency, radius) =
                    (self.periods[axis].recip(), self.periods[axis] * rate / PI);
                let (mut by_length, mut by_period) = ([0.0; RUN], [0.0; RUN]);
                for i in 0..count {
                    let (sine, cosine) = half_turns((others[i] - origin) * frequency);
                    let chord = radius * sine;
                    squares[i] += chord * chord;
                    by_length[i] = chord * chord;
                    by_period[i] = chord * ((others[i] - origin) * rate * cosine - chord);
                }
                if SLOPES {
                    slopes[row(axis)].copy_from_slice(&by_length[..count]);
                    slopes[row(inputs + axis)].copy_from_slice(&by_period[..count]);
                }
            } else if SLOPES {
                for ((square, slope), other) in
                    squares.iter_mut().zip(&mut slopes[row(axis)]).zip(others)
                {
                    let distance = (other - origin) * rate;
                    *slope = distance * distance;
                    *square += *slope;
                }
            } else {
                for (square, other) in squares.iter_mut().zip(others) {
                    let distance = (other - origin) * rate;
                    *square += distance * distance;
                }
            }
        }
        if SLOPES && self.shape == Shape::RationalQuadratic {
            for (slope, square) in slopes[row(inputs)].iter_mut().zip(squares.iter()) {
                let u = square / (2.0 * self.alpha);
                *slope = self.alpha * (u / (1.0 + u) - u.ln_1p());
            }
        }
        // A constant shape in each arm lets the loop be vectorised.
        match self.shape {
            Shape::Rbf | Shape::Periodic => return self.correlate(Shape::Rbf, values, squares),
            Shape::Matern12 => self.correlate(Shape::Matern12, values, squares),
            Shape::Matern32 => self.correlate(Shape::Matern32, values, squares),
            Shape::Matern52 => self.correlate(Shape::Matern52, values, squares),
            Shape::RationalQuadratic => self.correlate(Shape::RationalQuadratic, values, squares),
        }
        if SLOPES {
            for axis in 0..inputs {
                slopes[row(axis)]
                    .iter_mut()
                    .zip(squares.iter())
                    .for_each(|(slope, rate)| *slope *= rate);
            }
        }
    }

    /// Multiplies `values` by the profile at `squares`, which it replaces by the profile's rate.
    #[inline(always)]
    fn correlate(&self, shape: Shape, values: &mut [f64], squares: &mut [f64]) {
        for (value, square) in values.iter_mut().zip(squares) {
            let (correlation, rate) = profile(shape, self.alpha, *square);
            *value *= correlation;
            *square = rate;
        }
    }

    /// The number of length scales past which the correlation stays below `level`.
    fn reach(&self, level: f64) -> f64 {
        let is_above = |r: f64| profile(self.shape, self.alpha, r * r).0 > level;
        let (mut near, mut far) = (1e-3, 1e9);
        if self.shape == Shape::Periodic || is_above(far) {
            return f64::INFINITY;
        }
        while far > 1.01 * near {
            let middle = (near * far).sqrt();
            *(if is_above(middle) { &mut near } else { &mut far }) = middle;
        }
        far
    }
}

/// Derivatives are by the logarithms of the parameters, the noise left out.
#[derive(Clone)]
pub(super) struct Stationary {
    terms: Vec<Term>,
    inputs: usize,
    parameters: usize,
    /// The variance of the noise.
    pub noise: f64,
    pub separable: bool,
}

impl Stationary {
    pub(super) fn new(kernel: &Kernel, inputs: usize, theta: &[f64]) -> Self {
        let mut next = 0;
        let mut take = |count: usize| {
            next += count;
            (
                next - count,
                theta[next - count..next].iter().map(|value| value.exp()).collect::<Vec<_>>(),
            )
        };
        let mut terms = Vec::new();
        for shapes in &kernel.terms {
            let (first, sd) = take(1);
            let factors = shapes.iter().map(|&shape| {
                let (first, lengths) = take(inputs);
                let periods = take(if shape == Shape::Periodic { inputs } else { 0 }).1;
                let alpha = if shape == Shape::RationalQuadratic { take(1).1[0] } else { 1.0 };
                Factor { shape, lengths, periods, alpha, first }
            });
            terms.push(Term { variance: sd[0] * sd[0], factors: factors.collect(), first });
        }
        let (parameters, sd) = take(1);
        Self { terms, inputs, parameters, noise: sd[0] * sd[0], separable: kernel.is_separable() }
    }

    pub(super) fn parameters(&self) -> usize {
        self.parameters
    }

    /// The prior variance of the latent function.
    pub(super) fn variance(&self) -> f64 {
        self.terms.iter().map(|term| term.variance).sum()
    }

    /// The shortest length scale along `axis`.
    pub(super) fn length(&self, axis: usize) -> f64 {
        let factors = self.terms.iter().flat_map(|term| &term.factors);
        factors.map(|factor| factor.lengths[axis]).fold(f64::INFINITY, f64::min)
    }

    /// The distance along `axis` past which covariances are dropped. Among `points` points, all
    /// that is dropped moves no eigenvalue by more than a thousandth of the noise variance per term.
    pub(super) fn reach(&self, axis: usize, points: usize) -> f64 {
        let negligible = 1e-3 * self.noise.min(self.variance()) / points.max(10_000) as f64;
        let reach = |term: &Term| {
            let level = (negligible / term.variance).max(1e-17);
            let reaches =
                term.factors.iter().map(|factor| factor.reach(level) * factor.lengths[axis]);
            reaches.fold(f64::INFINITY, f64::min)
        };
        self.terms.iter().map(reach).fold(0.0, f64::max)
    }

    /// The covariances of `x` with the points from `first` on.
    pub(super) fn values(&self, x: &[f64], points: &Points, first: usize, out: &mut [f64]) {
        out.fill(0.0);
        vectorised(
            #[inline(always)]
            || {
                for (run, out) in out.chunks_mut(RUN).enumerate() {
                    for term in &self.terms {
                        let mut values = [1.0; RUN];
                        for factor in &term.factors {
                            let from = (points, first + run * RUN);
                            factor.multiply::<false>(
                                x,
                                from,
                                &mut values[..out.len()],
                                (&mut [], 0),
                            );
                        }
                        add_scaled(out, term.variance, &values);
                    }
                }
            },
        );
    }

    /// The derivatives of `count` such covariances: one row of `count` numbers per parameter.
    pub(super) fn derivatives(
        &self,
        x: &[f64],
        points: &Points,
        first: usize,
        count: usize,
        out: &mut [f64],
    ) {
        vectorised(
            #[inline(always)]
            || {
                for start in (0..count).step_by(RUN) {
                    let out = &mut out[start..];
                    for (index, term) in self.terms.iter().enumerate() {
                        let mut values = [term.variance; RUN];
                        let values = &mut values[..RUN.min(count - start)];
                        for factor in &term.factors {
                            factor.multiply::<true>(
                                x,
                                (points, first + start),
                                values,
                                (out, count),
                            );
                        }
                        out[term.first * count..][..values.len()].fill(2.0);
                        let end =
                            self.terms.get(index + 1).map_or(self.parameters, |next| next.first);
                        for row in term.first..end {
                            for (slope, value) in out[row * count..].iter_mut().zip(values.iter()) {
                                *slope *= value;
                            }
                        }
                    }
                }
            },
        );
    }

    /// Room for the derivatives of one sweep.
    pub(super) fn scratch(&self) -> Vec<f64> {
        vec![0.0; self.parameters * SWEEP]
    }

    /// Adds the derivatives of the covariances of point `index` with the points from `first` on,
    /// summed with `weights`.
    pub(super) fn pullback(
        &self,
        (points, index): (&Points, usize),
        first: usize,
        weights: &[f64],
        scratch: &mut [f64],
        gradient: &mut [f64],
    ) {
        for (sweep, weights) in weights.chunks(SWEEP).enumerate() {
            self.derivatives(
                points.point(index),
                points,
                first + sweep * SWEEP,
                weights.len(),
                scratch,
            );
            vectorised(
                #[inline(always)]
                || {
                    for (sum, row) in
                        gradient[..self.parameters].iter_mut().zip(scratch.chunks(weights.len()))
                    {
                        *sum += dot(row, weights);
                    }
                },
            );
        }
    }

    /// The parameters in the units of a target whose standard deviation is `scale`.
    pub(super) fn describe(&self, scale: f64) -> Hyperparameters {
        let factor = |factor: &Factor| kernel::Factor {
            kernel: factor.shape.name().into(),
            lengthscale: factor.lengths.clone(),
            period: (factor.periods.len() == self.inputs).then(|| factor.periods.clone()),
            alpha: (factor.shape == Shape::RationalQuadratic).then_some(factor.alpha),
        };
        let term = |term: &Term| kernel::Term {
            signal_sd: scale * term.variance.sqrt(),
            factors: term.factors.iter().map(factor).collect(),
        };
        Hyperparameters {
            lengthscale: self.terms[0].factors[0].lengths.clone(),
            signal_sd: scale * self.variance().sqrt(),
            noise_sd: scale * self.noise.sqrt(),
            terms: self.terms.iter().map(term).collect(),
        }
    }
}
