//! Columns that are no measurements.

use tempfile::tempdir;

use crate::files::{path, predicted, written};
use crate::number;
use crate::support::{failure, json};

/// A table of `x`, `soil` and `y`, where the soils have these names and effects of 0, 2 and -1.
fn soils(names: [&str; 3]) -> String {
    let row = |i: usize| {
        let (x, level) = (i as f64 / 15.0, (i + 1) % 3);
        let y = x.sin() + [0.0, 2.0, -1.0][level] + 0.03 * ((i * i) as f64).sin();
        format!("{x},{},{y}\n", names[level])
    };
    (0..150).map(row).fold("x,soil,y\n".to_owned(), |table, row| table + &row)
}

#[test]
fn text_and_categories_get_an_effect_for_each_level() {
    let folder = tempdir().unwrap();
    let [model, plot] = ["m", "p.svg"].map(|name| path(&folder, name));
    for (names, flag) in [
        (["clay", "loam", "sand"], "--covariates"),
        (["0-10", "10-20", "20+"], "--covariates"),
        (["2", "9", "10"], "--categories"),
    ] {
        let table = written(&folder, "t.csv", &soils(names));
        let test = written(
            &folder,
            "u.csv",
            &soils(names).replacen(&format!("0,{},", names[1]), "0,,", 1),
        );
        let fit = json(&[
            "gp", "fit", &table, flag, "soil", "--model", &model, "--plot", &plot, "--test", &test,
        ]);
        let effect = &fit["coefficients"][2];
        assert!(
            effect["name"] == format!("soil={}", names[2]) && effect["baseline"] == names[0],
            "{fit}"
        );
        assert!((number(&effect["value"]) + 1.0).abs() < 0.02 && number(&fit["test_rmse"]) < 0.03);

        let query = format!("soil,x\n{},1\n,1\npeat,1\n", names[1]);
        let (report, rows) = predicted(&folder, &model, &query);
        assert!(report["skipped"] == 1 && report["warnings"].to_string().contains("peat"));
        let value = |row: usize, column: usize| rows[row][column].parse::<f64>().unwrap();
        assert!(rows[1][1] == names[1] && rows[2] == ["1", "", "", ""]);
        assert!((value(1, 2) - 1f64.sin() - 2.0).abs() < 0.02 && value(1, 3) < 0.02);
        assert!((value(3, 2) - 1f64.sin() - 1.0 / 3.0).abs() < 0.02 && value(3, 3) > 1.5);
    }
}

#[test]
fn a_stray_word_makes_no_categories() {
    let folder = tempdir().unwrap();
    for names in [
        ["1", "2", "3"],
        ["2020-01-01", "2020-02-01", "2020-03-01"],
        ["1/13/2020", "2/1/2020", "3/1/2020"],
    ] {
        let stray = soils(names).replacen(&format!(",{},", names[0]), ",oops,", 1);
        let message =
            failure(&["gp", "fit", &written(&folder, "t.csv", &stray), "--covariates", "soil"]);
        assert!(message.contains("line 4") && message.contains("oops"), "{message}");
    }
    let table = written(&folder, "t.csv", &soils(["a", "b", "c"]));
    let fit = json(&["gp", "fit", &table, "--labels", "none", "--covariates", "soil"]);
    assert_eq!(fit["coefficients"][1]["name"], "soil=b");
    assert!(failure(&["gp", "fit", &table, "--x", "x,soil"]).contains("in --covariates"));
}

#[test]
fn notes_and_ids_do_not_stop_a_fit() {
    let folder = tempdir().unwrap();
    let fit = |header: &str, row: fn(usize, String) -> String| {
        let rows = (0..60).map(|i| {
            row(
                i,
                format!(
                    "{},{}",
                    i as f64 / 5.0,
                    (i as f64 / 5.0).sin() + 0.1 * ((i * i) as f64).sin()
                ),
            ) + "\n"
        });
        json(&[
            "gp",
            "fit",
            &written(&folder, "t.csv", &rows.fold(format!("{header}\n"), |a, b| a + &b)),
        ])
    };
    let plain = fit("x,y", |_, row| row);
    for (found, words) in [
        (fit("x,y,notes", |i, row| row + "," + ["ok", "\"late, wet\""][i % 2]), "the target is y"),
        (fit("x,y,notes", |i, row| row + if i == 40 { ",moved" } else { "," }), "notes holds text"),
        (fit("x,y,key", |i, row| format!("{row},3f{i}-2021-4a7b-9c")), "key holds text"),
        (fit("x,y,notes", |_, row| row + ","), "notes holds no value"),
        (fit("x,y,sample_id", |i, row| format!("{row},{}", 7 * i)), "sample_id holds ids"),
        (
            fit("site,x,y", |i, row| format!("{},{row}", ["north", "south"][i % 2])),
            "left out column site",
        ),
    ] {
        assert!(
            found["points"] == 60 && found["nll_per_point"] == plain["nll_per_point"],
            "{found}"
        );
        assert!(found["warnings"].to_string().contains(words), "{found}");
    }
}

#[test]
fn a_prediction_keeps_the_other_columns_as_they_were_spelled() {
    let folder = tempdir().unwrap();
    let model = path(&folder, "m");
    json(&["gp", "fit", &written(&folder, "t.csv", &soils(["a", "b", "c"])), "--model", &model]);
    let others = |table: &str| {
        let (report, rows) = predicted(&folder, &model, table);
        assert_eq!(report["warnings"].as_array().unwrap().len() as u64, report["skipped"]);
        rows.iter().map(|row| row[3..].join("|")).collect::<Vec<_>>()
    };
    assert_eq!(
        others("id,x,mean,notes\n007,1.5,-1.50,=1+1\n7,,NA,\n12345678901234567891,2.5,3,ok\n"),
        ["id|input_mean|notes", "007|-1.50|'=1+1", "7|NA|", "12345678901234567891|3|ok"]
    );
    assert_eq!(others("x;depth;id\n1,5;-2,250;01\n2,5;3;02\n"), ["depth|id", "-2.25|01", "3|02"]);
}

#[test]
fn an_input_without_a_name_is_not_the_index_of_a_query() {
    let folder = tempdir().unwrap();
    let model = path(&folder, "m");
    let rows: String = (0..60)
        .map(|i| format!("{},{}\n", 0.1 * f64::from(i), (0.1 * f64::from(i)).sin()))
        .collect();
    let fit = |header: &str| {
        json(&[
            "gp",
            "fit",
            &written(&folder, "t.csv", &format!("{header}{rows}")),
            "--model",
            &model,
        ])
    };
    let check = |query: &str| {
        let mean: f64 = predicted(&folder, &model, query).1[1][1].parse().unwrap();
        assert!((mean - 2.5f64.sin()).abs() < 0.01, "{query}: {mean}");
    };
    fit("");
    for query in [",x\n0,2.5\n1,3.5\n", "id,t,note\n7,2.5,dry\n8,3.5,wet\n", "2.5,9\n3.5,9\n"] {
        check(query);
    }
    fit(",y\n");
    for query in [",y\n2.5,9\n3.5,9\n", "t,y\n2.5,9\n3.5,9\n"] {
        check(query);
    }
}
