//! Trends, covariates, known noise and the sphere.

use chebgrad::Random;
use chebgrad_models::gp::{self, Mean, Options, Solver};

use crate::reference::Dense;
use crate::{Sample, assert_warns, fixed, matrix, predict, process, uniform, with_kernel};

#[test]
fn a_linear_mean_is_universal_kriging() {
    let cases = [
        (500, 2, 8.0, Options::default(), 0.05),
        (1500, 1, 10.0, Options::default().grid(120), 0.05),
        (500, 2, 8.0, Options::default().solver(Solver::Sgd), 0.5),
        (500, 2, 8.0, with_kernel("matern32").neighbors(40), 0.3),
        (3700, 4, 1.0, Options::default(), 0.1),
    ];
    for (points, inputs, side, options, tolerance) in cases {
        let field = process(inputs);
        let sample = Sample::new(uniform(points * inputs, side, 0), inputs, 0.2, |x| {
            5.0 + 2.0 * x[0] + field(x)
        });
        let fit = sample.fit(&options.mean(Mean::Linear));
        assert!(fit.converged, "{fit:?}");
        let dense = Dense::new(&sample, fit.model.hyperparameters());
        for x in [vec![0.5 * side; inputs], vec![3.0 * side; inputs]] {
            let ((coefficients, (mean, sd)), found) = (dense.with_trend(&x), predict(&fit, &x));
            let own = fit.model.coefficients().into_iter().map(|c| (c.value, c.standard_error));
            assert_eq!(own.len(), inputs + 1);
            for (found, exact) in
                own.zip(coefficients).chain([((found.mean[0], found.sd[0]), (mean, sd))])
            {
                let is_close = (found.0 - exact.0).abs() < tolerance * exact.1
                    && (found.1 / exact.1 - 1.0).abs() < 0.05;
                assert!(is_close, "{}: {found:?} is not {exact:?}", fit.approximation);
            }
        }
    }
}

#[test]
fn many_readings_at_or_near_each_site_do_not_narrow_the_errors() {
    // No estimate varies less than the exact one, and readings at one place give that very one.
    for (jitter, most) in [(0.0, 1.001), (1e-3, 1.3)] {
        let sites = uniform(80, 10.0, 0).repeat(30).into_iter().zip(uniform(2400, jitter, 1));
        let sample = Sample::new(sites.map(|(x, shift)| x + shift).collect(), 2, 1.0, process(2));
        let plain = fixed(2.0, 1.0, 1.0).kernel("matern12".parse().unwrap()).mean(Mean::Linear);
        for options in [plain.clone().neighbors(20), plain.solver(Solver::Sgd)] {
            let model = sample.fit(&options).model;
            let exact = Dense::new(&sample, model.hyperparameters()).with_trend(&[0.0; 2]).0;
            for (found, (value, error)) in model.coefficients().iter().zip(exact) {
                assert!(
                    (0.999..most).contains(&(found.standard_error / error)),
                    "{found:?} {error}"
                );
                assert!((found.value - value).abs() < error, "{found:?} {value}");
            }
        }
    }
}

#[test]
fn intervals_cover_where_neighbours_see_little_but_noise() {
    let x = uniform(1500, 1.0, 0);
    let options = fixed(0.1, 1.0, 2.0).kernel("matern12".parse().unwrap()).neighbors(10);
    let mut order: Vec<usize> = (0..x.len()).collect();
    order.sort_by(|a, b| x[*a].total_cmp(&x[*b]));
    let covered = |seed: &u64| {
        // This kernel's process is Markov's along one input.
        let (mut random, mut y) = (Random::new(*seed, 9), vec![0.0; x.len()]);
        let (mut last, mut value) = (f64::NEG_INFINITY, 0.0);
        for &row in &order {
            let kept = ((last - x[row]) / 0.1).exp();
            (last, value) = (x[row], kept * value + (1.0 - kept * kept).sqrt() * random.normal());
            y[row] = value + 2.0 * random.normal();
        }
        let model = gp::fit(&matrix(&x, 1), &y, &options.clone().mean(Mean::Linear)).unwrap().model;
        let slope = &model.coefficients()[1];
        slope.value.abs() < 1.96 * slope.standard_error
    };
    let count = (0..200).filter(covered).count();
    assert!((182..198).contains(&count), "{count} of 200");
}

#[test]
fn a_covariate_gets_a_slope_whose_interval_covers() {
    let covered = |seed: &u64| {
        let (x, mut random) = (uniform(240, 12.0, *seed), Random::new(*seed, 9));
        let y: Vec<f64> =
            x.chunks(2).map(|row| 0.7 * row[0] + row[1].sin() + 0.3 * random.normal()).collect();
        let model =
            gp::fit(&matrix(&x, 2), &y, &Options::default().covariates(vec![0])).unwrap().model;
        let slope = &model.coefficients()[1];
        assert_eq!((slope.name.as_str(), model.hyperparameters().lengthscale.len()), ("x1", 1));
        (slope.value - 0.7).abs() < 1.96 * slope.standard_error
    };
    let count = (0..100).filter(covered).count();
    assert!((88..100).contains(&count), "{count} of 100");
}

