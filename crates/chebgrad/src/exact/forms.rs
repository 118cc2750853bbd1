//! The quadratic forms bᵀ A⁻¹ b of many sparse rows b, from a Cholesky factor.
//!
//! A row whose pairs of entries are all stored in A can be read from the selected inverse. Any row
//! can be solved for, as ‖L⁻¹ P b‖², in which nothing cancels.

use std::borrow::Cow;
use std::sync::Arc;

use super::cholesky::Cholesky;
use super::cost::{self, Extent, TOGETHER};
use super::lower::Lower;
use super::numeric::SparseVectors;
use super::watch::Watch;
use crate::error::Result;
use crate::matrix::SparseMatrix;
use crate::monitor::{Monitor, poll};
use crate::parallel::*;
use crate::simd::view;

/// The rows that stand for all in a forecast, or as many as have this number of pairs.
const SAMPLE: f64 = 1024.0;
const SAMPLED_PAIRS: f64 = 1e6;
/// Rows that are read between looks at the monitor.
const ROWS_PER_TASK: usize = 256;

pub(crate) struct RowForms<'a> {
    rows: &'a SparseMatrix<'a>,
    /// A, if it is sparse.
    pattern: Option<&'a SparseMatrix<'a>>,
    /// The entries of some rows, and whether A stores their pairs.
    sample: Vec<(usize, bool)>,
}

/// The entries of A⁻¹ on the diagonal, and wherever A stores one.
struct Table<'a> {
    diagonal: Vec<f64>,
    entries: Cow<'a, [f64]>,
    pattern: Option<&'a SparseMatrix<'a>>,
    /// The error of an entry, relative to the diagonal entries of its row and column.
    rounding: f64,
}

impl<'a> RowForms<'a> {
    pub fn new(rows: &'a SparseMatrix<'a>, pattern: Option<&'a SparseMatrix<'a>>) -> Self {
        let forms = Self { rows, pattern, sample: Vec::new() };
        let all = 0..rows.rows();
        let pairs: f64 = all.clone().map(|row| (rows.span(row).len() as f64).powi(2)).sum();
        let some =
            all.step_by((rows.rows() as f64 / SAMPLE).max(pairs / SAMPLED_PAIRS) as usize + 1);
        let sample = some.map(|row| (rows.span(row).len(), forms.is_stored(row))).collect();
        Self { sample, ..forms }
    }

    fn is_stored(&self, row: usize) -> bool {
        let (Some(pattern), columns) = (self.pattern, self.rows.row(row).0) else { return true };
        let has = |i: u32, j: u32| pattern.position(i as usize, j as usize).is_some();
        columns.iter().enumerate().all(|(k, &i)| columns[..k].iter().all(|&j| has(i, j)))
    }

    /// The cost by solves alone, and with the selected inverse.
    fn costs(&self, extent: Extent) -> [f64; 2] {
        let weight = self.rows.rows() as f64 / self.sample.len().max(1) as f64;
        let add = |[alone, with]: [f64; 2], &(entries, is_stored): &(usize, bool)| {
            let solve = extent.of_sparse_solve(entries);
            let least = if is_stored { solve.min(cost::of_lookups(entries)) } else { solve };
            [alone + weight * solve, with + weight * least]
        };
        self.sample.iter().fold([0.0, cost::INVERSE * extent.cost], add)
    }

    /// Once there is a factor.
    pub fn cost(&self, extent: Extent) -> f64 {
        let [alone, with_inverse] = self.costs(extent);
        alone.min(with_inverse)
    }

