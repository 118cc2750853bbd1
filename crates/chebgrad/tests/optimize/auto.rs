//! The solver that stops by itself: its answer, its error bars and its Hessian.

use std::f64::consts::PI;

use chebgrad::optimize::{Options, Problem, Solution, Solver, Stop, minimize};
use chebgrad::{
    Affine, Differentiable, Function, Method, Precondition, Result, SparseMatrix, Symmetric,
    gallery,
};
use rayon::prelude::*;

use crate::problem::{Bowl, START, distance, exact_gradient};

/// weight · tr f(θ₀I + θ₁L + shift·I) + cᵀθ on a square grid, with further terms of that kind.
struct Field {
    matrix: Affine<'static>,
    parts: Vec<Symmetric<'static>>,
    side: usize,
    function: Function,
    weight: f64,
    shift: f64,
    linear: [f64; 2],
    others: Vec<Field>,
}

impl Field {
    fn new(side: usize, function: Function, weight: f64, shift: f64) -> Self {
        let diagonal: Vec<_> = (0..(side * side) as u32).map(|i| (i, i, 1.0)).collect();
        let identity = SparseMatrix::from_triplets(side * side, side * side, &diagonal).unwrap();
        let parts = [identity, gallery::laplacian(2, side).unwrap()];
        let parts = parts.map(|part| Symmetric::new(part).unwrap()).to_vec();
        let matrix = Affine::new(parts.clone(), &[1.0, 1.0]).unwrap();
        Self { matrix, parts, side, function, weight, shift, linear: [0.0; 2], others: Vec::new() }
    }

    /// Makes `optimum` the stationary point.
    fn around(self, optimum: [f64; 2]) -> Self {
        Self { linear: self.gradient(&optimum).map(|slope| -slope), ..self }
    }

    fn sum(&self, theta: &[f64], term: &dyn Fn(&Function, f64, f64) -> f64) -> f64 {
        let line = |k: usize| 2.0 - 2.0 * ((k + 1) as f64 * PI / (self.side + 1) as f64).cos();
        let spectrum = (0..self.side.pow(2)).map(|k| line(k / self.side) + line(k % self.side));
        let own = spectrum.map(|l| term(&self.function, theta[0] + self.shift + theta[1] * l, l));
        self.weight * own.sum::<f64>() + self.others.iter().map(|o| o.sum(theta, term)).sum::<f64>()
    }

    fn value(&self, theta: &[f64]) -> f64 {
        self.sum(theta, &|f, x, _| f.value(x))
            + self.linear[0] * theta[0]
            + self.linear[1] * theta[1]
    }

    fn gradient(&self, theta: &[f64]) -> [f64; 2] {
        [0, 1].map(|k| {
            self.linear[k] + self.sum(theta, &|f, x, l| f.derivative(x) * l.powi(k as i32))
        })
    }

    fn hessian(&self, theta: &[f64]) -> Vec<f64> {
        let column = |k: usize| {
            let moved = |by: f64| [0, 1].map(|i| theta[i] * if i == k { 1.0 + by } else { 1.0 });
            let (above, below) = (self.gradient(&moved(1e-5)), self.gradient(&moved(-1e-5)));
            [0, 1].map(|i| (above[i] - below[i]) / (2e-5 * theta[k]))
        };
        (0..2).flat_map(column).collect()
    }
}

impl Problem for Field {
    fn function(&self) -> Function {
        self.function.clone()
    }

    fn weight(&self) -> f64 {
        self.weight
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        self.matrix = Affine::new(self.parts.clone(), &[theta[0] + self.shift, theta[1]])?;
        Ok(Box::new(&self.matrix))
    }

    fn terms(&mut self) -> Vec<&mut dyn Problem> {
        self.others.iter_mut().map(|term| term as _).collect()
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        (0..2).for_each(|k| gradient[k] += self.linear[k]);
        Ok(self.linear[0] * theta[0] + self.linear[1] * theta[1])
    }
}

const OPTIMUM: [f64; 2] = [0.5, 1.5];

fn likelihood(side: usize) -> Field {
    Field::new(side, Function::Log, -1.0, 0.0).around(OPTIMUM)
}

fn by_probes() -> Options<'static> {
    Options::default().solver(Solver::Auto).probes(16)
}

