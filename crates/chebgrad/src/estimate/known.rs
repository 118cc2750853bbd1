//! Bounds that cost no products: those that the entries prove, and those that the user gives.

use super::ledger::Ledger;
use super::pilot::{Findings, Needs};
use super::problem::Problem;
use super::target::Target;
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::function::Domain;
use crate::matrix::{Dominance, dominance};
use crate::precondition::Precondition;

const UNBOUNDED: Bounds = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

pub(super) struct Known {
    /// Infinite where nothing is proved.
    pub proved: Bounds,
    /// Whether they come from the entries, and so are within a small factor of the spectrum.
    by_entries: bool,
    given: Option<Bounds>,
    /// Fixed work takes the user's word. A tolerance is a promise, and cannot rest on it.
    on_trust: bool,
}

impl Known {
    /// For the operator after preconditioning. Without `trusting`, nobody's word is taken.
    pub fn new(problem: &Problem<'_>, kind: Precondition, trusting: bool) -> Result<Self> {
        let given = problem.options.bounds.filter(|_| trusting && kind == Precondition::None);
        let given = given.map(|given| plausible(given, problem)).transpose()?;
        let on_trust = given.is_some() && !problem.options.has_tolerance();
        let proved = if on_trust { UNBOUNDED } else { proved(problem, kind, trusting)? };
        Ok(Self { proved, by_entries: trusting && problem.summary.is_some(), given, on_trust })
    }

    /// These bounds, if a search could not do much better for the purpose.
    pub fn sufficient(&self, needs: Needs<'_>) -> Option<Findings> {
        let Bounds { lower, upper } = self.proved;
        let lower_will_do = match needs.domain {
            Domain::Positive if needs.tight_lower => lower > 5e-3 * upper,
            Domain::Positive => lower > 0.0,
            _ => lower >= 0.0,
        };
        let will_do =
            self.by_entries && lower_will_do && needs.targets.iter().all(Target::is_one_sided);
        let (bounds, floor) = match self.given {
            Some(given) if self.on_trust || (given.lower <= lower && upper <= given.upper) => {
                (given, given.lower)
            }
            // The error bar then rests on the proved bound, and the recurrence tests the given ones.
            Some(given) if will_do && !needs.tight_lower => (given, lower),
            None if will_do => (self.proved, lower),
            _ => return None,
        };
        Some(Findings { bounds, floor, seen: None, certain: true, settled: true })
    }

    /// Sets the user's bounds against what a search found.
    pub fn reconcile(&self, found: Findings, ledger: &Ledger<'_>) -> Findings {
        let (Some(given), Some(seen)) = (self.given, found.seen) else { return found };
        if !holds(given, seen) {
            warn_of_wrong(given, ledger);
            return found;
        }
        if found.settled {
            return found;
        }
        ledger
            .warn("the given bounds could not be verified within the work limit, and were trusted");
        Findings { bounds: given, floor: given.lower, certain: true, settled: true, ..found }
    }
}

pub(super) fn warn_of_wrong(Bounds { lower, upper }: Bounds, ledger: &Ledger<'_>) {
    ledger.warn(format!(
        "the given bounds [{lower}, {upper}] miss part of the spectrum, so others were found"
    ));
}

fn holds(given: Bounds, seen: Bounds) -> bool {
    let slack = 1e-12 * given.magnitude();
    given.lower - slack <= seen.lower && seen.upper <= given.upper + slack
}

/// The user's bounds, unless the diagonal, which lies within the spectrum, refutes them.
fn plausible(given: Bounds, problem: &Problem<'_>) -> Result<Bounds> {
    let Bounds { lower, upper } = given;
    if problem.summary.as_ref().is_some_and(|summary| !holds(given, summary.diagonal_range)) {
        return Err(Error::OutsideBounds { lower, upper });
    }
    let least = if problem.domain == Domain::Real { f64::NEG_INFINITY } else { 0.0 };
    Ok(Bounds { lower: lower.max(least), upper: upper.max(least) })
}

/// What the entries or the operator's structure prove.
fn proved(problem: &Problem<'_>, kind: Precondition, trusting: bool) -> Result<Bounds> {
    let Problem { operator, shift, summary, domain, .. } = problem;
    let (Some(entries), Some(summary)) = (operator.entries(), summary) else {
        let claimed = operator.bounds().filter(|_| trusting);
        return Ok(claimed.map_or(UNBOUNDED, |bounds| bounds.shifted(*shift)));
    };
    let scaled = kind != Precondition::None;
    let mut known = summary.discs;
    if scaled {
        known = Bounds { lower: 1.0 - summary.dominance, upper: 1.0 + summary.dominance };
    }
    let rounding = summary.row_rounding() * known.magnitude();
    known.upper += rounding;
    // Rows that sum to 0, as in a graph Laplacian, do so only to rounding.
    known.lower = if known.lower.abs() <= rounding { 0.0 } else { known.lower - rounding };
    if *domain == Domain::Positive {
        match dominance(entries.matrix(), summary, scaled) {
            Dominance::AtLeast(lower) => known.lower = lower,
            Dominance::Unknown => known.lower = known.lower.min(0.0),
            Dominance::Singular => {
                let cause = "it is singular: a connected set of its rows sums to zero, as in a graph Laplacian";
                return Err(Error::NotPositiveDefinite(cause.into()));
            }
        }
    }
    Ok(if kind == Precondition::Fsai { UNBOUNDED } else { known })
}
