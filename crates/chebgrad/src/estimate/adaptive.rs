//! The stochastic estimate of spectral sums: degree, probes and method, chosen from the tolerance.

use super::deflation::Sketch;
use super::depth::{HIGHEST_DEGREE, TRUNCATION_LIMIT};
use super::ledger::{Flow, Halt, Ledger};
use super::problem::{Problem, shortfall};
use super::recurrence::LanczosRun;
use super::remote::Recipe;
use super::review::Review;
use super::sampler::{Sampler, Style};
use super::scheme::Scheme;
use super::stage::Stage;
use super::tally::{Assessment, Tally};
use super::target::Target;
use super::trials::{Standing, Trials};
use super::{Estimate, Method, Options, Probing};
use crate::block::LANES;
use crate::chebyshev::Distribution;
use crate::error::{Error, Result};
use crate::monitor::Progress;

/// The samples in hand, and why the work ended if the tolerance is not met.
pub(super) struct Outcome<'a> {
    pub sampler: Sampler<'a>,
    pub tally: Tally,
    pub cause: String,
    pub interrupted: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Adaptive<'a> {
    pub problem: &'a Problem<'a>,
    pub stage: &'a Stage<'a>,
    pub targets: &'a [Target],
    pub ledger: &'a Ledger<'a>,
    pub recipe: Recipe,
    /// Set once single precision has been tried and has failed.
    pub double_only: bool,
}

impl<'a> Adaptive<'a> {
    pub fn options(&self) -> &'a Options<'a> {
        &self.problem.options
    }

