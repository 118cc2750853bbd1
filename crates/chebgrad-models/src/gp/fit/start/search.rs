//! Guesses at the parameters, and how they are scored and refined on the samples.

use std::ops::Range;
use std::sync::Arc;

use chebgrad::optimize::{Stop, maximize_likelihood};
use chebgrad::{Error, Random, Result};

use crate::gp::fit::objective::{Objective, unless_singular, values};
use crate::gp::fit::training::{Limits, NOISE_FLOOR, Training};
use crate::gp::kernel::{Role, Shape};
use crate::gp::solve::{Conditionals, Form, Likelihood};

/// The ratio of neighbouring length scales in the scan. A basin is wider than that.
const SCALE_RATIO: f64 = 2.5;
/// A length scale below this share of the points' spacing looks like noise, so no guess is shorter.
const SHORTEST_GUESS: f64 = 0.7;
/// Nor is any below this share of the input's spread, which keeps the scan short.
const LEAST_SCALE: f64 = 1e-12;
/// The noise beside a signal of 1 that the scan tries: clean, ordinary and poor data.
const NOISE_GUESSES: [f64; 3] = [0.03, 0.2, 1.5];
/// Guesses are refined only to rank them, in at most so many steps.
const REFINEMENT_STEPS: usize = 40;
/// The most times that neighbours are chosen for one refinement.
const NEIGHBOR_ROUNDS: usize = 3;
/// The samples rule a length scale out by this many standard errors, since they overlap.
const STANDARD_ERRORS: f64 = 5.0;

/// A value of the objective, and the parameters that have it.
#[derive(Clone)]
pub(crate) struct Scored {
    pub value: f64,
    pub theta: Vec<f64>,
}

impl Scored {
    pub fn worst(theta: Vec<f64>) -> Self {
        Self { value: f64::INFINITY, theta }
    }
}

pub(crate) struct Search<'a> {
    training: &'a Training<'a>,
    /// The limits, closed on the values that the user gave.
    pub(in crate::gp::fit) limits: Limits,
    /// Length scales in units of each input's standard deviation, from the spacing to the range.
    pub scales: Vec<f64>,
}

impl<'a> Search<'a> {
    pub fn new(training: &'a Training<'a>) -> Self {
        let (data, inputs) = (training.data, training.data.inputs() as f64);
        let shortest = match &data.spreads[..] {
            [only] => only.gap / only.bulk,
            _ => SHORTEST_GUESS * (data.len() as f64).powf(-1.0 / inputs),
        };
        let next = |scale: &f64| (*scale < 2.0 * inputs.sqrt()).then_some(SCALE_RATIO * scale);
        let scales = std::iter::successors(Some(shortest.max(LEAST_SCALE)), next).collect();
        Self { training, limits: training.closed_limits(), scales }
    }

    /// One that may leave the values that the user gave.
    pub fn unbound(training: &'a Training<'a>) -> Self {
        Self { limits: training.limits.clone(), ..Self::new(training) }
    }

    fn length(&self, axis: usize, scale: f64) -> f64 {
        let spread = self.training.spread(axis);
        (scale * spread.bulk).max(SHORTEST_GUESS * spread.gap)
    }

    /// The values of those parameters in this role that the search may not move.
    fn given(&self, role: Role) -> impl Iterator<Item = f64> {
        let Limits { lower, upper, .. } = &self.limits;
        let is_given =
            move |at: &usize| self.training.roles[*at] == role && lower[*at] == upper[*at];
        (0..lower.len()).filter(is_given).map(|at| lower[at].exp())
    }

    fn point(&self, value: impl FnMut(&Role) -> f64) -> Vec<f64> {
        let mut theta: Vec<f64> = self.training.roles.iter().map(value).map(f64::ln).collect();
        self.limits.clamp(&mut theta);
        theta
    }

    /// Every length at one of the scales, and a signal of variance one.
    pub fn uniform(&self, scale: f64, noise: f64) -> Vec<f64> {
        self.point(|role| match *role {
            Role::Length { axis, .. } | Role::Period { axis, .. } => self.length(axis, scale),
            Role::Signal | Role::Alpha => 1.0,
            Role::Noise => noise,
        })
    }

