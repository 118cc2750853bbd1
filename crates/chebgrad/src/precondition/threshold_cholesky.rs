//! Incomplete Cholesky that drops small entries, for any sparse positive definite matrix.
//!
//! It works on the matrix with its diagonal scaled to ones. Adding the size of each dropped entry to
//! both its diagonal entries keeps every pivot positive (Ajiz and Jennings 1984), but blunts the
//! factor. So a part of that is tried first.

use std::ops::Range;

use super::column_sum::ColumnSum;
use super::incomplete::Incomplete;
use super::subdomains::Subdomains;
use crate::matrix::SparseMatrix;
use crate::monitor::{Monitor, ROWS_BETWEEN_POLLS, poll};
use crate::parallel::*;
use crate::simd::{Lists, UnitTriangular, prefetch, vectorized};

const NONE: u32 = u32::MAX;
/// A column keeps its largest entries up to this multiple of a mean row of A, and this many more.
/// That bounds time and memory where the entries do not decay.
const LONGEST_COLUMN: [usize; 2] = [4, 100];
/// A pivot below this is rounding in a factor of single precision.
const LEAST_PIVOT: f64 = 1e-7;

/// The matrix in the order of elimination.
pub(super) struct Scaled<'a> {
    matrix: &'a SparseMatrix<'a>,
    subdomains: Subdomains,
    place: Vec<u32>,
    /// One over the root of the diagonal, by row.
    scales: Vec<f64>,
}

/// Columns of the Cholesky factor without their diagonal, in ascending order of step.
struct Columns {
    lists: Lists,
    pivots: Vec<f64>,
    /// For each, its entries that no later column has used yet.
    unused: Vec<Range<usize>>,
    /// For each step, the sizes of the entries that earlier columns have dropped in its row.
    dropped: Vec<f32>,
}

impl<'a> Scaled<'a> {
    /// `diagonal` replaces that of `matrix`, and must be positive.
    pub fn new(matrix: &'a SparseMatrix<'a>, diagonal: &[f64]) -> Self {
        let subdomains = Subdomains::new(matrix);
        let place = subdomains.places();
        Self {
            matrix,
            subdomains,
            place,
            scales: diagonal.iter().map(|d| d.sqrt().recip()).collect(),
        }
    }

    /// Drops entries below `threshold`, and adds `compensation` times their size to the diagonal.
    /// None if a pivot fails, or the monitor cancels.
    pub fn factor(
        &self,
        threshold: f64,
        compensation: f64,
        monitor: Option<&dyn Monitor>,
    ) -> Option<Incomplete> {
        let Subdomains { order, slabs } = &self.subdomains;
        let eliminate = |steps: Range<usize>, columns: &mut Columns| {
            vectorized(
                #[inline(always)]
                || self.eliminate(steps, threshold, compensation, columns, monitor),
            )
        };
        let of_slab = |slab: &Range<usize>| {
            // The others are joined to the first.
            let share = if slab.start == 0 { 1 } else { slabs.len() };
            let lists = Lists::with_capacity(3 * self.matrix.values().len() / share);
            let mut columns = Columns {
                lists,
                pivots: Vec::new(),
                unused: Vec::new(),
                dropped: vec![0.0; ColumnSum::padded(order.len())],
            };
            eliminate(slab.clone(), &mut columns).map(|()| columns)
        };
        let parts: Vec<Columns> = slabs.par_iter().map(of_slab).collect::<Option<_>>()?;
        let (mut all, separator) =
            (parts.into_iter().reduce(Columns::join)?, self.subdomains.separator());
        eliminate(separator.clone(), &mut all)?;

        // Back to the rows and the scale of A, with ones on the diagonal.
        let (Columns { mut lists, pivots, .. }, mut scales) = (all, self.scales.clone());
        for (step, (&row, pivot)) in order.iter().zip(pivots).enumerate() {
            scales[row as usize] /= pivot.sqrt();
            for at in lists.span(step) {
                let below = order[lists.rows[at] as usize];
                let ratio = scales[row as usize] / self.scales[below as usize];
                (lists.rows[at], lists.values[at]) =
                    (below, (f64::from(lists.values[at]) * ratio) as f32);
            }
        }
        let stages = vec![slabs.clone(), vec![separator]];
        Some(Incomplete { lower: UnitTriangular::new(order.clone(), lists, stages, false), scales })
    }