#[test]
fn a_dependent_covariate_is_named_and_an_exact_trend_needs_no_kernel() {
    let x: Vec<f64> =
        uniform(200, 5.0, 0).chunks(2).flat_map(|x| [x[0], x[1], 1.0 - 2.0 * x[1]]).collect();
    let fit = Sample::new(x, 3, 0.0, |x| 4.0 * x[1] + 1.0)
        .fit(&Options::default().covariates(vec![1, 2]));
    assert_warns(&fit, "input 3 is constant or a sum");
    assert_warns(&fit, "the mean alone explains");
    assert!((predict(&fit, &[9.0, 10.0, -19.0]).mean[0] - 41.0).abs() < 1e-9);
}

#[test]
fn known_noise_counts_in_every_solver() {
    let (x, mut random, field) = (uniform(700, 30.0, 0), Random::new(1, 1), process(1));
    let known: Vec<f64> = (0..700).map(|row| if row % 3 == 0 { 2.0 } else { 0.05 }).collect();
    let y = x
        .chunks(1)
        .zip(&known)
        .map(|(x, sd)| field(x) + f64::hypot(*sd, 0.1) * random.normal())
        .collect();
    let sample = Sample { x: matrix(&x, 1), y };
    let plain = Options::default().noise(known.clone());
    for options in [
        plain.clone(),
        plain.clone().grid(300),
        plain.clone().solver(Solver::Sgd).noise_sd(0.2),
        plain.neighbors(60),
    ] {
        let fit = sample.fit(&options);
        let dense = Dense::with_noise(&sample, fit.model.hyperparameters(), &known);
        assert!(
            fit.converged && (fit.model.hyperparameters().noise_sd - 0.1).abs() < 0.015,
            "{fit:?}"
        );
        assert!((fit.nll_per_point.unwrap() - dense.nll_per_point).abs() < 0.01, "{fit:?}");
        let (found, (mean, sd)) = (predict(&fit, &[12.0]), dense.predict(&[12.0]));
        assert!((found.mean[0] - mean).abs() < 0.4 * sd && (found.sd[0] / sd - 1.0).abs() < 0.05);
    }
}

#[test]
fn the_sphere_has_no_seam_and_one_length_in_kilometres() {
    let in_space = |x: &[f64]| {
        let (east, north) = (x[0].to_radians(), x[1].to_radians());
        [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()]
            .map(|unit| 6371.0088 * unit)
    };
    let field = process(3);
    let x = uniform(1600, 1.0, 0)
        .chunks(2)
        .flat_map(|u| [360.0 * u[0] - 180.0, (2.0 * u[1] - 1.0).asin().to_degrees()])
        .collect();
    let sample = Sample::new(x, 2, 0.1, |x| field(&in_space(x).map(|km| km / 2000.0)));
    for solver in [Solver::Exact, Solver::Vecchia] {
        let fit = sample.fit(&Options::default().lonlat(true).solver(solver));
        let lengths = fit.model.hyperparameters().lengthscale;
        assert!(
            lengths.len() == 2
                && lengths[0] == lengths[1]
                && (lengths[0] / 2000.0 - 1.0).abs() < 0.1,
            "{fit:?}"
        );
        let means = predict(&fit, &[180.0, 10.0, -180.0, 10.0, 0.0, 90.0, 77.0, 90.0]).mean;
        assert!((means[0] - means[1]).abs() < 1e-9 && (means[2] - means[3]).abs() < 1e-9);
        assert!((means[2] - field(&[0.0, 0.0, 6371.0088 / 2000.0])).abs() < 0.3);
    }
}

#[test]
fn options_that_do_not_fit_the_table_are_refused() {
    let plain = || fixed(1.0, 1.0, 0.1);
    let cases = [
        (plain().lonlat(true), "row 2 has longitude 3 and latitude 140"),
        (with_kernel("periodic").lonlat(true), "periodic kernel cannot"),
        (plain().covariates(vec![0, 1]), "not a covariate"),
        (plain().covariates(vec![2]), "among the 2 inputs"),
        (plain().covariates(vec![0]).lonlat(true), "two inputs"),
        (plain().mean(Mean::Linear), "needs more than 2 rows"),
        (plain().noise(vec![0.1]), "1 values of the noise"),
        (plain().noise(vec![0.1, -1.0]), "the noise in row 2"),
        (plain().neighbors(0), "neighbors must be"),
        (plain().neighbors(5).solver(Solver::Sgd), "for the vecchia solver"),
        (plain().neighbors(5).grid(9), "takes no grid"),
    ];
    for (options, words) in cases {
        let message = gp::fit(&matrix(&[1.0, 2.0, 3.0, 140.0], 2), &[0.0, 1.0], &options)
            .unwrap_err()
            .to_string();
        assert!(message.contains(words), "{message:?} lacks {words:?}");
    }
}

#[test]
fn rows_that_their_known_noise_drowns_change_nothing() {
    let mut sample = Sample::of_process(300, 1, 20.0, 0.1);
    let clean = sample.fit(&Options::default()).model.hyperparameters().noise_sd;
    sample.y[..3].fill(1e7);
    let known = (0..300).map(|row| if row < 3 { 1e7 } else { 0.0 }).collect();
    let plain = Options::default().noise(known);
    for options in [plain.clone(), plain.mean(Mean::Linear)] {
        let fit = sample.fit(&options);
        assert!((fit.model.hyperparameters().noise_sd / clean - 1.0).abs() < 0.03, "{fit:?}");
    }
}
