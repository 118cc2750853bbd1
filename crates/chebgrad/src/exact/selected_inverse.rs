//! The entries of A⁻¹ on the pattern of its Cholesky factor (Takahashi's recurrence), for about
//! twice the cost of the factor.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::sparse::linalg::cholesky::{SymbolicCholesky, SymbolicCholeskyRaw};
use faer::{Accum, Mat, MatMut, Par};

use crate::simd::multiply;

pub(super) struct SelectedInverse<'a> {
    layout: &'a SymbolicSupernodalCholesky<usize>,
    /// The place of each row of A in the factor's order.
    place: Option<&'a [usize]>,
    supernode_of: Vec<usize>,
    /// The factor's values, overwritten from the last supernode to the first.
    values: Vec<f64>,
}

impl<'a> SelectedInverse<'a> {
    pub fn new(symbolic: &'a SymbolicCholesky<usize>, factor: Vec<f64>) -> Self {
        let SymbolicCholeskyRaw::Supernodal(layout) = symbolic.raw() else {
            unreachable!("an analysis for the inverse is supernodal");
        };
        let supernodes = 0..layout.n_supernodes();
        let width = |s: usize| layout.supernode_end()[s] - layout.supernode_begin()[s];
        let supernode_of =
            supernodes.clone().flat_map(|s| std::iter::repeat_n(s, width(s))).collect();
        let place = symbolic.perm().map(|permutation| permutation.arrays().1);
        let mut inverse = Self { layout, place, supernode_of, values: factor };
        supernodes.rev().for_each(|s| inverse.invert(s));
        inverse
    }

    /// An entry on the pattern of A.
    pub fn get(&self, i: usize, j: usize) -> f64 {
        let [i, j] = [i, j].map(|index| self.place.map_or(index, |place| place[index]));
        let (row, column) = (i.max(j), i.min(j));
        self.column(column)[self.depth_in(self.supernode_of[column], row)]
    }

    fn columns_of(&self, s: usize) -> std::ops::Range<usize> {
        self.layout.supernode_begin()[s]..self.layout.supernode_end()[s]
    }

    /// A column of its supernode's panel.
    fn column(&self, column: usize) -> &[f64] {
        let s = self.supernode_of[column];
        let own = self.columns_of(s);
        let height = own.len() + self.layout.supernode(s).pattern().len();
        &self.values[self.layout.col_ptr_for_val()[s] + (column - own.start) * height..][..height]
    }

    /// Where a row lies in a supernode's panel.
    fn depth_in(&self, s: usize, row: usize) -> usize {
        let own = self.columns_of(s);
        if row < own.end {
            return row - own.start;
        }
        own.len() + self.layout.supernode(s).pattern().partition_point(|&other| other < row)
    }

    /// The part of the inverse on `rows` x `rows`, which later supernodes already hold.
    fn gather(&self, rows: &[usize]) -> Mat<f64> {
        let mut known = Mat::zeros(rows.len(), rows.len());
        let (mut depths, mut source) = (vec![0; rows.len()], usize::MAX);
        for (j, &column) in rows.iter().enumerate() {
            if self.supernode_of[column] != source {
                source = self.supernode_of[column];
                (j..rows.len()).for_each(|i| depths[i] = self.depth_in(source, rows[i]));
            }
            let values = self.column(column);
            for i in j..rows.len() {
                known[(i, j)] = values[depths[i]];
                known[(j, i)] = values[depths[i]];
            }
        }
        known
    }

    /// With D the diagonal block, B the block below, and Y = B D⁻¹, the inverse has -Z Y below
    /// and D⁻ᵀ D⁻¹ + Yᵀ Z Y on the diagonal, where Z is its part on the rows of B.
    fn invert(&mut self, s: usize) {
        let known = self.gather(self.layout.supernode(s).pattern());
        let (width, below) = (self.columns_of(s).len(), known.nrows());
        let panel = &mut self.values[self.layout.col_ptr_for_val()[s]..][..width * (width + below)];
        let panel = MatMut::from_column_major_slice_mut(panel, width + below, width);
        let (mut diagonal, mut lower) = panel.split_at_row_mut(width);
        let (mut root, mut y) = (Mat::zeros(width, width), Mat::zeros(below, width));
        invert_lower_triangular(root.as_mut(), diagonal.as_ref(), Par::Seq);
        multiply(y.as_mut(), Accum::Replace, lower.as_ref(), root.as_ref(), 1.0);
        multiply(lower.as_mut(), Accum::Replace, known.as_ref(), y.as_ref(), -1.0);
        multiply(diagonal.as_mut(), Accum::Replace, root.transpose(), root.as_ref(), 1.0);
        multiply(diagonal, Accum::Add, y.transpose(), lower.as_ref(), -1.0);
    }
}
