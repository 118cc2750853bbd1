//! Diagonals, products, counts, densities and many shifts, against known eigendecompositions.

use chebgrad::*;

use crate::coverage::assert_covers;
use crate::matrices::*;

fn covered_share(estimate: &VectorEstimate, truth: &[f64]) -> f64 {
    let entries = estimate.values.iter().zip(&estimate.errors).zip(truth);
    entries.filter(|&((value, error), truth)| (value - truth).abs() <= *error).count() as f64
        / truth.len() as f64
}

#[test]
fn diagonals_and_products_under_every_method() {
    let chosen = Chosen::new(geometric(0.05, 5.0, 60));
    let right: Vec<f64> = (0..60).map(|k| f64::from(k).sin()).collect();
    let stored = chosen.matrix();
    let Matrix::Dense(entries) = stored.matrix() else { unreachable!() };
    let operators: [Box<dyn Operator>; 3] = [
        Box::new(Symmetric::new(entries.to_sparse().unwrap()).unwrap()),
        Box::new(chosen.matrix()),
        Box::new(hidden(chosen.matrix())),
    ];
    for function in [
        Function::Log,
        Function::Sqrt,
        Function::Inverse,
        Function::Exp,
        Function::custom(f64::cos),
    ] {
        let full = chosen.map(|x| function.value(x));
        let diagonal: Vec<f64> = full.matrix().values().iter().step_by(61).copied().collect();
        let product: Vec<f64> =
            full.matrix().values().chunks(60).map(|row| dot(row, &right)).collect();
        for (operator, method) in
            operators.iter().flat_map(|operator| METHODS.map(|method| (operator, method)))
        {
            let found = [
                diag(operator, &function, &by(method)),
                apply(operator, &function, &right, &by(method)),
            ];
            for (found, truth) in found.into_iter().zip([&diagonal, &product]) {
                let found = found.unwrap();
                // The reference carries rounding of its own.
                let close = distance(&found.values, truth) <= found.error + 1e-11;
                assert!(found.converged && close, "{function} {method} {:?}", found.run);
            }
        }
    }
}

#[test]
fn intervals_of_the_diagonal_cover() {
    let (matrix, base) = (laplacian(2, 16), Options::default().shift(0.5));
    let truth = diag(&matrix, &Function::Inverse, &base.method(Method::Exact)).unwrap().values;
    for (probing, rtol) in
        [(Probing::Plain, 0.2), (Probing::Coloring, 0.05), (Probing::Deflation, 0.2)]
    {
        let (mut share, mut within_norm) = (0.0, 0);
        for seed in 0..100 {
            let found =
                diag(&matrix, &Function::Inverse, &base.probing(probing).rtol(rtol).seed(seed))
                    .unwrap();
            assert!(found.converged);
            share += covered_share(&found, &truth) / 100.0;
            within_norm += usize::from(distance(&found.values, &truth) <= found.error);
        }
        assert!(share >= 0.9 && within_norm >= 90, "{probing}: {share} {within_norm}");
    }
}

#[test]
fn the_square_root_of_a_singular_matrix_times_a_vector() {
    let (matrix, right) =
        (grid_graph(12).0, (0..144).map(|k| 1.0 + f64::from(k).sin()).collect::<Vec<_>>());
    let truth = apply(&matrix, &Function::Sqrt, &right, &by(Method::Exact)).unwrap();
    for seed in 0..100 {
        let found = apply(
            &hidden(matrix.clone()),
            &Function::Sqrt,
            &right,
            &by(Method::Chebyshev).rtol(0.02).seed(seed),
        )
        .unwrap();
        assert!(
            found.converged && distance(&found.values, &truth.values) <= found.error,
            "{:?}",
            found.run
        );
    }
}

