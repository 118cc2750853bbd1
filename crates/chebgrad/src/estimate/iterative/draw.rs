//! Draws from N(0, A⁻¹) as Gᵀ B^(-1/2) z, for white noise z and B = G A Gᵀ (Chow and Saad, 2014).

use super::context::Context;
use crate::block::{Block, LANES};
use crate::estimate::integrand::Filter;
use crate::estimate::policy::{Attempt, Restart, Share, Work, cost};
use crate::estimate::request::{Options, Precision, Run, Vectors};
use crate::function::Function;
use crate::monitor::Progress;
use crate::warning::StopReason;

/// The shares of the tolerance for truncation, and for rounding in single precision. They bound the
/// worst eigenvalue, and a draw's error is about half of that.
const TRUNCATION_SHARE: f64 = 0.6;
const ROUNDING_SHARE: f64 = 0.4;
/// A cut series of x^(-1/2) is furthest off at the lower bound, and its error falls nearly as fast
/// as the function does. So its relative error is nowhere more than this many times that there.
const UNEVENNESS: f64 = 1.5;

/// Turns the noise in `values`, vectors that lie one after another, into draws.
pub fn color_noise(context: &Context<'_>, mut values: Vec<f64>) -> Attempt<Vectors> {
    let (options, budget, n, bounds) =
        (context.options(), context.budget, context.n(), context.bounds);
    let (series, count, tolerance) =
        (context.inverse_root()?, values.len() / n, options.tolerance(1.0));
    let unit = (UNEVENNESS * bounds.lower.sqrt()).recip();
    let rounding = |single| {
        let frame = context.frame(single);
        0.5 * frame.eigenvalue_rounding / bounds.lower
            + frame.epsilon * (bounds.upper / bounds.lower).sqrt()
    };
    let fits = options.precision != Precision::F64 && rounding(true) <= ROUNDING_SHARE * tolerance;
    if context.system.is_single() && !fits {
        return Err(Restart::DoublePrecision);
    }
    let single = fits && context.has_single();
    // A factor's solves in single precision are for full blocks.
    let width = if context.system.is_single() { LANES } else { count.min(LANES) };
    let groups = count.div_ceil(width) as f64;
    let step = Work::step(context.operator()).for_vectors(width);
    let step = Work {
        cost: step.cost * if context.has_single() { cost::SINGLE_PRECISION } else { 1.0 },
        ..step
    };

    // Another plan gives other draws from the same noise, so the choice must not hang on the tolerance.
    let usual = series.degree_for(TRUNCATION_SHARE * Options::default().tolerance(unit));
    let work = step * (groups * usual as f64);
    budget.reconsider_plan(work, work, context.problem.task.blocks())?;

    let wanted =
        options.degree.unwrap_or_else(|| series.degree_for(TRUNCATION_SHARE * tolerance * unit));
    let affordable = if options.degree.is_some() {
        wanted
    } else {
        (budget.room(step, Share::Whole) / groups) as usize
    };
    if affordable < wanted {
        budget.factor_if_affordable()?;
    }
    let degree = wanted.min(affordable).min(series.coefficients.len() - 1);
    let mut filter = Filter::new(context.system, bounds, width, single).watched(options.monitor);
    for (group, columns) in values.chunks_mut(width * n).enumerate() {
        budget.report(Progress::new("sampling", Some(group as f64 / groups)))?;
        let noise = Block::from_columns(n, width, columns);
        filter.apply(&series.coefficients[..=degree], &noise)?.write_columns(columns);
        budget.charge(step * degree as f64);
    }
    // A direction that the series misses altogether is off by its own size.
    let unseen = context.error_below_bounds(series, &Function::Power(-0.5), degree) / unit;
    let (truncation, rounding) = (series.tail(degree) / unit + unseen.min(1.0), rounding(single));
    let reason = StopReason::of_systematic(options.degree.is_none(), truncation, rounding);
    let run = Run { degree, ..context.run(single) };
    let found = Vectors::judged(values, truncation + rounding, run, options, reason);
    Ok(Vectors { converged: found.converged && context.is_certain(0), ..found })
}
