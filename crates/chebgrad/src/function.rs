//! The scalar functions f of tr f(A).

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::bounds::Bounds;
use crate::derivative::{central_difference, precision};
use crate::error::{Error, Result, require};

/// A scalar function, applied to a matrix through its eigenvalues.
#[derive(Clone)]
#[non_exhaustive]
pub enum Function {
    /// The natural logarithm, whose spectral sum is the log-determinant.
    Log,
    /// The square root. The matrix may be singular.
    Sqrt,
    /// 1/x, for a positive definite matrix.
    Inverse,
    /// The exponential.
    Exp,
    /// -x log x. The matrix may be singular.
    Entropy,
    /// x to a power. Whole powers from 0 up take any matrix, other positive ones a
    /// semidefinite matrix, and negative ones a positive definite matrix.
    Power(f64),
    /// A user's function: see [`Function::custom`].
    Custom(Arc<dyn Fn(f64) -> f64 + Send + Sync>),
    /// A user's function and its derivative: see [`Function::with_derivative`].
    WithDerivative([Arc<dyn Fn(f64) -> f64 + Send + Sync>; 2]),
    /// A user's function that is dear to call, as one in Python is, and perhaps its derivative. It
    /// replaces many points by their values at once.
    #[doc(hidden)]
    Batched(Batch, Option<Arc<dyn Fn(f64) -> f64 + Send + Sync>>),
}

type Batch = Arc<dyn Fn(&mut [f64]) + Send + Sync>;

/// Where the eigenvalues must lie, from the least demanding to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Domain {
    Real,
    NonNegative,
    Positive,
}

impl Domain {
    /// Refuses a spectrum that is `seen` to leave the domain. `rounding` is how far it may be off, and
    /// with `slack` more below 0 it is still not indefinite.
    pub fn check(self, seen: Bounds, rounding: f64, slack: f64) -> Result<()> {
        let Bounds { lower, upper } = seen;
        Err(Error::NotPositiveDefinite(match self {
            Self::Real => return Ok(()),
            _ if lower < -(rounding + slack) => {
                format!("it is indefinite, with an eigenvalue at or below {lower:.3e}")
            }
            Self::Positive if lower <= rounding => format!(
                "it is singular to working precision, with eigenvalues from {lower:.1e} to {upper:.1e}"
            ),
            _ => return Ok(()),
        }))
    }
}

impl Function {
    /// Any function that is finite on the spectrum. The smoother it is, the lower the degree.
    pub fn custom(function: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self::Custom(Arc::new(function))
    }

    /// This function with its derivative, which the exact method then takes in place of
    /// differences. Probes differentiate the function's series, and need none.
    pub fn with_derivative(self, derivative: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        match self {
            Self::Custom(f) | Self::WithDerivative([f, _]) => {
                Self::WithDerivative([f, Arc::new(derivative)])
            }
            Self::Batched(f, _) => Self::Batched(f, Some(Arc::new(derivative))),
            named => named,
        }
    }

    /// f(x).
    pub fn value(&self, x: f64) -> f64 {
        match self {
            Self::Log => x.ln(),
            Self::Sqrt => x.sqrt(),
            Self::Inverse => x.recip(),
            Self::Exp => x.exp(),
            Self::Entropy if x == 0.0 => 0.0,
            Self::Entropy => -x * x.ln(),
            Self::Power(power) => x.powf(*power),
            Self::Custom(function) | Self::WithDerivative([function, _]) => function(x),
            Self::Batched(function, _) => {
                let mut point = [x];
                function(&mut point);
                point[0]
            }
        }
    }

    /// Replaces each x by f(x).
    pub(crate) fn map(&self, points: &mut [f64]) {
        match self {
            Self::Batched(function, _) => function(points),
            _ => points.iter_mut().for_each(|x| *x = self.value(self.clamp(*x))),
        }
    }

    /// f'(x), by central differences for a user's function that came without it.
    pub fn derivative(&self, x: f64) -> f64 {
        self.slope(x, self.precision(&[x])).0
    }

    /// f'(x) and its error, given the [`Self::precision`].
    pub(crate) fn slope(&self, x: f64, precision: f64) -> (f64, f64) {
        let slope = match self {
            Self::Log => x.recip(),
            Self::Sqrt => 0.5 / x.sqrt(),
            Self::Inverse => -x.powi(-2),
            Self::Exp => x.exp(),
            Self::Entropy => -x.ln() - 1.0,
            Self::Power(power) if *power == 0.0 => 0.0,
            Self::Power(power) => power * x.powf(power - 1.0),
            Self::WithDerivative([_, derivative]) | Self::Batched(_, Some(derivative)) => {
                derivative(x)
            }
            Self::Custom(_) | Self::Batched(_, None) => {
                let found = central_difference(&|x| self.value(x), x, precision);
                return (found.value, found.error);
            }
        };
        (slope, precision * slope.abs())
    }

