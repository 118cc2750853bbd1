//! The paper's problem, as the core's optimisers see it.

use std::ops::ControlFlow;

use chebgrad::optimize::{Iteration, Problem};
use chebgrad::{
    Bounds, DenseMatrix, Differentiable, Draw, Function, Gram, Method, RandomizedSeries, Result,
    spectral_sum_gradient,
};

use super::data::DataTerm;
use super::spectrum::Spectrum;
use crate::completion::tracker::Tracker;

/// A checkpoint costs an eigendecomposition, so they thin out by this factor.
const CHECKPOINT_SPACING: f64 = 1.15;

pub(super) struct SmoothedNuclearNorm<'a, 't> {
    pub(super) spectrum: Spectrum,
    pub(super) data: DataTerm<'a>,
    pub(super) proximal: bool,
    pub(super) iterations: usize,
    pub(super) last_checkpoint: usize,
    pub(super) tracker: &'a mut Tracker<'t>,
}

impl SmoothedNuclearNorm<'_, '_> {
    pub(super) fn checkpoint(&mut self, iteration: usize, theta: &[f64]) -> Result<()> {
        if std::mem::replace(&mut self.last_checkpoint, iteration) == iteration {
            return Ok(());
        }
        let objective = || Ok(Some(self.spectrum.value(theta)? + self.data.value(theta)));
        self.tracker.record(iteration, objective, |user, item| self.data.predict(theta, user, item))
    }
}

impl Problem for SmoothedNuclearNorm<'_, '_> {
    fn function(&self) -> Function {
        self.spectrum.function.clone()
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        let (rows, columns) = self.data.shape();
        Ok(Box::new(Gram::new(DenseMatrix::new(rows, columns, theta)?, self.spectrum.epsilon)?))
    }

    fn bounds(&mut self, theta: &[f64]) -> Result<Option<Bounds>> {
        self.spectrum.bounds(theta).map(Some)
    }

    fn sampled_gradient(
        &mut self,
        theta: &[f64],
        series: &RandomizedSeries,
        draw: Draw,
        gradient: &mut [f64],
    ) -> Result<f64> {
        let mut by_entry = vec![0.0; self.spectrum.rows.pow(2)];
        let sample = series.gradient(self.spectrum.matrix(theta)?, draw, &mut by_entry)?;
        self.spectrum.pull_back(theta, &by_entry, gradient);
        Ok(sample.value)
    }

    fn exact_gradient(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let (function, options) =
            (self.function(), chebgrad::Options::default().method(Method::Exact));
        let matrix = self.spectrum.matrix(theta)?;
        let (sum, by_entry) = spectral_sum_gradient(matrix, &function, &options)?;
        self.spectrum.pull_back(theta, &by_entry, gradient);
        Ok(sum.value)
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        if !self.proximal {
            self.data.add_gradient(theta, gradient);
        }
        Ok(self.data.value(theta))
    }

    fn project(&mut self, theta: &mut [f64], step: f64) -> Result<()> {
        self.data.prox(theta, if self.proximal { step } else { 0.0 });
        Ok(())
    }

    fn observe(&mut self, iteration: &Iteration<'_>) -> Result<ControlFlow<()>> {
        let Iteration { index, .. } = *iteration;
        self.tracker.progress("fitting", Some(index as f64 / self.iterations as f64));
        if index >= (self.last_checkpoint as f64 * CHECKPOINT_SPACING) as usize {
            self.checkpoint(index, iteration.average.unwrap_or(iteration.theta))?;
        }
        let stop = self.tracker.must_stop();
        Ok(if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}
