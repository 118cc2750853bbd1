//! The search for a direction of negative curvature where the gradient vanishes, by Lanczos on
//! differences of gradients. A parameter on a wall takes part unless its slope holds it there.

use faer::Mat;

use super::face::slopes;
use super::objective::{Objective, Trial};
use super::point::Point;
use crate::block::Block;
use crate::dense::principal_axes;
use crate::error::Result;
use crate::optimize::problem::Problem;
use crate::optimize::vector::{self, add_scaled, dot};

/// The Lanczos steps, and the length of a difference in each parameter's scale.
const STEPS: usize = 10;
const DIFFERENCE: f64 = 0.01;
/// A smaller curvature, relative to that of the diagonal, is the error of the differences.
const NEGATIVE: f64 = -1e-3;
/// Pullbacks of an affine family agree to this share, even in single precision.
const AFFINE: f64 = 1e-5;

/// A direction that bends down, if one is found. Its largest entry is one scale of its parameter.
pub fn downhill<P: Problem + ?Sized>(
    objective: &mut Objective<'_, P>,
    at: &Point,
    (rtol, tolerance): (f64, f64),
) -> Result<Option<Vec<f64>>> {
    let (shape, count) = (at.shape, at.theta.len());
    if shape.is_convex_in_matrix && shape.is_affine && !shape.has_smooth {
        return Ok(None);
    }
    let (slopes, constraints) =
        (slopes(at, &objective.constraints, 1.0), objective.constraints.clone());
    let scales = vector::map(count, |i| {
        let (x, [lower, upper]) = (at.theta[i], constraints.limits(i));
        let scale = (at.unit / at.curvature[i]).sqrt();
        let scale = if shape.is_affine { scale } else { scale.min(x.abs().max(1.0)) };
        // How hard it is pressed against a limit, or against the kink at zero.
        let of_limit = if x == lower || x == upper { slopes[i].abs() } else { 0.0 };
        let of_kink = if x == 0.0 { constraints.l1.at(i) - at.gradient[i].abs() } else { 0.0 };
        let is_loose = of_limit.max(of_kink) * scale <= tolerance.max(DIFFERENCE * at.unit);
        if is_loose { scale.min(0.5 * (upper - lower) / DIFFERENCE) } else { 0.0 }
    });
    let centre = vector::map(count, |i| {
        let ([lower, upper], room) = (constraints.limits(i), DIFFERENCE * scales[i]);
        at.theta[i].max(lower + room).min(upper - room)
    });
    let moved = |v: &[f64]| {
        let length = DIFFERENCE / largest(v);
        (vector::map(count, |i| centre[i] + length * scales[i] * v[i]), length)
    };
    let normal = constraints.total.map(|_| unit(scales.clone()));
    let tangent = |mut v: Vec<f64>, basis: &[Vec<f64>]| {
        vector::update(&mut v, |i, x| if scales[i] > 0.0 { x } else { 0.0 });
        for known in normal.iter().chain(basis).chain(basis) {
            let along = dot(&v, known);
            add_scaled(&mut v, -along, known);
        }
        v
    };
    let mut start = vec![0.0; count];
    crate::random::Random::new(0, 0).fill_normal(&mut start);
    let start = unit(tangent(start, &[]));
    if !vector::all_finite(&start) {
        return Ok(None);
    }
    let is_convex = shape.is_convex_in_matrix
        && (shape.is_affine || is_affine(objective, [&at.theta, &moved(&start).0])?);

    // Beside convex sums only g can bend down, and its gradient alone is cheap.
    let passes: &[bool] = match (is_convex, shape.has_smooth) {
        (true, false) => return Ok(None),
        (true, true) => &[false, true],
        (false, _) => &[true],
    };
    let mut direction = start.clone();
    for &is_whole in passes {
        let mut gradient = |theta: Vec<f64>| -> Result<Option<Vec<f64>>> {
            if !is_whole {
                let mut gradient = vec![0.0; count];
                return objective.smooth(&theta, &mut gradient).map(|_| Some(gradient));
            }
            Ok(match objective.attempt(theta, rtol, at)? {
                Trial::Inside(point) => Some(point.gradient),
                Trial::Outside(_) => None,
            })
        };
        let Some(base) = gradient(centre.clone())? else { return Ok(None) };
        let (mut basis, mut images) = (vec![start.clone()], Vec::new());
        while images.len() < basis.len().min(STEPS) {
            let (theta, length) = moved(&basis[images.len()]);
            let Some(mut image) = gradient(theta)? else { break };
            vector::update(&mut image, |i, x| (x - base[i]) * scales[i] / (length * at.unit));
            let next = tangent(image.clone(), &basis);
            if dot(&next, &next) > NEGATIVE * NEGATIVE {
                basis.push(unit(next));
            }
            images.push(image);
        }
        let size = images.len();
        let entry =
            |i: usize, j: usize| 0.5 * (dot(&basis[i], &images[j]) + dot(&basis[j], &images[i]));
        let matrix = Mat::from_fn(size, size, entry);
        if size == 0 || !matrix.is_all_finite() {
            return Ok(None);
        }
        let (values, vectors) = principal_axes(matrix.as_ref())?;
        if values[size - 1] >= NEGATIVE {
            return Ok(None);
        }
        direction.fill(0.0);
        (0..size).for_each(|k| add_scaled(&mut direction, vectors[(k, size - 1)], &basis[k]));
    }
    let length = largest(&direction).recip();
    vector::update(&mut direction, |i, x| length * scales[i] * x);
    Ok(Some(direction))
}

/// Whether each term has the same derivatives at two points that differ in all parameters.
fn is_affine<P: Problem + ?Sized>(
    objective: &mut Objective<'_, P>,
    points: [&[f64]; 2],
) -> Result<bool> {
    let mut pullbacks = [Vec::new(), Vec::new()];
    for (theta, all) in points.into_iter().zip(&mut pullbacks) {
        objective.for_each_sum(theta, |_, sum, _| {
            let (n, mut gradient) = (sum.operator.dim(), vec![0.0; theta.len()]);
            let [u, w] = [0, 1].map(|stream| {
                let mut values = vec![0.0; n];
                crate::random::Random::new(1, stream).fill_normal(&mut values);
                Block::from_column(&values)
            });
            sum.operator.pullback(&u, &w, &mut gradient).map(|()| all.extend(gradient))
        })?;
    }
    let [first, second] = pullbacks;
    Ok(first.iter().zip(&second).all(|(a, b)| (a - b).abs() <= AFFINE * a.abs().max(b.abs())))
}

fn largest(vector: &[f64]) -> f64 {
    vector.iter().fold(0.0, |most, x| most.max(x.abs()))
}

fn unit(mut vector: Vec<f64>) -> Vec<f64> {
    let length = dot(&vector, &vector).sqrt();
    vector::scale(&mut vector, length.recip());
    vector
}
