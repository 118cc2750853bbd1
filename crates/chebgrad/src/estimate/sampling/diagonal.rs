//! The diagonal of f(A) from probes: the mean of v ∘ p(A) v.
//!
//! Under a preconditioner f is 1/x, and the mean is that of (Gᵀ B^(-1/2) v)². Its relative spread is
//! then √2 at the most, however ill-conditioned A is.

use super::convergence::SAMPLING_SHARE;
use super::deflation::Sketch;
use super::refine::{ErrorForecast, Estimator, refine};
use super::trials::Trials;
use crate::block::{Block, LANES};
use crate::chebyshev::Series;
use crate::error::{Error, Result};
use crate::estimate::integrand::{Filter, Scheme, Slot};
use crate::estimate::interval::{ADAPTIVE_MARGIN, MOST_SKEWNESS, skew_margin, student};
use crate::estimate::iterative::Context;
use crate::estimate::policy::{Attempt, Restart, Share, SoFar, Work, cost};
use crate::estimate::request::{Run, VectorEstimate};
use crate::function::Function;
use crate::monitor::Progress;
use crate::simd::norm;
use crate::warning::StopReason;

/// A diagonal leaves this share to truncation, and starts again once that has doubled.
const DIAGONAL_TRUNCATION: f64 = 0.2;
/// A diagonal's size is first seen with this share of the series cut off, at this degree or less.
const ROUGH_TAIL: f64 = 0.01;
const ROUGH_DEGREE: usize = 32;
/// The depth of the sketch for a diagonal, which knows none of its own yet.
const SKETCH_DEPTH: usize = 64;

/// The running mean and squared deviations of every entry, divided by the size of the series.
struct Entries {
    scheme: Scheme,
    degree: usize,
    fixed: Vec<f64>,
    means: Vec<f64>,
    deviations: Vec<f64>,
    samples: usize,
    /// The mean of the probes that were asked for, if they are less than a block. As for a sum,
    /// their error comes from the whole block.
    few: Option<Vec<f64>>,
}

struct Diagonal<'a> {
    context: &'a Context<'a>,
    series: &'a Series,
    /// The size of the series, which is divided out to keep squares in range.
    unit: f64,
    coefficients: Vec<f64>,
    filter: Filter<'a>,
}

pub fn diagonal<'a>(
    context: &'a Context<'a>,
    function: &Function,
    series: &'a Series,
) -> Attempt<VectorEstimate> {
    let (function, series) = match context.system.is_preconditioned() {
        true => (&Function::Power(-0.5), context.inverse_root()?),
        false => (function, series),
    };
    let unit = norm(&series.coefficients).max(f64::MIN_POSITIVE);
    let coefficients = series.coefficients.iter().map(|b| b / unit).collect();
    let filter = Filter::new(context.system, context.bounds, LANES, false)
        .watched(context.options().monitor);
    let unit = if context.system.is_preconditioned() { unit * unit } else { unit };
    let mut diagonal = Diagonal { context, series, unit, coefficients, filter };
    // A rough degree first: the size of the result, which sets the real one, is not known yet.
    let rough = series.degree_for(ROUGH_TAIL * series.tail(0)).min(ROUGH_DEGREE);
    let degree = context.options().degree.unwrap_or(rough).min(series.coefficients.len() - 1);
    let sketch = || Sketch::new(context, 0, 0.0, degree.max(SKETCH_DEPTH));
    let scheme = Trials::new(context, &diagonal, degree).forced(sketch)?;
    let mut entries = diagonal.begin(scheme, degree)?;
    let ending = refine(context.budget, &mut diagonal, &mut entries);
    let so_far = || diagonal.estimate(function, &entries, StopReason::Interrupted);
    match ending {
        Ok(reason) => {
            Ok(diagonal.estimate(function, &entries, reason.unwrap_or(StopReason::Rounding))?)
        }
        Err(Restart::Abort(Error::Cancelled)) => Ok(so_far()?),
        Err(restart) => {
            if restart.is_for_speed()
                && let Ok(found) = so_far()
            {
                context.budget.keep(|| SoFar::Diagonal(found));
            }
            Err(restart)
        }
    }
}

