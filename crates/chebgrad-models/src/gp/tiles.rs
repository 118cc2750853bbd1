//! Products with the kernel matrix itself, tile by tile under a memory bound.

use std::ops::Range;

use chebgrad::Block;
use faer::Mat;
use rayon::prelude::*;

use super::dense::{add_product, view, view_mut};
use super::points::Points;
use super::stationary::{SWEEP, Stationary};
use super::vector::{add_scaled, dot, total, vectorised};

const SIDE: usize = 256;
/// Tiles are kept up to a gigabyte. The rest are computed again for each product.
pub(super) const CACHED_ENTRIES: usize = 1 << 27;
/// Partial sums per product, whatever the number of threads.
const LANES: usize = 8;

/// A block on or below the diagonal.
struct Tile {
    rows: Range<usize>,
    columns: Range<usize>,
    cached: Option<Mat<f64>>,
}

impl Tile {
    fn compute(&self, kernel: &Stationary, points: &Points) -> Mat<f64> {
        let mut values = Mat::zeros(self.rows.len(), self.columns.len());
        for (column, index) in self.columns.clone().enumerate() {
            kernel.values(
                points.point(index),
                points,
                self.rows.start,
                values.col_as_slice_mut(column),
            );
        }
        values
    }
}

/// The tiles of the lower triangle that hold covariances within reach.
pub(super) struct Tiles(Vec<Tile>);

impl Tiles {
    pub(super) fn new(kernel: &Stationary, points: &Points) -> Self {
        let (n, reach) = (points.len(), kernel.reach(points.axis, points.len()));
        let span = |first: usize| first..n.min(first + SIDE);
        let mut tiles = Vec::new();
        for columns in (0..n).step_by(SIDE).map(span) {
            let end = points.window(points.point(columns.end - 1), reach).end;
            let below = (columns.start..end).step_by(SIDE).map(span);
            tiles.extend(below.map(|rows| Tile { rows, columns: columns.clone(), cached: None }));
        }
        let kept = tiles.len().min(CACHED_ENTRIES / (SIDE * SIDE));
        tiles[..kept]
            .par_iter_mut()
            .for_each(|tile| tile.cached = Some(tile.compute(kernel, points)));
        Self(tiles)
    }

    pub(super) fn cost(&self) -> f64 {
        self.0.iter().map(|tile| 4.0 * (tile.rows.len() * tile.columns.len()) as f64).sum()
    }

    /// `y += K x`
    pub(super) fn add_product(
        &self,
        kernel: &Stationary,
        points: &Points,
        x: &Block,
        y: &mut Block,
    ) {
        let lane = |lane: usize| {
            let mut sum = Block::zeros(x.rows(), x.width());
            for tile in self.0.iter().skip(lane).step_by(LANES) {
                let computed = tile.cached.is_none().then(|| tile.compute(kernel, points));
                let Some(values) = tile.cached.as_ref().or(computed.as_ref()) else { continue };
                let (rows, columns) = (tile.rows.clone(), tile.columns.clone());
                let (from_rows, from_columns) =
                    (view(x).get(rows.clone(), ..), view(x).get(columns.clone(), ..));
                add_product(
                    view_mut(&mut sum).get_mut(rows.clone(), ..),
                    1.0,
                    values.as_ref(),
                    from_columns,
                );
                if rows != columns {
                    add_product(
                        view_mut(&mut sum).get_mut(columns, ..),
                        1.0,
                        values.transpose(),
                        from_rows,
                    );
                }
            }
            sum
        };
        let sums: Vec<Block> = (0..LANES.min(self.0.len())).into_par_iter().map(lane).collect();
        sums.iter().for_each(|sum| add_scaled(y.as_mut_slice(), 1.0, sum.as_slice()));
    }

    /// `Σ uᵀ (∂K) w` for each parameter of the kernel.
    pub(super) fn pullback(
        &self,
        kernel: &Stationary,
        points: &Points,
        u: &Block,
        w: &Block,
    ) -> Vec<f64> {
        let part = |tile: &Tile| {
            let outer = |weights: &mut Mat<f64>, left: &Block, right: &Block| {
                let (left, right) = (
                    view(left).get(tile.rows.clone(), ..),
                    view(right).get(tile.columns.clone(), ..),
                );
                add_product(weights.as_mut(), 1.0, left, right.transpose());
            };
            let mut weights = Mat::zeros(tile.rows.len(), tile.columns.len());
            outer(&mut weights, u, w);
            if tile.rows != tile.columns {
                outer(&mut weights, w, u);
            }
            let (mut scratch, mut gradient) = (kernel.scratch(), vec![0.0; kernel.parameters()]);
            for (column, index) in tile.columns.clone().enumerate() {
                kernel.pullback(
                    (points, index),
                    tile.rows.start,
                    weights.col_as_slice(column),
                    &mut scratch,
                    &mut gradient,
                );
            }
            gradient
        };
        total(kernel.parameters(), self.0.par_iter().map(part).collect::<Vec<_>>())
    }
}

/// Adds `(∂K) v` for each parameter of the kernel to a column of `tangents`.
pub(super) fn add_tangents(
    kernel: &Stationary,
    points: &Points,
    v: &[f64],
    tangents: &mut Mat<f64>,
) {
    let (n, reach) = (points.len(), kernel.reach(points.axis, points.len()));
    let end = |index: usize| points.window(points.point(index), reach).end;
    let share = n.div_ceil(2 * LANES).max(64);
    let part = |lane: usize| {
        let (first, last) = (lane * share, n.min((lane + 1) * share));
        let mut sums = Mat::zeros(end(last - 1) - first, kernel.parameters());
        let mut scratch = kernel.scratch();
        // A group of columns takes each sweep of rows in turn, which keeps those rows' sums in cache.
        for group in (first..last).step_by(16) {
            let ends: Vec<usize> = (group..last.min(group + 16)).map(end).collect();
            for sweep in (group..ends[ends.len() - 1]).step_by(SWEEP) {
                for (index, end) in (group..).zip(&ends).filter(|(_, end)| **end > sweep) {
                    let rows = sweep.max(index)..(sweep + SWEEP).min(*end);
                    kernel.derivatives(
                        points.point(index),
                        points,
                        rows.start,
                        rows.len(),
                        &mut scratch,
                    );
                    let diagonal = usize::from(rows.start == index);
                    vectorised(
                        #[inline(always)]
                        || {
                            for (parameter, slopes) in
                                scratch.chunks(rows.len()).take(kernel.parameters()).enumerate()
                            {
                                let sums = sums.col_as_slice_mut(parameter);
                                sums[index - first] += dot(slopes, &v[rows.clone()]);
                                add_scaled(
                                    &mut sums[rows.start + diagonal - first..],
                                    v[index],
                                    &slopes[diagonal..],
                                );
                            }
                        },
                    );
                }
            }
        }
        (first, sums)
    };
    for (first, sums) in (0..n.div_ceil(share)).into_par_iter().map(part).collect::<Vec<_>>() {
        for parameter in 0..kernel.parameters() {
            add_scaled(
                &mut tangents.col_as_slice_mut(parameter)[first..],
                1.0,
                sums.col_as_slice(parameter),
            );
        }
    }
}