    /// Each form with its rounding error.
    pub fn evaluate(
        &self,
        cholesky: Arc<Cholesky>,
        extent: Extent,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Vec<(f64, f64)>> {
        let ([alone, with_inverse], count) = (self.costs(extent), self.rows.rows());
        let is_read = |row: usize| {
            let entries = self.rows.span(row).len();
            with_inverse < alone
                && cost::of_lookups(entries) < extent.of_sparse_solve(entries)
                && self.is_stored(row)
        };
        let is_read: Vec<bool> =
            (0..count).into_par_iter().with_min_len(ROWS_PER_TASK).map(is_read).collect();
        let (mut forms, relative) = (vec![(0.0, 0.0); count], cholesky.form_error());
        let others = (0..count).filter(|&row| !is_read[row]).collect();
        for (row, value) in self.solve(&cholesky.lower, others, monitor)? {
            forms[row] = (value, relative * value);
        }
        if is_read.contains(&true) {
            let (rounding, inverse) = (cholesky.rounding, cholesky.inverse(monitor)?);
            let (diagonal, entries) = (inverse.diagonal(), inverse.entries());
            let table = Table { diagonal, entries, pattern: self.pattern, rounding };
            forms.par_chunks_mut(ROWS_PER_TASK).enumerate().try_for_each(|(task, forms)| {
                for (row, form) in (task * ROWS_PER_TASK..).zip(forms).filter(|f| is_read[f.0]) {
                    let (value, cancelled) = table.form(self.rows.row(row));
                    *form = (value, relative * value + cancelled);
                }
                poll(monitor)
            })?;
        }
        Ok(forms)
    }

    /// The forms of the `chosen` rows, each after its number.
    fn solve(
        &self,
        lower: &Lower,
        mut chosen: Vec<usize>,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Vec<(usize, f64)>> {
        let places = lower.places();
        let place = |column: u32| places.map_or(column, |places| places[column as usize]);
        // Rows that begin near each other share most of their paths.
        chosen.sort_by_cached_key(|&row| self.rows.row(row).0.iter().map(|&at| place(at)).min());
        let rows_below = match lower {
            Lower::Fronts(factor) if !chosen.is_empty() => factor.analysis.rows_below(),
            _ => Vec::new(),
        };
        let watch = Watch::new(monitor, "solving", chosen.len() as f64);
        let solve = |vectors: &mut SparseVectors, group: &[usize]| {
            watch.advance(group.len() as f64)?;
            for (lane, (columns, values)) in group.iter().map(|&row| self.rows.row(row)).enumerate()
            {
                columns.iter().zip(values).for_each(|(&at, &b)| vectors.set(lane, place(at), b));
            }
            Ok(match lower {
                Lower::Dense(lower) => vectors.squares_by_dense(view(lower).transpose()),
                Lower::Fronts(factor) => vectors.squares_by_fronts(factor, &rows_below),
                Lower::Thin(factor) => vectors.squares_by_thin(factor),
            })
        };
        let groups =
            chosen.par_chunks(TOGETHER).map_init(|| SparseVectors::zeros(lower.dim()), solve);
        let squares = groups.collect::<Result<Vec<_>>>()?.into_flattened();
        Ok(chosen.into_iter().zip(squares).collect())
    }
}

impl Table<'_> {
    fn entry(&self, i: usize, j: usize) -> f64 {
        self.entries[match self.pattern {
            Some(pattern) => pattern.position(i, j).expect("the pair is stored"),
            None => i * self.diagonal.len() + j,
        }]
    }

    /// With the error of its terms, which may be far larger than their sum.
    fn form(&self, (columns, values): (&[u32], &[f64])) -> (f64, f64) {
        let (mut sum, mut size) = (0.0, 0.0);
        for (k, (&i, &b)) in columns.iter().zip(values).enumerate() {
            let (i, earlier) = (i as usize, columns[..k].iter().zip(values));
            let across: f64 = earlier.map(|(&j, c)| c * self.entry(i, j as usize)).sum();
            sum += b * (b * self.diagonal[i] + 2.0 * across);
            size += b.abs() * self.diagonal[i].sqrt();
        }
        (if sum < 0.0 { 0.0 } else { sum }, self.rounding * size * size)
    }
}
