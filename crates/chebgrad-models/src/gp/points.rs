//! Points in the order of one input, so that the points near any place form a run.

use std::collections::BinaryHeap;
use std::ops::Range;

use faer::Mat;

use super::stationary::Stationary;

pub(super) struct Points {
    rows: Vec<f64>,
    /// The same numbers input by input, for vectorised loops.
    columns: Vec<Vec<f64>>,
    /// The input that they are sorted by.
    pub axis: usize,
}

impl Points {
    /// `rows` holds one point after another, already in order along `axis` if runs are to be sought.
    pub(super) fn new(rows: Vec<f64>, inputs: usize, axis: usize) -> Self {
        let column = |axis: usize| rows.iter().skip(axis).step_by(inputs).copied().collect();
        Self { columns: (0..inputs).map(column).collect(), rows, axis }
    }

    /// The given rows of the row-major `x`.
    pub(super) fn select(x: &[f64], inputs: usize, indices: &[usize], axis: usize) -> Self {
        let rows = indices.iter().flat_map(|index| &x[index * inputs..][..inputs]);
        Self::new(rows.copied().collect(), inputs, axis)
    }

    /// Every combination of the given coordinates, with the last input running fastest.
    pub(super) fn product(coordinates: &[Vec<f64>]) -> Self {
        let inputs = coordinates.len();
        let mut rows = vec![0.0; inputs * coordinates.iter().map(Vec::len).product::<usize>()];
        for (mut index, row) in rows.chunks_mut(inputs).enumerate() {
            for (value, along) in row.iter_mut().zip(coordinates).rev() {
                *value = along[index % along.len()];
                index /= along.len();
            }
        }
        Self::new(rows, inputs, 0)
    }

    pub(super) fn subset(&self, indices: &[usize]) -> Self {
        Self::select(&self.rows, self.inputs(), indices, self.axis)
    }

    pub(super) fn len(&self) -> usize {
        self.columns[0].len()
    }

    pub(super) fn inputs(&self) -> usize {
        self.columns.len()
    }

    pub(super) fn point(&self, index: usize) -> &[f64] {
        &self.rows[index * self.inputs()..][..self.inputs()]
    }

    #[inline(always)]
    pub(super) fn coordinates(&self, axis: usize) -> &[f64] {
        &self.columns[axis]
    }

    /// The points within `reach` of `x` along the sorted input.
    pub(super) fn window(&self, x: &[f64], reach: f64) -> Range<usize> {
        let (sorted, centre) = (&self.columns[self.axis], x[self.axis]);
        sorted.partition_point(|value| *value < centre - reach)
            ..sorted.partition_point(|value| *value <= centre + reach)
    }

    /// The `count` points of `..end` nearest to `x`, measured in length scales, in ascending order.
    pub(super) fn nearest(
        &self,
        kernel: &Stationary,
        x: &[f64],
        count: usize,
        end: usize,
    ) -> Vec<usize> {
        let rates: Vec<f64> = (0..x.len()).map(|axis| kernel.length(axis).recip()).collect();
        let (sorted, centre) = (&self.columns[self.axis][..end], x[self.axis]);
        let mut below = sorted.partition_point(|value| *value < centre);
        let mut above = below;
        // The bits of non-negative floats sort as the floats do.
        let mut best = BinaryHeap::<(u64, usize)>::with_capacity(count + 1);
        let mut radius = f64::INFINITY;
        while below > 0 || above < end {
            let index = if above == end
                || (below > 0 && centre - sorted[below - 1] < sorted[above] - centre)
            {
                below -= 1;
                below
            } else {
                above += 1;
                above - 1
            };
            if ((sorted[index] - centre) * rates[self.axis]).powi(2) >= radius {
                break;
            }
            let offsets = self.point(index).iter().zip(x).zip(&rates);
            let square: f64 = offsets.map(|((a, b), rate)| ((a - b) * rate).powi(2)).sum();
            if square < radius {
                best.push((square.to_bits(), index));
                if best.len() > count {
                    best.pop();
                    radius = best.peek().map_or(0.0, |farthest| f64::from_bits(farthest.0));
                }
            }
        }
        let mut indices: Vec<usize> = best.into_iter().map(|(_, index)| index).collect();
        indices.sort_unstable();
        indices
    }

    /// The lower triangle of the covariance of observations at these points.
    pub(super) fn covariance(&self, kernel: &Stationary) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.len(), self.len());
        for index in 0..self.len() {
            let column = &mut matrix.col_as_slice_mut(index)[index..];
            kernel.values(self.point(index), self, index, column);
            column[0] += kernel.noise;
        }
        matrix
    }
}

/// The rows of the row-major `x` in order along `axis`.
pub(super) fn order_along(x: &[f64], inputs: usize, axis: usize) -> Vec<usize> {
    let mut keyed: Vec<(f64, usize)> =
        x.iter().skip(axis).step_by(inputs).copied().zip(0..).collect();
    keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
    keyed.into_iter().map(|(_, index)| index).collect()
}
