//! Cholesky factorisation, dense or sparse, with a check that the matrix is not singular.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky};
use faer::{Conj, Mat, MatMut, Par, Side};

use super::analysis::{Analysis, for_each_column};
use super::selected_inverse::SelectedInverse;
use crate::block::Block;
use crate::error::{Error, Result};
use crate::memory;
use crate::operator::{Differentiable, Operator};
use crate::random::Random;
use crate::simd::{view, view_mut};

enum Factor<'a> {
    /// Column by column.
    Dense(Block),
    Sparse(&'a SymbolicCholesky<usize>, Vec<f64>),
}

/// L Lᵀ = A + tI.
pub(crate) struct Cholesky<'a> {
    factor: Factor<'a>,
    /// Estimates of the trace and the norm of the inverse, with the diagonal scaled to ones.
    /// They say how far rounding can move a result.
    inverse_trace: f64,
    inverse_norm: f64,
    /// The backward error of the factorisation on that scale.
    rounding: f64,
}

fn failed(_: llt::factor::LltError) -> Error {
    Error::NotPositiveDefinite(
        "its Cholesky factorisation meets a pivot that is not positive, so it is indefinite or \
         singular"
            .into(),
    )
}

impl<'a> Cholesky<'a> {
    pub fn dense(operator: &dyn Operator, shift: f64) -> Result<Self> {
        let n = operator.dim();
        let mut matrix = super::dense(operator, shift, 1.0)?;
        let diagonal: Vec<f64> = (0..n).map(|i| matrix.row(i)[i]).collect();
        let parallelism = super::parallelism((n as f64).powi(3) / 3.0);
        let scratch =
            llt::factor::cholesky_in_place_scratch::<f64>(n, parallelism, Default::default());
        llt::factor::cholesky_in_place(
            view_mut(&mut matrix).transpose_mut(),
            Default::default(),
            parallelism,
            MemStack::new(&mut MemBuffer::new(scratch)),
            Default::default(),
        )
        .map_err(failed)?;
        Self::checked(Factor::Dense(matrix), &diagonal, n as f64)
    }

    pub fn sparse(analysis: &'a Analysis, shift: f64) -> Result<Self> {
        memory::check("the sparse Cholesky factor", 10.0 * analysis.fill)?;
        let symbolic = analysis.symbolic()?;
        let (n, pattern) = (symbolic.nrows(), analysis.pattern());
        let (values, diagonal) = analysis.shifted_values(shift);
        let mut factor = crate::simd::zeroed(symbolic.len_val());
        let parallelism = super::parallelism(analysis.flops / 10.0);
        let scratch =
            symbolic.factorize_numeric_llt_scratch::<f64>(parallelism, Default::default());
        symbolic
            .factorize_numeric_llt(
                &mut factor,
                SparseColMatRef::new(pattern, &values),
                Side::Upper,
                Default::default(),
                parallelism,
                MemStack::new(&mut MemBuffer::new(scratch)),
                Default::default(),
            )
            .map_err(failed)?;
        Self::checked(Factor::Sparse(symbolic, factor), &diagonal, analysis.fill / n as f64)
    }

    /// Rounding can leave a singular matrix a tiny positive pivot. One solve finds it out.
    fn checked(factor: Factor<'a>, diagonal: &[f64], row_length: f64) -> Result<Self> {
        let rounding = f64::EPSILON * (4.0 + row_length.sqrt());
        let mut cholesky = Self { factor, inverse_trace: 0.0, inverse_norm: 0.0, rounding };
        let mut random = Random::new(0, 0);
        let probe: Vec<f64> =
            diagonal.iter().map(|_| 12f64.sqrt() * (random.uniform() - 0.5)).collect();
        let mut solution: Vec<f64> =
            probe.iter().zip(diagonal).map(|(v, d)| v * d.sqrt()).collect();
        cholesky.solve(&mut solution);
        solution.iter_mut().zip(diagonal).for_each(|(y, d)| *y *= d.sqrt());
        let along: f64 = probe.iter().zip(&solution).map(|(v, y)| v * y).sum();
        cholesky.inverse_norm = solution.iter().map(|y| y * y).sum::<f64>() / along;
        cholesky.inverse_trace = along.max(cholesky.inverse_norm).max(diagonal.len() as f64);
        if cholesky.inverse_norm > 0.0 && cholesky.inverse_norm * rounding < 0.25 {
            return Ok(cholesky);
        }
        Err(Error::NotPositiveDefinite("it is singular to working precision".into()))
    }

