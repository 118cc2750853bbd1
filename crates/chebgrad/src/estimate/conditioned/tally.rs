//! The draws so far at one level, and what they prove.

use std::sync::{Arc, OnceLock};

use super::level::Level;
use crate::block::{Block, LANES};
use crate::conditioning::{Blocks, Coarse, Definite, Forms, Pass, Shares, Sums};
use crate::error::Result;
use crate::estimate::integrand::SKETCH_LENGTH;
use crate::estimate::interval::{ADAPTIVE_MARGIN, error_of_mean};
use crate::estimate::request::Options;
use crate::parallel::*;
use crate::random::Random;
use crate::simd::{norm, zeroed};

/// The results in one task of a pass over them.
const PIECE: usize = 1 << 13;
/// A few squares seldom show less than their relative variance over this.
const VARIANCE_MARGIN: f64 = 2.0;

pub(super) struct Tally<'a> {
    pub level: Level,
    pub coarse: Arc<Coarse>,
    pub blocks: Arc<Blocks>,
    definite: Definite<'a>,
    forms: Forms<'a>,
    options: &'a Options<'a>,
    sums: Sums,
    /// Of each draw's gradient.
    sketches: Vec<Vec<f64>>,
    pub samples: usize,
    systematic: Systematic,
    /// Once it is asked for.
    excess: OnceLock<[f64; 2]>,
}

/// The relative errors that the spread of the draws does not show.
#[derive(Clone, Copy, Default)]
pub(super) struct Systematic {
    /// Of the sampled part: from the degrees that were drawn, and what no more rounds would remove.
    pub of_degree: f64,
    pub of_draws: f64,
    /// Of the whole.
    pub rounding: f64,
}

impl<'a> Tally<'a> {
    /// With no draws yet.
    pub fn new(
        (definite, forms, options): (Definite<'a>, Forms<'a>, &'a Options<'a>),
        level: Level,
        coarse: Arc<Coarse>,
        blocks: Arc<Blocks>,
    ) -> Self {
        let (sums, sketches, systematic, excess) = Default::default();
        Self {
            level,
            coarse,
            blocks,
            definite,
            forms,
            options,
            sums,
            sketches,
            samples: 0,
            systematic,
            excess,
        }
    }

