//! From what a recurrence learnt of one probe to vᵀ f(A) v, with a bound on the truncation.

use std::cell::OnceCell;
use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::target::Target;
use crate::bounds::Bounds;
use crate::chebyshev::Series;
use crate::error::{Error, Result};
use crate::function::Function;
use crate::krylov::{Rule, Tridiagonal};

/// The spectral measure of one probe, as far as a recurrence has revealed it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Measure {
    /// Chebyshev moments on the frame's bounds.
    Moments(Vec<f64>),
    Lanczos(Tridiagonal),
}

impl Measure {
    pub fn mass(&self) -> f64 {
        match self {
            Self::Moments(moments) => moments[0],
            Self::Lanczos(jacobi) => jacobi.mass,
        }
    }
}

/// The interval of the spectrum, and how sharply the arithmetic sees it.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub bounds: Bounds,
    /// The lower bound that error bars rest on. It is below `bounds` where those are not proved.
    pub floor: f64,
    /// False if the lower end of `bounds` is only a guess, which a node may pass.
    pub certain: bool,
    /// The machine epsilon of the vectors.
    pub epsilon: f64,
    /// How far rounding may move an eigenvalue.
    pub blur: f64,
}

/// The truth is within `truncation + rounding` of `middle`.
#[derive(Clone, Copy, Default)]
pub(super) struct Integral {
    pub middle: f64,
    pub truncation: f64,
    pub rounding: f64,
    /// The plain Gauss rule, where there is one.
    pub gauss: f64,
}

enum Integrand {
    /// The derivatives keep their signs, so a Gauss and a Radau rule lie on either side.
    Bracketed {
        target: Target,
        arcsine_mean: f64,
    },
    /// Any function, to within the tail of its series.
    Series(Series),
    Count {
        lower: f64,
        upper: f64,
    },
}

pub(super) struct Integrator {
    pub frame: Frame,
    integrands: Vec<Integrand>,
}

impl Integrator {
    pub fn new(targets: &[Target], frame: Frame) -> Result<Self> {
        let integrand = |target: &Target| {
            Ok(match target {
                &Target::Count { lower, upper } => Integrand::Count { lower, upper },
                _ if target.is_one_sided() || matches!(target.function(), Some(Function::Exp)) => {
                    let arcsine_mean = arcsine_mean(target, frame.bounds);
                    Integrand::Bracketed { target: target.clone(), arcsine_mean }
                }
                _ => Integrand::Series(target.series(frame.bounds, 0)?.expect("not a count")),
            })
        };
        Ok(Self { frame, integrands: targets.iter().map(integrand).collect::<Result<_>>()? })
    }

    /// Whether log and 1/x go by resolvents, which cost the same for each function, where rules
    /// cost more and serve them all.
    fn by_resolvents(&self, depth: usize) -> bool {
        self.integrands.len() <= 1 + depth / 8
    }

    /// The cost of [`Self::integrate`], in the ledger's units.
    pub fn cost(&self, depth: usize) -> f64 {
        let (m, count) = (depth as f64, self.integrands.len() as f64);
        let needs_rules = self.integrands.iter().any(|integrand| {
            matches!(integrand, Integrand::Bracketed { target, .. }
                if !(self.by_resolvents(depth) && (target.is_log() || target.is_inverse())))
        });
        2e4 + 1000.0 * m * count + m * m * if needs_rules { 700.0 } else { 20.0 }
    }

