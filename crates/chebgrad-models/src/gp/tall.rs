//! Matrices of regressors, with an entry for each observation. With many levels, one pass over them
//! takes too long to leave the monitor unasked.

use chebgrad::dense::inner_products;
use chebgrad::{Monitor, Result};
use faer::{Mat, MatRef};

use super::checks::check_cancelled;

/// The entries between looks at the monitor.
const STRETCH: usize = 1 << 22;

pub(super) fn tabulate(
    rows: usize,
    columns: usize,
    monitor: &dyn Monitor,
    entry: impl Fn(usize, usize) -> f64,
) -> Result<Mat<f64>> {
    let (mut matrix, step) = (Mat::with_capacity(rows, columns), STRETCH.div_ceil(rows.max(1)));
    matrix.resize_with(rows, 0, &entry);
    for first in (0..columns).step_by(step) {
        check_cancelled(monitor)?;
        matrix.resize_with(rows, columns.min(first + step), &entry);
    }
    Ok(matrix)
}

/// `aᵀ b`
pub(super) fn products(
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    monitor: &dyn Monitor,
) -> Result<Mat<f64>> {
    let (mut sum, step) = (Mat::zeros(a.ncols(), b.ncols()), STRETCH.div_ceil(a.ncols().max(1)));
    for first in (0..a.nrows()).step_by(step) {
        check_cancelled(monitor)?;
        let count = step.min(a.nrows() - first);
        sum += inner_products(a.subrows(first, count), b.subrows(first, count));
    }
    Ok(sum)
}

/// `aᵀ a`
pub(super) fn squares(a: MatRef<'_, f64>, monitor: &dyn Monitor) -> Result<Mat<f64>> {
    products(a, a, monitor)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gp::checks::Silent;

    #[test]
    fn stretches_add_up_to_the_whole() {
        let (rows, entry) = (STRETCH / 2 + 5, |row: usize, j: usize| ((row + j) % 3) as f64);
        let (found, whole) =
            (tabulate(rows, 5, &Silent, entry).unwrap(), Mat::from_fn(rows, 5, entry));
        assert!(found == whole);
        assert_eq!(
            squares(found.as_ref(), &Silent).unwrap(),
            inner_products(whole.as_ref(), whole.as_ref())
        );
    }
}
