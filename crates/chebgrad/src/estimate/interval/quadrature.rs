//! Gauss and Gauss-Radau rules, between which vᵀ f(A) v lies.

use std::cell::OnceCell;
use std::f64::consts::PI;

use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::estimate::integrand::Measure;
use crate::estimate::request::Target;
use crate::function::Function;
use crate::krylov::{Rule, Tridiagonal};

/// An eigenvalue on a bound shows as a node that rounding has moved past it, by so many roundings.
const NODE_PADDINGS: [f64; 3] = [2.0, 64.0, 4096.0];
/// The noise in a moment: this share of the vectors' epsilon, and no less than sums in f64 leave.
const MOMENT_NOISE: f64 = 0.25;
const LEAST_MOMENT_NOISE: f64 = 2e-15;

/// The interval of the spectrum, and how sharply the arithmetic sees it.
#[derive(Clone, Copy)]
pub struct Frame {
    pub bounds: Bounds,
    /// The lower bound that error bars rest on. It is below `bounds` where those are not proved.
    pub floor: f64,
    /// False if the lower end of `bounds` is only a guess, which a node may pass.
    pub certain: bool,
    /// The machine epsilon of the vectors.
    pub epsilon: f64,
    /// How far rounding may move an eigenvalue.
    pub eigenvalue_rounding: f64,
}

impl Frame {
    /// The rounding in a Chebyshev term of size 1 that has this slope on [-1, 1].
    pub fn term_rounding(&self, slope: f64) -> f64 {
        8.0 * self.epsilon + slope * self.eigenvalue_rounding / self.bounds.radius()
    }
}

/// The truth is within `truncation + rounding` of `middle`.
#[derive(Clone, Copy, Default)]
pub struct Integral {
    pub middle: f64,
    pub truncation: f64,
    pub rounding: f64,
    /// The plain Gauss rule, where there is one.
    pub gauss: f64,
}

/// The mean of a function under the arcsine measure, on points that crowd towards the lower end.
pub fn arcsine_mean(target: &Target, bounds: Bounds) -> f64 {
    const POINTS: usize = 256;
    let term = |k: usize| {
        let u = (k as f64 + 0.5) / POINTS as f64;
        let half_angle = 0.5 * PI * u.powi(4);
        let weight = (((k + 1).pow(4) - k.pow(4)) as f64) / (POINTS as f64).powi(4);
        weight * target.value(bounds.lower + 2.0 * bounds.radius() * half_angle.sin().powi(2))
    };
    (0..POINTS).map(term).sum()
}

/// The quadrature rules of one measure, each made when first needed.
pub struct Rules {
    jacobi: Tridiagonal,
    frame: Frame,
    /// The last diagonal entries of the Radau rules at the lower and the upper end.
    radau_entries: [f64; 2],
    gauss: OnceCell<Rule>,
    radau: [OnceCell<Rule>; 2],
}

impl Rules {
    /// Fails if a Gauss node lies outside the bounds, which proves them wrong.
    pub fn new(measure: &Measure, frame: Frame) -> Result<Self> {
        let Frame { bounds, floor, certain, epsilon, eigenvalue_rounding } = frame;
        let entries = |jacobi: &Tridiagonal, pad: f64| {
            let below = if floor > 0.0 { pad.min(0.5 * floor) } else { pad };
            if certain && floor < bounds.lower {
                jacobi.radau_entry(bounds.lower - pad, -1.0)?;
            }
            let lower = jacobi.radau_entry(floor - below, -1.0)?;
            Some([lower, jacobi.radau_entry(bounds.upper + pad, 1.0)?])
        };
        // An eigenvalue on an end shows as a node that rounding has moved a little past it.
        let padded = |jacobi: &Tridiagonal| {
            NODE_PADDINGS.iter().find_map(|k| entries(jacobi, k * eigenvalue_rounding))
        };
        let jacobi = match measure {
            Measure::Lanczos(jacobi) => Some(jacobi.clone()),
            Measure::Moments(moments) => {
                let noise =
                    (MOMENT_NOISE * epsilon).max(LEAST_MOMENT_NOISE) * 0.5 * bounds.magnitude()
                        / bounds.radius();
                Tridiagonal::from_moments(moments, bounds, noise, |jacobi| padded(jacobi).is_some())
            }
        };
        let found = jacobi.and_then(|jacobi| Some((padded(&jacobi)?, jacobi)));
        let (radau_entries, jacobi) =
            found.ok_or(Error::OutsideBounds { lower: bounds.lower, upper: bounds.upper })?;
        Ok(Self { jacobi, frame, radau_entries, gauss: OnceCell::new(), radau: Default::default() })
    }