    /// Every target's integral from `depth` products, and the first three Chebyshev moments.
    pub fn integrate(&self, measure: &Measure, depth: usize) -> Result<(Vec<Integral>, [f64; 3])> {
        if measure.mass() == 0.0 {
            return Ok((vec![Integral::default(); self.integrands.len()], [0.0; 3]));
        }
        let bracketed = self.integrands.iter().any(|i| matches!(i, Integrand::Bracketed { .. }));
        let only_bracketed =
            self.integrands.iter().all(|i| matches!(i, Integrand::Bracketed { .. }));
        let converted;
        let moments = match measure {
            Measure::Moments(moments) => moments,
            Measure::Lanczos(jacobi) => {
                converted =
                    jacobi.moments(self.frame.bounds, if only_bracketed { 1 } else { depth });
                &converted
            }
        };
        let rules = (bracketed || matches!(measure, Measure::Lanczos(_)))
            .then(|| Rules::new(measure, self.frame))
            .transpose()?;
        let integral = |integrand: &Integrand| match (integrand, &rules) {
            (Integrand::Bracketed { target, arcsine_mean }, Some(rules)) => {
                rules.bracket(target, *arcsine_mean, self.by_resolvents(depth))
            }
            (Integrand::Series(series), _) => Ok(self.by_series(series, moments)),
            (&Integrand::Count { lower, upper }, _) => Ok(self.count(lower, upper, moments)),
            (Integrand::Bracketed { .. }, None) => unreachable!("rules exist for any bracket"),
        };
        let integrals = self.integrands.iter().map(integral).collect::<Result<_>>()?;
        Ok((integrals, [moments[0], moments[1], moments[2]]))
    }

    fn by_series(&self, series: &Series, moments: &[f64]) -> Integral {
        let Frame { bounds, epsilon, blur, .. } = self.frame;
        let (mut middle, mut sensitivity) = (0.0, 0.0);
        for (j, (b, moment)) in series.coefficients.iter().zip(moments).enumerate() {
            middle += b * moment;
            sensitivity += b.abs() * (8.0 * epsilon + j as f64 * blur / bounds.radius());
        }
        let truncation = moments[0] * series.tail(moments.len() - 1);
        Integral { middle, truncation, rounding: moments[0] * sensitivity, gauss: middle }
    }

    /// Vaaler's polynomials lie above and below a step, a Fejér kernel apart.
    fn count(&self, lower: f64, upper: f64, moments: &[f64]) -> Integral {
        let Frame { bounds, epsilon, .. } = self.frame;
        let terms = moments.len() as f64;
        let above = |threshold: f64| {
            let angle = ((threshold - bounds.center()) / bounds.radius()).clamp(-1.0, 1.0).acos();
            let (mut middle, mut slack) = (angle / PI * moments[0], moments[0]);
            for (j, moment) in moments.iter().enumerate().skip(1) {
                let (u, (sine, cosine)) = (j as f64 / terms, (j as f64 * angle).sin_cos());
                let damping = PI * u * (1.0 - u) / (PI * u).tan() + u;
                middle += 2.0 * sine / (PI * j as f64) * damping * moment;
                slack += 2.0 * (1.0 - u) * cosine * moment;
            }
            (middle, slack.abs() / terms)
        };
        let from = if lower <= bounds.lower {
            (moments[0], 0.0)
        } else if lower > bounds.upper {
            (0.0, 0.0)
        } else {
            above(lower)
        };
        let to = if upper >= bounds.upper {
            (0.0, 0.0)
        } else if upper < bounds.lower {
            (moments[0], 0.0)
        } else {
            above(upper)
        };
        let (middle, rounding) = (from.0 - to.0, 8.0 * epsilon * moments[0]);
        Integral { middle, truncation: from.1 + to.1, rounding, gauss: middle }
    }
}

