//! The trace and the diagonal of a stored matrix's pseudo-inverse.
//!
//! Probes run on the lifted matrix. Their preconditioner, and the factorisation that may take over
//! from them, are those of the grounded one.

use super::basis::Basis;
use super::grounded::Grounded;
use super::lifted::{Carried, Lifted};
use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::estimate::factored::Factoring;
use crate::estimate::iterative::Iterative;
use crate::estimate::policy::{Budget, Restart, SoFar, Work};
use crate::estimate::request::{Estimate, Options, Problem, Target, Task, VectorEstimate};
use crate::estimate::sampling::sample_sums;
use crate::estimate::setup::{Setup, by_series};
use crate::function::Function;
use crate::operator::{Constant, inspect};
use crate::precondition::{self, Precondition, System};
use crate::simd::{careful_sum, norm};
use crate::warning::StopReason;

/// The steps with a block that building a preconditioner and its first probes are worth.
const LEAST_STEPS: f64 = 300.0;

/// A sum as a vector of one entry.
pub fn as_vector(Estimate { value, error, converged, run, .. }: Estimate) -> VectorEstimate {
    VectorEstimate { values: vec![value], errors: vec![error], error, converged, run }
}

/// Takes out of a sum or a diagonal what the null space adds to it, where f has this value.
pub fn leave_out(basis: &Basis, task: Task, value: f64, found: &mut VectorEstimate) {
    let share = |row| if task == Task::Sum { basis.nullity() as f64 } else { basis.leverage(row) };
    let parts: Vec<f64> = (0..found.values.len()).map(|row| value * share(row)).collect();
    for ((value, error), part) in found.values.iter_mut().zip(&mut found.errors).zip(&parts) {
        (*value, *error) = (*value - part, *error + 4.0 * f64::EPSILON * part.abs());
    }
    found.error += 4.0 * f64::EPSILON * norm(&parts);
}

/// `task` is the sum or the diagonal.
pub fn pseudo_inverse(
    lifted: &Lifted<'_>,
    grounded: &Grounded,
    task: Task,
    setup: &mut Setup,
    options: &Options<'_>,
) -> Result<VectorEstimate> {
    let targets = Target::only(&Function::Inverse);
    let problem = setup.problem(&grounded.matrix, Task::Diagonal, targets.clone(), options)?;
    let factor = |factoring: &Factoring<'_>, budget: &Budget<'_>| {
        let (mut values, mut errors) = exact_diagonal(factoring, lifted.basis, grounded)?;
        if task == Task::Sum {
            let (trace, rounding) = careful_sum(values.into_iter());
            (values, errors) = (vec![trace], vec![rounding + errors.iter().sum::<f64>()]);
        }
        let error = norm(&errors);
        VectorEstimate::judged(
            (values, errors, error),
            factoring.run(budget),
            options,
            StopReason::Rounding,
        )
    };
    let kind = match options.precondition {
        Precondition::Auto if problem.sparse().is_some() => Precondition::Incomplete,
        kind => kind,
    };
    let lowered = |mut found: VectorEstimate| {
        if found.run.precondition == Precondition::Custom {
            found.run.precondition = kind;
        }
        leave_out(lifted.basis, task, lifted.level.recip(), &mut found);
        found
    };
    let iterate = |_: &mut Iterative, budget: &Budget<'_>| {
        budget.reconsider(Work::step(&grounded.matrix) * LEAST_STEPS)?;
        let built = precondition::build(kind, problem.subject(), Bounds::ALL)?.preconditioner;
        let carried = built.as_deref().map(|inner| Carried { lifted, grounded, inner });
        let operator = Constant(lifted);
        // Projecting mixes the rows, so rounding on a faint one can drown the rest. A factor copes.
        let drowned = |error: Error| {
            budget.factor_if_affordable()?;
            Err(Restart::Abort(error))
        };
        let probing = match &carried {
            Some(carried) => {
                let system = System::new(&operator, 0.0, Some(carried))?;
                if let Err(Error::InvalidInput(_)) = inspect(system.operator(), options.seed) {
                    let cause = "it is singular to working precision";
                    return drowned(Error::NotPositiveDefinite(cause.into()));
                }
                options.preconditioner(carried)
            }
            None => options.precondition(Precondition::None),
        };
        let on_lifted = Problem::new(&operator, task, targets, &probing, &mut None)?;
        let found = Iterative::default().run(&on_lifted, budget, |context, begun| match task {
            Task::Sum => Ok(as_vector(sample_sums(context, begun)?.estimates().remove(0))),
            _ => by_series(context, None),
        });
        match found {
            Err(Restart::Abort(error @ Error::NotPositiveDefinite(_))) => drowned(error),
            found => found.map(lowered),
        }
    };
    setup.run_or_salvage(&problem, iterate, factor, |so_far| match so_far {
        SoFar::Sums(mut sums) => sums.pop().map(as_vector).map(lowered),
        SoFar::Diagonal(found) => Some(lowered(found)),
        SoFar::Gradient(..) => None,
    })
}

/// The diagonal of P X P, from that of X and one solve for each layer, with its errors.
fn exact_diagonal(
    factoring: &Factoring<'_>,
    basis: &Basis,
    grounded: &Grounded,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let cholesky = factoring.cholesky(0.0)?;
    let (n, relative) = (grounded.scales.len(), cholesky.relative_error());
    let (mut values, mut sizes) = (vec![0.0; n], vec![0.0; n]);
    for layer in &basis.layers {
        let mut solved = grounded.scaled(layer);
        cholesky.solve(&mut solved)?;
        let (solved, mut along) =
            (Block::from_column(&grounded.scaled(&solved)), Block::zeros(n, 1));
        basis.add_projection(1.0, &solved, &mut along);
        for (row, (solved, along)) in solved.as_slice().iter().zip(along.as_slice()).enumerate() {
            values[row] += layer[row] * (along - 2.0 * solved);
            sizes[row] += layer[row].abs() * (along.abs() + 2.0 * solved.abs());
        }
    }
    let inverse = factoring.inverse(cholesky)?;
    let own = grounded.scaled(&grounded.scaled(&inverse.diagonal()));
    values.iter_mut().zip(&own).for_each(|(value, own)| *value += own);
    Ok((values, sizes.iter().zip(&own).map(|(size, own)| relative * (size + own)).collect()))
}
