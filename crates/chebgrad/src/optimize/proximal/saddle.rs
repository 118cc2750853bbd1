//! The search for a direction of negative curvature where the gradient vanishes, by Lanczos on
//! differences of gradients. A parameter on a wall takes part unless its slope holds it there.

use faer::Mat;

use super::face::slopes;
use super::objective::{Objective, Trial};
use super::point::Point;
use crate::block::Block;
use crate::dense::{principal_axes, sum_vectors};
use crate::error::Result;
use crate::optimize::problem::Problem;
use crate::optimize::vector::{self, add_scaled, dot};

/// The Lanczos steps lie in this range, and their vectors hold so many numbers if that allows: on g
/// alone, and on the whole objective.
const STEPS: [usize; 2] = [10, 40];
const NUMBERS: [usize; 2] = [30_000_000, 200_000];
/// The directions that are returned. Limits may block the steepest.
const DIRECTIONS: usize = 4;
/// The length of a difference, in each parameter's scale.
const DIFFERENCE: f64 = 0.01;
/// A smaller curvature, relative to that of the diagonal, is the error of the differences.
const NEGATIVE: f64 = -1e-3;
/// Pullbacks of an affine family agree to this share, even in single precision.
const AFFINE: f64 = 1e-5;

/// Any directions that are found to bend down. The largest entry of each is one scale of its parameter.
pub fn downhill<P: Problem + ?Sized>(
    objective: &mut Objective<'_, P>,
    at: &Point,
    (rtol, tolerance): (f64, f64),
) -> Result<Vec<Vec<f64>>> {
    let (shape, count) = (at.shape, at.theta.len());
    if shape.is_convex_in_matrix && shape.is_affine && !shape.has_smooth {
        return Ok(Vec::new());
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
        return Ok(Vec::new());
    }
    let is_convex = shape.is_convex_in_matrix
        && (shape.is_affine || is_affine(objective, [&at.theta, &moved(&start).0])?);

    // Beside convex sums only g can bend down, and its gradient alone is cheap.
    let passes: &[bool] = match (is_convex, shape.has_smooth) {
        (true, false) => return Ok(Vec::new()),
        (true, true) => &[false, true],
        (false, _) => &[true],
    };
    let (mut start, mut directions) = (start, Vec::new());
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
        let Some(base) = gradient(centre.clone())? else { return Ok(Vec::new()) };
        let product = |v: &[f64]| {
            let (theta, length) = moved(v);
            let scaled = |image: Vec<f64>| {
                vector::map(count, |i| (image[i] - base[i]) * scales[i] / (length * at.unit))
            };
            Ok(gradient(theta)?.map(scaled))
        };
        let steps = (NUMBERS[usize::from(is_whole)] / count).clamp(STEPS[0], STEPS[1]);
        directions = negative_ritz_vectors(start, steps, product, tangent)?;
        if directions.is_empty() {
            break;
        }
        start = unit(sum_vectors(count, &directions));
    }
    for direction in &mut directions {
        let length = largest(direction).recip();
        vector::update(direction, |i, x| length * scales[i] * x);
    }
    Ok(directions)
}

/// The most negative first. `product` may fail to give one, and `tangent` orthogonalises against a basis.
fn negative_ritz_vectors(
    start: Vec<f64>,
    steps: usize,
    mut product: impl FnMut(&[f64]) -> Result<Option<Vec<f64>>>,
    tangent: impl Fn(Vec<f64>, &[Vec<f64>]) -> Vec<f64>,
) -> Result<Vec<Vec<f64>>> {
    let (mut basis, mut rows) = (vec![start], Vec::<Vec<f64>>::new());
    while rows.len() < basis.len().min(steps) {
        let image = product(&basis[rows.len()])?.filter(|image| vector::all_finite(image));
        let Some(image) = image else { break };
        rows.push(basis.iter().map(|known| dot(known, &image)).collect());
        let next = tangent(image, &basis);
        if dot(&next, &next) > NEGATIVE * NEGATIVE {
            basis.push(unit(next));
        }
    }
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let matrix = Mat::from_fn(rows.len(), rows.len(), |i, j| rows[i.max(j)][i.min(j)]);
    let (values, vectors) = principal_axes(matrix.as_ref())?;
    let direction = |axis: usize| {
        let mut direction = vec![0.0; basis[0].len()];
        (0..rows.len()).for_each(|k| add_scaled(&mut direction, vectors[(k, axis)], &basis[k]));
        direction
    };
    let falling = (0..rows.len()).rev().take_while(|&axis| values[axis] < NEGATIVE);
    Ok(falling.take(DIRECTIONS).map(direction).collect())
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
