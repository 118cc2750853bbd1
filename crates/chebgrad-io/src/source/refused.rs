//! The formats that are known but not read, and what to do with each.

use super::format::MODEL_MAGIC;

const MARKS: [(&[u8], &str); 8] = [
    (b"\xfd7zXZ\0", "an xz file; unpack it first, or use gzip or zip"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard file; unpack it first, or use gzip or zip"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook; save it as .xlsx or CSV"),
    (b"\x89HDF", "an HDF5 file; save it as Matrix Market, .npy or CSV"),
    (
        b"MATLAB 7.3 MAT",
        "a MATLAB 7.3 file, which is HDF5; save it again with save(FILE, 'A', '-v7'), or take the \
         Matrix Market download",
    ),
    (b"ARROW1", "an Arrow or Feather file; save it as Parquet or CSV"),
    (b"PARE\x15", "an encrypted Parquet file; save it without encryption"),
    (MODEL_MAGIC, "a chebgrad model file, not data"),
];

/// What the file that starts with these bytes is, and the remedy, if it is one of them.
pub(super) fn refusal(head: &[u8]) -> Option<&'static str> {
    MARKS.iter().find(|(start, _)| head.starts_with(start)).map(|mark| mark.1)
}
