//! The scalar functions whose sums over the spectrum are wanted.

use crate::bounds::Bounds;
use crate::chebyshev::Series;
use crate::error::{Error, Result};
use crate::function::{Domain, Function};

/// A function of the eigenvalues x of the operator that is being worked on.
#[derive(Clone)]
pub(super) enum Target {
    /// f(x + shift).
    Function { function: Function, shift: f64 },
    /// 1 on a closed interval, 0 elsewhere.
    Count { lower: f64, upper: f64 },
}

impl Target {
    pub fn of(function: &Function) -> Self {
        Self::Function { function: function.clone(), shift: 0.0 }
    }

    pub fn function(&self) -> Option<&Function> {
        match self {
            Self::Function { function, .. } => Some(function),
            Self::Count { .. } => None,
        }
    }

    pub fn shift(&self) -> f64 {
        match self {
            Self::Function { shift, .. } => *shift,
            Self::Count { .. } => 0.0,
        }
    }

    pub fn is_log(&self) -> bool {
        matches!(self.function(), Some(Function::Log))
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
            Self::Count { lower, upper } => f64::from((*lower..=*upper).contains(&x)),
        }
    }

    /// The value at an eigenvalue that may be off by `blur`, and how far that can move it.
    /// An eigenvalue within `blur` of an interval counts as inside.
    pub fn at(&self, x: f64, blur: f64) -> Result<(f64, f64)> {
        if let Self::Count { lower, upper } = self {
            let [maybe, surely] =
                [blur, -blur].map(|blur| (lower - blur..=upper + blur).contains(&x));
            return Ok((f64::from(maybe), f64::from(maybe && !surely)));
        }
        let (mut value, above, below) = (self.value(x), self.value(x + blur), self.value(x - blur));
        if value.is_nan() && x < 0.0 && x >= -blur {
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
        let at =
            |k: usize| self.value(bounds.lower + 2.0 * bounds.radius() * k as f64 / POINTS as f64);
        let points = (0..=POINTS).map(at).map(|value| Bounds { lower: value, upper: value });
        match self {
            Self::Count { .. } => Bounds { lower: 0.0, upper: 1.0 },
            Self::Function { .. } => points.reduce(Bounds::hull).expect("there are points"),
        }
    }

    /// The Chebyshev series in x. None for a count.
    pub fn series(&self, bounds: Bounds, beyond: usize) -> Result<Option<Series>> {
        let series = |function| Series::new(function, bounds.shifted(self.shift()), beyond);
        self.function().map(series).transpose()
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
        let allowed = 0.5 * spread + 1e-3 * edge.abs() + 1e-12;
        let calm = |from: f64, to: f64| {
            let start = along(from, to).find(|value| value.is_finite()).unwrap_or(0.0);
            from == to || along(from, to).all(|value| (value - start).abs() <= allowed)
        };
        let lower_end = seen.lower.max(possible.lower);
        self.function().is_none()
            || (calm(lower_end, possible.lower) && calm(seen.upper, possible.upper))
    }
}
