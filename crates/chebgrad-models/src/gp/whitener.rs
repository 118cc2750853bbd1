//! Preconditioners `G` that bring `G A Gᵀ` near the identity.
//!
//! For a fixed `G`, `log det A = log det(G A Gᵀ) - 2 log |det G|`, so the gradient of the
//! log-determinant needs no derivative of `G`.

use chebgrad::{Block, Result};
use faer::Mat;
use rayon::prelude::*;

use super::data::Data;
use super::dense::{add_tall_product, backward, cholesky, eigen, inner_products, view, view_mut};
use super::layout::Layout;
use super::low_rank::LowRank;
use super::points::{Points, order_along};
use super::stationary::Stationary;
use super::vector::add_scaled;

/// Earlier points that each point is conditioned on.
const NEIGHBOURS: usize = 24;

pub(super) enum Whitener {
    /// A multiple of the identity.
    Scale(f64),
    /// `(L Lᵀ + σ² I)^(-1/2)`, as `scale (I - basis diag(shrinkage) basisᵀ)`.
    LowRank { scale: f64, basis: Mat<f64>, shrinkage: Vec<f64> },
    /// A sparse inverse Cholesky factor. Each row lists columns and values, with the diagonal last.
    Neighbours(Vec<Vec<(usize, f64)>>),
}

impl Whitener {
    pub(super) fn low_rank(approximation: &LowRank, noise: f64) -> Result<Self> {
        let (factor, scale) = (approximation.factor(), noise.sqrt().recip());
        if factor.ncols() == 0 {
            return Ok(Self::Scale(scale));
        }
        let (values, vectors) = eigen(inner_products(factor, factor).as_ref())?;
        let floor = (0.01 * noise).max(1e-14 * values[values.len() - 1]);
        let kept: Vec<usize> = (0..values.len()).filter(|index| values[*index] > floor).collect();
        let rotation = Mat::from_fn(values.len(), kept.len(), |i, j| {
            vectors[(i, kept[j])] / values[kept[j]].sqrt()
        });
        let mut basis = Mat::zeros(factor.nrows(), kept.len());
        add_tall_product(basis.as_mut(), 1.0, factor, rotation.as_ref());
        let shrinkage =
            kept.iter().map(|index| 1.0 - (1.0 + values[*index] / noise).sqrt().recip()).collect();
        Ok(Self::LowRank { scale, basis, shrinkage })
    }

    /// Each row turns an observation into its standardised error of prediction from its neighbours.
    pub(super) fn neighbours(data: &Data, layout: &Layout, kernel: &Stationary) -> Result<Self> {
        let axis = data.envelope(kernel).axis;
        let x: Vec<f64> = layout.sources.iter().flat_map(|row| data.point(*row)).copied().collect();
        let order = order_along(&x, data.inputs(), axis);
        let points = Points::select(&x, data.inputs(), &order, axis);
        let row = |index: usize| {
            let mut near = points.nearest(kernel, points.point(index), NEIGHBOURS, index);
            near.push(index);
            let mut factor = points.subset(&near).covariance(kernel);
            cholesky(factor.as_mut())?;
            let mut weights = Mat::from_fn(near.len(), 1, |i, _| f64::from(i + 1 == near.len()));
            backward(factor.as_ref(), weights.as_mut());
            Ok(near
                .iter()
                .zip(weights.col_as_slice(0))
                .map(|(near, weight)| (order[*near], *weight))
                .collect())
        };
        Ok(Self::Neighbours((0..points.len()).into_par_iter().map(row).collect::<Result<_>>()?))
    }

    pub(super) fn log_determinant(&self, n: usize) -> f64 {
        match self {
            Self::Scale(scale) => n as f64 * scale.ln(),
            Self::LowRank { scale, shrinkage, .. } => {
                n as f64 * scale.ln()
                    + shrinkage.iter().map(|share| (1.0 - share).ln()).sum::<f64>()
            }
            Self::Neighbours(rows) => rows.iter().map(|row| row[row.len() - 1].1.ln()).sum(),
        }
    }

    /// `G x`
    pub(super) fn apply(&self, x: &Block) -> Block {
        let mut y = Block::zeros(x.rows(), x.width());
        match self {
            Self::Scale(scale) => add_scaled(y.as_mut_slice(), *scale, x.as_slice()),
            Self::LowRank { scale, basis, shrinkage } => {
                let along = inner_products(basis.as_ref(), view(x));
                let along =
                    Mat::from_fn(along.nrows(), along.ncols(), |i, j| shrinkage[i] * along[(i, j)]);
                add_scaled(y.as_mut_slice(), *scale, x.as_slice());
                add_tall_product(view_mut(&mut y), -scale, basis.as_ref(), along.as_ref());
            }
            Self::Neighbours(rows) => {
                y.as_mut_slice().par_chunks_mut(x.width()).zip(rows).with_min_len(1024).for_each(
                    |(y, row)| {
                        row.iter()
                            .for_each(|(column, value)| add_scaled(y, *value, x.row(*column)));
                    },
                );
            }
        }
        y
    }

    /// `Gᵀ x`
    pub(super) fn apply_transposed(&self, x: &Block) -> Block {
        let Self::Neighbours(rows) = self else { return self.apply(x) };
        let mut y = Block::zeros(x.rows(), x.width());
        for (index, row) in rows.iter().enumerate() {
            row.iter()
                .for_each(|(column, value)| add_scaled(y.row_mut(*column), *value, x.row(index)));
        }
        y
    }
}