/// The mean of a function under the arcsine measure, on points that crowd towards the lower end.
fn arcsine_mean(target: &Target, bounds: Bounds) -> f64 {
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
struct Rules {
    jacobi: Tridiagonal,
    frame: Frame,
    /// The last diagonal entries of the Radau rules at the lower and the upper end.
    radau_entries: [f64; 2],
    gauss: OnceCell<Rule>,
    radau: [OnceCell<Rule>; 2],
}

impl Rules {
    /// Fails if a Gauss node lies outside the bounds, which proves them wrong.
    fn new(measure: &Measure, frame: Frame) -> Result<Self> {
        let Frame { bounds, floor, certain, epsilon, blur } = frame;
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
            [2.0, 64.0, 4096.0].iter().find_map(|k| entries(jacobi, k * blur))
        };
        let jacobi = match measure {
            Measure::Lanczos(jacobi) => Some(jacobi.clone()),
            Measure::Moments(moments) => {
                let noise =
                    (0.25 * epsilon).max(2e-15) * 0.5 * bounds.magnitude() / bounds.radius();
                Tridiagonal::from_moments(moments, bounds, noise, |jacobi| padded(jacobi).is_some())
            }
        };
        let found = jacobi.and_then(|jacobi| Some((padded(&jacobi)?, jacobi)));
        let (radau_entries, jacobi) =
            found.ok_or(Error::OutsideBounds { lower: bounds.lower, upper: bounds.upper })?;
        Ok(Self { jacobi, frame, radau_entries, gauss: OnceCell::new(), radau: Default::default() })
    }

    fn bracket(&self, target: &Target, arcsine_mean: f64, by_resolvents: bool) -> Result<Integral> {
        let Tridiagonal { mass, ballast, .. } = self.jacobi;
        let [gauss, radau, blurred] = if by_resolvents && (target.is_log() || target.is_inverse()) {
            self.by_resolvents(target)
        } else {
            self.by_rules(target)?
        };
        // The ballast's mean is known only roughly, so its excess over the rest counts as error.
        let noise = ballast * (arcsine_mean - gauss / mass).abs();
        let rounding = blurred
            + noise
            + 16.0 * f64::EPSILON * (gauss.abs() + mass * f64::from(target.is_log()));
        let [gauss, radau] = [gauss, radau].map(|sum| sum - ballast * arcsine_mean);
        let (middle, truncation) = (0.5 * gauss + 0.5 * radau, 0.5 * (gauss - radau).abs());
        if !(middle + truncation + rounding).is_finite() {
            return Err(Error::NotFinite("the function overflows on the spectrum".into()));
        }
        Ok(Integral { middle, truncation, rounding, gauss })
    }

    /// The Gauss rule, the Radau rule, and what blurred eigenvalues could change.
    fn by_rules(&self, target: &Target) -> Result<[f64; 3]> {
        // Exp, and a power above the degree, have odd and even derivatives of the same sign.
        let function = target.function();
        let power = function.and_then(Function::exponent).unwrap_or(0.0);
        let degree = 2.0 * self.jacobi.alpha.len() as f64;
        let end = usize::from(matches!(function, Some(Function::Exp)) || power > degree);
        let (mut gauss, mut blurred) = (0.0, 0.0);
        for &(node, weight) in self.gauss.get_or_init(|| self.jacobi.rule(None)) {
            let (value, change) = target.at(node, self.frame.blur)?;
            gauss += weight * value;
            blurred += weight * change;
        }
        let radau = self.radau[end].get_or_init(|| self.jacobi.rule(Some(self.radau_entries[end])));
        Ok([gauss, radau.iter().map(|&(node, weight)| weight * target.value(node)).sum(), blurred])
    }

    /// The same for 1/x, and for log x = log s + ∫ 1/(s + t) - 1/(x + t) dt, by the trapezoid
    /// rule in log t, whose error is exp(-2π²/step).
    fn by_resolvents(&self, target: &Target) -> [f64; 3] {
        const STEP: f64 = 0.55;
        const MARGIN: f64 = 36.0;
        let (Frame { bounds, floor, blur, .. }, shift) = (self.frame, target.shift());
        let resolvents = |shifts: &[f64]| self.jacobi.resolvents(self.radau_entries[0], shifts);
        let near = resolvents(&[shift, shift + blur]);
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
        [gauss, gauss - gap, blur * near[0][0] + 64.0 * f64::EPSILON * mass]
    }
}
