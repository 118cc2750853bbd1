//! Finding the degree from the first round of probes.

use super::adaptive::Adaptive;
use super::lean::Lean;
use super::ledger::{Flow, Ledger};
use super::recurrence::{LanczosRun, Recurrence};
use super::review::Review;
use super::sampler::Sampler;
use super::scheme::{Scheme, Slot};
use super::tally::{Assessment, Tally};
use crate::block::LANES;
use crate::error::Error;
use crate::function::Function;

/// The highest degree that a search for one goes to.
pub(super) const HIGHEST_DEGREE: usize = 16_384;

/// The share of the tolerance that the first round leaves to truncation, and the share past
/// which later rounds start again at a higher degree.
const TRUNCATION_AIM: f64 = 0.25;
pub(super) const TRUNCATION_LIMIT: f64 = 0.6;

impl<'a> Adaptive<'a> {
    /// Takes the first round deeper until its truncation error fits the tolerance.
    pub fn search_degree(
        &self,
        sampler: &mut Sampler<'a>,
        pilot: Option<LanczosRun<'a, f64>>,
        highest: usize,
    ) -> Flow<Tally> {
        let samples = self.options().probes.unwrap_or(LANES);
        let mut recurrence: Box<dyn Recurrence> = match pilot {
            Some(pilot) => Box::new(pilot),
            None => {
                let mut fresh = sampler.runner.borrow();
                fresh.load(
                    &Scheme::Plain,
                    Slot::Round { round: 0, part: 0, lanes: LANES },
                    sampler.style.seed,
                );
                fresh
            }
        };
        let (mut degree, mut last, mut shallower) = (8, None, None);
        loop {
            let tally = match sampler.first_round(&mut *recurrence, degree, samples) {
                Err(Error::Cancelled) if let Some(shallower) = shallower => return Ok(shallower),
                tally => tally?,
            };
            let review = self.review(sampler, &tally);
            if self.report("choosing the degree", None, &review).is_err() {
                return Ok(tally);
            }
            let share = review.truncation_share;
            // Truncation falls at least as a power of the degree; the last two looks give the power.
            let power =
                last.map_or(3.0, |(d, s): (f64, f64)| (s / share).ln() / (degree as f64 / d).ln());
            let aim = (0.95 - review.sampling_share).clamp(TRUNCATION_AIM, TRUNCATION_LIMIT);
            let growth = (share / (0.9 * aim)).powf(power.max(1.0).recip()).min(2.0);
            let next =
                (2 * (0.5 * degree as f64 * growth).ceil() as usize).max(degree + 2).min(highest);
            let (block, more) = (
                sampler.block_work(next),
                sampler.block_work(next.saturating_sub(2 * recurrence.depth())),
            );
            let enough = share <= TRUNCATION_AIM || (review.is_done() && share <= TRUNCATION_LIMIT);
            if !enough {
                self.ledger
                    .foresee(block * (review.samples_wanted / LANES as f64).clamp(1.0, 16.0))?;
            }
            let stuck = next <= degree || self.ledger.room(more, Ledger::OPEN_ENDED) < 1.0;
            if enough
                || stuck
                || self.drowned(&review, self.ledger.room(block, 1.0))
                || self.needs_double(sampler, &tally)
            {
                if enough && sampler.style.distribution.is_none() {
                    let shallower = match shallower {
                        Some(shallower) => shallower,
                        None => sampler.first_round(&mut *recurrence, degree / 2, samples)?,
                    };
                    sampler.lean = Lean::new(self.targets, &shallower, &tally);
                }
                sampler.runner.keep(recurrence);
                return Ok(tally);
            }
            (last, degree, shallower) = (Some((degree as f64, share)), next, Some(tally));
        }
    }

    /// Whether truncation is already far below the sampling error that `blocks` could reach.
    pub fn drowned(&self, review: &Review, blocks: f64) -> bool {
        let exhaustive = blocks >= Scheme::Unit.fixed_blocks(self.stage.n()) as f64;
        let blocks =
            self.options().probes.map_or(blocks, |probes| (probes / LANES) as f64).max(1.0);
        let hidden = |found: &Assessment| found.truncation < 0.02 * found.sampling / blocks.sqrt();
        !exhaustive && review.assessments.iter().all(hidden)
    }

    /// Lanczos adapts to the spectrum, but a Chebyshev step is cheaper: for a long run, tries it.
    pub fn try_chebyshev(&self, lanczos: Sampler<'a>, tally: Tally) -> Flow<(Sampler<'a>, Tally)> {
        let blocks = self.review(&lanczos, &tally).samples_wanted / LANES as f64;
        let mut chebyshev = self.sampler(self.style(false, None))?;
        let gain = lanczos.step_work().cost / chebyshev.step_work().cost;
        let spiky =
            self.targets.iter().any(|target| matches!(target.function(), Some(Function::Exp)));
        if blocks < 6.0 || gain < 1.5 || spiky {
            return Ok((lanczos, tally));
        }
        self.ledger.foresee(chebyshev.block_work(tally.degree) * blocks.min(16.0))?;
        let trial =
            self.search_degree(&mut chebyshev, None, (gain * tally.degree as f64) as usize)?;
        let fits = self.review(&chebyshev, &trial).truncation_share <= TRUNCATION_AIM;
        Ok(if fits && !self.needs_double(&chebyshev, &trial) {
            (chebyshev, trial)
        } else {
            (lanczos, tally)
        })
    }
}
