//! From what a recurrence learnt of one probe to vᵀ f(A) v, with a bound on the truncation.

use std::f64::consts::PI;

use super::quadrature::{Frame, Integral, Rules, arcsine_mean};
use crate::chebyshev::Series;
use crate::error::Result;
use crate::estimate::integrand::Measure;
use crate::estimate::policy::cost;
use crate::estimate::request::Target;

/// Gauss rules cost as much as resolvents do for one function in every so many steps.
const STEPS_PER_RESOLVENT: usize = 8;

enum Integrand {
    /// The derivatives keep their signs, so a Gauss and a Radau rule lie on either side.
    Bracketed {
        target: Target,
        arcsine_mean: f64,
    },
    /// Any function, to within the tail of its series.
    Series(Series),
    Count {
        lower: f64,
        upper: f64,
    },
}

pub struct Integrator {
    pub frame: Frame,
    integrands: Vec<Integrand>,
}

impl Integrator {
    /// `series` gives that of a target, by its index.
    pub fn new<'s>(
        targets: &[Target],
        frame: Frame,
        series: impl Fn(usize) -> Result<Option<&'s Series>>,
    ) -> Result<Self> {
        let integrand = |(index, target): (usize, &Target)| {
            Ok(match target {
                &Target::Count { lower, upper } => Integrand::Count { lower, upper },
                _ if target.is_one_sided() || target.is_exp() => {
                    let arcsine_mean = arcsine_mean(target, frame.bounds);
                    Integrand::Bracketed { target: target.clone(), arcsine_mean }
                }
                _ => Integrand::Series(series(index)?.expect("not a count").clone()),
            })
        };
        Ok(Self {
            frame,
            integrands: targets.iter().enumerate().map(integrand).collect::<Result<_>>()?,
        })
    }

    /// Whether log and 1/x go by resolvents, which cost the same for each function, where rules
    /// cost more and serve them all.
    fn by_resolvents(&self, depth: usize) -> bool {
        self.integrands.len() <= 1 + depth / STEPS_PER_RESOLVENT
    }

    /// The cost of [`Self::integrate`], in the budget's units.
    pub fn cost(&self, depth: usize) -> f64 {
        let (m, count) = (depth as f64, self.integrands.len() as f64);
        let needs_rules = self.integrands.iter().any(|integrand| {
            matches!(integrand, Integrand::Bracketed { target, .. }
                if !(self.by_resolvents(depth) && (target.is_log() || target.is_inverse())))
        });
        let squared = if needs_rules { cost::BY_RULES } else { cost::BY_RESOLVENTS };
        cost::QUADRATURE + cost::QUADRATURE_TERM * m * count + m * m * squared
    }

    /// Every target's integral from `depth` products, and the first three Chebyshev moments.
    pub fn integrate(&self, measure: &Measure, depth: usize) -> Result<(Vec<Integral>, [f64; 3])> {
        if measure.mass() == 0.0 {
            return Ok((vec![Integral::default(); self.integrands.len()], [0.0; 3]));
        }
        let bracketed = self.integrands.iter().any(|i| matches!(i, Integrand::Bracketed { .. }));
        let only_bracketed =
            self.integrands.iter().all(|i| matches!(i, Integrand::Bracketed { .. }));
        let converted;
        let moments = match measure {
            Measure::Moments(moments) => moments,
            Measure::Lanczos(jacobi) => {
                converted =
                    jacobi.moments(self.frame.bounds, if only_bracketed { 1 } else { depth });
                &converted
            }
        };
        let rules = (bracketed || matches!(measure, Measure::Lanczos(_)))
            .then(|| Rules::new(measure, self.frame))
            .transpose()?;
        let integral = |integrand: &Integrand| match (integrand, &rules) {
            (Integrand::Bracketed { target, arcsine_mean }, Some(rules)) => {
                rules.bracket(target, *arcsine_mean, self.by_resolvents(depth))
            }
            (Integrand::Series(series), _) => Ok(self.by_series(series, moments)),
            (&Integrand::Count { lower, upper }, _) => Ok(self.count(lower, upper, moments)),
            (Integrand::Bracketed { .. }, None) => unreachable!("rules exist for any bracket"),
        };
        let integrals = self.integrands.iter().map(integral).collect::<Result<_>>()?;
        Ok((integrals, [moments[0], moments[1], moments[2]]))
    }

    fn by_series(&self, series: &Series, moments: &[f64]) -> Integral {
        let (mut middle, mut sensitivity) = (0.0, series.noise);
        for (j, (b, moment)) in series.coefficients.iter().zip(moments).enumerate() {
            middle += b * moment;
            sensitivity += b.abs() * self.frame.term_rounding(j as f64);
        }
        let truncation = moments[0] * series.tail(moments.len() - 1);
        Integral { middle, truncation, rounding: moments[0] * sensitivity, gauss: middle }
    }

    /// Vaaler's polynomials lie above and below a step, a Fejér kernel apart.
    fn count(&self, lower: f64, upper: f64, moments: &[f64]) -> Integral {
        let (bounds, terms) = (self.frame.bounds, moments.len() as f64);
        let above = |threshold: f64| {
            let angle = ((threshold - bounds.center()) / bounds.radius()).clamp(-1.0, 1.0).acos();
            let (mut middle, mut slack) = (angle / PI * moments[0], moments[0]);
            for (j, moment) in moments.iter().enumerate().skip(1) {
                let (u, (sine, cosine)) = (j as f64 / terms, (j as f64 * angle).sin_cos());
                let damping = PI * u * (1.0 - u) / (PI * u).tan() + u;
                middle += 2.0 * sine / (PI * j as f64) * damping * moment;
                slack += 2.0 * (1.0 - u) * cosine * moment;
            }
            (middle, slack.abs() / terms)
        };
        let (all, none) = ((moments[0], 0.0), (0.0, 0.0));
        let past = |threshold: f64, below: bool, beyond: bool| match (below, beyond) {
            (true, _) => all,
            (_, true) => none,
            _ => above(threshold),
        };
        let from = past(lower, lower <= bounds.lower, lower > bounds.upper);
        let to = past(upper, upper < bounds.lower, upper >= bounds.upper);
        let (middle, rounding) = (from.0 - to.0, self.frame.term_rounding(0.0) * moments[0]);
        Integral { middle, truncation: from.1 + to.1, rounding, gauss: middle }
    }
}
