//! The exact gradient for a sparse matrix whose parameters take only pairs of vectors.
//!
//! The inverse is solved for a few columns at a time, so no more is held than the factor.

use crate::block::Block;
use crate::dense::dot;
use crate::error::Result;
use crate::estimate::factored::Factoring;
use crate::estimate::policy::Budget;
use crate::estimate::request::Estimate;
use crate::function::Function;
use crate::matrix::Symmetric;
use crate::monitor::poll;
use crate::operator::Differentiable;
use crate::simd::norm;

const COLUMNS: usize = 32;

pub fn applies(operator: &dyn Differentiable, function: &Function) -> bool {
    let is_sparse = operator.stored().and_then(Symmetric::sparse).is_some();
    let has_factor = matches!(function, Function::Log) || function.exponent() == Some(-1.0);
    is_sparse && has_factor && operator.entries().is_none()
}

/// The `factoring` is that of the stored matrix.
pub fn gradient(
    operator: &dyn Differentiable,
    function: &Function,
    factoring: &Factoring<'_>,
    budget: &Budget<'_>,
) -> Result<(Estimate, Vec<f64>)> {
    let (cholesky, n) = (factoring.cholesky(0.0)?, operator.dim());
    let is_log = matches!(function, Function::Log);
    let (mut gradient, mut trace) = (vec![0.0; operator.parameters()], 0.0);
    for first in (0..n).step_by(COLUMNS) {
        poll(budget.options.monitor)?;
        let width = COLUMNS.min(n - first);
        let side_by_side = |columns: &[f64]| {
            let mut block = Block::zeros(n, width);
            block.fill_rows(|i, row| (0..width).for_each(|k| row[k] = columns[k * n + i]));
            block
        };
        let mut units = vec![0.0; width * n];
        (0..width).for_each(|k| units[k * n + first + k] = 1.0);
        let mut solved = units.clone();
        cholesky.solve(&mut solved)?;
        trace += dot(&units, &solved);
        let right = side_by_side(if is_log { &units } else { &solved });
        operator.pullback(&side_by_side(&solved), &right, &mut gradient)?;
    }
    let relative = cholesky.relative_error();
    let (value, error) = if is_log { cholesky.logdet() } else { (trace, relative * trace) };
    if !is_log {
        gradient.iter_mut().for_each(|slope| *slope = -*slope);
    }
    let mut sum = Estimate::new(value, error, true, factoring.run(budget));
    sum.gradient_error = Some(2.0 * relative * norm(&gradient));
    Ok((sum, gradient))
}
