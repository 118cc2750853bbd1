//! Error bars when the degree or the work is too little for the matrix.

use chebgrad::*;

use crate::matrices::*;

const SEEDS: u64 = 40;

/// How many error bars miss, and the median of a bar over the root mean square of the errors.
fn gradient_bars(
    matrix: &dyn Differentiable,
    function: &Function,
    options: Options<'_>,
) -> (usize, f64) {
    let exact = options.method(Method::Exact);
    let truth = spectral_sum_gradient(matrix, function, &exact).unwrap().1;
    let run = |seed| {
        let (found, gradient) =
            spectral_sum_gradient(matrix, function, &options.seed(seed)).unwrap();
        (distance(&gradient, &truth), found.gradient_error.unwrap())
    };
    let (errors, mut bars): (Vec<f64>, Vec<f64>) = (0..SEEDS).map(run).unzip();
    let missed = errors.iter().zip(&bars).filter(|(error, bar)| error > bar).count();
    bars.sort_by(f64::total_cmp);
    (missed, bars[bars.len() / 2] / (dot(&errors, &errors) / SEEDS as f64).sqrt())
}

fn unpreconditioned() -> Options<'static> {
    by(Method::Chebyshev).precondition(Precondition::None)
}

#[test]
fn a_gradient_of_too_low_a_degree_has_a_bar_that_holds() {
    let (graph, plain) = (grid_graph(16).0, unpreconditioned().shift(1e-3));
    // Its parameter has no trace, so that the first terms of the series show little of it.
    let links = triplets(&graph).into_iter().filter(|entry| entry.0 != entry.1);
    let parts = vec![diagonal(&[4.0; 256]), sparse(256, &links.collect::<Vec<_>>())];
    let family = Affine::new(parts, &[1.0, 1.015]).unwrap();
    for matrix in [&graph as &dyn Differentiable, &family] {
        for options in
            [plain.probes(16).degree(3), plain.probes(16).degree(20), plain.max_matvecs(900)]
        {
            let (missed, width) = gradient_bars(matrix, &Function::Log, options);
            assert!(missed <= 4 && width < 100.0, "{options:?}: {missed} {width}");
        }
    }
    let found = spectral_sum_gradient(&graph, &Function::Log, &plain.probes(16).degree(3));
    assert_eq!(found.unwrap().0.run.typed_warnings(), [Warning::GradientDegreeTooLow(3)]);
}

#[test]
fn a_slope_that_is_nearly_zero_somewhere_does_not_widen_the_bar() {
    let free_energy = Function::custom(|x| -0.05 * ((3.0 - x) / 0.05).exp().ln_1p());
    for function in [Function::Inverse, free_energy] {
        let (missed, width) =
            gradient_bars(&laplacian(2, 16), &function, unpreconditioned().probes(64));
        assert!(missed <= 4 && width < 20.0, "{function}: {missed} {width}");
    }
}

/// The drawn slopes swing widely about the small true ones at the upper end, and cancel.
#[test]
fn a_gradient_by_entry_is_not_held_to_what_a_scale_parameter_would_see() {
    let options = unpreconditioned().probes(64);
    let (missed, width) = gradient_bars(&laplacian(2, 30), &Function::Inverse, options);
    assert!(missed <= 4 && width < 8.0, "{missed} {width}");
}

/// Only the parameter that scales the matrix sees the large eigenvalues, where f' is least.
#[test]
fn a_scale_parameter_has_a_bar_that_holds_on_two_clusters() {
    let levels: Vec<f64> = (0..64).map(|k| if k < 32 { 0.01 } else { 8.0 }).collect();
    let family = Affine::new(vec![diagonal(&levels)], &[1.0]).unwrap();
    let missed = gradient_bars(&family, &Function::Inverse, unpreconditioned().probes(16)).0;
    assert!(missed <= 4, "{missed}");
}

#[test]
fn vectors_allow_for_eigenvalues_that_the_search_had_no_time_to_rule_out() {
    let chosen = Chosen::new(geometric(1e-3, 1.0, 117).chain([1e-9; 3]));
    let (matrix, mut answers) = (chosen.matrix(), 0);
    for function in [Function::Log, Function::Power(-0.5), Function::Inverse] {
        let whole = chosen.map(|x| function.value(x));
        let rows = || whole.matrix().values().chunks(120);
        let sums: Vec<f64> = rows().map(|row| row.iter().sum()).collect();
        let entries: Vec<f64> = rows().enumerate().map(|(i, row)| row[i]).collect();
        for options in [100, 200, 400].map(|limit| unpreconditioned().max_matvecs(limit)) {
            let product = apply(&matrix, &function, &[1.0; 120], &options);
            for pair in [(product, &sums), (diag(&matrix, &function, &options), &entries)] {
                match pair {
                    (Err(error), _) => assert!(error.to_string().contains("work limit"), "{error}"),
                    (Ok(found), truth) => {
                        assert!(!found.converged && distance(&found.values, truth) <= found.error);
                        answers += 1;
                    }
                }
            }
        }
    }
    assert!(answers >= 6, "{answers}");
}

/// The only noise is one product of two signs, so a few probes often agree exactly.
#[test]
fn a_few_probes_that_agree_prove_nothing() {
    let ones = (0..100).map(|i| (i, i, 1.0));
    let matrix = sparse(100, &ones.chain([(0, 1, 0.5), (1, 0, 0.5)]).collect::<Vec<_>>());
    for probes in 1..=8 {
        let (missed, width) =
            gradient_bars(&matrix, &Function::Log, unpreconditioned().probes(probes));
        assert!(missed <= 4 && width < 50.0, "{probes}: {missed} {width}");
    }
}

#[test]
fn a_product_has_a_bar_for_the_eigenvalues_that_its_vector_sees() {
    let matrix = grid_graph(24).0;
    let rough: Vec<f64> = (0..576).map(|i| f64::from(i * i).sin()).collect();
    for right in [rough, vec![1.0; 576]] {
        let root = |options| apply(&matrix, &Function::Sqrt, &right, &options).unwrap();
        let (found, truth) =
            (root(unpreconditioned().rtol(1e-2).atol(0.05)), root(by(Method::Exact)));
        let error = distance(&found.values, &truth.values);
        assert!(
            found.converged && error <= found.error && found.error < 20.0 * error,
            "{error} {found:?}"
        );
    }
}
