//! Joint draws, and the covariance that they must have.

use chebgrad::DenseMatrix;
use chebgrad_models::gp::{Mean, Options, Solver};

use crate::categories::{by_soil, soils};
use crate::reference::Dense;
use crate::{Sample, fixed, matrix, uniform};

const DRAWS: usize = 2000;

/// The means and the standard deviations of single rows, of their differences and of their sum must
/// be as expected, to `tolerance` of the latter beyond the error of so many draws.
#[track_caller]
fn assert_distributed(
    draws: &DenseMatrix,
    rows: &[usize],
    mean: impl Fn(usize) -> f64,
    covariance: impl Fn(usize, usize) -> f64,
    tolerance: f64,
) {
    let singles = rows.iter().map(|row| vec![(*row, 1.0)]);
    let differences = rows.windows(2).map(|pair| vec![(pair[0], 1.0), (pair[1], -1.0)]);
    let sum = rows.iter().map(|row| (*row, 1.0)).collect();
    for terms in singles.chain(differences).chain([sum]) {
        let error = |draw: usize| {
            terms
                .iter()
                .map(|(i, weight)| weight * (draws.values()[i * DRAWS + draw] - mean(*i)))
                .sum::<f64>()
        };
        let pairs = terms.iter().flat_map(|a| terms.iter().map(move |b| (a, b)));
        let sd = pairs.map(|(a, b)| a.1 * b.1 * covariance(a.0, b.0)).sum::<f64>().sqrt();
        let moment = |power| {
            (0..DRAWS).map(|draw| (error(draw) / sd).powi(power)).sum::<f64>() / DRAWS as f64
        };
        let (shift, ratio, chance) = (moment(1), moment(2).sqrt(), 4.0 / (DRAWS as f64).sqrt());
        assert!(
            shift.abs() < chance && (ratio - 1.0).abs() < 0.71 * chance + tolerance,
            "{terms:?}: {shift}, {ratio}"
        );
    }
}

/// So many places along each input, from a little before the data to a little after.
fn lattice(count: usize, inputs: usize, side: f64) -> Vec<f64> {
    let along = |step: usize| side * (1.2 * (step % count) as f64 / count as f64 - 0.1);
    let place = |at: usize| (0..inputs).map(move |axis| along(at / count.pow(axis as u32)));
    (0..count.pow(inputs as u32)).flat_map(place).collect()
}

#[test]
fn draws_are_those_of_a_dense_process() {
    let with = |kernel: &str| fixed(1.0, 1.0, 0.2).kernel(kernel.parse().unwrap());
    let cases = [
        // A band, a dense factor with many places and with too many, a grid, a low rank, neighbours.
        (1200, 1, 400.0, 900, with("matern52"), 0.0),
        (300, 2, 6.0, 30, with("rbf"), 0.0),
        (300, 2, 6.0, 72, with("rbf"), 0.08),
        (1200, 1, 400.0, 5200, with("matern32"), 0.02),
        (1200, 1, 10.0, 300, with("rbf").grid(150), 0.02),
        (3700, 4, 1.0, 4, with("rbf"), 0.02),
        (1200, 2, 12.0, 40, with("matern32").solver(Solver::Vecchia), 0.02),
        (1200, 2, 12.0, 40, with("rbf").solver(Solver::Vecchia), 0.08),
    ];
    for (points, inputs, side, count, options, tolerance) in cases {
        let sample = Sample::of_process(points, inputs, side, 0.2);
        let (model, places) = (sample.fit(&options).model, lattice(count, inputs, side));
        let (dense, x) = (Dense::new(&sample, model.hyperparameters()), matrix(&places, inputs));
        let (draws, means) =
            (model.sample(&x, DRAWS, 1, None).unwrap(), model.predict_mean(&x).unwrap());
        assert!(draws.warnings.is_empty());
        let rows = [0, 1, x.rows() / 2 + count / 4, x.rows() / 2 + count / 4 - 1, x.rows() / 3];
        let place = |row: usize| &places[row * inputs..][..inputs];
        let covariance = |i, j| dense.covariance(place(i), place(j));
        assert_distributed(&draws.values, &rows, |row| means[row], covariance, tolerance);
    }
}

#[test]
fn the_covariance_along_a_long_band_is_that_of_a_dense_process() {
    let sample = Sample::of_process(600, 1, 300.0, 0.01);
    let model = sample.fit(&fixed(1.0, 1.0, 0.01).solver(Solver::Exact)).model;
    let (dense, places) = (Dense::new(&sample, model.hyperparameters()), uniform(300, 330.0, 3));
    let covariance = model.predict_jointly(&matrix(&places, 1), None).unwrap().1;
    for (at, found) in covariance.values().iter().enumerate().step_by(23) {
        let expected = dense.covariance(&[places[at / 300]], &[places[at % 300]]);
        assert!((found - expected).abs() < 1e-8, "{at}: {found} is not {expected}");
    }
}

#[test]
fn draws_hold_the_errors_of_slopes_and_of_new_levels() {
    for solver in [Solver::Exact, Solver::Vecchia] {
        let model =
            soils(300).fit(&by_soil(Options::default().mean(Mean::Linear).solver(solver))).model;
        let x =
            matrix(&[3.0, 0.0, 3.0, 1.0, 90.0, 0.0, 99.0, 0.0, 3.0, 4.0, 5.0, 4.0, 5.0, 5.0], 2);
        let (found, covariance) = model.predict_jointly(&x, None).unwrap();
        let (draws, entry) = (model.sample(&x, DRAWS, 0, None).unwrap(), |i: usize, j: usize| {
            covariance.values()[7 * i + j]
        });
        assert_distributed(
            &draws.values,
            &[0, 1, 2, 3, 4, 5, 6],
            |row| found.mean[row],
            entry,
            0.1 * f64::from(solver == Solver::Vecchia),
        );
    }
}

#[test]
fn one_place_has_one_value_and_a_draw_does_not_depend_on_their_number() {
    let model =
        Sample::of_process(100, 1, 10.0, 0.1).fit(&Options::default().mean(Mean::Constant)).model;
    let draws = |count| model.sample(&matrix(&[1.0, 4.0, 1.0], 1), count, 5, None).unwrap().values;
    let (one, many) = (draws(1), draws(30_000));
    assert!((one.values()[0] - one.values()[2]).abs() < 1e-12 && draws(0).values().is_empty());
    assert!((one.values()[1] - many.values()[30_000]).abs() < 1e-12);
}
