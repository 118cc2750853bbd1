//! Spectral sums tr f(A) of large symmetric matrices, their unbiased gradients, and optimisation
//! with them.

mod block;
mod bounds;
mod chebyshev;
mod error;
mod estimate;
mod exact;
mod function;
pub mod gallery;
mod krylov;
mod matrix;
mod memory;
mod monitor;
mod named;
mod operator;
pub mod optimize;
mod precondition;
mod random;
mod simd;

pub use block::Block;
pub use bounds::Bounds;
pub use chebyshev::Distribution;
pub use error::{Error, Result};
pub use estimate::{
    Density, Draw, Estimate, Executor, Method, Options, Precision, Probing, RandomizedSeries, Run,
    Sample, VectorEstimate, apply, count, density, diag, find_bounds, logdet, run_task,
    spectral_sum, spectral_sum_gradient, spectral_sums,
};
pub use function::Function;
pub use krylov::{ConjugateGradients, Solve};
pub use matrix::{DenseMatrix, Matrix, SparseMatrix};
pub use memory::check as check_memory;
pub use monitor::{Monitor, Progress};
pub use operator::{
    Affine, Differentiable, Gram, Kronecker, Operator, Shifted, Sum, Symmetric, Toeplitz,
};
pub use precondition::Precondition;
pub use random::Random;
