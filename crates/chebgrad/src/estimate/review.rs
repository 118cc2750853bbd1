//! Judging a tally against the tolerance: is it done, and if not, what does it lack?

use super::sampler::Sampler;
use super::stage::Stage;
use super::tally::{Assessment, Tally};
use super::target::Target;
use super::{Options, Probing};

/// Stopping as soon as the interval looks narrow enough favours runs whose spread is low by
/// chance. Widening it by this much restores the coverage.
pub(super) const ADAPTIVE_MARGIN: f64 = 1.15;

pub(super) struct Review {
    pub assessments: Vec<Assessment>,
    pub tolerances: Vec<f64>,
    /// The samples that the hardest target wants in all.
    pub samples_wanted: f64,
    /// That target.
    pub hardest: usize,
    /// The largest ratio of a truncation error to its tolerance. 0 where rounding hides it.
    pub truncation_share: f64,
    /// The same for rounding.
    pub rounding_share: f64,
    /// The same for sampling.
    pub sampling_share: f64,
}

impl Review {
    pub fn new(
        tally: &Tally,
        sampler: &Sampler<'_>,
        stage: &Stage<'_>,
        targets: &[Target],
        options: &Options<'_>,
    ) -> Self {
        let (n, frame) = (stage.n() as f64, sampler.integrator.frame);
        let traces = match (options.probing, stage.traces) {
            (Probing::Plain, _) => Vec::new(),
            (Probing::Auto, _) if options.probes.is_some() => Vec::new(),
            (_, Some([first, second])) => vec![n, first, 2.0 * second - n],
            (_, None) => vec![n],
        };
        let controls = tally.controls(&traces, n * frame.blur / frame.bounds.radius());
        let mut review = Self {
            assessments: Vec::new(),
            tolerances: Vec::new(),
            samples_wanted: 0.0,
            hardest: 0,
            truncation_share: 0.0,
            rounding_share: 0.0,
            sampling_share: 0.0,
        };
        for (index, target) in targets.iter().enumerate() {
            let mut found = tally.assess(index, &controls);
            found.value += stage.system.offset;
            found.rounding += 16.0 * f64::EPSILON * stage.system.offset.abs();
            if tally.samples.len() == 1 {
                // With no spread to go by: the variance is at most 2n times the squared half-range.
                found.sampling = 2.0 * (2.0 * n).sqrt() * target.range(frame.bounds).radius();
            } else if options.probes.is_none() {
                found.sampling *= ADAPTIVE_MARGIN;
            }
            review.tolerances.push(options.tolerance(found.value));

            // The value may still grow by its error, and its tolerance with it.
            let hoped = options.tolerance(found.value.abs() + found.error()).max(f64::MIN_POSITIVE);
            if found.truncation > found.rounding {
                review.truncation_share = review.truncation_share.max(found.truncation / hoped);
            }
            review.rounding_share = review.rounding_share.max(found.rounding / hoped);
            review.sampling_share = review.sampling_share.max(found.sampling / hoped);
            let tolerance = review.tolerances[index].max(0.25 * hoped);
            let room = (tolerance - found.truncation - found.rounding).max(0.5 * tolerance);
            let wanted = tally.samples.len() as f64 * (found.sampling / room).powi(2);
            if wanted > review.samples_wanted {
                (review.samples_wanted, review.hardest) = (wanted, index);
            }
            review.assessments.push(found);
        }
        review
    }

    pub fn meets(&self, target: usize) -> bool {
        self.assessments[target].error() <= self.tolerances[target]
    }

    pub fn is_done(&self) -> bool {
        (0..self.assessments.len()).all(|target| self.meets(target))
    }
}
