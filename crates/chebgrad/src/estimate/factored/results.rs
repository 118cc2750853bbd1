//! Sums, gradients and vectors from a factorisation, each with its rounding error.

use std::sync::Arc;

use super::offer::Factoring;
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::estimate::integrand::SKETCH_LENGTH;
use crate::estimate::policy::{Budget, SoFar};
use crate::estimate::request::{Estimate, Method, Problem, Run, Target, Task, VectorEstimate};
use crate::exact::{Analysed, Cholesky, Inverse, Spectrum, count_below, sparse_logdet};
use crate::function::{Domain, Function};
use crate::matrix::{Summary, Symmetric};
use crate::simd::{careful_sum, norm};
use crate::warning::{StopReason, Warning};

/// About ten seconds: what is spent on placing eigenvalues that lie on the end of an interval.
const TIE_BREAKING_COST: f64 = 4e11;
/// Rounding below this share of the eigenvalues cannot be what a user means to tell apart.
const NEGLIGIBLE_ROUNDING: f64 = 1e-9;

/// Values, each with its rounding error.
type Exact = Vec<(f64, f64)>;

impl Factoring<'_> {
    /// Of the matrix with a further shift.
    pub fn cholesky(&self, shift: f64) -> Result<Arc<Cholesky>> {
        let is_kept = self.known.keeps && shift == 0.0;
        if let Some(known) = self.known.cholesky.get().filter(|_| is_kept) {
            return Ok(known.clone());
        }
        let (problem, shift) = (self.problem, self.problem.shift + shift);
        let mut cholesky = match self.analysed()? {
            Some(matrix) => Cholesky::sparse(matrix, shift),
            None if problem.has_noise_and_shift() && shift > 0.0 => {
                let noise = (problem.noise(), problem.size());
                Cholesky::refined(problem.operator, shift, noise, problem.options.monitor)
            }
            None => {
                Cholesky::dense(problem.operator, shift, problem.noise(), problem.options.monitor)
            }
        }?;
        cholesky.input_rounding = self.input_rounding();
        cholesky.entry_noise = problem.entry_noise();
        self.refining.set(self.refining.get() + cholesky.further_matvecs());
        let cholesky = Arc::new(cholesky);
        Ok(if is_kept { self.known.cholesky.get_or_init(|| cholesky).clone() } else { cholesky })
    }

    /// It takes the factor's place, unless that is kept.
    pub fn inverse(&self, cholesky: Arc<Cholesky>) -> Result<Inverse> {
        cholesky.inverse(self.problem.options.monitor)
    }

    fn input_rounding(&self) -> f64 {
        // The entries of a sparse matrix are short sums.
        let summed =
            if self.problem.sparse().is_none() { self.problem.summed_rounding() } else { 0.0 };
        self.problem.operator.entries().map_or(0.0, Symmetric::binary_rounding).max(summed)
    }

    fn logdet(&self, target: &Target) -> Result<(f64, f64)> {
        match if self.known.keeps { None } else { self.analysed()? } {
            Some(matrix) => {
                let shift = self.problem.shift + target.shift();
                sparse_logdet(matrix, shift, self.input_rounding(), self.problem.entry_noise())
            }
            None => Ok(self.cholesky(target.shift())?.logdet()),
        }
    }

    fn spectrum(&self) -> Result<Spectrum> {
        let Problem { operator, shift, domain, task, options, .. } = *self.problem;
        let mut spectrum = match self.diagonal() {
            Some(diagonal) => Spectrum::of_diagonal(diagonal, shift),
            None => Spectrum::new(operator, shift, task != Task::Sum, options.monitor)?,
        };
        let points = spectrum.values.iter().map(|&value| Bounds { lower: value, upper: value });
        let seen = points.reduce(Bounds::hull).expect("the matrix is not empty");
        spectrum.rounding = spectrum.rounding.max(self.problem.noise() * seen.magnitude());
        self.problem.check_domain(seen, spectrum.rounding)?;
        if domain == Domain::NonNegative {
            // An eigenvalue below 0 shows how far the input's rounding has moved all those near it.
            spectrum.rounding = spectrum.rounding.max(-seen.lower);
        }
        Ok(spectrum)
    }

    /// f at each eigenvalue, and how far rounding may have moved it.
    fn mapped(spectrum: &Spectrum, target: &Target) -> Result<Exact> {
        // A function in fewer digits rounds its argument and its value.
        let own = target.function().map_or(0.0, |f| f.precision(&spectrum.values) - f64::EPSILON);
        let at = |&x: &f64| {
            let rounding = spectrum.rounding + (spectrum.relative_rounding + own) * x.abs();
            target.at(x, rounding).map(|(value, error)| (value, error + own * value.abs()))
        };
        spectrum.values.iter().map(at).collect()
    }

    fn sum(spectrum: &Spectrum, target: &Target) -> Result<(f64, f64)> {
        let terms = Self::mapped(spectrum, target)?;
        let (value, error) = careful_sum(terms.iter().map(|term| term.0));
        if !value.is_finite() {
            return Err(Error::NotFinite("the sum overflows".into()));
        }
        let uncertainty = terms.iter().map(|term| term.1).sum::<f64>();
        Ok(match *target {
            Target::Count { lower, upper } => {
                let on_the_end = is_negligible(spectrum.rounding, &spectrum.values, [lower, upper]);
                (value, if on_the_end { 0.0 } else { uncertainty })
            }
            _ => (value, error + uncertainty),
        })
    }

    /// The eigenvalues that may be in a closed interval, and how many of them are in uncertainty.
    fn count_by_inertia(
        &self,
        matrix: Analysed<'_>,
        [lower, upper]: [f64; 2],
    ) -> Result<(f64, f64)> {
        let (Problem { shift, summary, .. }, n) = (self.problem, self.problem.n());
        let Summary { discs, diagonal, .. } =
            summary.as_deref().expect("a sparse matrix has a summary");
        let size = discs.magnitude() + shift.abs();
        let slack = 8.0 * f64::EPSILON * size;
        let slack = if is_negligible(slack, diagonal, [lower, upper]) { slack } else { 0.0 };
        let below = |point: f64, is_lower_end: bool| {
            let rounding = if is_lower_end { slack } else { -slack };
            match point {
                _ if point < discs.lower + rounding => Ok([0; 2]),
                _ if point > discs.upper + rounding => Ok([n; 2]),
                _ => count_below(matrix, point - shift, size),
            }
        };
        let (from, to) = (below(lower, true)?, below(upper, false)?);
        let most = to[1].saturating_sub(from[0]);
        Ok((most as f64, (most - to[0].saturating_sub(from[1])) as f64))
    }

    pub fn sums(&self, budget: &Budget<'_>) -> Result<Vec<Estimate>> {
        Ok(self.values()?.into_iter().map(|sum| self.judged(sum, budget)).collect())
    }

    fn judged(&self, (value, error): (f64, f64), budget: &Budget<'_>) -> Estimate {
        let (mut run, reason) = (
            self.run(budget),
            self.interval().map_or(StopReason::Rounding, |_| StopReason::EigenvaluesOnEnds),
        );
        let converged = run.judge(&self.problem.options, value, error, reason);
        Estimate::new(value, error, converged, run)
    }

    pub fn values(&self) -> Result<Exact> {
        let factors = self.by_cholesky()?;
        if factors && let Some((matrix, interval)) = self.analysed()?.zip(self.interval()) {
            let (count, doubtful) = self.count_by_inertia(matrix, interval)?;
            if doubtful == 0.0 || self.eigen_cost() > TIE_BREAKING_COST {
                return Ok(vec![(count, doubtful)]);
            }
        }
        if !factors || self.interval().is_some() {
            let spectrum = self.spectrum()?;
            return self.targets.iter().map(|target| Self::sum(&spectrum, target)).collect();
        }
        let sum = |target: &Target| {
            if target.is_log() {
                return self.logdet(target);
            }
            let cholesky = self.cholesky(target.shift())?;
            let relative = cholesky.form_error();
            Ok(trace(self.inverse(cholesky)?.diagonal(), relative))
        };
        self.targets.iter().map(sum).collect()
    }

    pub fn gradient(
        &self,
        function: &Function,
        budget: &Budget<'_>,
    ) -> Result<(Estimate, Vec<f64>)> {
        let (operator, target) = (self.problem.operator, &self.targets[0]);
        let monitor = self.problem.options.monitor;
        let (sum, relative, gradient) = if self.by_cholesky()? {
            let cholesky = self.cholesky(target.shift())?;
            let relative = cholesky.relative_error();
            let (sum, relative, derivative) = if self.needs_slope() {
                let (slope, diagonal) = cholesky.inverse_slope(monitor)?;
                (trace(diagonal, relative), 2.0 * relative, slope)
            } else {
                let sum = cholesky.logdet();
                budget.keep(|| SoFar::Sums(vec![self.judged(sum, budget)]));
                (sum, relative, self.inverse(cholesky)?)
            };
            (sum, relative, derivative.gradient(operator, monitor)?)
        } else {
            let spectrum = self.spectrum()?;
            let precision = function.precision(&spectrum.values);
            let slope = |&x: &f64| {
                let [(slope, error), (moved, _)] = [x, x + spectrum.rounding]
                    .map(|x| function.slope(function.clamp(x), precision));
                let error = error + (moved - slope).abs();
                (slope, if error.is_finite() { error } else { 0.0 })
            };
            let (slopes, errors): (Vec<f64>, Vec<f64>) = spectrum.values.iter().map(slope).unzip();
            let relative = f64::EPSILON * slopes.len() as f64
                + norm(&errors) / norm(&slopes).max(f64::MIN_POSITIVE);
            (
                Self::sum(&spectrum, target)?,
                relative,
                spectrum.gradient(operator, &slopes, monitor)?,
            )
        };
        if let Some(bad) = gradient.iter().find(|value| !value.is_finite()) {
            return Err(Error::NotFinite(format!("the gradient holds {bad}")));
        }
        let (mut estimate, size) = (self.judged(sum, budget), norm(&gradient));
        let each = (gradient.len() <= SKETCH_LENGTH).then(|| vec![relative * size; gradient.len()]);
        estimate.judge_gradient(
            &self.problem.options,
            size,
            relative * size,
            each,
            StopReason::Rounding,
        );
        Ok((estimate, gradient))
    }

    /// The diagonal of f(A) or of B f(A) Bᵀ, or f(A) times a vector.
    pub fn vector(&self, right: Option<&[f64]>, budget: &Budget<'_>) -> Result<VectorEstimate> {
        let (values, errors) = self.entries(right)?;
        let error = if right.is_some() { errors[0] } else { norm(&errors) };
        VectorEstimate::judged(
            (values, errors, error),
            self.run(budget),
            &self.problem.options,
            StopReason::Rounding,
        )
    }

    /// Its entries, and a bound on the error of each.
    fn entries(&self, right: Option<&[f64]>) -> Result<(Vec<f64>, Vec<f64>)> {
        let (target, n) = (&self.targets[0], self.problem.n());
        let monitor = self.problem.options.monitor;
        if self.by_cholesky()? {
            let cholesky = self.cholesky(target.shift())?;
            if let Some(forms) = &self.forms {
                return Ok(forms.evaluate(cholesky, self.extent(), monitor)?.into_iter().unzip());
            }
            let Some(right) = right else {
                let relative = cholesky.form_error();
                let diagonal = self.inverse(cholesky)?.diagonal();
                let errors = diagonal.iter().map(|entry| relative * entry).collect();
                return Ok((diagonal, errors));
            };
            let mut solution = right.to_vec();
            cholesky.solve(&mut solution)?;
            let error = cholesky.relative_error() * norm(&solution);
            return Ok((solution, vec![error; n]));
        }
        let spectrum = self.spectrum()?;
        let (values, errors): (Vec<f64>, Vec<f64>) =
            Self::mapped(&spectrum, target)?.into_iter().unzip();
        let largest = |all: &[f64]| all.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        // The rounding in eigenvectors spreads that of the largest value over all of them.
        let (rounding, most) = (f64::EPSILON * (4.0 + (n as f64).sqrt()), largest(&values));
        let size = |value: &f64| if self.diagonal().is_some() { value.abs() } else { most };
        let errors: Vec<f64> =
            errors.iter().zip(&values).map(|(error, f)| error + rounding * size(f)).collect();
        Ok(match (right, self.problem.rows) {
            (Some(right), _) => {
                (spectrum.apply(&values, right), vec![largest(&errors) * norm(right); n])
            }
            (None, Some(rows)) => {
                let both: Vec<_> = values.into_iter().zip(errors).map(<[f64; 2]>::from).collect();
                spectrum.forms(&both, rows, monitor)?.into_iter().map(<(f64, f64)>::from).unzip()
            }
            (None, None) => (spectrum.diagonal(&values), spectrum.diagonal(&errors)),
        })
    }

    pub fn run(&self, budget: &Budget<'_>) -> Run {
        let mut run = Run { method: Method::Exact, ..self.problem.run() };
        if self.problem.operator.entries().is_none() {
            run.matvecs = self.problem.n() + self.refining.get();
        }
        if self.problem.options.bounds.is_some() {
            run.warn(Warning::BoundsUnusedByExact);
        }
        // What a search had to assume has been checked since.
        let mut run = budget.sign(run);
        let stands = |warning: &Warning| !matches!(warning, Warning::AssumedSemidefinite(_));
        run.take_warnings().into_iter().filter(stands).for_each(|warning| run.warn(warning));
        run
    }
}

/// The sum of a positive diagonal whose entries have this `relative` error, and its own error.
fn trace(diagonal: Vec<f64>, relative: f64) -> (f64, f64) {
    let (trace, error) = careful_sum(diagonal.into_iter());
    (trace, error + relative * trace)
}

/// Whether an eigenvalue within `rounding` of an end may simply be said to lie on it. One huge entry
/// can make the rounding as large as the eigenvalues that are being counted.
fn is_negligible(rounding: f64, typical: &[f64], ends: [f64; 2]) -> bool {
    let dwarfs = |value: &&f64| value.is_finite() && NEGLIGIBLE_ROUNDING * value.abs() >= rounding;
    let mut placed = ends.iter().filter(|end| end.is_finite() && **end != 0.0).peekable();
    let by_ends = placed.peek().is_some() && placed.all(|end| dwarfs(&end));
    by_ends || 2 * typical.iter().filter(dwarfs).count() >= typical.len()
}
