//! Tells a format from the first bytes of a file.

use super::refused::refusal;
use crate::error::{Fault, Parsed};

pub(crate) const NUMPY_MAGIC: &[u8] = b"\x93NUMPY";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    MatrixMarket,
    HarwellBoeing,
    Numpy,
    Matlab,
    Parquet,
    /// Anything without a mark of its own.
    Text,
}

impl Format {
    pub(super) fn of(head: &[u8]) -> Parsed<Self> {
        if let Some(what) = refusal(head, &ascii_start(head)) {
            return Err(Fault::new(format!("this is {what}")));
        }
        Ok(if head.starts_with(NUMPY_MAGIC) {
            Self::Numpy
        } else if head.starts_with(b"PAR1\x15") || head.starts_with(super::folder::FOLDER_MAGIC) {
            Self::Parquet
        } else if matches!(head.get(124..128), Some(b"\0\x01IM" | b"\x01\0MI")) {
            Self::Matlab
        } else if head.get(124..128) == Some(b"\0\x02IM") {
            return Self::of(b"MATLAB 7.3 MAT");
        } else {
            Self::of_text(&ascii_start(head))
        })
    }

    fn of_text(start: &str) -> Self {
        let mut filler = start.split(['\n', '\r']).take_while(|line| is_filler(line));
        // Harwell-Boeing has a type such as RSA on line 3, and Fortran formats on line 4.
        let unix = start.replace("\r\n", "\n");
        let mut lines = unix.split(['\n', '\r']).skip(2).map(str::trim_start);
        let has_type = lines.next().is_some_and(|line| {
            matches!(line.as_bytes(), [b'r' | b'c' | b'p' | b'i' | b'q', _, b'a' | b'e', b' ', ..])
        });
        if filler.any(|line| banner_words(line).is_some()) {
            Self::MatrixMarket
        } else if has_type && lines.next().is_some_and(|line| line.starts_with('(')) {
            Self::HarwellBoeing
        } else {
            Self::Text
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::MatrixMarket => "Matrix Market",
            Self::HarwellBoeing => "Harwell-Boeing",
            Self::Numpy => "NumPy",
            Self::Matlab => "MATLAB",
            Self::Parquet => "Parquet",
            Self::Text => "text",
        }
    }
}

/// The start of a file as lower-case ASCII, whether it is UTF-8 or UTF-16.
fn ascii_start(head: &[u8]) -> String {
    let ascii = head.iter().filter(|byte| (1..128).contains(*byte));
    ascii.map(|&byte| char::from(byte.to_ascii_lowercase())).collect()
}

/// The words after `%%MatrixMarket`, if this lower-case line is the banner.
pub(crate) fn banner_words(line: &str) -> Option<&str> {
    line.trim_start().strip_prefix('%')?.trim_start_matches(['%', ' ']).strip_prefix("matrixmarket")
}

pub(crate) fn is_filler(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || line.starts_with(['%', '#', '`'])
}
