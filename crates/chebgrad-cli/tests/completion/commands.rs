//! Fitting, predicting and recommending, end to end.

use serde_json::json;

use crate::scratch::{Scratch, plain_ratings};
use crate::support::{failure, json};

/// Written by release d5effd0 from `plain_ratings`, and from the same as a table scaled per item.
/// Every later release must open them.
const VERSION_1: [&[u8]; 2] =
    [include_bytes!("shared-v1.model"), include_bytes!("per-item-v1.model")];

fn check_predictions(scratch: &Scratch, model: &str) {
    let pairs = scratch.write("pairs.csv", "user,item\n7,4\n1,7\nzed,4\n7,=1+1\n");
    let report =
        json(&["complete", "predict", model, &pairs, "--output", &scratch.path("out.csv")]);
    assert_eq!((&report["pairs"], &report["unseen"]), (&json!(4), &json!(2)));
    let rows = scratch.cells("out.csv");
    assert_eq!(rows[0], ["user", "item", "prediction", "known"]);
    let expected = [
        ("7", "4", 2.0, "true"),
        ("1", "7", 4.5, "true"),
        ("zed", "4", 3.25, "false"),
        ("7", "'=1+1", 3.25, "false"),
    ];
    for (row, (user, item, value, known)) in rows[1..].iter().zip(expected) {
        assert_eq!([&row[0], &row[1], &row[3]], [user, item, known]);
        assert!((row[2].parse::<f64>().unwrap() - value).abs() < 0.3, "{row:?}");
    }
}

#[test]
fn a_saved_model_predicts_and_recommends() {
    let scratch = Scratch::new();
    let (ratings, model) = (scratch.write("ratings.csv", plain_ratings()), scratch.path("model"));
    let report = json(&["complete", "fit", &ratings, "--model", &model]);
    assert_eq!([&report["users"], &report["items"], &report["ratings"]], [12, 8, 77]);
    assert_eq!((&report["solver"], &report["test_rmse"]), (&json!("factored"), &json!(null)));
    for key in ["lambda", "rank", "objective", "seconds"] {
        assert!(report[key].as_f64().unwrap() > 0.0, "{key}");
    }
    check_predictions(&scratch, &model);

    let best = json(&["complete", "recommend", &model, "--user", "1", "--top", "5"]);
    let items: Vec<_> = best["items"].as_array().unwrap().iter().map(|row| &row["item"]).collect();
    assert!(best["known"] == true && items == ["7", "2"], "{best}");
    let stranger = json(&["complete", "recommend", &model, "--user", "zed", "--top", "3"]);
    assert!(stranger["known"] == false && stranger["items"].as_array().unwrap().len() == 3);
}

#[test]
fn a_new_user_gets_what_like_users_like() {
    let scratch = Scratch::new();
    let model = scratch.write("model", VERSION_1[0]);
    let ask = |flags: &[&str]| json(&[&["complete", "recommend", &model], flags].concat());
    let typed = ask(&["--rated", "2=4.5", "--rated", "1=2", "--rated", "4=4.5"]);
    let items = typed["items"].as_array().unwrap();
    assert_eq!((items.len(), &typed["ratings"], &typed["warnings"]), (5, &json!(3), &json!([])));
    for (place, item) in items.iter().enumerate() {
        let is_even = item["item"].as_str().unwrap().parse::<u32>().unwrap() % 2 == 0;
        let expected = if is_even { 4.5 } else { 2.0 };
        assert_eq!(is_even, place < 2, "{typed}");
        assert!((item["prediction"].as_f64().unwrap() - expected).abs() < 0.5, "{typed}");
    }
    let two_users = "ann,2,4.5\nann,1,2\nbob,2,2\nann,4,4.5\n";
    for (text, flags) in [
        ("2,4.5\n1,2\n4,4.5\n", &[][..]),
        ("stars;movieId\n4,5;2\n2;1\n4,5;4\n", &[]),
        (",what,marks\n0,2,4.5\n1,1,2\n2,4,4.5\n", &[]),
        ("title,movieId,rating,timestamp\nUp,2,4.5,9\nHeat,1,2,9\nBig,4,4.5,9\n", &[]),
        ("a,b,c\nUp,4.5,2\nHeat,2,1\nBig,4.5,4\n", &["--item", "c", "--rating", "b"]),
        ("99::2::4.5::9\n99::1::2::9\n99::4::4.5::9\n", &[]),
        (two_users, &["--user", "ann"]),
        ("item,rating\n2,4.5\n1,4\n", &["--rated", "1=2", "--rated", "4=4.5", "--rated", "x=3"]),
    ] {
        let found = ask(&[&["--ratings", &scratch.write("new.csv", text)], flags].concat());
        assert_eq!(found["items"], typed["items"], "{text}");
    }
    let both = ["complete", "recommend", &model, "--ratings", &scratch.write("two", two_users)];
    assert!(failure(&both).contains("2 users"));
    assert!(failure(&[&both[..], &["--user", "cy"]].concat()).contains("no ratings by user 'cy'"));
}

