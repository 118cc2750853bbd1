//! The ordering of a sparse factorisation, which gives its cost before any arithmetic.

use std::cell::OnceCell;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, amd};
use faer::sparse::{FaerError, SymbolicSparseColMatRef};

use crate::error::{Error, Result};
use crate::matrix::SparseMatrix;

pub(crate) struct Analysis {
    /// The upper triangle by columns, each ending in its diagonal entry.
    offsets: Vec<usize>,
    rows: Vec<usize>,
    values: Vec<f64>,
    /// The minimum degree order and its inverse. None keeps the rows as they are.
    order: Option<[Vec<usize>; 2]>,
    for_inverse: bool,
    /// Left until it is needed, since it takes time in proportion to the fill.
    symbolic: OnceCell<SymbolicCholesky<usize>>,
    /// Upper bounds on the operations, and on the numbers in the factor.
    pub flops: f64,
    pub fill: f64,
}

fn too_large(error: FaerError) -> Error {
    Error::TooLarge(format!("the sparse factor is too large: {error}"))
}

impl Analysis {
    /// Without `reorder` the rows stay in their order, which suits a narrow band.
    pub fn new(matrix: &SparseMatrix<'_>, reorder: bool, for_inverse: bool) -> Result<Self> {
        let n = matrix.rows();
        let stored = matrix.values().len() / 2 + n;
        let (mut rows, mut values) = (Vec::with_capacity(stored), Vec::with_capacity(stored));
        let (mut offsets, mut flops, mut fill) = (vec![0], 0.0, 0.0);
        for column in 0..n {
            let (indices, entries) = matrix.row(column);
            let above = indices.partition_point(|&row| (row as usize) < column);
            rows.extend(indices[..above].iter().map(|&row| row as usize).chain([column]));
            values.extend_from_slice(&entries[..above]);
            values.push(if indices.get(above) == Some(&(column as u32)) {
                entries[above]
            } else {
                0.0
            });
            let height = (column + 1 - rows[offsets[column]]) as f64;
            (flops, fill) = (flops + height * height, fill + height);
            offsets.push(rows.len());
        }
        let symbolic = OnceCell::new();
        let mut analysis =
            Self { offsets, rows, values, order: None, for_inverse, symbolic, flops, fill };
        if reorder {
            let (mut order, mut inverse) = (vec![0; n], vec![0; n]);
            let mut scratch = MemBuffer::new(amd::order_scratch::<usize>(n, analysis.rows.len()));
            let stack = MemStack::new(&mut scratch);
            let counts =
                amd::order(&mut order, &mut inverse, analysis.pattern(), Default::default(), stack)
                    .map_err(too_large)?;
            analysis.order = Some([order, inverse]);
            (analysis.flops, analysis.fill) =
                (2.0 * counts.n_mult_subs_ldl, counts.n_div + n as f64);
        }
        Ok(analysis)
    }

    pub(super) fn pattern(&self) -> SymbolicSparseColMatRef<'_, usize> {
        let n = self.offsets.len() - 1;
        SymbolicSparseColMatRef::new_checked(n, n, &self.offsets, None, &self.rows)
    }

    /// The values of A + tI on [`Self::pattern`], and its diagonal.
    pub(super) fn shifted_values(&self, shift: f64) -> (Vec<f64>, Vec<f64>) {
        let (mut values, ends) = (self.values.clone(), &self.offsets[1..]);
        ends.iter().for_each(|end| values[end - 1] += shift);
        let diagonal = ends.iter().map(|end| values[end - 1]).collect();
        (values, diagonal)
    }

    pub(super) fn symbolic(&self) -> Result<&SymbolicCholesky<usize>> {
        if let Some(symbolic) = self.symbolic.get() {
            return Ok(symbolic);
        }
        let mut parameters = CholeskySymbolicParams::default();
        if self.for_inverse {
            parameters.supernodal_flop_ratio_threshold = SupernodalThreshold::FORCE_SUPERNODAL;
        }
        let ordering =
            self.order.as_ref().map_or(SymmetricOrdering::Identity, |[order, inverse]| {
                SymmetricOrdering::Custom(PermRef::new_checked(order, inverse, order.len()))
            });
        let symbolic =
            factorize_symbolic_cholesky(self.pattern(), faer::Side::Upper, ordering, parameters)
                .map_err(too_large)?;
        Ok(self.symbolic.get_or_init(|| symbolic))
    }
}

/// One column of a sparse factor, in the factor's order.
pub(super) struct Column<'a> {
    pub index: usize,
    pub pivot: f64,
    pub below: &'a [f64],
    /// The rows of the last entries of `below`. The first follow `index` without a gap.
    scattered_rows: &'a [usize],
}

impl Column<'_> {
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        let adjacent = self.below.len() - self.scattered_rows.len();
        (self.index + 1..).take(adjacent).chain(self.scattered_rows.iter().copied())
    }
}

pub(super) fn for_each_column(
    symbolic: &SymbolicCholesky<usize>,
    values: &[f64],
    mut visit: impl FnMut(Column<'_>),
) {
    let mut visit = |index, entries: &[f64], scattered_rows: &[usize]| {
        visit(Column { index, pivot: entries[0], below: &entries[1..], scattered_rows });
    };
    match symbolic.raw() {
        SymbolicCholeskyRaw::Simplicial(layout) => {
            for (index, ends) in layout.col_ptr().windows(2).enumerate() {
                visit(index, &values[ends[0]..ends[1]], &layout.row_idx()[ends[0] + 1..ends[1]]);
            }
        }
        SymbolicCholeskyRaw::Supernodal(layout) => {
            for s in 0..layout.n_supernodes() {
                let (columns, rows) = (
                    layout.supernode_begin()[s]..layout.supernode_end()[s],
                    layout.supernode(s).pattern(),
                );
                let panel =
                    values[layout.col_ptr_for_val()[s]..].chunks(columns.len() + rows.len());
                for (offset, (index, entries)) in columns.zip(panel).enumerate() {
                    visit(index, &entries[offset..], rows);
                }
            }
        }
    }
}