    /// A guess for a sum or product. Earlier terms get the longer scales, and the larger variances.
    pub fn random(&self, periods: &[Vec<f64>], random: &mut Random) -> Vec<f64> {
        /// A season lasts for many cycles, so its envelope, like its signal, is this share of the largest.
        const SEASON_SHARE: Range<f64> = 0.1..1.0;
        /// Its detail is this share of the period, from sharp peaks to a near sine.
        const SEASON_DETAIL: Range<f64> = 0.1..0.6;
        /// The place of its period among the candidates, from 1. Drawn by logarithm, it favours the first.
        const PERIOD_CHOICE: Range<f64> = 1.0..5.0;
        /// A kernel of several parts is chosen for data with structure to see, so the noise is modest.
        const RANDOM_NOISE: Range<f64> = 0.02..0.5;
        let terms = &self.training.expression.terms;
        let top = self.scales[self.scales.len() - 1];
        let mut between =
            |Range::<f64> { start, end }| start * (end / start).powf(random.uniform());
        let mut scales: Vec<f64> = terms.iter().map(|_| between(self.scales[0]..top)).collect();
        scales.sort_by(|a, b| b.total_cmp(a));
        let (mut signals, mut factors) = (Vec::new(), Vec::new());
        for (term, scale) in terms.iter().zip(scales) {
            let is_seasonal = term.contains(&Shape::Periodic);
            signals.push(if is_seasonal { between(SEASON_SHARE) } else { (scale / top).sqrt() });
            let scale = if is_seasonal { top * between(SEASON_SHARE) } else { scale };
            for shape in term {
                let choice = between(PERIOD_CHOICE) as usize - 1;
                factors.push((*shape, scale, choice, between(SEASON_DETAIL)));
            }
        }
        let (noise, mut signals) = (between(RANDOM_NOISE), signals.into_iter());
        let period = |factor: usize, axis: usize| {
            let guess = periods[axis][factors[factor].2 % periods[axis].len()];
            self.given(Role::Period { factor, axis }).next().unwrap_or(guess)
        };
        self.point(|role| match *role {
            Role::Signal => signals.next().unwrap_or(1.0),
            Role::Length { factor, axis } => match factors[factor] {
                (Shape::Periodic, _, _, share) => share * period(factor, axis),
                (_, scale, ..) => self.length(axis, scale),
            },
            Role::Period { factor, axis } => period(factor, axis),
            Role::Alpha => 1.0,
            Role::Noise => noise,
        })
    }

    /// The sum of the likelihoods of `parts`. `None` where a matrix is singular to rounding.
    pub fn value(&self, parts: &[Form], theta: &[f64]) -> Result<Option<Likelihood>> {
        Ok(values(self.training, parts, theta)?.map(|values| values.into_iter().sum()))
    }

    /// The objective at the best common scale of signal and noise, and the point with that scale.
    pub fn score(&self, parts: &[Form], mut theta: Vec<f64>) -> Result<Scored> {
        let Some(value) = self.value(parts, &theta)? else { return Ok(Scored::worst(theta)) };
        let is_given = |role: Role| self.given(role).next().is_some();
        let is_given = is_given(Role::Signal) || is_given(Role::Noise);
        let variance = if is_given { 1.0 } else { value.best_scale().max(NOISE_FLOOR.powi(2)) };
        for (entry, role) in theta.iter_mut().zip(&self.training.roles) {
            if matches!(role, Role::Signal | Role::Noise) {
                *entry += 0.5 * variance.ln();
            }
        }
        self.limits.clamp(&mut theta);
        // A known noise is not scaled with the rest.
        let value = if self.training.data.known.is_empty() {
            Some(value.scaled(variance))
        } else {
            self.value(parts, &theta)?
        };
        Ok(Scored { value: value.map_or(f64::INFINITY, Likelihood::total), theta })
    }

    /// The scales that beat both their neighbours, each with its best share of noise.
    pub fn basins(&self, parts: &[Form]) -> Result<Vec<Scored>> {
        let mut scan = Vec::new();
        for scale in &self.scales {
            let scores = NOISE_GUESSES.map(|noise| self.score(parts, self.uniform(*scale, noise)));
            scan.extend(best(scores.into_iter().collect::<Result<_>>()?, 1));
        }
        let around = |i: usize| &scan[i.saturating_sub(1)..scan.len().min(i + 2)];
        let is_basin = |i: &usize| around(*i).iter().all(|near| scan[*i].value <= near.value);
        Ok((0..scan.len()).filter(is_basin).map(|i| scan[i].clone()).collect())
    }

