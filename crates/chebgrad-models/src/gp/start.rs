//! Starting values from the data.
//!
//! The likelihood has a basin for each scale on which the data have structure, and one where all is
//! noise. Small samples at every density, from neighbouring points to the whole range, see all
//! those scales at little cost. Their summed likelihood is scanned, and its best basins polished.

use std::sync::Arc;

use chebgrad::{Error, Random, Result};

use super::data::Data;
use super::grid::MAX_INPUTS;
use super::kernel::{Role, Shape};
use super::layout::{Layout, Plan};
use super::newton::{Newton, Objective, Outcome};
use super::period;
use super::stationary::Stationary;
use super::step::Limits;
use super::training::Training;

/// Points in the last sample, where there are many inputs.
const LARGE_SAMPLE: usize = 3000;

/// The ratio of one rung of length scales to the next.
const RUNG: f64 = 2.5;

fn shuffled_rows(data: &Data, random: &mut Random) -> Vec<usize> {
    let mut rows: Vec<usize> = (0..data.len()).collect();
    for index in (1..rows.len()).rev() {
        rows.swap(index, random.below(index + 1));
    }
    rows
}

fn sample(data: &Data, mut rows: Vec<usize>) -> Arc<Layout> {
    rows.sort_by(|a, b| data.point(*a)[0].total_cmp(&data.point(*b)[0]));
    Arc::new(Layout::of_rows(data, rows, 0))
}

/// Rows for the samples: runs of nearest neighbours among ever sparser random subsets.
fn samples(data: &Data, is_simple: bool, random: &mut Random) -> Vec<Vec<usize>> {
    let (size, mut count, overview) = match data.inputs() {
        1 if is_simple => (64, 32, 256),
        ..=MAX_INPUTS if is_simple => (128, (data.len() / 512).clamp(16, 96), 512),
        ..=MAX_INPUTS => (128, 16, 512),
        _ => (256, 4, 1024),
    };
    let shuffled = shuffled_rows(data, random);
    let mut samples = vec![shuffled[..overview.min(data.len())].to_vec()];
    let mut pool = &shuffled[..];
    while pool.len() > overview && count > 0 {
        for _ in 0..count.min(pool.len() / size) {
            let centre = data.point(pool[random.below(pool.len())]);
            let distance = |row: usize| {
                let offsets = data.point(row).iter().zip(centre).zip(&data.spreads);
                offsets.map(|((a, b), spread)| ((a - b) / spread.sd).powi(2)).sum::<f64>()
            };
            let mut keyed: Vec<(f64, usize)> =
                pool.iter().map(|row| (distance(*row), *row)).collect();
            keyed.select_nth_unstable_by(size, |a, b| a.0.total_cmp(&b.0));
            samples.push(keyed[..size].iter().map(|(_, row)| *row).collect());
        }
        pool = &pool[..pool.len() / 8];
        count = if data.inputs() > MAX_INPUTS { 0 } else { count.min(256 / size) };
    }

    samples
}

struct Search<'a> {
    training: &'a Training<'a>,
    /// The limits, closed on the values that the user gave.
    limits: Limits,
    /// Length scales in units of each input's standard deviation, from the spacing to the range.
    ladder: Vec<f64>,
}

