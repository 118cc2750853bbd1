//! Collecting samples: which blocks to run, where, and what to read from them.

use std::ops::Range;

use rayon::prelude::*;

use super::Options;
use super::integrate::{Integrator, Measure};
use super::lean::Lean;
use super::ledger::{Ledger, Work};
use super::recurrence::{Mode, Recurrence};
use super::remote::{Recipe, Remote};
use super::runner::{BETWEEN_POLLS, Piece, Runner};
use super::scheme::{Scheme, Slot};
use super::stage::Stage;
use super::tally::{Reading, Tally, Totals};
use super::target::Target;
use crate::block::LANES;
use crate::chebyshev::{DegreeLaw, Distribution, Series};
use crate::error::Result;
use crate::monitor::Progress;
use crate::random::Random;

/// How a sampler runs.
#[derive(Clone, Copy)]
pub(super) struct Style {
    pub lanczos: bool,
    pub single: bool,
    /// Read each probe by a randomly cut series.
    pub distribution: Option<Distribution>,
    /// Also add up the gradient of that series, for this many samples in all.
    pub gradient_samples: Option<usize>,
    pub seed: u64,
}

/// Blocks that share one drawn degree: a fixed block, or a round.
struct Batch {
    slots: Vec<Slot>,
    depth: usize,
    drawn: Vec<Option<Vec<f64>>>,
}

pub(super) struct Sampler<'a> {
    stage: &'a Stage<'a>,
    targets: &'a [Target],
    ledger: &'a Ledger<'a>,
    pub style: Style,
    /// Whether Lanczos probes are read by the Gauss rule, as in plain stochastic quadrature.
    by_gauss: bool,
    pub integrator: Integrator,
    pub runner: Runner<'a>,
    /// Found by a search for the degree.
    pub lean: Lean,
    remote: Option<Remote<'a>>,
    /// The series of each target and its degree's law, for the mean degree in `.0`.
    laws: (usize, Vec<Option<(Series, DegreeLaw)>>),
}

impl<'a> Sampler<'a> {
    pub fn new(
        stage: &'a Stage<'a>,
        targets: &'a [Target],
        ledger: &'a Ledger<'a>,
        options: &Options<'a>,
        recipe: Recipe,
        style: Style,
    ) -> Result<Self> {
        let (Style { lanczos, single, .. }, bounds) = (style, stage.bounds);
        let mode =
            Mode { lanczos, single, lower: bounds.lower, upper: bounds.upper, unit: stage.unit };
        Ok(Self {
            stage,
            targets,
            ledger,
            style,
            by_gauss: lanczos && options.degree.is_some(),
            integrator: Integrator::new(targets, stage.frame(single))?,
            runner: Runner::new(stage.system, mode, options.monitor),
            lean: Lean::default(),
            remote: options.executor.map(|executor| Remote { executor, recipe, gradient: None }),
            laws: (0, Vec::new()),
        })
    }

    pub fn step_work(&self) -> Work {
        let operator = self.stage.operator();
        let step =
            if self.style.lanczos { Work::lanczos_step(operator) } else { Work::step(operator) };
        let times = if self.style.gradient_samples.is_some() { 3.5 } else { 1.0 };
        Work { cost: step.cost * times * if self.style.single { 0.6 } else { 1.0 }, ..step }
    }

    /// The work of one block at a mean degree.
    pub fn block_work(&self, degree: usize) -> Work {
        let depth = degree.div_ceil(2);
        self.step_work() * depth as f64 + Work::cost(LANES as f64 * self.integrator.cost(depth))
    }

    /// Starts a tally with a scheme's fixed blocks.
    pub fn begin(&mut self, scheme: Scheme, degree: usize) -> Result<Tally> {
        let mut tally = Tally::new(scheme, degree);
        let blocks = tally.scheme.fixed_blocks(self.stage.n());
        for first in (0..blocks).step_by(self.blocks_at_once(degree)) {
            self.ledger.report(Progress::new("probing", Some(first as f64 / blocks as f64)))?;
            let last = blocks.min(first + self.blocks_at_once(degree));
            let batch = |index| self.batch(vec![Slot::Fixed(index)], !(index as u64), degree);
            let batches = (first..last).map(batch).collect::<Result<Vec<_>>>()?;
            self.run(&batches, &tally)?.iter().for_each(|totals| tally.fixed.add(totals));
        }
        Ok(tally)
    }

    /// How many blocks make a stretch between progress reports.
    fn blocks_at_once(&self, degree: usize) -> usize {
        let least = self.remote.as_ref().map_or(1, |remote| 16 * remote.executor.workers().max(1));
        ((BETWEEN_POLLS / self.block_work(degree).cost) as usize).max(least)
    }

    /// Adds one stretch of rounds, on the way to `samples` in all.
    pub fn extend(&mut self, tally: &mut Tally, samples: usize) -> Result<()> {
        let (have, parts) = (tally.samples.len(), tally.scheme.parts());
        let stretch = self.blocks_at_once(tally.degree).div_ceil(parts);
        let rounds = have / LANES..samples.div_ceil(LANES).min(have / LANES + stretch);
        let batches = self.rounds(rounds, samples, tally)?;
        let totals = self.run(&batches, tally)?;
        tally.samples.extend(totals);
        Ok(())
    }

