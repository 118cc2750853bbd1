//! Small inputs of the kinds that break estimators, under every method.

use std::sync::atomic::{AtomicUsize, Ordering};

use chebgrad::*;

use crate::matrices::*;

#[track_caller]
fn assert_logdet(operator: &dyn Operator, options: Options<'_>, expected: f64) {
    let estimate = logdet(operator, &options).unwrap();
    // Twice the half-width is four standard errors.
    let near = (estimate.value - expected).abs() <= 2.0 * estimate.error + 1e-14 * expected.abs();
    assert!(estimate.converged && near, "expected {expected}, got {estimate:?}");
}

#[test]
fn the_second_difference_matrix_at_every_size() {
    for n in [1, 2, 3, 15, 16, 17, 100, 400] {
        for method in METHODS {
            assert_logdet(&laplacian(1, n), by(method), (n as f64 + 1.0).ln());
        }
    }
    for n in [1_000, 10_000, 100_000, 300_000] {
        assert_logdet(&laplacian(1, n), Options::default(), (n as f64 + 1.0).ln());
    }
}

#[test]
fn auto_is_right_on_both_sides_of_its_switch() {
    let mut methods = Vec::new();
    for side in [4, 8, 12, 16, 24, 32] {
        let (matrix, options) = (laplacian(3, side), Options::default());
        assert_logdet(&matrix, options, laplacian_spectrum(3, side).iter().map(|x| x.ln()).sum());
        methods.push(logdet(&matrix, &options).unwrap().run.method);
    }
    assert_eq!((methods[0], methods[5]), (Method::Exact, Method::Chebyshev));
}

#[test]
fn multiples_of_the_identity() {
    for (scale, n) in [(3.0, 50), (0.25, 1), (2e-6, 512), (1e-200, 20), (1e200, 20)] {
        for method in METHODS {
            let (matrix, expected) = (diagonal(&vec![scale; n]), n as f64 * f64::ln(scale));
            assert_logdet(&matrix, by(method), expected);
            assert_logdet(&matrix, by(method).precision(Precision::F32), expected);
            assert_logdet(&matrix, by(method).bounds(Bounds::new(scale, scale).unwrap()), expected);
            assert_logdet(&matrix, by(method).probes(3).degree(10), expected);
            assert_logdet(&hidden(matrix), by(method), expected);
        }
    }
}

#[test]
fn the_derivative_along_the_identity() {
    let family = Affine::new(vec![diagonal(&[1.0; 50])], &[3.0]).unwrap();
    for method in METHODS {
        let (_, gradient) = spectral_sum_gradient(&family, &Function::Log, &by(method)).unwrap();
        assert!((gradient[0] - 50.0 / 3.0).abs() < 1e-8, "{method}: {gradient:?}");
    }
}

#[test]
fn asymmetry_is_refused_unless_it_is_rounding() {
    for (upper, lower, accepted) in
        [(1.0, 0.0, false), (1.0, 1.0 + 1e-15, true), (1e-17, 0.0, true)]
    {
        let dense = DenseMatrix::new(2, 2, vec![2.0, upper, lower, 2.0]).unwrap();
        for matrix in [Matrix::from(dense.to_sparse().unwrap()), dense.into()] {
            match Symmetric::new(matrix) {
                Ok(_) => assert!(accepted),
                Err(error) => assert!(!accepted && error.to_string().contains("entry (1, 2) is 1")),
            }
        }
    }
    let upper_triangular = Hidden(2, |x: &Block, y: &mut Block| {
        for lane in 0..x.width() {
            y.row_mut(0)[lane] = 2.0 * x.row(0)[lane] + x.row(1)[lane];
            y.row_mut(1)[lane] = 2.0 * x.row(1)[lane];
        }
        Ok(())
    });
    for method in METHODS {
        let error = logdet(&upper_triangular, &by(method)).unwrap_err();
        assert!(error.to_string().contains("not symmetric"), "{error}");
    }
}

#[test]
fn log_refuses_indefinite_and_singular_matrices() {
    let with_least = |least: f64| Chosen::new(geometric(0.1, 10.0, 119).chain([least])).matrix();
    let signless: Vec<_> =
        triplets(&grid_graph(30).0).iter().map(|&(i, j, x)| (i, j, x.abs())).collect();
    let matrices = [
        diagonal(&[1.0, -1.0]),
        diagonal(&[1.0, 0.0]),
        dense(2, |i, j| if i == j { 1.0 } else { 2.0 }),
        dense(3, |_, _| 1.0),
        with_least(0.0),
        with_least(-1e-6),
        grid_graph(100).0,
        sparse(900, &signless),
    ];
    for (index, matrix) in matrices.into_iter().enumerate() {
        for options in METHODS.map(by).into_iter().chain([Options::default().probes(4).degree(20)])
        {
            let result = logdet(&matrix, &options);
            assert!(
                matches!(result, Err(Error::NotPositiveDefinite(_))),
                "{index} {options:?} {result:?}"
            );
        }
        let result = logdet(&hidden(matrix), &by(Method::Lanczos));
        assert!(matches!(result, Err(Error::NotPositiveDefinite(_))), "{index} {result:?}");
    }
}

