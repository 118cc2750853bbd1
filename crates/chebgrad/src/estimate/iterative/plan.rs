//! The choices that an attempt with probes starts from.

use super::needs::{Findings, Needs, STEPS_FOR_TIGHT_BOUNDS};
use crate::error::{Result, require};
use crate::estimate::policy::{Alternative, Budget, Work, least_preconditioned_blocks};
use crate::estimate::request::{Precision, Problem};
use crate::precondition::{self, Precondition};
use crate::warning::Warning;

#[derive(Clone, Copy)]
pub struct Plan {
    pub precondition: Precondition,
    /// What may replace it: nothing once one has been dropped, or if the user has chosen.
    pub upgrade: Option<Alternative>,
    /// Whether the deep Nyström form is still to be tried if noise hides the shift, and whether this is it.
    pub may_deepen: bool,
    pub is_deep: bool,
    /// Whether the problem is a reordered copy of the user's matrix.
    pub reordered: bool,
    /// Whether what the user or the operator states of the spectrum is believed.
    pub trusting: bool,
    /// Whether the matrix was known to be definite before any search.
    pub definite: bool,
    /// False once single precision has failed.
    pub single_allowed: bool,
    /// The bounds, if an attempt on the same operator has found them.
    pub findings: Option<Findings>,
}

impl Plan {
    pub fn first(problem: &Problem<'_>, reordered: bool) -> Result<Self> {
        let options = &problem.options;
        // Fixed work takes given bounds on trust, and a preconditioner would void them.
        let keeps_bounds = options.bounds.is_some() && !options.has_tolerance();
        let is_free = problem.allows_preconditioner()
            && !keeps_bounds
            && options.precondition == Precondition::Auto;
        let precondition = match (options.precondition, problem.stored()) {
            (Precondition::Auto, Some(stored)) if is_free && problem.gains_from_scaling() => {
                let may_factor = options.has_tolerance() && options.precision != Precision::F32;
                precondition::first(stored, may_factor)
            }
            (Precondition::Auto | Precondition::None, _) => Precondition::None,
            (forced, _) => {
                require!(
                    problem.allows_preconditioner(),
                    "a preconditioner applies only to one log-determinant or one inverse, and its gradient"
                );
                forced
            }
        };
        let upgrade = is_free.then(|| alternative(problem, precondition)).flatten();
        let may_deepen = (is_free || precondition == Precondition::Nystrom)
            && problem.has_noise_and_shift()
            && precondition::may_deepen(problem.n(), problem.stable_rank(), options.max_matvecs);
        Ok(Self {
            precondition,
            upgrade,
            may_deepen,
            is_deep: false,
            reordered,
            trusting: true,
            definite: false,
            single_allowed: true,
            findings: None,
        })
    }

    pub fn is_plain(&self) -> bool {
        self.precondition == Precondition::None
    }

    pub fn with_preconditioner(self, precondition: Precondition) -> Self {
        Self { precondition, upgrade: None, single_allowed: true, findings: None, ..self }
    }

    /// With Nyström in its deep form, or in the usual one once that has failed.
    pub fn with_nystrom(self, is_deep: bool) -> Self {
        Self { may_deepen: false, is_deep, ..self.with_preconditioner(Precondition::Nystrom) }
    }

    /// Goes back to what has no rounding of its own.
    pub fn without_preconditioner(self, problem: &Problem<'_>, budget: &Budget<'_>) -> Self {
        let failed = self.precondition;
        if problem.options.precondition == failed {
            budget.warn(Warning::PreconditionerFailed(failed));
        }
        let stored = problem.stored().filter(|_| problem.gains_from_scaling());
        let scaling =
            stored.map(|stored| precondition::first(stored, false)).filter(|&kind| kind != failed);
        self.with_preconditioner(scaling.unwrap_or(Precondition::None))
    }
}

fn alternative(problem: &Problem<'_>, kind: Precondition) -> Option<Alternative> {
    let upgrade = precondition::upgrade(kind, problem.subject(), problem.stable_rank())?;
    let step = Work::lanczos_step_of(problem.n(), upgrade.product);
    Some(Alternative {
        kind: upgrade.kind,
        building: Work { matvecs: upgrade.building / upgrade.product, cost: upgrade.building },
        hoped: step * upgrade.steps,
        feared: step * upgrade.most_steps,
        // The variance of an inverse stays as it is.
        variance_gain: if problem.is_logdet() { upgrade.variance_gain } else { 1.0 },
        least_blocks: least_preconditioned_blocks(problem),
        // An optimiser carries its bounds along.
        for_bounds: if Needs::of(problem).tight_lower {
            problem.task.recurring(STEPS_FOR_TIGHT_BOUNDS)
        } else {
            0.0
        },
    })
}
