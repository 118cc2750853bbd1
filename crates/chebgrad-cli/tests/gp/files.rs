use std::fs;

use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::support::{failure, json, json_with_status};
use crate::{cells, number, text};

const RIVER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/data/river.csv");
const DATES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/data/river-dates.csv");
const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gp/fixtures");

pub fn path(folder: &TempDir, name: &str) -> String {
    text(&folder.path().join(name)).to_owned()
}

pub fn written(folder: &TempDir, name: &str, content: &str) -> String {
    fs::write(path(folder, name), content).unwrap();
    path(folder, name)
}

/// A table with two inputs, under the given header line.
fn surface(header: &str) -> String {
    let row = |i: u32| {
        let (a, b) = (f64::from(i % 12) / 2.0, f64::from(i / 12) / 2.0);
        format!("{a},{b},{}\n", a.sin() * b.cos() + 0.05 * f64::from(i * i).sin())
    };
    (0..144).map(row).fold(header.to_owned(), |table, row| table + &row)
}

/// The report and the output of `gp predict` for this query.
pub fn predicted(folder: &TempDir, model: &str, query: &str) -> (Value, Vec<Vec<String>>) {
    let (query, output) = (written(folder, "q.csv", query), path(folder, "o.csv"));
    (json(&["gp", "predict", model, &query, "--output", &output]), cells(&output))
}

#[test]
fn a_fit_writes_its_model_plot_and_history() {
    let folder = tempdir().unwrap();
    let [model, plot, history, output] =
        ["m", "p.svg", "h.csv", "o.csv"].map(|name| path(&folder, name));
    let fit = json(&[
        "gp",
        "fit",
        RIVER,
        "--test",
        RIVER,
        "--model",
        &model,
        "--plot",
        &plot,
        "--history",
        &history,
    ]);
    assert_eq!(
        (&fit["points"], &fit["skipped"], &fit["solver"]),
        (&244.into(), &16.into(), &"exact".into())
    );
    assert!(fs::read_to_string(plot).unwrap().contains("95% of new observations"));
    let history = cells(history);
    assert_eq!(history.len() as u64, fit["iterations"].as_u64().unwrap() + 2);
    assert_eq!(
        history[history.len() - 1][5].parse::<f64>().unwrap(),
        number(&fit["lengthscale"][0])
    );

    // The saved model predicts what the fit measured.
    json(&["gp", "predict", &model, RIVER, "--output", &output]);
    let (given, predicted) = (cells(RIVER), cells(output));
    assert_eq!(
        (given.len(), predicted[0].join(",")),
        (predicted.len(), "date,mean,sd,level".into())
    );
    assert!(given.iter().zip(&predicted).all(|(given, predicted)| given[0] == predicted[0]));
    let error = |(given, predicted): (&Vec<String>, &Vec<String>)| {
        Some(given[1].parse::<f64>().ok()? - predicted[1].parse::<f64>().ok()?)
    };
    let squares: f64 =
        given.iter().zip(&predicted).filter_map(error).map(|error| error * error).sum();
    assert!(((squares / 244.0).sqrt() - number(&fit["test_rmse"])).abs() < 1e-12);
}

#[test]
fn version_one_models_still_predict_the_same() {
    let folder = tempdir().unwrap();
    let output = path(&folder, "out.csv");
    for name in ["points-v1", "grid-v1"] {
        json(&["gp", "predict", &format!("{FIXTURES}/{name}.model"), DATES, "--output", &output]);
        let (found, expected) = (cells(&output), cells(format!("{FIXTURES}/{name}.csv")));
        assert_eq!((found.len(), &found[0]), (4, &expected[0]));
        for (found, expected) in
            found[1..].iter().zip(&expected[1..]).flat_map(|(a, b)| a[1..].iter().zip(&b[1..]))
        {
            assert!(
                (found.parse::<f64>().unwrap() / expected.parse::<f64>().unwrap() - 1.0).abs()
                    < 1e-6,
                "{name}"
            );
        }
    }
}

#[test]
fn inputs_are_found_by_name_or_else_by_position() {
    let folder = tempdir().unwrap();
    let [model, plot, output] = ["m", "p.svg", "o.csv"].map(|name| path(&folder, name));
    json(&[
        "gp",
        "fit",
        &written(&folder, "t.csv", &surface("a<b,=c,z\n")),
        "--model",
        &model,
        "--plot",
        &plot,
    ]);
    assert!(fs::read_to_string(plot).unwrap().contains("a&lt;b"));
    let predict = |table: &str| predicted(&folder, &model, table);
    let (report, named) = predict("id,=C,a<b\nfirst,1,2\nsecond,,3\nthird,0.5,4\n");
    assert_eq!(named[0], ["a<b", "'=c", "mean", "sd", "id"]);
    assert!((named[1][2].parse::<f64>().unwrap() - 2f64.sin() * 1f64.cos()).abs() < 0.1);
    assert!(report["skipped"] == 1 && named[2] == ["3", "", "", "", "second"]);
    let (_, bare) = predict("2,1\n4,0.5\n");
    assert_eq!((&bare[1][..], &bare[2][..]), (&named[1][..4], &named[3][..4]));
    let message = failure(&[
        "gp",
        "predict",
        &model,
        &written(&folder, "q.csv", "u,v\n1,2\n"),
        "--output",
        &output,
    ]);
    assert!(message.contains("a<b"), "{message}");
}

