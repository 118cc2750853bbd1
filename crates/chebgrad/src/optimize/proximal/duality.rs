//! Bounds on what is left to gain, for a convex objective with an exact gradient.
//!
//! For any W ≻ 0, −log det A ≥ log det W + n − tr(W A), which is linear in θ. So each W whose linear
//! function has a minimum within the constraints gives a bound.

use super::objective::Objective;
use super::point::Point;
use crate::error::Result;
use crate::matrix::{Matrix, SparseMatrix};
use crate::operator::Structure;
use crate::optimize::constraints::Constraints;
use crate::optimize::problem::Problem;
use crate::optimize::vector;

/// The product of the matrix with its residual may take so many operations for each entry, or this many.
const WORK_PER_ENTRY: f64 = 200.0;
const LITTLE_WORK: f64 = 1e9;

fn is_bounded(at: &Point) -> bool {
    at.is_exact && at.shape.is_convex_in_matrix && at.shape.is_affine && !at.shape.has_smooth
}

/// What rounding may hide. That of a gradient is about ε κ of its largest entry, which for the inverse
/// can be κ times those that count.
fn rounding(at: &Point) -> f64 {
    let condition = if at.shape.log_size.is_some() { 1.0 } else { at.error / f64::EPSILON };
    2.0 * at.value_error + at.unit * at.rows as f64 * at.error * condition.max(1.0)
}

/// With W a multiple of A⁻¹. For the multiple 1 this is the bound of Frank and Wolfe (1956), which
/// holds for any convex function.
pub fn by_scaling(at: &Point, constraints: &Constraints) -> Option<f64> {
    if !is_bounded(at) || at.shear.is_some() {
        return None;
    }
    let count = at.theta.len();
    let least_of =
        |value: &dyn Fn(usize) -> f64| (0..count).map(value).fold(f64::INFINITY, f64::min);
    let (linear, penalty) = (|i| constraints.linear.at(i), |i| constraints.l1.at(i));
    // What the parameters gain at the ends of their ranges, or at zero, if the slopes hold.
    let gain = |slope: &(dyn Fn(usize) -> f64 + Sync)| {
        let [gain] = vector::sums(count, |i| {
            let ([lower, upper], slope) = (constraints.limits(i), slope(i));
            let upper = constraints.total.map_or(upper, |total| upper.min(total));
            let value = |x: f64| match slope * x.signum() + penalty(i) {
                0.0 => 0.0,
                rate => rate * x.abs(),
            };
            let ends = [lower, upper, 0f64.clamp(lower, upper)].map(value);
            [value(at.theta[i]) - ends.into_iter().fold(f64::INFINITY, f64::min)]
        });
        gain
    };
    let bound = match (constraints.total, at.shape.log_size) {
        (Some(_), _) => {
            // Any multiplier gives a bound. The best is the least slope of those with room to grow.
            let has_room = |i: usize| at.theta[i] < constraints.upper.at(i);
            let multiplier = least_of(&|i| {
                if has_room(i) { at.gradient[i] + penalty(i) } else { f64::INFINITY }
            });
            gain(&|i| at.gradient[i] - multiplier)
        }
        (None, Some(size)) => {
            let pull = |i: usize| linear(i) - at.gradient[i];
            let is_open = |i: usize| constraints.upper.at(i) == f64::INFINITY && pull(i) > 0.0;
            let room = |i: usize| (linear(i) + penalty(i)) / pull(i) * (1.0 - 4.0 * f64::EPSILON);
            let scale = least_of(&|i| if is_open(i) { room(i).min(1.0) } else { 1.0 });
            size * (scale - 1.0 - scale.ln()) + gain(&|i| linear(i) - scale * pull(i))
        }
        (None, None) => gain(&|i| at.gradient[i]),
    };
    bound.is_finite().then(|| bound.max(0.0) + rounding(at))
}

/// For one log-determinant by its entries: with W = A⁻¹ + E, where E is what keeps θ from being stationary.
pub fn by_residual(
    objective: &mut Objective<'_, impl Problem + ?Sized>,
    at: &Point,
) -> Result<Option<f64>> {
    let (constraints, mut bound) = (objective.constraints.clone(), None);
    objective.for_each_sum(&at.theta, |_, sum, _| {
        if let (Structure::Entries(upper), Some(matrix)) =
            (sum.operator.structure(), sum.operator.entries())
        {
            bound = of_residual(at, &constraints, (matrix.matrix(), upper));
        }
        Ok(())
    })?;
    Ok(bound)
}

/// It is Σ μ − log(1 + μ) over the eigenvalues of A E, for the `matrix` on the pattern `upper`.
fn of_residual(
    at: &Point,
    constraints: &Constraints,
    (matrix, upper): (&Matrix<'_>, &SparseMatrix<'_>),
) -> Option<f64> {
    let n = matrix.rows();
    let weight =
        at.shape.log_size.filter(|_| is_bounded(at) && constraints.total.is_none())? / n as f64;
    let scales: Vec<f64> = matrix.diagonal().iter().map(|entry| entry.sqrt()).collect();
    let mut triplets = Vec::new();
    for (k, (i, j, _)) in upper.triplets().enumerate() {
        let (x, slope, penalty, limits) =
            (at.theta[k], at.gradient[k], constraints.l1.at(k), constraints.limits(k));
        // The range of the slope's subgradients.
        let least = if x <= limits[0] {
            f64::NEG_INFINITY
        } else {
            if x > 0.0 { penalty } else { -penalty }
        };
        let most =
            if x >= limits[1] { f64::INFINITY } else { if x < 0.0 { -penalty } else { penalty } };
        let residual = 0f64.clamp(slope + least, slope + most);
        if residual != 0.0 {
            let half = 0.5 * residual / weight * scales[i as usize] * scales[j as usize];
            triplets.extend([(i, j, half), (j, i, half)]);
        }
    }
    let residual = SparseMatrix::from_triplets(n, n, &triplets).ok()?;
    let entries = |i: usize| matrix.row_entries(i).filter(|entry| entry.2 != 0.0);
    let work: usize = (0..n).map(|i| entries(i).count() * residual.span(i).len()).sum();
    if work as f64 > LITTLE_WORK.max(WORK_PER_ENTRY * matrix.values().len() as f64) {
        return None;
    }
    // The Frobenius norm of any matrix like A E bounds that of its eigenvalues, and any norm the largest.
    let (mut row, mut squares, mut widest) = (vec![0.0; n], 0.0, 0.0f64);
    for i in 0..n {
        for (_, k, value) in entries(i) {
            let (value, (columns, others)) = (value / (scales[i] * scales[k]), residual.row(k));
            columns.iter().zip(others).for_each(|(&j, other)| row[j as usize] += value * other);
        }
        let mut width = 0.0;
        for &j in entries(i).flat_map(|entry| residual.row(entry.1).0) {
            let entry = std::mem::take(&mut row[j as usize]);
            (squares, width) = (squares + entry * entry, width + entry.abs());
        }
        widest = widest.max(width);
    }
    let largest = widest.min(f64::sqrt(squares));
    (largest < 1.0).then(|| weight * 0.5 * squares / (1.0 - largest) + rounding(at))
}