    /// The first plain round, read from a recurrence that holds it and can go deeper later.
    pub fn first_round(
        &mut self,
        recurrence: &mut dyn Recurrence,
        degree: usize,
        samples: usize,
    ) -> Result<Tally> {
        let mut tally = Tally::new(Scheme::Plain, degree);
        let batches = self.rounds(0..1, samples, &tally)?;
        let (before, depth, lanes) = (recurrence.depth(), batches[0].depth, samples.min(LANES));
        self.runner.advance(recurrence, depth)?;
        self.ledger.charge(self.step_work() * (recurrence.depth() - before) as f64);
        let measures = (0..lanes).map(|lane| recurrence.measure(lane, depth)).collect();
        tally.samples = self.read(&batches, vec![measures])?;
        Ok(tally)
    }

    /// The sum of the gradients so far, by the parameters of the user's operator.
    pub fn take_gradient(&mut self) -> Result<Option<Vec<f64>>> {
        let remote = self.remote.as_mut().and_then(|remote| remote.gradient.take());
        let gradient = remote.or(self.runner.take_gradient()?);
        Ok(gradient.map(|gradient| self.stage.system.pull_back(gradient)))
    }

    fn rounds(
        &mut self,
        rounds: Range<usize>,
        samples: usize,
        tally: &Tally,
    ) -> Result<Vec<Batch>> {
        let batch = |round: usize| {
            let lanes = LANES.min(samples - round * LANES);
            let slots = (0..tally.scheme.parts()).map(|part| Slot::Round { round, part, lanes });
            self.batch(slots.collect(), round as u64, tally.degree)
        };
        rounds.map(batch).collect()
    }

    fn batch(&mut self, slots: Vec<Slot>, number: u64, degree: usize) -> Result<Batch> {
        let Style { distribution, gradient_samples, seed, .. } = self.style;
        if let Some(distribution) = distribution.filter(|_| self.laws.0 != degree) {
            let law = |target: &Target| {
                let Some(series) = target.series(self.stage.bounds, 0)? else { return Ok(None) };
                let law =
                    DegreeLaw::new(&series, distribution, degree, gradient_samples.is_some())?;
                Ok(Some((series, law)))
            };
            self.laws = (degree, self.targets.iter().map(law).collect::<Result<_>>()?);
        }
        let quantile = Random::new(Random::new(seed, u64::MAX).next_u64(), number).uniform();
        let draw =
            |law: &Option<(Series, DegreeLaw)>| law.as_ref().map(|(s, law)| law.draw(s, quantile));
        let drawn: Vec<_> = self.laws.1.iter().map(draw).collect();
        // A short draw still runs to the mean degree, since the error bar needs those moments.
        let depth =
            drawn.iter().flatten().map(|c| c.len() / 2).fold(degree.div_ceil(2), usize::max);
        Ok(Batch { slots, depth, drawn })
    }

    fn run(&mut self, batches: &[Batch], tally: &Tally) -> Result<Vec<Totals>> {
        let piece = |batch: &Batch, slot: Slot| {
            let polynomial = self.style.gradient_samples.map(|samples| {
                let weight =
                    if matches!(slot, Slot::Fixed(_)) { 1.0 } else { (samples as f64).recip() };
                batch.drawn.iter().flatten().flatten().map(|c| weight * c).collect()
            });
            Piece { slot, depth: batch.depth, polynomial }
        };
        let pieces: Vec<Piece> = batches
            .iter()
            .flat_map(|batch| batch.slots.iter().map(|&slot| piece(batch, slot)))
            .collect();
        let outcome = match &mut self.remote {
            Some(remote) => {
                remote.run(self.runner.mode, &tally.scheme, self.style.seed, &pieces)?
            }
            None => self.runner.run(&tally.scheme, self.style.seed, &pieces)?,
        };
        let steps: usize = pieces.iter().map(|piece| piece.depth).sum();
        self.ledger.charge(Work {
            matvecs: outcome.matvecs as f64,
            cost: self.step_work().cost * steps as f64,
        });
        self.read(batches, outcome.measures)
    }

    /// One total for a fixed block, and one for each lane of a round.
    fn read(&self, batches: &[Batch], measures: Vec<Vec<Measure>>) -> Result<Vec<Totals>> {
        let mut blocks = measures.into_iter();
        let mut groups: Vec<(&Batch, Vec<Measure>)> = Vec::new();
        for batch in batches {
            let first = groups.len();
            for block in blocks.by_ref().take(batch.slots.len()) {
                for (lane, measure) in block.into_iter().enumerate() {
                    let at =
                        first + if matches!(batch.slots[0], Slot::Fixed(_)) { 0 } else { lane };
                    groups.resize_with(groups.len().max(at + 1), || (batch, Vec::new()));
                    groups[at].1.push(measure);
                }
            }
        }
        let (integrator, by_gauss) = (&self.integrator, self.by_gauss);
        self.ledger
            .charge(Work::cost(groups.iter().map(|group| integrator.cost(group.0.depth)).sum()));
        let totals = |(batch, measures): (&Batch, Vec<Measure>)| {
            let plain = if by_gauss { Reading::Gauss } else { Reading::Middle };
            let reading =
                if batch.drawn.is_empty() { plain } else { Reading::Series(&batch.drawn) };
            Totals::of(measures, batch.depth, integrator, reading)
        };
        groups.into_par_iter().map(totals).collect()
    }
}
