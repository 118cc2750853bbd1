//! What the user should know about a result. A message names an option in brackets.

use std::fmt;

use crate::bounds::Bounds;
use crate::precondition::Precondition;

/// Something about a result that needs attention.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The error bar is wider than the tolerance.
    ToleranceMissed {
        /// The error bar.
        error: f64,
        /// The tolerance, as an absolute error.
        tolerance: f64,
        /// Whether an absolute tolerance was given.
        has_atol: bool,
        /// Why the work ended.
        reason: StopReason,
    },
    /// The gradient's error bar is wider than its tolerance.
    GradientToleranceMissed {
        /// The error, as a share of the gradient's norm.
        relative_error: f64,
        /// Why the work ended.
        reason: StopReason,
    },
    /// The monitor cancelled the work on the value.
    Interrupted,
    /// The monitor cancelled the work on the gradient.
    GradientInterrupted,
    /// The gradient wanted this degree, and the work limit allowed less.
    GradientDegreeLimited(usize),
    /// Mirrored entries differed by up to this share, and their means were used.
    Asymmetry(f64),
    /// The diagonal was off that of a Laplacian by up to this share.
    InexactLaplacian(f64),
    /// Negative eigenvalues down to this one could not be ruled out.
    AssumedSemidefinite(f64),
    /// An eigenvalue outside the function's domain could not be ruled out.
    DomainUnproved,
    /// The user's function had one value at every sample.
    ConstantFunction,
    /// The determinant of I − ρW may have passed through 0 beyond this |ρ|.
    DeterminantMayVanish(f64),
    /// The given bounds miss part of the spectrum.
    BoundsWrong(Bounds),
    /// The given bounds were trusted without proof.
    BoundsUnverified,
    /// The given bounds do not describe the preconditioned matrix.
    BoundsUnusedByPreconditioner,
    /// The exact method has no use for the given bounds.
    BoundsUnusedByExact,
    /// The preconditioner that was asked for broke down.
    PreconditionerFailed(Precondition),
    /// The user's preconditioner cannot be sent to the executor's workers.
    ExecutorUnused,
    /// Single precision was asked for, of a matrix that is not stored.
    SingleNeedsEntries,
    /// Single precision was asked for, and cannot resolve the spectrum.
    SingleTooCoarse,
    /// Single precision was asked for, of a gradient.
    GradientInDouble,
    /// A method, a precision or a distribution was asked for that vectors do not have.
    VectorBySeries,
    /// At this mean degree, the series may hold less than half of the gradient.
    GradientDegreeTooLow(usize),
    /// The monitor cancelled the work before there was a gradient, and zeros stand in its place.
    GradientMissing,
    /// More than one entry in twenty has an error bar that is wider than its tolerance.
    EntryToleranceMissed {
        /// The error bar, as a share of the entry, that 95% of them are within.
        relative_error: f64,
        /// Why the work ended.
        reason: StopReason,
    },
    /// A diagonal meets its tolerance as a whole, but this share of its entries are lost in their error bars.
    EntriesUnresolved(f64),
    /// The rounding of the entries or the products is not small beside the shift, and widens the error bar.
    ShiftSwamped,
    /// A compiled program's table is too short for the degree that the spectrum needs.
    DegreeLimited {
        /// The mean degree that it needs.
        wanted: usize,
        /// The one that fits.
        used: usize,
    },
}

/// Why the work ended before the tolerance was met.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum StopReason {
    /// The number of probes was given.
    FixedProbes,
    /// The degree was given.
    FixedDegree,
    /// Rounding allows no better.
    Rounding,
    /// The degree that is needed is past the work limit.
    DegreePastLimit,
    /// About so many more products are needed, which is past the work limit.
    ProductsPastLimit(f64),
    /// Eigenvalues lie within rounding of an end of the interval that is counted.
    EigenvaluesOnEnds,
    /// The monitor cancelled the work.
    Interrupted,
}