fn standard_errors(h: &[f64]) -> [f64; 2] {
    [h[3], h[0]].map(|entry| (entry / (h[0] * h[3] - h[1] * h[2])).sqrt())
}

fn check(field: &mut Field, start: [f64; 2], optimum: [f64; 2], options: &Options<'_>) -> Solution {
    let found = minimize(field, start.to_vec(), options).unwrap();
    assert_eq!((found.stop, found.warnings.len()), (Stop::Converged, 0), "{start:?}: {found:?}");
    assert!(field.value(&found.theta) - field.value(&optimum) < 0.04, "{start:?}: {found:?}");
    let errors =
        [found.hessian.clone().unwrap(), field.hessian(&found.theta)].map(|h| standard_errors(&h));
    assert!(
        (0..2).all(|k| (errors[0][k] / errors[1][k] - 1.0).abs() < 0.1),
        "{start:?}: {errors:?}"
    );
    found
}

#[test]
fn with_no_settings_it_stops_at_the_optimum_from_near_and_far() {
    for start in [[1.0, 1.0], [1e-4, 1e-3], [300.0, 0.01], [0.0, 1000.0]] {
        let found = check(&mut likelihood(12), start, OPTIMUM, &Options::default());
        assert!((0..2).all(|k| (found.theta[k] - OPTIMUM[k]).abs() < 1e-3), "{found:?}");
        assert!(found.iterations < 70, "{found:?}");
        check(&mut likelihood(20), start, OPTIMUM, &by_probes());
    }
}

#[test]
fn the_units_of_theta_do_not_matter() {
    for unit in [1e-7, 1e7] {
        let optimum = OPTIMUM.map(|x| unit * x);
        for options in [Options::default(), by_probes()] {
            let mut field = Field::new(15, Function::Log, -1.0, 0.0).around(optimum);
            assert!(check(&mut field, [unit; 2], optimum, &options).iterations < 20);
        }
    }
}

#[test]
fn a_carried_factor_serves_an_ill_conditioned_matrix() {
    let optimum = [1e-3, 2.0];
    let mut field = Field::new(60, Function::Log, -1.0, 0.0).around(optimum);
    check(&mut field, [1.0, 1.0], optimum, &by_probes().precondition(Precondition::Incomplete));
}

#[test]
fn the_trace_of_a_large_inverse_is_minimised_by_sparse_factors() {
    let optimum = [1e-3, 2.0];
    let mut field = Field::new(60, Function::Inverse, 1.0, 0.0).around(optimum);
    let found = check(&mut field, [0.01, 1.0], optimum, &Options::default());
    assert!((0..2).all(|k| (found.theta[k] / optimum[k] - 1.0).abs() < 1e-4), "{found:?}");
}

#[test]
fn other_functions_and_sums_of_terms_are_minimised() {
    for (function, weight) in [(Function::Power(0.5), -1.0), (Function::Power(-1.0), 1.0)] {
        for options in [Options::default(), by_probes()] {
            let mut field = Field::new(15, function.clone(), weight, 0.0).around(OPTIMUM);
            check(&mut field, [1.0, 1.0], OPTIMUM, &options);
        }
    }
    let difference = || {
        let others = vec![Field::new(15, Function::Log, 0.5, 2.0)];
        Field { others, ..Field::new(15, Function::Log, -1.0, 0.0) }.around(OPTIMUM)
    };
    check(&mut difference(), [1.0, 1.0], OPTIMUM, &Options::default());
    check(&mut difference(), [1.0, 1.0], OPTIMUM, &by_probes());
    for solver in [Solver::Sgd, Solver::Svrg, Solver::Gd] {
        let options = Options::default().solver(solver).limits(vec![0.05], vec![9.0]);
        let found = minimize(&mut difference(), vec![1.0; 2], &options.average_from(150)).unwrap();
        assert!((0..2).all(|k| (found.theta[k] - OPTIMUM[k]).abs() < 0.06), "{solver}: {found:?}");
    }
}

