//! Kernel expressions, and the order of their parameters.

use std::fmt;
use std::str::FromStr;

use chebgrad::Error;
use serde::{Deserialize, Serialize};

const MAX_FACTORS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Rbf,
    Matern12,
    Matern32,
    Matern52,
    Periodic,
    RationalQuadratic,
}

impl Shape {
    const ALL: [Self; 6] = [
        Self::Rbf,
        Self::Matern12,
        Self::Matern32,
        Self::Matern52,
        Self::Periodic,
        Self::RationalQuadratic,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Rbf => "rbf",
            Self::Matern12 => "matern12",
            Self::Matern32 => "matern32",
            Self::Matern52 => "matern52",
            Self::Periodic => "periodic",
            Self::RationalQuadratic => "rq",
        }
    }
}

/// What one entry of the parameter vector is the logarithm of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Signal,
    /// Factors are numbered across all terms.
    Length {
        factor: usize,
        axis: usize,
    },
    Period {
        factor: usize,
        axis: usize,
    },
    Alpha,
    Noise,
}

/// A stationary covariance function: a sum of products of basic kernels.
///
/// It is parsed from text. The basic kernels are `rbf` (the default), `matern12`, `matern32`,
/// `matern52`, `periodic` and `rq` (rational quadratic), and `*` binds tighter than `+`.
///
/// ```
/// let kernel: chebgrad_models::gp::Kernel = "RBF + rbf * periodic".parse()?;
/// assert_eq!(kernel.to_string(), "rbf+rbf*periodic");
/// # Ok::<(), chebgrad::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Kernel {
    pub(super) terms: Vec<Vec<Shape>>,
}

impl Kernel {
    pub(super) fn shapes(&self) -> impl Iterator<Item = Shape> {
        self.terms.iter().flatten().copied()
    }

    /// Whether it is a product of one function of each input, and so a Kronecker product on a grid.
    pub(super) fn is_separable(&self) -> bool {
        self.terms.len() == 1
            && self.shapes().all(|shape| matches!(shape, Shape::Rbf | Shape::Periodic))
    }

    /// The parameters in order. Model files store them so, which fixes this order for good.
    pub(super) fn roles(&self, inputs: usize) -> Vec<Role> {
        let mut roles = Vec::new();
        let mut factor = 0;
        for term in &self.terms {
            roles.push(Role::Signal);
            for shape in term {
                roles.extend((0..inputs).map(|axis| Role::Length { factor, axis }));
                match shape {
                    Shape::Periodic => {
                        roles.extend((0..inputs).map(|axis| Role::Period { factor, axis }))
                    }
                    Shape::RationalQuadratic => roles.push(Role::Alpha),
                    _ => {}
                }
                factor += 1;
            }
        }
        roles.push(Role::Noise);
        roles
    }
}

impl Default for Kernel {
    fn default() -> Self {
        Self { terms: vec![vec![Shape::Rbf]] }
    }
}

impl FromStr for Kernel {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let shape = |name: &str| {
            let known =
                Shape::ALL.into_iter().find(|shape| shape.name().eq_ignore_ascii_case(name.trim()));
            known.ok_or_else(|| {
                Error::InvalidInput(format!(
                    "unknown kernel {:?}: use {}, joined by + and * without brackets",
                    name.trim(),
                    Shape::ALL.map(Shape::name).join(", ")
                ))
            })
        };
        let terms = text.split('+').map(|term| term.split('*').map(shape).collect());
        let kernel = Self { terms: terms.collect::<Result<_, _>>()? };
        if kernel.shapes().count() > MAX_FACTORS {
            return Err(Error::InvalidInput(format!(
                "a kernel may have at most {MAX_FACTORS} parts"
            )));
        }
        Ok(kernel)
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let product =
            |term: &Vec<Shape>| term.iter().map(|shape| shape.name()).collect::<Vec<_>>().join("*");
        formatter.write_str(&self.terms.iter().map(product).collect::<Vec<_>>().join("+"))
    }
}

impl TryFrom<String> for Kernel {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Kernel> for String {
    fn from(kernel: Kernel) -> Self {
        kernel.to_string()
    }
}

/// The values of a kernel's parameters and of the noise, in the data's units.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Hyperparameters {
    /// The length scales of the first basic kernel, one per input.
    pub lengthscale: Vec<f64>,
    /// The prior standard deviation of the latent function, all terms together.
    pub signal_sd: f64,
    /// The standard deviation of the observation noise.
    pub noise_sd: f64,
    /// Every term of the kernel, in the order written.
    pub terms: Vec<Term>,
}

/// One summand of a kernel.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Term {
    /// The prior standard deviation of this term.
    pub signal_sd: f64,
    /// The basic kernels that it multiplies.
    pub factors: Vec<Factor>,
}

/// One basic kernel of a [`Term`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Factor {
    /// Its name, as in a [`Kernel`].
    pub kernel: String,
    /// One length scale per input.
    pub lengthscale: Vec<f64>,
    /// One period per input, for `periodic`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<Vec<f64>>,
    /// The shape parameter of `rq`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alpha: Option<f64>,
}
