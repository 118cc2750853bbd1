//! Compressed-row storage.

use std::borrow::Cow;
use std::ops::Range;

use super::finite::check_finite;
use crate::error::{Error, Result, require};
use crate::memory;
use crate::parallel::*;
use crate::simd::{Csr, Pattern, prefetch, vectorized, zeroed};

/// Rows in one parallel piece of a pass over a matrix.
const PIECE: usize = 4096;

/// A matrix in compressed-row form with 32-bit indices. It owns or borrows its arrays.
///
/// Within a row the columns ascend and do not repeat, and every value is finite.
#[derive(Clone, Debug)]
pub struct SparseMatrix<'a> {
    cols: usize,
    offsets: Cow<'a, [u32]>,
    columns: Cow<'a, [u32]>,
    values: Cow<'a, [f64]>,
}

impl SparseMatrix<'static> {
    /// Builds a matrix from (row, column, value), counted from 0, in any order. Values given
    /// for the same place are summed.
    pub fn from_triplets(rows: usize, cols: usize, triplets: &[(u32, u32, f64)]) -> Result<Self> {
        Self::check_size(rows, cols, triplets.len())?;
        let mut offsets = zeroed::<u32>(rows + 1);
        for &(row, column, _) in triplets {
            require!(
                (row as usize) < rows && (column as usize) < cols,
                "entry ({row}, {column}) lies outside a {rows} x {cols} matrix (counting from 0)"
            );
            offsets[row as usize + 1] += 1;
        }
        // Each offset holds the start of the row before it, and ends up at that row's end.
        let mut total = 0;
        for offset in &mut offsets[1..] {
            total += std::mem::replace(offset, total);
        }
        let (mut columns, mut values) = (zeroed(triplets.len()), zeroed(triplets.len()));
        for &(row, column, value) in triplets {
            let next = &mut offsets[row as usize + 1];
            (columns[*next as usize], values[*next as usize]) = (column, value);
            *next += 1;
        }
        Self::from_csr(rows, cols, offsets, columns, values)
    }

    /// Builds a matrix with known row lengths in parallel. `fill` writes one row. Columns that are
    /// out of order or repeated cost a second pass.
    pub(crate) fn from_rows(
        cols: usize,
        lengths: impl ExactSizeIterator<Item = usize>,
        fill: impl Fn(usize, &mut [u32], &mut [f64]) + Sync,
    ) -> Result<Self> {
        let rows = lengths.len();
        let (mut offsets, mut total) = (zeroed::<u32>(rows + 1), 0);
        for (offset, length) in offsets[1..].iter_mut().zip(lengths) {
            total += length;
            *offset = total as u32;
        }
        Self::check_size(rows, cols, total)?;
        let (mut columns, mut values) = (zeroed(total), zeroed(total));
        for_each_row(&offsets, &mut columns, &mut values, fill);
        Self::from_csr(rows, cols, offsets, columns, values)
    }
}

impl<'a> SparseMatrix<'a> {
    /// Takes compressed-row arrays: row `i` has the entries `offsets[i]..offsets[i + 1]`.
    /// Borrowed arrays are copied only if a row is out of order or repeats a column.
    pub fn from_csr(
        rows: usize,
        cols: usize,
        offsets: impl Into<Cow<'a, [u32]>>,
        columns: impl Into<Cow<'a, [u32]>>,
        values: impl Into<Cow<'a, [f64]>>,
    ) -> Result<Self> {
        let (offsets, columns, values) = (offsets.into(), columns.into(), values.into());
        Self::check_size(rows, cols, values.len())?;
        require!(
            offsets.len() == rows + 1
                && offsets[0] == 0
                && offsets.is_sorted()
                && offsets[rows] as usize == values.len()
                && columns.len() == values.len(),
            "the row offsets do not describe {rows} rows with {} columns and {} values",
            columns.len(),
            values.len()
        );
        let pieces = (0..rows).step_by(PIECE).collect::<Vec<_>>().into_par_iter();
        let survey =
            |first: usize| survey_columns(&offsets[first..=rows.min(first + PIECE)], &columns);
        let (end, ascends) = pieces.map(survey).fold((0, true), |a, b| (a.0.max(b.0), a.1 && b.1));
        require!(end <= cols, "a column index lies outside a matrix of {cols} columns");
        let mut matrix = Self { cols, offsets, columns, values };
        if !ascends {
            matrix.sort_and_sum();
        }
        matrix.check_values()?;
        Ok(matrix)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Where each row starts in [`Self::columns`] and [`Self::values`], and where the last ends.
    pub fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    /// The column of each stored entry.
    pub fn columns(&self) -> &[u32] {
        &self.columns
    }

    /// The value of each stored entry.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The transpose.
    pub fn transpose(&self) -> SparseMatrix<'static> {
        let mut offsets = zeroed::<u32>(self.cols + 1);
        self.columns.iter().for_each(|&column| offsets[column as usize + 1] += 1);
        let mut total = 0;
        for offset in &mut offsets[1..] {
            total += std::mem::replace(offset, total);
        }
        let (mut columns, mut values) = (zeroed(total as usize), zeroed(total as usize));
        for (row, column, value) in self.triplets() {
            let next = &mut offsets[column as usize + 1];
            (columns[*next as usize], values[*next as usize]) = (row, value);
            *next += 1;
        }
        let (offsets, columns, values) = (offsets.into(), columns.into(), values.into());
        SparseMatrix { cols: self.rows(), offsets, columns, values }
    }

