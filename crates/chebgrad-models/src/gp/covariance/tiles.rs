//! Products with the kernel matrix itself, tile by tile under a memory bound.

use std::ops::Range;

use chebgrad::dense::{add_product, add_scaled, dot, sum_vectors, vectorized, view, view_mut};
use chebgrad::parallel::*;
use chebgrad::{Block, Monitor, Result};
use faer::{Mat, MatRef};

use crate::gp::checks::check_cancelled;
use crate::gp::kernel::{Points, SWEEP, Stationary};

/// Tiles of this side stay in the second-level cache.
const TILE_SIDE: usize = 256;
/// Tiles are kept up to a gigabyte. The rest are computed again for each product.
pub(super) const CACHED_ENTRIES: usize = 1 << 27;
/// The cost of a cached entry, and its mirror image, in a product.
pub(super) const CACHED_ENTRY: f64 = 4.0;
/// Partial sums per product, whatever the number of threads.
const LANES: usize = 8;
/// A lane of fewer columns would be mostly the zeroing of its sums.
const LEAST_LANE_COLUMNS: usize = 64;
/// So many columns take each sweep of rows in turn, which keeps those rows' sums in cache.
const COLUMN_GROUP: usize = 16;

fn rows_of<'a>(block: &'a Block, rows: &Range<usize>) -> MatRef<'a, f64> {
    view(block).get(rows.clone(), ..)
}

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
            let column = values.col_as_slice_mut(column);
            kernel.values(points.point(index), points, self.rows.start, column);
        }
        values
    }
}

/// The tiles of the lower triangle that hold covariances within reach.
pub(crate) struct Tiles(Vec<Tile>);

impl Tiles {
    pub fn new(kernel: &Stationary, points: &Points, monitor: &dyn Monitor) -> Result<Self> {
        let (n, reach) = (points.len(), kernel.reach(points.axis, points.len()));
        let span = |first: usize| first..n.min(first + TILE_SIDE);
        let mut tiles = Vec::new();
        for columns in (0..n).step_by(TILE_SIDE).map(span) {
            let end = points.window(points.point(columns.end - 1), reach).end;
            let below = (columns.start..end).step_by(TILE_SIDE).map(span);
            tiles.extend(below.map(|rows| Tile { rows, columns: columns.clone(), cached: None }));
        }
        let kept = tiles.len().min(CACHED_ENTRIES / (TILE_SIDE * TILE_SIDE));
        let cache = |tile: &mut Tile| {
            check_cancelled(monitor).map(|()| tile.cached = Some(tile.compute(kernel, points)))
        };
        tiles[..kept].par_iter_mut().try_for_each(cache)?;
        Ok(Self(tiles))
    }

    pub fn cost(&self) -> f64 {
        self.0.iter().map(|tile| CACHED_ENTRY * (tile.rows.len() * tile.columns.len()) as f64).sum()
    }

