//! An accurate gradient of log det, with a rough value, at one of an optimiser's points.

use super::state::Setup;
use crate::error::Result;
use crate::estimate::conditioned;
use crate::estimate::iterative::by_entries;
use crate::estimate::request::{Estimate, Method, Options, Problem, Target, Task};
use crate::function::Function;
use crate::matrix::{SparseMatrix, Symmetric};
use crate::simd::norm;

/// A spectral sum and its gradient.
pub struct Slope {
    pub value: f64,
    /// Infinite if old draws gave the gradient, and there is no value.
    pub value_error: f64,
    pub gradient: Vec<f64>,
    /// The least `gradient_rtol` that it meets.
    pub error: f64,
    pub is_exact: bool,
    pub degree: usize,
}

impl From<(Estimate, Vec<f64>)> for Slope {
    fn from((sum, gradient): (Estimate, Vec<f64>)) -> Self {
        let error = sum.gradient_error.unwrap_or(0.0) / norm(&gradient).max(f64::MIN_POSITIVE);
        let (is_exact, degree) = (sum.run.method == Method::Exact, sum.run.degree);
        Self { value: sum.value, value_error: sum.error, gradient, error, is_exact, degree }
    }
}

impl Setup {
    /// Of a sparse matrix, by the parameters that `pull_back` gives from the stored entries. If those
    /// weigh `rows`, draws give their forms directly, which cancels less.
    pub fn log_slope(
        &mut self,
        matrix: &Symmetric<'_>,
        rows: Option<&SparseMatrix<'_>>,
        pull_back: impl Fn(Vec<f64>) -> Result<Vec<f64>>,
        options: &Options<'_>,
    ) -> Result<Slope> {
        let problem = self.problem(matrix, Task::Slope, Target::only(&Function::Log), options)?;
        let options = Options { entry_rtol: rows.and(options.gradient_rtol), ..*options };
        let by_draws = Problem { rows, options, ..problem.clone() };
        let pulled = |slope: Slope| Ok(Slope { gradient: pull_back(slope.gradient)?, ..slope });
        // Old draws say nothing of whether the matrix is definite.
        if let Some(draws) = &mut self.old_draws
            && by_entries(&problem, true)?.lower > 0.0
            && let Some((gradient, error)) = draws.forms(&by_draws)?
        {
            let value_error = f64::INFINITY;
            return Ok(Slope {
                value: 0.0,
                value_error,
                gradient,
                error,
                is_exact: false,
                degree: 0,
            });
        }
        self.forget_draws();
        let mut new_draws = None;
        let slope = self.run(
            &problem,
            |iterative, budget| {
                let (sum, gradient, draws) =
                    iterative.run(&by_draws, budget, |context, begun| {
                        drop(begun);
                        context.certain_bounds()?;
                        conditioned::at_point(context)
                    })?;
                new_draws = draws;
                let error = sum.gradient_error.unwrap_or(0.0);
                let slope = Slope { error, ..Slope::from((sum, gradient)) };
                Ok(if rows.is_some() { slope } else { pulled(slope)? })
            },
            |factoring, budget| pulled(factoring.gradient(&Function::Log, budget)?.into()),
        );
        self.old_draws = new_draws;
        slope
    }
}
