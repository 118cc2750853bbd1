//! Minimisation of `weight · tr f(A(θ)) + g(θ)` over a convex set.
//!
//! Describe the objective by implementing [`Problem`], then call [`minimize`]. By default it takes
//! quasi-Newton steps and stops by itself. The other solvers are the projected SGD and SVRG of Han,
//! Avron and Shin, SGD with a fixed degree, and gradient descent.
//!
//! ```
//! use chebgrad::optimize::{Options, Problem, minimize};
//! use chebgrad::{Affine, Differentiable, Function, Result, Symmetric, gallery};
//!
//! /// The likelihood of the precision θ·L of a field x with xᵀLx = 50.
//! struct Precision(Symmetric<'static>);
//!
//! impl Problem for Precision {
//!     fn function(&self) -> Function {
//!         Function::Log
//!     }
//!     fn weight(&self) -> f64 {
//!         -1.0
//!     }
//!     fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
//!         Ok(Box::new(Affine::new(vec![self.0.clone()], theta)?))
//!     }
//!     fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
//!         gradient[0] += 50.0;
//!         Ok(50.0 * theta[0])
//!     }
//! }
//!
//! let mut problem = Precision(Symmetric::new(gallery::laplacian(2, 10)?)?);
//! let options = Options::default().limits(vec![0.1], vec![10.0]);
//! let solution = minimize(&mut problem, vec![1.0], &options)?;
//! assert!((solution.theta[0] - 2.0).abs() < 0.05);
//! # Ok::<(), chebgrad::Error>(())
//! ```

mod compression;
mod constraints;
mod descent;
mod direction;
mod driver;
mod natural;
mod newton;
mod options;
mod problem;
mod proximal;
mod region;
mod solution;
mod solve;
mod step;
mod stopping;
mod term;
mod trail;
mod vector;

#[doc(hidden)]
pub use compression::Compression;
pub use options::{Anchor, Options, Solver};
pub use problem::{Iteration, Likelihood, NullSpace, Problem};
pub use solution::{Solution, Stop};
pub use solve::{maximize_likelihood, minimize};
pub use step::Step;
