//! Choosing the probes: each kind that might pay gets one round to show it.

use super::Probing;
use super::coloring::color;
use super::deflation::Sketch;
use super::ledger::{Flow, Ledger, Work};
use super::scheme::Scheme;
use super::stage::Stage;
use crate::block::LANES;
use crate::error::{Error, Result};

/// The cost of visiting one entry while colouring.
const VISIT_COST: f64 = 100.0;

/// About ten seconds of colouring, which cannot be interrupted.
const MOST_VISITS: f64 = 4e9;

/// The most vectors, and bytes, in a deflation basis.
const MOST_VECTORS: usize = 256;
const MOST_BYTES: usize = 1 << 30;

/// A result so far, and the blocks that it still needs to meet the tolerance.
pub(super) type Standing<T> = (T, f64);

pub(super) struct Trials<'a> {
    pub stage: &'a Stage<'a>,
    pub ledger: &'a Ledger<'a>,
    /// The work of one block of probes.
    pub block: Work,
}

impl Trials<'_> {
    /// The scheme that the user asked for.
    pub fn forced<'s>(
        &self,
        probing: Probing,
        sketch: impl FnOnce() -> Result<Sketch<'s>>,
    ) -> Result<Scheme> {
        let past_limit = || {
            Error::TooLarge(format!(
                "{probing} probes would pass the work limit (--max-matvecs) on this matrix"
            ))
        };
        let blocks = self.ledger.room(self.block, 1.0);
        match probing {
            Probing::Unit if Scheme::Unit.fixed_blocks(self.stage.n()) as f64 > blocks => {
                Err(past_limit())
            }
            Probing::Unit => Ok(Scheme::Unit),
            Probing::Deflation => {
                let mut sketch = sketch()?;
                sketch.grow(self.ledger)?;
                Ok(Scheme::Deflated(sketch.basis))
            }
            Probing::Coloring => {
                let pattern = self
                    .stage
                    .pattern
                    .ok_or_else(|| Error::InvalidInput("colouring needs a sparse matrix".into()))?;
                color(pattern, 2, blocks as usize, MOST_VISITS).0.ok_or_else(past_limit)
            }
            _ => Ok(Scheme::Plain),
        }
    }

    /// The best of `plain` and whatever else is worth a trial. `first_round` runs a scheme's
    /// fixed blocks and one round; `sketch` is given only if f(A) may have dominant directions.
    pub fn best<T>(
        &self,
        plain: Standing<T>,
        sketch: Option<Sketch<'_>>,
        mut first_round: impl FnMut(Scheme) -> Flow<Standing<T>>,
    ) -> Flow<Standing<T>> {
        let unit_blocks = Scheme::Unit.fixed_blocks(self.stage.n()) as f64;
        let mut best = plain;
        if let Some(sketch) = sketch {
            best = self.deflate(best, sketch, unit_blocks, &mut first_round)?;
        }
        best = self.color(best, unit_blocks, &mut first_round)?;
        if unit_blocks < best.1 && self.affords(self.block * unit_blocks, 1.0)? {
            best = first_round(Scheme::Unit)?;
        }
        Ok(best)
    }

    fn affords(&self, work: Work, share: f64) -> Flow<bool> {
        self.ledger.foresee(work)?;
        Ok(self.ledger.room(work, share) >= 1.0)
    }

    /// Doubles the basis for as long as that at least halves the work left.
    fn deflate<T>(
        &self,
        mut best: Standing<T>,
        mut sketch: Sketch<'_>,
        unit_blocks: f64,
        first_round: &mut impl FnMut(Scheme) -> Flow<Standing<T>>,
    ) -> Flow<Standing<T>> {
        let most_blocks = MOST_VECTORS.min(MOST_BYTES / (8 * self.stage.n())) / LANES;
        let (mut blocks, mut last) = (0, f64::INFINITY);
        while (2 * blocks).max(1) <= most_blocks {
            let more = blocks.max(1);
            let work = sketch.work() * more as f64 + self.block * (blocks + more + 1) as f64;
            let worthwhile = 2.0 * work.cost < best.1.min(unit_blocks) * self.block.cost;
            if !worthwhile || !self.affords(work, Ledger::OPEN_ENDED)? {
                break;
            }
            (0..more).try_for_each(|_| sketch.grow(self.ledger))?;
            blocks += more;
            let trial = first_round(Scheme::Deflated(sketch.basis.clone()))?;
            let gained = trial.1 < 0.7 * last.min(best.1);
            last = trial.1;
            if trial.1 < best.1 {
                best = trial;
            }
            if !gained {
                break;
            }
        }
        Ok(best)
    }

    /// Widens the distance for as long as one round is a small part of the work left.
    fn color<T>(
        &self,
        mut best: Standing<T>,
        unit_blocks: f64,
        first_round: &mut impl FnMut(Scheme) -> Flow<Standing<T>>,
    ) -> Flow<Standing<T>> {
        let Some(pattern) = self.stage.pattern else { return Ok(best) };
        for distance in [2, 4, 8, 16, 32, 64] {
            let allowed = (best.1.min(unit_blocks) / 3.0).min(self.ledger.room(self.block, 0.5));
            if allowed < 3.0 {
                break;
            }
            self.ledger.foresee(self.block * allowed.min(8.0 * distance as f64))?;
            let most_visits = (allowed * self.block.cost / VISIT_COST).min(MOST_VISITS);
            let (scheme, visits) = color(pattern, distance, allowed as usize, most_visits);
            self.ledger.charge(Work::cost(visits * VISIT_COST));
            let Some(scheme) = scheme else { break };
            self.ledger.foresee(self.block * scheme.parts() as f64)?;
            let trial = first_round(scheme)?;
            if trial.1 > 2.0 * best.1 {
                break;
            }
            if trial.1 < best.1 {
                best = trial;
            }
        }
        Ok(best)
    }
}
