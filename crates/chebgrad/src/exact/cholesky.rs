//! Cholesky factorisation, dense or sparse, with a check that the matrix is not singular.

use std::sync::Arc;

use rayon::prelude::*;

use super::analysed::Analysed;
use super::cost;
use super::lower::{Inverse, Lower, Solve};
use super::numeric::{Factor, Sweep, ThinFactor, factor_dense, forward, invert_dense};
use super::refined::{Misfit, factor, refine};
use super::symbolic::Analysis;
use super::watch::Watch;
use crate::block::Block;
use crate::dense::dot;
use crate::error::{Error, Result};
use crate::memory;
use crate::monitor::Monitor;
use crate::operator::Operator;
use crate::random::Random;
use crate::simd::{careful_sum, view, view_mut};

/// A matrix is singular once rounding may have moved its least eigenvalue by this share.
const SINGULAR: f64 = 0.25;

/// So many probes that see a share under this prove that it is not, but for a chance below 1e-6.
const PROBES: usize = 4;
const FAR_FROM_SINGULAR: f64 = 1e-3 * SINGULAR;

/// A factor is refined if the noise of products may have moved its least eigenvalue by this share.
const WORTH_REFINING: f64 = 1e-4;
/// A further shift of so many times the noise of a product makes a semidefinite matrix definite.
const LIFT: f64 = 16.0;

/// L Lᵀ = P (A + tI) Pᵀ. It borrows nothing, and threads may share it.
pub(crate) struct Cholesky {
    pub(super) lower: Lower,
    /// Estimates of the trace and the norm of the inverse, with the diagonal scaled to ones.
    /// They say how far rounding can move a result.
    inverse_trace: f64,
    inverse_norm: f64,
    /// The backward error of the factorisation on that scale.
    pub(super) rounding: f64,
    /// That of the entries themselves, which is random and so adds up as a root.
    pub input_rounding: f64,
    /// See `Problem::entry_noise`.
    pub entry_noise: f64,
    /// If it was measured, it takes the place of `rounding` for the log-determinant and for forms.
    misfit: Option<Misfit>,
}

fn rounding(row_length: f64) -> f64 {
    f64::EPSILON * (4.0 + row_length.sqrt())
}

/// `K` random vectors, on some `rows` in turn, whose variances are the matrix's `diagonal`.
fn probes<const K: usize>(diagonal: &[f64], rows: impl Iterator<Item = u32>) -> Vec<[f64; K]> {
    let mut random = Random::new(0, 0);
    let scales = rows.map(|row| 12f64.sqrt() * diagonal[row as usize].sqrt());
    scales.map(|scale| [scale; K].map(|scale| scale * (random.uniform() - 0.5))).collect()
}

/// The log-determinant from the diagonal of L, and its rounding error.
fn logdet(diagonal: &[f64], rounding: f64, inverse_trace: f64) -> (f64, f64) {
    let piece = |piece: &[f64]| careful_sum(piece.iter().map(|entry| 2.0 * entry.ln()));
    let (sums, errors): (Vec<f64>, Vec<f64>) = diagonal.par_chunks(1 << 13).map(piece).unzip();
    (careful_sum(sums.into_iter()).0, errors.iter().sum::<f64>() + 2.0 * rounding * inverse_trace)
}

/// Random errors in the entries spread a cluster of eigenvalues, and log is concave: the bias does
/// not average out.
fn with_bias((value, error): (f64, f64), noise: f64, inverse_trace: f64, n: f64) -> (f64, f64) {
    (value, error + 0.5 * (noise * inverse_trace).powi(2) / n)
}

