//! The posterior covariance among many places, as the prior's and some sums of squares.

use std::ops::Range;

use chebgrad::dense::{add_product, dot, vectorized};
use chebgrad::parallel::*;
use chebgrad::{Monitor, Result, check_memory};
use faer::{Mat, MatRef};

use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Band, Panel};
use crate::gp::kernel::{Points, Stationary};

/// A column for each of some consecutive places, which is zero outside a run of rows.
pub(super) struct Block {
    pub first_place: usize,
    pub first_row: usize,
    pub columns: Mat<f64>,
}

impl Block {
    fn places(&self) -> Range<usize> {
        self.first_place..self.first_place + self.columns.ncols()
    }

    fn rows(&self) -> Range<usize> {
        self.first_row..self.first_row + self.columns.nrows()
    }

    fn part(&self, rows: &Range<usize>, places: &Range<usize>) -> MatRef<'_, f64> {
        let (top, left) = (rows.start - self.first_row, places.start - self.first_place);
        self.columns.submatrix(top, left, rows.len(), places.len())
    }
}

fn overlap(a: Range<usize>, b: Range<usize>) -> Range<usize> {
    a.start.max(b.start)..a.end.min(b.end)
}

pub(super) struct Joint<'a> {
    pub kernel: &'a Stationary,
    pub places: &'a Points,
    /// Matrices B, in blocks, whose `Bᵀ B` is added to the prior with this sign.
    pub terms: Vec<(f64, Vec<Block>)>,
}

impl Joint<'_> {
    /// The lower triangle for all the places.
    pub fn whole(&self, monitor: &dyn Monitor) -> Result<Band> {
        let count = self.places.len();
        check_memory("the covariance of so many predictions", 8.0 * (count as f64).powi(2))?;
        let mut band = Band::zeros(count, |_| count);
        band.panels.par_iter_mut().try_for_each(|panel| self.fill(panel, monitor))?;
        Ok(band)
    }

    fn fill(&self, panel: &mut Panel, monitor: &dyn Monitor) -> Result<()> {
        let (first, own) = (panel.first, panel.first..panel.first + panel.width);
        for at in own.clone() {
            self.kernel.values(
                self.places.point(at),
                self.places,
                at,
                panel.column_mut(at - first),
            );
        }
        for (sign, blocks) in &self.terms {
            let later = &blocks[blocks.partition_point(|block| block.places().end <= first)..];
            for right in later.iter().take_while(|block| block.first_place < own.end) {
                check_cancelled(monitor)?;
                let across = overlap(right.places(), own.clone());
                for left in later {
                    let rows = overlap(left.rows(), right.rows());
                    if rows.is_empty() {
                        continue;
                    }
                    let down = left.first_place.max(first)..left.places().end;
                    let target = panel.view_mut().submatrix_mut(
                        down.start - first,
                        across.start - first,
                        down.len(),
                        across.len(),
                    );
                    add_product(
                        target,
                        *sign,
                        left.part(&rows, &down).transpose(),
                        right.part(&rows, &across),
                    );
                }
            }
        }
        Ok(())
    }

    /// Adds the sums of squares for a few of the places to the lower triangle of their prior.
    pub fn condition(&self, places: &[usize], covariance: &mut Mat<f64>) {
        for (sign, blocks) in &self.terms {
            let run = |place: &usize| {
                let block = &blocks[blocks.partition_point(|block| block.places().end <= *place)];
                (block.first_row, block.columns.col_as_slice(place - block.first_place))
            };
            let runs: Vec<(usize, &[f64])> = places.iter().map(run).collect();
            vectorized(
                #[inline(always)]
                || {
                    for (j, right) in runs.iter().enumerate() {
                        for (i, left) in runs.iter().enumerate().skip(j) {
                            let top = left.0.max(right.0);
                            if let (Some(a), Some(b)) =
                                (left.1.get(top - left.0..), right.1.get(top - right.0..))
                            {
                                covariance[(i, j)] += sign * dot(a, b);
                            }
                        }
                    }
                },
            );
        }
    }
}
