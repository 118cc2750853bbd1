use std::f64::consts::TAU;

use chebgrad_models::gp::{Fit, Options, Solver};

use crate::reference::Dense;
use crate::{SOLVERS, Sample, assert_warns, fixed, predict, process, uniform, with_kernel};

fn true_nll(sample: &Sample, fit: &Fit) -> f64 {
    Dense::new(sample, fit.model.hyperparameters()).nll_per_point
}

#[test]
fn every_kernel_ends_at_a_minimum_of_the_true_likelihood() {
    let sample = Sample::of_process(300, 1, 40.0, 0.2);
    for kernel in ["rbf", "matern12", "matern32", "matern52", "rq", "rbf*periodic", "matern52+rbf"]
    {
        let fit = sample.fit(&with_kernel(kernel));
        let optimum = true_nll(&sample, &fit);
        assert!(
            fit.converged && (fit.nll_per_point.unwrap() - optimum).abs() < 1e-7,
            "{kernel}: {fit:?}"
        );
        for (which, factor) in (0..3).flat_map(|which| [(which, 0.95), (which, 1.05)]) {
            let mut moved = fit.model.hyperparameters();
            let term = &mut moved.terms[0];
            *[&mut moved.noise_sd, &mut term.signal_sd, &mut term.factors[0].lengthscale[0]]
                [which] *= factor;
            assert!(
                Dense::new(&sample, moved).nll_per_point > optimum - 1e-5,
                "{kernel}, parameter {which}"
            );
        }
    }
}

#[test]
fn every_solver_reaches_the_optimum_from_a_poor_start() {
    let cases = [(1, 100.0, "rbf"), (2, 7.0, "matern52"), (4, 2.5, "rbf")];
    for (inputs, side, kernel) in cases {
        let sample = Sample::of_process(300, inputs, side, 0.3);
        let optimum = true_nll(&sample, &sample.fit(&with_kernel(kernel)));
        for solver in SOLVERS {
            let fit = sample
                .fit(&with_kernel(kernel).solver(solver).lengthscale(vec![0.6]).noise_sd(0.8));
            let gap = true_nll(&sample, &fit) - optimum;
            assert!(
                fit.converged && fit.iterations > 1 && gap < 1e-3,
                "{solver}, {inputs} inputs, {kernel}: {gap}, {fit:?}"
            );
        }
    }
}

#[test]
fn a_fixed_degree_settles_farther_from_the_optimum_than_a_random_one() {
    let sample = Sample::new((0..500).map(|i| f64::from(i) / 3.5).collect(), 1, 0.4, process(1));
    let optimum = sample.fit(&Options::default()).nll_per_point.unwrap();
    let gap = |solver, seed| {
        let fit = sample
            .fit(&Options::default().solver(solver).degree(7).probes(4).iterations(400).seed(seed));
        if solver == Solver::SgdDet {
            assert_warns(&fit, "biased at degree 7");
        }
        fit.nll_per_point.unwrap() - optimum
    };
    let worst_random = (0..3).map(|seed| gap(Solver::Sgd, seed)).fold(0.0, f64::max);
    let best_fixed = (0..3).map(|seed| gap(Solver::SgdDet, seed)).fold(f64::INFINITY, f64::min);
    assert!(
        best_fixed > 0.01 && best_fixed > 3.0 * worst_random,
        "fixed {best_fixed}, random {worst_random}"
    );
}

#[test]
fn interpolation_on_a_grid_recovers_the_process() {
    for (inputs, side, solver) in
        [(1, 200.0, Solver::Auto), (1, 200.0, Solver::Sgd), (2, 20.0, Solver::Sgd)]
    {
        let fit =
            Sample::of_process(10_000, inputs, side, 0.3).fit(&Options::default().solver(solver));
        assert!(fit.converged && fit.grid.is_some() && fit.warnings.is_empty(), "{fit:?}");
        assert!((fit.model.hyperparameters().noise_sd / 0.3 - 1.0).abs() < 0.025, "{fit:?}");
        let places = uniform(200 * inputs, side, 5);
        let (prediction, truth) = (predict(&fit, &places), process(inputs));
        let errors = places.chunks(inputs).zip(prediction.mean).map(|(x, mean)| truth(x) - mean);
        let inside =
            errors.zip(prediction.sd).filter(|(error, sd)| error.abs() < 1.96 * sd).count();
        assert!((175..200).contains(&inside), "{inside} of 200 are inside");
    }
}

#[test]
fn sgd_copes_with_a_huge_condition_number() {
    // Short of a few hundred length scales the preconditioner is of low rank, and past that sparse.
    for (points, side) in [(1500, 20.0), (1500, 500.0)] {
        let sample = Sample::of_process(points, 1, side, 0.002);
        let optimum = sample.fit(&Options::default()).nll_per_point.unwrap();
        let fit = sample.fit(&Options::default().solver(Solver::Sgd).noise_sd(0.006));
        assert!(fit.converged && fit.nll_per_point.unwrap() - optimum < 1e-3, "{optimum}, {fit:?}");
    }
}

