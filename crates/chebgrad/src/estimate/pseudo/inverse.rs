//! The trace of a stored matrix's pseudo-inverse, and its gradient.
//!
//! Probes run on the lifted matrix. Their preconditioner, and the factorisation that may take over
//! from them, are those of the grounded one. So a result is the lifted matrix's, unless it is exact.

use super::correction::LowRank;
use super::family::Family;
use super::grounded::Grounded;
use super::lifted::Lifted;
use super::probing::{carrying, named};
use super::tolerance::WithGradient;
use crate::dense::dot;
use crate::error::{Error, Result};
use crate::estimate::factored::Factoring;
use crate::estimate::iterative::Iterative;
use crate::estimate::policy::{Attempt, Budget, Restart, SoFar, Work};
use crate::estimate::request::{Estimate, Options, Problem, Target, Task};
use crate::estimate::sampling::{sample_sums, sum_with_gradient};
use crate::estimate::setup::Setup;
use crate::exact::Cholesky;
use crate::function::Function;
use crate::simd::careful_sum;
use crate::warning::StopReason;

/// The steps with a block that building a preconditioner and its first probes are worth.
const LEAST_STEPS: f64 = 300.0;

/// `task` is the sum, or its gradient, for which `grounded` must be unscaled.
pub fn pseudo_inverse(
    lifted: &Lifted<'_>,
    grounded: &Grounded,
    task: Task,
    setup: &mut Setup,
    options: &Options<'_>,
) -> Result<WithGradient> {
    let (targets, family) =
        (Target::only(&Function::Inverse), Family { grounded, operator: lifted.operator });
    let problem = setup.problem(&family, task, targets.clone(), options)?;
    let factor = |factoring: &Factoring<'_>, budget: &Budget<'_>| match task {
        Task::Sum => Ok((exact_trace(lifted, grounded, factoring, budget)?, Vec::new())),
        _ => exact_gradient(lifted, grounded, factoring, budget),
    };
    let iterate = |_: &mut Iterative, budget: &Budget<'_>| -> Attempt<WithGradient> {
        budget.reconsider(Work::step(&grounded.matrix) * LEAST_STEPS)?;
        let found = carrying(lifted, grounded, &problem, |options| {
            let on_lifted = Problem::new(lifted, task, targets, options, &mut None)?;
            Iterative::default().run(&on_lifted, budget, |context, begun| match task {
                Task::Sum => Ok((sample_sums(context, begun)?.estimates().remove(0), Vec::new())),
                _ => sum_with_gradient(context, begun),
            })
        });
        // A factor copes with faint rows that drown the probes.
        if let Err(Restart::Abort(Error::NotPositiveDefinite(_))) = found {
            budget.factor_if_affordable()?;
        }
        found
    };
    let found = setup.run_or_salvage(&problem, iterate, factor, |so_far| match so_far {
        SoFar::Sums(mut sums) if task == Task::Sum => Some((sums.pop()?, Vec::new())),
        SoFar::Gradient(sum, gradient) => Some((sum, gradient)),
        _ => None,
    })?;
    Ok(named(&problem, found))
}

/// X times each layer.
pub fn solved(
    cholesky: &Cholesky,
    grounded: &Grounded,
    layers: &[Vec<f64>],
) -> Result<Vec<Vec<f64>>> {
    let mut values = grounded.scaled(&layers.concat());
    cholesky.solve(&mut values)?;
    Ok(grounded.scaled(&values).chunks(grounded.scales.len()).map(<[f64]>::to_vec).collect())
}

/// tr Nᵀ X N, by which projecting lowers the trace of X.
fn along(lifted: &Lifted<'_>, solved: &[Vec<f64>]) -> f64 {
    lifted.basis.layers.iter().zip(solved).map(|(layer, solved)| dot(layer, solved)).sum()
}

pub fn exact_trace(
    lifted: &Lifted<'_>,
    grounded: &Grounded,
    factoring: &Factoring<'_>,
    budget: &Budget<'_>,
) -> Result<Estimate> {
    let cholesky = factoring.cholesky(0.0)?;
    let relative = cholesky.relative_error();
    let along = along(lifted, &solved(&cholesky, grounded, &lifted.basis.layers)?);
    let diagonal = grounded.scaled(&grounded.scaled(&factoring.inverse(cholesky)?.diagonal()));
    let (trace, rounding) = careful_sum(diagonal.into_iter());
    let (value, error) = (trace - along, rounding + relative * (trace + along));
    let mut run = factoring.run(budget);
    let converged = run.judge(&budget.options, value, error, StopReason::Rounding);
    Ok(Estimate::new(value, error, converged, run))
}

/// With Z = X N, the square of P X P is P X² P − (P Z)(P Z)ᵀ.
pub fn exact_gradient(
    lifted: &Lifted<'_>,
    grounded: &Grounded,
    factoring: &Factoring<'_>,
    budget: &Budget<'_>,
) -> Result<WithGradient> {
    let (basis, cholesky) = (lifted.basis, factoring.cholesky(0.0)?);
    let once = solved(&cholesky, grounded, &basis.layers)?;
    let twice = solved(&cholesky, grounded, &once)?;
    let relative = cholesky.relative_error();
    drop(cholesky);
    let mut found = factoring.gradient(&Function::Inverse, budget)?;
    let of_grounds: f64 = basis.grounded_rows().map(|row| grounded.diagonal[row].recip()).sum();
    let lowering = of_grounds + along(lifted, &once);
    (found.0.value, found.0.error) =
        (found.0.value - lowering, found.0.error + relative * lowering);
    let [halved, projected] = [(0.5, twice), (1.0, once)]
        .map(|(share, layers)| layers.iter().map(|x| basis.less(share, x)).collect::<Vec<_>>());
    for (weight, layers) in [(2.0, [&basis.layers[..], &halved]), (1.0, [&projected[..]; 2])] {
        let term = LowRank { basis, weight, layers, error: 2.0 * relative };
        term.add_to_gradient(lifted.operator, &mut found)?;
    }
    Ok(found)
}
