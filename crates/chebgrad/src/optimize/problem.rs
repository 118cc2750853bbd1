//! What the loop asks of an objective.

use std::ops::ControlFlow;
use std::sync::Arc;

use faer::Mat;

use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::Result;
use crate::estimate::{Method, Options, spectral_sum_gradient};
use crate::function::Function;
use crate::operator::{Differentiable, check_gradient};
use crate::randomized::{Draw, RandomizedSeries};

/// The objective `weight · tr f(A(θ)) + g(θ)` and the set that θ is kept in.
///
/// Only [`function`](Self::function) and [`operator`](Self::operator) are required. The solver `auto`
/// also calls `terms`, `bounds`, `smooth`, `project` and `observe`. A step of the others calls, in this order, `bounds`,
/// `sampled_gradient` (or only `exact_gradient`), `smooth`, for SVRG `sampled_gradient` at the anchor,
/// then `metric`, `project` and `observe`. They also project the start, with a step of 0, and with few
/// parameters they check their end by a few steps of `auto`. An error from any of them ends the run and is returned
/// unchanged, except that `auto` steps back from a point that is not definite or not finite.
pub trait Problem {
    /// The function f of the spectral sum.
    fn function(&self) -> Function;

    /// The matrix A(θ), with one parameter for each entry of `theta`.
    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>>;

    /// The factor on the spectral sum. The loop applies it, so no other method does.
    fn weight(&self) -> f64 {
        1.0
    }

    /// A null space of A(θ) that the sum leaves out, as [`crate::Pseudo`] does. Its dimension must
    /// be the same at every θ. The loop then takes the gradients itself, and refuses `bounds`.
    fn null_space(&self) -> Option<NullSpace> {
        None
    }

    /// Further problems in the same θ, whose objectives are added to this one. Their `terms`,
    /// `metric`, `project` and `observe` are not used.
    fn terms(&mut self) -> Vec<&mut dyn Problem> {
        Vec::new()
    }

    /// Returns g(θ) and adds its gradient to `gradient`.
    fn smooth(&mut self, _theta: &[f64], _gradient: &mut [f64]) -> Result<f64> {
        Ok(0.0)
    }

    /// A likelihood's information where `smooth` was last called, or another positive semidefinite
    /// matrix near the Hessian. The parameters must then be of unit scale, as logarithms are. It
    /// spares `auto` its differences, and sets the other solvers' steps in place of their step rule.
    fn information(&self) -> Option<Mat<f64>> {
        None
    }

    /// Replaces `gradient`, that of the whole objective at `theta`, by M⁻¹ times it, so that the
    /// step rule descends in the metric M. With M near the Hessian, the right step size is 1.
    /// It is not used with a total or a penalty, and `project` must be in the same metric.
    fn metric(&mut self, _theta: &[f64], _gradient: &mut [f64]) -> Result<()> {
        Ok(())
    }

    /// Projects `theta` onto the feasible set, or takes a proximal step of length `step`.
    fn project(&mut self, _theta: &mut [f64], _step: f64) -> Result<()> {
        Ok(())
    }

    /// An interval that holds the spectrum of A(θ). Given `None`, the loop searches for one.
    fn bounds(&mut self, _theta: &[f64]) -> Result<Option<Bounds>> {
        Ok(None)
    }

    /// Overwrites `gradient` with a sample of ∇ tr f(A(θ)) and returns a sample of tr f(A(θ)).
    ///
    /// SVRG relies on the same `draw` giving the same probes and degree at any θ.
    fn sampled_gradient(
        &mut self,
        theta: &[f64],
        series: &RandomizedSeries,
        draw: Draw,
        gradient: &mut [f64],
    ) -> Result<f64> {
        Ok(series.gradient(&*self.operator(theta)?, draw, gradient)?.value)
    }

    /// Overwrites `gradient` with ∇ tr f(A(θ)) and returns tr f(A(θ)). By default it factorises A.
    fn exact_gradient(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let function = self.function();
        let options = Options::default().method(Method::Exact);
        let operator = self.operator(theta)?;
        check_gradient(&*operator, gradient)?;
        let (sum, exact) = spectral_sum_gradient(&*operator, &function, &options)?;
        gradient.copy_from_slice(&exact);
        Ok(sum.value)
    }

    /// Whether the loop may factorise A(θ) itself, in place of calling [`Self::exact_gradient`]. It then
    /// analyses a sparse pattern only once.
    fn may_factor(&self) -> bool {
        false
    }

    /// Sees each finished step, and may end the run with `Break`.
    fn observe(&mut self, _iteration: &Iteration<'_>) -> Result<ControlFlow<()>> {
        Ok(ControlFlow::Continue(()))
    }
}

/// What a term leaves out.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum NullSpace {
    /// That of a graph Laplacian, with a vector for each component.
    OfLaplacian,
    /// The span of these vectors.
    Span(Arc<Block>),
}

/// A likelihood that can be had without sampling, in parameters of unit scale, as logarithms are.
/// It is for [`maximize_likelihood`](super::maximize_likelihood).
pub trait Likelihood {
    /// The negative log likelihood. A step is shortened if this is infinite, or if it fails with
    /// [`NotPositiveDefinite`](crate::Error::NotPositiveDefinite) or [`NotFinite`](crate::Error::NotFinite).
    fn value(&mut self, theta: &[f64]) -> Result<f64>;

    /// Its gradient, and the expected or average information, where `value` was last called. They
    /// are asked for once at most, and only where a step begins.
    fn derivatives(&mut self) -> Result<(Vec<f64>, Mat<f64>)>;

    /// Sees each finished step, with the gradient where it began, and may end the run with `Break`.
    fn observe(&mut self, _iteration: &Iteration<'_>) -> Result<ControlFlow<()>> {
        Ok(ControlFlow::Continue(()))
    }
}

/// One finished step, as [`Problem::observe`] sees it.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Iteration<'a> {
    /// The number of steps taken, from 1.
    pub index: usize,
    /// The parameters after the step.
    pub theta: &'a [f64],
    /// The mean of the iterates, once averaging has begun.
    pub average: Option<&'a [f64]>,
    /// The gradient estimate that the step followed, as [`Problem::metric`] left it. For the
    /// solver `auto`, that after the step.
    pub gradient: &'a [f64],
    /// An estimate of the objective where that gradient was taken.
    pub value: f64,
    /// The same where the step began.
    #[doc(hidden)]
    pub value_before: f64,
    /// The step size, or for `auto` the trust radius.
    pub step: f64,
    /// The mean polynomial degree, or 0 if the gradient took no series.
    pub degree: usize,
    /// The time since the run began.
    pub seconds: f64,
}
