//! Counting the eigenvalues of a sparse matrix below a point, by the signs in L D Lᵀ (Sylvester).
//!
//! There is no pivoting, so the factors can grow. They are exact for a matrix within
//! eps·‖|L||D||Lᵀ|‖ of the given one, and that distance is measured and allowed for.

use faer::Side;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;

use super::analysis::{Analysis, for_each_column};
use crate::error::{Error, Result};
use crate::memory;

/// The least and the most eigenvalues that can lie below `point`, for a matrix of norm `size`.
/// They differ by the eigenvalues that are too close to the point to be placed.
pub(crate) fn count_below(analysis: &Analysis, point: f64, size: f64) -> Result<[usize; 2]> {
    memory::check("the sparse factor", 10.0 * analysis.fill)?;
    let mut factor = crate::simd::zeroed(analysis.symbolic()?.len_val());
    let mut margin = 1e-8 * size;
    while margin < 0.1 * size {
        let mut trusted = |at: f64| -> Result<Option<usize>> {
            let found = negative_pivots(analysis, at, &mut factor)?;
            Ok(found.filter(|&(_, backward_error)| backward_error < margin).map(|found| found.0))
        };
        if let Some(least) = trusted(point - margin)?
            && let Some(most) = trusted(point + margin)?
        {
            return Ok([least, most]);
        }
        margin *= 30.0;
    }
    Err(Error::NotFinite(format!(
        "the factorisation at {point} is unstable: use a stochastic method"
    )))
}

/// The negative pivots of A - point·I and the backward error. None if a pivot is zero.
fn negative_pivots(
    analysis: &Analysis,
    point: f64,
    factor: &mut [f64],
) -> Result<Option<(usize, f64)>> {
    let (symbolic, values) = (analysis.symbolic()?, analysis.shifted_values(-point).0);
    let parallelism = super::parallelism(analysis.flops / 10.0);
    let scratch = symbolic.factorize_numeric_ldlt_scratch::<f64>(parallelism, Default::default());
    let outcome = symbolic.factorize_numeric_ldlt(
        factor,
        SparseColMatRef::new(analysis.pattern(), &values),
        Side::Upper,
        Default::default(),
        parallelism,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    );
    if outcome.is_err() {
        return Ok(None);
    }
    let (mut negative, mut row_sums) = (0, vec![0.0; symbolic.nrows()]);
    for_each_column(symbolic, factor, |column| {
        negative += usize::from(column.pivot < 0.0);
        let weight = column.pivot.abs() * (1.0 + column.below.iter().map(|l| l.abs()).sum::<f64>());
        row_sums[column.index] += weight;
        column.rows().zip(column.below).for_each(|(row, l)| row_sums[row] += weight * l.abs());
    });
    let growth = row_sums.into_iter().max_by(f64::total_cmp).unwrap_or(0.0);
    Ok(Some((negative, 4.0 * f64::EPSILON * growth)))
}
