//! Nyström approximations `L Lᵀ` that never exceed the noise-free covariance.

use chebgrad::{Block, Operator, Random, Result};
use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::covariance::Covariance;
use super::dense::{add_tall_product, cholesky, forward, inner_products, view};
use super::points::Points;
use super::stationary::Stationary;

/// Columns tried per round.
const ROUND: usize = 64;
/// The most numbers in a factor.
const MAX_ENTRIES: usize = 1 << 25;

/// The columns that a pivoted Cholesky factorisation takes before the pivots fall to `floor`.
fn independent_columns(mut matrix: Mat<f64>, floor: f64) -> Vec<usize> {
    let (size, mut chosen) = (matrix.nrows(), Vec::new());
    while let Some(pivot) = (0..size)
        .filter(|i| matrix[(*i, *i)] > floor && !chosen.contains(i))
        .max_by(|a, b| matrix[(*a, *a)].total_cmp(&matrix[(*b, *b)]))
    {
        let column = matrix.col_as_slice(pivot).to_vec();
        for j in 0..size {
            let multiplier = column[j] / column[pivot];
            matrix
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(&column)
                .for_each(|(entry, c)| *entry -= multiplier * c);
        }
        chosen.push(pivot);
    }
    chosen
}

pub(super) struct LowRank {
    columns: Mat<f64>,
    rank: usize,
}

impl LowRank {
    fn with_room(rows: usize, rank: usize) -> Self {
        Self { columns: Mat::zeros(rows, rank.min(rows).min(MAX_ENTRIES / rows).max(1)), rank: 0 }
    }

    pub(super) fn factor(&self) -> MatRef<'_, f64> {
        self.columns.subcols(0, self.rank)
    }

    fn next_round(&self) -> usize {
        ROUND.min(self.columns.ncols() - self.rank)
    }

    /// Takes in the test vectors `Ω`, given `R Ω` and `Ωᵀ R Ω` for the remainder `R` so far.
    /// Returns those that it kept.
    fn extend(&mut self, products: MatRef<'_, f64>, core: Mat<f64>, floor: f64) -> Vec<usize> {
        let largest = (0..core.nrows()).map(|i| core[(i, i)]).fold(0.0, f64::max);
        // Small pivots beside large ones are inexact. They get their turn in a later round.
        let kept = independent_columns(core.clone(), floor.max(1e-7 * largest));
        let mut root = Mat::from_fn(kept.len(), kept.len(), |i, j| core[(kept[i], kept[j])]);
        if kept.is_empty() || cholesky(root.as_mut()).is_err() {
            return Vec::new();
        }
        let mut added = self.columns.subcols_mut(self.rank, kept.len());
        for (column, source) in kept.iter().enumerate() {
            added.as_mut().col_mut(column).copy_from(products.col(*source));
        }
        forward(root.as_ref(), added.transpose_mut());
        self.rank += kept.len();
        kept
    }

    /// From columns of the kernel matrix, chosen by what is left of the diagonal, until that sums to
    /// the noise variance. Also returns the pivots, whose rows of the factor form a lower triangle.
    pub(super) fn of_points(
        kernel: &Stationary,
        points: &Points,
        rank: usize,
    ) -> (Self, Vec<usize>) {
        let n = points.len();
        let (mut result, mut pivots) = (Self::with_room(n, rank), Vec::new());
        let mut left = vec![kernel.variance(); n];
        let mut random = Random::new(0, 0);
        while result.next_round() > 0 && left.iter().sum::<f64>() > kernel.noise {
            // The smallest keys are a sample in proportion to the square of the remainder: it
            // finds outliers, yet does not spend a whole round on one corner as the largest would.
            let key = |(index, left): (usize, &f64)| {
                (-(1.0 - random.uniform()).ln() / (left * left), index)
            };
            let mut keys: Vec<(f64, usize)> = left.iter().enumerate().map(key).collect();
            keys.select_nth_unstable_by(result.next_round() - 1, |a, b| a.0.total_cmp(&b.0));
            let tried: Vec<usize> =
                keys[..result.next_round()].iter().map(|(_, index)| *index).collect();
            let mut products = vec![0.0; n * tried.len()];
            (products.par_chunks_mut(n).zip(&tried))
                .for_each(|(column, index)| kernel.values(points.point(*index), points, 0, column));
            let mut products =
                faer::MatMut::from_column_major_slice_mut(&mut products, n, tried.len());
            let rows = Mat::from_fn(result.rank, tried.len(), |i, j| result.columns[(tried[j], i)]);
            add_tall_product(products.as_mut(), -1.0, result.factor(), rows.as_ref());
            let core = Mat::from_fn(tried.len(), tried.len(), |i, j| products[(tried[i], j)]);
            let floor = (0.1 * kernel.noise / n as f64).max(1e-14 * kernel.variance());
            let kept = result.extend(products.as_ref(), core, floor);
            if kept.is_empty() {
                break;
            }
            for column in result.rank - kept.len()..result.rank {
                for (left, value) in left.iter_mut().zip(result.columns.col_as_slice(column)) {
                    *left = (*left - value * value).max(f64::MIN_POSITIVE);
                }
            }
            pivots.extend(kept.into_iter().map(|index| tried[index]));
        }
        (result, pivots)
    }

    /// From products with random signs, until the remainder's trace is down to the noise variance.
    pub(super) fn of_products(covariance: &Covariance, rank: usize) -> Result<Self> {
        let n = covariance.dim();
        let (mut result, mut drawn) = (Self::with_room(n, rank), 0);
        while result.next_round() > 0 {
            let signs = Block::signs(n, result.next_round(), 0, drawn);
            drawn += ROUND as u64;
            let mut products = Block::zeros(n, signs.width());
            covariance.add_signal(&signs, &mut products)?;
            let mut products = view(&products).to_owned();
            let known = inner_products(result.factor(), view(&signs));
            add_tall_product(products.as_mut(), -1.0, result.factor(), known.as_ref());
            let core = inner_products(view(&signs), products.as_ref());
            let core = Mat::from_fn(core.nrows(), core.nrows(), |i, j| {
                0.5 * (core[(i, j)] + core[(j, i)])
            });
            if result.extend(products.as_ref(), core, covariance.kernel.noise).is_empty() {
                break;
            }
        }
        Ok(result)
    }
}
