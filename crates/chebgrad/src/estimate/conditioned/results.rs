//! The gradient and the diagonal that rounds of conditioned draws give.

use super::reuse::OldDraws;
use super::rounds::{Outcome, Rounds};
use crate::block::LANES;
use crate::conditioning::Forms;
use crate::error::{Error, Result};
use crate::estimate::integrand::Running;
use crate::estimate::iterative::Context;
use crate::estimate::policy::{Attempt, SoFar};
use crate::estimate::request::{Estimate, Probing, Run, VectorEstimate};
use crate::estimate::sampling::{self, sample_sums};
use crate::krylov::symmetrize;
use crate::simd::norm;
use crate::warning::{StopReason, Warning};

/// The diagonal of A⁻¹, or of B A⁻¹ Bᵀ. None if a solve for each entry is the quicker way.
pub fn diagonal<'a>(context: &'a Context<'a>) -> Attempt<Option<VectorEstimate>> {
    let (options, forms) =
        (context.options(), context.problem.rows.map_or(Forms::Diagonal, Forms::Rows));
    let estimate = |Outcome { tally, degree, reason, .. }| -> Result<_> {
        let (values, errors) = (tally.values(), tally.entry_errors());
        let run = Run {
            degree,
            probes: tally.samples,
            probing: Probing::Conditioning,
            interrupted: reason == Some(StopReason::Interrupted),
            ..context.run(false)
        };
        let (error, reason) = (norm(&errors), reason.unwrap_or(StopReason::Rounding));
        let found = VectorEstimate::judged((values, errors, error), run, options, reason)?;
        Ok(VectorEstimate { converged: found.converged && context.is_certain(0), ..found })
    };
    let keep = |outcome| {
        if let Ok(found) = estimate(outcome) {
            context.budget.keep(|| SoFar::Diagonal(found));
        }
    };
    let outcome = Rounds::new(context, forms, LANES)?.run(keep)?;
    Ok(outcome.map(estimate).transpose()?)
}

/// log det A, and A⁻¹ on the pattern of A.
pub fn sum_with_gradient<'a>(
    context: &'a Context<'a>,
    first_block: Option<Running<'a>>,
) -> Attempt<(Estimate, Vec<f64>)> {
    let (options, budget) = (context.options(), context.budget);
    let value = sample_sums(context, first_block)?;
    let (estimate, of_value) = (value.estimates().remove(0), value.tally.samples.len());
    drop(value);
    budget.keep(|| SoFar::Sums(vec![estimate.clone()]));
    let attach = |Outcome { tally, reason, .. }| {
        let (matrix, mut gradient) =
            (context.problem.stored().expect("it is sparse").matrix, tally.values());
        symmetrize(matrix, gradient.as_chunks_mut::<1>().0);
        let size = norm(&gradient);
        let mut errors = tally.gradient_errors(size);
        errors.each.iter_mut().for_each(|each| symmetrize(matrix, each.as_chunks_mut::<1>().0));
        let mut estimate = estimate.clone();
        if reason == Some(StopReason::Interrupted) && !estimate.run.interrupted {
            (estimate.converged, estimate.run.interrupted) = (false, true);
            estimate.run.warn(Warning::GradientInterrupted);
        }
        let reason = reason.unwrap_or(StopReason::FixedProbes);
        estimate.judge_gradient(options, size, errors.of_norm, errors.each, reason);
        (estimate.run.matvecs, estimate.run.seconds) = (0, context.problem.run().seconds);
        estimate.run = budget.sign(Run { probing: Probing::Conditioning, ..estimate.run });
        (estimate, gradient)
    };
    let keep = |outcome| {
        let (estimate, gradient) = attach(outcome);
        budget.keep(|| SoFar::Gradient(estimate, gradient));
    };
    match Rounds::new(context, Forms::Entries, of_value)?.run(keep)? {
        Some(outcome) => Ok(attach(outcome)),
        None => sampling::sum_with_gradient(context, None),
    }
}

/// For an optimiser: log det A as the draws give it, and A⁻¹ on the pattern of A or in its rows. The
/// gradient's error is the least tolerance that it meets.
pub fn at_point<'a>(context: &'a Context<'a>) -> Attempt<(Estimate, Vec<f64>, Option<OldDraws>)> {
    let (problem, forms) =
        (context.problem, context.problem.rows.map_or(Forms::Entries, Forms::Rows));
    let outcome = Rounds::new(context, forms, LANES)?.run(drop)?;
    let Outcome { tally, degree, logdet, reason, draws } = outcome.expect("a step takes no solves");
    if reason == Some(StopReason::Interrupted) {
        return Err(Error::Cancelled.into());
    }
    let mut gradient = tally.values();
    if let Forms::Entries = forms {
        symmetrize(problem.stored().expect("it is sparse").matrix, gradient.as_chunks_mut::<1>().0);
    }
    let mut sum = Estimate::new(logdet.0, logdet.1, true, Run { degree, ..context.run(false) });
    sum.gradient_error = problem.entries_rtol().map(|rtol| rtol * tally.excess()[0]);
    Ok((sum, gradient, draws))
}
