//! Rounds of conditioned draws, at the level that makes them cheapest.

use std::sync::Arc;

use super::draws::Draws;
use super::level::{Level, Levels};
use super::reuse::{OldDraws, definite};
use super::smooth::InverseIteration;
use super::tally::{Systematic, Tally, error_of_variance};
use crate::block::{Block, LANES};
use crate::conditioning::{Coarse, Forms};
use crate::error::{Error, Result};
use crate::estimate::integrand::Scheme;
use crate::estimate::iterative::Context;
use crate::estimate::policy::{Attempt, Restart, Share, Work};
use crate::estimate::request::{Probing, Task};
use crate::estimate::sampling::{ErrorForecast, Estimator, refine};
use crate::monitor::Progress;
use crate::warning::StopReason;

/// The first blocks, and the first coarse space, may cost these shares of the draws that are likely, up to
/// so many rounds.
const FIRST_LEVEL: [(f64, f64); 2] = [(0.3, 20.0), (0.33, 3.0)];
/// The tolerances that one round on the smallest blocks tends to meet: of a gradient, and of a diagonal.
const ONE_ROUND: [f64; 2] = [0.1, 0.2];
/// So many rounds are taken for their narrower error bars, as far as they fit in about 30 ms.
const CHEAP_ROUNDS: f64 = 3.0;
const CHEAP_DRAWS: f64 = 1e9;
/// With no tolerance, the smallest blocks may cost this many times the first draws. Hubs make them dearer.
const MOST_FOR_BLOCKS: f64 = 4.0;
/// A finer level is tried if it promises to leave this share of the work.
const CLEAR_GAIN: f64 = 0.8;
/// The cost of a block of accurate solves, in rounds of draws.
const SOLVE: f64 = 4.0;
/// Rounding in single precision may take this share of the tolerance.
const SINGLE_SHARE: f64 = 0.2;
/// Roundings of each entry of the matrix that the exact parts may be off by.
const ROUNDINGS: f64 = 4.0;

pub(super) struct Rounds<'a> {
    context: &'a Context<'a>,
    levels: Levels<'a>,
    draws: Draws<'a>,
    level: Level,
    /// Those that it takes whatever the tolerance.
    rounds: usize,
}

/// The draws in hand, their mean degree, and why the work ended if the tolerance is not met.
pub(super) struct Outcome<'a> {
    pub tally: Tally<'a>,
    pub degree: usize,
    pub reason: Option<StopReason>,
    /// log det A as their probes give it, with its error.
    pub logdet: (f64, f64),
    pub draws: Option<OldDraws>,
}

/// Whether the problem is one for conditioning. Unless that is asked for, its first round must fit
/// in the work limit, and with no tolerance the blocks must not dwarf the draws.
pub fn applies<'a>(context: &'a Context<'a>) -> Result<bool> {
    if !context.problem.is_conditioned() || context.options().probing == Probing::Conditioning {
        return Ok(context.problem.is_conditioned());
    }
    let round = Draws::step(context) * Draws::series(context)?.1 as f64;
    let first = InverseIteration::new(context, false).work() + round;
    let are_blocks_dear = !context.problem.entries_have_tolerance()
        && levels(context, Forms::Entries).within([0.0; 2]).first
            > CHEAP_DRAWS.max(MOST_FOR_BLOCKS * first.cost);
    Ok(!are_blocks_dear && context.budget.room(first, Share::Whole) >= 1.0)
}

fn levels<'a>(context: &'a Context<'a>, forms: Forms<'a>) -> Levels<'a> {
    Levels { definite: definite(context.problem), forms }
}

impl<'a> Rounds<'a> {
    /// It will take at least so many `samples`.
    pub fn new(context: &'a Context<'a>, forms: Forms<'a>, samples: usize) -> Attempt<Self> {
        let problem = context.problem;
        let (levels, draws) = (levels(context, forms), Draws::new(context)?);
        let cheap = (CHEAP_DRAWS / draws.round_work().cost).min(CHEAP_ROUNDS) as usize;
        let cheap = if problem.task == Task::Slope { 1 } else { cheap };
        let rounds = problem.options.probes.unwrap_or(samples.max(cheap * LANES)).div_ceil(LANES);
        let likely = problem.entries_rtol().map_or(0.0, |rtol| {
            let reached = if let Forms::Entries = forms { ONE_ROUND[0] } else { ONE_ROUND[1] };
            (reached / rtol).powi(2)
        });
        let allowed = |(share, most): (f64, f64)| {
            share * likely.min(most).max(rounds as f64) * draws.round_work().cost
        };
        let level = levels.within(FIRST_LEVEL.map(allowed));
        Ok(Self { context, levels, draws, level, rounds })
    }