impl Estimator for Diagonal<'_> {
    type Tally = Entries;

    fn scheme(entries: &Entries) -> &Scheme {
        &entries.scheme
    }

    fn block_work(&self, degree: usize) -> Work {
        Work::lanczos_step(self.context.operator()) * degree as f64
            + Work::cost(cost::DIAGONAL_ROW * self.context.n() as f64)
    }

    fn begin(&mut self, scheme: Scheme, degree: usize) -> Attempt<Entries> {
        let n = self.context.n();
        let [fixed, means, deviations] = [(); 3].map(|()| vec![0.0; n]);
        let mut entries =
            Entries { scheme, degree, fixed, means, deviations, samples: 0, few: None };
        let blocks = entries.scheme.fixed_blocks(n);
        for index in 0..blocks {
            self.context
                .budget
                .report(Progress::new("probing", Some(index as f64 / blocks as f64)))?;
            let products = self.products(&entries, [Slot::Fixed(index)].into_iter())?;
            for (row, sum) in entries.fixed.iter_mut().enumerate() {
                *sum += products.row(row).iter().sum::<f64>();
            }
        }
        self.fill(&mut entries, LANES, LANES as f64).map(|()| entries)
    }

    fn fill(&mut self, entries: &mut Entries, samples: usize, goal: f64) -> Attempt<()> {
        while entries.scheme.parts() > 0 && entries.samples < samples {
            self.context
                .budget
                .report(Progress::new("probing", Some(entries.samples as f64 / goal)))?;
            let (round, lanes) = (entries.samples / LANES, LANES.min(samples - entries.samples));
            let slots = (0..entries.scheme.parts()).map(|part| Slot::Round { round, part, lanes });
            let products = self.products(entries, slots)?;
            if let Some(probes) = self.context.options().probes.filter(|&probes| probes < LANES) {
                let mean =
                    |row: usize| products.row(row)[..probes].iter().sum::<f64>() / probes as f64;
                entries.few = Some((0..products.rows()).map(mean).collect());
            }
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

    fn forecast(&self, entries: &Entries, _: Share) -> Attempt<ErrorForecast> {
        let (Self { context, series, .. }, Entries { scheme, degree, samples, .. }) =
            (self, entries);
        let (degree, samples, sensitivity) =
            (*degree, *samples, norm(&self.sensitivities(entries)));
        let tolerance = context.options().tolerance(norm(&self.values(entries)));
        let (tail, rounding) = context.uniform_error(series, degree);
        let room = (tolerance - (tail + rounding) * sensitivity).max(SAMPLING_SHARE * tolerance);
        let wanted = samples as f64 * (norm(&self.sampling(entries)) / room).powi(2);
        let blocks = scheme.blocks_for(wanted - samples as f64);

        let allowed = DIAGONAL_TRUNCATION * tolerance / sensitivity;
        let step = Work::step(context.operator()) * scheme.first_blocks(context.n());
        let affordable = context.budget.room(step, Share::OpenEnded).max(0.0) as usize;
        let higher = series.degree_for(allowed).min(affordable);
        let is_free = context.options().degree.is_none();
        let deepens = is_free && tail > 2.0 * allowed && higher > degree;
        let obstacle = StopReason::of_systematic(is_free, tail, rounding);
        Ok(ErrorForecast {
            done: norm(&self.errors(entries, 0.0)) <= tolerance,
            degree,
            samples,
            wanted,
            deeper: deepens
                .then(|| (higher, self.block_work(higher) * blocks.clamp(1.0, cost::BLOCKS_AHEAD))),
            obstacle: (blocks == 0.0).then_some(obstacle),
        })
    }

    fn explore(&mut self, entries: &mut Entries, blocks: f64) -> Attempt<()> {
        let (context, typical) =
            (self.context, self.values(entries).iter().sum::<f64>() / self.context.n() as f64);
        let sketch = (!context.system.is_preconditioned())
            .then(|| Sketch::new(context, 0, typical, entries.degree));
        Trials::new(context, self, entries.degree).explore(
            self,
            entries,
            blocks,
            sketch.transpose()?,
        )
    }
}

impl Diagonal<'_> {
    fn estimate(
        &self,
        function: &Function,
        entries: &Entries,
        reason: StopReason,
    ) -> Result<VectorEstimate> {
        let (context, &Entries { ref scheme, degree, samples, .. }) = (self.context, entries);
        let interrupted = reason == StopReason::Interrupted;
        let unseen = context.error_below_bounds(self.series, function, degree);
        let reason =
            if unseen > 0.0 && !interrupted { StopReason::DegreePastLimit } else { reason };
        let (values, errors) = (self.values(entries), self.errors(entries, unseen));
        let samples = context.options().probes.map_or(samples, |probes| probes.min(samples));
        let (probes, probing) = (scheme.probes(values.len(), samples), scheme.probing());
        let run = Run { degree, probes, probing, interrupted, ..context.run(false) };
        let error = norm(&errors);
        VectorEstimate::judged((values, errors, error), run, context.options(), reason)
    }

    /// The sum over slots of v ∘ p(A) P v, where P is the scheme's deflation.
    fn products(&mut self, entries: &Entries, slots: impl Iterator<Item = Slot>) -> Result<Block> {
        let (n, seed) = (self.context.n(), self.context.options().seed);
        let mut total = Block::zeros(n, LANES);
        for slot in slots {
            let mut probes = entries.scheme.block(n, slot, seed);
            let product = self.filter.apply(&self.coefficients[..=entries.degree], &probes)?;
            self.context.budget.charge(self.block_work(entries.degree));
            entries.scheme.load_unprojected(slot, seed, &mut probes);
            let probes = if self.context.system.is_preconditioned() { &product } else { &probes };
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
            .zip(entries.few.as_ref().unwrap_or(&entries.means))
            .map(|(fixed, mean)| self.unit * (fixed + mean))
            .collect()
    }

    fn sampling(&self, entries: &Entries) -> Vec<f64> {
        let count = entries.samples as f64;
        let skewness = if self.context.system.is_preconditioned() { MOST_SKEWNESS } else { 0.0 };
        let factor = self.unit
            * ADAPTIVE_MARGIN
            * skew_margin(skewness, entries.samples.max(1))
            * student(entries.samples.max(2) - 1);
        let half_width =
            |deviation: &f64| factor * (deviation / (count * (count - 1.0)).max(1.0)).sqrt();
        let mut errors: Vec<f64> = entries.deviations.iter().map(half_width).collect();
        for ((error, few), all) in
            errors.iter_mut().zip(entries.few.iter().flatten()).zip(&entries.means)
        {
            *error += self.unit * (few - all).abs();
        }
        errors
    }

    /// `unseen` is what the series may be off by beyond the bounds.
    fn errors(&self, entries: &Entries, unseen: f64) -> Vec<f64> {
        let (tail, rounding) = self.context.uniform_error(self.series, entries.degree);
        let parts = self.sampling(entries).into_iter().zip(self.sensitivities(entries));
        parts
            .map(|(sampling, sensitivity)| sampling + sensitivity * (tail + rounding + unseen))
            .collect()
    }

    /// How far each entry moves for a unit of error in the series.
    fn sensitivities(&self, entries: &Entries) -> Vec<f64> {
        if !self.context.system.is_preconditioned() {
            return vec![1.0; self.context.n()];
        }
        // The relative error of the square is twice that of x^(-1/2), where that is least.
        let relative = 2.0 * self.context.bounds.upper.sqrt();
        self.values(entries).iter().map(|value| relative * value).collect()
    }
}