impl StopReason {
    /// What to blame for an error that more probes cannot shrink.
    pub(crate) fn of_systematic(degree_is_free: bool, truncation: f64, rounding: f64) -> Self {
        match degree_is_free {
            false => Self::FixedDegree,
            true if truncation < rounding => Self::Rounding,
            true => Self::DegreePastLimit,
        }
    }
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FixedProbes => write!(f, "the number of probes is fixed"),
            Self::FixedDegree => write!(f, "the degree is fixed"),
            Self::Rounding => write!(f, "rounding allows no better"),
            Self::DegreePastLimit => {
                write!(f, "the degree that it needs is past the work limit (max_matvecs)")
            }
            Self::ProductsPastLimit(matvecs) => write!(
                f,
                "it would take about {matvecs:.0e} more products, which is past the work limit \
                 (max_matvecs)"
            ),
            Self::EigenvaluesOnEnds => write!(
                f,
                "that many eigenvalues lie on an end of the interval, or just outside, and were \
                 counted"
            ),
            Self::Interrupted => Warning::Interrupted.fmt(f),
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ToleranceMissed { error, tolerance, has_atol, reason } => {
                let advice =
                    ". A larger relative tolerance (rtol) or an absolute one (atol) may do";
                let advice = if has_atol { "" } else { advice };
                write!(
                    f,
                    "the error {error:.2e} is above the tolerance {tolerance:.2e}: {reason}{advice}"
                )
            }
            Self::GradientToleranceMissed { relative_error, reason } => write!(
                f,
                "the gradient's relative error {relative_error:.2e} is above its tolerance \
                 (gradient_rtol): {reason}"
            ),
            Self::EntryToleranceMissed { relative_error, reason } => write!(
                f,
                "one entry in twenty has a relative error of {relative_error:.2e} or more, which \
                 is above its tolerance (entry_rtol): {reason}"
            ),
            Self::EntriesUnresolved(share) => write!(
                f,
                "{:.0}% of the entries have an error bar of more than half their size, since the \
                 tolerance holds only for the norm of all: give one for each entry (entry_rtol)",
                100.0 * share
            ),
            Self::ShiftSwamped => write!(
                f,
                "the matrix's rounding is close to the shift (shift), which widens the error bar: \
                 give it in double precision or raise the shift"
            ),
            Self::Interrupted => write!(f, "interrupted: this is the estimate so far"),
            Self::GradientInterrupted => write!(f, "interrupted: this is the gradient so far"),
            Self::GradientDegreeLimited(degree) => write!(
                f,
                "the gradient wants a degree of {degree}, which is past the work limit \
                 (max_matvecs): it is still unbiased, but noisier"
            ),
            Self::GradientDegreeTooLow(degree) => write!(
                f,
                "a degree of {degree} is too low for this spectrum: the gradient may be off by more \
                 than its own size"
            ),
            Self::DegreeLimited { wanted, used } => write!(
                f,
                "this spectrum needs a degree of {wanted}, but only {used} was used, so the estimate \
                 is noisy and may be biased: give the degree (degree) or a shift (shift)"
            ),
            Self::GradientMissing => write!(f, "interrupted before there was a gradient"),
            Self::Asymmetry(share) => write!(
                f,
                "mirrored entries differ by up to a relative {share:.0e}, so their means were used"
            ),
            Self::InexactLaplacian(share) => write!(
                f,
                "the diagonal is off that of a Laplacian by up to a relative {share:.0e}, which \
                 was taken for rounding"
            ),
            Self::AssumedSemidefinite(least) => write!(
                f,
                "the matrix was taken to be semidefinite: no negative eigenvalue was seen, but \
                 ones down to {least:.1e} could not be ruled out. If you know that it is, say so \
                 (assume_definite)"
            ),
            Self::DomainUnproved => write!(
                f,
                "an eigenvalue outside the function's domain could not be ruled out within the \
                 work limit; give bounds (bounds) or a shift (shift), or use the exact method"
            ),
            Self::ConstantFunction => write!(
                f,
                "the function has one value wherever it was sampled. If it has a feature narrower \
                 than 1/40,000 of the spectrum, that was missed: use the exact method"
            ),
            Self::DeterminantMayVanish(rho) => write!(
                f,
                "the determinant is positive, but beyond |ρ| = {rho:.6} it may have passed \
                 through 0 on the way"
            ),
            Self::BoundsWrong(Bounds { lower, upper }) => write!(
                f,
                "the given bounds [{lower}, {upper}] miss part of the spectrum, so others were found"
            ),
            Self::BoundsUnverified => write!(
                f,
                "the given bounds could not be verified within the work limit, and were trusted"
            ),
            Self::BoundsUnusedByPreconditioner => {
                write!(f, "the given bounds were not used: preconditioning changes the spectrum")
            }
            Self::BoundsUnusedByExact => {
                write!(f, "the given bounds were not used: the exact method needs none")
            }
            Self::PreconditionerFailed(kind) => {
                write!(f, "the {kind} preconditioner failed on this matrix, and was not used")
            }
            Self::ExecutorUnused => {
                write!(f, "workers cannot rebuild a user's preconditioner, so the probes ran here")
            }
            Self::SingleNeedsEntries => write!(
                f,
                "single precision needs a stored matrix, as it is, scaled or with an incomplete \
                 factor, so f64 was used"
            ),
            Self::SingleTooCoarse => {
                write!(f, "single precision could not resolve this spectrum, so f64 was used")
            }
            Self::GradientInDouble => write!(f, "gradients are computed in f64"),
            Self::VectorBySeries => {
                write!(f, "vectors come from the Chebyshev series at a fixed degree, in f64")
            }
        }
    }
}
