//! Changes of A that keep a spectral sum, up to a known constant, and make it cheaper.
//!
//! For any fixed triangular G, log det A = log det(G A Gᵀ) - 2 Σ log G_ii. The identity holds for
//! every A, so a gradient needs no derivative of G.

mod congruent;
mod fsai;

use serde::{Deserialize, Serialize};

use self::congruent::Congruent;
pub(crate) use self::fsai::{fsai_cost, has_close_pairs};
use crate::error::{Error, Result};
use crate::matrix::{DenseMatrix, Matrix, SparseMatrix, Summary, reordered};
use crate::named::named_enum;
use crate::operator::{Differentiable, Operator, Symmetric};

named_enum! {
    /// The preconditioner of a log-determinant. It needs a stored matrix.
    #[derive(Serialize, Deserialize)]
    Precondition, "preconditioner" {
        /// Diagonal scaling where the diagonal varies, and FSAI where that is not enough, or
        /// for a dense kernel matrix.
        Auto = "auto",
        /// The matrix as it is.
        None = "none",
        /// Scale the diagonal to ones.
        Jacobi = "jacobi",
        /// A factorised sparse approximate inverse on the pattern of the matrix.
        Fsai = "fsai",
    }
}

/// A copy of a stored matrix in an order that suits the cache, if one is worth making.
pub(crate) fn cache_friendly(operator: &dyn Operator) -> Result<Option<Symmetric<'static>>> {
    let Some(matrix) = operator.entries().and_then(Symmetric::sparse) else { return Ok(None) };
    Ok(reordered(matrix)?.map(Symmetric::trusted))
}

enum Form<'a> {
    Unchanged,
    /// The entries times `scales[i] * scales[j]`, shift included.
    Scaled {
        matrix: Symmetric<'a>,
        scales: Vec<f64>,
    },
    Congruent(Congruent<'a>),
}

/// The operator that the recurrences run on, in place of A + tI.
pub(crate) struct System<'a> {
    original: &'a dyn Differentiable,
    original_shift: f64,
    form: Form<'a>,
    pub kind: Precondition,
    /// What to add to this operator's log-determinant.
    pub offset: f64,
}

impl<'a> System<'a> {
    /// `summary` describes A + tI, whose diagonal must be positive for a preconditioner.
    pub fn new(
        original: &'a dyn Differentiable,
        shift: f64,
        summary: Option<&Summary>,
        kind: Precondition,
    ) -> Result<Self> {
        let system =
            |form, kind, offset| Self { original, original_shift: shift, form, kind, offset };
        if matches!(kind, Precondition::Auto | Precondition::None) {
            return Ok(system(Form::Unchanged, Precondition::None, 0.0));
        }
        let (Some(entries), Some(summary)) = (original.entries(), summary) else {
            return Err(Error::InvalidInput(format!(
                "the {kind} preconditioner needs a stored matrix, not one known by its products"
            )));
        };
        let n = entries.dim();
        let factor = if kind == Precondition::Fsai {
            fsai::factor(entries.matrix(), &summary.diagonal)?
        } else {
            let scales: Vec<f64> = summary.diagonal.iter().map(|d| d.sqrt().recip()).collect();
            if let Some(matrix) = scaled(entries.matrix(), &scales, shift)? {
                let offset = offset(scales.iter().copied());
                return Ok(system(Form::Scaled { matrix, scales }, kind, offset));
            }
            SparseMatrix::from_rows(n, std::iter::repeat_n(1, n), |row, columns, values| {
                (columns[0], values[0]) = (row as u32, scales[row]);
            })?
        };
        let offset = offset((0..n).map(|row| factor.get(row, row)));
        Ok(system(Form::Congruent(Congruent::new(entries, shift, factor)), kind, offset))
    }

    pub fn operator(&self) -> &dyn Differentiable {
        match &self.form {
            Form::Unchanged => self.original,
            Form::Scaled { matrix, .. } => matrix,
            Form::Congruent(congruent) => congruent,
        }
    }

    /// The shift that is still to be applied to [`Self::operator`].
    pub fn shift(&self) -> f64 {
        if matches!(self.form, Form::Unchanged) { self.original_shift } else { 0.0 }
    }

    /// Turns a gradient by the parameters of [`Self::operator`] into one by those of A.
    pub fn pull_back(&self, mut gradient: Vec<f64>) -> Vec<f64> {
        if let Form::Scaled { matrix, scales } = &self.form {
            for (row, scale) in scales.iter().enumerate() {
                for (at, column, _) in matrix.matrix().row_entries(row) {
                    gradient[at] *= scale * scales[column];
                }
            }
        }
        match self.form {
            Form::Unchanged => gradient,
            _ => self.original.pullback_entries(gradient),
        }
    }
}

/// -2 Σ log G_ii, summed in pieces to limit rounding.
fn offset(mut diagonal: impl ExactSizeIterator<Item = f64>) -> f64 {
    let pieces = 0..diagonal.len().div_ceil(1024);
    -2.0 * pieces.map(|_| diagonal.by_ref().take(1024).map(f64::ln).sum::<f64>()).sum::<f64>()
}

/// None if a diagonal entry comes from the shift alone, and so has no place in the pattern.
fn scaled<'a>(matrix: &'a Matrix<'a>, scales: &[f64], shift: f64) -> Result<Option<Symmetric<'a>>> {
    let (n, values) = (matrix.rows(), matrix.values());
    let entry = |i: usize, j: usize, at: usize| {
        if i == j { 1.0 } else { values[at] * (scales[i] * scales[j]) }
    };
    Ok(match matrix {
        Matrix::Sparse(sparse)
            if shift != 0.0 && (0..n).any(|i| sparse.position(i, i).is_none()) =>
        {
            None
        }
        Matrix::Sparse(sparse) => {
            Some(Symmetric::trusted(sparse.with_values(sparse.map_entries(entry))?))
        }
        Matrix::Dense(_) => {
            use rayon::prelude::*;
            let mut scaled = crate::simd::zeroed(n * n);
            scaled.par_chunks_mut(n).enumerate().for_each(|(i, row)| {
                row.iter_mut().enumerate().for_each(|(j, value)| *value = entry(i, j, i * n + j));
            });
            Some(Symmetric::trusted(DenseMatrix::new(n, n, scaled)?))
        }
    })
}
