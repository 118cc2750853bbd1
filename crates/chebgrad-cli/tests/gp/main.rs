//! `gp fit`, `gp predict` and `paper gp`, as a user runs them.

mod columns;
mod files;
mod maps;
mod public_data;
#[path = "../support/mod.rs"]
mod support;

use std::path::Path;

use serde_json::Value;

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The cells of a CSV file without quotes, header first.
fn cells(path: impl AsRef<Path>) -> Vec<Vec<String>> {
    let content = std::fs::read_to_string(path).unwrap();
    content.lines().map(|line| line.split(',').map(str::to_owned).collect()).collect()
}
