//! Whenever the monitor cancels, the work ends with an error that says so or a result that holds.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use chebgrad::*;

use crate::matrices::*;

/// Cancels once it has been asked so many times.
struct Patience(AtomicUsize);

impl Monitor for Patience {
    fn cancelled(&self) -> bool {
        self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err()
    }
}

/// Cancels ever later, until the work finishes first. Returns the results that were cut short.
fn at_every_stage<T>(work: impl Fn(&dyn Monitor) -> Result<(Run, T)>) -> Vec<(Run, T)> {
    let (mut looks, mut cut_short) = (0, Vec::new());
    loop {
        match work(&Patience(AtomicUsize::new(looks))) {
            Ok(found) if found.0.interrupted => cut_short.push(found),
            Ok(_) => return cut_short,
            Err(error) => assert!(matches!(error, Error::Cancelled), "{looks}: {error}"),
        }
        looks += 1 + looks / 4;
    }
}

#[test]
fn a_gradient_keeps_its_value_and_a_bar_that_holds() {
    let matrix = laplacian(2, 60);
    let (value, truth) =
        spectral_sum_gradient(&matrix, &Function::Log, &by(Method::Exact)).unwrap();
    let mut missing = Vec::new();
    for (method, kind) in [
        (Method::Exact, Precondition::None),
        (Method::Chebyshev, Precondition::None),
        (Method::Chebyshev, Precondition::Incomplete),
        (Method::Chebyshev, Precondition::Fsai),
    ] {
        let options = by(method).precondition(kind).gradient_rtol(0.2);
        let cut_short = at_every_stage(|monitor| {
            spectral_sum_gradient(&matrix, &Function::Log, &options.monitor(monitor))
                .map(|found| (found.0.run.clone(), found))
        });
        assert!(!cut_short.is_empty(), "{method} {kind}");
        for (run, (found, gradient)) in cut_short {
            assert!(!found.converged && (found.value - value.value).abs() <= 2.0 * found.error);
            assert!(distance(&gradient, &truth) <= 2.0 * found.gradient_error.unwrap());
            missing.push(run.typed_warnings().contains(&Warning::GradientMissing));
        }
    }
    assert!(missing.contains(&true) && missing.contains(&false));
}

#[test]
fn a_diagonal_outlives_the_factorisation_that_was_to_replace_it() {
    struct UntilFactoring(AtomicBool);
    impl Monitor for UntilFactoring {
        fn progress(&self, progress: &Progress<'_>) {
            self.0.fetch_or(progress.stage == "factorising", Relaxed);
        }

        fn cancelled(&self) -> bool {
            self.0.load(Relaxed)
        }
    }
    let (matrix, monitor) = (laplacian(2, 30), UntilFactoring(AtomicBool::new(false)));
    let options = Options::default().rtol(3e-3);
    let truth = diag(&matrix, &Function::Sqrt, &options).unwrap();
    let found = diag(&matrix, &Function::Sqrt, &options.monitor(&monitor)).unwrap();
    assert_eq!((truth.run.method, found.run.interrupted), (Method::Exact, true));
    assert!(distance(&found.values, &truth.values) <= found.error);
}

#[test]
fn cancelling_keeps_the_estimate_so_far() {
    struct Impatient(AtomicUsize);
    impl Monitor for Impatient {
        fn progress(&self, progress: &Progress<'_>) {
            self.0.fetch_add(usize::from(progress.value.is_some()), Relaxed);
        }

        fn cancelled(&self) -> bool {
            self.0.load(Relaxed) >= 2
        }
    }
    let truth: f64 = laplacian_spectrum(2, 100).iter().map(|x| x.ln()).sum();
    let options = by(Method::Chebyshev);
    for options in [options.rtol(1e-6), options.probes(100_000).degree(40)] {
        let monitor = Impatient(AtomicUsize::new(0));
        let estimate = logdet(&laplacian(2, 100), &options.monitor(&monitor)).unwrap();
        assert!(estimate.run.interrupted && !estimate.converged);
        assert!((estimate.value - truth).abs() <= 2.0 * estimate.error);
    }

    let many = options.probes(100_000).degree(40).shift(1.0);
    let monitor = Impatient(AtomicUsize::new(0));
    let (estimate, gradient) =
        spectral_sum_gradient(&laplacian(2, 100), &Function::Log, &many.monitor(&monitor)).unwrap();
    let same_probes = many.probes(estimate.run.probes);
    let expected =
        spectral_sum_gradient(&laplacian(2, 100), &Function::Log, &same_probes).unwrap().1;
    assert!(estimate.run.interrupted && distance(&gradient, &expected) < 1e-10);
}
