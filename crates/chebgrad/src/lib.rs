//! Spectral sums tr f(A) of large symmetric matrices, their unbiased gradients, and optimisation
//! with them, after Han, Avron and Shin, *Stochastic Chebyshev Gradient Descent for Spectral
//! Optimization* (NeurIPS 2018).
//!
//! ```
//! use chebgrad::{Options, Symmetric, gallery, logdet};
//!
//! let matrix = Symmetric::new(gallery::laplacian(3, 30)?)?;
//! let estimate = logdet(&matrix, &Options::default().rtol(1e-3))?;
//! assert!(estimate.converged && estimate.error <= 1e-3 * estimate.value);
//! # Ok::<(), chebgrad::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Describe a matrix | [`Symmetric`], [`Gram`], [`Toeplitz`], [`Kronecker`], [`Sum`], [`Shifted`], or your own [`Operator`] |
//! | Describe one with parameters | [`Affine`], [`Weighted`], [`Entries`], or your own [`Differentiable`] |
//! | Estimate a number | [`logdet`], [`spectral_sum`], [`spectral_sums`], [`count`] |
//! | Estimate a vector | [`diag`], [`diag_rows`], [`resistances`], [`apply`], [`density`] |
//! | Set up once, then solve, sample and update | [`Prepared`] |
//! | Leave out a null space | [`Pseudo`] |
//! | Take a complex Hermitian matrix | [`complex`] |
//! | Scan log det(I − ρW), for any W | [`lag_logdet`] |
//! | Differentiate | [`spectral_sum_gradient`] on a [`Differentiable`], or one draw of a [`RandomizedSeries`] |
//! | Minimise | [`optimize`] |
//! | Build a model of your own | [`dense`], and a [`Preconditioner`] such as [`Fsai`] or [`LowRank`] in a [`Congruent`] |
//!
//! Work runs on rayon's current pool, and one seed gives the same bits on any number of threads.

mod bounds;
mod chebyshev;
pub mod complex;
mod conditioning;
pub mod dense;
mod derivative;
mod error;
mod estimate;
mod exact;
mod fourier;
mod function;
pub mod gallery;
mod krylov;
mod matrix;
mod memory;
mod monitor;
mod named;
mod operator;
pub mod optimize;
// This and `real_transform` only spare the other crates from compiling their dependencies again.
#[doc(hidden)]
pub mod parallel;
mod precondition;
mod random;
mod randomized;
mod rational;
mod simd;
mod warning;

pub use bounds::Bounds;
pub use chebyshev::Distribution;
pub use error::{Error, Result};
// The protocol of the Python package's PyTorch and JAX operations.
#[doc(hidden)]
pub use estimate::offload;
pub use estimate::{
    Density, Estimate, Executor, LagEstimate, Method, Options, Precision, Prepared, Probing,
    Pseudo, Resistances, Run, VectorEstimate, Vectors, apply, count, density, diag, diag_rows,
    find_bounds, lag_logdet, logdet, resistances, run_task, spectral_sum, spectral_sum_gradient,
    spectral_sums,
};
#[doc(hidden)]
pub use fourier::real_transform;
pub use function::Function;
pub use krylov::{ConjugateGradients, Solve};
pub use matrix::{DenseMatrix, Matrix, SparseMatrix};
#[doc(hidden)]
pub use memory::{cgroup_room, check as check_memory};
pub use monitor::{Monitor, Progress};
pub use operator::{
    Affine, Differentiable, Entries, Gram, Kronecker, Operator, Shifted, Sum, Symmetric, Toeplitz,
    Weighted,
};
pub use precondition::{Congruent, Fsai, LowRank, Precondition, Preconditioner};
pub use random::Random;
pub use randomized::{Draw, RandomizedSeries, Sample};
use simd::block;
pub use simd::block::Block;
pub use warning::{StopReason, Warning};
