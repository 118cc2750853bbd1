//! How a plan can end without a result.

use crate::error::Error;
use crate::precondition::Precondition;

/// The reason to leave a plan for another.
pub enum Restart {
    /// An eigenvalue turned up outside the bounds.
    WrongBounds,
    Precondition(Precondition),
    /// The preconditioner has proved poor, or its rounding hides the least eigenvalue.
    DropPreconditioner,
    DoublePrecision,
    /// The noise of products hides the shift, which the deep Nyström form may keep clear of it.
    Deepen,
    /// A factorisation has turned out to be the better way.
    Factor,
    /// No plan would do.
    Abort(Error),
}

impl Restart {
    /// Whether the plan is left only for a quicker one, so that what it has found still holds.
    pub fn is_for_speed(&self) -> bool {
        matches!(self, Self::Factor | Self::Precondition(_))
    }
}

impl From<Error> for Restart {
    fn from(error: Error) -> Self {
        match error {
            Error::OutsideBounds { .. } => Self::WrongBounds,
            error => Self::Abort(error),
        }
    }
}

pub type Attempt<T> = Result<T, Restart>;