/// The log-determinant of A + tI and its rounding error. A large factor is kept only if the
/// matrix is close enough to singular to need a full solve. See [`Cholesky::input_rounding`].
pub(crate) fn sparse_logdet(
    matrix: Analysed<'_>,
    shift: f64,
    input_rounding: f64,
    entry_noise: f64,
) -> Result<(f64, f64)> {
    let by_factor = || {
        Ok(Cholesky { input_rounding, entry_noise, ..Cholesky::sparse(matrix, shift)? }.logdet())
    };
    let Analysis::Fronts(fronts) = matrix.analysis else { return by_factor() };
    let diagonal = matrix.diagonal(shift);
    let mut solved = probes::<PROBES>(&diagonal, fronts.order().iter().copied());
    let roots = matrix.fronts(fronts, &diagonal, Sweep::Solve).factor(&mut solved, None)?;
    // Each probe gives vᵀA⁻¹v, whose mean is the trace of the inverse and so bounds its norm.
    let seen = (0..PROBES).map(|lane| solved.iter().map(|x| x[lane].powi(2)).sum::<f64>());
    let (n, rounding) = (roots.len() as f64, rounding(fronts.row_length()));
    let trace = seen.map(f64::abs).chain([n]).max_by(f64::total_cmp);
    let is_far = |trace: &f64| {
        trace * rounding < FAR_FROM_SINGULAR && (trace - n) * input_rounding < SINGULAR
    };
    match trace.filter(is_far) {
        Some(trace) => {
            Ok(with_bias(logdet(&roots, rounding + input_rounding, trace), entry_noise, trace, n))
        }
        None => by_factor(),
    }
}