#[test]
fn error_bars_and_the_tolerance_hold_in_400_seeds() {
    for tolerance in [0.1, 3.0] {
        let trial = |seed: u64| {
            let mut field = likelihood(12);
            let options = by_probes().tolerance(tolerance).seed(seed);
            let found = minimize(&mut field, vec![1.0; 2], &options).unwrap();
            let (errors, value) = (found.theta_error.unwrap(), field.value(&found.theta));
            let ratios = [0, 1].map(|k| (found.theta[k] - OPTIMUM[k]).abs() / errors[k]);
            let of_value = (found.value - value).abs() / found.value_error.unwrap();
            [ratios[0], ratios[1], of_value, (value - field.value(&OPTIMUM)) / tolerance]
        };
        let trials: Vec<[f64; 4]> = (0..400).into_par_iter().map(trial).collect();
        for k in 0..4 {
            let covered = trials.iter().filter(|ratios| ratios[k] <= 1.0).count();
            let typical =
                (trials.iter().map(|ratios| ratios[k].powi(2)).sum::<f64>() / 400.0).sqrt();
            println!(
                "tolerance {tolerance}, quantity {k}: {covered} covered, typically {typical:.2}"
            );
            assert!(covered >= 372 && (k == 3 || typical > 0.2), "{k}: {covered}, {typical}");
        }
    }
}

#[test]
fn a_limit_that_binds_gives_the_constrained_optimum() {
    let mut field = likelihood(12);
    let options = Options::default().limits(vec![0.9, 0.0], vec![f64::INFINITY]);
    let found = minimize(&mut field, vec![2.0; 2], &options).unwrap();
    assert_eq!((found.stop, found.theta[0]), (Stop::Converged, 0.9));
    assert!(field.gradient(&found.theta)[1].abs() < 0.01, "{found:?}");
}

#[test]
fn a_linear_term_and_the_method_are_options() {
    let (field, base) = (|| Field::new(12, Function::Log, -1.0, 0.0), Options::default());
    let base = base.linear(likelihood(12).linear.to_vec());
    for method in [Method::Exact, Method::Chebyshev] {
        let found = minimize(&mut field(), vec![1.0; 2], &base.clone().method(method)).unwrap();
        let (value, error) = (likelihood(12).value(&found.theta), found.value_error.unwrap());
        assert!(value - likelihood(12).value(&OPTIMUM) < 0.04, "{found:?}");
        assert!((found.value - value).abs() < 2.0 * error + 1e-9, "{found:?}");
        assert_eq!(error < 1e-3, method == Method::Exact, "{found:?}");
    }
    let options = base.solver(Solver::Gd).limits(vec![0.05], vec![9.0]);
    let found = minimize(&mut field(), vec![1.0; 2], &options).unwrap();
    assert!((found.value - likelihood(12).value(&OPTIMUM)).abs() < 0.04, "{found:?}");
}

#[test]
fn it_warns_when_it_has_not_converged() {
    let options = Options::default().solver(Solver::Auto).iterations(2);
    let found = minimize(&mut likelihood(12), vec![50.0; 2], &options).unwrap();
    assert!(found.stop == Stop::Iterations && found.warnings[0].contains("not converged"));
    let mut unbounded = Field::new(12, Function::Log, -1.0, 0.0);
    let found = minimize(&mut unbounded, vec![1.0; 2], &Options::default()).unwrap();
    assert!(found.stop != Stop::Converged && !found.warnings.is_empty(), "{found:?}");
}

#[test]
fn a_setting_of_sgd_gives_sgd_but_a_budget_or_a_projection_does_not() {
    let base = || Options::default().limits(vec![0.1, 0.5], vec![2.0]);
    let run = |options: Options<'_>| minimize(&mut Bowl::new(), START.to_vec(), &options).unwrap();
    assert_eq!(run(base().probes(4)).theta, run(base().probes(4).solver(Solver::Sgd)).theta);
    assert_eq!(run(base().iterations(400)).theta, run(base()).theta);
    assert!(distance(&run(base()).theta) < 1e-3);

    let mut bowl = Bowl::new();
    bowl.radius = 0.8;
    let found = minimize(&mut bowl, START.to_vec(), &base()).unwrap();
    let (theta, gradient) = (&found.theta, exact_gradient(&found.theta));
    assert!(found.stop == Stop::Converged && theta[0].hypot(theta[1]) < 0.801, "{found:?}");
    assert!((gradient[0] * theta[1] - gradient[1] * theta[0]).abs() < 1.0, "{gradient:?}");
}
