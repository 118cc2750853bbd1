//! Cholesky factorisation of matrices whose entries lie near the diagonal, or are dense.
//!
//! The lower triangle is stored as panels of a few columns, each as tall as its entries reach, so
//! that all the work is matrix products.

use chebgrad::dense::{add_product, cholesky, solve_lower, solve_lower_transpose};
use chebgrad::parallel::*;
use chebgrad::{Monitor, Result};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef};

use crate::gp::checks::{check_cancelled, explain_singular};

/// Small panels between two looks at the monitor, which may be as slow as Python.
const PANELS_PER_POLL: usize = 256;
/// Below this many numbers, work is not worth sharing between threads.
pub(super) const PARALLEL_SIZE: usize = 16_384;

/// Columns `first..first + width`, from the row of the same number down.
#[derive(Clone)]
pub(crate) struct Panel {
    pub first: usize,
    pub width: usize,
    pub height: usize,
    values: Vec<f64>,
}

impl Panel {
    /// Whether its work is worth sharing. The monitor is asked before large work, and now and then.
    fn is_large(&self, monitor: &dyn Monitor) -> Result<bool> {
        let is_large = self.values.len() >= PARALLEL_SIZE;
        if is_large || (self.first / self.width + 1).is_multiple_of(PANELS_PER_POLL) {
            check_cancelled(monitor)?;
        }
        Ok(is_large)
    }

    fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.height, self.width)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.values, self.height, self.width)
    }

    /// The panel's column `index`, from the diagonal down.
    pub fn column(&self, index: usize) -> &[f64] {
        &self.values[index * self.height..][index..self.height]
    }

    pub fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.height..][index..self.height]
    }

    /// One step of forward substitution on the rows of `x` from this panel's first on.
    fn eliminate(&self, x: MatMut<'_, f64>) {
        let (diagonal, below) = self.view().split_at_row(self.width);
        let (mut head, tail) = x.subrows_mut(0, self.height).split_at_row_mut(self.width);
        solve_lower(diagonal, head.rb_mut());
        add_product(tail, -1.0, below, head.rb());
    }
}

#[derive(Clone)]
pub(crate) struct Band {
    pub panels: Vec<Panel>,
    tile: usize,
}

impl Band {
    /// A zero matrix in which column `j` has entries above row `end(j)` only. `end` never decreases.
    pub fn zeros(n: usize, end: impl Fn(usize) -> usize + Sync) -> Self {
        let samples = (0..n).step_by(n.div_ceil(16));
        let typical = samples.clone().map(|j| end(j) - j).sum::<usize>() / samples.len();
        // Wider panels make faster products, but store more zeros.
        let tile = match typical {
            0..16 => 8,
            16..100 => 16,
            100..200 => 32,
            200..800 => 64,
            _ => 128,
        };
        let panel = |index: usize| {
            let (first, width) = (index * tile, tile.min(n - index * tile));
            let height = end(first + width - 1) - first;
            Panel { first, width, height, values: vec![0.0; width * height] }
        };
        Self { panels: (0..n.div_ceil(tile)).into_par_iter().map(panel).collect(), tile }
    }

    /// Column `j` from the diagonal down.
    pub fn column(&self, j: usize) -> &[f64] {
        self.panels[j / self.tile].column(j % self.tile)
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        self.panels[j / self.tile].column_mut(j % self.tile)
    }

    /// Replaces the matrix by its Cholesky factor, and returns its log-determinant.
    pub fn factorise(&mut self, monitor: &dyn Monitor) -> Result<f64> {
        let (tile, mut log_determinant) = (self.tile, 0.0);
        for index in 0..self.panels.len() {
            let (done, later) = self.panels.split_at_mut(index + 1);
            let panel = &mut done[index];
            let (width, is_large) = (panel.width, panel.is_large(monitor)?);
            let (mut diagonal, mut below) = panel.view_mut().split_at_row_mut(width);
            cholesky(diagonal.rb_mut()).map_err(explain_singular)?;
            log_determinant += (0..width).map(|i| 2.0 * diagonal[(i, i)].ln()).sum::<f64>();
            solve_lower(diagonal.rb(), below.rb_mut().transpose_mut());
            let below = below.rb();
            let update = |(offset, target): (usize, &mut Panel)| {
                let rows = below.get(offset * tile.., ..);
                let columns = target.width.min(rows.nrows());
                let target = target.view_mut().submatrix_mut(0, 0, rows.nrows(), columns);
                add_product(target, -1.0, rows, rows.subrows(0, columns).transpose());
            };
            let reached = &mut later[..below.nrows().div_ceil(tile)];
            if is_large {
                reached.par_iter_mut().enumerate().for_each(update);
            } else {
                reached.iter_mut().enumerate().for_each(update);
            }
        }
        Ok(log_determinant)
    }

    /// `x = L⁻¹ x`
    pub fn solve_lower(&self, mut x: MatMut<'_, f64>) {
        for panel in &self.panels {
            panel.eliminate(x.rb_mut().get_mut(panel.first.., ..));
        }
    }