    /// The log-determinant and its rounding error.
    pub fn logdet(&self) -> (f64, f64) {
        let mut pivots = Vec::new();
        match &self.factor {
            Factor::Dense(lower) => pivots.extend((0..lower.rows()).map(|i| lower.row(i)[i])),
            Factor::Sparse(symbolic, values) => {
                for_each_column(symbolic, values, |column| pivots.push(column.pivot))
            }
        }
        let (value, error) = crate::simd::careful_sum(pivots.iter().map(|pivot| 2.0 * pivot.ln()));
        (value, error + 2.0 * self.rounding * self.inverse_trace)
    }

    /// The relative error of a solution, or of the inverse.
    pub fn relative_error(&self) -> f64 {
        self.rounding * (4.0 * self.inverse_norm).max(self.inverse_trace.sqrt())
    }

    pub fn solve(&self, vector: &mut [f64]) {
        let n = vector.len();
        let right = MatMut::from_column_major_slice_mut(vector, n, 1);
        match &self.factor {
            Factor::Dense(lower) => {
                llt::solve::solve_in_place(
                    view(lower).transpose(),
                    right,
                    Par::Seq,
                    MemStack::new(&mut []),
                );
            }
            Factor::Sparse(symbolic, values) => {
                let mut scratch =
                    MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
                let stack = MemStack::new(&mut scratch);
                LltRef::new(symbolic, values).solve_in_place_with_conj(
                    Conj::No,
                    right,
                    Par::Seq,
                    stack,
                );
            }
        }
    }

    /// The diagonal of the inverse.
    pub fn inverse_diagonal(self) -> Result<Vec<f64>> {
        Ok(match self.factor {
            Factor::Dense(lower) => {
                dense_inverse(&lower)?.diagonal().column_vector().iter().copied().collect()
            }
            Factor::Sparse(symbolic, values) => {
                let inverse = SelectedInverse::new(symbolic, values);
                (0..symbolic.nrows()).map(|i| inverse.get(i, i)).collect()
            }
        })
    }

    /// The gradient of the log-determinant by the parameters of the operator that was factored.
    pub fn logdet_gradient(self, operator: &dyn Differentiable) -> Result<Vec<f64>> {
        match self.factor {
            Factor::Dense(lower) => super::pull_back(operator, dense_inverse(&lower)?.as_ref()),
            Factor::Sparse(symbolic, values) => {
                let inverse = &SelectedInverse::new(symbolic, values);
                let matrix =
                    operator.entries().expect("a sparse factor comes from entries").matrix();
                let row = |i| matrix.row_entries(i).map(move |(_, j, _)| inverse.get(i, j));
                Ok(operator.pullback_entries((0..matrix.rows()).flat_map(row).collect()))
            }
        }
    }
}

fn dense_inverse(lower: &Block) -> Result<Mat<f64>> {
    let n = lower.rows();
    memory::check("the dense inverse", 32.0 * (n as f64).powi(2))?;
    let parallelism = super::parallelism((n as f64).powi(3));
    let mut inverse = Mat::zeros(n, n);
    let mut scratch = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(n, parallelism));
    llt::inverse::inverse(
        inverse.as_mut(),
        view(lower).transpose(),
        parallelism,
        MemStack::new(&mut scratch),
    );
    super::mirror(&mut inverse);
    Ok(inverse)
}
