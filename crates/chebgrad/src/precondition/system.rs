//! The operator that the recurrences run on, in place of A + tI.

use super::congruent::Congruent;
use super::incomplete::SingleProducts;
use super::preconditioner::Preconditioner;
use crate::block::Block;
use crate::error::Result;
use crate::matrix::{DenseMatrix, Matrix, reordered};
use crate::operator::{Differentiable, Operator, Symmetric, check_blocks};
use crate::parallel::*;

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
        scales: &'a [f64],
    },
    Factored(Factored<'a>),
}

/// G (A + tI) Gᵀ by its three factors, also in single precision once that is switched on.
struct Factored<'a> {
    double: Congruent<&'a dyn Differentiable, &'a dyn Preconditioner>,
    single: Option<SingleProducts<'a>>,
}

pub(crate) struct System<'a> {
    pub original: &'a dyn Differentiable,
    original_shift: f64,
    pub preconditioner: Option<&'a dyn Preconditioner>,
    form: Form<'a>,
    /// Whether several threads may multiply at once. A user's code is never called like that.
    pub is_shareable: bool,
    /// About the size of the preconditioned operator.
    pub size: f64,
    /// What to add to its log-determinant.
    pub offset: f64,
}

impl<'a> System<'a> {
    pub fn new(
        original: &'a dyn Differentiable,
        shift: f64,
        preconditioner: Option<&'a dyn Preconditioner>,
    ) -> Result<Self> {
        let offset = preconditioner.map_or(0.0, |g| -2.0 * g.log_determinant());
        let is_shareable = original.entries().is_some();
        let system = |form| {
            Ok(Self {
                original,
                original_shift: shift,
                preconditioner,
                form,
                is_shareable,
                size: 1.0,
                offset,
            })
        };
        let Some(preconditioner) = preconditioner else { return system(Form::Unchanged) };
        if let (Some(entries), Some(scales)) = (original.entries(), preconditioner.scales())
            && let Some(matrix) = scaled(entries.matrix(), scales, shift)?
        {
            return system(Form::Scaled { matrix, scales });
        }
        // Gradients are summed by entry, and pulled back to the parameters once.
        let inner = original.entries().map_or(original, |entries| entries);
        system(Form::Factored(Factored {
            double: Congruent::new(inner, shift, preconditioner),
            single: None,
        }))
    }

    /// Takes the solves of a triangular factor in single precision, if there is one.
    pub fn use_single(&mut self) {
        if let (Form::Factored(factored), Some(matrix)) =
            (&mut self.form, self.original.entries().and_then(Symmetric::sparse))
        {
            factored.single =
                SingleProducts::new(matrix, self.original_shift, factored.double.preconditioner);
        }
    }

    pub fn is_single(&self) -> bool {
        matches!(self.form, Form::Factored(Factored { single: Some(_), .. }))
    }

    /// Whether G is applied in every product, so that steps are dear and few.
    pub fn is_factored(&self) -> bool {
        matches!(self.form, Form::Factored(_))
    }

    pub fn is_preconditioned(&self) -> bool {
        self.preconditioner.is_some()
    }

    pub fn operator(&self) -> &dyn Differentiable {
        match &self.form {
            Form::Unchanged => self.original,
            Form::Scaled { matrix, .. } => matrix,
            Form::Factored(factored) => factored,
        }
    }

    /// The shift that is still to be applied to [`Self::operator`].
    pub fn shift(&self) -> f64 {
        if self.is_preconditioned() { 0.0 } else { self.original_shift }
    }

    /// `G x`
    pub fn whiten(&self, x: &Block) -> Result<Block> {
        self.mapped(x, |g, y| g.apply(x, y))
    }

    /// `Gᵀ x`
    pub fn unwhiten(&self, x: &Block) -> Result<Block> {
        self.mapped(x, |g, y| g.apply_transpose(x, y))
    }

    fn mapped(
        &self,
        x: &Block,
        map: impl FnOnce(&dyn Preconditioner, &mut Block) -> Result<()>,
    ) -> Result<Block> {
        let Some(preconditioner) = self.preconditioner else { return Ok(x.clone()) };
        let mut y = Block::zeros(x.rows(), x.width());
        map(preconditioner, &mut y)?;
        check_blocks(self.original, x, &y).map(|()| y)
    }

    /// Turns a gradient by the parameters of [`Self::operator`] into one by those of A.
    pub fn pull_back(&self, mut gradient: Vec<f64>) -> Result<Vec<f64>> {
        if let Form::Scaled { matrix, scales } = &self.form {
            for (row, scale) in scales.iter().enumerate() {
                for (at, column, _) in matrix.matrix().row_entries(row) {
                    gradient[at] *= scale * scales[column];
                }
            }
        }
        let by_entry = self.is_preconditioned() && self.original.entries().is_some();
        if by_entry { self.original.pullback_entries(gradient) } else { Ok(gradient) }
    }
}

impl Operator for Factored<'_> {
    fn dim(&self) -> usize {
        self.double.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.double.apply(x, y)
    }

    fn apply_single(&self, x: &Block<f32>, y: &mut Block<f32>) -> Result<()> {
        match &self.single {
            Some(single) => single.apply(x, y),
            None => return self.double.apply_single(x, y),
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.double.cost()
    }
}

impl Differentiable for Factored<'_> {
    fn parameters(&self) -> usize {
        self.double.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.double.pullback(u, w, gradient)
    }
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
            let mut scaled = crate::simd::zeroed(n * n);
            scaled.par_chunks_mut(n).enumerate().for_each(|(i, row)| {
                row.iter_mut().enumerate().for_each(|(j, value)| *value = entry(i, j, i * n + j));
            });
            Some(Symmetric::trusted(DenseMatrix::new(n, n, scaled)?))
        }
    })
}
