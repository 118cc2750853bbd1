//! The three forms of a triangular factor L, with P A Pᵀ = L Lᵀ, behind one set of operations.

use std::array::from_fn;
use std::borrow::Cow;

use faer::MatRef;
use rayon::prelude::*;

use super::cost;
use super::dense::pull_back;
use super::numeric::{Factor, ThinFactor, backward, forward, invert_dense, negated_square};
use super::watch::Watch;
use crate::block::Block;
use crate::error::Result;
use crate::monitor::Monitor;
use crate::operator::Differentiable;
use crate::simd::{view, view_mut, zeroed};

#[derive(Clone)]
pub(super) enum Lower {
    /// Column by column.
    Dense(Block),
    Fronts(Factor),
    Thin(ThinFactor),
}

/// What a solve multiplies by.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Solve {
    /// A⁻¹.
    Whole,
    /// Pᵀ L⁻ᵀ.
    TransposedRoot,
}

/// The entries of A⁻¹, or of its slope -A⁻², wherever the factor has one.
pub(crate) struct Inverse(Lower);

impl Lower {
    pub fn dim(&self) -> usize {
        match self {
            Self::Dense(lower) => lower.rows(),
            _ => self.diagonal().len(),
        }
    }

    /// The column of the factor for each row of the matrix. None if they are the same.
    pub fn places(&self) -> Option<&[u32]> {
        match self {
            Self::Dense(_) => None,
            Self::Fronts(factor) => Some(&factor.analysis.place),
            Self::Thin(factor) => Some(&factor.analysis.place),
        }
    }

    /// The mean number of entries in a row.
    pub fn row_length(&self) -> f64 {
        match self {
            Self::Dense(lower) => 0.5 * lower.rows() as f64,
            Self::Fronts(factor) => factor.analysis.row_length(),
            Self::Thin(factor) => factor.row_length(),
        }
    }

    pub fn bytes(&self) -> f64 {
        match self {
            Self::Dense(lower) => 8.0 * (lower.rows() as f64).powi(2),
            Self::Fronts(factor) => factor.analysis.memory().bytes(true),
            Self::Thin(_) => 12.0 * self.row_length() * self.dim() as f64,
        }
    }

    /// In the factor's order.
    pub fn diagonal(&self) -> Cow<'_, [f64]> {
        match self {
            Self::Dense(lower) => (0..lower.rows()).map(|i| lower.row(i)[i]).collect(),
            Self::Fronts(factor) => Cow::from(&factor.diagonal),
            Self::Thin(factor) => Cow::from(&factor.diagonal),
        }
    }

    /// In place, for vectors that lie one after another.
    pub fn solve(&self, columns: &mut [f64], solve: Solve) -> Result<()> {
        let n = self.dim();
        assert!(columns.len().is_multiple_of(n), "each vector has an entry for each row");
        if columns.len() == n {
            return self.solve_together::<1>(columns, solve, &mut zeroed(n));
        }
        let groups = columns.par_chunks_mut(cost::TOGETHER * n);
        groups.try_for_each_init(
            || zeroed(cost::TOGETHER * n),
            |room, group| self.solve_together::<{ cost::TOGETHER }>(group, solve, room),
        )
    }

    /// Up to `K` vectors, interleaved in `room`, share one pass over the factor.
    fn solve_together<const K: usize>(
        &self,
        columns: &mut [f64],
        solve: Solve,
        room: &mut [f64],
    ) -> Result<()> {
        let (n, places, x) = (self.dim(), self.places(), room.as_chunks_mut::<K>().0);
        let place = |row: usize| places.map_or(row, |places| places[row] as usize);
        let mut vectors: Vec<&mut [f64]> = columns.chunks_mut(n).collect();
        let lanes: [&[f64]; K] = from_fn(|lane| &vectors[lane % vectors.len()][..n]);
        for row in 0..n {
            x[if solve == Solve::Whole { place(row) } else { row }] = from_fn(|k| lanes[k][row]);
        }
        match self {
            _ if solve == Solve::TransposedRoot => {}
            Self::Dense(lower) => forward(view(lower).transpose(), x),
            Self::Fronts(factor) => factor.forward(x)?,
            Self::Thin(factor) => factor.forward(x),
        }
        match self {
            Self::Dense(lower) => backward(view(lower).transpose(), x),
            Self::Fronts(factor) => factor.backward(x)?,
            Self::Thin(factor) => factor.backward(x),
        }
        for row in 0..n {
            vectors.iter_mut().zip(&x[place(row)]).for_each(|(vector, &value)| vector[row] = value);
        }
        Ok(())
    }

    pub fn into_inverse(mut self, monitor: Option<&dyn Monitor>) -> Result<Inverse> {
        match &mut self {
            Self::Dense(lower) => {
                let watch = Watch::new(monitor, "inverting", cost::of_front(lower.rows(), 0));
                invert_dense(view_mut(lower).transpose_mut(), &watch)
            }
            Self::Fronts(factor) => factor.invert(monitor),
            Self::Thin(factor) => factor.invert(monitor),
        }?;
        Ok(Inverse(self))
    }

    /// -A⁻², and the diagonal of A⁻¹ in the factor's order.
    pub fn inverse_slope(&self, monitor: Option<&dyn Monitor>) -> Result<(Inverse, Vec<f64>)> {
        Ok(match self {
            Self::Dense(lower) => {
                let (n, inverse) = (lower.rows(), self.clone().into_inverse(monitor)?);
                let (entries, mut square) = (inverse.entries(), Block::zeros(n, n));
                let watch = Watch::new(monitor, "differentiating", 0.0);
                let whole = MatRef::from_column_major_slice(&entries, n, n);
                negated_square(whole, view_mut(&mut square).transpose_mut(), &watch)?;
                (Inverse(Self::Dense(square)), inverse.diagonal())
            }
            Self::Fronts(factor) => {
                let (slope, diagonal) = factor.inverse_slope(monitor)?;
                (Inverse(Self::Fronts(slope)), diagonal)
            }
            Self::Thin(factor) => {
                let (slope, diagonal) = factor.inverse_slope(monitor)?;
                (Inverse(Self::Thin(slope)), diagonal)
            }
        })
    }
}

impl Inverse {
    pub fn diagonal(&self) -> Vec<f64> {
        let permuted = self.0.diagonal();
        let Some(places) = self.0.places() else { return permuted.into() };
        places.iter().map(|&place| permuted[place as usize]).collect()
    }

    /// At each stored entry of a sparse matrix, or else row by row.
    pub(super) fn entries(&self) -> Cow<'_, [f64]> {
        match &self.0 {
            Lower::Dense(inverse) => inverse.as_slice().into(),
            Lower::Fronts(inverse) => inverse.on_pattern().into(),
            Lower::Thin(inverse) => inverse.on_pattern().into(),
        }
    }

    /// The gradient of log det A, or for the slope that of tr A⁻¹, by the parameters of the operator that
    /// was factored.
    pub fn gradient(
        &self,
        operator: &dyn Differentiable,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Vec<f64>> {
        match &self.0 {
            Lower::Dense(inverse) => pull_back(operator, view(inverse).transpose(), monitor),
            _ => operator.pullback_entries(self.entries().into()),
        }
    }
}
