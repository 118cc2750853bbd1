//! Terms of low rank that take the null space out of a diagonal or a gradient.
//!
//! With Y = (I − N Nᵀ/2) X N, the pseudo-inverse P X P is X − N Yᵀ − Y Nᵀ. That is one solve for each
//! layer. Under any other f, the null space has added a multiple of N Nᵀ.

use super::basis::Basis;
use super::grounded::Grounded;
use super::tolerance::WithGradient;
use crate::block::Block;
use crate::dense::add_scaled;
use crate::error::{Error, Result};
use crate::estimate::request::{Method, Options, Probing, Run, VectorEstimate};
use crate::estimate::setup::Setup;
use crate::matrix::SparseMatrix;
use crate::operator::{Differentiable, Operator};
use crate::parallel::*;
use crate::simd::norm;
use crate::warning::Warning;

/// The solves aim at this share of the tightest tolerance, within these limits.
const SOLVE_SHARE: f64 = 1e-3;
const SOLVE_RTOL: [f64; 2] = [1e-12, 1e-4];
/// The step of refinement that measures their error has this accuracy, and counts so many times.
const STEP_RTOL: f64 = 1e-2;
const STEP_MARGIN: f64 = 4.0;
const ROUNDING: f64 = 4.0 * f64::EPSILON;
const PIECE: usize = 4096;

/// The symmetric part of `weight` U Wᵀ. As in a basis, each column is a layer on one group of rows.
#[derive(Clone, Copy)]
pub struct LowRank<'a> {
    pub basis: &'a Basis,
    pub weight: f64,
    pub layers: [&'a [Vec<f64>]; 2],
    /// The relative error of `weight` W.
    pub error: f64,
}

impl<'a> LowRank<'a> {
    /// `weight` N Nᵀ.
    pub fn of_basis(basis: &'a Basis, weight: f64) -> Self {
        Self { basis, weight, layers: [&basis.layers; 2], error: 0.0 }
    }

    /// The form in a vector, given its entries in the order of their groups, and the error of that.
    fn form(&self, entries: &[(usize, f64)]) -> (f64, f64) {
        let (group, mut form, mut error) = (&self.basis.group, 0.0, 0.0);
        for run in entries.chunk_by(|a, b| group[a.0] == group[b.0]) {
            for (u, w) in self.layers[0].iter().zip(self.layers[1]) {
                let [(u, size_of_u), (w, size_of_w)] = [u, w].map(|layer| {
                    let terms = run.iter().map(|&(row, value)| value * layer[row]);
                    terms.fold((0.0, 0.0), |sums, term| (sums.0 + term, sums.1 + term.abs()))
                });
                form += u * w;
                error += (self.error * u.abs() + ROUNDING * size_of_u) * size_of_w;
            }
        }
        (self.weight * form, self.weight.abs() * error)
    }

    /// Adds its diagonal, or its form in each of the `rows`.
    pub fn add_to_diagonal(&self, rows: Option<&SparseMatrix<'_>>, found: &mut VectorEstimate) {
        let pieces = found.values.par_chunks_mut(PIECE).zip(found.errors.par_chunks_mut(PIECE));
        let added = pieces.enumerate().map(|(piece, (values, errors))| {
            let (mut entries, mut added) = (Vec::new(), Vec::new());
            for (row, (value, error)) in (piece * PIECE..).zip(values.iter_mut().zip(errors)) {
                let own = ([row as u32], [1.0]);
                let (columns, numbers) =
                    rows.map_or((&own.0[..], &own.1[..]), |rows| rows.row(row));
                entries.clear();
                entries.extend(columns.iter().map(|&j| j as usize).zip(numbers.iter().copied()));
                entries.sort_by_key(|entry| self.basis.group[entry.0]);
                let (form, of_form) = self.form(&entries);
                (*value, *error) = (*value + form, *error + of_form);
                added.push(of_form);
            }
            norm(&added)
        });
        found.error += norm(&added.collect::<Vec<_>>());
    }

    /// Adds its pullback by the parameters of `operator`.
    pub fn add_to_gradient(
        &self,
        operator: &dyn Differentiable,
        found: &mut WithGradient,
    ) -> Result<()> {
        if found.0.run.typed_warnings().contains(&Warning::GradientMissing) {
            return Ok(());
        }
        let (group, pairs) = (&self.basis.group, || self.layers[0].iter().zip(self.layers[1]));
        let term = match operator.entries() {
            Some(entries) => operator.pullback_entries(entries.matrix().map_entries(|i, j| {
                let terms = pairs().map(|(u, w)| 0.5 * (u[i] * w[j] + w[i] * u[j]));
                if group[i] == group[j] { terms.sum() } else { 0.0 }
            }))?,
            // Only a stored matrix has more than one group.
            None => {
                let mut term = vec![0.0; operator.parameters()];
                for (u, w) in pairs() {
                    operator.pullback(&Block::from_column(u), &Block::from_column(w), &mut term)?;
                }
                term
            }
        };
        add_scaled(&mut found.1, self.weight, &term);
        widen_gradient(found, (self.error + ROUNDING) * self.weight.abs() * norm(&term));
        Ok(())
    }
}

