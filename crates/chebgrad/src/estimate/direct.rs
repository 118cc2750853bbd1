//! The exact method: which factorisation, what it would cost, and its results.

use std::cell::OnceCell;

use super::problem::{Problem, check_domain};
use super::target::Target;
use super::{Method, Run};
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::exact::{Analysis, Cholesky, Spectrum, count_below};
use crate::function::Function;
use crate::matrix::{SparseMatrix, Summary};
use crate::memory;
use crate::monitor::Progress;
use crate::simd::careful_sum;

/// About a millisecond: not worth trying anything else.
const NEGLIGIBLE_COST: f64 = 4e7;

/// About ten seconds: what is spent on placing eigenvalues that lie on the end of an interval.
const TIE_BREAKING_COST: f64 = 4e11;

/// What is wanted of the matrix.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Want {
    Sums,
    Gradient,
    Diagonal,
    Product,
}

/// Values, each with its rounding error.
pub(super) type Exact = Vec<(f64, f64)>;

pub(super) struct Direct<'a> {
    problem: &'a Problem<'a>,
    targets: &'a [Target],
    want: Want,
    analysis: OnceCell<Option<Analysis>>,
}

impl<'a> Direct<'a> {
    pub fn new(problem: &'a Problem<'a>, targets: &'a [Target], want: Want) -> Self {
        Self { problem, targets, want, analysis: OnceCell::new() }
    }

    /// Whether to prefer this to probes of the given cost, within a limit.
    pub fn beats(&self, probing_cost: f64, limit: f64) -> bool {
        // An exact answer is worth a little more than a noisy one, and an exact gradient much more.
        let worth = if self.want == Want::Gradient { 30.0 } else { 1.25 };
        let allowed = (worth * probing_cost).min(2.0 * limit).max(NEGLIGIBLE_COST);
        if self.diagonal().is_some() || self.eigen_cost() <= allowed {
            return true;
        }
        match self.sparse() {
            _ if !self.can_factor() => false,
            // The ordering may show only that factorising is too dear, so it must be a small stake.
            Some(_) if self.analysis.get().is_none() && 2.0 * self.analysis_cost() > allowed => {
                false
            }
            _ => self.cholesky_cost() <= allowed,
        }
    }

    fn diagonal(&self) -> Option<&[f64]> {
        let summary = self.problem.summary.as_ref()?;
        summary.is_diagonal().then_some(&summary.diagonal)
    }

