//! Spectral sums tr f(A) of large symmetric matrices, their unbiased gradients, and optimisation
//! with them.

#![allow(dead_code, unused_imports)]

mod block;
mod bounds;
mod chebyshev;
mod error;
mod estimate;
mod function;
pub mod gallery;
mod krylov;
mod matrix;
mod memory;
mod monitor;
mod named;
mod operator;
mod random;
mod simd;

pub use block::Block;
pub use bounds::Bounds;
pub use chebyshev::Distribution;
pub use error::{Error, Result};
pub use estimate::{Draw, RandomizedSeries, Sample};
pub use function::Function;
pub use matrix::{DenseMatrix, Matrix, SparseMatrix};
pub use monitor::{Monitor, Progress};
pub use operator::{Affine, Differentiable, Gram, Operator, Shifted, Sum, Symmetric};
pub use random::Random;
