//! What the paper's solvers claim at their end, and where a projection leaves them.

use chebgrad::optimize::{Options, Problem, Solution, Solver, Step, Stop, minimize};
use chebgrad::{Affine, Differentiable, Function, Result, SparseMatrix, Symmetric, gallery};

use crate::problem::{Bowl, OPTIMUM, START, distance, exact_gradient, options};

const SOLVERS: [Solver; 3] = [Solver::Sgd, Solver::Svrg, Solver::Gd];

fn solve(options: &Options<'_>) -> Solution {
    minimize(&mut Bowl::new(), START.to_vec(), options).unwrap()
}

#[test]
fn short_steps_on_a_slope_are_no_convergence() {
    for solver in SOLVERS {
        for step in
            [Step::Adam { rate: 0.01, decay: 0.9 }, Step::Constant(1e-6), Step::Constant(1e-30)]
        {
            let found = solve(&options(solver).step(step).tolerance(0.01));
            assert!(found.stop == Stop::Stalled && distance(&found.theta) > 0.5, "{found:?}");
            assert!(found.warnings[0].contains("slope"), "{found:?}");
            let found = solve(&options(solver).step(step));
            assert!(found.stop == Stop::Iterations && found.warnings[0].contains("slope"));
        }
    }
}

#[test]
fn a_run_that_arrives_says_so_and_no_sooner() {
    for (solver, seed) in
        SOLVERS.into_iter().flat_map(|solver| (0..8).map(move |seed| (solver, seed)))
    {
        let base = options(solver).seed(seed);
        assert_eq!(solve(&base).warnings, [""; 0], "{solver}");
        for tolerance in [0.02, 1e-4] {
            let found = solve(&base.clone().tolerance(tolerance).iterations(2000).average_from(5));
            assert!(found.stop == Stop::Converged && found.warnings.is_empty(), "{found:?}");
            assert!(distance(&found.theta) < 0.02 + 2.0 * tolerance, "{solver}: {found:?}");
        }
    }
    let still = options(Solver::Gd).step(Step::Constant(1e-5)).tolerance(1e-9);
    let found = minimize(&mut Bowl::new(), OPTIMUM.to_vec(), &still).unwrap();
    assert_eq!((found.stop, found.iterations), (Stop::Converged, 3));
}

/// A constant sum, and a bowl around this point that is as wide as each parameter is large.
struct Stretched([f64; 2]);

impl Problem for Stretched {
    fn function(&self) -> Function {
        Function::Log
    }

    fn operator<'a>(&'a mut self, _: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        let one = Symmetric::new(gallery::laplacian(1, 2)?)?;
        let zero = Symmetric::new(SparseMatrix::from_triplets(2, 2, &[])?)?;
        Ok(Box::new(Affine::tangent(one, vec![zero; 2])?))
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let off = [0, 1].map(|k| (theta[k] - self.0[k]) / self.0[k]);
        (0..2).for_each(|k| gradient[k] += 100.0 * off[k] / self.0[k]);
        Ok(50.0 * (off[0] * off[0] + off[1] * off[1]))
    }
}

#[test]
fn a_parameter_that_the_steps_hardly_move_is_not_overlooked() {
    for solver in SOLVERS {
        let options = Options::default().solver(solver).tolerance(1e-4);
        let run =
            |start| minimize(&mut Stretched([0.5, 1500.0]), vec![1.0, start], &options).unwrap();
        assert_eq!([1000.0, 1500.0].map(|start| run(start).stop), [Stop::Stalled, Stop::Converged]);
        let options = Options::default().solver(solver).step(Step::Constant(1e-3));
        let found = minimize(&mut Stretched([0.5, 1500.0]), vec![1.0, 1000.0], &options).unwrap();
        assert!(found.warnings[0].contains("slope"), "{found:?}");
    }
}

#[test]
fn a_biased_series_and_an_end_above_the_start_are_warned_of() {
    let found = solve(&options(Solver::SgdDet).degree(3).tolerance(1e-3).iterations(2000));
    assert!(found.stop == Stop::Stalled && found.warnings[0].contains("degree"), "{found:?}");
    let reckless = options(Solver::Gd).step(Step::Constant(1.0));
    let found = minimize(&mut Bowl::new(), vec![0.4, 1.0], &reckless).unwrap();
    assert!(found.warnings[0].contains("above its start"), "{found:?}");
}

#[test]
fn adam_ends_where_the_gradient_is_normal_to_a_projection() {
    let mut bowl = Bowl::new();
    bowl.radius = 0.8;
    let options = options(Solver::Gd).tolerance(1e-8).iterations(1000);
    let Solution { theta, stop, .. } = minimize(&mut bowl, START.to_vec(), &options).unwrap();
    let gradient = exact_gradient(&theta);
    assert!(stop == Stop::Converged && (theta[0].hypot(theta[1]) - 0.8).abs() < 1e-12);
    assert!((gradient[0] * theta[1] - gradient[1] * theta[0]).abs() < 1e-3, "{gradient:?}");
}