impl Search<'_> {
    fn length(&self, axis: usize, rung: f64) -> f64 {
        let spread = &self.training.data.spreads[axis];
        (rung * spread.sd).max(0.7 * spread.gap)
    }

    fn point(&self, value: impl FnMut(&Role) -> f64) -> Vec<f64> {
        let mut theta: Vec<f64> = self.training.roles.iter().map(value).map(f64::ln).collect();
        self.limits.clamp(&mut theta);
        theta
    }

    /// Every length scale on one rung, and a signal of variance one.
    fn uniform(&self, rung: f64, noise: f64) -> Vec<f64> {
        self.point(|role| match *role {
            Role::Length { axis, .. } | Role::Period { axis, .. } => self.length(axis, rung),
            Role::Signal | Role::Alpha => 1.0,
            Role::Noise => noise,
        })
    }

    /// A guess for a sum or product. Earlier terms get the longer scales, and the larger variances.
    fn random(&self, periods: &[Vec<f64>], random: &mut Random) -> Vec<f64> {
        let terms = &self.training.options.kernel.terms;
        let top = self.ladder[self.ladder.len() - 1];
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.uniform());
        let mut rungs: Vec<f64> = terms.iter().map(|_| between(self.ladder[0], top)).collect();
        rungs.sort_by(|a, b| b.total_cmp(a));
        let (mut signals, mut factors) = (Vec::new(), Vec::new());
        for (term, rung) in terms.iter().zip(rungs) {
            let is_seasonal = term.contains(&Shape::Periodic);
            signals.push(if is_seasonal { between(0.1, 1.0) } else { (rung / top).sqrt() });
            let rung = if is_seasonal { between(0.1 * top, top) } else { rung };
            for shape in term {
                // The choice of a period favours the likeliest.
                factors.push((*shape, rung, between(1.0, 5.0) as usize - 1, between(0.1, 0.6)));
            }
        }
        let (noise, mut signals) = (between(0.02, 0.5), signals.into_iter());
        let period =
            |factor: usize, axis: usize| periods[axis][factors[factor].2 % periods[axis].len()];
        self.point(|role| match *role {
            Role::Signal => signals.next().unwrap_or(1.0),
            Role::Length { factor, axis } => match factors[factor] {
                (Shape::Periodic, _, _, share) => share * period(factor, axis),
                (_, rung, ..) => self.length(axis, rung),
            },
            Role::Period { factor, axis } => period(factor, axis),
            Role::Alpha => 1.0,
            Role::Noise => noise,
        })
    }

    /// The objective at the best common scale of signal and noise, and the point with that scale.
    fn score(&self, objective: &Objective, mut theta: Vec<f64>) -> Result<(f64, Vec<f64>)> {
        let Some(value) = objective.value(&theta)? else { return Ok((f64::INFINITY, theta)) };
        let options = self.training.options;
        let is_given = options.signal_sd.is_some() || options.noise_sd.is_some();
        let scale = if is_given { 1.0 } else { value.best_scale().max(1e-8) };
        for (entry, role) in theta.iter_mut().zip(&self.training.roles) {
            if matches!(role, Role::Signal | Role::Noise) {
                *entry += 0.5 * scale.ln();
            }
        }
        self.limits.clamp(&mut theta);
        Ok((value.scaled(scale).total(), theta))
    }

    /// The rungs that beat both their neighbours, each with its best share of noise.
    fn basins(&self, objective: &Objective) -> Result<Vec<(f64, Vec<f64>)>> {
        let mut rungs = Vec::new();
        for rung in &self.ladder {
            let scores =
                [0.03, 0.2, 1.5].map(|noise| self.score(objective, self.uniform(*rung, noise)));
            rungs.extend(best(scores.into_iter().collect::<Result<_>>()?, 1));
        }
        let is_basin = |i: &usize| {
            rungs[i.saturating_sub(1)..rungs.len().min(i + 2)]
                .iter()
                .all(|near| rungs[*i].0 <= near.0)
        };
        Ok((0..rungs.len()).filter(is_basin).map(|i| rungs[i].clone()).collect())
    }

    fn polish(
        &self,
        objective: &Objective,
        theta: Vec<f64>,
        tolerance: f64,
    ) -> Result<(f64, Vec<f64>)> {
        let mut newton = match Newton::new(objective.clone(), theta.clone()) {
            Err(Error::NotPositiveDefinite(_)) => return Ok((f64::INFINITY, theta)),
            other => other?,
        };
        for _ in 0..40 {
            if newton.step(&self.limits, tolerance, |_| true)? != Outcome::Moved {
                break;
            }
        }
        Ok((newton.value, newton.theta))
    }

    /// The length scales a rung either side, unless the samples agree that they are worse. Where
    /// the data change character, the samples may have missed the stretch that decides.
    fn rivals(&self, objective: &Objective, theta: &[f64]) -> Result<Vec<Vec<f64>>> {
        const STANDARD_ERRORS: f64 = 5.0;
        let mut rivals = Vec::new();
        let Some(own) = objective.totals(theta)? else { return Ok(rivals) };
        for ratio in [RUNG, RUNG.recip()] {
            let mut values = theta.iter().map(|entry| entry.exp());
            let moved = self.point(|role| {
                let value = values.next().unwrap_or(1.0);
                if matches!(role, Role::Length { .. }) { ratio * value } else { value }
            });
            let rival = self.score(objective, moved)?.1;
            let Some(totals) = objective.totals(&rival)? else { continue };
            let losses: Vec<f64> = totals.iter().zip(&own).map(|(a, b)| a - b).collect();
            let loss: f64 = losses.iter().sum();
            let squares = losses.iter().map(|part| (part - loss / own.len() as f64).powi(2));
            if loss < STANDARD_ERRORS * squares.sum::<f64>().sqrt() {
                rivals.push(rival);
            }
        }
        Ok(rivals)
    }

    /// The candidate that all the data like best, among those cheap to judge. The first is the default.
    fn judge(&self, mut candidates: Vec<Vec<f64>>) -> Result<Vec<f64>> {
        let (training, mut scores) = (self.training, Vec::new());
        for (index, theta) in candidates.iter().enumerate().filter(|_| candidates.len() > 1) {
            let kernel = training.kernel(theta);
            let plan = training.plan(Plan::for_factor, &kernel, None);
            if is_light(training, &plan, &kernel) {
                let objective =
                    training.objective(vec![Arc::new(Layout::new(&training.data, &plan))]);
                scores.push(self.score(&objective, theta.clone())?);
            } else if index == 0 {
                break;
            }
        }
        Ok(best(scores, 1).pop().map_or_else(|| candidates.swap_remove(0), |(_, theta)| theta))
    }
}

