//! The degree distributions against reference values.

use chebgrad::{Bounds, Distribution, Function, RandomizedSeries};

fn log_series(distribution: Distribution, mean: usize) -> RandomizedSeries {
    RandomizedSeries::new(&Function::Log, Bounds::new(0.05, 0.95).unwrap(), distribution, mean)
        .unwrap()
}

#[test]
fn theorem_3_for_log() {
    let series = log_series(Distribution::Optimal, 15);
    assert_eq!(series.survival(13), 1.0);
    assert!((1.0 - series.survival(14) - 0.253_578_012_5).abs() < 1e-10);
    assert!((series.survival(14) / series.survival(15) - 1.595_433_215_9).abs() < 1e-10);
}

#[test]
#[expect(clippy::approx_constant, reason = "0.318 is a variance, not 1/π")]
fn weighted_variances_of_lemma_2() {
    let table = [
        (5, 9.12117e-3, 0.132, 0.647),
        (10, 2.25392e-5, 1.82e-2, 0.318),
        (15, 9.78175e-8, 4.58e-3, 0.211),
        (30, 2.12861e-14, 3.06e-4, 0.105),
    ];
    for (mean, optimal, negative_binomial, geometric) in table {
        let variance = |distribution| log_series(distribution, mean).weighted_variance();
        // The tolerances are half a unit in the last digit given.
        assert!((variance(Distribution::Optimal) / optimal - 1.0).abs() < 2.5e-6);
        assert!((variance(Distribution::NegativeBinomial) / negative_binomial - 1.0).abs() < 5e-3);
        assert!((variance(Distribution::Geometric) / geometric - 1.0).abs() < 5e-3);
        assert_eq!(variance(Distribution::Poisson), f64::INFINITY);
        assert!(variance(Distribution::Adapted) < variance(Distribution::Optimal));
    }
}

#[test]
fn a_poisson_degree_that_almost_never_stops_early_still_has_that_variance() {
    let bounds = Bounds::new(-1.0, 1.0).unwrap();
    let series = RandomizedSeries::new(&Function::Exp, bounds, Distribution::Poisson, 70).unwrap();
    let first_term =
        std::f64::consts::FRAC_PI_2 * series.coefficients()[1].powi(2) * (-70f64).exp();
    assert!((first_term..1e4 * first_term).contains(&series.weighted_variance()));
}

#[test]
fn every_distribution_has_the_mean_asked_for() {
    let bounds = Bounds::new(0.001, 1.0).unwrap();
    for name in ["optimal", "adapted", "fixed", "poisson", "negative-binomial", "geometric"] {
        for function in [Function::Log, Function::Sqrt, Function::custom(|x| (x + 0.001).cbrt())] {
            let series =
                RandomizedSeries::new(&function, bounds, name.parse().unwrap(), 8).unwrap();
            let survival: Vec<f64> =
                (0..series.coefficients().len()).map(|j| series.survival(j)).collect();
            assert!(survival[0] == 1.0 && survival.is_sorted_by(|a, b| a >= b));
            let mean: f64 = survival[1..].iter().sum();
            assert!((mean - 8.0).abs() < 1e-6, "{name} {function} {mean}");
        }
    }
}

/// The derivative of log at the smallest eigenvalue needs a degree that grows as sqrt(kappa).
#[test]
fn noise_of_the_derivative_at_the_lower_end() {
    for (kappa, mean, expected) in
        [(1e2, 15, 0.52), (1e4, 15, 4.3), (1e4, 150, 0.55), (1e4, 300, 0.05)]
    {
        let bounds = Bounds::new(1.0, kappa).unwrap();
        let series =
            RandomizedSeries::new(&Function::Log, bounds, Distribution::Optimal, mean).unwrap();
        let (mut slope, mut variance) = (0.0, 0.0);
        for (j, b) in series.coefficients().iter().enumerate() {
            slope += b.abs() / series.survival(j) * (j * j) as f64 * 2.0 / (kappa - 1.0);
            variance += (series.survival(j) - series.survival(j + 1)) * (slope - 1.0).powi(2);
        }
        assert!(
            (variance.sqrt() - expected).abs() < 0.01 + 0.02 * expected,
            "{kappa} {mean} {variance}"
        );
    }
}