    /// The same matrix with every diagonal entry stored, so that a gradient by entry has them.
    pub fn with_diagonal(self) -> Self {
        let missing = |row: usize| row < self.cols && self.position(row, row).is_none();
        if (0..self.rows()).into_par_iter().with_min_len(PIECE).all(|row| !missing(row)) {
            return self;
        }
        let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        for row in 0..self.rows() {
            let (row_columns, row_values) = self.row(row);
            let at = columns.len() + row_columns.partition_point(|&c| (c as usize) < row);
            columns.extend_from_slice(row_columns);
            values.extend_from_slice(row_values);
            if missing(row) {
                columns.insert(at, row as u32);
                values.insert(at, 0.0);
            }
            offsets.push(columns.len() as u32);
        }
        let (offsets, columns, values) = (offsets.into(), columns.into(), values.into());
        Self { cols: self.cols, offsets, columns, values }
    }

    /// Other values on this pattern, such as a gradient by entry.
    pub fn with_values(&self, values: Vec<f64>) -> Result<SparseMatrix<'_>> {
        require!(
            values.len() == self.values.len(),
            "the pattern has {} entries, not {}",
            self.values.len(),
            values.len()
        );
        let (offsets, columns) = (self.offsets().into(), self.columns().into());
        let matrix = SparseMatrix { cols: self.cols, offsets, columns, values: values.into() };
        matrix.check_values()?;
        Ok(matrix)
    }

    /// The same in place. After an error the old values stand.
    pub(super) fn set_values(&mut self, values: Vec<f64>) -> Result<()> {
        self.values = self.with_values(values)?.values.into_owned().into();
        Ok(())
    }

    /// Leaves room for the diagonal, so that [`Self::with_diagonal`] cannot overflow an index.
    pub(crate) fn check_size(rows: usize, cols: usize, entries: usize) -> Result<()> {
        let limit = u32::MAX as usize;
        if rows.max(cols) >= limit || entries.saturating_add(rows.min(cols)) >= limit {
            return Err(Error::TooLarge(format!(
                "a {rows} x {cols} matrix with {entries} entries is past the limit of {limit} \
                 rows, columns or entries"
            )));
        }
        memory::check("the matrix", 12.0 * entries as f64 + 4.0 * rows.max(cols) as f64)
    }

    #[inline(always)]
    pub(crate) fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> (&[u32], &[f64]) {
        (&self.columns[self.span(row)], &self.values[self.span(row)])
    }

    /// For the rows from `first` on, the sums of what `map` makes of each term of the product with `x`.
    /// It is also told whether the term is on the diagonal.
    #[inline(always)]
    pub(crate) fn sum_terms<const K: usize>(
        &self,
        first: usize,
        x: &[f64],
        sums: [&mut [f64]; K],
        map: impl Fn(f64, bool) -> [f64; K],
    ) {
        const LOOKAHEAD: usize = 48;
        const ROWS_IN_CACHE: usize = 1 << 17;
        let (columns, values) = (&*self.columns, &*self.values);
        let later = columns.get(LOOKAHEAD..).filter(|_| x.len() > ROWS_IN_CACHE).unwrap_or(&[]);
        for (at, ends) in self.offsets[first..=first + sums[0].len()].windows(2).enumerate() {
            let (span, mut own) = (ends[0] as usize..ends[1] as usize, [0.0; K]);
            let mut add = |(&column, value): (&u32, &f64)| {
                let terms = map(value * x[column as usize], column as usize == first + at);
                (0..K).for_each(|k| own[k] += terms[k]);
            };
            let entries = columns[span.clone()].iter().zip(&values[span.clone()]);
            match later.get(span) {
                Some(later) => entries.zip(later).for_each(|(entry, &later)| {
                    prefetch(x, later as usize);
                    add(entry);
                }),
                None => entries.for_each(add),
            }
            (0..K).for_each(|k| sums[k][at] = own[k]);
        }
    }

    pub(super) fn prefetch_offset(&self, row: usize) {
        prefetch(&self.offsets, row);
    }

    pub(super) fn prefetch_columns(&self, row: usize) {
        prefetch(&self.columns, self.span(row).start);
        prefetch(&self.columns, self.span(row).end);
    }

    pub(super) fn prefetch_row(&self, row: usize) {
        self.prefetch_columns(row);
        prefetch(&self.values, self.span(row).start);
        prefetch(&self.values, self.span(row).end);
    }

    /// The columns and the values of a row.
    pub(crate) fn entries(&self, row: usize) -> impl Iterator<Item = (u32, f64)> {
        let (columns, values) = self.row(row);
        columns.iter().copied().zip(values.iter().copied())
    }

    /// Where an entry is stored, if it is.
    pub(crate) fn position(&self, row: usize, column: usize) -> Option<usize> {
        let within = self.row(row).0.binary_search(&(column as u32)).ok()?;
        Some(self.offsets[row] as usize + within)
    }

    pub(crate) fn get(&self, row: usize, column: usize) -> f64 {
        self.position(row, column).map_or(0.0, |at| self.values[at])
    }

    pub(crate) fn triplets(&self) -> impl Iterator<Item = (u32, u32, f64)> {
        (0..self.rows()).flat_map(move |row| {
            self.span(row).map(move |at| (row as u32, self.columns[at], self.values[at]))
        })
    }

    pub(crate) fn pattern(&self) -> Pattern<'_> {
        Pattern::of_checked(&self.offsets, &self.columns, self.cols)
    }

    pub(crate) fn csr(&self) -> Csr<'_, f64> {
        Csr::new(self.pattern(), &self.values)
    }

    /// New values on this pattern, from `entry(row, column, position)`.
    pub(crate) fn map_entries(
        &self,
        entry: impl Fn(usize, usize, usize) -> f64 + Sync,
    ) -> Vec<f64> {
        let mut values = zeroed(self.values.len());
        // The units stand in for columns, which stay as they are.
        for_each_row(&self.offsets, &mut vec![(); values.len()], &mut values, |row, _, values| {
            for (value, at) in values.iter_mut().zip(self.span(row)) {
                *value = entry(row, self.columns[at] as usize, at);
            }
        });
        values
    }

    fn check_values(&self) -> Result<()> {
        check_finite(&self.values, |at| {
            (self.offsets.partition_point(|&o| o as usize <= at) - 1, self.columns[at] as usize)
        })
    }

    fn sort_and_sum(&mut self) {
        let (columns, values) = (self.columns.to_mut(), self.values.to_mut());
        for_each_row(&self.offsets, columns, values, |_, columns, values| {
            sort_row(columns, values)
        });
        let (mut read, mut written) = (0, 0);
        for offset in &mut self.offsets.to_mut()[1..] {
            let row_start = written;
            for at in read..*offset as usize {
                if written > row_start && columns[written - 1] == columns[at] {
                    values[written - 1] += values[at];
                } else {
                    (columns[written], values[written]) = (columns[at], values[at]);
                    written += 1;
                }
            }
            read = std::mem::replace(offset, written as u32) as usize;
        }
        columns.truncate(written);
        values.truncate(written);
    }
}