    pub fn bracket(
        &self,
        target: &Target,
        arcsine_mean: f64,
        by_resolvents: bool,
    ) -> Result<Integral> {
        let Tridiagonal { mass, arcsine_weight, .. } = self.jacobi;
        let [gauss, radau, moved] = if by_resolvents && (target.is_log() || target.is_inverse()) {
            self.by_resolvents(target)
        } else {
            self.by_rules(target)?
        };
        // The arcsine mean is known only roughly, so its excess over the rest counts as error.
        let noise = arcsine_weight * (arcsine_mean - gauss / mass).abs();
        let rounding =
            moved + noise + 16.0 * f64::EPSILON * (gauss.abs() + mass * f64::from(target.is_log()));
        let [gauss, radau] = [gauss, radau].map(|sum| sum - arcsine_weight * arcsine_mean);
        let (middle, truncation) = (0.5 * gauss + 0.5 * radau, 0.5 * (gauss - radau).abs());
        if !(middle + truncation + rounding).is_finite() {
            return Err(Error::NotFinite("the function overflows on the spectrum".into()));
        }
        Ok(Integral { middle, truncation, rounding, gauss })
    }

    /// The Gauss rule, the Radau rule, and what rounding in the eigenvalues could change.
    fn by_rules(&self, target: &Target) -> Result<[f64; 3]> {
        // Exp, and a power above the degree, have odd and even derivatives of the same sign.
        let power = target.function().and_then(Function::exponent).unwrap_or(0.0);
        let degree = 2.0 * self.jacobi.alpha.len() as f64;
        let end = usize::from(target.is_exp() || power > degree);
        let (mut gauss, mut moved) = (0.0, 0.0);
        for &(node, weight) in self.gauss.get_or_init(|| self.jacobi.rule(None)) {
            let (value, change) = target.at(node, self.frame.eigenvalue_rounding)?;
            gauss += weight * value;
            moved += weight * change;
        }
        let radau = self.radau(end).iter().map(|&(node, weight)| weight * target.value(node));
        Ok([gauss, radau.sum(), moved])
    }

    /// The rule with a node at the lower `end`, 0, or the upper.
    pub fn radau(&self, end: usize) -> &Rule {
        self.radau[end].get_or_init(|| self.jacobi.rule(Some(self.radau_entries[end])))
    }

    /// The same for 1/x, and for log x = log s + ∫ 1/(s + t) - 1/(x + t) dt, by the trapezoid
    /// rule in log t, whose error is exp(-2π²/step).
    fn by_resolvents(&self, target: &Target) -> [f64; 3] {
        const STEP: f64 = 0.55;
        const MARGIN: f64 = 36.0;
        let (Frame { bounds, floor, eigenvalue_rounding, .. }, shift) =
            (self.frame, target.shift());
        let resolvents = |shifts: &[f64]| self.jacobi.resolvents(self.radau_entries[0], shifts);
        let near = resolvents(&[shift, shift + eigenvalue_rounding]);
        if target.is_inverse() {
            let [gauss, gap] = near[0];
            return [gauss, gauss + gap, 2.0 * (gauss - near[1][0]).abs()];
        }
        let (mass, scale) = (self.jacobi.mass, bounds.upper + shift);
        let first = (floor + shift).max(1e-20 * scale).ln() - MARGIN;
        let count = ((scale.ln() + MARGIN - first) / STEP) as usize;
        let points: Vec<f64> = (0..=count).map(|k| (first + STEP * k as f64).exp()).collect();
        let shifts: Vec<f64> = points.iter().map(|t| shift + t).collect();
        let (mut gauss, mut gap) = (0.0, 0.0);
        for (t, [sum, more]) in points.iter().zip(resolvents(&shifts)) {
            gauss += STEP * t * (mass / (scale + t) - sum);
            gap += STEP * t * more;
        }
        gauss += mass * scale.ln();
        [gauss, gauss - gap, eigenvalue_rounding * near[0][0] + 64.0 * f64::EPSILON * mass]
    }
}