    /// `y += K x`
    pub fn add_product(
        &self,
        kernel: &Stationary,
        points: &Points,
        x: &Block,
        y: &mut Block,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let lane = |lane: usize| {
            let mut sum = Block::zeros(x.rows(), x.width());
            let mut add = |to: &Range<usize>, values: MatRef<'_, f64>, from: &Range<usize>| {
                let target = view_mut(&mut sum).get_mut(to.clone(), ..);
                add_product(target, 1.0, values, rows_of(x, from));
            };
            for tile in self.0.iter().skip(lane).step_by(LANES) {
                check_cancelled(monitor)?;
                let computed = tile.cached.is_none().then(|| tile.compute(kernel, points));
                let Some(values) = tile.cached.as_ref().or(computed.as_ref()) else { continue };
                add(&tile.rows, values.as_ref(), &tile.columns);
                if tile.rows != tile.columns {
                    add(&tile.columns, values.transpose(), &tile.rows);
                }
            }
            Ok(sum)
        };
        let sums: Vec<Block> =
            (0..LANES.min(self.0.len())).into_par_iter().map(lane).collect::<Result<_>>()?;
        sums.iter().for_each(|sum| add_scaled(y.as_mut_slice(), 1.0, sum.as_slice()));
        Ok(())
    }

    /// `Σ uᵀ (∂K) w` for each parameter of the kernel.
    pub fn pullback(
        &self,
        kernel: &Stationary,
        points: &Points,
        u: &Block,
        w: &Block,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let part = |tile: &Tile| {
            check_cancelled(monitor)?;
            let outer = |weights: &mut Mat<f64>, left: &Block, right: &Block| {
                let (left, right) = (rows_of(left, &tile.rows), rows_of(right, &tile.columns));
                add_product(weights.as_mut(), 1.0, left, right.transpose());
            };
            let mut weights = Mat::zeros(tile.rows.len(), tile.columns.len());
            outer(&mut weights, u, w);
            if tile.rows != tile.columns {
                outer(&mut weights, w, u);
            }
            let (mut scratch, mut gradient) = (Vec::new(), vec![0.0; kernel.parameters()]);
            for (column, index) in tile.columns.clone().enumerate() {
                let (first, weights) = (tile.rows.start, weights.col_as_slice(column));
                kernel.pullback((points, index), first, weights, &mut scratch, &mut gradient);
            }
            Ok(gradient)
        };
        Ok(sum_vectors(
            kernel.parameters(),
            &self.0.par_iter().map(part).collect::<Result<Vec<_>>>()?,
        ))
    }

    /// The same for each pair of vectors in turn, with each derivative evaluated once for all.
    pub fn pullback_each(
        &self,
        kernel: &Stationary,
        points: &Points,
        u: &Block,
        w: &Block,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let (count, width) = (kernel.parameters(), u.width());
        let part = |tile: &Tile| {
            check_cancelled(monitor)?;
            let (rows, mut each) = (tile.rows.len(), vec![0.0; width * count]);
            let mut slopes = vec![0.0; rows * count * COLUMN_GROUP];
            let sides = [(u, w), (w, u)];
            for first in tile.columns.clone().step_by(COLUMN_GROUP) {
                let group = first..tile.columns.end.min(first + COLUMN_GROUP);
                for (index, slopes) in group.clone().zip(slopes.chunks_mut(rows * count)) {
                    kernel.derivatives(points.point(index), points, tile.rows.clone(), slopes);
                }
                let height = group.len() * count;
                let slopes = MatRef::from_row_major_slice(&slopes[..height * rows], height, rows);
                for (left, right) in &sides[..1 + usize::from(tile.rows != tile.columns)] {
                    let mut sums = Mat::zeros(height, width);
                    add_product(sums.as_mut(), 1.0, slopes, rows_of(left, &tile.rows));
                    for (lane, gradient) in each.chunks_mut(count).enumerate() {
                        let by_column = sums.col_as_slice(lane).chunks(count);
                        for (index, sums) in group.clone().zip(by_column) {
                            add_scaled(gradient, right.row(index)[lane], sums);
                        }
                    }
                }
            }
            Ok(each)
        };
        Ok(sum_vectors(width * count, &self.0.par_iter().map(part).collect::<Result<Vec<_>>>()?))
    }
}

/// Adds `(∂K) v` for each parameter of the kernel to a column of `out`.
pub(super) fn add_tangents(
    kernel: &Stationary,
    points: &Points,
    v: &[f64],
    out: &mut Mat<f64>,
    monitor: &dyn Monitor,
) -> Result<()> {
    let (n, reach) = (points.len(), kernel.reach(points.axis, points.len()));
    let end = |index: usize| points.window(points.point(index), reach).end;
    let share = n.div_ceil(2 * LANES).max(LEAST_LANE_COLUMNS);
    let part = |lane: usize| {
        let (first, last) = (lane * share, n.min((lane + 1) * share));
        let mut sums = Mat::zeros(end(last - 1) - first, kernel.parameters());
        let mut scratch = vec![0.0; kernel.parameters() * SWEEP];
        for group in (first..last).step_by(COLUMN_GROUP) {
            check_cancelled(monitor)?;
            let ends: Vec<usize> = (group..last.min(group + COLUMN_GROUP)).map(end).collect();
            for sweep in (group..ends[ends.len() - 1]).step_by(SWEEP) {
                for (index, end) in (group..).zip(&ends).filter(|(_, end)| **end > sweep) {
                    let rows = sweep.max(index)..(sweep + SWEEP).min(*end);
                    kernel.derivatives(points.point(index), points, rows.clone(), &mut scratch);
                    let diagonal = usize::from(rows.start == index);
                    let below = rows.start + diagonal - first;
                    let by_parameter = scratch.chunks(rows.len()).take(kernel.parameters());
                    vectorized(
                        #[inline(always)]
                        || {
                            for (parameter, slopes) in by_parameter.enumerate() {
                                let sums = sums.col_as_slice_mut(parameter);
                                sums[index - first] += dot(slopes, &v[rows.clone()]);
                                add_scaled(&mut sums[below..], v[index], &slopes[diagonal..]);
                            }
                        },
                    );
                }
            }
        }
        Ok((first, sums))
    };
    for (first, sums) in
        (0..n.div_ceil(share)).into_par_iter().map(part).collect::<Result<Vec<_>>>()?
    {
        for parameter in 0..kernel.parameters() {
            let column = &mut out.col_as_slice_mut(parameter)[first..];
            add_scaled(column, 1.0, sums.col_as_slice(parameter));
        }
    }
    Ok(())
}
