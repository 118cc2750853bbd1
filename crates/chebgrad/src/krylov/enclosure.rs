//! Spectral bounds from a Lanczos run on Rademacher probes.
//!
//! A probe gives every eigenvector a weight of 1 on average. Past the last Ritz value, the
//! Christoffel function caps the weight that any eigenvalue there could have had. Where that cap,
//! averaged over the probes, is under [`LEAST_WEIGHT`], there is no eigenvalue, except with a
//! probability of about 1e-5.

use super::Coefficients;
use crate::block::LANES;
use crate::bounds::Bounds;
use crate::simd::vectorized;

const LEAST_WEIGHT: f64 = 0.1;

/// What is known of the ends of a spectrum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Enclosure {
    /// The extreme Ritz values: the spectrum reaches at least this far.
    pub seen: Bounds,
    /// It reaches no farther than this.
    pub possible: Bounds,
}

impl Coefficients {
    /// The α and β of a run on one unit vector, which gives every eigenvector this `least_weight`.
    pub fn of_one_vector(steps: &[[f64; 2]], least_weight: f64, epsilon: f64) -> Self {
        let size = steps.as_flattened().iter().fold(0.0, |size: f64, value| size.max(value.abs()));
        let unit = if size.is_normal() { size.log2().floor().exp2() } else { 1.0 };
        let mut run =
            Self { unit, masses: [LEAST_WEIGHT / least_weight; LANES], ..Self::default() };
        for &[alpha, beta] in steps {
            run.alpha.push([alpha / unit; LANES]);
            run.beta.push([if beta > epsilon * size { beta / unit } else { 0.0 }; LANES]);
            if run.exhausted() {
                break;
            }
        }
        run
    }

    pub fn enclosure(&self) -> Enclosure {
        self.enclosure_to(0.0)
    }

    /// With each end to this relative `precision`, or to rounding.
    pub fn enclosure_to(&self, precision: f64) -> Enclosure {
        // A bisection to neighbouring numbers would never end.
        let precision = precision.max(1e-12);
        let (lower, upper) = (self.end(1.0, precision), self.end(-1.0, precision));
        let bounds =
            |k: usize| Bounds { lower: self.unit * lower[k], upper: -self.unit * upper[k] };
        Enclosure { seen: bounds(0), possible: bounds(1) }
    }

    /// How many times more than an eigenvalue's least weight could still lie at or below 0. That
    /// falls with every step, and the matrix is definite once it is under 1.
    pub fn excess_weight_at_zero(&self) -> f64 {
        self.weight_cap(1.0, 0.0).map_or(f64::INFINITY, |cap| cap / LEAST_WEIGHT)
    }

    /// The smallest Ritz value, and the smallest possible eigenvalue, of `sign` times the operator.
    fn end(&self, sign: f64, precision: f64) -> [f64; 2] {
        let all = self.alpha.iter().chain(&self.beta).flatten();
        let size = 3.0 * all.fold(0.0, |size: f64, value| size.max(value.abs()));
        if size == 0.0 {
            return [0.0; 2];
        }
        // The last point at which `holds`, to rounding or to a small share of what it matters for.
        let last = |mut low: f64, mut high: f64, holds: &dyn Fn(f64) -> bool| {
            while high - low > (0.25 * f64::EPSILON * size).max(precision * low.abs()) {
                let middle = 0.5 * (low + high);
                *if holds(middle) { &mut low } else { &mut high } = middle;
            }
            [low, high]
        };
        let [below_ritz, ritz] = last(-size, size, &|x| self.weight_cap(sign, x).is_some());
        let excluded = |x: f64| self.weight_cap(sign, x).is_some_and(|cap| cap < LEAST_WEIGHT);
        let mut reach = size;
        while !excluded(below_ritz - reach) && reach < 1e12 * size {
            reach *= 4.0;
        }
        [ritz, last(below_ritz - reach, below_ritz, &excluded)[0]]
    }

    /// The mean Christoffel function at `x`, or None unless `x` is below every Ritz value.
    fn weight_cap(&self, sign: f64, x: f64) -> Option<f64> {
        vectorized(
            #[inline(always)]
            || {
                let (mut carry, mut least_pivot) = ([0.0; LANES], [f64::INFINITY; LANES]);
                let (mut square, mut sum) = ([1.0f64; LANES], [1.0; LANES]);
                for (alpha, beta) in self.alpha.iter().zip(&self.beta) {
                    for lane in 0..LANES {
                        let pivot = sign * alpha[lane] - x - carry[lane];
                        least_pivot[lane] = least_pivot[lane].min(pivot);
                        carry[lane] = beta[lane] * beta[lane] / pivot;
                        square[lane] = (square[lane] * pivot / carry[lane]).min(1e200);
                        sum[lane] += square[lane];
                    }
                }
                let caps = self.masses.iter().zip(sum).map(|(mass, sum)| mass / sum);
                let below = least_pivot.iter().all(|&pivot| pivot > 0.0);
                below.then(|| caps.sum::<f64>() / LANES as f64)
            },
        )
    }
}
