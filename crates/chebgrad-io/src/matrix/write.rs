//! Writes Matrix Market.

use std::io::{self, Write};
use std::path::Path;

use chebgrad::Matrix;
use rayon::prelude::*;

use crate::error::Result;
use crate::output::{write_atomic, write_number};

/// Entries that one thread formats at a time.
const PIECE: usize = 1 << 14;

/// Writes a general real Matrix Market file that reads back exactly, whole or not at all.
///
/// A sparse matrix is written as coordinates and a dense one as an array.
pub fn write_matrix(path: impl AsRef<Path>, matrix: &Matrix) -> Result<()> {
    let (rows, cols, count) = (matrix.rows(), matrix.cols(), matrix.values().len());
    write_atomic(path, |out| {
        match matrix {
            Matrix::Sparse(_) => writeln!(
                out,
                "%%MatrixMarket matrix coordinate real general\n{rows} {cols} {count}"
            )?,
            Matrix::Dense(_) => {
                writeln!(out, "%%MatrixMarket matrix array real general\n{rows} {cols}")?
            }
        }
        let starts: Vec<usize> = (0..count).step_by(PIECE).collect();
        for batch in starts.chunks(64) {
            let texts = batch.par_iter().map(|&start| format_piece(matrix, start));
            for text in texts.collect::<io::Result<Vec<_>>>()? {
                out.write_all(&text)?;
            }
        }
        Ok(())
    })
}

fn format_piece(matrix: &Matrix, start: usize) -> io::Result<Vec<u8>> {
    let (rows, cols, values) = (matrix.rows(), matrix.cols(), matrix.values());
    let mut text = Vec::new();
    let mut rows_begun = match matrix {
        Matrix::Sparse(sparse) => {
            sparse.offsets().partition_point(|&offset| offset as usize <= start)
        }
        Matrix::Dense(_) => 0,
    };
    for at in start..values.len().min(start + PIECE) {
        match matrix {
            Matrix::Sparse(sparse) => {
                while sparse.offsets()[rows_begun] as usize <= at {
                    rows_begun += 1;
                }
                write!(text, "{rows_begun} {} ", sparse.columns()[at] + 1)?;
                write_number(&mut text, values[at])?;
            }
            Matrix::Dense(_) => write_number(&mut text, values[at % rows * cols + at / rows])?,
        }
        text.push(b'\n');
    }
    Ok(text)
}
