//! Users' functions, of which nothing is known but their values.

use chebgrad::*;

use crate::matrices::*;

#[test]
fn the_exact_gradient_is_right_at_zero_eigenvalues() {
    let chosen = Chosen::new(geometric(1.0, 50.0, 5).chain([0.0; 25]));
    let expected = chosen.map(|x| (x + 1e-3).recip());
    let plain = Function::custom(|x| (x + 1e-3).ln());
    for (function, allowed) in
        [(plain.clone(), 1e-3), (plain.with_derivative(|x| (x + 1e-3).recip()), 1e-6)]
    {
        let gradient =
            spectral_sum_gradient(&chosen.matrix(), &function, &by(Method::Exact)).unwrap().1;
        assert!(distance(&gradient, expected.matrix().values()) < allowed);
    }
}

#[test]
fn probes_see_the_slope_on_a_spectrum_of_no_width() {
    let softplus = Function::custom(|x| x.exp().ln_1p());
    for size in [0.0, 1e-300, 1e-17, 1e-12] {
        let family = Affine::new(vec![diagonal(&[1.0; 50])], &[size]).unwrap();
        let gradient =
            spectral_sum_gradient(&family, &softplus, &Options::default().probes(16)).unwrap().1;
        assert!((gradient[0] - 25.0).abs() < 1e-3, "at {size}: {gradient:?}");
    }
}

#[test]
fn a_narrow_feature_never_ends_as_converged_and_wrong() {
    let (matrix, spectrum) = (laplacian(3, 15), laplacian_spectrum(3, 15));
    // Many eigenvalues lie at 6, and others near it.
    for (slope, center, width) in [(0.0, 6.0, 1e-9), (0.0, 6.04, 4e-3), (1e-3, 6.0, 1e-3)] {
        let function = Function::custom(move |x| slope * x + f64::from((x - center).abs() < width));
        let truth: f64 = spectrum.iter().map(|&x| function.value(x)).sum();
        let found =
            spectral_sum(&matrix, &function, &by(Method::Chebyshev).max_matvecs(2000)).unwrap();
        let is_right = (found.value - truth).abs() <= 2.0 * found.error;
        assert!(
            is_right || (!found.converged && !found.run.warnings.is_empty()),
            "{truth}: {found:?}"
        );
    }
}

#[test]
fn the_rounding_of_a_function_is_not_taken_for_detail() {
    let chosen = Chosen::new(geometric(0.1, 4.0, 30));
    let (matrix, expected) = (chosen.matrix(), chosen.map(|x| 0.3 / (1.0 + x)));
    let truth: f64 = chosen.spectrum.iter().map(|x| 0.3 * x.ln_1p()).sum();
    let double = Function::custom(|x| 0.3 * x.ln_1p());
    // The factor hides that the values are those of f32.
    let single = Function::custom(|x| 0.3 * f64::from((x as f32).ln_1p()));

    let (found, gradient) = spectral_sum_gradient(&matrix, &single, &by(Method::Exact)).unwrap();
    let (error, bar) = (distance(&gradient, expected.matrix().values()), found.gradient_error);
    assert!(error <= bar.unwrap() && bar.unwrap() < 100.0 * error, "{error} {bar:?}");
    assert!((found.value - truth).abs() <= found.error && found.error < 1e-5, "{found:?}");

    let options = by(Method::Chebyshev).probes(16);
    let [wide, narrow] =
        [double, single].map(|f| spectral_sum_gradient(&matrix, &f, &options).unwrap());
    assert_eq!(wide.0.run.degree, narrow.0.run.degree);
    assert!(distance(&wide.1, &narrow.1) < 1e-4);
}

#[test]
fn an_offset_of_the_spectrum_costs_no_degree() {
    let degree = |offset: f64| {
        let function = Function::custom(move |x| (2.0 * (x - offset)).cos());
        let options = by(Method::Chebyshev).probes(16).shift(offset);
        spectral_sum_gradient(&laplacian(2, 12), &function, &options).unwrap().0.run.degree
    };
    assert!(degree(1e6) <= 2 * degree(0.0), "{} {}", degree(1e6), degree(0.0));
}
