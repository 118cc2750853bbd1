//! Maps: longitude and latitude, covariates, known noise, and the scores of a test.

use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use crate::support::{failure, json};
use crate::{cells, number, text};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gp/fixtures");

/// Stations on both sides of the date line, where the temperature falls by 6.5 for each km of height.
fn stations(rows: std::ops::Range<u32>) -> String {
    let row = |i: u32| {
        let [a, b, km] =
            [0.618_034, 0.414_214, 0.732_051].map(|step: f64| (f64::from(i) * step).fract());
        let (sd, error) =
            (if i.is_multiple_of(4) { 1.0 } else { 0.1 }, 1.4 * f64::from(i * i).sin());
        let temperature = 20.0 - 6.5 * km + 2.0 * (6.0 * a).sin() * (5.0 * b).cos() + sd * error;
        format!("{},{},{temperature},{km},{sd}\n", (350.0 + 20.0 * a) % 360.0 - 180.0, 10.0 * b)
    };
    rows.map(row).fold("lon,lat,temperature,km,sd\n".to_owned(), |table, row| table + &row)
}

#[test]
fn stations_give_a_slope_scores_maps_and_a_model_that_predicts_the_same() {
    let folder = tempdir().unwrap();
    let paths =
        ["train.csv", "test.csv", "m", "p.svg", "o.csv"].map(|name| folder.path().join(name));
    let [train, test, model, plot, output] = paths.each_ref().map(|path| text(path));
    fs::write(train, stations(0..400)).unwrap();
    fs::write(test, stations(400..600)).unwrap();
    let flags = ["--lonlat", "--covariates", "km", "--noise", "sd", "--neighbors", "40"];
    let fit = json(
        &[&["gp", "fit", train, "--test", test, "--model", model, "--plot", plot], &flags[..]]
            .concat(),
    );
    assert_eq!(
        (&fit["likelihood"], &fit["neighbors"], &fit["rank"]),
        (&"vecchia".into(), &40.into(), &Value::Null)
    );
    let slope = &fit["coefficients"][1];
    assert!(
        slope["name"] == "km"
            && (number(&slope["value"]) + 6.5).abs() < 4.0 * number(&slope["standard_error"]),
        "{fit}"
    );
    assert!(
        (200.0..2000.0).contains(&number(&fit["lengthscale"][0]))
            && number(&fit["test_coverage"]) > 0.9,
        "{fit}"
    );
    let [rmse, mae, crps] = ["test_rmse", "test_mae", "test_crps"].map(|name| number(&fit[name]));
    assert!(0.5 * mae < crps && crps < mae && mae < rmse && rmse < 0.6, "{fit}");
    let svg = fs::read_to_string(plot).unwrap();
    assert!(
        svg.contains("Mean of temperature")
            && svg.contains("Sd of temperature")
            && svg.matches("<rect").count() > 200
    );

    json(&["gp", "predict", model, test, "--output", output]);
    let value = |cell: &String| cell.parse::<f64>().unwrap();
    let errors = cells(output)
        .into_iter()
        .zip(cells(test))
        .skip(1)
        .map(|(found, row)| (value(&found[3]) - value(&row[2])).abs());
    assert!((errors.sum::<f64>() / 200.0 - mae).abs() < 1e-9);

    fs::write(test, stations(0..50).replacen("lon,lat", "a,b", 1)).unwrap();
    assert!(
        failure(&["gp", "fit", test, "--x", "b,a", "--lonlat"]).contains("must be the longitude")
    );
    assert!(
        failure(&["gp", "fit", train, "--x", "lon,km", "--covariates", "km"])
            .contains("used twice")
    );
}

#[test]
fn longitude_and_latitude_go_by_their_names() {
    let folder = tempdir().unwrap();
    let paths = ["train.csv", "m", "o.csv"].map(|name| folder.path().join(name));
    let [train, model, output] = paths.each_ref().map(|path| text(path));
    fs::write(train, stations(0..150)).unwrap();
    let run = |inputs: &str, lengths: &str| {
        let flags = ["--lonlat", "--y", "temperature", "--mean", "linear", "--model", model];
        let fit = json(
            &[&["gp", "fit", train, "--x", inputs, "--lengthscale", lengths], &flags[..]].concat(),
        );
        json(&["gp", "predict", model, train, "--output", output]);
        (fit, cells(output)[1][3].parse::<f64>().unwrap())
    };
    let (plain, mean) = run("lon,lat,km", "500,500,2");
    for (inputs, lengths, places) in
        [("lat,lon,km", "500,500,2", [1, 0, 2]), ("km,lat,lon", "2,500,500", [2, 1, 0])]
    {
        let (fit, found) = run(inputs, lengths);
        assert!(
            fit["warnings"].to_string().contains("(lon) is the longitude")
                && (found - mean).abs() < 1e-6,
            "{fit}"
        );
        for (own, at) in places.into_iter().enumerate() {
            let ratio = number(&fit["lengthscale"][at]) / number(&plain["lengthscale"][own]);
            assert!((ratio - 1.0).abs() < 1e-6, "{fit}");
            assert_eq!(fit["coefficients"][at + 1]["name"], plain["coefficients"][own + 1]["name"]);
        }
    }

    // A model without names has its longitude first.
    fs::write(train, stations(0..150).split_once('\n').unwrap().1).unwrap();
    json(&["gp", "fit", train, "--x", "1,2", "--y", "3", "--lonlat", "--model", model]);
    let [first, second] = ["lon,lat\n175,5\n", "lat,lon\n5,175\n"].map(|table| {
        fs::write(train, table).unwrap();
        json(&["gp", "predict", model, train, "--output", output]);
        cells(output)
    });
    assert_eq!(first, second);
}

#[test]
fn models_of_format_2_predict_as_they_did() {
    let folder = tempdir().unwrap();
    let output = folder.path().join("o.csv");
    for name in ["vecchia-sphere-v2", "rotated-v2"] {
        let [model, expected] =
            ["model", "csv"].map(|ending| format!("{FIXTURES}/{name}.{ending}"));
        json(&["gp", "predict", &model, &expected, "--output", text(&output)]);
        let numbers = |rows: Vec<Vec<String>>| {
            let width = rows[0].iter().position(|name| name == "sd").unwrap() + 1;
            let own = rows[1..].iter().flat_map(|row| &row[..width]);
            own.map(|cell| cell.parse().unwrap()).collect::<Vec<f64>>()
        };
        let (found, expected) = (numbers(cells(&output)), numbers(cells(expected)));
        assert!(found.len() == expected.len() && found.len() > 10);
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-6)
        );
    }
}