/// Adds to the error of a gradient, and to that of each of its entries.
pub fn widen_gradient((sum, _): &mut WithGradient, by: f64) {
    let errors = sum.gradient_errors.iter_mut().flatten().chain(&mut sum.gradient_error);
    errors.for_each(|error| *error += by);
}

/// What projects X: the layers of Y.
pub struct Projection<'a> {
    basis: &'a Basis,
    grounded: &'a Grounded,
    options: Options<'a>,
    layers: Vec<Vec<f64>>,
    error: f64,
    /// Of the solves, whose products are yet to be counted.
    run: Run,
}

impl<'a> Projection<'a> {
    /// It comes before the work that it corrects, which then has a result even if it is cancelled.
    pub fn new(
        basis: &'a Basis,
        grounded: &'a Grounded,
        setup: &mut Setup,
        options: &Options<'a>,
    ) -> Result<Self> {
        let of_norm = options.bounds_norm().then(|| options.relative_tolerance());
        let tolerances = [of_norm, options.entry_rtol, options.gradient_rtol];
        let tightest = tolerances.into_iter().flatten().fold(1.0, f64::min);
        let rtol = (SOLVE_SHARE * tightest).clamp(SOLVE_RTOL[0], SOLVE_RTOL[1]);
        let (probes, degree, distribution, probing) = (None, None, None, Probing::Auto);
        let options = Options { probes, degree, distribution, probing, ..*options };

        let (n, mut run) = (basis.group.len(), Run::default());
        let mut solve = |right: &[f64], rtol: f64| {
            let found = setup.solve_once(&grounded.matrix, right, rtol, &options)?;
            run = Run { matvecs: run.matvecs + found.run.matvecs, ..found.run };
            if run.interrupted { Err(Error::Cancelled) } else { Ok(found.values) }
        };
        let mut residuals = grounded.scaled(&basis.layers.concat());
        let mut solved = solve(&residuals, rtol)?;
        for (x, residual) in solved.chunks(n).zip(residuals.chunks_mut(n)) {
            let mut product = Block::zeros(n, 1);
            grounded.matrix.apply(&Block::from_column(x), &mut product)?;
            add_scaled(residual, -1.0, product.as_slice());
        }
        let length = norm(&residuals).max(f64::MIN_POSITIVE);
        residuals.iter_mut().for_each(|entry| *entry /= length);
        let steps = solve(&residuals, STEP_RTOL)?;
        add_scaled(&mut solved, length, &steps);

        // A small component's error would not show beside a large one's solution.
        let [moved, sizes] = [&steps, &solved].map(|layers| {
            let mut sums = vec![0.0; basis.groups];
            let entries = layers.iter().zip(basis.group.iter().cycle());
            entries.for_each(|(entry, &group)| sums[group as usize] += entry.abs());
            sums
        });
        let shares = moved.iter().zip(&sizes).map(|(moved, size)| length * moved / size);
        let error = STEP_MARGIN * shares.fold(0.0, f64::max);
        let layers = grounded.scaled(&solved).chunks(n).map(|x| basis.less(0.5, x)).collect();
        Ok(Self { basis, grounded, options, layers, error, run })
    }

    /// −N Yᵀ − Y Nᵀ, for a result whose X has this relative error. An exact one has left its factor.
    pub fn term(&mut self, setup: &mut Setup, run: &mut Run, error: f64) -> Result<LowRank<'_>> {
        let is_exact = run.method == Method::Exact;
        run.matvecs += std::mem::take(&mut self.run.matvecs);
        if is_exact && self.run.method != Method::Exact && !run.interrupted {
            *self = Self::new(self.basis, self.grounded, setup, &self.options.method(run.method))?;
        }
        // Refinement cannot see the rounding that is in the matrix itself.
        let error = self.error.max(if is_exact && error.is_finite() { error } else { 0.0 });
        let layers = [&self.basis.layers[..], &self.layers];
        Ok(LowRank { basis: self.basis, weight: -2.0, layers, error })
    }
}
