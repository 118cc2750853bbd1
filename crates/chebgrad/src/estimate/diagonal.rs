//! The diagonal of f(A) from probes: the mean of v ∘ p(A) v.

use super::deflation::Sketch;
use super::direct::norm;
use super::ledger::{Flow, Halt, Ledger, Work};
use super::problem::Problem;
use super::review::ADAPTIVE_MARGIN;
use super::scheme::{Scheme, Slot};
use super::stage::Stage;
use super::statistics::student;
use super::target::Target;
use super::trials::{Standing, Trials};
use super::vectors::{Found, uniform_error};
use super::{Probing, Run};
use crate::block::{Block, LANES};
use crate::chebyshev::Series;
use crate::error::{Error, Result};
use crate::krylov::Polynomial;
use crate::monitor::Progress;

/// The running mean and squared deviations of every entry, divided by the size of the series.
#[derive(Clone)]
struct Entries {
    scheme: Scheme,
    degree: usize,
    fixed: Vec<f64>,
    means: Vec<f64>,
    deviations: Vec<f64>,
    samples: usize,
}

pub(super) struct Diagonal<'a> {
    problem: &'a Problem<'a>,
    stage: &'a Stage<'a>,
    target: &'a Target,
    series: &'a Series,
    ledger: &'a Ledger<'a>,
    /// The size of the series, which is divided out to keep squares in range.
    unit: f64,
    coefficients: Vec<f64>,
    polynomial: Polynomial<'a>,
}

