//! `diag`, `apply`, `density` and `count`.

use crate::support::{failure, json};
use crate::{Scratch, assert_close, assert_covers, column, grid_spectrum};

#[test]
fn the_diagonal_of_an_inverse() {
    let scratch = Scratch::new();
    let out = scratch.path("d.csv");
    json(&["diag", "gallery:laplacian1d:9", "--function", "inverse", "--output", &out]);
    let expected: Vec<f64> =
        column(&out, "row").iter().map(|row| row * (10.0 - row) / 10.0).collect();
    assert_close(&column(&out, "value"), &expected, 1e-9);
}

#[test]
fn rows_carry_the_names_of_their_nodes_as_text() {
    let scratch = Scratch::new();
    let (edges, out) = (scratch.file("e.csv", "from,to\n=a,b\nb,c\n"), scratch.path("d.csv"));
    json(&["diag", &edges, "--graph", "laplacian", "--function", "power:1", "--output", &out]);
    assert_close(&column(&out, "value"), &[1.0, 2.0, 1.0], 1e-9);
    assert!(std::fs::read_to_string(&out).unwrap().starts_with("row,value,error\n'=a,"));
}

#[test]
fn the_output_of_apply_is_its_input() {
    let scratch = Scratch::new();
    let (start, out) = (scratch.file("v.csv", &"1\n".repeat(200)), scratch.path("w.csv"));
    for vector in [&start, &out] {
        json(&[
            "apply",
            "gallery:laplacian1d:200",
            "--function",
            "sqrt",
            "--shift",
            "1",
            "--rtol",
            "1e-9",
            "--vector",
            vector,
            "--output",
            &out,
        ]);
    }
    assert_close(&column(&out, "value"), &[vec![2.0], vec![1.0; 198], vec![2.0]].concat(), 1e-6);
    let message = failure(&[
        "apply",
        "gallery:laplacian1d:9",
        "--function",
        "exp",
        "--vector",
        &start,
        "--output",
        &out,
    ]);
    assert!(
        message.contains("v.csv") && message.contains("200") && message.contains("needs 9"),
        "{message}"
    );
}

#[test]
fn the_density_is_the_smoothed_spectrum() {
    let scratch = Scratch::new();
    let (table, plot) = (scratch.path("d.csv"), scratch.path("d.svg"));
    json(&[
        "density",
        "gallery:laplacian2d:30",
        "--bandwidth",
        "0.25",
        "--points",
        "40",
        "--output",
        &table,
        "--plot",
        &plot,
    ]);
    let peak = 1.0 / (0.25 * std::f64::consts::TAU.sqrt());
    let smoothed = |at: f64| {
        grid_spectrum(30).map(|value| peak * (-8.0 * (value - at).powi(2)).exp()).sum::<f64>()
            / 900.0
    };
    let expected: Vec<f64> = column(&table, "eigenvalue").into_iter().map(smoothed).collect();
    assert_close(&column(&table, "density"), &expected, 2e-3 * peak);
    assert!(std::fs::read_to_string(plot).unwrap().contains("<polygon"));
}

#[test]
fn eigenvalues_in_an_interval() {
    let below = grid_spectrum(30).filter(|&value| value <= 2.5).count() as f64;
    assert_covers(&json(&["count", "gallery:laplacian2d:30", "--between", "-inf,2.5"]), below);
    assert_covers(
        &json(&["count", "gallery:laplacian2d:30", "--shift", "-3", "--between", "-3,-0.5"]),
        below,
    );
}
