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

    /// The error as a share of the gradient that was found. It passes 2 only if the draws hold much
    /// less than the true slope, which `truth` gives.
    ///
    /// What a parameter sees of each eigenvalue is not known, so this is the worst of the usual cases,
    /// under the Radau rule at either end of the spectrum.
    pub fn relative_error(&self, kind: Slope, frame: Frame, truth: impl Fn(f64) -> f64) -> f64 {
        let mut arcsine = vec![0.0; MOST_MOMENTS];
        arcsine[0] = 1.0;
        let rules = [self.moments.clone(), arcsine].into_iter().find_map(|moments| {
            let is_measure = moments.first().is_some_and(|&mass| mass > 0.0);
            Rules::new(&Measure::Moments(Some(moments).filter(|_| is_measure)?), frame).ok()
        });
        let Some(rules) = rules else { return f64::INFINITY };
        let under = |end: usize| {
            let (rule, mut worst) = (rules.radau(end), 0.0f64);
            let slopes: Vec<f64> = rule.iter().map(|node| truth(node.0)).collect();
            let at = |(node, &slope): (&(f64, f64), _)| self.at(node.0, slope, kind, frame.bounds);
            let (errors, sizes): (Vec<f64>, Vec<f64>) = rule.iter().zip(&slopes).map(at).unzip();
            let weighted = |values: &[f64], weight: fn(f64, f64) -> f64| -> Vec<f64> {
                rule.iter().zip(values).map(|(&(x, w), value)| weight(x, w) * value).collect()
            };
            let largest = |all: &[f64]| all.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
            // A parameter that moves every eigenvalue alike, and one that scales them all.
            for weight in [|_, w| w, |x: f64, w| w * x.abs()] as [fn(f64, f64) -> f64; 2] {
                let total = |values: &[f64]| weighted(values, weight).iter().sum::<f64>();
                worst = worst.max(total(&errors) / total(&sizes).abs());
            }
            // One parameter for each eigenvalue, and one that sees only the steepest.
            let length = |values: &[f64]| norm(&weighted(values, |_, w| w.sqrt()));
            let steepest = largest(&slopes).max(largest(&sizes));
            worst.max(length(&errors) / length(&sizes)).max(largest(&errors) / steepest)
        };
        under(0).max(under(1))
    }

    /// At one eigenvalue: how far the drawn slope is from the true one, and its size, which is negative
    /// if it has the wrong sign.
    fn at(&self, x: f64, truth: f64, kind: Slope, bounds: Bounds) -> (f64, f64) {
        let sums: Vec<f64> =
            partial_sums(&self.longest, bounds, x, kind == Slope::Derivative).collect();
        let slope = |&[first, last]: &[usize; 2]| match kind {
            Slope::Derivative => sums[first],
            Slope::Product => sums[first] * sums[last],
        };
        // Rounds are averaged, but each fixed block is alone with its part of the matrix.
        let of_fixed = self.fixed.iter().map(slope);
        let worst = of_fixed.clone().fold(0.0, |most: f64, slope| most.max((slope - truth).abs()));
        let probes: usize = self.rounds.iter().map(|round| round.1).sum();
        if probes == 0 {
            return (worst, truth.signum() * of_fixed.sum::<f64>() / self.fixed.len() as f64);
        }
        let of_rounds = self.rounds.iter().map(|(ends, probes)| slope(ends) * *probes as f64);
        let mean = of_rounds.sum::<f64>() / probes as f64;
        (worst.max((mean - truth).abs()), truth.signum() * mean)
    }
}
