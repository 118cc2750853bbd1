//! What the loop asks of an objective.

use std::ops::ControlFlow;

use crate::operator::check_gradient;
use crate::{
    Bounds, Differentiable, Draw, Function, Method, RandomizedSeries, Result, spectral_sum_gradient,
};

/// The objective `weight · tr f(A(θ)) + g(θ)` and the set that θ is kept in.
///
/// Only [`function`](Self::function) and [`operator`](Self::operator) are required. One step calls,
/// in this order, `bounds`, `sampled_gradient` (or only `exact_gradient`), `smooth`, for SVRG
/// `sampled_gradient` at the anchor, then `project` and `observe`. An error from any of them ends
/// the run and is returned unchanged.
pub trait Problem {
    /// The function f of the spectral sum.
    fn function(&self) -> Function;

    /// The matrix A(θ), with one parameter for each entry of `theta`.
    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>>;

    /// The factor on the spectral sum. The loop applies it, so no other method does.
    fn weight(&self) -> f64 {
        1.0
    }

    /// Returns g(θ) and adds its gradient to `gradient`.
    fn smooth(&mut self, _theta: &[f64], _gradient: &mut [f64]) -> Result<f64> {
        Ok(0.0)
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
        let options = crate::Options::default().method(Method::Exact);
        let operator = self.operator(theta)?;
        check_gradient(&*operator, gradient)?;
        let (sum, exact) = spectral_sum_gradient(&*operator, &function, &options)?;
        gradient.copy_from_slice(&exact);
        Ok(sum.value)
    }

    /// Sees each finished step, and may end the run with `Break`.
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
    /// The gradient estimate that the step followed.
    pub gradient: &'a [f64],
    /// An estimate of the objective where that gradient was taken, before the step.
    pub value: f64,
    /// The step size.
    pub step: f64,
    /// The mean polynomial degree, or 0 for an exact gradient.
    pub degree: usize,
    /// The time since the run began.
    pub seconds: f64,
}
