//! Nyström approximations L Lᵀ that never exceed a positive semidefinite matrix K.
//!
//! They serve K + σ² I, so they grow only until what they leave of K is small beside σ².

use chebgrad::dense::{add_scaled, add_tall_product, cholesky, inner_products, solve_lower, view};
use chebgrad::parallel::*;
use chebgrad::{Block, Monitor, Operator, Random, Result};
use faer::{Mat, MatMut, MatRef};

use crate::gp::checks::check_cancelled;

/// Columns tried at a time, which makes the work matrix products.
const ROUND: usize = 64;
/// The most numbers in a factor: a quarter of a gigabyte.
const MAX_ENTRIES: usize = 1 << 25;
/// Pivots below this share of a round's largest are inexact. They get their turn in a later round.
const PIVOT_RANGE: f64 = 1e-7;
/// Diagonal entries that would all together sum to this share of σ² are not worth a column.
const NEGLIGIBLE_TRACE: f64 = 0.1;
/// What is left of a diagonal entry is rounding below this share of the largest.
const ROUNDING: f64 = 1e-14;

/// A tall matrix L with L Lᵀ ⪯ K.
pub(crate) struct LowRankFactor {
    columns: Mat<f64>,
    rank: usize,
}

impl LowRankFactor {
    /// From products of K with random signs, until the remainder's trace is down to `shift`, the
    /// σ², or there are `rank` columns.
    pub fn from_products(operator: &dyn Operator, shift: f64, rank: usize) -> Result<Self> {
        let n = operator.dim();
        let (mut result, mut drawn) = (Self::with_room(n, rank), 0);
        while result.next_round() > 0 {
            let signs = Block::signs(n, result.next_round(), 0, drawn);
            drawn += ROUND as u64;
            let mut products = Block::zeros(n, signs.width());
            operator.apply(&signs, &mut products)?;
            let mut products = view(&products).to_owned();
            let known = inner_products(result.matrix(), view(&signs));
            add_tall_product(products.as_mut(), -1.0, result.matrix(), known.as_ref());
            let core = inner_products(view(&signs), products.as_ref());
            let core = (&core + core.transpose()) * faer::Scale(0.5);
            if result.extend(products.as_ref(), core, shift).is_empty() {
                break;
            }
        }
        Ok(result)
    }

    /// The same by randomly pivoted Cholesky, from K's diagonal and a way to `fill` in any of its
    /// columns. Also returns the pivots, whose rows of L form a lower triangle.
    pub fn from_columns(
        diagonal: Vec<f64>,
        fill: impl Fn(usize, &mut [f64]) + Sync,
        shift: f64,
        rank: usize,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vec<usize>)> {
        let (n, largest) = (diagonal.len(), diagonal.iter().copied().fold(0.0, f64::max));
        let floor = (NEGLIGIBLE_TRACE * shift / n as f64).max(ROUNDING * largest);
        let (mut result, mut pivots) = (Self::with_room(n, rank), Vec::new());
        let (mut remainder, mut random) = (diagonal, Random::new(0, 0));
        while result.next_round() > 0 && remainder.iter().sum::<f64>() > shift {
            let tried = sample_by_square(&remainder, result.next_round(), &mut random);
            let mut columns = vec![0.0; n * tried.len()];
            columns.par_chunks_mut(n).zip(&tried).try_for_each(|(column, index)| {
                check_cancelled(monitor).map(|()| fill(*index, column))
            })?;
            let mut columns = MatMut::from_column_major_slice_mut(&mut columns, n, tried.len());
            let rows = Mat::from_fn(result.rank, tried.len(), |i, j| result.columns[(tried[j], i)]);
            add_tall_product(columns.as_mut(), -1.0, result.matrix(), rows.as_ref());
            let core = Mat::from_fn(tried.len(), tried.len(), |i, j| columns[(tried[i], j)]);
            let kept = result.extend(columns.as_ref(), core, floor);
            if kept.is_empty() {
                break;
            }
            for column in result.rank - kept.len()..result.rank {
                for (left, value) in remainder.iter_mut().zip(result.columns.col_as_slice(column)) {
                    *left = (*left - value * value).max(f64::MIN_POSITIVE);
                }
            }
            pivots.extend(kept.into_iter().map(|index| tried[index]));
        }
        Ok((result, pivots))
    }

    /// L, which may have no columns.
    pub fn matrix(&self) -> MatRef<'_, f64> {
        self.columns.subcols(0, self.rank)
    }

    fn with_room(rows: usize, rank: usize) -> Self {
        let room = rank.min((MAX_ENTRIES / rows.max(1)).max(1)).min(rows);
        Self { columns: Mat::zeros(rows, room), rank: 0 }
    }

    fn next_round(&self) -> usize {
        ROUND.min(self.columns.ncols() - self.rank)
    }

    /// Takes in the test vectors Ω, given R Ω and Ωᵀ R Ω for the remainder R so far.
    /// Returns those that it kept.
    fn extend(&mut self, products: MatRef<'_, f64>, core: Mat<f64>, floor: f64) -> Vec<usize> {
        let largest = (0..core.nrows()).map(|i| core[(i, i)]).fold(0.0, f64::max);
        let kept = independent_columns(core.clone(), floor.max(PIVOT_RANGE * largest));
        let mut root = Mat::from_fn(kept.len(), kept.len(), |i, j| core[(kept[i], kept[j])]);
        if kept.is_empty() || cholesky(root.as_mut()).is_err() {
            return Vec::new();
        }
        let mut added = self.columns.subcols_mut(self.rank, kept.len());
        for (column, source) in kept.iter().enumerate() {
            added.as_mut().col_mut(column).copy_from(products.col(*source));
        }
        solve_lower(root.as_ref(), added.transpose_mut());
        self.rank += kept.len();
        kept
    }
}

/// `count` indices, drawn without replacement in proportion to the squares of the weights. That
/// finds outliers, yet does not spend a whole round on one corner as the largest weights would.
fn sample_by_square(weights: &[f64], count: usize, random: &mut Random) -> Vec<usize> {
    let key = |weight: &f64| -(1.0 - random.uniform()).ln() / (weight * weight);
    let mut keys: Vec<(f64, usize)> = weights.iter().map(key).zip(0..).collect();
    keys.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
    keys[..count].iter().map(|(_, index)| *index).collect()
}

/// The columns that a pivoted Cholesky factorisation takes before the pivots fall to `floor`.
fn independent_columns(mut matrix: Mat<f64>, floor: f64) -> Vec<usize> {
    let (size, mut chosen) = (matrix.nrows(), Vec::new());
    while let Some(pivot) = (0..size)
        .filter(|i| matrix[(*i, *i)] > floor && !chosen.contains(i))
        .max_by(|a, b| matrix[(*a, *a)].total_cmp(&matrix[(*b, *b)]))
    {
        let column = matrix.col_as_slice(pivot).to_vec();
        for j in 0..size {
            add_scaled(matrix.col_as_slice_mut(j), -column[j] / column[pivot], &column);
        }
        chosen.push(pivot);
    }
    chosen
}