    pub fn refine(&self, parts: &[Form], theta: Vec<f64>, tolerance: f64) -> Result<Scored> {
        let settings = self.limits.settings(tolerance, REFINEMENT_STEPS);
        let mut objective = Objective::new(self.training, parts);
        match unless_singular(maximize_likelihood(&mut objective, theta.clone(), &settings))? {
            Some(found) if found.stop == Stop::Cancelled => Err(Error::Cancelled),
            Some(found) => Ok(Scored { value: found.value, theta: found.theta }),
            None => Ok(Scored::worst(theta)),
        }
    }

    /// A sample of Vecchia's conditionals, with the neighbours that these parameters call for.
    pub fn conditionals(&self, theta: &[f64], count: usize, size: usize) -> Result<Vec<Form>> {
        let sample =
            Conditionals::sample(self.training.process(&self.training.kernel(theta)), count, size)?;
        Ok(vec![Form::Vecchia(Arc::new(sample))])
    }

    /// Refines on such a sample, and again while the result calls for other neighbours.
    pub fn refine_on_conditionals(
        &self,
        theta: Vec<f64>,
        count: usize,
        size: usize,
        tolerance: f64,
    ) -> Result<Scored> {
        let neighbors =
            |theta: &[f64]| self.training.process(&self.training.kernel(theta)).neighbors();
        let mut scored = Scored::worst(theta);
        for _ in 0..NEIGHBOR_ROUNDS {
            let before = neighbors(&scored.theta)?;
            scored = self.refine(
                &self.conditionals(&scored.theta, count, size)?,
                scored.theta,
                tolerance,
            )?;
            if Arc::ptr_eq(&before, &neighbors(&scored.theta)?) {
                break;
            }
        }
        Ok(scored)
    }

    /// The objective if the targets were noise alone.
    pub fn as_noise(&self, parts: &[Form]) -> Result<f64> {
        let mut theta = self.training.limits.lower.clone();
        *theta.last_mut().expect("the noise is a parameter") = 0.0;
        let value = self.value(parts, &theta)?;
        Ok(value.map_or(f64::INFINITY, |value| value.scaled(value.best_scale()).total()))
    }

    /// The length scales a step either side, unless the samples agree that they are worse. Where
    /// the data change character, the samples may have missed the stretch that decides.
    pub fn adjacent_scales(&self, parts: &[Form], theta: &[f64]) -> Result<Vec<Vec<f64>>> {
        let mut adjacent = Vec::new();
        let Some(before) = values(self.training, parts, theta)? else { return Ok(adjacent) };
        for ratio in [SCALE_RATIO, SCALE_RATIO.recip()] {
            let mut own = theta.iter().map(|entry| entry.exp());
            let moved = self.point(|role| {
                let value = own.next().unwrap_or(1.0);
                if matches!(role, Role::Length { .. }) { ratio * value } else { value }
            });
            let moved = self.score(parts, moved)?.theta;
            let Some(totals) = values(self.training, parts, &moved)? else { continue };
            let losses: Vec<f64> =
                totals.iter().zip(&before).map(|(a, b)| a.total() - b.total()).collect();
            let loss: f64 = losses.iter().sum();
            let squares = losses.iter().map(|part| (part - loss / before.len() as f64).powi(2));
            if loss < STANDARD_ERRORS * squares.sum::<f64>().sqrt() {
                adjacent.push(moved);
            }
        }
        Ok(adjacent)
    }

    /// The candidate that all the data like best, among those cheap to judge. The first is the default.
    pub fn best_on_all_data(&self, mut candidates: Vec<Vec<f64>>) -> Result<Vec<f64>> {
        let mut scores = Vec::new();
        for (index, theta) in candidates.iter().enumerate().filter(|_| candidates.len() > 1) {
            if let Some(form) = self.training.cheap_form(theta) {
                scores.push(self.score(&[form], theta.clone())?);
            } else if index == 0 {
                break;
            }
        }
        Ok(best(scores, 1).pop().map_or_else(|| candidates.swap_remove(0), |best| best.theta))
    }
}

pub(super) fn best(mut scored: Vec<Scored>, count: usize) -> Vec<Scored> {
    scored.sort_by(|a, b| a.value.total_cmp(&b.value));
    scored.truncate(count);
    scored
}
