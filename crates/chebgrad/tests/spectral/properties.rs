//! Any matrix, function and settings: the result is within its error bar of the exact one.

use chebgrad::*;
use proptest::prelude::*;
use proptest::sample::select;

use crate::matrices::*;

/// A semidefinite matrix of one of several awkward kinds, and whether it is singular.
fn awkward(kind: usize, n: usize, scale: f64, seed: u64) -> (Symmetric<'static>, bool) {
    let mut random = Random::new(seed, 0);
    if kind < 4 {
        let eigenvalue = |k: usize| match kind {
            0 => 10f64.powf(-4.0 * random.uniform()),
            1 => [1.0, 1.0 + 1e-9, 3.0][k % 3],
            2 => {
                if k < 2 {
                    300.0
                } else {
                    1.0 + random.uniform()
                }
            }
            _ => f64::from(k > 0 && k % 2 == 1) * (0.1 + random.uniform()),
        };
        return (Chosen::new((0..n).map(eigenvalue).map(|x| scale * x)).matrix(), kind == 3);
    }
    // Weighted graph Laplacians: singular, grounded at one row, or signed and badly scaled.
    let (n, mut entries) = (4 * n, Vec::new());
    for k in 0..2 * n {
        let (i, j) = if k + 1 < n { (k, k + 1) } else { (random.below(n), random.below(n / 4)) };
        let (i, j, weight) = (i as u32, j as u32, scale * 10f64.powf(-random.uniform()));
        let sign = if kind == 6 && random.uniform() < 0.5 { 1.0 } else { -1.0 };
        if i != j {
            entries.extend([
                (i, i, weight),
                (j, j, weight),
                (i, j, sign * weight),
                (j, i, sign * weight),
            ]);
        }
    }
    entries.extend((kind > 4).then_some((n as u32 / 2, n as u32 / 2, scale)));
    let row_scale = |i: u32| if kind == 6 { 1.0 + f64::from(i % 4) } else { 1.0 };
    entries.iter_mut().for_each(|(i, j, x)| *x *= row_scale(*i) * row_scale(*j));
    (sparse(n, &entries), kind == 4)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn estimates_agree_with_the_exact_method(
        (kind, n, seed) in (0..7usize, 2..70usize, any::<u64>()),
        scale in select(&[1e-30, 1e-3, 1.0, 1.0, 7e4, 1e30][..]),
        function in select(&["log", "log", "sqrt", "inverse", "entropy", "exp", "power:0.1", "power:-1.5", "power:2"][..]),
        method in select(&METHODS[..3]),
        probing in select(&["auto", "auto", "auto", "plain", "controls", "deflation", "unit"][..]),
        precision in select(&["auto", "auto", "f32"][..]),
        (work, opaque, differentiated) in (0..5usize, any::<bool>(), prop::bool::weighted(0.2)),
    ) {
        let ((matrix, singular), function) = (awkward(kind, n, scale, seed), function.parse::<Function>().unwrap());
        prop_assume!(!matches!(function, Function::Exp) || scale <= 1.0);
        let options = by(method).seed(seed).probing(probing.parse().unwrap()).precision(precision.parse().unwrap());
        let options = match work {
            0 => options.probes(20).degree(30),
            1 => options.probes(33),
            2 => options.distribution(Distribution::Optimal).rtol(1e-2),
            _ => options.rtol(3e-3),
        }
        .max_matvecs(10_000);
        let wrapped = Shifted::new(&matrix, 0.0);
        let operator: &dyn Differentiable = if opaque { &wrapped } else { &matrix };
        let estimate = if differentiated && !singular {
            spectral_sum_gradient(operator, &function, &options).map(|both| both.0)
        } else {
            spectral_sum(operator, &function, &options)
        };
        match (spectral_sum(&matrix, &function, &by(Method::Exact)), estimate) {
            (Ok(exact), Ok(estimate)) => {
                // Three half-widths are six standard errors.
                let allowed = 3.0 * estimate.error + exact.error;
                prop_assert!((estimate.value - exact.value).abs() <= allowed, "{exact:?} {estimate:?}");
            }
            (Ok(_), Err(Error::TooLarge(_))) => prop_assert_eq!(probing, "unit"),
            (Err(Error::NotPositiveDefinite(_)), Err(Error::NotPositiveDefinite(_))) => prop_assert!(singular),
            other => prop_assert!(false, "{other:?}"),
        }
    }
}
