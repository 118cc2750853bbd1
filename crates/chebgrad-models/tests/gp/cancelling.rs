//! A monitor that cancels, at any moment.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use chebgrad::{Error, Monitor, Progress};
use chebgrad_models::gp::{self, Mean, Options, Solver};

use crate::reference::Dense;
use crate::{SOLVERS, Sample, assert_warns, fixed, matrix, predict, with_kernel};

/// Cancels once a stage has been reported so often.
struct After(&'static str, usize, AtomicUsize);

fn after(stage: &'static str, reports: usize) -> After {
    After(stage, reports, AtomicUsize::new(0))
}

impl Monitor for After {
    fn progress(&self, progress: &Progress) {
        self.2.fetch_add(usize::from(progress.stage == self.0), Relaxed);
    }

    fn cancelled(&self) -> bool {
        self.2.load(Relaxed) >= self.1
    }
}

/// Cancels once it has been asked so often.
struct Asked(usize, AtomicUsize);

impl Monitor for Asked {
    fn cancelled(&self) -> bool {
        self.1.fetch_add(1, Relaxed) >= self.0
    }
}

#[test]
fn cancelling_keeps_the_model_so_far() {
    let sample = Sample::of_process(500, 1, 60.0, 0.1);
    for solver in SOLVERS {
        let monitor = after("fitting", 1);
        let fit = sample.fit(&Options::default().solver(solver).noise_sd(1.0).monitor(&monitor));
        assert!(fit.interrupted && !fit.converged && fit.iterations == 1, "{solver}: {fit:?}");
        let expected = Dense::new(&sample, fit.model.hyperparameters()).predict(&[30.0]).0;
        assert!((predict(&fit, &[30.0]).mean[0] - expected).abs() < 1e-6);
    }
}

#[test]
fn a_large_fit_does_not_wait_for_its_final_solve() {
    let (sample, monitor) = (Sample::of_process(1500, 1, 60.0, 0.1), after("fitting", 1));
    let fit = sample.fit(&Options::default().solver(Solver::Sgd).noise_sd(0.3).monitor(&monitor));
    assert!(fit.interrupted && !fit.converged && fit.nll_per_point.is_none(), "{fit:?}");
    assert_warns(&fit, "before its final solve");
    let (mean, sd) = Dense::new(&sample, fit.model.hyperparameters()).predict(&[30.0]);
    let found = predict(&fit, &[30.0]);
    assert!((found.mean[0] - mean).abs() < 0.5 * sd && (found.sd[0] / sd - 1.0).abs() < 0.1);
}

#[test]
fn a_search_for_the_kernel_keeps_the_best_so_far() {
    let (sample, monitor) = (Sample::of_process(300, 2, 6.0, 0.1), after("choosing the kernel", 2));
    let fit = sample.fit(&with_kernel("auto").monitor(&monitor));
    assert!(
        fit.interrupted && (fit.model.hyperparameters().noise_sd - 0.1).abs() < 0.02,
        "{fit:?}"
    );
}

#[test]
fn at_any_moment_there_is_a_model_or_the_error_says_cancelled() {
    let sample = Sample::of_process(1200, 2, 10.0, 0.2);
    let options = with_kernel("matern32").mean(Mean::Linear).neighbors(10);
    let whole = Asked(usize::MAX, AtomicUsize::new(0));
    sample.fit(&options.clone().monitor(&whole));
    let (polls, mut models) = (whole.1.into_inner(), 0);
    for moment in (0..polls).step_by(polls / 24) {
        let monitor = Asked(moment, AtomicUsize::new(0));
        match gp::fit(&sample.x, &sample.y, &options.clone().monitor(&monitor)) {
            Ok(fit) => {
                let found = predict(&fit, &sample.x.values()[..2]);
                assert!((found.mean[0] - sample.y[0]).abs() < 0.8, "{moment}: {fit:?}");
                models += 1;
            }
            Err(error) => assert!(matches!(error, Error::Cancelled) && models == 0, "{error}"),
        }
    }
    assert!(models > 0);
}

#[test]
fn a_mean_alone_and_draws_can_be_cancelled() {
    let sample = Sample::of_process(200, 1, 10.0, 0.1);
    for solver in [Solver::Exact, Solver::Vecchia] {
        let model = sample.fit(&fixed(1.0, 1.0, 0.1).solver(solver)).model;
        let found = model.predict_mean_with(&matrix(&[1.0], 1), &after("", 0));
        assert!(matches!(found, Err(Error::Cancelled)));
        let found = model.sample(&matrix(&[1.0], 1), 1, 0, Some(&after("drawing", 1)));
        assert!(matches!(found, Err(Error::Cancelled)));
    }
}