    fn sparse(&self) -> Option<&SparseMatrix<'_>> {
        self.problem.sparse()
    }

    fn can_factor(&self) -> bool {
        if self.interval().is_some() {
            return self.sparse().is_some();
        }
        let log = matches!(self.want, Want::Sums | Want::Gradient);
        self.targets
            .iter()
            .all(|t| (log && t.is_log()) || (self.want != Want::Gradient && t.is_inverse()))
    }

    fn interval(&self) -> Option<[f64; 2]> {
        match *self.targets {
            [Target::Count { lower, upper }] => Some([lower, upper]),
            _ => None,
        }
    }

    fn needs_inverse(&self) -> bool {
        let trace = self.want == Want::Sums && self.targets.iter().any(Target::is_inverse);
        trace || matches!(self.want, Want::Gradient | Want::Diagonal)
    }

    /// Whether the band is so narrow that no ordering could pay for itself.
    fn is_banded(&self) -> bool {
        let entries = self.sparse().map_or(0, |matrix| matrix.values().len()) as f64;
        self.problem.summary.as_ref().is_some_and(|summary| summary.envelope < 100.0 * entries)
    }

    fn analysis_cost(&self) -> f64 {
        let entries = self.sparse().map_or(0, |matrix| matrix.values().len()) as f64;
        let cost = 1500.0 * entries + 8000.0 * self.problem.n() as f64;
        // Ordering reads at random, and slows down once the graph outgrows the cache.
        if self.is_banded() { cost / 8.0 } else { cost * (entries / 1e6).clamp(1.0, 3.0) }
    }

    fn analysis(&self) -> Option<&Analysis> {
        let analyse =
            || Analysis::new(self.sparse()?, !self.is_banded(), self.needs_inverse()).ok();
        self.analysis.get_or_init(analyse).as_ref()
    }

    /// The cost of `cubes` times n³ on `copies` dense matrices, or infinity if they do not fit.
    fn dense_cost(&self, cubes: f64, copies: f64) -> f64 {
        let (operator, n) = (self.problem.operator, self.problem.n() as f64);
        let forming =
            if operator.entries().is_some() { 100.0 * n * n } else { n * operator.cost() };
        let fits = copies * 8.0 * n * n < 0.5 * memory::total();
        if fits { forming + cubes * n.powi(3) } else { f64::INFINITY }
    }

    fn eigen_cost(&self) -> f64 {
        let iteration = 1500.0 * (self.problem.n() as f64).powi(2);
        iteration
            + if self.want == Want::Sums {
                self.dense_cost(3.0, 2.0)
            } else {
                self.dense_cost(7.0, 7.0)
            }
    }

    fn cholesky_cost(&self) -> f64 {
        let factor = match self.analysis() {
            Some(analysis) if 10.0 * analysis.fill > 0.5 * memory::total() => f64::INFINITY,
            Some(analysis) => analysis.flops + 400.0 * analysis.fill,
            None => self.dense_cost(0.25, if self.needs_inverse() { 4.0 } else { 1.0 }),
        };
        let factorisations = if self.interval().is_some() { 6 } else { self.targets.len() };
        factor * factorisations as f64 * if self.needs_inverse() { 3.0 } else { 1.0 }
    }

    /// Chooses the factorisation, and tells the monitor that it begins.
    fn by_cholesky(&self) -> bool {
        if let Some(monitor) = self.problem.options.monitor {
            monitor.progress(&Progress::new("factorising", None));
        }
        // One factorisation always wins, and copes with bad scaling where eigenvalues do not.
        let single = self.targets.len() == 1 && self.interval().is_none();
        let cheaper = || single || self.cholesky_cost() <= self.eigen_cost();
        self.diagonal().is_none() && self.can_factor() && cheaper()
    }

    fn cholesky(&self, target: &Target) -> Result<Cholesky<'_>> {
        if self.problem.options.cancelled() {
            return Err(Error::Cancelled);
        }
        let shift = self.problem.shift + target.shift();
        match self.analysis() {
            Some(analysis) => Cholesky::sparse(analysis, shift),
            None => Cholesky::dense(self.problem.operator, shift),
        }
    }

    fn spectrum(&self) -> Result<Spectrum> {
        let Problem { operator, shift, domain, .. } = *self.problem;
        let spectrum = match self.diagonal() {
            Some(diagonal) => Spectrum::of_diagonal(diagonal, shift),
            None => Spectrum::new(operator, shift, self.want != Want::Sums)?,
        };
        let points = spectrum.values.iter().map(|&value| Bounds { lower: value, upper: value });
        let seen = points.reduce(Bounds::hull).expect("the matrix is not empty");
        check_domain(domain, seen, spectrum.rounding)?;
        Ok(spectrum)
    }

    /// f at each eigenvalue, and how far rounding may have moved it.
    fn mapped(spectrum: &Spectrum, target: &Target) -> Result<Exact> {
        let blur = |x: f64| spectrum.rounding + spectrum.relative_rounding * x.abs();
        spectrum.values.iter().map(|&x| target.at(x, blur(x))).collect()
    }

    fn sum(spectrum: &Spectrum, target: &Target) -> Result<(f64, f64)> {
        let terms = Self::mapped(spectrum, target)?;
        let (value, error) = careful_sum(terms.iter().map(|term| term.0));
        if !value.is_finite() {
            return Err(Error::NotFinite("the sum overflows".into()));
        }
        let doubt = terms.iter().map(|term| term.1).sum::<f64>();
        Ok(match *target {
            Target::Count { lower, upper } => {
                let on_the_end = is_negligible(spectrum.rounding, &spectrum.values, [lower, upper]);
                (value, if on_the_end { 0.0 } else { doubt })
            }
            Target::Function { .. } => (value, error + doubt),
        })
    }

    /// The eigenvalues that may be in a closed interval, and how many of them are in doubt.
    fn count_by_inertia(
        &self,
        analysis: &Analysis,
        [lower, upper]: [f64; 2],
    ) -> Result<(f64, f64)> {
        let (Problem { shift, summary, .. }, n) = (self.problem, self.problem.n());
        let Summary { discs, diagonal, .. } =
            summary.as_ref().expect("a sparse matrix has a summary");
        let size = discs.magnitude() + shift.abs();
        let slack = 8.0 * f64::EPSILON * size;
        let slack = if is_negligible(slack, diagonal, [lower, upper]) { slack } else { 0.0 };
        let below = |point: f64, is_lower_end: bool| {
            let rounding = if is_lower_end { slack } else { -slack };
            match point {
                _ if point < discs.lower + rounding => Ok([0; 2]),
                _ if point > discs.upper + rounding => Ok([n; 2]),
                _ => count_below(analysis, point - shift, size),
            }
        };
        let (from, to) = (below(lower, true)?, below(upper, false)?);
        let most = to[1].saturating_sub(from[0]);
        Ok((most as f64, (most - to[0].saturating_sub(from[1])) as f64))
    }

    pub fn sums(&self) -> Result<Exact> {
        let factors = self.by_cholesky();
        if factors && let Some((analysis, interval)) = self.analysis().zip(self.interval()) {
            let (count, doubtful) = self.count_by_inertia(analysis, interval)?;
            if doubtful == 0.0 || self.eigen_cost() > TIE_BREAKING_COST {
                return Ok(vec![(count, doubtful)]);
            }
        }
        if !factors || self.interval().is_some() {
            let spectrum = self.spectrum()?;
            return self.targets.iter().map(|target| Self::sum(&spectrum, target)).collect();
        }
        let sum = |target: &Target| {
            let cholesky = self.cholesky(target)?;
            if target.is_log() {
                return Ok(cholesky.logdet());
            }
            let relative = cholesky.relative_error();
            let (trace, error) = careful_sum(cholesky.inverse_diagonal()?.into_iter());
            Ok((trace, error + relative * trace))
        };
        self.targets.iter().map(sum).collect()
    }

    pub fn gradient(&self, function: &Function) -> Result<(Exact, Vec<f64>)> {
        let (operator, target) = (self.problem.operator, &self.targets[0]);
        let (sum, gradient) = if self.by_cholesky() {
            let cholesky = self.cholesky(target)?;
            (cholesky.logdet(), cholesky.logdet_gradient(operator)?)
        } else {
            let spectrum = self.spectrum()?;
            let slope = |&x: &f64| function.derivative(function.clamp(x));
            let slopes: Vec<f64> = spectrum.values.iter().map(slope).collect();
            (Self::sum(&spectrum, target)?, spectrum.gradient(operator, &slopes)?)
        };
        match gradient.iter().find(|value| !value.is_finite()) {
            Some(bad) => Err(Error::NotFinite(format!("the gradient holds {bad}"))),
            None => Ok((vec![sum], gradient)),
        }
    }

    /// The diagonal of f(A), or f(A) times a vector, and a bound on the error of each entry.
    pub fn vector(&self, right: Option<&[f64]>) -> Result<(Vec<f64>, Vec<f64>)> {
        let (target, n) = (&self.targets[0], self.problem.n());
        if self.by_cholesky() {
            let cholesky = self.cholesky(target)?;
            let relative = cholesky.relative_error();
            let Some(right) = right else {
                let diagonal = cholesky.inverse_diagonal()?;
                let errors = diagonal.iter().map(|entry| relative * entry).collect();
                return Ok((diagonal, errors));
            };
            let mut solution = right.to_vec();
            cholesky.solve(&mut solution);
            let error = relative * norm(&solution);
            return Ok((solution, vec![error; n]));
        }
        let spectrum = self.spectrum()?;
        let (values, errors): (Vec<f64>, Vec<f64>) =
            Self::mapped(&spectrum, target)?.into_iter().unzip();
        let largest = |all: &[f64]| all.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let floor = f64::EPSILON * (4.0 + (n as f64).sqrt()) * largest(&values);
        Ok(match right {
            Some(right) => {
                let error = (largest(&errors) + floor) * norm(right);
                (spectrum.apply(&values, right), vec![error; n])
            }
            None => {
                let errors = spectrum.diagonal(&errors).iter().map(|error| error + floor).collect();
                (spectrum.diagonal(&values), errors)
            }
        })
    }

    /// Why an exact result can still miss the tolerance.
    pub fn limit(&self) -> &'static str {
        match self.interval() {
            Some(_) => {
                "that many eigenvalues lie on an end of the interval, or just outside, and were counted"
            }
            None => "rounding allows no better",
        }
    }

    pub fn run(&self) -> Run {
        let mut run = Run { method: Method::Exact, ..self.problem.run() };
        if self.problem.operator.entries().is_none() {
            run.matvecs = self.problem.n();
        }
        if self.problem.options.bounds.is_some() {
            run.warnings.push("the given bounds were not used: the exact method needs none".into());
        }
        run
    }
}

/// Whether an eigenvalue within `blur` of an end may simply be said to lie on it. One huge entry
/// can make the blur as large as the eigenvalues that are being counted.
fn is_negligible(blur: f64, typical: &[f64], ends: [f64; 2]) -> bool {
    let dwarfs = |value: &&f64| value.is_finite() && 1e-9 * value.abs() >= blur;
    let mut placed = ends.iter().filter(|end| end.is_finite() && **end != 0.0).peekable();
    let by_ends = placed.peek().is_some() && placed.all(|end| dwarfs(&end));
    by_ends || 2 * typical.iter().filter(dwarfs).count() >= typical.len()
}

/// The Euclidean norm, safe from overflow.
pub(super) fn norm(values: &[f64]) -> f64 {
    faer::ColRef::from_slice(values).norm_l2()
}