    /// `x = L⁻ᵀ x`
    pub fn solve_lower_transpose(&self, mut x: MatMut<'_, f64>) {
        for panel in self.panels.iter().rev() {
            let (diagonal, below) = panel.view().split_at_row(panel.width);
            let (mut head, tail) =
                x.rb_mut().subrows_mut(panel.first, panel.height).split_at_row_mut(panel.width);
            add_product(head.rb_mut(), -1.0, below.transpose(), tail.rb());
            solve_lower_transpose(diagonal, head);
        }
    }

    /// `L x`
    pub fn times_lower(&self, x: MatRef<'_, f64>) -> Mat<f64> {
        let mut product = Mat::zeros(x.nrows(), x.ncols());
        for panel in &self.panels {
            let target = product.subrows_mut(panel.first, panel.height);
            add_product(target, 1.0, panel.view(), x.subrows(panel.first, panel.width));
        }
        product
    }

    /// `L⁻¹ v` for vectors that are zero but for one run, each given with its first row: the first
    /// row of the results, and from there on row by row their entries. Substitution stops where the
    /// squares of what is left of each sum to less than `negligible`.
    pub fn solve_runs(&self, runs: &[(usize, Vec<f64>)], negligible: f64) -> (usize, Vec<f64>) {
        let count = runs.len();
        let start = runs.iter().map(|(first, _)| *first).min().unwrap_or(0) / self.tile;
        let end = runs.iter().map(|(first, run)| first + run.len()).max().unwrap_or(0);
        let origin = start * self.tile;
        let mut rows = vec![0.0; (end - origin) * count];
        for (column, (first, run)) in runs.iter().enumerate() {
            for (row, value) in run.iter().enumerate() {
                rows[(first + row - origin) * count + column] = *value;
            }
        }
        for panel in &self.panels[start..] {
            let offset = (panel.first - origin) * count;
            rows.resize(rows.len().max(offset + panel.height * count), 0.0);
            let active = &mut rows[offset..][..panel.height * count];
            panel.eliminate(MatMut::from_row_major_slice_mut(active, panel.height, count));
            let left = || squares(&active[panel.width * count..], count);
            if panel.first + panel.height >= end && left().iter().all(|sum| *sum <= negligible) {
                rows.truncate(offset + panel.width * count);
                break;
            }
        }
        (origin, rows)
    }

    /// `‖L⁻¹ v‖²` for such vectors.
    pub fn quadratic_forms(&self, runs: &[(usize, Vec<f64>)], negligible: f64) -> Vec<f64> {
        squares(&self.solve_runs(runs, negligible).1, runs.len())
    }

    /// Replaces the Cholesky factor by the entries of the inverse matrix that lie within the band,
    /// by Takahashi's recurrence from the last panel to the first.
    pub fn invert(&mut self, monitor: &dyn Monitor) -> Result<()> {
        let tile = self.tile;
        for index in (0..self.panels.len()).rev() {
            let (earlier, later) = self.panels.split_at_mut(index + 1);
            let (panel, later) = (&mut earlier[index], &*later);
            let (width, is_large) = (panel.width, panel.is_large(monitor)?);
            let (mut diagonal, mut below) = panel.view_mut().split_at_row_mut(width);
            let height = below.nrows();
            let mut multipliers = below.to_owned();
            solve_lower_transpose(diagonal.rb(), multipliers.as_mut().transpose_mut());
            let multipliers = multipliers.as_ref();
            below.fill(0.0);
            let product = |(offset, mut target): (usize, MatMut<'_, f64>)| {
                let (first, rows) = (offset * tile, target.nrows());
                let from_diagonal = later[offset].view().submatrix(0, 0, height - first, rows);
                let weights = multipliers.get(first.., ..);
                add_product(target.rb_mut(), -1.0, from_diagonal.transpose(), weights);
                for (left, source) in later[..offset].iter().enumerate() {
                    let source = source.view().subrows(first - left * tile, rows);
                    let weights = multipliers.subrows(left * tile, tile);
                    add_product(target.rb_mut(), -1.0, source, weights);
                }
            };
            let (mut strips, mut rest) = (Vec::new(), below.rb_mut());
            while rest.nrows() > 0 {
                let rows = tile.min(rest.nrows());
                let (strip, tail) = rest.split_at_row_mut(rows);
                strips.push(strip);
                rest = tail;
            }
            if is_large {
                strips.into_par_iter().enumerate().for_each(product);
            } else {
                strips.into_iter().enumerate().for_each(product);
            }
            let mut root = Mat::<f64>::identity(width, width);
            solve_lower(diagonal.rb(), root.as_mut());
            diagonal.fill(0.0);
            add_product(diagonal.rb_mut(), 1.0, root.transpose(), root.as_ref());
            add_product(diagonal.rb_mut(), -1.0, multipliers.transpose(), below.rb());
            // Rounding leaves an antisymmetric part, which later panels would amplify.
            for j in 0..width {
                (0..j).for_each(|i| diagonal[(i, j)] = diagonal[(j, i)]);
            }
        }
        Ok(())
    }
}

/// The sum of the squares in each of `count` columns, which are given row by row.
fn squares(rows: &[f64], count: usize) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    for row in rows.chunks(count) {
        sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * value);
    }
    sums
}
