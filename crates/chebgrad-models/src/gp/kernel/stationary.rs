//! A kernel at given parameters: its values and derivatives along runs of points.

use std::f64::consts::PI;
use std::ops::Range;

use chebgrad::dense::{add_scaled, dot, vectorized};
use faer::Mat;

use super::coordinates::Coordinates;
use super::elementary::{decay, half_turns};
use super::expression::{Kernel, Shape};
use super::hyperparameters::{Factor, Hyperparameters, Term};
use super::metric::{Metric, Part};
use super::points::Points;

/// Points evaluated at a time, in arrays on the stack.
const RUN: usize = 64;
/// Points per call of `derivatives` in a long sweep, so that its output stays in cache.
pub(crate) const SWEEP: usize = 128;
/// Added to a distance that is divided by, since it may be zero.
const TINY_DISTANCE: f64 = 1e-150;
/// The covariances that a term drops move no eigenvalue by more than this share of the noise.
const DROPPED_SHARE: f64 = 1e-3;
/// Fewer points drop no more than this many would, since they have little time to save.
const LEAST_POINTS: usize = 10_000;
/// A smaller correlation is lost in the rounding of the diagonal.
const LEAST_CORRELATION: f64 = 1e-17;

#[derive(Clone)]
struct BasicKernel {
    shape: Shape,
    lengths: Vec<f64>,
    periods: Vec<f64>,
    alpha: f64,
    /// Where its parameters start.
    first: usize,
}

#[derive(Clone)]
struct Product {
    variance: f64,
    factors: Vec<BasicKernel>,
    first: usize,
}

