//! Matrix Market: any text gives a finite matrix or an error.

#![no_main]

use chebgrad_io::{MatrixOptions, read_matrix_from};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The name keeps input without a banner away from the table reader, which has its own target.
    if let Ok(file) = read_matrix_from("input.mtx", bytes, &MatrixOptions::default()) {
        assert!(file.matrix.values().iter().all(|value| value.is_finite()));
    }
});