impl<'a> Diagonal<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        stage: &'a Stage<'a>,
        target: &'a Target,
        series: &'a Series,
        ledger: &'a Ledger<'a>,
    ) -> Self {
        let unit = norm(&series.coefficients).max(f64::MIN_POSITIVE);
        let coefficients = series.coefficients.iter().map(|b| b / unit).collect();
        let polynomial = Polynomial::new(stage.operator(), stage.shift(), stage.bounds, LANES);
        Self { problem, stage, target, series, ledger, unit, coefficients, polynomial }
    }

    pub fn run(mut self) -> Flow<Found> {
        let (options, last) = (&self.problem.options, self.coefficients.len() - 1);
        // A rough degree first: the size of the result, which sets the real one, is not known yet.
        let rough = self.series.degree_for(0.01 * self.series.tail(0)).min(32);
        let degree = options.degree.unwrap_or(rough).min(last);
        let sketch = || Sketch::new(self.stage, self.target, 0.0, degree.max(64), options.seed);
        let scheme = self.trials(degree).forced(options.probing, sketch)?;
        let mut entries = self.first_round(scheme, degree)?.0;
        let (cause, interrupted) = match self.refine(&mut entries) {
            Err(Halt::Failed(Error::Cancelled)) => ("interrupted".into(), true),
            ending => (ending?, false),
        };
        let (values, errors) = (self.values(&entries), self.errors(&entries));
        let Entries { scheme, degree, samples, .. } = entries;
        let probes = scheme.fixed_vectors(values.len()) + samples * scheme.parts();
        let run = Run {
            degree,
            probes,
            probing: scheme.probing(),
            interrupted,
            ..self.stage.run(self.problem, false)
        };
        Ok(Found { error: norm(&errors), values, errors, run, cause })
    }

    fn refine(&mut self, entries: &mut Entries) -> Flow<String> {
        let (options, ledger, n) = (&self.problem.options, self.ledger, self.stage.n());
        let mut explored = options.probing != Probing::Auto || options.probes.is_some();
        loop {
            let (size, error) = (norm(&self.values(entries)), norm(&self.errors(entries)));
            let unfilled = options
                .probes
                .filter(|&probes| entries.scheme.parts() > 0 && entries.samples < probes);
            if error <= options.tolerance(size) && unfilled.is_none() {
                return Ok(String::new());
            }
            let allowed = 0.2 * options.tolerance(size) / (n as f64).sqrt();
            let start = (entries.scheme.fixed_blocks(n) + entries.scheme.parts()) as f64;
            let affordable =
                ledger.room(Work::step(self.stage.operator()) * start, Ledger::OPEN_ENDED);
            let degree = self.series.degree_for(allowed).min(affordable.max(0.0) as usize);
            let (blocks, block) = (self.blocks_left(entries), self.block_work(entries.degree));
            let lacks_degree =
                self.series.tail(entries.degree) > 2.0 * allowed && degree > entries.degree;
            if options.degree.is_none() && lacks_degree {
                ledger.foresee(self.block_work(degree) * blocks.clamp(1.0, 16.0))?;
                *entries = self.first_round(entries.scheme.clone(), degree)?.0;
            } else if let Some(probes) = unfilled {
                self.fill(entries, probes)?;
            } else if options.probes.is_some() {
                return Ok("the number of probes is fixed".into());
            } else if blocks == 0.0 {
                ledger.concede()?;
                return Ok("the degree is fixed, or past the work limit (--max-matvecs)".into());
            } else if !std::mem::replace(&mut explored, true) {
                let (degree, typical) =
                    (entries.degree, self.values(entries).iter().sum::<f64>() / n as f64);
                let sketch = Sketch::new(self.stage, self.target, typical, degree, options.seed)?;
                let trials = self.trials(degree);
                let first_round = |scheme| Ok(self.first_round(scheme, degree)?);
                *entries = trials.best((entries.clone(), blocks), Some(sketch), first_round)?.0;
            } else {
                let hopeless = blocks > ledger.room(block, 1.0);
                if hopeless {
                    ledger.concede()?
                } else {
                    ledger.foresee(block * blocks)?
                }
                let now = if hopeless {
                    ledger.room(block, Ledger::HOPELESS).max(0.0)
                } else {
                    (0.8 * blocks).ceil()
                };
                let goal =
                    entries.samples + LANES * (now as usize).div_ceil(entries.scheme.parts());
                self.fill(entries, goal)?;
                if hopeless {
                    let matvecs = blocks * block.matvecs;
                    return Ok(format!(
                        "it would take about {matvecs:.0e} more products, which is past the work limit (--max-matvecs)"
                    ));
                }
            }
        }
    }

    fn block_work(&self, degree: usize) -> Work {
        Work::lanczos_step(self.stage.operator()) * degree as f64
            + Work::cost(2e3 * self.stage.n() as f64)
    }

    fn trials(&self, degree: usize) -> Trials<'a> {
        Trials { stage: self.stage, ledger: self.ledger, block: self.block_work(degree) }
    }

    fn first_round(&mut self, scheme: Scheme, degree: usize) -> Result<Standing<Entries>> {
        let n = self.stage.n();
        let zeros = || vec![0.0; n];
        let mut entries = Entries {
            scheme,
            degree,
            fixed: zeros(),
            means: zeros(),
            deviations: zeros(),
            samples: 0,
        };
        let blocks = entries.scheme.fixed_blocks(n);
        for index in 0..blocks {
            self.ledger.report(Progress::new("probing", Some(index as f64 / blocks as f64)))?;
            let products = self.products(&entries, [Slot::Fixed(index)].into_iter())?;
            entries
                .fixed
                .iter_mut()
                .enumerate()
                .for_each(|(row, sum)| *sum += products.row(row).iter().sum::<f64>());
        }
        // One probe has no spread to go by.
        self.fill(&mut entries, self.problem.options.probes.unwrap_or(LANES).clamp(2, LANES))?;
        let left = self.blocks_left(&entries);
        Ok((entries, left))
    }

    fn fill(&mut self, entries: &mut Entries, goal: usize) -> Result<()> {
        while entries.scheme.parts() > 0 && entries.samples < goal {
            self.ledger
                .report(Progress::new("probing", Some(entries.samples as f64 / goal as f64)))?;
            let (round, lanes) = (entries.samples / LANES, LANES.min(goal - entries.samples));
            let slots = (0..entries.scheme.parts()).map(|part| Slot::Round { round, part, lanes });
            let products = self.products(entries, slots)?;
            let (before, added) = (entries.samples as f64, lanes as f64);
            for (row, (mean, deviation)) in
                entries.means.iter_mut().zip(&mut entries.deviations).enumerate()
            {
                let new = &products.row(row)[..lanes];
                let new_mean = new.iter().sum::<f64>() / added;
                let between = (new_mean - *mean).powi(2) * before * added / (before + added);
                *deviation +=
                    between + new.iter().map(|value| (value - new_mean).powi(2)).sum::<f64>();
                *mean += (new_mean - *mean) * added / (before + added);
            }
            entries.samples += lanes;
        }
        Ok(())
    }

    /// The sum over slots of v ∘ p(A) P v, where P is the scheme's deflation.
    fn products(&mut self, entries: &Entries, slots: impl Iterator<Item = Slot>) -> Result<Block> {
        let (n, seed) = (self.stage.n(), self.problem.options.seed);
        let (mut total, mut probes) = (Block::zeros(n, LANES), Block::zeros(n, LANES));
        for slot in slots {
            self.polynomial
                .start(self.coefficients[0], |block| _ = entries.scheme.load(slot, seed, block));
            self.polynomial.extend(&self.coefficients[..=entries.degree])?;
            self.ledger.charge(self.block_work(entries.degree));
            entries.scheme.load_unprojected(slot, seed, &mut probes);
            let product = &self.polynomial.sum;
            total.fill_rows(|row, sums| {
                let terms = probes.row(row).iter().zip(product.row(row));
                sums.iter_mut().zip(terms).for_each(|(sum, (v, p))| *sum += v * p);
            });
        }
        Ok(total)
    }

    fn values(&self, entries: &Entries) -> Vec<f64> {
        entries
            .fixed
            .iter()
            .zip(&entries.means)
            .map(|(fixed, mean)| self.unit * (fixed + mean))
            .collect()
    }

    fn sampling(&self, entries: &Entries) -> Vec<f64> {
        let count = entries.samples as f64;
        let factor = self.unit * ADAPTIVE_MARGIN * student(entries.samples.max(2) - 1);
        let half_width =
            |deviation: &f64| factor * (deviation / (count * (count - 1.0)).max(1.0)).sqrt();
        entries.deviations.iter().map(half_width).collect()
    }

    fn errors(&self, entries: &Entries) -> Vec<f64> {
        let (tail, rounding) = uniform_error(self.series, self.stage, entries.degree);
        self.sampling(entries).iter().map(|sampling| sampling + tail + rounding).collect()
    }

    fn blocks_left(&self, entries: &Entries) -> f64 {
        let tolerance = self.problem.options.tolerance(norm(&self.values(entries)));
        let (tail, rounding) = uniform_error(self.series, self.stage, entries.degree);
        let room =
            (tolerance - (tail + rounding) * (self.stage.n() as f64).sqrt()).max(0.5 * tolerance);
        let wanted = entries.samples as f64 * (norm(&self.sampling(entries)) / room).powi(2);
        ((wanted - entries.samples as f64) / LANES as f64).ceil().max(0.0)
            * entries.scheme.parts() as f64
    }
}