/// The correlation at squared scaled distance `square`, and `-2 d log(correlation) / d square`.
#[inline(always)]
fn profile(shape: Shape, alpha: f64, square: f64) -> (f64, f64) {
    match shape {
        Shape::Rbf | Shape::Periodic => (decay(0.5 * square), 1.0),
        Shape::Matern12 => (decay(square.sqrt()), 1.0 / (square.sqrt() + TINY_DISTANCE)),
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

impl BasicKernel {
    /// Multiplies `values` by this factor. With `SLOPES`, also writes the derivatives of its
    /// logarithm to `slopes`, one row of `stride` numbers per parameter.
    #[inline(always)]
    fn multiply<const SLOPES: bool>(
        &self,
        x: &[f64],
        (points, first): (&[Vec<f64>], usize),
        values: &mut [f64],
        (slopes, stride): (&mut [f64], usize),
    ) {
        let (count, inputs) = (values.len(), x.len());
        let mut squares = [0.0; RUN];
        let squares = &mut squares[..count];
        let row =
            |index: usize| (self.first + index) * stride..(self.first + index) * stride + count;
        for (axis, &origin) in x.iter().enumerate() {
            let (others, rate) = (&points[axis][first..][..count], self.lengths[axis].recip());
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
                let slopes = &mut slopes[row(axis)];
                for ((square, slope), other) in squares.iter_mut().zip(slopes).zip(others) {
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
                let slopes = slopes[row(axis)].iter_mut();
                slopes.zip(squares.iter()).for_each(|(slope, rate)| *slope *= rate);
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

    /// The number of length scales past which the correlation stays below `level`, to 1%.
    /// Beyond a billion it is endless.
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
pub(crate) struct Stationary {
    terms: Vec<Product>,
    inputs: usize,
    parameters: usize,
    /// The variance of the noise.
    pub noise: f64,
    /// The factor for the variances that the data state of their own noise.
    pub known_scale: f64,
    pub separable: bool,
}

impl Stationary {
    pub fn new(kernel: &Kernel, inputs: usize, theta: &[f64]) -> Self {
        let mut next = 0;
        let mut take = |count: usize| {
            let first = next;
            next += count;
            (first, theta[first..next].iter().map(|value| value.exp()).collect::<Vec<_>>())
        };
        let mut terms = Vec::new();
        for shapes in &kernel.terms {
            let (first, sd) = take(1);
            let factors = shapes.iter().map(|&shape| {
                let (first, lengths) = take(inputs);
                let periods = take(if shape == Shape::Periodic { inputs } else { 0 }).1;
                let alpha = if shape == Shape::RationalQuadratic { take(1).1[0] } else { 1.0 };
                BasicKernel { shape, lengths, periods, alpha, first }
            });
            terms.push(Product { variance: sd[0] * sd[0], factors: factors.collect(), first });
        }
        let (parameters, sd) = take(1);
        let (noise, separable) = (sd[0] * sd[0], kernel.is_separable());
        Self { terms, inputs, parameters, noise, known_scale: 1.0, separable }
    }

    /// The kernel and the noise, both divided by the noise variance.
    pub fn with_unit_noise(&self) -> Self {
        let scaled =
            |term: &Product| Product { variance: term.variance / self.noise, ..term.clone() };
        let (terms, known_scale) = (self.terms.iter().map(scaled).collect(), self.noise.recip());
        Self { terms, noise: 1.0, known_scale, ..*self }
    }

    /// The kernel with this variance of the noise in every row.
    pub fn with_noise(&self, noise: f64) -> Self {
        Self { noise, known_scale: 0.0, ..self.clone() }
    }

    pub fn parameters(&self) -> usize {
        self.parameters
    }

    /// The prior variance of the latent function.
    pub fn variance(&self) -> f64 {
        self.terms.iter().map(|term| term.variance).sum()
    }

    /// The shortest length scale along `axis`.
    pub fn length(&self, axis: usize) -> f64 {
        let factors = self.terms.iter().flat_map(|term| &term.factors);
        factors.map(|factor| factor.lengths[axis]).fold(f64::INFINITY, f64::min)
    }

    pub fn lengths(&self) -> Vec<f64> {
        (0..self.inputs).map(|axis| self.length(axis)).collect()
    }

    /// The distances in which to seek neighbours: one for each term with a season, and one for all
    /// the others, by their mean square slope along each input.
    pub fn metrics(&self) -> Vec<Metric> {
        let parts = |factor: &BasicKernel| {
            let part = |axis: usize| {
                let period = factor.periods.get(axis).copied();
                Part { axis, rate: factor.lengths[axis].recip(), period }
            };
            (0..self.inputs).map(part).collect::<Vec<_>>()
        };
        let is_seasonal = |term: &&Product| term.factors.iter().any(|f| f.shape == Shape::Periodic);
        let (seasonal, plain): (Vec<_>, Vec<_>) = self.terms.iter().partition(is_seasonal);
        let length = |axis: usize| {
            let slope = |term: &&Product| {
                let rates = term.factors.iter().map(|factor| factor.lengths[axis].recip());
                (term.variance / self.variance()).sqrt() * rates.fold(0.0, f64::hypot)
            };
            plain.iter().map(slope).fold(0.0, f64::hypot).recip()
        };
        let lengths: Vec<f64> = (0..self.inputs).map(length).collect();
        let of_term = |term: &&Product| Metric(term.factors.iter().flat_map(parts).collect());
        let shared = (!plain.is_empty()).then(|| Metric::of_lengths(&lengths));
        shared.into_iter().chain(seasonal.iter().map(of_term)).collect()
    }

    /// The distance along `axis` past which covariances among `points` points are dropped.
    pub fn reach(&self, axis: usize, points: usize) -> f64 {
        let negligible =
            DROPPED_SHARE * self.noise.min(self.variance()) / points.max(LEAST_POINTS) as f64;
        let reach = |term: &Product| {
            let level = (negligible / term.variance).max(LEAST_CORRELATION);
            let reaches =
                term.factors.iter().map(|factor| factor.reach(level) * factor.lengths[axis]);
            reaches.fold(f64::INFINITY, f64::min)
        };
        self.terms.iter().map(reach).fold(0.0, f64::max)
    }

    /// The covariances of `x` with the points from `first` on, which are given input by input.
    pub fn values(
        &self,
        x: &[f64],
        points: &impl AsRef<[Vec<f64>]>,
        first: usize,
        out: &mut [f64],
    ) {
        out.fill(0.0);
        vectorized(
            #[inline(always)]
            || {
                for (run, out) in out.chunks_mut(RUN).enumerate() {
                    for term in &self.terms {
                        let values = &mut [1.0; RUN][..out.len()];
                        let from = (points.as_ref(), first + run * RUN);
                        for factor in &term.factors {
                            factor.multiply::<false>(x, from, values, (&mut [], 0));
                        }
                        add_scaled(out, term.variance, values);
                    }
                }
            },
        );
    }

    /// The lower triangle of the covariance of observations at these points, with the `noise` of each.
    pub fn covariance(&self, points: &Points, noise: impl Fn(usize) -> f64) -> Mat<f64> {
        let mut matrix = Mat::zeros(points.len(), points.len());
        for index in 0..points.len() {
            let column = &mut matrix.col_as_slice_mut(index)[index..];
            self.values(points.point(index), points, index, column);
            column[0] += noise(index);
        }
        matrix
    }

    /// The derivatives of the covariances of `x` with a run of points: one row per parameter.
    pub fn derivatives(
        &self,
        x: &[f64],
        points: &impl AsRef<[Vec<f64>]>,
        run: Range<usize>,
        out: &mut [f64],
    ) {
        let count = run.len();
        vectorized(
            #[inline(always)]
            || {
                for start in (0..count).step_by(RUN) {
                    let (from, out) = ((points.as_ref(), run.start + start), &mut out[start..]);
                    for (index, term) in self.terms.iter().enumerate() {
                        let mut values = [term.variance; RUN];
                        let values = &mut values[..RUN.min(count - start)];
                        for factor in &term.factors {
                            factor.multiply::<true>(x, from, values, (out, count));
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

    /// Adds the derivatives of the covariances of point `index` with the points from `first` on,
    /// summed with `weights`.
    pub fn pullback(
        &self,
        (points, index): (&Points, usize),
        first: usize,
        weights: &[f64],
        scratch: &mut Vec<f64>,
        gradient: &mut [f64],
    ) {
        scratch.resize(self.parameters * SWEEP, 0.0);
        for (start, weights) in (first..).step_by(SWEEP).zip(weights.chunks(SWEEP)) {
            self.derivatives(points.point(index), points, start..start + weights.len(), scratch);
            let rows = scratch.chunks(weights.len()).take(self.parameters);
            vectorized(
                #[inline(always)]
                || {
                    for (sum, row) in gradient.iter_mut().zip(rows) {
                        *sum += dot(row, weights);
                    }
                },
            );
        }
    }

    /// The parameters in the units of a target whose standard deviation is `scale`. A sphere's
    /// three coordinates share a length, which stands for longitude and for latitude.
    pub fn describe(&self, scale: f64, coordinates: &Coordinates) -> Hyperparameters {
        let first = usize::from(coordinates.lonlat);
        let places = coordinates.places(self.inputs - first);
        let lengths = |factor: &BasicKernel| {
            let mut lengths = vec![0.0; places.len()];
            places.iter().zip(&factor.lengths[first..]).for_each(|(at, own)| lengths[*at] = *own);
            lengths
        };
        let factor = |factor: &BasicKernel| Factor {
            kernel: factor.shape.name().into(),
            lengthscale: lengths(factor),
            period: (factor.periods.len() == self.inputs).then(|| factor.periods.clone()),
            alpha: (factor.shape == Shape::RationalQuadratic).then_some(factor.alpha),
        };
        let term = |term: &Product| Term {
            signal_sd: scale * term.variance.sqrt(),
            factors: term.factors.iter().map(factor).collect(),
        };
        Hyperparameters {
            lengthscale: lengths(&self.terms[0].factors[0]),
            signal_sd: scale * self.variance().sqrt(),
            noise_sd: scale * self.noise.sqrt(),
            terms: self.terms.iter().map(term).collect(),
        }
    }
}
