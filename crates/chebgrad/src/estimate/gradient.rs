//! The unbiased gradient that goes with a stochastic estimate.

use super::Estimate;
use super::adaptive::{Adaptive, Outcome};
use super::ledger::Flow;
use super::randomized::MOST_DEGREE;
use super::recurrence::LanczosRun;
use super::sampler::Style;
use super::scheme::Scheme;
use super::{Method, Precision};
use crate::block::LANES;
use crate::error::{Error, Result};
use crate::random::Random;

impl<'a> Adaptive<'a> {
    pub fn with_gradient(
        &self,
        pilot: Option<LanczosRun<'a, f64>>,
    ) -> Flow<(Vec<Estimate>, Vec<f64>)> {
        let options = &self.problem.options;
        let series =
            self.targets[0].series(self.stage.bounds, 0)?.expect("a gradient has a function");
        let suggested = series.gradient_degree().min(MOST_DEGREE);
        if options.precision == Precision::F32 {
            self.ledger.warn("gradients are computed in f64");
        }
        // With fixed probes one pass gives both, and the gradient is exactly that of the value.
        if let Some(samples) = options.probes.filter(|_| options.method != Method::Lanczos) {
            drop(pilot);
            let degree = options.degree.unwrap_or(suggested);
            let scheme =
                self.forced_scheme(&self.sampler(self.gradient_style(samples, 0))?, degree)?;
            let (outcome, gradient) = self.differentiate(scheme, degree, samples, options.seed)?;
            return Ok((self.estimates(&outcome), gradient));
        }

        let value = self.run(pilot)?;
        // Once interrupted, one round is the quickest gradient to go with the value.
        let samples =
            value.tally.samples.len().min(if value.interrupted { LANES } else { usize::MAX });
        let scheme = value.tally.scheme.clone();
        let blocks = scheme.fixed_blocks(self.stage.n()) + samples.div_ceil(LANES) * scheme.parts();
        // Twice the degree that suits an optimiser, since this gradient is not averaged with others.
        let mut degree =
            options.degree.unwrap_or((2 * suggested).max(value.tally.degree).min(MOST_DEGREE));
        let step = self.sampler(self.gradient_style(samples, 0))?.step_work() * blocks as f64;
        self.ledger.foresee(step * (degree / 2) as f64)?;
        let affordable = (2.0 * self.ledger.room(step, 1.0)).max(0.0) as usize;
        if options.degree.is_none() && affordable < degree {
            self.ledger.concede()?;
            self.ledger.warn(format!(
                "the gradient wants a degree of {degree}, which is past the work limit \
                 (--max-matvecs): it is still unbiased, but noisier"
            ));
            degree = affordable.max(value.tally.degree);
        }
        let mut estimates = self.estimates(&value);
        drop(value);
        // Fresh probes, since the value's were stopped on what they showed.
        let seed = Random::new(options.seed, u64::MAX - 2).next_u64();
        let (outcome, gradient) = self.differentiate(scheme, degree, samples, seed)?;
        if outcome.interrupted {
            (estimates[0].converged, estimates[0].run.interrupted) = (false, true);
            estimates[0].run.warnings.push("interrupted: this is the gradient so far".into());
        }
        let totals = self.ledger.sign(self.problem.run());
        (estimates[0].run.matvecs, estimates[0].run.seconds) = (totals.matvecs, totals.seconds);
        Ok((estimates, gradient))
    }

    fn gradient_style(&self, samples: usize, seed: u64) -> Style {
        let distribution = Some(self.problem.options.distribution.unwrap_or_default());
        Style { lanczos: false, single: false, distribution, gradient_samples: Some(samples), seed }
    }

    fn differentiate(
        &self,
        scheme: Scheme,
        degree: usize,
        samples: usize,
        seed: u64,
    ) -> Result<(Outcome<'a>, Vec<f64>)> {
        let mut sampler = self.sampler(self.gradient_style(samples, seed))?;
        let mut tally = sampler.begin(scheme, degree)?;
        let interrupted = match self.fill(&mut sampler, &mut tally, samples, samples as f64) {
            // Fixed blocks and rounds are in one sum, whose weights could not be mended.
            Err(Error::Cancelled) if tally.scheme.fixed_blocks(self.stage.n()) == 0 => true,
            filled => filled.map(|()| false)?,
        };
        let mut gradient = sampler.take_gradient()?.expect("every scheme has a block");
        if interrupted {
            gradient.iter_mut().for_each(|sum| *sum *= samples as f64 / tally.samples.len() as f64);
        }
        let cause = "the number of probes is fixed".into();
        Ok((Outcome { sampler, tally, cause, interrupted }, gradient))
    }
}
