//! METIS, INLA, GAL and GWT: any text gives a finite matrix or an error. A byte picks the name.

#![no_main]

use chebgrad_io::{MatrixOptions, read_matrix_from};

const NAMES: [&str; 4] = ["input.graph", "input.gal", "input.gwt", "input"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let name = NAMES[usize::from(choice) % NAMES.len()];
    let Ok(file) = read_matrix_from(name, bytes, &MatrixOptions::default()) else { return };
    assert!(file.labels.is_none_or(|labels| labels.len() == file.matrix.rows()));
    assert!(file.matrix.values().iter().all(|value| value.is_finite()));
});
