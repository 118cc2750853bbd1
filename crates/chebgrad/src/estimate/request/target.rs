//! The scalar functions whose sums over the spectrum are wanted.

use crate::bounds::Bounds;
use crate::chebyshev::Series;
use crate::error::{Error, Result};
use crate::function::{Domain, Function};

/// Past the spectrum f may change by these shares of its range on it and of its size, and by this
/// amount, before a series that covers that stretch too loses accuracy.
const CALM_SHARE_OF_RANGE: f64 = 0.5;
const CALM_SHARE_OF_SIZE: f64 = 1e-3;
const CALM_CHANGE: f64 = 1e-12;

/// A function of the eigenvalues x of the operator that is being worked on.
#[derive(Clone)]
pub enum Target {
    /// f(x + shift).
    Function { function: Function, shift: f64 },
    /// A Gaussian of height 1.
    Bump { center: f64, width: f64 },
    /// 1 on a closed interval, 0 elsewhere.
    Count { lower: f64, upper: f64 },
}

impl Target {
    /// One function, with no shift.
    pub fn only(function: &Function) -> Vec<Self> {
        vec![Self::Function { function: function.clone(), shift: 0.0 }]
    }

    pub fn function(&self) -> Option<&Function> {
        match self {
            Self::Function { function, .. } => Some(function),
            _ => None,
        }
    }

    pub fn shift(&self) -> f64 {
        match self {
            Self::Function { shift, .. } => *shift,
            _ => 0.0,
        }
    }

    pub fn is_log(&self) -> bool {
        matches!(self.function(), Some(Function::Log))
    }

    pub fn is_custom(&self) -> bool {
        self.function().is_some_and(Function::is_custom)
    }

    pub fn is_exp(&self) -> bool {
        matches!(self.function(), Some(Function::Exp))
    }

    pub fn is_inverse(&self) -> bool {
        self.function().and_then(Function::exponent) == Some(-1.0)
    }

    pub fn is_negative_power(&self) -> bool {
        self.function().and_then(Function::exponent).is_some_and(|power| power < 0.0)
    }

    /// Whether the only singularity is at the lower end, so that loose bounds cost little.
    pub fn is_one_sided(&self) -> bool {
        self.function().is_some_and(|function| function.domain() != Domain::Real)
    }

    pub fn value(&self, x: f64) -> f64 {
        match self {
            Self::Function { function, shift } => function.value(function.clamp(x + shift)),
            Self::Bump { center, width } => (-0.5 * ((x - center) / width).powi(2)).exp(),
            Self::Count { lower, upper } => f64::from((*lower..=*upper).contains(&x)),
        }
    }

    /// The value at an eigenvalue that may be off by `rounding`, and how far that can move it.
    /// An eigenvalue within `rounding` of an interval counts as inside.
    pub fn at(&self, x: f64, rounding: f64) -> Result<(f64, f64)> {
        if let Self::Count { lower, upper } = self {
            let [maybe, surely] = [rounding, -rounding]
                .map(|rounding| (lower - rounding..=upper + rounding).contains(&x));
            return Ok((f64::from(maybe), f64::from(maybe && !surely)));
        }
        let (mut value, above, below) =
            (self.value(x), self.value(x + rounding), self.value(x - rounding));
        if value.is_nan() && x < 0.0 && x >= -rounding {
            // A user's function may end at 0, as the square root does.
            value = self.value(0.0);
        }
        if !value.is_finite() {
            let at = x + self.shift();
            return Err(Error::NotFinite(format!(
                "the function is {value} at {at:.6e}, in the spectrum"
            )));
        }
        let change = |near: f64| if near.is_finite() { (near - value).abs() } else { 0.0 };
        Ok((value, change(above).max(change(below))))
    }

    /// About the least and the greatest value on an interval.
    pub fn range(&self, bounds: Bounds) -> Bounds {
        const POINTS: usize = 256;
        let at = |k: usize| bounds.lower + 2.0 * bounds.radius() * k as f64 / POINTS as f64;
        let mut values: Vec<f64> = (0..=POINTS).map(|k| at(k) + self.shift()).collect();
        match self {
            Self::Count { .. } => return Bounds { lower: 0.0, upper: 1.0 },
            Self::Function { function, .. } => function.map(&mut values),
            Self::Bump { .. } => values.iter_mut().for_each(|x| *x = self.value(*x)),
        }
        let points = values.into_iter().map(|value| Bounds { lower: value, upper: value });
        points.reduce(Bounds::hull).expect("there are points")
    }

    /// The Chebyshev series in x. None for a count.
    pub fn series(&self, bounds: Bounds) -> Result<Option<Series>> {
        match self {
            Self::Function { function, shift } => {
                Series::thorough(function, bounds.shifted(*shift)).map(Some)
            }
            // About its centre, so that an offset of the spectrum adds no rounding to the samples.
            &Self::Bump { center, width } => {
                let bump = Function::custom(move |x| Self::Bump { center: 0.0, width }.value(x));
                Series::new(&bump, bounds.shifted(-center), 0).map(Some)
            }
            Self::Count { .. } => Ok(None),
        }
    }

    /// Whether stretching `seen` to `possible` leaves the function much as it was: no pole is
    /// crossed, and nothing grows past what the spectrum itself holds.
    pub fn tolerates(&self, seen: Bounds, possible: Bounds) -> bool {
        const POINTS: usize = 8;
        let along = |from: f64, to: f64| {
            (0..=POINTS).map(move |k| self.value(from + (to - from) * k as f64 / POINTS as f64))
        };
        let edge = self.value(seen.upper);
        let spread = along(seen.lower, seen.upper).fold(0.0, |s: f64, v| s.max((v - edge).abs()));
        let allowed = CALM_SHARE_OF_RANGE * spread + CALM_SHARE_OF_SIZE * edge.abs() + CALM_CHANGE;
        let calm = |from: f64, to: f64| {
            let start = along(from, to).find(|value| value.is_finite()).unwrap_or(0.0);
            from == to || along(from, to).all(|value| (value - start).abs() <= allowed)
        };
        let lower_end = seen.lower.max(possible.lower);
        matches!(self, Self::Count { .. })
            || (calm(lower_end, possible.lower) && calm(seen.upper, possible.upper))
    }
}
