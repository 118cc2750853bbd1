//! What an estimate returns.

use super::{Method, Precision, Probing};
use crate::bounds::Bounds;
use crate::precondition::Precondition;

/// A number with an error bar.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate.
    pub value: f64,
    /// The half-width of a 95% interval that covers sampling, degree, truncation and rounding.
    pub error: f64,
    /// Whether the tolerance was met, or the fixed work was done. If not, a warning says why.
    pub converged: bool,
    /// How it was computed.
    pub run: Run,
}

/// A vector with an error bar for each entry.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VectorEstimate {
    /// The estimates.
    pub values: Vec<f64>,
    /// The half-width of each entry's 95% interval.
    pub errors: Vec<f64>,
    /// The Euclidean norm of the error, at the same confidence or better.
    pub error: f64,
    /// Whether the tolerance was met, or the fixed work was done. If not, a warning says why.
    pub converged: bool,
    /// How it was computed.
    pub run: Run,
}

/// The density of the eigenvalues, smoothed by a Gaussian kernel. It integrates to 1.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Density {
    /// Evenly spaced points across the spectrum.
    pub grid: Vec<f64>,
    /// The standard deviation of the kernel.
    pub bandwidth: f64,
    /// The density at each point.
    pub estimate: VectorEstimate,
}

/// The choices that were made, and the work that was done.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Run {
    /// Never [`Method::Auto`].
    pub method: Method,
    /// The size of the matrix.
    pub n: usize,
    /// Probe vectors in the result. 0 for the exact method.
    pub probes: usize,
    /// The mean polynomial degree, or twice the Lanczos steps. 0 for the exact method.
    pub degree: usize,
    /// All products with single vectors, set-up and trials included.
    pub matvecs: usize,
    /// The seed.
    pub seed: u64,
    /// Time spent.
    pub seconds: f64,
    /// The preconditioner that was used.
    pub precondition: Precondition,
    /// The precision that was used.
    pub precision: Precision,
    /// The probes that were used.
    pub probing: Probing,
    /// The spectral bounds that were used, which describe the matrix after preconditioning.
    pub bounds: Option<Bounds>,
    /// Whether the monitor cancelled the work, so that this is the result so far.
    pub interrupted: bool,
    /// Anything that the user should know about this result.
    pub warnings: Vec<String>,
}