#[test]
fn one_faint_negative_eigenvalue_among_thousands_is_found() {
    let shift = -1.001 * laplacian_spectrum(3, 20)[0];
    for method in METHODS {
        let result = logdet(&laplacian(3, 20), &by(method).shift(shift));
        assert!(matches!(result, Err(Error::NotPositiveDefinite(_))), "{method} {result:?}");
    }
}

#[test]
fn the_square_root_refuses_an_indefinite_matrix() {
    for method in METHODS {
        let result = spectral_sum(&laplacian(2, 20), &Function::Sqrt, &by(method).shift(-0.2));
        assert!(matches!(result, Err(Error::NotPositiveDefinite(_))), "{method} {result:?}");
    }
}

#[test]
fn wrong_bounds_are_corrected_with_a_warning() {
    let truth: f64 = laplacian_spectrum(2, 30).iter().map(|x| x.ln()).sum();
    for (lower, upper) in [(1.0, 8.0), (0.01, 7.0), (0.2, 8.0), (5.0, 6.0)] {
        for options in METHODS.map(by).into_iter().chain([Options::default().probes(16).degree(40)])
        {
            let options = options.bounds(Bounds::new(lower, upper).unwrap());
            assert_logdet(&laplacian(2, 30), options, truth);
            let warnings = logdet(&laplacian(2, 30), &options).unwrap().run.warnings;
            assert!(warnings.iter().any(|warning| warning.contains("given bounds")), "{options:?}");
        }
    }
}

#[test]
fn bounds_that_hide_one_small_eigenvalue_do_not_decide_the_result() {
    let with_corner = |corner: f64| {
        let bulk = triplets(&laplacian(1, 3000))
            .into_iter()
            .map(|(i, j, x)| (i, j, x + 0.2 * f64::from(i == j)));
        let block =
            [(3000, 3000, 1.0), (3001, 3001, 1.0), (3000, 3001, corner), (3001, 3000, corner)];
        sparse(3002, &bulk.chain(block).collect::<Vec<_>>())
    };
    for method in STOCHASTIC {
        let options =
            by(method).bounds(Bounds::new(0.2, 4.2).unwrap()).precondition(Precondition::None);
        let result = logdet(&with_corner(1.001), &options);
        assert!(matches!(result, Err(Error::NotPositiveDefinite(_))), "{result:?}");
        let found =
            spectral_sum(&with_corner(1.0 - 1e-6), &Function::Inverse, &options.rtol(0.3)).unwrap();
        let truth =
            spectral_sum(&with_corner(1.0 - 1e-6), &Function::Inverse, &by(Method::Exact)).unwrap();
        assert!((found.value - truth.value).abs() <= 2.0 * found.error, "{found:?}");
        assert!(found.run.warnings[0].contains("miss part of the spectrum"));
    }
}

#[test]
fn rounding_that_hides_the_answer_shows_in_the_error() {
    for penalty in [1e14, 1e20] {
        let mut entries = triplets(&laplacian(1, 100));
        entries.push((0, 0, penalty));
        for (upper, truth) in [(2.5, 17.0), (f64::INFINITY, 59.0)] {
            let found = count(&sparse(100, &entries), 1.5, upper, &Options::default()).unwrap();
            assert!((found.value - truth).abs() <= found.error, "{found:?}");
        }
    }
    let found = logdet(&diagonal(&[1.5e-16; 3]), &Options::default().shift(1.0)).unwrap();
    assert!((found.value - 4.5e-16).abs() <= found.error);

    let tiny: Vec<_> =
        triplets(&laplacian(2, 9)).iter().map(|&(i, j, x)| (i, j, 1e-170 * x)).collect();
    let found = spectral_sum(
        &sparse(81, &tiny),
        &Function::Sqrt,
        &Options::default().probing(Probing::Controls).rtol(1e-2),
    )
    .unwrap();
    let truth: f64 = laplacian_spectrum(2, 9).iter().map(|x| 1e-85 * x.sqrt()).sum();
    assert!((found.value - truth).abs() <= 2.0 * found.error, "{found:?}");
}