#[test]
fn ids_are_no_input_and_every_query_gets_a_row() {
    let folder = tempdir().unwrap();
    let [model, output] = ["m", "o.csv"].map(|name| path(&folder, name));
    let rows: String =
        (0..30).map(|i| format!("{},{i},{}\n", 900 + i, f64::from(i / 3).sin())).collect();
    let fit = json(&[
        "gp",
        "fit",
        &written(&folder, "t.csv", &format!("run_id,x,y\n{rows}")),
        "--model",
        &model,
    ]);
    assert!(
        fit["inputs"][0]["name"] == "x" && fit["warnings"].to_string().contains("--x"),
        "{fit}"
    );
    json(&[
        "gp",
        "predict",
        &model,
        &written(&folder, "q.csv", "x\n1.5\n\"\"\n3.5\n"),
        "--output",
        &output,
    ]);
    let inputs: Vec<String> =
        cells(&output).into_iter().map(|mut row| row.swap_remove(0)).collect();
    assert_eq!(inputs, ["x", "1.5", "", "3.5"]);
}

#[test]
fn durations_are_for_dates_only() {
    let fit = json(&["gp", "fit", RIVER, "--lengthscale", "30d", "--iterations", "0"]);
    assert!((number(&fit["lengthscale"][0]) / 86_400.0 - 30.0).abs() < 1e-9);
    let folder = tempdir().unwrap();
    let table = written(&folder, "t.csv", &surface(""));
    assert!(failure(&["gp", "fit", &table, "--lengthscale", "30d"]).contains("plain numbers"));
}

#[test]
fn a_fixed_period_is_a_duration_and_stays() {
    let fit = json(&["gp", "fit", RIVER, "--kernel", "auto", "--fixed", "period=1y,noise_sd=0.2"]);
    let period = number(&fit["terms"][1]["factors"][1]["period"][0]);
    assert!((period - 31_556_952.0).abs() < 1e-3 && (number(&fit["noise_sd"]) - 0.2).abs() < 1e-12);
    assert_eq!(fit["fixed"][0], "period");
    assert!(failure(&["gp", "fit", RIVER, "--fixed", "noise_sd=1d"]).contains("no duration"));
    let folder = tempdir().unwrap();
    let table = written(&folder, "t.csv", &surface("a,b,z\n"));
    assert!(failure(&["gp", "fit", &table, "--fixed", "lengthscale:b=3d"]).contains("for b"));
}

#[test]
fn degenerate_tables_get_a_fit_or_a_clear_message() {
    let folder = tempdir().unwrap();
    let plot = path(&folder, "p.svg");
    for (table, words) in
        [("x,y\n1,5\n2,5\n3,\n4,5\n", "the target is constant"), ("x,y\n1,5\n", "only one row")]
    {
        let fit = json(&["gp", "fit", &written(&folder, "t.csv", table), "--plot", &plot]);
        assert!(fit["warnings"].to_string().contains(words) && fit["prior_mean"] == 5.0, "{fit}");
    }
    let table = written(&folder, "t.csv", "x,year,y\n1,2010,5\n2,2010,6\n3,2010,4\n4,2010,3\n");
    let warnings = json(&["gp", "fit", &table])["warnings"].to_string();
    assert!(warnings.contains("input 2 (year) is constant"), "{warnings}");
    for (table, words) in
        [("x,y\n1,\n2,\n", "2 rows skipped"), ("y\n1\n2\n", "needs a column of inputs")]
    {
        let message = failure(&["gp", "fit", &written(&folder, "t.csv", table)]);
        assert!(message.contains("t.csv") && message.contains(words), "{message}");
    }
    assert!(failure(&["gp", "fit", RIVER, "--x", "level"]).contains("used twice"));
}

#[test]
fn a_fit_that_falls_short_says_so_and_keeps_its_model() {
    let folder = tempdir().unwrap();
    let model = path(&folder, "m");
    let fit = json_with_status(
        &[
            "gp",
            "fit",
            RIVER,
            "--solver",
            "sgd",
            "--noise-sd",
            "4",
            "--iterations",
            "1",
            "--model",
            &model,
        ],
        3,
    );
    assert!(fit["converged"] == false && fit["warnings"].to_string().contains("had not converged"));
    assert_eq!(
        json(&["gp", "predict", &model, DATES, "--output", &path(&folder, "o.csv")])["points"],
        3
    );
}

#[test]
fn the_papers_figure_says_that_its_data_are_generated() {
    let folder = tempdir().unwrap();
    let report = json(&["paper", "gp", "--output", text(folder.path()), "--iterations", "6"]);
    assert!(
        report["stand_in"] == true
            && fs::read_to_string(path(&folder, "gp.svg")).unwrap().contains("generated stand-in")
    );
    let rows = cells(path(&folder, "gp.csv"));
    for solver in ["sgd", "lanczos"] {
        let errors: Vec<f64> =
            rows.iter().filter(|row| row[1] == solver).map(|row| row[4].parse().unwrap()).collect();
        assert!(errors.len() == 7 && errors[6] < 0.5 * errors[0], "{solver}: {errors:?}");
    }
}
