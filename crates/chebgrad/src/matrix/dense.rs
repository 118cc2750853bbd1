//! Dense storage.

use std::borrow::Cow;

use super::{SparseMatrix, check_finite};
use crate::error::{Result, require};

/// A matrix with every entry stored, row by row. It owns or borrows its values.
#[derive(Clone, Debug)]
pub struct DenseMatrix<'a> {
    rows: usize,
    cols: usize,
    values: Cow<'a, [f64]>,
}

impl<'a> DenseMatrix<'a> {
    /// Takes `rows * cols` finite values, row by row.
    pub fn new(rows: usize, cols: usize, values: impl Into<Cow<'a, [f64]>>) -> Result<Self> {
        let values = values.into();
        require!(
            rows.checked_mul(cols) == Some(values.len()),
            "a {rows} x {cols} matrix cannot hold {} values",
            values.len()
        );
        check_finite(&values, |at| (at / cols, at % cols))?;
        Ok(Self { rows, cols, values })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The entries, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The entries that are not zero.
    pub fn to_sparse(&self) -> Result<SparseMatrix<'static>> {
        let stored = self.values.iter().filter(|&&value| value != 0.0).count();
        SparseMatrix::check_size(self.rows, self.cols, stored)?;
        let mut offsets = vec![0];
        let (mut columns, mut values) = (Vec::with_capacity(stored), Vec::with_capacity(stored));
        for row in 0..self.rows {
            let entries = (0..).zip(&self.values[row * self.cols..][..self.cols]);
            for (column, &value) in entries.filter(|&(_, &value)| value != 0.0) {
                columns.push(column);
                values.push(value);
            }
            offsets.push(values.len() as u32);
        }
        SparseMatrix::from_csr(self.rows, self.cols, offsets, columns, values)
    }

    pub(crate) fn view(&self) -> faer::MatRef<'_, f64> {
        faer::MatRef::from_row_major_slice(&self.values, self.rows, self.cols)
    }
}