#[test]
fn a_new_user_may_be_a_row_of_a_table_with_holes() {
    let scratch = Scratch::new();
    let (model, header) = (scratch.path("model"), "name,a,b,c\n");
    let table = scratch.write("table.csv", format!("{header}p,1,2,\nq,2,,4\nr,,4,5\ns,1,2,3\n"));
    json(&["complete", "fit", &table, "--layout", "table", "--lambda", "3", "--model", &model]);
    let ask = |flags: &[&str]| json(&[&["complete", "recommend", &model], flags].concat());
    let typed = ask(&["--rated", "a=2", "--rated", "c=4.5"]);
    for (rows, flags) in [("ann,2,,4.5\n", &[][..]), ("bob,1,3,\nann,2,,4.5\n", &["--user", "ann"])]
    {
        let new = scratch.write("new.csv", format!("{header}{rows}"));
        let found = ask(&[&["--ratings", &new], flags].concat());
        assert_eq!((&found["items"], &found["ratings"]), (&typed["items"], &json!(2)), "{found}");
    }
}

#[test]
fn version_1_model_files_still_open() {
    let scratch = Scratch::new();
    for bytes in VERSION_1 {
        check_predictions(&scratch, &scratch.write("old.model", bytes));
    }
}

#[test]
fn a_model_whose_shapes_disagree_is_refused() {
    use chebgrad_io::ModelFile;
    let scratch = Scratch::new();
    let sound: serde_json::Value = ModelFile::MATRIX_COMPLETION.from_bytes(VERSION_1[0]).unwrap();
    for (field, value) in
        [("/factors/rank", json!(99)), ("/rated/0", json!([8])), ("/units/shared/low", json!(9.0))]
    {
        let mut model = sound.clone();
        *model.pointer_mut(field).unwrap() = value;
        let path =
            scratch.write("bad.model", ModelFile::MATRIX_COMPLETION.to_bytes(&model).unwrap());
        let message = failure(&["complete", "recommend", &path, "--user", "1"]);
        assert!(message.contains("bad.model") && message.contains("the model's"), "{message}");
    }
}

#[test]
fn the_test_error_counts_every_row_and_is_plotted() {
    let scratch = Scratch::new();
    let ratings = scratch.write("ratings.csv", "a,x,3\nb,y,3\nb,y,3\n");
    let test = scratch.write("test.csv", "a,y,3\na,y,3\nzed,x,5\na,zed,3\n");
    let (plot, history) = (scratch.path("plot.svg"), scratch.path("history.csv"));
    let report = json(&[
        "complete",
        "fit",
        &ratings,
        "--test",
        &test,
        "--plot",
        &plot,
        "--history",
        &history,
    ]);
    assert_eq!(report["test_rmse"], 1.0);
    assert_eq!([&report["test_unseen"], &report["duplicates"], &report["ratings"]], [2, 1, 2]);
    assert!(scratch.read("plot.svg").contains("test RMSE"));
    let history = scratch.cells("history.csv");
    assert_eq!(history[0], ["iteration", "seconds", "objective", "test_rmse"]);
    assert_eq!(history[1][3].parse(), Ok(1.0));
}

#[test]
fn the_papers_set_up_is_reached_by_flags() {
    let scratch = Scratch::new();
    let ratings = scratch.write("ratings.csv", plain_ratings());
    let flags = "--solver svrg --no-offsets --no-proximal --range 0,5 --degree 15 --probes 100 \
                 --epoch 100 --average-epochs --decay 0.97 --rank 10 --lambda 1 --epsilon 1";
    let mut args = vec!["complete", "fit", &ratings, "--test", &ratings];
    args.extend(flags.split_whitespace());
    let report = json(&args);
    assert!(report["solver"] == "svrg" && report["epsilon"] == 1.0 && report["lambda"] == 1.0);
    assert!(report["test_rmse"].as_f64().unwrap() < 0.3, "{report}");
}

#[test]
fn figure_2_says_where_its_data_came_from() {
    let scratch = Scratch::new();
    let (ratings, folder) = (scratch.write("mine.csv", plain_ratings()), scratch.path("figure"));
    for (data, source) in [(None, "stand-in"), (Some(ratings.as_str()), "mine.csv")] {
        let mut args = vec!["paper", "completion", "--output", &folder, "--iterations", "2"];
        args.extend(["--time-limit", "1e9"]);
        args.extend(data);
        let report = json(&args);
        assert_eq!(report["generated"], data.is_none());
        assert_eq!(report["curves"].as_array().unwrap().len(), 16);
        assert!(scratch.read("figure/completion.svg").contains(source));
        let rows = scratch.cells("figure/completion.csv");
        assert!(rows.len() == 33 && rows[1][0].contains(source));
    }
}