#[test]
fn forced_probes_respect_the_work_limit() {
    for probing in [Probing::Unit, Probing::Coloring] {
        let result =
            logdet(&laplacian(2, 40), &Options::default().probing(probing).max_matvecs(100));
        assert!(matches!(result, Err(Error::TooLarge(_))), "{result:?}");
    }
}

#[test]
fn a_failing_operator_gives_its_error() {
    let matrix = laplacian(2, 7);
    for (method, raises) in METHODS.into_iter().flat_map(|method| [(method, false), (method, true)])
    {
        let calls = AtomicUsize::new(0);
        let operator = Hidden(49, |x: &Block, y: &mut Block| {
            matrix.apply(x, y)?;
            match calls.fetch_add(1, Ordering::Relaxed) {
                2 if raises => return Err(Error::Operator("out of paper".into())),
                2 => y.row_mut(7)[0] = f64::NAN,
                _ => {}
            }
            Ok(())
        });
        let error = logdet(&operator, &by(method)).unwrap_err().to_string();
        assert_eq!(error, if raises { "out of paper" } else { "the operator returned NaN" });
    }
}

#[test]
fn a_rank_one_update_however_it_is_composed() {
    let v = [1.0, 2.0, 3.0, 4.0];
    let column = || DenseMatrix::new(4, 1, v.to_vec()).unwrap();
    let (identity, outer) = (|| diagonal(&[1.0; 4]), || dense(4, |i, j| v[i] * v[j]));
    let forms: [Box<dyn Operator>; 7] = [
        Box::new(dense(4, |i, j| f64::from(i == j) + v[i] * v[j])),
        Box::new(Gram::new(column(), 1.0).unwrap()),
        Box::new(Gram::new(column().to_sparse().unwrap(), 1.0).unwrap()),
        Box::new(Gram::smaller(column(), 1.0).unwrap()),
        Box::new(Shifted::new(outer(), 1.0)),
        Box::new(Sum::new(identity(), Gram::new(column(), 0.0).unwrap()).unwrap()),
        Box::new(Affine::new(vec![identity(), outer()], &[1.0, 1.0]).unwrap()),
    ];
    for method in METHODS {
        forms.iter().for_each(|form| assert_logdet(form, by(method), 31f64.ln()));
        assert_logdet(&outer(), by(method).shift(1.0), 31f64.ln());
    }
}

#[test]
fn a_value_near_zero_ends_and_suggests_an_absolute_tolerance() {
    let spectrum = laplacian_spectrum(2, 20);
    let scale = (-spectrum.iter().map(|x| x.ln()).sum::<f64>() / 400.0).exp();
    let scaled: Vec<_> =
        triplets(&laplacian(2, 20)).iter().map(|&(i, j, x)| (i, j, scale * x)).collect();
    for method in METHODS {
        let estimate = logdet(&sparse(400, &scaled), &by(method)).unwrap();
        assert!(
            !estimate.converged && estimate.value.abs() <= 2.0 * estimate.error,
            "{estimate:?}"
        );
        assert!(estimate.run.warnings[0].contains("(atol)"));
        assert_logdet(&sparse(400, &scaled), by(method).atol(0.5), 0.0);
    }
    assert_logdet(&diagonal(&[1.0; 9]), Options::default(), 0.0);
}

#[test]
fn a_tolerance_past_the_work_limit_is_reported() {
    let truth: f64 = laplacian_spectrum(2, 100).iter().map(|x| x.ln()).sum();
    for method in STOCHASTIC {
        let estimate =
            logdet(&laplacian(2, 100), &by(method).rtol(1e-7).max_matvecs(5_000)).unwrap();
        assert!(!estimate.converged && estimate.run.matvecs <= 5_000, "{estimate:?}");
        assert!((estimate.value - truth).abs() <= 2.0 * estimate.error);
        assert!(estimate.run.warnings[0].contains("(max_matvecs)"), "{estimate:?}");
    }
}

#[test]
fn bad_settings_are_named() {
    let all = Options::default();
    let refused = [
        (all.rtol(-1.0), "rtol"),
        (all.rtol(0.0), "both be 0"),
        (all.atol(f64::NAN), "atol"),
        (all.probes(0), "probes"),
        (all.degree(usize::MAX), "degree"),
        (all.shift(f64::INFINITY), "shift"),
        (all.bounds(Bounds::new(0.0, 8.0).unwrap()), "positive lower bound"),
    ];
    for (options, word) in refused {
        let error = logdet(&laplacian(2, 5), &options).unwrap_err().to_string();
        assert!(error.contains(word), "{error}");
    }
    for method in METHODS {
        let result = spectral_sum(&laplacian(2, 5), &Function::Exp, &by(method).shift(800.0));
        assert!(matches!(result, Err(Error::NotFinite(_))), "{result:?}");
    }
}
