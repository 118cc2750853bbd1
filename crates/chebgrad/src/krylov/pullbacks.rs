//! Sums of uᵀ (∂A/∂θ) w over blocks: in one, or apart for groups of lanes, whose spread then gives
//! a gradient its error bar.

use rayon::prelude::*;

use crate::block::{Block, LANES};
use crate::error::{Error, Result};
use crate::matrix::{Matrix, Symmetric};
use crate::operator::Differentiable;
use crate::simd::{self, GROUPS, combine};

/// The most memory in blocks that wait for one product with a dense matrix's gradient.
const MOST_WAITING_BYTES: usize = 256 << 20;
/// Fewer entries are copied sooner than another thread wakes.
const ENTRIES_PER_TASK: usize = 1 << 15;

pub(crate) struct Pullbacks<'a> {
    operator: &'a dyn Differentiable,
    /// 1, or [`GROUPS`]. Lane k belongs to group `k % groups`.
    groups: usize,
    /// By entry and not yet symmetric for a stored matrix; by parameter otherwise. The groups of a
    /// sparse matrix lie side by side in the first.
    sums: Vec<Vec<f64>>,
    /// Other operators sum over all lanes, so pairs wait until one group's lanes fill a block.
    waiting: Vec<[Block; 2]>,
}

impl<'a> Pullbacks<'a> {
    pub fn whole(operator: &'a dyn Differentiable) -> Self {
        Self { operator, groups: 1, sums: vec![Vec::new()], waiting: Vec::new() }
    }

    /// For full blocks.
    pub fn grouped(operator: &'a dyn Differentiable) -> Self {
        Self { operator, groups: GROUPS, sums: vec![Vec::new(); GROUPS], waiting: Vec::new() }
    }

    fn sum(&mut self, index: usize, copies: usize) -> &mut Vec<f64> {
        if self.sums[index].is_empty() {
            let length =
                self.operator.entries().map_or(self.operator.parameters(), |e| e.parameters());
            self.sums[index] = simd::zeroed(length * copies);
        }
        &mut self.sums[index]
    }

    /// The sums of a sparse matrix, for its fused kernel to add to.
    pub fn by_entry(&mut self) -> &mut [f64] {
        self.sum(0, self.groups)
    }

    /// Adds `weight` times the pullback. It may leave `u` scaled by the weight.
    pub fn add(&mut self, weight: f64, u: &mut Block, w: &Block) -> Result<()> {
        let entries = self.operator.entries();
        match (entries.and_then(Symmetric::sparse), self.groups) {
            (Some(matrix), GROUPS) => {
                matrix.pattern().add_grouped_outer(weight, u, w, self.by_entry())
            }
            (_, 1) => self.add_to(0, weight, u, w)?,
            _ => {
                let mut scaled = Block::zeros(u.rows(), LANES);
                combine(&mut scaled, 0.0, [(weight, u)]);
                self.waiting.push([scaled, w.clone()]);
                let bytes = 2 * self.waiting.len() * size_of_val(w.as_slice());
                if entries.map_or(self.waiting.len() == GROUPS, |_| bytes >= MOST_WAITING_BYTES) {
                    (0..GROUPS).try_for_each(|group| self.add_waiting(group))?;
                    self.waiting.clear();
                }
            }
        }
        Ok(())
    }

    fn add_to(&mut self, group: usize, weight: f64, u: &mut Block, w: &Block) -> Result<()> {
        let (operator, sum) = (self.operator, self.sum(group, 1));
        if let Some(entries) = operator.entries() {
            entries.matrix().add_outer(weight, u, w, sum);
            return Ok(());
        }
        if weight != 1.0 {
            combine(u, weight, []);
        }
        operator.pullback(u, w, sum)
    }

    /// A user's operator always sees blocks of the same width, filled up with zeros.
    fn add_waiting(&mut self, group: usize) -> Result<()> {
        const SHARE: usize = LANES / GROUPS;
        if self.waiting.is_empty() {
            return Ok(());
        }
        let [mut u, w] = [0, 1].map(|side| {
            let mut joined =
                Block::zeros(self.operator.dim(), LANES.max(SHARE * self.waiting.len()));
            joined.fill_rows(|row, values| {
                for (values, pair) in values.chunks_mut(SHARE).zip(&self.waiting) {
                    let lanes = pair[side].row(row)[group..].iter().step_by(GROUPS);
                    values.iter_mut().zip(lanes).for_each(|(value, lane)| *value = *lane);
                }
            });
            joined
        });
        self.add_to(group, 1.0, &mut u, &w)
    }

    /// Takes out a sum with `N` numbers for each entry, made symmetric if the matrix is stored.
    fn take<const N: usize>(&mut self, index: usize, stored: Option<&Matrix<'_>>) -> Vec<f64> {
        let mut sum = std::mem::take(self.sum(index, N));
        if let Some(matrix) = stored {
            symmetrize(matrix, sum.as_chunks_mut::<N>().0);
        }
        sum
    }

    /// Hands over each group's gradient by the operator's parameters, and starts again from zero.
    pub fn drain(&mut self, mut receive: impl FnMut(Vec<f64>) -> Result<()>) -> Result<()> {
        let (operator, groups) = (self.operator, self.groups);
        let stored = operator.entries().map(Symmetric::matrix);
        let sparse = stored.filter(|matrix| groups > 1 && matches!(matrix, Matrix::Sparse(_)));
        let interleaved = sparse.map(|matrix| self.take::<GROUPS>(0, Some(matrix)));
        for group in 0..groups {
            self.add_waiting(group)?;
            let mut sum = match &interleaved {
                Some(all) => {
                    let entries = all.as_chunks::<GROUPS>().0.par_iter();
                    entries.with_min_len(ENTRIES_PER_TASK).map(|entry| entry[group]).collect()
                }
                None => self.take::<1>(group, stored),
            };
            if stored.is_some() {
                sum = operator.pullback_entries(sum)?;
            }
            if !sum.iter().fold(true, |all, value| all & value.is_finite()) {
                let bad = sum.iter().find(|value| !value.is_finite()).unwrap_or(&f64::NAN);
                return Err(Error::NotFinite(format!("the gradient holds {bad}")));
            }
            receive(sum)?;
        }
        self.waiting.clear();
        Ok(())
    }
}

/// Replaces mirrored numbers by their mean: once at the end, in place of twice the work each step.
pub(crate) fn symmetrize<const N: usize>(matrix: &Matrix<'_>, by_entry: &mut [[f64; N]]) {
    let mut average = |a: usize, b: usize| {
        let (one, other) = (by_entry[a], by_entry[b]);
        let mean = std::array::from_fn(|k| 0.5 * (one[k] + other[k]));
        (by_entry[a], by_entry[b]) = (mean, mean);
    };
    let n = matrix.rows();
    match matrix {
        Matrix::Sparse(matrix) => {
            // Rows are visited in order, so each row's mirrored entries come up in order too.
            let mut next = matrix.offsets().to_vec();
            for row in 0..n {
                for at in next[row] as usize..matrix.span(row).end {
                    let mirror = &mut next[matrix.columns()[at] as usize];
                    average(at, *mirror as usize);
                    *mirror += 1;
                }
            }
        }
        Matrix::Dense(_) => {
            const TILE: usize = 32;
            for first in (0..n).step_by(TILE) {
                for i in first..n {
                    (first..i.min(first + TILE)).for_each(|j| average(i * n + j, j * n + i));
                }
            }
        }
    }
}