    /// Left-looking: a column is its own entries less the earlier columns that reach its row.
    /// Those wait in a linked list for that row.
    #[inline(always)]
    fn eliminate(
        &self,
        steps: Range<usize>,
        threshold: f64,
        compensation: f64,
        columns: &mut Columns,
        monitor: Option<&dyn Monitor>,
    ) -> Option<()> {
        let (n, Columns { lists, pivots, unused, dropped }) = (self.place.len(), columns);
        let longest = LONGEST_COLUMN[0] * self.matrix.values().len() / n + LONGEST_COLUMN[1];
        let mut waiting =
            Waiting { first: vec![NONE; n], next: vec![NONE; pivots.len() + steps.len()] };
        for (column, span) in unused.iter().enumerate().filter(|(_, span)| !span.is_empty()) {
            waiting.add(column, lists.rows[span.start]);
        }
        let (mut sum, mut sources, mut kept) = (ColumnSum::new(n), Vec::new(), Vec::new());
        for step in steps {
            if step.is_multiple_of(ROWS_BETWEEN_POLLS) {
                poll(monitor).ok()?;
            }
            // The list is walked first, so that its columns are on their way from memory meanwhile.
            let mut column = waiting.first[step] as usize;
            while let Some(span) = unused.get(column) {
                sources.push(column);
                for at in [span.start, span.start + 16] {
                    prefetch(&lists.rows, at);
                    prefetch(&lists.values, at);
                }
                column = waiting.next[column] as usize;
            }
            let row = self.subdomains.order[step] as usize;
            let (neighbors, values) = self.matrix.row(row);
            for (&other, value) in neighbors.iter().zip(values) {
                let later = self.place[other as usize] as usize;
                if later > step {
                    sum.set(later, (value * self.scales[row] * self.scales[other as usize]) as f32);
                }
            }
            let mut pivot = 1.0 + compensation * f64::from(dropped[step]);
            for column in sources.drain(..) {
                let span = &mut unused[column];
                let lead = lists.values[span.start];
                (pivot, span.start) = (pivot - f64::from(lead).powi(2), span.start + 1);
                let rows = &lists.rows[span.clone()];
                sum.subtract(lead, rows, &lists.values[span.clone()]);
                rows.first().inspect(|&&row| waiting.add(column, row));
            }

            let least = (threshold * pivot.max(0.0).sqrt()) as f32;
            pivot += compensation * f64::from(sum.drain(step, least, &mut kept, dropped));
            if kept.len() > longest {
                kept.sort_unstable_by(|a, b| b.1.abs().total_cmp(&a.1.abs()).then(a.0.cmp(&b.0)));
                for (later, value) in kept.drain(longest..) {
                    pivot += compensation * f64::from(value.abs());
                    dropped[later as usize] += value.abs();
                }
                kept.sort_unstable_by_key(|entry| entry.0);
            }
            if !(LEAST_PIVOT..f64::INFINITY).contains(&pivot) {
                return None;
            }
            let (first, inverse_root) = (lists.rows.len(), pivot.sqrt().recip() as f32);
            kept.first().inspect(|entry| waiting.add(pivots.len(), entry.0));
            lists.rows.extend(kept.iter().map(|entry| entry.0));
            lists.values.extend(kept.drain(..).map(|entry| entry.1 * inverse_root));
            lists.offsets.push(lists.rows.len());
            pivots.push(pivot);
            unused.push(first..lists.rows.len());
        }
        Some(())
    }
}

/// For each step, a linked list of the columns whose next entry lies in its row.
struct Waiting {
    first: Vec<u32>,
    next: Vec<u32>,
}

impl Waiting {
    #[inline(always)]
    fn add(&mut self, column: usize, step: u32) {
        self.next[column] = std::mem::replace(&mut self.first[step as usize], column as u32);
    }
}

impl Columns {
    fn join(mut self, later: Self) -> Self {
        let before = self.lists.rows.len();
        self.lists.append(&later.lists, 0..later.pivots.len());
        self.unused.extend(later.unused.iter().map(|span| span.start + before..span.end + before));
        self.pivots.extend(later.pivots);
        self.dropped.iter_mut().zip(later.dropped).for_each(|(sum, more)| *sum += more);
        self
    }
}
