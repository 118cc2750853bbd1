//! Points with no slope that are no minimum.

use chebgrad::optimize::{Options, Problem, Stop, minimize};
use chebgrad::{Affine, Differentiable, Function, Result, SparseMatrix, Symmetric, gallery};

/// A constant sum, and g(θ).
struct Surface(fn(&[f64]) -> f64);

impl Problem for Surface {
    fn function(&self) -> Function {
        Function::Log
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        let matrix = Symmetric::new(gallery::laplacian(1, 30)?)?;
        let zero = Symmetric::new(SparseMatrix::from_triplets(30, 30, &[])?)?;
        Ok(Box::new(Affine::tangent(matrix, vec![zero; theta.len()])?))
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        for (k, slope) in gradient.iter_mut().enumerate() {
            let moved = |by: f64| {
                let mut moved = theta.to_vec();
                moved[k] += by;
                self.0(&moved)
            };
            *slope += (moved(1e-6) - moved(-1e-6)) / 2e-6;
        }
        Ok(self.0(theta))
    }
}

/// What is gained from 0, where no parameter may be negative.
fn gain(surface: fn(&[f64]) -> f64, count: usize) -> f64 {
    let options = Options::default().limits(vec![0.0], vec![9.0]);
    let found = minimize(&mut Surface(surface), vec![0.0; count], &options).unwrap();
    assert_eq!(found.stop, Stop::Converged, "{found:?}");
    surface(&vec![0.0; count]) - surface(&found.theta)
}

#[test]
fn a_saddle_is_left_though_the_first_step_gains_less_than_the_tolerance() {
    // The valley bends away at once: y = x², along which it falls to -1.
    let valley = |t: &[f64]| 1e3 * (t[1] - t[0] * t[0]).powi(2) + (t[0] * t[0] - 1.0).powi(2);
    assert!(gain(valley, 2) > 0.99);
}

#[test]
fn the_way_down_is_sought_among_the_directions_that_the_limits_allow() {
    // Only both together go down.
    let pair =
        |t: &[f64]| t[0].powi(4) + t[1].powi(4) + t[0] * t[0] + t[1] * t[1] - 6.0 * t[0] * t[1];
    assert!(gain(pair, 2) > 1.99);
    // The lowest axis leaves the cone on either side, and a slope holds the last parameter.
    let mixed = |t: &[f64]| {
        let square = t[0] * t[0] + t[1] * t[1] + t[2] * t[2];
        square * square + square + 40.0 * t[2] * (t[0] + t[1]) - 6.0 * t[0] * t[1]
            + t[3] * (500.0 - 40.0 * t[0] + t[3])
    };
    assert!(gain(mixed, 4) > 0.99);
}

#[test]
fn negative_curvature_outside_the_cone_is_no_saddle() {
    assert_eq!(gain(|t| t[0] * t[0] + t[1] * t[1] + 6.0 * t[0] * t[1], 2), 0.0);
}