#[test]
fn a_period_is_found_beside_a_trend() {
    let season = |x: &[f64]| {
        0.002 * x[0] * x[0] + (TAU * x[0] / 3.7).sin() + 0.4 * (2.0 * TAU * x[0] / 3.7).cos()
    };
    let fit = Sample::new(uniform(500, 80.0, 0), 1, 0.1, season).fit(&with_kernel("rbf+periodic"));
    let period = fit.model.hyperparameters().terms[1].factors[0].period.clone().unwrap()[0];
    assert!((period - 3.7).abs() < 0.01, "{period}");
    assert!((predict(&fit, &[85.0]).mean[0] - season(&[85.0])).abs() < 0.3);
}

#[test]
fn an_idle_input_gets_a_long_length_scale() {
    let sample = Sample::new(uniform(1600, 6.0, 0), 4, 0.1, |x| x[0].sin() + (2.0 * x[2]).cos());
    let lengths = sample.fit(&Options::default()).model.hyperparameters().lengthscale;
    assert!(
        lengths[2] < lengths[0] && 10.0 * lengths[0] < lengths[1].min(lengths[3]),
        "{lengths:?}"
    );
}

#[test]
fn a_faint_signal_is_not_taken_for_noise() {
    let sample = Sample::of_process(30_000, 1, 15.0, 10.0);
    let fit = sample.fit(&Options::default());
    let at_truth = sample.fit(&fixed(1.0, 1.0, 10.0));
    assert!(fit.nll_per_point < at_truth.nll_per_point, "{fit:?}");
}

#[test]
fn the_fit_does_not_depend_on_units() {
    let sample = Sample::of_process(400, 1, 50.0, 0.1);
    let x = sample.x.values().iter().map(|x| 1.6e9 + 86_400.0 * x).collect::<Vec<_>>();
    let rescaled =
        Sample { x: crate::matrix(&x, 1), y: sample.y.iter().map(|y| 3e-9 + 1e-12 * y).collect() };
    let [plain, other] =
        [sample, rescaled].map(|sample| sample.fit(&Options::default()).model.hyperparameters());
    assert!((other.lengthscale[0] / plain.lengthscale[0] / 86_400.0 - 1.0).abs() < 1e-6);
    assert!((other.noise_sd / plain.noise_sd / 1e-12 - 1.0).abs() < 1e-6);
}

#[test]
fn one_seed_gives_the_same_bits_at_any_thread_count() {
    for (points, inputs, side, solver) in
        [(5000, 1, 900.0, Solver::Sgd), (1100, 4, 2.0, Solver::Sgd), (1300, 2, 9.0, Solver::Exact)]
    {
        let sample = Sample::of_process(points, inputs, side, 0.2);
        let outcome = |threads: usize| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                let fit = sample.fit(
                    &Options::default()
                        .solver(solver)
                        .lengthscale(vec![0.8])
                        .signal_sd(1.0)
                        .noise_sd(0.3)
                        .iterations(2),
                );
                let prediction = predict(&fit, &uniform(100 * inputs, side, 3));
                (fit.model.hyperparameters(), prediction.mean, prediction.sd)
            })
        };
        assert_eq!(outcome(1), outcome(3));
    }
}

#[test]
fn running_out_of_steps_and_a_coarse_grid_are_reported() {
    let sample = Sample::of_process(500, 1, 60.0, 0.1);
    for solver in SOLVERS {
        let fit = sample.fit(&Options::default().solver(solver).noise_sd(3.0).iterations(1));
        assert!(!fit.converged);
        assert_warns(&fit, "had not converged by step 1");
    }
    assert_warns(&sample.fit(&fixed(1.0, 1.0, 0.1).grid(40)), "too coarse");
}

#[test]
fn sgd_does_not_call_the_long_slope_of_idle_inputs_converged() {
    let mut converged = 0;
    for seed in 0..6 {
        let sample = Sample::new(uniform(1800, 2.0, seed), 6, 0.1, |x| x[0].sin());
        let fit = sample.fit(
            &Options::default().solver(Solver::Sgd).lengthscale(vec![0.3]).noise_sd(1.0).seed(seed),
        );
        let found = fit.model.hyperparameters();
        let from_there = Options::default()
            .lengthscale(found.lengthscale)
            .signal_sd(found.signal_sd)
            .noise_sd(found.noise_sd);
        let gap = fit.nll_per_point.unwrap() - sample.fit(&from_there).nll_per_point.unwrap();
        assert!(
            !fit.converged || gap < 2.5e-3,
            "seed {seed}: {gap}, after {} steps",
            fit.iterations
        );
        converged += usize::from(fit.converged);
    }
    assert!(converged >= 4, "{converged} of 6");
}