    /// Takes its rounds, and goes on if there is a tolerance. `keep` is given what it has if it
    /// leaves for a quicker plan. None if a solve for each form is the quicker way.
    pub fn run(mut self, keep: impl FnOnce(Outcome<'a>)) -> Attempt<Option<Outcome<'a>>> {
        let (Context { budget, problem, .. }, n) = (self.context, self.context.n());
        let has_tolerance = problem.entries_have_tolerance();
        let iteration =
            InverseIteration::new(self.context, has_tolerance && self.level.patches > 1);
        let (blocks, samples) = (self.rounds as f64, self.rounds * LANES);
        let setup = iteration.work() + Work::cost(self.level.first - self.level.later);
        let ahead = setup + self.block_work(0) * blocks;
        budget.reconsider_plan(ahead, ahead, blocks)?;
        budget.report(Progress::new("conditioning", None))?;
        let smooth = match budget.room(iteration.work() + self.block_work(0), Share::Whole) {
            1.0.. => iteration.run(self.levels.definite, &mut self.draws)?,
            _ => Block::zeros(n, LANES),
        };
        let first = self.draws.next()?;
        self.draws.count();
        let mut tally = self.first_round(self.level, &smooth, &first, None)?;

        let mut draws = None;
        let ending = (|| {
            if has_tolerance && problem.options.probes.is_none() {
                let left = self.refine_level(&mut tally, &smooth, &first)?;
                if self.prefers_solves(left)? {
                    return Ok(None);
                }
            }
            draws = OldDraws::new(problem, &tally, smooth, first);
            self.fill(&mut tally, samples, samples as f64)?;
            if has_tolerance {
                refine(budget, &mut self, &mut tally).map(Some)
            } else {
                Ok(Some(None))
            }
        })();
        let (degree, reason) = (self.draws.degree, Some(StopReason::Interrupted));
        let outcome = Outcome { tally, degree, reason, logdet: self.draws.logdet(), draws };
        match ending {
            Ok(ending) => Ok(ending.map(|reason| Outcome { reason, ..outcome })),
            Err(Restart::Abort(Error::Cancelled)) => Ok(Some(outcome)),
            Err(restart) => {
                if restart.is_for_speed() && problem.options.monitor.is_some() {
                    keep(outcome);
                }
                Err(restart)
            }
        }
    }

    /// The coarse space of a `known` tally serves again if the level has as many patches.
    fn first_round(
        &self,
        level: Level,
        smooth: &Block,
        draws: &[Block],
        known: Option<&Tally<'_>>,
    ) -> Result<Tally<'a>> {
        let Levels { definite, forms } = self.levels;
        let coarse = match known.filter(|known| known.level.patches == level.patches) {
            Some(known) => known.coarse.clone(),
            None => Arc::new(Coarse::new(definite, smooth, level.patches)?),
        };
        let blocks = self.context.blocks.borrow_mut().get(definite, forms, level.shape)?;
        let mut tally =
            Tally::new((definite, forms, self.context.options()), level, coarse, blocks);
        tally.add(draws)?;
        self.context.budget.charge(Work::cost(level.first));
        // The trace of the inverse with a unit diagonal bounds how far rounding can move it.
        let rounding = ROUNDINGS * f64::EPSILON * definite.energy_of_diagonal(&draws[0]);
        let (of_degree, of_draws) = (self.draws.degree_error(), self.draws.systematic_error());
        *tally.systematic_mut() = Systematic { of_degree, of_draws, rounding };
        Ok(tally)
    }

    /// Tries finer levels on the first draws, for as long as they leave less work. Returns that work.
    fn refine_level(
        &mut self,
        tally: &mut Tally<'a>,
        smooth: &Block,
        first: &[Block],
    ) -> Attempt<f64> {
        let (budget, round) = (self.context.budget, self.draws.round_work().cost);
        let passes =
            |excess: f64| (samples_for(LANES, excess) / LANES as f64 - 1.0).max(0.0).ceil();
        let mut excess = self.reducible(tally)?;
        while excess > 1.0 && excess.is_finite() {
            let left = passes(excess) * (round + self.level.later);
            let most = (CLEAR_GAIN * left.min(self.solving().cost))
                .min(budget.room(Work::cost(1.0), Share::Trial).max(0.0));
            let (now, passes_after) = ((self.level, tally.shares()), |gain| passes(gain * excess));
            let Some((level, work)) = self.levels.best_after(now, (passes_after, round), most)
            else {
                break;
            };
            budget.reconsider(Work::cost(work))?;
            let finer = self.first_round(level, smooth, first, Some(tally))?;
            let after = self.reducible(&finer)?;
            if passes(after) * (round + level.later) >= left {
                break;
            }
            (*tally, self.level, excess) = (finer, level, after);
        }
        Ok(if excess.is_finite() { passes(excess) * (round + self.level.later) } else { 0.0 })
    }

    /// The work of a solve for each form.
    fn solving(&self) -> Work {
        let blocks = self.levels.forms.count(self.context.n()).div_ceil(LANES);
        self.draws.round_work() * (SOLVE * blocks as f64)
    }

    /// Whether those solves are allowed, and cost less than the work that is `left`.
    fn prefers_solves(&self, left: f64) -> Attempt<bool> {
        let Context { budget, system, .. } = self.context;
        let is_quicker = self.context.options().probing == Probing::Auto
            && self.context.problem.task != Task::Slope
            && self.solving().cost < left
            && budget.room(self.solving(), Share::Whole) >= 1.0;
        if is_quicker {
            budget.reconsider(self.solving())?;
        }
        if is_quicker && system.is_single() {
            Err(Restart::DoublePrecision)
        } else {
            Ok(is_quicker)
        }
    }

    /// The factor by which more rounds must shrink the errors. Infinite if rounding leaves no room.
    fn reducible(&self, tally: &Tally<'_>) -> Attempt<f64> {
        let [excess, least] = tally.excess();
        match excess {
            ..=1.0 => Ok(excess),
            _ if self.context.system.is_single() && least > SINGLE_SHARE => {
                Err(Restart::DoublePrecision)
            }
            _ if least < 1.0 => Ok(((excess - least) / (1.0 - least)).min(f64::from(f32::MAX))),
            _ => Ok(f64::INFINITY),
        }
    }
}

/// The samples at which errors that now have this `excess` meet their tolerance.
fn samples_for(now: usize, excess: f64) -> f64 {
    // Few samples have a wide quantile, which more of them lose.
    let quantile = |samples: f64| error_of_variance(2.0, samples) * samples.sqrt();
    let rough = now as f64 * excess * excess;
    (0..3).fold(rough, |samples, _| {
        rough * (quantile(samples.max(now as f64)) / quantile(now as f64)).powi(2)
    })
}

impl<'a> Estimator for Rounds<'a> {
    type Tally = Tally<'a>;

