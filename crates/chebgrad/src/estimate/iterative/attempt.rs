//! Carrying out a plan's set-up: the preconditioner, the precision and the spectral bounds.

use std::cell::RefCell;

use super::carried::Carried;
use super::context::Context;
use super::needs::Findings;
use super::plan::Plan;
use super::proved::{ProvedBounds, by_entries};
use super::rounding::Noise;
use super::search::{BoundsSearch, SavedSearch};
use crate::block::Block;
use crate::bounds::Bounds;
use crate::conditioning::KeptBlocks;
use crate::error::{Error, Result};
use crate::estimate::integrand::Running;
use crate::estimate::policy::{Attempt, Budget, Restart, Work};
use crate::estimate::request::{Problem, Task};
use crate::function::Domain;
use crate::operator::inspect;
use crate::precondition::{self, Built, Precondition, Subject, System};
use crate::simd::norm;
use crate::warning::Warning;

/// Work on a set-up. It also gets the first block of probes, if a search has begun that.
pub type Job<'j> = dyn for<'s> FnMut(&'s Context<'s>, Option<Running<'s>>) -> Attempt<()> + 'j;

/// What one attempt leaves to the next.
#[derive(Default)]
pub struct Kept {
    pub(super) built: Option<(Precondition, Built)>,
    /// The search for bounds under that preconditioner, and a mark of it if it is the user's.
    pub(super) search: Option<(f64, SavedSearch)>,
    /// Whether later calls may want the search.
    pub keeps: bool,
    /// Whether the matrix has been proved definite.
    pub(super) definite: bool,
    pub carried: Carried,
    blocks: RefCell<KeptBlocks>,
}

impl Kept {
    /// Sets up for `work`. The plan keeps what was found out about the spectrum.
    pub(super) fn attempt(
        &mut self,
        problem: &Problem<'_>,
        budget: &Budget<'_>,
        plan: &mut Plan,
        work: &mut Job<'_>,
    ) -> Attempt<()> {
        let (options, is_plain, kind) = (&problem.options, plan.is_plain(), plan.precondition);
        budget.alternative.set(plan.upgrade);
        let given = ProvedBounds::given(problem, plan)?;
        let is_stored = is_plain || kind == Precondition::Jacobi;
        // Conjugate gradients need no bounds, and their residual proves their result.
        let is_solve = matches!(problem.task, Task::Solve(_));
        plan.findings = plan.findings.or(is_solve.then(|| Findings::trusted(Bounds::ALL)));
        let is_known = (given.is_some() && !options.has_tolerance())
            || plan.findings.is_some()
            || self.carried.kind().is_some()
            || (self.definite && !is_stored);
        let of_entries = if is_known { Bounds::ALL } else { by_entries(problem, !is_plain)? };
        self.definite |= of_entries.lower > 0.0;
        plan.definite = self.definite;

        if self.built.as_ref().is_none_or(|built| built.0 != kind) {
            (self.built, self.search) = (None, None);
            let subject = Subject { is_deep: plan.is_deep, ..problem.subject() };
            let built = precondition::build(kind, subject, of_entries)?;
            budget.charge(Work { matvecs: built.matvecs as f64, cost: 0.0 });
            self.built = Some((kind, built));
        }
        let is_custom = kind == Precondition::Custom;
        let built = self.built.as_ref().and_then(|built| built.1.preconditioner.as_deref());
        let preconditioner =
            if is_custom { options.preconditioner } else { built.map(|built| built as _) };
        let stated = match preconditioner {
            Some(preconditioner) => preconditioner.bounds().filter(|_| plan.trusting || !is_custom),
            None if !is_plain => return Err(Restart::DropPreconditioner),
            None if problem.summary.is_some() => Some(of_entries),
            None => problem.operator.bounds().map(|bounds| bounds.shifted(problem.shift)),
        };
        if options.bounds.is_some() && !is_plain {
            budget.warn(Warning::BoundsUnusedByPreconditioner);
        }

        let (mut system, mut mark) =
            (System::new(problem.operator, problem.shift, preconditioner)?, 0.0);
        if is_custom {
            system.is_shareable = false;
            if !options.takes_on_trust(problem.task) {
                system.size = checked_size(&system, options.seed)?;
                budget.charge(Work::step(system.operator()));
            }
            if self.keeps && !is_solve {
                mark = norm(system.unwhiten(&Block::signs(problem.n(), 1, 0, 0))?.as_slice());
            }
        }
        let noise = Noise::choose(problem, budget, plan, &mut system)?;
        let size = if is_plain { problem.size() } else { system.size };
        let unit = if size.is_normal() { size.log2().floor().exp2() } else { 1.0 };

        let is_step = problem.task.is_at_point();
        let guess = if is_step { self.carried.guess(problem, &system)? } else { None };
        let proved = ProvedBounds::new(problem, plan, stated, given);
        let ready =
            guess.map(Findings::trusted).or(plan.findings).or_else(|| proved.sufficient(problem));
        let (mut findings, first_block) = match ready {
            Some(findings) => (findings, None),
            None => {
                let saved = self.search.take().filter(|saved| saved.0 == mark).map(|saved| saved.1);
                let mut search =
                    BoundsSearch::new(problem, &system, plan, unit, proved.bounds, noise, saved);
                let findings = search.search(budget)?;
                self.search = self.keeps.then(|| (mark, search.save()));
                self.definite |= findings.certain
                    && problem.domain == Domain::Positive
                    && !options.assume_definite;
                (proved.reconcile(findings, budget), search.into_first_block())
            }
        };
        plan.findings = Some(findings);
        warn_of_unproved(findings, budget)?;
        // With a tolerance, missing it says as much.
        if !options.has_tolerance() && noise.swamps_shift(problem, findings) {
            budget.warn(Warning::ShiftSwamped);
        }
        if is_step && guess.is_none() {
            findings.bounds = self.carried.remember(kind, findings, problem.domain);
        }
        // Fixed work is the same at nearby matrices only with the same preconditioner.
        budget.alternative.set(plan.upgrade.filter(|_| options.has_tolerance()));
        let found = (findings, noise, unit);
        work(&Context::new(problem, budget, *plan, &system, found, &self.blocks), first_block)
    }
}

fn warn_of_unproved(findings: Findings, budget: &Budget<'_>) -> Attempt<()> {
    if let Some(least) = findings.may_be_negative {
        budget.warn(Warning::AssumedSemidefinite(least));
    }
    if !findings.certain {
        budget.factor_if_affordable()?;
        budget.warn(Warning::DomainUnproved);
    }
    Ok(())
}

/// The size of G A Gᵀ for a user's G, whose two products must fit each other.
fn checked_size(system: &System<'_>, seed: u64) -> Result<f64> {
    match inspect(system.operator(), seed) {
        Err(Error::InvalidInput(cause)) => Err(Error::InvalidInput(format!(
            "the preconditioner must give G x and Gᵀ x for one fixed matrix G; with it, {cause}"
        ))),
        found => found.map(|found| found.size),
    }
}