#[test]
fn counts_cover() {
    let (matrix, spectrum) = (laplacian(2, 24), laplacian_spectrum(2, 24));
    for (lower, upper) in [(1.1, 3.3), (f64::NEG_INFINITY, 5.2), (20.0, 30.0), (-1.0, 9.0)] {
        let truth = spectrum.iter().filter(|x| (lower..=upper).contains(x)).count() as f64;
        assert_eq!(count(&matrix, lower, upper, &by(Method::Exact)).unwrap().value, truth);
        for method in STOCHASTIC {
            assert_covers("count", truth, |seed| {
                count(&matrix, lower, upper, &by(method).rtol(0.06).seed(seed)).unwrap()
            });
        }
    }
    assert_eq!(count(&grid_graph(6).0, 0.0, 0.0, &Options::default()).unwrap().value, 1.0);
}

#[test]
fn a_large_sparse_matrix_is_counted_by_inertia() {
    for (dimensions, side) in [(1, 50_000), (2, 100), (3, 18)] {
        let (matrix, spectrum) =
            (laplacian(dimensions, side), laplacian_spectrum(dimensions, side));
        // Whole numbers are eigenvalues of small blocks, which makes pivots vanish.
        for (lower, upper) in [(1.0, 3.0), (0.0, 0.37), (2.5, 99.0), (3.0, 4.0)] {
            let inside = |x: &&f64| (lower - 1e-12..=upper + 1e-12).contains(*x);
            let truth = spectrum.iter().filter(inside).count() as f64;
            let found =
                count(&matrix, lower + 0.5, upper + 0.5, &Options::default().shift(0.5)).unwrap();
            assert!(
                found.run.method == Method::Exact && (found.value - truth).abs() <= found.error,
                "{truth} {found:?}"
            );
            assert!(found.error == 0.0 || upper.fract() == 0.0, "{found:?}");
        }
    }
}

#[test]
fn densities_cover() {
    let (matrix, spectrum) = (laplacian(2, 24), laplacian_spectrum(2, 24));
    for method in [Method::Exact, Method::Chebyshev, Method::Lanczos] {
        let seeds = if method == Method::Exact { 1 } else { 100 };
        let mut share = 0.0;
        for seed in 0..seeds {
            let found = density(&matrix, 24, Some(0.4), &by(method).rtol(0.01).seed(seed)).unwrap();
            let bump = |at: f64| {
                spectrum.iter().map(|x| (-0.5 * ((x - at) / 0.4).powi(2)).exp()).sum::<f64>()
            };
            let scale = 576.0 * 0.4 * std::f64::consts::TAU.sqrt();
            let truth: Vec<f64> = found.grid.iter().map(|&at| bump(at) / scale).collect();
            let integral =
                found.estimate.values.iter().sum::<f64>() * (found.grid[1] - found.grid[0]);
            assert!(found.estimate.converged && (integral - 1.0).abs() < 0.01, "{integral}");
            share += covered_share(&found.estimate, &truth) / seeds as f64;
        }
        assert!(share >= 0.9, "{method}: {share}");
    }
}

#[test]
fn a_hundred_shifts_take_the_products_of_about_one() {
    let (matrix, spectrum) = (laplacian(3, 20), laplacian_spectrum(3, 20));
    let mut functions: Vec<_> =
        geometric(0.01, 100.0, 100).map(|shift| (Function::Log, shift)).collect();
    functions.extend([(Function::Sqrt, 0.0), (Function::Power(2.0), -3.0)]);
    for method in STOCHASTIC {
        let all = spectral_sums(&matrix, &functions, &by(method)).unwrap();
        for (estimate, (function, shift)) in all.iter().zip(&functions) {
            let truth: f64 = spectrum.iter().map(|x| function.value(x + shift)).sum();
            assert!(
                estimate.converged
                    && (estimate.value - truth).abs() <= 2.0 * estimate.error + 1e-10 * truth
            );
        }
        let hardest = logdet(&matrix, &by(method).shift(0.01)).unwrap();
        let together = spectral_sums(&matrix, &functions[..100], &by(method)).unwrap();
        assert!(together[0].run.matvecs <= 2 * hardest.run.matvecs);
    }
}