    fn scheme<'t>(_: &'t Tally<'a>) -> &'t Scheme {
        &Scheme::Plain
    }

    fn block_work(&self, _: usize) -> Work {
        self.draws.round_work() + Work::cost(self.level.later)
    }

    fn begin(&mut self, _: Scheme, _: usize) -> Attempt<Tally<'a>> {
        unreachable!("neither the degree nor the probes are changed")
    }

    fn fill(&mut self, tally: &mut Tally<'a>, samples: usize, goal: f64) -> Attempt<()> {
        while tally.samples < samples {
            let fraction = (tally.samples as f64 / goal).min(1.0);
            self.context.budget.report(Progress::new("sampling", Some(fraction)))?;
            let draws = self.draws.next()?;
            tally.add(&draws)?;
            self.context.budget.charge(Work::cost(self.level.later));
            self.draws.count();
            tally.systematic_mut().of_degree = self.draws.degree_error();
        }
        Ok(())
    }

    fn forecast(&self, tally: &Tally<'a>, _: Share) -> Attempt<ErrorForecast> {
        let (excess, samples) = (self.reducible(tally)?, tally.samples);
        Ok(ErrorForecast {
            done: excess <= 1.0,
            degree: self.draws.degree,
            samples,
            wanted: samples_for(samples, excess).max(samples as f64 + 1.0),
            deeper: None,
            obstacle: excess.is_infinite().then_some(StopReason::Rounding),
        })
    }

    /// The levels have had their trials.
    fn explore(&mut self, _: &mut Tally<'a>, _: f64) -> Attempt<()> {
        Ok(())
    }
}