    fn pass(&self) -> Pass<'_> {
        let Self { definite, forms, .. } = *self;
        let sketch = if let Forms::Entries = forms { SKETCH_LENGTH } else { 0 };
        let is_relative = self.options.entry_rtol.is_some();
        Pass { definite, forms, blocks: &self.blocks, coarse: &self.coarse, sketch, is_relative }
    }

    /// A cancellation leaves the tally as it was.
    pub fn add(&mut self, draws: &[Block]) -> Result<()> {
        let seed = Random::new(self.options.seed, u64::MAX - 5).next_u64();
        let noise = Block::signs(self.coarse.size(), LANES, seed, self.samples as u64);
        let (sums, sketch) = self.pass().run(draws, &noise, self.samples == 0)?;
        self.sums.add(sums);
        let length = sketch.len().min(self.sums.exact.len());
        let of_lane = |lane: usize| sketch[..length].iter().map(|sums| sums[lane]).collect();
        self.sketches.extend((0..LANES).map(of_lane));
        (self.samples, self.excess) = (self.samples + LANES, OnceLock::new());
        Ok(())
    }

    pub fn systematic_mut(&mut self) -> &mut Systematic {
        self.excess.take();
        &mut self.systematic
    }

    pub fn shares(&self) -> Shares {
        self.sums.shares
    }

    /// The factors by which the errors pass the tolerance: in all, and without what more rounds remove.
    pub fn excess(&self) -> [f64; 2] {
        *self.excess.get_or_init(|| self.find_excess())
    }

    fn find_excess(&self) -> [f64; 2] {
        if let Forms::Entries = self.forms {
            let length = self.sums.exact.len();
            let piece = |piece: usize| {
                let places = piece * PIECE..length.min((piece + 1) * PIECE);
                norm(&places.map(|at| self.value(at)).collect::<Vec<_>>())
            };
            let pieces = (0..length.div_ceil(PIECE)).into_par_iter();
            let size = norm(&pieces.map(piece).collect::<Vec<_>>());
            let tolerance = self.options.gradient_rtol.unwrap_or(f64::INFINITY) * size;
            let GradientErrors { of_norm, least, .. } = self.gradient_errors(size);
            return [of_norm / tolerance, least / tolerance];
        }
        let values = self.of_each(|at| self.value(at));
        let (errors, least) =
            (self.of_each(|at| self.error(at)), self.of_each(|at| self.least_error(at)));
        [errors, least].map(|errors| self.options.excess(&values, &errors))
    }

    /// The results in the order of the forms, or of the stored entries.
    pub fn values(&self) -> Vec<f64> {
        self.pass().arranged(|at| self.value(at))
    }

    /// The half-width of the interval for each entry of a diagonal.
    pub fn entry_errors(&self) -> Vec<f64> {
        self.pass().arranged(|at| self.error(at))
    }

    /// For a gradient of this `size`.
    pub fn gradient_errors(&self, size: f64) -> GradientErrors {
        let (Systematic { of_degree, of_draws, .. }, found) =
            (self.systematic, error_of_mean(self.sketches.iter().cloned()));
        // Samples that were added until the error was small enough are too calm by chance.
        let is_stopped = self.options.gradient_rtol.is_some() && self.samples > LANES;
        let margin = if is_stopped { ADAPTIVE_MARGIN } else { 1.0 };
        let pieces = self.sums.sampled.par_chunks(16 * PIECE).map(norm);
        let drawn = norm(&pieces.collect::<Vec<_>>()) / self.samples as f64;
        let least = of_draws * drawn + self.rounding() * size;
        let error = |sampling: f64| with_bias(margin * sampling, of_degree * drawn) + least;
        let each = found.each.filter(|each| each.len() == self.sums.exact.len());
        GradientErrors {
            of_norm: error(found.sampling),
            least,
            each: each.map(|each| each.into_iter().map(error).collect()),
        }
    }

    fn of_each(&self, of: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let mut all = zeroed(self.sums.exact.len());
        all.par_chunks_mut(PIECE).enumerate().for_each(|(piece, values)| {
            (piece * PIECE..).zip(values).for_each(|(at, value)| *value = of(at));
        });
        all
    }

    fn drawn(&self, at: usize) -> f64 {
        self.sums.sampled[at] / self.samples as f64
    }

    fn value(&self, at: usize) -> f64 {
        self.sums.exact[at] + self.drawn(at)
    }

    /// For an entry of a diagonal.
    fn error(&self, at: usize) -> f64 {
        let (samples, lanes) = (self.samples as f64, LANES as f64);
        // The squares of a normal have the relative variance 2. Where a few signs carry a draw, they vary less.
        let seen = lanes * self.sums.unevenness[at] * lanes / samples - 1.0;
        let variance = if seen.is_nan() { 2.0 } else { (VARIANCE_MARGIN * seen).clamp(0.0, 2.0) };
        let relative = with_bias(error_of_variance(variance, samples), self.systematic.of_degree);
        relative.min(f64::MAX) * self.drawn(at).abs() + self.least_error(at)
    }

    /// The part of that which no more rounds would remove.
    fn least_error(&self, at: usize) -> f64 {
        self.systematic.of_draws * self.drawn(at).abs() + self.rounding() * self.value(at).abs()
    }

    fn rounding(&self) -> f64 {
        self.systematic.rounding + self.coarse.rounding
    }
}

pub(super) struct GradientErrors {
    pub of_norm: f64,
    /// The part of that which no more rounds would remove.
    least: f64,
    /// For each entry, if they are few.
    pub each: Option<Vec<f64>>,
}

/// The share of its estimate that a variance is within, 95% of the time, from so many squares of
/// this relative `variance`. For normal draws it is that of χ², and from 32 on a little more, for the stopping.
pub(super) fn error_of_variance(variance: f64, samples: f64) -> f64 {
    let deviation = (variance / samples).sqrt();
    1.96 * deviation * (1.0 + 1.25 * deviation)
}

/// The half-width of a 95% interval whose centre may be off by `bias`.
fn with_bias(half_width: f64, bias: f64) -> f64 {
    // This is `hypot`, whose care for the last bit is slow for every entry.
    let (large, small) = (half_width.max(2.0 * bias), half_width.min(2.0 * bias));
    let error = (half_width + bias).min(large * (1.0 + (small / large).powi(2)).sqrt());
    if (half_width + bias).is_nan() { f64::INFINITY } else { error }
}
