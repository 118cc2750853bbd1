//! What the defaults achieve.

use chebgrad_models::completion::{Options, Ratings, Scaling, Solver, fit};

use crate::support::{every_solver, hidden, low_rank, observe, small_problem, table};

#[test]
fn a_low_rank_matrix_without_noise_is_recovered() {
    let truth = low_rank(120, 80, 4);
    let observed = observe(&truth, 0.4, 0.0);
    let options = Options::default().range((-99.0, 99.0));
    let model = fit(&table(80, &observed), &options).unwrap().model;
    let error = model.rmse(&table(80, &hidden(&truth, &observed)));
    assert!(error < 0.01, "{error}");
}

#[test]
fn the_rank_grows_when_the_data_need_more_factors() {
    let truth = low_rank(300, 300, 70);
    let observed = observe(&truth, 0.85, 0.1);
    let model = fit(&table(300, &observed), &Options::default()).unwrap().model;
    let error = model.rmse(&table(300, &hidden(&truth, &observed)));
    assert!(model.rank() >= 70 && error < 0.15, "rank {}, error {error}", model.rank());
}

#[test]
fn the_chosen_lambda_is_as_good_as_the_best_on_a_grid() {
    let (ratings, truth) = small_problem();
    let error = |lambda: Option<f64>| {
        fit(&ratings, &Options::default().lambda(lambda)).unwrap().model.rmse(&truth)
    };
    let best = (-12..4).map(|k| error(Some(1.4f64.powi(k)))).fold(f64::INFINITY, f64::min);
    assert!(error(None) < 1.05 * best, "{} against {best}", error(None));
}

#[test]
fn every_solver_explains_most_of_the_variance() {
    let (ratings, truth) = small_problem();
    let offsets_alone = fit(&ratings, &Options::default().lambda(1e-6)).unwrap().model;
    assert_eq!(offsets_alone.rank(), 0);
    for (solver, options) in every_solver() {
        let error = fit(&ratings, &options).unwrap().model.rmse(&truth);
        assert!(error < 0.6 * offsets_alone.rmse(&truth), "{solver}: {error}");
    }
}

#[test]
fn results_do_not_depend_on_the_scale_or_offset_of_the_ratings() {
    let (ratings, _) = small_problem();
    for (scale, offset) in [(20.0, 0.0), (1e-9, 0.0), (3.0, 1e7)] {
        let entries = ratings.entries().iter().map(|&(u, i, r)| (u, i, scale * r + offset));
        let (users, items) = (ratings.users().to_vec(), ratings.items().to_vec());
        let moved = Ratings::new(users, items, entries.collect()).unwrap();
        for (solver, options) in every_solver() {
            let [plain, moved] = [&ratings, &moved].map(|data| fit(data, &options).unwrap());
            assert!((moved.lambda * scale / plain.lambda - 1.0).abs() < 1e-3, "{solver}");
            assert!((moved.objective / scale / plain.objective - 1.0).abs() < 1e-3, "{solver}");
            let [plain, moved] = [plain, moved].map(|fit| fit.model.predict("3", "5").value);
            assert!(((moved - offset) / scale - plain).abs() < 1e-3, "{solver}");
        }
    }
}

#[test]
fn columns_in_different_units_are_each_filled_in_their_own() {
    let unit = |k: usize| 10f64.powi((k % 12) as i32 - 6);
    let standard = low_rank(200, 12, 2);
    let truth: Vec<f64> = standard.iter().enumerate().map(|(k, x)| (x + 5.0) * unit(k)).collect();
    let observed = observe(&truth, 0.8, 0.0);
    let error = |scaling| {
        let model = fit(&table(12, &observed), &Options::default().scaling(scaling)).unwrap().model;
        let mut filled = observed.clone();
        model.fill_rows(&mut filled).unwrap();
        let squares = (0..truth.len()).map(|k| ((filled[k] - truth[k]) / unit(k)).powi(2));
        (squares.sum::<f64>() / (0.2 * truth.len() as f64)).sqrt()
    };
    assert!(error(Scaling::Auto) < 0.15, "{}", error(Scaling::Auto));
    assert!(error(Scaling::Shared) > 1.0);
}

#[test]
fn new_users_are_folded_in_as_well_as_trained_ones_are_fitted() {
    let truth = low_rank(200, 40, 3);
    let observed = observe(&truth, 0.6, 0.3);
    let (old, new) = observed.split_at(150 * 40);
    for solver in [Solver::Factored, Solver::Gd] {
        let model = fit(&table(40, old), &Options::default().solver(solver)).unwrap().model;
        let trained = model.rmse(&table(40, &hidden(&truth, old)));
        let mut filled = new.to_vec();
        model.fill_rows(&mut filled).unwrap();
        assert!(new.iter().zip(&filled).all(|(given, now)| given.is_nan() || given == now));
        let errors = hidden(&truth[150 * 40..], new).into_iter().zip(filled).map(|(a, b)| a - b);
        let squares: Vec<f64> = errors.filter(|error| !error.is_nan()).map(|e| e * e).collect();
        let folded = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
        assert!(folded < 1.25 * trained, "{solver}: {folded} against {trained}");
    }
}

#[test]
fn recommendations_are_the_best_items_that_the_user_has_not_rated() {
    let (ratings, holes) = small_problem();
    let model = fit(&ratings, &Options::default()).unwrap().model;
    let unrated = holes.entries().iter().filter(|entry| entry.0 == 3).map(|e| e.1.to_string());
    let mut expected: Vec<_> =
        unrated.map(|item| (model.predict("3", &item).value, item)).collect();
    expected.sort_by(|a, b| b.0.total_cmp(&a.0));
    let listed: Vec<_> = model.recommend("3", 99).into_iter().map(|r| (r.value, r.item)).collect();
    assert_eq!(listed, expected);
    assert_eq!(model.recommend("3", 2).len(), 2);
    assert_eq!(model.recommend("nobody", 99).len(), 30);
}
