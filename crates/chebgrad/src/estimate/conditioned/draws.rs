//! Blocks u = Gᵀ p(B) v and w = Gᵀ q(B) v, where p and q are the series of x^(-1/2) cut at independent
//! random degrees. The mean of u wᵀ is A⁻¹.

use std::f64::consts::PI;

use crate::block::{Block, LANES};
use crate::bounds::Bounds;
use crate::chebyshev::{DegreeLaw, Series, partial_sums};
use crate::dense::dot;
use crate::error::Result;
use crate::estimate::integrand::Filter;
use crate::estimate::interval::error_of_mean;
use crate::estimate::iterative::Context;
use crate::estimate::policy::{Attempt, Share, Work, cost};
use crate::estimate::sampling::inverse_root_degree;
use crate::function::Function;
use crate::random::Random;
use crate::warning::Warning;

/// Two different degrees double the work on the blocks, so a draw goes past its degree only this often.
const CHANCE_OF_MORE: f64 = 0.15;
/// The series begins at this share of the least eigenvalue that was seen, but within a factor of the
/// proved bound. It converges below that too, only more slowly, so a wrong guess leaves no bias.
const BELOW_SEEN: f64 = 0.85;
const MOST_RAISED: f64 = 2.5;
/// The points at which the drawn series are held against 1/x.
const POINTS: usize = 200;
/// Each round moves its two quantiles on by these, which spreads them evenly over the square (the
/// plastic number's Kronecker sequence). They stay uniform and independent of each other.
const STRIDES: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];

pub(super) struct Draws<'a> {
    context: &'a Context<'a>,
    series: Series,
    law: DegreeLaw,
    pub degree: usize,
    pub filter: Filter<'a>,
    seed: u64,
    quantiles: [f64; 2],
    rounds: usize,
    /// At each point x, the sum over the rounds of x p(x) q(x).
    ratios: Vec<(f64, f64)>,
    /// The series of log, and what each probe's moments give for it.
    log: Series,
    logs: Vec<f64>,
}

impl<'a> Draws<'a> {
    /// One step with a block.
    pub fn step(context: &Context<'_>) -> Work {
        let step = Work::step(context.operator());
        let precision = if context.system.is_single() { cost::SINGLE_PRECISION } else { 1.0 };
        Work { cost: precision * step.cost, ..step }
    }

    /// The series, and the degree that it wants.
    pub fn series(context: &Context<'_>) -> Result<(Series, usize)> {
        let Bounds { lower, upper } = context.bounds;
        let likely = context.least_seen().map_or(lower, |seen| BELOW_SEEN * seen);
        let bounds = Bounds { lower: likely.clamp(lower, MOST_RAISED * lower), upper };
        let series = Series::new(&Function::Power(-0.5), bounds, 0)?;
        let degree = inverse_root_degree(&series);
        Ok((series, degree))
    }

    pub fn new(context: &'a Context<'a>) -> Attempt<Self> {
        let ((series, wanted), options) = (Self::series(context)?, context.options());
        let bounds = series.bounds;
        let affordable = context.budget.room(Self::step(context), Share::Whole).max(1.0) as usize;
        if options.degree.is_none() && affordable < wanted {
            context.budget.factor_if_affordable()?;
            if context.problem.task.has_gradient() {
                context.budget.warn(Warning::GradientDegreeLimited(wanted));
            }
        }
        let degree = options.degree.unwrap_or(wanted.min(affordable));
        let law = match options.distribution {
            None if degree >= wanted => DegreeLaw::seldom_past(&series, degree, CHANCE_OF_MORE),
            given => DegreeLaw::new(&series, given.unwrap_or_default(), degree, false)?,
        };
        let filter = Filter::new(context.system, bounds, LANES, context.system.is_single());
        // The probes of the value and of the bounds were stopped on what they showed, so these are others.
        let mut random = Random::new(options.seed, u64::MAX - 2);
        // They crowd towards the lower end, where the error changes most.
        let point = |k: usize| {
            let angle = PI * (k as f64 / POINTS as f64).powi(2);
            (bounds.lower + 2.0 * bounds.radius() * (0.5 * angle).sin().powi(2), 0.0)
        };
        Ok(Self {
            context,
            series,
            law,
            degree,
            filter: filter.watched(options.monitor),
            seed: random.next_u64(),
            quantiles: [random.uniform(), random.uniform()],
            rounds: 0,
            ratios: (0..=POINTS).map(point).collect(),
            log: Series::new(&Function::Log, bounds, 0)?,
            logs: Vec::new(),
        })
    }

    /// Those of the series, and of the filter.
    pub fn bounds(&self) -> Bounds {
        self.series.bounds
    }

    pub fn round_work(&self) -> Work {
        Self::step(self.context) * (self.degree + 2) as f64
    }

    /// u and w, or u alone if the degrees are the same. The round is over once it is counted.
    pub fn next(&mut self) -> Result<Vec<Block>> {
        let [short, long] = self.drawn();
        let probes = Block::signs(self.context.n(), LANES, self.seed, (self.rounds * LANES) as u64);
        let mut draws = vec![self.filter.apply(&short, &probes)?];
        if long.len() > short.len() {
            draws.push(self.filter.extend(&long)?);
        }
        self.context.budget.charge(Self::step(self.context) * self.filter.degree() as f64);
        Ok(draws)
    }

    pub fn count(&mut self) {
        let (drawn, bounds) = (self.drawn(), self.bounds());
        for (x, sum) in &mut self.ratios {
            let value = |series: &Vec<f64>| partial_sums(series, bounds, *x, false).last();
            *sum += drawn.iter().filter_map(value).product::<f64>() * *x;
        }
        let log = |lane| dot(&self.filter.moments(lane), &self.log.coefficients);
        self.logs.extend((0..LANES).map(log));
        self.rounds += 1;
    }

    /// log det A as the probes so far give it, with its error.
    pub fn logdet(&self) -> (f64, f64) {
        let mean = self.logs.iter().sum::<f64>() / self.logs.len() as f64;
        let noise = error_of_mean(self.logs.iter().map(|&log| vec![log])).sampling;
        let least = self.drawn()[0].len().min(self.degree);
        let each = self.log.tail(2 * least - 2) + self.systematic_error();
        (self.context.system.offset + mean, noise + self.context.n() as f64 * each)
    }

    /// The shorter first. Two draws of one series differ only in where they end.
    fn drawn(&self) -> [Vec<f64>; 2] {
        let quantile = |k: usize| (self.quantiles[k] + STRIDES[k] * self.rounds as f64).fract();
        let mut drawn = [0, 1].map(|k| self.law.draw(&self.series, quantile(k)));
        drawn.sort_by_key(Vec::len);
        drawn
    }

    /// The share of a sampled variance by which these degrees may have moved it, whatever the probes.
    pub fn degree_error(&self) -> f64 {
        let error = |&(_, sum): &(f64, f64)| (self.rounds as f64 / sum.max(0.0) - 1.0).abs();
        self.ratios.iter().map(error).fold(0.0, f64::max)
    }

    /// The same for rounding, and for eigenvalues below the bounds that could not be ruled out.
    pub fn systematic_error(&self) -> f64 {
        let frame = self.context.frame(false);
        let unseen = if frame.certain { 0.0 } else { frame.bounds.lower / frame.floor };
        frame.eigenvalue_rounding / frame.bounds.lower + frame.term_rounding(0.0) + unseen
    }
}
