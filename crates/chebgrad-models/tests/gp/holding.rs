//! Some parameters fixed, and the others fitted.

use std::f64::consts::TAU;

use chebgrad_models::gp::{self, Hyperparameters, Mean, Options, Solver};

use crate::reference::Dense;
use crate::{SOLVERS, Sample, assert_warns, process, uniform, with_kernel};

#[track_caller]
fn assert_held(found: f64, value: f64) {
    assert!((found / value - 1.0).abs() < 1e-12, "{found} is not {value}");
}

#[test]
fn the_free_parameters_reach_the_optimum_under_the_fixed_ones() {
    let sample = Sample::of_process(300, 2, 8.0, 0.1);
    type Place = fn(&mut Hyperparameters) -> &mut f64;
    let places: [(&str, f64, Place); 4] = [
        ("noise_sd", 0.3, |all| &mut all.noise_sd),
        ("signal_sd", 0.4, |all| &mut all.terms[0].signal_sd),
        ("lengthscale:x1", 0.6, |all| &mut all.terms[0].factors[0].lengthscale[0]),
        ("lengthscale:x2", 1.6, |all| &mut all.terms[0].factors[0].lengthscale[1]),
    ];
    for (name, value, own) in places {
        let options = Options::default().fixed(name, value);
        let fit = sample.fit(&options);
        let mut found = fit.model.hyperparameters();
        assert_held(*own(&mut found), value);
        let best = Dense::new(&sample, found.clone()).nll_per_point;
        for (_, _, free) in places.iter().filter(|other| other.0 != name) {
            for factor in [0.95, 1.05] {
                let mut moved = found.clone();
                *free(&mut moved) *= factor;
                assert!(Dense::new(&sample, moved).nll_per_point > best, "{name}: {fit:?}");
            }
        }
        for solver in SOLVERS.into_iter().chain([Solver::Vecchia]) {
            let fit = sample.fit(&options.clone().solver(solver));
            let mut found = fit.model.hyperparameters();
            assert_held(*own(&mut found), value);
            assert!(fit.converged && !fit.warnings.concat().contains("floor"), "{name}: {fit:?}");
            assert!(Dense::new(&sample, found).nll_per_point < best + 0.01, "{name}: {fit:?}");
        }
    }
}

#[test]
fn a_number_picks_among_several() {
    let seasons = |x: &[f64]| (TAU * x[0] / 7.0).sin() + 0.5 * (TAU * x[0] / 1.1).sin();
    let sample = Sample::new(uniform(300, 60.0, 0), 1, 0.1, seasons);
    let options = with_kernel("periodic+rq*periodic").fixed("period", 7.0).fixed("period2", 1.1);
    let options = options.fixed("signal_sd2", 0.6).fixed("alpha", 2.0).fixed("lengthscale2", 900.0);
    let found = sample.fit(&options.period(3.0)).model.hyperparameters();
    let [first, second] = [&found.terms[0].factors, &found.terms[1].factors];
    assert_held(first[0].period.as_ref().unwrap()[0], 7.0);
    assert_held(second[1].period.as_ref().unwrap()[0], 1.1);
    assert_held(second[0].alpha.unwrap(), 2.0);
    assert_held(second[0].lengthscale[0], 900.0);
    assert_held(found.terms[1].signal_sd, 0.6);
    assert!((found.noise_sd - 0.1).abs() < 0.015, "{found:?}");
}

#[test]
fn auto_and_the_sphere_keep_what_is_fixed() {
    let field = process(1);
    let sample = Sample::new(uniform(300, 60.0, 0), 1, 0.1, |x| {
        field(&[x[0] / 9.0]) + (TAU * x[0] / 3.0).sin()
    });
    let found = sample.fit(&with_kernel("auto").fixed("period", 3.0).fixed("noise_sd", 0.12));
    let found = found.model.hyperparameters();
    assert_held(found.terms[1].factors[1].period.as_ref().unwrap()[0], 3.0);
    assert_held(found.noise_sd, 0.12);
    let plain = Sample::of_process(200, 1, 20.0, 0.1);
    assert_warns(&plain.fit(&with_kernel("auto").fixed("period", 0.37)), "no season");

    let names = ["depth", "lat", "lon"].map(String::from).to_vec();
    let options = with_kernel("auto").lonlat(true).mean(Mean::Constant).input_names(names);
    let options = options.fixed("lengthscale:LAT", 150.0).fixed("lengthscale", 2.0);
    let found = Sample::of_process(200, 3, 3.0, 0.1).fit(&options).model.hyperparameters();
    found.lengthscale.iter().zip([2.0, 150.0, 150.0]).for_each(|(a, b)| assert_held(*a, b));
}

#[test]
fn with_all_fixed_nothing_is_left_to_fit() {
    let options =
        Options::default().fixed("lengthscale", 1.0).fixed("signal_sd", 1.0).fixed("noise_sd", 0.1);
    for solver in SOLVERS {
        let fit = Sample::of_process(100, 2, 4.0, 0.1).fit(&options.clone().solver(solver));
        assert!(fit.converged && fit.iterations == 0 && fit.nll_per_point.is_some(), "{fit:?}");
    }
}

#[test]
fn a_name_that_the_kernel_lacks_is_refused() {
    let sample = Sample::of_process(20, 2, 4.0, 0.1);
    for (options, name, value, words) in [
        (with_kernel("rbf"), "nugget", 1.0, "the parameters are"),
        (with_kernel("rbf"), "period", 1.0, "has 0"),
        (with_kernel("rbf"), "lengthscale0", 1.0, "counted from 1"),
        (with_kernel("rbf"), "lengthscale:z", 1.0, "inputs are x1, x2"),
        (with_kernel("rbf"), "noise_sd:x1", 1.0, "same for all"),
        (with_kernel("rbf"), "noise_sd", 0.0, "positive"),
        (with_kernel("rbf+rq"), "signal_sd", 1.0, "signal_sd1"),
        (with_kernel("auto"), "alpha", 1.0, "name the kernel"),
        (with_kernel("rbf").fixed("noise-sd", 2.0), "noise_sd", 1.0, "another value"),
    ] {
        let error = gp::fit(&sample.x, &sample.y, &options.fixed(name, value)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
