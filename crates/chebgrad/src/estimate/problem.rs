//! A checked request: the operator, its shift, and where its spectrum must lie.

use std::time::Instant;

use super::{Options, Precision, Probing, Run};
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::function::Domain;
use crate::matrix::{SparseMatrix, Summary};
use crate::operator::{Differentiable, Symmetric};
use crate::precondition::Precondition;

/// A semidefinite matrix may have eigenvalues this far below 0, relative to its largest.
const NEGATIVE_SLACK: f64 = 1e-10;

pub(super) struct Problem<'a> {
    pub operator: &'a dyn Differentiable,
    pub shift: f64,
    pub domain: Domain,
    /// With the bounds restated for this shift.
    pub options: Options<'a>,
    /// For a stored matrix.
    pub summary: Option<Summary>,
    started: Instant,
}

impl<'a> Problem<'a> {
    /// `extra_shift` comes on top of the one in the options.
    pub fn new(
        operator: &'a dyn Differentiable,
        domain: Domain,
        extra_shift: f64,
        options: &Options<'a>,
    ) -> Result<Self> {
        let started = Instant::now();
        options.check()?;
        require!(operator.dim() > 0, "the matrix is empty");
        let shift = options.shift + extra_shift;
        let mut options = *options;
        if let Some(given) = &mut options.bounds {
            *given = given.shifted(extra_shift);
            require!(
                domain != Domain::Positive || given.lower > 0.0,
                "this function needs a positive lower bound, not {}",
                given.lower
            );
        }
        let summary = operator.entries().map(|entries| Summary::new(entries.matrix(), shift));
        let problem = Self { operator, shift, domain, options, summary, started };
        problem.check_diagonal()?;
        Ok(problem)
    }

    /// The same problem on a reordered copy of the matrix.
    pub fn on(&self, copy: &'a Symmetric<'a>) -> Self {
        Self { operator: copy, summary: Some(Summary::new(copy.matrix(), self.shift)), ..*self }
    }

    pub fn sparse(&self) -> Option<&'a SparseMatrix<'a>> {
        self.operator.entries()?.sparse()
    }

    pub fn n(&self) -> usize {
        self.operator.dim()
    }

    fn check_diagonal(&self) -> Result<()> {
        let Some(summary) = &self.summary else { return Ok(()) };
        if !(summary.discs.lower.is_finite() && summary.discs.upper.is_finite()) {
            return Err(Error::NotFinite("the sums of the matrix's rows overflow".into()));
        }
        let least = summary.diagonal_range.lower;
        if check_domain(self.domain, summary.diagonal_range, 0.0).is_ok() {
            return Ok(());
        }
        let row = summary.diagonal.iter().position(|&entry| entry == least).unwrap_or(0) + 1;
        Err(Error::NotPositiveDefinite(format!(
            "diagonal entry {row} is {least} (counting from 1), so it is indefinite or singular"
        )))
    }

    /// A record with nothing special in it, stamped with the time so far.
    pub fn run(&self) -> Run {
        Run {
            n: self.n(),
            seed: self.options.seed,
            seconds: self.started.elapsed().as_secs_f64(),
            precondition: Precondition::None,
            precision: Precision::F64,
            probing: Probing::Plain,
            ..Run::default()
        }
    }
}

/// Refuses a spectrum that is `seen` to leave the domain. `rounding` is how far it may be off.
pub(super) fn check_domain(domain: Domain, seen: Bounds, rounding: f64) -> Result<()> {
    let slack = if domain == Domain::Positive { 0.0 } else { NEGATIVE_SLACK * seen.magnitude() };
    let Bounds { lower, upper } = seen;
    Err(Error::NotPositiveDefinite(match domain {
        Domain::Real => return Ok(()),
        _ if lower < -(rounding + slack) => {
            format!("it is indefinite, with an eigenvalue at or below {lower:.3e}")
        }
        Domain::Positive if lower <= rounding => format!(
            "it is singular to working precision, with eigenvalues from {lower:.1e} to {upper:.1e}"
        ),
        _ => return Ok(()),
    }))
}

/// Why an error bar is wider than the tolerance, and what the user can do about it.
pub(super) fn shortfall(options: &Options<'_>, size: f64, error: f64, cause: &str) -> String {
    let tolerance = options.tolerance(size);
    let mut text = format!("the error {error:.2e} is above the tolerance {tolerance:.2e}: {cause}");
    if options.atol.is_none() {
        text += if size.abs() < 10.0 * error {
            ". The value is too near zero for a relative tolerance: give an absolute one (--atol)"
        } else {
            ". A larger relative tolerance (--rtol) or an absolute one (--atol) may do"
        };
    }
    text
}
