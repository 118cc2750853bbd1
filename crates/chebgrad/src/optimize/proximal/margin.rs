//! Keeps a step clear of a singular matrix.

use crate::error::Result;
use crate::function::Domain;
use crate::krylov::ritz_range;
use crate::matrix::Symmetric;
use crate::operator::{Differentiable, Structure};
use crate::optimize::term::Sum;
use crate::optimize::vector;

/// A step leaves the least eigenvalue at least this share of what it was, and one that is cut aims at more.
const LEAST_SHARE: f64 = 0.175;
const AIM: f64 = 0.25;
/// One cut leaves at least this share of a step.
const LEAST_CUT: f64 = 0.6;
/// The Lanczos steps that look for it. They are the same at every point, so that two results compare.
const STEPS: usize = 50;

/// Of a sparse matrix with its diagonal scaled to ones, from above. The objective hardly feels one
/// eigenvalue on its way to 0, but the next step and the cost of its gradient do.
pub fn least_eigenvalue(sum: &Sum<'_>, theta: &[f64]) -> Result<Option<f64>> {
    let operator: &dyn Differentiable = &*sum.operator;
    let is_safe = sum.function.gradient_domain() != Domain::Positive
        || sum.null.is_some()
        || matches!(operator.structure(), Structure::Weighted(_))
            && theta.iter().all(|&x| x >= 0.0);
    let sparse = operator.stored().and_then(Symmetric::sparse).filter(|_| !is_safe);
    let Some(matrix) = sparse else { return Ok(None) };
    let mut scales: Vec<f64> = vector::map(matrix.rows(), |row| matrix.get(row, row));
    if scales.iter().any(|&entry| entry <= 0.0) {
        return Ok(None);
    }
    vector::update(&mut scales, |_, entry| entry.sqrt().recip());
    let values = matrix.map_entries(|i, j, at| matrix.values()[at] * (scales[i] * scales[j]));
    let scaled = Symmetric::trusted(matrix.with_values(values)?);
    Ok(Some(ritz_range(&scaled, STEPS, 0)?.0))
}

/// The share of a step to try next, if it has lowered the least eigenvalue too far.
pub fn shortening(before: Option<f64>, now: Option<f64>) -> Option<f64> {
    let (before, now) =
        before.zip(now).filter(|&(before, now)| before > 0.0 && now < LEAST_SHARE * before)?;
    // It is concave along the step, so a straight line gives too short a share.
    Some(LEAST_CUT.max((1.0 - AIM) * before / (before - now)))
}
