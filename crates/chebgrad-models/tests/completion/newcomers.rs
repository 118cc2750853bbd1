//! Users who were not in the fit.

use chebgrad_models::completion::{Options, fit};

use crate::support::{ids, low_rank, observe, small_problem, table};

#[test]
fn a_few_ratings_place_a_new_user_as_a_new_fit_would() {
    let truth = low_rank(101, 30, 2);
    let (others, own) = truth.split_at(100 * 30);
    let others = observe(others, 0.7, 0.05);
    let first = fit(&table(30, &others), &Options::default()).unwrap();
    let ratings: Vec<_> = ids(8).into_iter().zip(own.iter().copied()).collect();
    let list = first.model.recommend_new(&ratings, 100).unwrap();
    assert_eq!((list.items.len(), list.ratings, list.warnings.len()), (22, 8, 0));

    let all = table(30, &[&others, &own[..8], &[f64::NAN; 22]].concat());
    let alike = Options::default().lambda(first.lambda).weighting(first.weighting);
    let refit = fit(&all, &alike).unwrap().model;
    let distance = |other: &dyn Fn(&str) -> f64| {
        let squares = list.items.iter().map(|best| (best.value - other(&best.item)).powi(2));
        (squares.sum::<f64>() / 22.0).sqrt()
    };
    let from_refit = distance(&|item| refit.predict("100", item).value);
    let from_truth = distance(&|item| own[item.parse::<usize>().unwrap()]);
    let from_stranger = distance(&|item| first.model.predict("100", item).value);
    assert!(from_refit < 0.03 && from_truth < 0.15 * from_stranger, "{from_refit}, {from_truth}");
}

#[test]
fn doubtful_ratings_are_named() {
    let model = fit(&small_problem().0, &Options::default()).unwrap().model;
    let list =
        model.recommend_new(&[("1", 0.5), ("zed", 1.0), ("2", 99.0), ("1", 1.0)], 5).unwrap();
    assert_eq!(list.items, model.recommend_new(&[("2", 99.0), ("1", 1.0)], 5).unwrap().items);
    assert_eq!(list.warnings.len(), 3);
    for (warning, item) in list.warnings.iter().zip(["'zed'", "'1'", "'2'"]) {
        assert!(warning.contains(item), "{warning}");
    }
    let stranger = model.recommend_new(&[("zed", 1.0)], 5).unwrap();
    assert_eq!((stranger.items, stranger.warnings.len()), (model.recommend("zed", 5), 2));
    assert!(model.recommend_new(&[("1", f64::NAN)], 5).is_err());
}
