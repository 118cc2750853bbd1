//! The value and the gradient as each probe sees them.

use crate::block::{Block, LANES};
use crate::bounds::Bounds;
use crate::chebyshev::{DegreeLaw, Distribution, Series};
use crate::dense::add_scaled;
use crate::error::Result;
use crate::estimate::integrand::{Derivative, Differentiator, Grouping};
use crate::estimate::iterative::{Context, condition};
use crate::estimate::policy::{Work, cost};
use crate::function::Function;
use crate::operator::Differentiable;
use crate::random::Random;

/// No series goes past this degree. What it then leaves out is counted as error.
const MOST_TERMS: usize = 1 << 15;
/// Where f' is mostly 0, this share of its largest value stands for its size.
const LEAST_SLOPE: f64 = 1e-3;

/// How hard to try. More blocks begin with the probes of fewer.
#[derive(Clone, Copy, PartialEq)]
pub struct Effort {
    pub blocks: usize,
    /// The probes in each. Only a single block may have fewer than are run side by side.
    pub width: usize,
    /// The relative error that the degree and rounding may leave in a gradient.
    pub accuracy: f64,
}

/// One value and gradient for each probe, or a single exact pair.
#[derive(Default)]
pub struct Samples {
    pub values: Vec<f64>,
    pub gradients: Vec<Vec<f64>>,
    /// What no number of probes removes: from the value, and relative to the gradient.
    pub value_error: f64,
    pub accuracy: f64,
    pub degree: usize,
    /// The cost of each block of probes.
    pub block_cost: f64,
    /// Whether they differ smoothly from those of the last point, and not by their noise.
    pub is_smooth: bool,
}

/// The series that a sample takes, each cut at a random degree far enough out for an accuracy.
///
/// For log it is that of x^(-1/2), drawn twice: with u = Gᵀ p(B) v and w = Gᵀ q(B) v, the mean of
/// u wᵀ is A⁻¹. For any other function it is that of f', with u = p(A) v and w = v.
pub struct Expansion {
    of_value: Series,
    of_gradient: Series,
    is_split: bool,
    law: DegreeLaw,
    degree: usize,
    effort: Effort,
    /// That which the series reaches.
    accuracy: f64,
}

impl Expansion {
    pub fn new(function: &Function, bounds: Bounds, effort: Effort) -> Result<Self> {
        let (of_value, is_split) =
            (Series::new(function, bounds, 0)?, matches!(function, Function::Log));
        let (of_gradient, size) = match is_split {
            true => (Series::new(&Function::Power(-0.5), bounds, 0)?, 0.5 / bounds.upper.sqrt()),
            false => (of_value.derivative(), typical_slope(function, bounds)),
        };
        let certain = of_gradient.degree_for(effort.accuracy * size).min(MOST_TERMS);
        let degree = certain + of_gradient.rho.map_or(2.0, |rho| rho / (rho - 1.0)) as usize;
        let degree = degree.min(2 * MOST_TERMS);
        let law = DegreeLaw::new(&of_gradient, Distribution::Optimal, degree, false)?;
        let accuracy = effort.accuracy.max((of_gradient.tail(certain) + of_gradient.noise) / size);
        Ok(Self { of_value, of_gradient, is_split, law, degree, effort, accuracy })
    }

    fn is_single(&self, context: &Context<'_>) -> bool {
        context.has_single()
            && context.frame(true).epsilon * condition(context.bounds) <= self.effort.accuracy
    }

    pub fn block_work(&self, context: &Context<'_>) -> Work {
        let precision = if self.is_single(context) { cost::SINGLE_PRECISION } else { 1.0 };
        Work::step(context.operator()) * (precision * (self.degree + 2) as f64)
    }

    /// The context stands for `operator`, whose pullback gives the gradients.
    pub fn sample(
        &self,
        context: &Context<'_>,
        operator: &dyn Differentiable,
        grouping: Grouping,
    ) -> Result<Samples> {
        let (Effort { blocks, width, .. }, n, options) =
            (self.effort, context.n(), context.options());
        // A factor's solves in single precision are for full blocks.
        let (system, width) =
            (context.system, if context.system.is_single() { LANES } else { width });
        let mut differentiator = Differentiator::new(system, context.bounds, grouping);
        differentiator.single = self.is_single(context);
        (differentiator.operator, differentiator.monitor) = (operator, options.monitor);
        let (mut values, mut tail) = (Vec::new(), 0.0f64);
        let mut gradients =
            vec![vec![0.0; operator.parameters()]; usize::from(grouping == Grouping::Whole)];
        let mut random = Random::new(options.seed, u64::MAX - 2);
        let seed = random.next_u64();
        for first in (0..(blocks * LANES) as u64).step_by(LANES) {
            let [p, q] = [(); 2].map(|()| self.law.draw(&self.of_gradient, random.uniform()));
            let derivative =
                if self.is_split { Derivative::Split([p, q]) } else { Derivative::Slope(p) };
            let probes = Block::signs(n, width, seed, first);
            let forward =
                differentiator.sample(&derivative, 0, &probes, |gradient| match grouping {
                    Grouping::Whole => {
                        add_scaled(&mut gradients[0], ((blocks * width) as f64).recip(), &gradient)
                    }
                    _ => gradients.push(gradient),
                })?;
            let value = |moments: &Vec<f64>| {
                let terms = moments.iter().zip(&self.of_value.coefficients);
                system.offset + terms.map(|(moment, term)| moment * term).sum::<f64>()
            };
            values.extend(forward.moments.iter().map(value));
            tail = tail.max(self.of_value.tail(2 * forward.products));
        }
        let size = self.of_value.coefficients[0].abs() + self.of_value.tail(0);
        let epsilon = if differentiator.single { f64::from(f32::EPSILON) } else { f64::EPSILON };
        Ok(Samples {
            values,
            gradients,
            value_error: n as f64 * (tail + self.of_value.noise + epsilon * size),
            accuracy: self.accuracy,
            degree: self.degree,
            block_cost: self.block_work(context).cost,
            is_smooth: false,
        })
    }
}

/// The median of |f'| over the interval.
fn typical_slope(function: &Function, bounds: Bounds) -> f64 {
    const POINTS: usize = 32;
    let at = |k: usize| bounds.lower + 2.0 * bounds.radius() * (k as f64 + 0.5) / POINTS as f64;
    let mut slopes: Vec<f64> = (0..POINTS).map(|k| function.derivative(at(k)).abs()).collect();
    slopes.sort_by(f64::total_cmp);
    slopes[POINTS / 2].max(LEAST_SLOPE * slopes[POINTS - 1]).max(f64::MIN_POSITIVE)
}