impl Cholesky {
    /// `noise` is the relative error of the operator's products.
    pub fn dense(
        operator: &dyn Operator,
        shift: f64,
        noise: f64,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Self> {
        let (lower, diagonal) = factor(operator, shift, monitor)?;
        Self::of_dense(lower, &diagonal, noise)
    }

    /// The same under a positive shift, which that noise need not bury. `size` is the root mean
    /// square of the eigenvalues.
    pub fn refined(
        operator: &dyn Operator,
        shift: f64,
        (noise, size): (f64, f64),
        monitor: Option<&dyn Monitor>,
    ) -> Result<Self> {
        let lift = LIFT * noise * size;
        let ((lower, diagonal), lifted) = match factor(operator, shift, monitor) {
            Err(Error::NotPositiveDefinite(_)) if shift < lift => {
                (factor(operator, shift + lift, monitor)?, operator.dim())
            }
            found => (found?, 0),
        };
        let rough = Self::of_dense(lower, &diagonal, 0.0)?;
        let rounding = rough.rounding.max(noise);
        if lifted == 0 && rough.inverse_norm * noise < WORTH_REFINING {
            return Ok(Self { rounding, ..rough });
        }
        let Lower::Dense(mut lower) = rough.lower else { unreachable!("it was made dense") };
        let mut misfit = refine(operator, shift, &mut lower, monitor)?;
        misfit.matvecs += lifted;
        Ok(Self { rounding, misfit: Some(misfit), ..Self::of_dense(lower, &diagonal, 0.0)? })
    }

    fn of_dense(lower: Block, diagonal: &[f64], noise: f64) -> Result<Self> {
        let n = diagonal.len();
        let mut probe = probes::<1>(diagonal, 0..n as u32);
        forward(view(&lower).transpose(), &mut probe);
        Self::checked(Lower::Dense(lower), diagonal, probe, rounding(n as f64).max(noise))
    }

    pub fn sparse(analysed: Analysed<'_>, shift: f64) -> Result<Self> {
        let Analysed { analysis, matrix, monitor } = analysed;
        let diagonal = analysed.diagonal(shift);
        let mut probe = probes(&diagonal, analysis.order().iter().copied());
        let lower = match analysis {
            Analysis::Fronts(analysis) => {
                let fronts = analysed.fronts(analysis, &diagonal, Sweep::Solve);
                Lower::Fronts(Factor::new(analysis, fronts, &mut probe)?)
            }
            Analysis::Thin(analysis) => {
                let factor = ThinFactor::new(analysis, matrix, shift, true, monitor)?;
                factor.forward(&mut probe);
                Lower::Thin(factor)
            }
        };
        let rounding = rounding(lower.row_length());
        Self::checked(lower, &diagonal, probe, rounding)
    }

    /// Rounding can leave a singular matrix a tiny positive pivot. One solve finds it out, of which
    /// the `probe` has had the first half.
    fn checked(
        lower: Lower,
        diagonal: &[f64],
        probe: Vec<[f64; 1]>,
        rounding: f64,
    ) -> Result<Self> {
        let mut solution = probe.into_flattened();
        let along = dot(&solution, &solution);
        lower.solve(&mut solution, Solve::TransposedRoot)?;
        let inverse_norm =
            solution.iter().zip(diagonal).map(|(y, d)| y * d * y).sum::<f64>() / along;
        let inverse_trace = along.max(inverse_norm).max(diagonal.len() as f64);
        if inverse_norm > 0.0 && inverse_norm * rounding < SINGULAR {
            return Ok(Self {
                lower,
                inverse_trace,
                inverse_norm,
                rounding,
                input_rounding: 0.0,
                entry_noise: 0.0,
                misfit: None,
            });
        }
        Err(Error::NotPositiveDefinite("it is singular to working precision".into()))
    }

    /// The log-determinant and its rounding error.
    pub fn logdet(&self) -> (f64, f64) {
        let diagonal = self.lower.diagonal();
        let n = diagonal.len() as f64;
        if let Some(misfit) = self.misfit {
            let (value, error) = logdet(&diagonal, self.rounding, n);
            return (value, error + misfit.of_logdet(n));
        }
        // ‖A⁻¹‖² in the Frobenius norm is at most its trace times its largest eigenvalue.
        let share = (self.inverse_norm / self.inverse_trace).sqrt();
        let found =
            logdet(&diagonal, self.rounding + share * self.input_rounding, self.inverse_trace);
        with_bias(found, self.entry_noise, self.inverse_trace, n)
    }

    /// The relative error of a solution, or of the inverse.
    pub fn relative_error(&self) -> f64 {
        let of_factor = self.rounding * (4.0 * self.inverse_norm).max(self.inverse_trace.sqrt());
        of_factor.max(2.0 * self.misfit.unwrap_or_default().worst)
            + self.input_rounding.max(2.0 * self.entry_noise) * self.inverse_norm
    }

    /// That of a form bᵀA⁻¹b, such as a diagonal entry of the inverse.
    pub fn form_error(&self) -> f64 {
        self.misfit.map_or_else(|| self.relative_error(), |misfit| 2.0 * misfit.worst)
    }

    /// The products that it took past one for each column.
    pub fn further_matvecs(&self) -> usize {
        self.misfit.unwrap_or_default().matvecs
    }

    /// Multiplies by A⁻¹ in place, for any number of vectors that lie one after another.
    pub fn solve(&self, columns: &mut [f64]) -> Result<()> {
        self.lower.solve(columns, Solve::Whole)
    }

    /// The same for Pᵀ L⁻ᵀ, which turns white noise into draws from N(0, A⁻¹).
    pub fn solve_transposed_root(&self, columns: &mut [f64]) -> Result<()> {
        self.lower.solve(columns, Solve::TransposedRoot)
    }

    /// The inverse on the factor's pattern. It takes the factor's place, unless that is shared.
    pub fn inverse(self: Arc<Self>, monitor: Option<&dyn Monitor>) -> Result<Inverse> {
        let copy = |shared: Arc<Self>| {
            memory::check("the selected inverse", shared.lower.bytes())?;
            Ok(shared.lower.clone())
        };
        Arc::try_unwrap(self).map_or_else(copy, |own| Ok(own.lower))?.into_inverse(monitor)
    }

    /// -A⁻² on the factor's pattern, and the diagonal of A⁻¹ in any order.
    pub fn inverse_slope(&self, monitor: Option<&dyn Monitor>) -> Result<(Inverse, Vec<f64>)> {
        memory::check("the square of the inverse", 3.0 * self.lower.bytes())?;
        self.lower.inverse_slope(monitor)
    }

    /// The inverse in the factor's own memory.
    pub fn into_inverse(self, monitor: Option<&dyn Monitor>) -> Result<Inverse> {
        self.lower.into_inverse(monitor)
    }
}

/// Overwrites a dense positive definite matrix with its inverse. Only the entries of each row from the
/// diagonal on are read.
pub(crate) fn invert_in_place(matrix: &mut Block, monitor: Option<&dyn Monitor>) -> Result<()> {
    let watch = Watch::new(monitor, "inverting", 2.0 * cost::of_front(matrix.rows(), 0));
    factor_dense(view_mut(matrix).transpose_mut(), &watch)?;
    invert_dense(view_mut(matrix).transpose_mut(), &watch)
}