/// Sorts a row by column, keeping the order of repeats so that their sum is reproducible.
pub(super) fn sort_row(columns: &mut [u32], values: &mut [f64]) {
    if columns.len() <= 24 {
        for next in 1..columns.len() {
            let (mut at, entry) = (next, (columns[next], values[next]));
            while at > 0 && columns[at - 1] > entry.0 {
                (columns[at], values[at]) = (columns[at - 1], values[at - 1]);
                at -= 1;
            }
            (columns[at], values[at]) = entry;
        }
    } else if !columns.is_sorted() {
        let mut entries: Vec<_> = columns.iter().copied().zip(values.iter().copied()).collect();
        entries.sort_by_key(|entry| entry.0);
        for (at, entry) in entries.into_iter().enumerate() {
            (columns[at], values[at]) = entry;
        }
    }
}

/// One past the largest column of some rows, and whether each row ascends. They do if every fall is
/// at the start of a row, which takes no loop whose length changes from row to row.
fn survey_columns(offsets: &[u32], columns: &[u32]) -> (usize, bool) {
    let first = offsets[0];
    let own = &columns[first as usize..offsets[offsets.len() - 1] as usize];
    let Some(&leading) = own.first() else { return (0, true) };
    let (largest, falls) = vectorized(
        #[inline(always)]
        || {
            own.iter().zip(&own[1..]).fold((leading, 0), |(largest, falls), (&a, &b)| {
                (largest.max(b), falls + u32::from(a >= b))
            })
        },
    );
    let starts = offsets.windows(2).filter(|span| first < span[0] && span[0] < span[1]);
    let at_starts =
        starts.filter(|span| columns[span[0] as usize - 1] >= columns[span[0] as usize]);
    (largest as usize + 1, at_starts.count() == falls as usize)
}

/// Hands each row's share of two arrays to `visit`, in parallel.
fn for_each_row<C: Send>(
    offsets: &[u32],
    mut columns: &mut [C],
    mut values: &mut [f64],
    visit: impl Fn(usize, &mut [C], &mut [f64]) + Sync,
) {
    let rows = offsets.len() - 1;
    let mut pieces = Vec::new();
    for first in (0..rows).step_by(PIECE) {
        let piece = first..rows.min(first + PIECE);
        let length = (offsets[piece.end] - offsets[first]) as usize;
        let own = (columns.split_off_mut(..length), values.split_off_mut(..length));
        pieces.push((piece, own.0.unwrap_or_default(), own.1.unwrap_or_default()));
    }
    pieces.into_par_iter().for_each(|(piece, columns, values)| {
        let base = offsets[piece.start];
        for row in piece {
            let span = (offsets[row] - base) as usize..(offsets[row + 1] - base) as usize;
            visit(row, &mut columns[span.clone()], &mut values[span]);
        }
    });
}
