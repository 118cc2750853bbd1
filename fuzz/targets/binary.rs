//! NumPy arrays, SciPy archives and the model envelope, with checksums made to fit.

#![no_main]

use std::io::{Cursor, Write};

use chebgrad_io::{MatrixOptions, ModelFile, read_matrix_from};
use zip::write::SimpleFileOptions;

/// An archive from `name=content~name=content`.
fn archive(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for member in bytes.split(|&byte| byte == b'~') {
        let (name, content) = member.split_at(member.iter().position(|&byte| byte == b'=')?);
        zip.start_file(format!("{}.npy", String::from_utf8_lossy(name)), stored).ok()?;
        zip.write_all(&content[1..]).ok()?;
    }
    Some(zip.finish().ok()?.into_inner())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = match bytes.first() {
        Some(0x89) => {
            let sealed = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
            let _ = ModelFile::new("toy", 1).from_bytes::<Vec<u64>>(&sealed);
            return;
        }
        Some(0x93) => bytes.to_vec(),
        _ => archive(bytes).unwrap_or_default(),
    };
    if let Ok(file) = read_matrix_from("input.mtx", file.as_slice(), &MatrixOptions::default()) {
        assert!(file.matrix.values().iter().all(|value| value.is_finite()));
    }
});
