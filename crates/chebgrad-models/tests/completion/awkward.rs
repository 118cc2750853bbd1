//! Small and degenerate inputs, under every solver.

use chebgrad::Error;
use chebgrad_models::completion::{Options, Ratings, Solver, fit};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{DENSE, every_solver, ids, low_rank, observe, small_problem, table};

#[test]
fn an_unseen_id_falls_back_and_is_flagged() {
    let stars: Vec<f64> = (0..120).map(|k| f64::from(1 + k % 4 + k / 60)).collect();
    for (solver, options) in every_solver() {
        let model = fit(&table(4, &stars), &options).unwrap().model;
        assert!(model.predict("7", "3").known && model.knows_user("7") && !model.knows_user("zed"));
        for (user, item, expected) in [("zed", "3", 4.5), ("7", "zed", 2.5), ("zed", "zed", 3.0)] {
            let prediction = model.predict(user, item);
            assert!(!prediction.known && (prediction.value - expected).abs() < 0.05, "{solver}");
        }
    }
}

#[test]
fn a_column_with_no_value_is_flagged_and_not_zero() {
    let mut values: Vec<f64> = low_rank(20, 6, 2).iter().map(|x| x + 50.0).collect();
    values.iter_mut().skip(4).step_by(6).for_each(|x| *x = f64::NAN);
    for (solver, options) in every_solver() {
        let fit = fit(&table(6, &values), &options).unwrap();
        let prediction = fit.model.predict("0", "4");
        assert!(!prediction.known && (prediction.value - 50.0).abs() < 3.0, "{solver}");
        assert!(fit.warnings.iter().any(|w| w.contains("columns with no") && w.contains("'4'")));
        assert!(fit.model.recommend("0", 9).is_empty());
    }
}

#[test]
fn equal_ratings_give_that_constant() {
    let values = observe(&[3.7; 300], 0.5, 0.0);
    for (solver, options) in every_solver() {
        let fit = fit(&table(15, &values), &options).unwrap();
        assert!(fit.objective.is_finite() && fit.lambda.is_finite(), "{solver}");
        assert_eq!((fit.model.rank(), fit.model.rmse(&table(15, &[3.7; 300]))), (0, 0.0));
        assert_eq!(fit.model.predict("zed", "0").value, 3.7);
    }
}

#[test]
fn the_last_rating_of_a_pair_counts_and_the_others_are_reported() {
    let (clean, truth) = small_problem();
    let outdated = clean.entries()[..5].iter().map(|&(user, item, _)| (user, item, 1e6));
    let entries = outdated.chain(clean.entries().iter().rev().copied()).collect();
    let repeated = Ratings::new(ids(40), ids(30), entries).unwrap();
    for (solver, options) in every_solver() {
        let [clean, repeated] = [&clean, &repeated].map(|data| fit(data, &options).unwrap());
        assert_eq!((repeated.duplicates, repeated.ratings), (5, clean.ratings));
        assert!(repeated.warnings[0].contains("the last one is used"));
        assert_eq!(repeated.model.rmse(&truth), clean.model.rmse(&truth), "{solver}");
    }
}

#[test]
fn a_shape_too_large_for_a_dense_solver_is_refused_with_its_size() {
    let ratings = Ratings::new(ids(300_000), ids(300_000), vec![(0, 0, 1.0)]).unwrap();
    for solver in DENSE {
        let error = fit(&ratings, &Options::default().solver(solver)).unwrap_err();
        let message = error.to_string();
        assert!(matches!(error, Error::TooLarge(_)), "{message}");
        assert!(message.contains(" GB") && message.contains("factored"), "{message}");
    }
}

#[test]
fn bad_ratings_are_refused_with_the_cause() {
    let twice = vec!["a".to_owned(); 2];
    for (outcome, cause) in [
        (Ratings::new(ids(1), ids(1), vec![(0, 1, 1.0)]), "outside the lists"),
        (Ratings::new(ids(1), ids(1), vec![(0, 0, f64::NAN)]), "not a finite number"),
        (Ratings::new(twice, ids(1), vec![]), "'a' is listed twice"),
        (Ratings::from_table(ids(1), ids(1), &[f64::INFINITY]), "not a finite number"),
        (Ratings::from_table(ids(2), ids(2), &[1.0]), "2 × 2"),
    ] {
        assert!(outcome.unwrap_err().to_string().contains(cause), "{cause}");
    }
    let error = fit(&table(1, &[f64::NAN]), &Options::default()).unwrap_err();
    assert!(error.to_string().contains("no ratings"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_tiny_table_is_filled_within_its_range(
        (width, mut values) in (1..6usize, 1..8usize).prop_flat_map(|(width, rows)| {
            let value = prop_oneof![Just(f64::NAN), Just(1.0), -5.0..5.0, -1e9..1e9];
            (Just(width), prop::collection::vec(value, width * rows))
        }),
        offsets: bool,
    ) {
        values[0] = 2.0;
        let low = values.iter().copied().fold(f64::INFINITY, f64::min);
        let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        for solver in [Solver::Auto, Solver::Gd, Solver::Svrg] {
            let options = Options::default().solver(solver).offsets(offsets);
            let model = fit(&table(width, &values), &options).unwrap().model;
            let mut filled = values.clone();
            model.fill_rows(&mut filled).unwrap();
            filled.push(model.predict("0", "new").value);
            prop_assert!(filled.iter().all(|x| (low..=high).contains(x)), "{solver}: {filled:?}");
        }
    }
}
