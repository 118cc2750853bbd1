//! The error that the drawn degrees leave in a gradient.
//!
//! All probes of a round share a degree, so their spread does not show it. It is measured from the
//! series instead: the gradient is that of f'(A), and a draw puts another slope in the place of f'.

use super::quadrature::{Frame, Rules};
use crate::bounds::Bounds;
use crate::chebyshev::partial_sums;
use crate::estimate::integrand::Measure;
use crate::simd::norm;

/// The moments that tell where the spectrum lies.
const MOST_MOMENTS: usize = 65;
/// Their rules are exact for a slope, but only near for its square.
const MARGIN: f64 = 1.25;

/// How a drawn series stands for the slope.
#[derive(Clone, Copy, PartialEq)]
pub enum Slope {
    Derivative,
    /// Two draws of a series of its square root.
    Product,
}

#[derive(Clone, Default)]
pub struct Draws {
    /// Every other draw is a part of this one.
    longest: Vec<f64>,
    /// The last terms of each round's first and last draw, and its probes.
    rounds: Vec<([usize; 2], usize)>,
    fixed: Vec<[usize; 2]>,
    moments: Vec<f64>,
}

impl Draws {
    /// Notes the one or two series of a round of so many `probes`, or of a fixed block.
    pub fn add(&mut self, drawn: [&[f64]; 2], probes: Option<usize>) {
        let ends = drawn.map(|series| series.len() - 1);
        match probes {
            Some(probes) => self.rounds.push((ends, probes)),
            None => self.fixed.push(ends),
        }
        for series in drawn {
            self.longest.extend(series.iter().skip(self.longest.len()));
        }
    }

    /// Pools the moments of the probes that went deepest, as far as the mean `degree`.
    pub fn see(&mut self, moments: &[f64], degree: usize) {
        let moments = &moments[..moments.len().min(MOST_MOMENTS).min((degree + 1) | 1)];
        if moments.len() > self.moments.len() {
            self.moments = moments.to_vec();
        } else if moments.len() == self.moments.len() {
            self.moments.iter_mut().zip(moments).for_each(|(sum, moment)| *sum += moment);
        }
    }

    pub fn highest_degree(&self) -> usize {
        self.longest.len().saturating_sub(1)
    }

    /// The error as a share of the gradient that was found. It passes 2.5 only if the draws hold much
    /// less than the true slope, which `truth` gives.
    ///
    /// What a parameter sees of each eigenvalue is not known, so this is the worst of the usual cases,
    /// under the Radau rule at either end of the spectrum. No parameter of a gradient `by_entry` scales
    /// the matrix.
    pub fn relative_error(
        &self,
        kind: Slope,
        frame: Frame,
        by_entry: bool,
        truth: impl Fn(f64) -> f64,
    ) -> f64 {
        let mut arcsine = vec![0.0; MOST_MOMENTS];
        arcsine[0] = 1.0;
        let rules = [self.moments.clone(), arcsine].into_iter().find_map(|moments| {
            let is_measure = moments.first().is_some_and(|&mass| mass > 0.0);
            Rules::new(&Measure::Moments(Some(moments).filter(|_| is_measure)?), frame).ok()
        });
        let Some(rules) = rules else { return f64::INFINITY };
        let under = |end: usize| {
            let rule = rules.radau(end);
            let slopes: Vec<f64> = rule.iter().map(|node| truth(node.0)).collect();
            let at = |(node, &slope): (&(f64, f64), _)| self.at(node.0, slope, kind, frame.bounds);
            let (errors, sizes): (Vec<f64>, Vec<f64>) = rule.iter().zip(&slopes).map(at).unzip();
            let weighted = |values: &[f64], weight: fn(f64, f64) -> f64| -> Vec<f64> {
                rule.iter().zip(values).map(|(&(x, w), value)| weight(x, w) * value).collect()
            };
            // Errors of either sign cancel, but are not trusted to do better than random signs at 95%.
            let seen_with = |weight| {
                let [errors, sizes] = [&errors, &sizes].map(|values| weighted(values, weight));
                let total = |values: &[f64]| values.iter().sum::<f64>().abs();
                let uncancelled: f64 = errors.iter().map(|error| error.abs()).sum();
                (total(&errors).max(2.0 * norm(&errors)).min(uncancelled), total(&sizes))
            };
            let length = |values: &[f64]| norm(&weighted(values, |_, w| w.sqrt()));
            let largest = |all: &[f64]| all.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
            // A parameter that moves every eigenvalue alike, one that scales them all, one for each
            // eigenvalue, and one that sees only the steepest.
            [
                seen_with(|_, w| w),
                seen_with(if by_entry { |_, w| w } else { |x, w| w * x.abs() }),
                (length(&errors), length(&sizes)),
                (largest(&errors), largest(&slopes).max(largest(&sizes))),
            ]
        };
        // Where the rules differ on a size, the draws are too long for them and it is small by chance.
        let share = |(low, high): ((f64, f64), (f64, f64))| low.0.max(high.0) / low.1.max(high.1);
        MARGIN * under(0).into_iter().zip(under(1)).map(share).fold(0.0, f64::max)
    }

    /// At one eigenvalue: the error of the drawn slope, and that slope, with the true one's sign as positive.
    fn at(&self, x: f64, truth: f64, kind: Slope, bounds: Bounds) -> (f64, f64) {
        let sums: Vec<f64> =
            partial_sums(&self.longest, bounds, x, kind == Slope::Derivative).collect();
        let slope = |&[first, last]: &[usize; 2]| match kind {
            Slope::Derivative => sums[first],
            Slope::Product => sums[first] * sums[last],
        };
        // Rounds are averaged, but each fixed block is alone with its part of the matrix.
        let of_fixed = self.fixed.iter().map(slope);
        let probes: usize = self.rounds.iter().map(|round| round.1).sum();
        let of_rounds = self.rounds.iter().map(|(ends, probes)| slope(ends) * *probes as f64);
        let mean = match probes {
            0 => of_fixed.clone().sum::<f64>() / self.fixed.len() as f64,
            _ => of_rounds.sum::<f64>() / probes as f64,
        };
        let further = |a: f64, b: f64| if b.abs() > a.abs() { b } else { a };
        let error = of_fixed.map(|slope| slope - truth).fold(mean - truth, further);
        (truth.signum() * error, truth.signum() * mean)
    }
}