    /// The relative rounding in the argument and the value, near these points.
    pub(crate) fn precision(&self, points: &[f64]) -> f64 {
        if self.is_custom() { precision(&|x| self.value(x), points) } else { f64::EPSILON }
    }

    pub(crate) fn is_custom(&self) -> bool {
        matches!(self, Self::Custom(_) | Self::WithDerivative(_) | Self::Batched(..))
    }

    /// These bounds, widened until the slope of f stands out from the rounding of its values.
    pub(crate) fn resolving(&self, bounds: Bounds) -> Bounds {
        let bounds = bounds.widened();
        if !self.is_custom() {
            return bounds;
        }
        let precision = self.precision(&[bounds.center(), bounds.center() + 0.5 * bounds.radius()]);
        let step = central_difference(&|x| self.value(x), bounds.center(), precision).step;
        // The lower end may be the edge of f's domain.
        Bounds { upper: bounds.upper.max(bounds.lower + 2.0 * step), ..bounds }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if let Self::Power(power) = self {
            require!(power.is_finite(), "the power must be finite, not {power}");
        }
        Ok(())
    }

    /// The power, if this is one.
    pub(crate) fn exponent(&self) -> Option<f64> {
        match self {
            Self::Sqrt => Some(0.5),
            Self::Inverse => Some(-1.0),
            Self::Power(power) => Some(*power),
            _ => None,
        }
    }

    pub(crate) fn domain(&self) -> Domain {
        match (self, self.exponent()) {
            (Self::Log, _) => Domain::Positive,
            (Self::Entropy, _) => Domain::NonNegative,
            (_, Some(power)) if power < 0.0 => Domain::Positive,
            (_, Some(power)) if power.fract() != 0.0 => Domain::NonNegative,
            _ => Domain::Real,
        }
    }

    /// 1 if it is known to be convex, −1 if concave, and 0 if both. So then is its spectral sum.
    pub(crate) fn convexity(&self) -> Option<f64> {
        match (self, self.exponent()) {
            (Self::Log | Self::Entropy, _) => Some(-1.0),
            (Self::Exp, _) => Some(1.0),
            (_, Some(0.0 | 1.0)) => Some(0.0),
            (_, Some(power)) if power < 0.0 || power % 2.0 != 1.0 => {
                Some((power * (power - 1.0)).signum())
            }
            _ => None,
        }
    }

    /// Where f' is finite too.
    pub(crate) fn gradient_domain(&self) -> Domain {
        match self.domain() {
            Domain::NonNegative if self.exponent().is_none_or(|p| p < 1.0) => Domain::Positive,
            domain => domain,
        }
    }

    /// The domain of a sum, with its gradient or alone.
    pub(crate) fn domain_for(&self, gradient: bool) -> Domain {
        if gradient { self.gradient_domain() } else { self.domain() }
    }

    /// A computed eigenvalue, which rounding may have put just below a domain's edge at 0.
    pub(crate) fn clamp(&self, x: f64) -> f64 {
        if self.domain() == Domain::Real { x } else { x.max(0.0) }
    }
}

impl fmt::Display for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Log => "log",
            Self::Sqrt => "sqrt",
            Self::Inverse => "inverse",
            Self::Exp => "exp",
            Self::Entropy => "entropy",
            Self::Power(power) => return formatter.pad(&format!("power:{power}")),
            Self::Custom(_) | Self::WithDerivative(_) | Self::Batched(..) => "custom",
        })
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl FromStr for Function {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let function = match text.trim().to_ascii_lowercase().as_str() {
            "log" => Self::Log,
            "sqrt" => Self::Sqrt,
            "inverse" => Self::Inverse,
            "exp" => Self::Exp,
            "entropy" => Self::Entropy,
            other => match other.strip_prefix("power:").map(|power| power.trim().parse()) {
                Some(Ok(power)) => Self::Power(power),
                _ => {
                    return Err(Error::InvalidInput(format!(
                        "unknown function '{text}': choose from log, sqrt, inverse, exp, entropy \
                         and power:P with a number P"
                    )));
                }
            },
        };
        function.check()?;
        Ok(function)
    }
}
