//! Deciding whether single precision will do.

use super::Precision;
use super::adaptive::Adaptive;
use super::sampler::{Sampler, Style};
use super::tally::Tally;
use super::target::Target;
use crate::chebyshev::Distribution;
use crate::function::{Domain, Function};

/// The share of the tolerance past which single precision is given up.
const ROUNDING_LIMIT: f64 = 0.1;

impl Adaptive<'_> {
    pub fn style(&self, lanczos: bool, distribution: Option<Distribution>) -> Style {
        let (options, stage) = (self.options(), self.stage);
        let (stored, frame) = (stage.operator().entries().is_some(), stage.frame(true));
        let suits = |target: &Target| {
            let lower = frame.floor + target.shift();
            match target.function() {
                Some(Function::Exp) => false,
                _ if target.is_negative_power() => lower > 1e4 * frame.blur,
                _ => !target.is_log() || lower > 8.0 * frame.blur,
            }
        };
        let blurs_lower = self.problem.domain == Domain::Positive && frame.floor < 4.0 * frame.blur;
        let resolves = !blurs_lower && frame.bounds.radius() > 100.0 * frame.blur;
        let single = match options.precision {
            _ if self.double_only => false,
            Precision::Auto => {
                let pays = stage.operator().cost() > 1e5 && !lanczos && options.degree.is_none();
                let fits = self.targets.iter().all(suits) && options.has_tolerance();
                stored && resolves && pays && fits
            }
            Precision::F32 if !stored => {
                self.ledger
                    .warn("single precision needs a stored matrix without FSAI, so f64 was used");
                false
            }
            Precision::F32 if !resolves => {
                self.decline_single();
                false
            }
            precision => precision == Precision::F32,
        };
        let distribution = distribution.filter(|_| !lanczos);
        Style { lanczos, single, distribution, gradient_samples: None, seed: options.seed }
    }

    pub fn may_be_single(&self) -> bool {
        !self.double_only && self.options().precision != Precision::F64
    }

    pub fn decline_single(&self) {
        if self.options().precision == Precision::F32 {
            self.ledger.warn("single precision could not resolve this spectrum, so f64 was used");
        }
    }

    pub fn needs_double(&self, sampler: &Sampler<'_>, tally: &Tally) -> bool {
        let chosen = sampler.style.single && self.options().precision == Precision::Auto;
        chosen && self.review(sampler, tally).rounding_share > ROUNDING_LIMIT
    }
}
