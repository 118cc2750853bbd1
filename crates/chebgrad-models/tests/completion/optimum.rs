//! With every entry observed, the optimum shrinks each singular value by itself.

use std::f64::consts::PI;

use chebgrad::Distribution;
use chebgrad_models::completion::{Fit, Options, Ratings, Solver, fit};

use crate::support::{small_problem, table};

const SINGULAR_VALUES: [f64; 3] = [20.0, 8.0, 1.0];
const LAMBDA: f64 = 0.25;
const EPSILON: f64 = 0.5;

/// The matrix with these singular values, and sines as singular vectors.
fn matrix((rows, columns): (usize, usize), values: [f64; 3]) -> Ratings {
    let sine = |n: usize, k: usize, i: usize| {
        (2.0 / (n + 1) as f64).sqrt() * (PI * ((k + 1) * (i + 1)) as f64 / (n + 1) as f64).sin()
    };
    let entry = |i, j| (0..3).map(|k| values[k] * sine(rows, k, i) * sine(columns, k, j)).sum();
    let entries: Vec<f64> = (0..rows * columns).map(|k| entry(k / columns, k % columns)).collect();
    table(columns, &entries)
}

fn raw(solver: Solver) -> Options<'static> {
    Options::default().solver(solver).offsets(false).range((-99.0, 99.0)).lambda(LAMBDA).rank(3)
}

/// The singular values and the objective of the smoothed optimum, by ternary search.
fn smoothed_optimum(p: f64, rows: usize) -> ([f64; 3], f64) {
    let cost = |s: f64, given: f64| (s * s + EPSILON).powf(p / 2.0) + LAMBDA * (s - given).powi(2);
    let values = SINGULAR_VALUES.map(|given| {
        let narrow = |(low, high): (f64, f64), _| {
            let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
            if cost(left, given) < cost(right, given) { (low, right) } else { (left, high) }
        };
        (0..100).fold((0.0, given), narrow).0
    });
    let kept: f64 = values.iter().zip(SINGULAR_VALUES).map(|(&s, given)| cost(s, given)).sum();
    (values, kept + (rows - 3) as f64 * cost(0.0, 0.0))
}

/// The fit's distance from the smoothed optimum, and its relative excess objective.
fn smoothed_errors(shape: (usize, usize), p: f64, options: Options<'_>) -> (f64, f64) {
    let (values, least) = smoothed_optimum(p, shape.0.min(shape.1));
    let options = options.epsilon(EPSILON).schatten(p);
    let Fit { model, objective, .. } = fit(&matrix(shape, SINGULAR_VALUES), &options).unwrap();
    (model.rmse(&matrix(shape, values)), (objective / least - 1.0).abs())
}

#[test]
fn the_factored_solver_soft_thresholds_the_singular_values() {
    let fit = fit(&matrix((12, 17), SINGULAR_VALUES), &raw(Solver::Factored)).unwrap();
    // The threshold is 1/2λ = 2.
    assert!(fit.model.rmse(&matrix((12, 17), [18.0, 6.0, 0.0])) < 0.01);
    assert!((fit.objective / (24.0 + LAMBDA * 9.0) - 1.0).abs() < 1e-3, "{}", fit.objective);
    assert_eq!(fit.model.rank(), 2);
}

#[test]
fn exact_and_variance_reduced_gradients_reach_the_smoothed_optimum() {
    for solver in [Solver::Gd, Solver::Svrg] {
        for (shape, p, proximal) in
            [((12, 17), 1.0, true), ((17, 12), 1.0, false), ((12, 17), 0.6, true)]
        {
            let (distance, excess) =
                smoothed_errors(shape, p, raw(solver).proximal(proximal).iterations(200));
            assert!(distance < 1e-4 && excess < 1e-6, "{solver}, p = {p}: {distance}, {excess}");
        }
    }
}

#[test]
fn a_random_degree_reaches_the_optimum_and_the_same_fixed_degree_does_not() {
    let distance = |solver, distribution| {
        let options = raw(solver).degree(4).distribution(distribution).step(0.02).iterations(6000);
        smoothed_errors((6, 8), 1.0, options).0
    };
    let fixed = distance(Solver::SgdDet, Distribution::Optimal);
    for distribution in [Distribution::Optimal, Distribution::Adapted] {
        let random = distance(Solver::Sgd, distribution);
        assert!(random < 0.5 * fixed, "{distribution}: {random} against {fixed}");
    }
}

#[test]
fn with_holes_the_dense_and_factored_objectives_agree_as_epsilon_vanishes() {
    let (ratings, _) = small_problem();
    let objective = |options: Options<'_>| fit(&ratings, &options.rank(30)).unwrap().objective;
    let factored = objective(raw(Solver::Factored));
    let dense = objective(raw(Solver::Gd).epsilon(1e-4).momentum(0.97).iterations(1500));
    // Smoothing adds at most √ε to each of the 30 singular values.
    assert!((-1e-3 * factored..30.0 * 0.01).contains(&(dense - factored)), "{dense}, {factored}");
}

#[test]
fn every_sweep_lowers_the_objective_under_every_weighting() {
    let (ratings, _) = small_problem();
    for weighting in [0.0, 0.5, 1.0] {
        let options = Options::default().lambda(0.2).weighting(weighting).history(true);
        let history = fit(&ratings, &options).unwrap().history;
        assert!(history.len() > 3);
        assert!(history.is_sorted_by(|a, b| b.objective <= a.objective), "{history:?}");
    }
}