    pub fn sampler(&self, style: Style) -> Result<Sampler<'a>> {
        Sampler::new(self.stage, self.targets, self.ledger, self.options(), self.recipe, style)
    }

    pub fn review(&self, sampler: &Sampler<'_>, tally: &Tally) -> Review {
        Review::new(tally, sampler, self.stage, self.targets, self.options())
    }

    pub fn run(&self, pilot: Option<LanczosRun<'a, f64>>) -> Flow<Outcome<'a>> {
        let options = self.options();
        let random = options.distribution.or(options.degree.map(|_| Distribution::Optimal));
        // A pilot has already taken the first block a long way.
        let lanczos = match options.method {
            Method::Auto => pilot.is_some() && random.is_none(),
            method => method == Method::Lanczos,
        };
        let style = self.style(lanczos, random);
        let pilot = pilot.filter(|_| lanczos && !style.single);
        match self.attempt(style, pilot) {
            Ok(Some(outcome)) => return Ok(outcome),
            Ok(None) => {}
            // Rounding can look like an eigenvalue outside the bounds.
            Err(Halt::Failed(Error::OutsideBounds { .. }))
                if style.single || (lanczos && self.may_be_single()) =>
            {
                self.decline_single()
            }
            Err(halt) => return Err(halt),
        }
        Self { double_only: true, ..*self }.run(None)
    }

    /// None if single precision was chosen and proves too coarse.
    fn attempt(
        &self,
        style: Style,
        pilot: Option<LanczosRun<'a, f64>>,
    ) -> Flow<Option<Outcome<'a>>> {
        let options = self.options();
        let mut sampler = self.sampler(style)?;
        let mut tally = match options.degree {
            Some(degree) => Tally::new(Scheme::Plain, degree),
            None => self.search_degree(&mut sampler, pilot, HIGHEST_DEGREE)?,
        };
        if self.needs_double(&sampler, &tally) {
            return Ok(None);
        }
        if options.method == Method::Auto && style.lanczos && !options.cancelled() {
            (sampler, tally) = self.try_chebyshev(sampler, tally)?;
        }
        if options.probing != Probing::Auto && !options.cancelled() {
            let scheme = self.forced_scheme(&sampler, tally.degree)?;
            if !matches!(scheme, Scheme::Plain) {
                tally = sampler.begin(scheme, tally.degree)?;
            }
        }
        let (cause, interrupted) = match self.refine(&mut sampler, &mut tally) {
            Err(Halt::Failed(Error::Cancelled)) if !tally.samples.is_empty() => {
                (String::new(), true)
            }
            ending => (ending?, false),
        };
        let too_coarse = !interrupted
            && self.needs_double(&sampler, &tally)
            && !self.review(&sampler, &tally).is_done();
        Ok((!too_coarse).then_some(Outcome { sampler, tally, cause, interrupted }))
    }

    fn trials(&self, sampler: &Sampler<'_>, degree: usize) -> Trials<'a> {
        Trials { stage: self.stage, ledger: self.ledger, block: sampler.block_work(degree) }
    }

    pub fn forced_scheme(&self, sampler: &Sampler<'_>, degree: usize) -> Result<Scheme> {
        let (target, options) = (&self.targets[0], self.options());
        // The middle of the spectrum stands in for the mean, of which nothing is known yet.
        let typical = target.value(self.stage.bounds.center());
        let sketch = || Sketch::new(self.stage, target, typical, degree / 2, options.seed);
        self.trials(sampler, degree).forced(options.probing, sketch)
    }

    /// Adds rounds until there are `samples`.
    pub fn fill(
        &self,
        sampler: &mut Sampler<'_>,
        tally: &mut Tally,
        samples: usize,
        goal: f64,
    ) -> Result<()> {
        while tally.scheme.parts() > 0 && tally.samples.len() < samples {
            sampler.extend(tally, samples)?;
            if tally.samples.len() < samples && self.options().monitor.is_some() {
                self.report(
                    "probing",
                    Some(tally.samples.len() as f64 / goal),
                    &self.review(sampler, tally),
                )?;
            }
        }
        Ok(())
    }

    fn first_round(
        &self,
        sampler: &mut Sampler<'_>,
        scheme: Scheme,
        degree: usize,
    ) -> Result<Standing<Tally>> {
        let mut tally = sampler.begin(scheme, degree)?;
        let samples = self.options().probes.unwrap_or(LANES);
        self.fill(sampler, &mut tally, samples, samples as f64)?;
        let blocks = blocks_left(&tally, &self.review(sampler, &tally));
        Ok((tally, blocks))
    }

    /// Works towards the tolerance. Returns why it stopped, in case that is not met.
    fn refine(&self, sampler: &mut Sampler<'a>, tally: &mut Tally) -> Flow<String> {
        let (options, ledger) = (self.options(), self.ledger);
        let samples = options.probes.unwrap_or(LANES);
        self.fill(sampler, tally, samples, samples as f64)?;
        let mut explored = options.probing != Probing::Auto || options.probes.is_some();
        loop {
            let (review, have) = (self.review(sampler, tally), tally.samples.len());
            let (blocks, block) = (blocks_left(tally, &review), sampler.block_work(tally.degree));
            if review.is_done() {
                return Ok(String::new());
            }
            self.report("probing", Some((have as f64 / review.samples_wanted).min(1.0)), &review)?;
            let start = (tally.scheme.fixed_blocks(self.stage.n()) + tally.scheme.parts()) as f64;
            let higher = (2 * tally.degree).min(HIGHEST_DEGREE);
            let again = sampler.block_work(higher) * start;
            let lacks_degree = review.truncation_share > TRUNCATION_LIMIT
                || (blocks == 0.0 && review.truncation_share > 0.05);
            let may_deepen = options.degree.is_none()
                && higher > tally.degree
                && !self.drowned(&review, ledger.room(block, 1.0));
            if lacks_degree
                && may_deepen
                && ledger.room(again, if explored { 1.0 } else { Ledger::OPEN_ENDED }) >= 1.0
            {
                ledger.foresee(again)?;
                *tally = self.first_round(sampler, tally.scheme.clone(), higher)?.0;
            } else if options.probes.is_some() {
                return Ok("the number of probes is fixed".into());
            } else if blocks == 0.0
                || (options.degree.is_none() && review.truncation_share > 1.0 && may_deepen)
            {
                ledger.concede()?;
                return Ok(match options.degree {
                    Some(_) => "the degree is fixed",
                    None if review.truncation_share < review.rounding_share => {
                        "rounding allows no better"
                    }
                    None => "the degree that it needs is past the work limit (--max-matvecs)",
                }
                .into());
            } else if !explored && blocks > 2.0 {
                explored = true;
                ledger.foresee(block * blocks.min(8.0))?;
                let (degree, sketch) =
                    (tally.degree, self.promising_sketch(&review, tally.degree)?);
                let trials = self.trials(sampler, degree);
                let first_round = |scheme| Ok(self.first_round(sampler, scheme, degree)?);
                *tally = trials.best((tally.clone(), blocks), sketch, first_round)?.0;
            } else if blocks <= ledger.room(block, 1.0) {
                ledger.foresee(block * blocks)?;
                // An early spread is rough and the t quantile shrinks, so the aim is a little short.
                let aim = (0.8 * review.samples_wanted).min(8.0 * have as f64) as usize;
                self.fill(
                    sampler,
                    tally,
                    aim.max(have + 1 + have / 16).next_multiple_of(LANES),
                    review.samples_wanted,
                )?;
            } else {
                ledger.concede()?;
                let rounds =
                    ledger.room(block, Ledger::HOPELESS).max(0.0) as usize / tally.scheme.parts();
                self.fill(sampler, tally, have + LANES * rounds, (have + LANES * rounds) as f64)?;
                let matvecs = blocks * block.matvecs;
                return Ok(format!(
                    "it would take about {matvecs:.0e} more products, which is past the work limit (--max-matvecs)"
                ));
            }
        }
    }

    /// A sketch, unless even the extreme values of f could not explain the variance.
    fn promising_sketch(&self, review: &Review, degree: usize) -> Result<Option<Sketch<'a>>> {
        let (target, found) = (&self.targets[review.hardest], review.assessments[review.hardest]);
        let typical = (found.value - self.stage.system.offset) / self.stage.n() as f64;
        let reach = target.range(self.stage.bounds).shifted(-typical).magnitude();
        let promising =
            target.function().is_some() && (4.0 * LANES as f64).sqrt() * reach > found.spread;
        promising
            .then(|| Sketch::new(self.stage, target, typical, degree / 2, self.options().seed))
            .transpose()
    }

    pub fn report(&self, stage: &str, fraction: Option<f64>, review: &Review) -> Result<()> {
        let found = review.assessments[review.hardest];
        let progress = Progress::new(stage, fraction);
        self.ledger.report(Progress {
            value: Some(found.value),
            error: Some(found.error()),
            ..progress
        })
    }

    pub fn estimates(&self, outcome: &Outcome<'_>) -> Vec<Estimate> {
        let Outcome { sampler, tally, cause, interrupted } = outcome;
        let (options, review) = (self.options(), self.review(sampler, tally));
        let mut run = self.ledger.sign(self.stage.run(self.problem, sampler.style.single));
        run.method = if sampler.style.lanczos { Method::Lanczos } else { Method::Chebyshev };
        run.probes = tally.scheme.fixed_vectors(run.n) + tally.samples.len() * tally.scheme.parts();
        (run.degree, run.probing, run.interrupted) =
            (tally.degree, tally.scheme.probing(), *interrupted);
        let estimate = |(target, found): (usize, &Assessment)| {
            let (mut run, found) = (run.clone(), sampler.lean.apply(target, *found, options));
            if found.controlled && run.probing == Probing::Plain {
                run.probing = Probing::Controls;
            }
            let met = if options.has_tolerance() { review.meets(target) } else { !interrupted };
            if !met {
                run.warnings.push(match interrupted {
                    true => "interrupted: this is the estimate so far".into(),
                    false => shortfall(options, found.value, found.error(), cause),
                });
            }
            Estimate {
                value: found.value,
                error: found.error(),
                converged: met && self.stage.certain,
                run,
            }
        };
        review.assessments.iter().enumerate().map(estimate).collect()
    }
}

/// The blocks that more rounds of this scheme would need.
fn blocks_left(tally: &Tally, review: &Review) -> f64 {
    let missing =
        if review.is_done() { 0.0 } else { review.samples_wanted - tally.samples.len() as f64 };
    (missing / LANES as f64).ceil().max(0.0) * tally.scheme.parts() as f64
}