fn is_light(training: &Training, plan: &Plan, kernel: &Stationary) -> bool {
    plan.effort(&training.data, kernel).is_light(training.data.len())
}

fn best(mut scored: Vec<(f64, Vec<f64>)>, count: usize) -> Vec<(f64, Vec<f64>)> {
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    scored.truncate(count);
    scored
}

/// The logarithms of the starting parameters.
pub(super) fn starting_values(training: &Training) -> Result<Vec<f64>> {
    let (data, kernel) = (&training.data, &training.options.kernel);
    let inputs = data.inputs() as f64;
    let shortest = match &data.spreads[..] {
        [only] => only.gap / only.sd,
        _ => 0.7 * (data.len() as f64).powf(-1.0 / inputs),
    };
    let next = |rung: &f64| (*rung < 2.0 * inputs.sqrt()).then_some(RUNG * rung);
    let ladder = std::iter::successors(Some(shortest.max(1e-12)), next).collect();
    let search = Search { training, limits: training.closed_limits(), ladder };
    if search.limits.lower == search.limits.upper {
        return Ok(search.limits.lower);
    }

    let is_periodic = kernel.shapes().any(|shape| shape == Shape::Periodic);
    let is_simple = kernel.shapes().count() == 1 && !is_periodic;
    let mut random = Random::new(training.options.seed, u64::MAX);
    let samples = samples(data, is_simple, &mut random);
    let targets: Vec<f64> = samples.iter().flatten().map(|row| data.y[*row]).collect();
    let objective =
        training.objective(samples.into_iter().map(|rows| sample(data, rows)).collect());
    let guesses = if is_simple {
        best(search.basins(&objective)?, if data.inputs() > MAX_INPUTS { 1 } else { 3 })
    } else {
        let mut periods: Vec<Vec<f64>> = (0..data.inputs())
            .filter(|_| is_periodic)
            .map(|axis| period::candidates(data, axis))
            .collect();
        if let Some(given) = training.options.period {
            periods[0].insert(0, given);
        }
        let scores =
            (0..48).map(|_| search.score(&objective, search.random(&periods, &mut random)));
        best(scores.collect::<Result<_>>()?, 4)
    };
    let polished = guesses.into_iter().map(|(_, theta)| search.polish(&objective, theta, 0.1));
    let mut polished = best(polished.collect::<Result<_>>()?, 4);
    let (lowest, count) = (polished[0].0, targets.len() as f64);
    polished.dedup_by(|next, kept| next.0 - kept.0 < 0.5);
    polished.retain(|(value, _)| *value <= lowest + 0.2 * count);
    let mut candidates: Vec<Vec<f64>> = polished.into_iter().map(|(_, theta)| theta).collect();

    // With many inputs the optimum shifts as points are added, and a step on all of them is dear.
    if data.inputs() > MAX_INPUTS && data.len() > 3 * LARGE_SAMPLE {
        let mut rows = shuffled_rows(data, &mut random);
        rows.truncate(LARGE_SAMPLE);
        let objective = training.objective(vec![sample(data, rows)]);
        return Ok(search.polish(&objective, candidates.swap_remove(0), 2.0)?.1);
    }

    // A faint signal shows in all the data, but not in the samples.
    let variance = targets.iter().map(|y| y * y).sum::<f64>() / count;
    let as_noise = 0.5 * count * (1.0 + (std::f64::consts::TAU * variance).ln());
    if is_simple && objective.parts.len() > 1 && lowest > as_noise - 15.0 {
        candidates.extend(search.ladder.iter().skip(1).map(|rung| search.uniform(*rung, 8.0)));
    }
    let is_free = training.options.lengthscale.is_none();
    if is_simple && is_free && objective.parts.len() > 1 && data.inputs() <= MAX_INPUTS {
        candidates.extend(search.rivals(&objective, &candidates[0])?);
    }
    search.judge(candidates)
}
