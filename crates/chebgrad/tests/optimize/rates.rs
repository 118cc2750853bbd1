//! The convergence that the paper proves, and the bias that it warns of.

use chebgrad::optimize::{Anchor, Options, Solver, Step, minimize};

use crate::problem::{ALPHA, Bowl, START, distance, least_value, options};

/// The distance from the optimum after each step.
fn errors(options: &Options<'_>) -> Vec<f64> {
    let mut bowl = Bowl::new();
    minimize(&mut bowl, START.to_vec(), options).unwrap();
    bowl.path.iter().map(|theta| distance(theta)).collect()
}

/// The mean squared error of many runs with steps 1/(αt), at step T/16 and at step T.
fn mean_squared_errors(solver: Solver, degree: usize, seeds: u64, steps: usize) -> (f64, f64) {
    let base = options(solver).step(Step::InverseTime { alpha: ALPHA }).probes(2).degree(degree);
    let runs = (0..seeds).map(|seed| errors(&base.clone().iterations(steps).seed(seed)));
    let share = 1.0 / seeds as f64;
    runs.fold((0.0, 0.0), |(early, late), errors| {
        (early + share * errors[steps / 16 - 1].powi(2), late + share * errors[steps - 1].powi(2))
    })
}

#[test]
fn sgd_error_falls_as_one_over_t() {
    let (early, late) = mean_squared_errors(Solver::Sgd, 12, 100, 800);
    // A mean of 100 squared normals is off by √(2/100), so the slope by 0.2/ln 16 = 0.072.
    let slope = (late / early).ln() / 16f64.ln();
    assert!((slope + 1.0).abs() < 3.0 * 0.072, "slope {slope}");
}

#[test]
fn a_fixed_degree_settles_at_the_wrong_point() {
    let (early, late) = mean_squared_errors(Solver::SgdDet, 4, 10, 6400);
    let (_, unbiased) = mean_squared_errors(Solver::Sgd, 4, 10, 6400);
    assert!(late > 0.5 * early, "it should stall: {early} then {late}");
    assert!(late > 10.0 * unbiased, "fixed {late}, random {unbiased}");
}

#[test]
fn svrg_converges_linearly_where_sgd_with_the_same_step_does_not() {
    let run = |solver| {
        errors(&options(solver).step(Step::Constant(0.004)).probes(2).degree(12).iterations(400))
    };
    let (svrg, sgd) = (run(Solver::Svrg), run(Solver::Sgd));
    // Every four epochs gain the same two digits or more, from first to last.
    for end in [159, 239, 319, 399] {
        assert!(svrg[end] < 1e-2 * svrg[end - 80], "{} then {}", svrg[end - 80], svrg[end]);
    }
    assert!(svrg[399] < 1e-10, "{}", svrg[399]);
    assert!(sgd[300..].iter().sum::<f64>() / 100.0 > 1e-3);
}

#[test]
fn a_sampled_anchor_leaves_an_error_that_more_probes_reduce() {
    let floor = |probes| {
        let base = options(Solver::Svrg).step(Step::Constant(0.004)).probes(2).degree(12);
        let errors = errors(&base.anchor(Anchor::Probes(probes)).iterations(800));
        errors[200..].iter().sum::<f64>() / 600.0
    };
    let (few, many) = (floor(4), floor(400));
    // A hundred times the probes is a tenth of the noise.
    assert!((5.0..20.0).contains(&(few / many)), "{few} and {many}");
}

#[test]
fn gradient_descent_finds_the_least_value_and_momentum_speeds_it_up() {
    let base = options(Solver::Gd).step(Step::Constant(0.001)).tolerance(1e-12).iterations(2000);
    let [plain, accelerated] = [0.0, 0.6].map(|momentum| {
        minimize(&mut Bowl::new(), START.to_vec(), &base.clone().momentum(momentum)).unwrap()
    });
    for solution in [&plain, &accelerated] {
        assert!(distance(&solution.theta) < 1e-9);
        assert!((solution.value - least_value()).abs() < 1e-9);
    }
    assert!(2 * accelerated.iterations < plain.iterations);
}

#[test]
fn averaging_removes_most_of_the_noise_of_a_constant_step() {
    let base = options(Solver::Sgd).step(Step::Constant(0.004)).probes(2).iterations(1100);
    let mut bowl = Bowl::new();
    let solution = minimize(&mut bowl, START.to_vec(), &base.average_from(100)).unwrap();
    let tail = &bowl.path[100..];
    let mean = tail.iter().map(|theta| theta[0]).sum::<f64>() / 1000.0;
    assert!((solution.theta[0] - mean).abs() < 1e-12);
    let typical = tail.iter().map(|theta| distance(theta)).sum::<f64>() / 1000.0;
    assert!(distance(&solution.theta) < 0.3 * typical);
}
