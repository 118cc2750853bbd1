//! Options, cancellation and reproducibility.

use std::sync::atomic::{AtomicUsize, Ordering};

use chebgrad::{Monitor, Progress};
use chebgrad_models::completion::{Options, Solver, fit};

use crate::support::{every_solver, low_rank, observe, small_problem, table};

/// Cancels after some reports of one stage.
struct Impatient(&'static str, AtomicUsize);

impl Monitor for Impatient {
    fn progress(&self, progress: &Progress<'_>) {
        if progress.stage == self.0 && !self.cancelled() {
            self.1.fetch_sub(1, Ordering::Relaxed);
        }
    }

    fn cancelled(&self) -> bool {
        self.1.load(Ordering::Relaxed) == 0
    }
}

#[test]
fn cancelling_keeps_the_model_so_far() {
    let (ratings, truth) = small_problem();
    for (solver, options) in every_solver() {
        let error = |stage, reports| {
            let monitor = Impatient(stage, AtomicUsize::new(reports));
            let fit = fit(&ratings, &options.clone().monitor(&monitor)).unwrap();
            assert!(fit.interrupted && fit.iterations <= reports, "{solver}");
            fit.model.rmse(&truth)
        };
        let at_once = error("fitting", 0);
        assert!(error("choosing λ", 10) < at_once && error("fitting", 2) < at_once, "{solver}");
    }
}

#[test]
fn a_time_limit_ends_the_fit_with_a_warning() {
    let options = Options::default().solver(Solver::Gd).lambda(0.2).iterations(usize::MAX / 2);
    let fit = fit(&small_problem().0, &options.time_limit(0.05)).unwrap();
    assert!(!fit.interrupted && fit.warnings[0].contains("time limit"));
}

#[test]
fn a_step_that_is_too_long_is_warned_of() {
    let warnings = |step: Option<f64>| {
        let options = Options::default().solver(Solver::Gd).step(step).iterations(20);
        fit(&small_problem().0, &options).unwrap().warnings
    };
    assert!(warnings(None).is_empty());
    assert!(warnings(Some(100.0))[0].contains("smaller step"));
}

#[test]
fn one_seed_gives_the_same_bits_at_any_thread_count() {
    let ratings = table(130, &observe(&low_rank(1100, 130, 3), 0.1, 0.5));
    for solver in [Solver::Factored, Solver::Gd, Solver::Svrg] {
        let run = |threads, seed| {
            let options = Options::default().solver(solver).lambda(0.1).iterations(3).seed(seed);
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let fit = pool.install(|| fit(&ratings, &options)).unwrap();
            (fit.objective, fit.model.rmse(&ratings))
        };
        assert_eq!(run(1, 1), run(3, 1), "{solver}");
        assert!(solver == Solver::Gd || run(1, 1) != run(1, 2), "{solver}");
    }
}

#[test]
fn test_ratings_and_a_history_do_not_change_the_fit() {
    let (ratings, truth) = small_problem();
    for (solver, options) in every_solver() {
        let plain = fit(&ratings, &options).unwrap();
        let watched = fit(&ratings, &options.test(&truth).history(true)).unwrap();
        assert_eq!(watched.test_rmse, Some(plain.model.rmse(&truth)), "{solver}");
        let last = watched.history.last().unwrap();
        assert_eq!(last.iteration, plain.iterations, "{solver}");
        assert!((last.objective.unwrap() / plain.objective - 1.0).abs() < 1e-3, "{solver}");
    }
}

#[test]
fn auto_takes_a_dense_solver_for_settings_that_need_one() {
    let solver = |options: Options<'_>| fit(&small_problem().0, &options).unwrap().solver;
    assert_eq!(solver(Options::default()), Solver::Factored);
    assert_eq!(solver(Options::default().schatten(0.5)), Solver::Gd);
}

#[test]
fn unusable_options_are_named() {
    let base = Options::default;
    for (options, cause) in [
        (base().lambda(0.0), "lambda"),
        (base().lambda(1e300), "out of scale"),
        (base().epsilon(f64::NAN), "epsilon"),
        (base().rank(0), "rank"),
        (base().weighting(2.0), "weighting"),
        (base().schatten(2.0), "schatten"),
        (base().range((5.0, 1.0)), "range"),
        (base().solver(Solver::Factored).epsilon(1.0), "epsilon does not apply"),
        (base().solver(Solver::Gd).weighting(0.5), "weighting does not apply"),
        (base().solver(Solver::Sgd).probes(0), "probes"),
    ] {
        let message = fit(&small_problem().0, &options).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
