//! The gradient from one block of probes.

use serde::{Deserialize, Serialize};

use super::filter::Filter;
use super::seating::Seating;
use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::Result;
use crate::krylov::{Adjoint, Pullbacks};
use crate::monitor::Monitor;
use crate::operator::Differentiable;
use crate::precondition::System;
use crate::random::Random;
use crate::simd::combine;

/// The numbers that stand for a long gradient when its spread is measured. They keep its norm to
/// about 4%.
pub const SKETCH_LENGTH: usize = 256;

/// How a block's gradient is taken, with the drawn coefficients.
#[derive(Clone, Serialize, Deserialize)]
pub enum Derivative {
    /// That of vᵀ p(B) v in reverse mode, for some of the probes.
    Reverse(Vec<f64>, Seating),
    /// For log under a preconditioner. With two independent draws p and q of the series of
    /// x^(-1/2), the mean of (Gᵀ p(B) v)(Gᵀ q(B) v)ᵀ is A⁻¹. That takes a third of the products.
    /// For the inverse, the series is that of 1/x and v is whitened, so the mean is A⁻².
    Split([Vec<f64>; 2]),
    /// With a draw p of the series of f', the mean of (p(A) v) vᵀ is f'(A).
    Slope(Vec<f64>),
}

/// The sum of some blocks' gradients, and for each block a sketch of each group of its lanes.
#[derive(Default, Serialize, Deserialize)]
pub struct Gradients {
    pub sum: Vec<f64>,
    pub sketches: Vec<Vec<Vec<f64>>>,
}

impl Gradients {
    pub fn merge(&mut self, other: Self) {
        add_to(&mut self.sum, other.sum);
        self.sketches.extend(other.sketches);
    }
}

/// An empty sum counts as zeros.
pub fn add_to(sum: &mut Vec<f64>, part: Vec<f64>) {
    if sum.is_empty() {
        *sum = part;
    } else {
        sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
    }
}

/// A count sketch: entries are added with random signs, so inner products keep their means.
/// A short gradient is its own sketch.
pub fn sketch(gradient: &[f64], length: usize) -> Vec<f64> {
    if gradient.len() <= length {
        return gradient.to_vec();
    }
    let (mut sums, mut random) = (vec![0.0; length + 64], Random::new(0, 0));
    for run in gradient.chunks(64) {
        let (first, signs) = (random.below(length), random.next_u64());
        for (k, (sum, value)) in sums[first..].iter_mut().zip(run).enumerate() {
            *sum += f64::from_bits(value.to_bits() ^ (signs >> k << 63));
        }
    }
    let wrapped = sums.split_off(length);
    add_to(&mut sums, wrapped);
    sums
}

/// Which probes of a block have their gradients added up.
#[derive(Clone, Copy, PartialEq)]
pub enum Grouping {
    Whole,
    /// A few groups of a full block, whose spread gives an error bar.
    Groups,
    /// None, unless the derivative is in reverse mode.
    Each,
}

/// Keeps its blocks from one block of probes to the next.
pub struct Differentiator<'a> {
    system: &'a System<'a>,
    bounds: Bounds,
    grouping: Grouping,
    /// It pulls back what is not in reverse mode, and the system must stand for it.
    pub operator: &'a dyn Differentiable,
    /// Whether that is summed in single precision.
    pub single: bool,
    /// Whether it is for the trace of an inverse under a preconditioner, whose probes G multiplies first.
    pub whitened: bool,
    pub monitor: Option<&'a dyn Monitor>,
    adjoint: Option<Adjoint<'a>>,
    filter: Option<Filter<'a>>,
}

/// What a block gives beside its gradient.
pub struct Forward {
    /// The Chebyshev moments of each probe.
    pub moments: Vec<Vec<f64>>,
    /// With each probe.
    pub products: usize,
}

impl<'a> Differentiator<'a> {
    pub fn new(system: &'a System<'a>, bounds: Bounds, grouping: Grouping) -> Self {
        let (operator, single) = (system.original, system.is_single());
        Self {
            system,
            bounds,
            grouping,
            operator,
            single,
            whitened: false,
            monitor: None,
            adjoint: None,
            filter: None,
        }
    }

    /// Hands `receive` the summed gradient of each group. Reverse mode takes the moments to at least
    /// `depth` products. All blocks must have one width.
    pub fn sample(
        &mut self,
        derivative: &Derivative,
        depth: usize,
        probes: &Block,
        mut receive: impl FnMut(Vec<f64>),
    ) -> Result<Forward> {
        let Self { system, bounds, grouping, single, monitor, .. } = *self;
        let whitened = self.whitened.then(|| system.whiten(probes)).transpose()?;
        let (probes, width) = (whitened.as_ref().unwrap_or(probes), probes.width());
        let pullbacks = |operator| match grouping {
            Grouping::Groups => Pullbacks::grouped(operator),
            _ => Pullbacks::whole(operator),
        };
        let (short, long) = match derivative {
            Derivative::Reverse(coefficients, seating) => {
                let (operator, shift) = (system.operator(), system.shift());
                let new = || Adjoint::new(operator, shift, bounds, width, pullbacks(operator));
                let adjoint = self.adjoint.get_or_insert_with(new);
                adjoint.monitor = monitor;
                let (seated, idle) = (seating.arrange(probes), seating.idle(width));
                let products =
                    adjoint.add(coefficients, seated.as_ref().unwrap_or(probes), depth, &idle)?;
                adjoint.pullbacks.drain(|gradient| system.pull_back(gradient).map(&mut receive))?;
                let of_probe = |probe| adjoint.moments.of(seating.lane(probe)).collect();
                let moments = (0..width).map(of_probe).collect();
                return Ok(Forward { moments, products });
            }
            // Two draws of one series differ only in where they end.
            Derivative::Split([p, q]) if p.len() <= q.len() => (p, Some(q)),
            Derivative::Split([p, q]) => (q, Some(p)),
            Derivative::Slope(p) => (p, None),
        };
        let filter =
            self.filter.take().unwrap_or_else(|| Filter::new(system, bounds, width, single));
        let filter = self.filter.insert(filter.watched(monitor));
        let mut left = filter.apply(short, probes)?;
        if self.whitened {
            combine(&mut left, -1.0, []);
        }
        let right = long.map(|long| filter.extend(long)).transpose()?;
        let right = right.as_ref().unwrap_or(probes);
        if grouping == Grouping::Each {
            self.operator.pullback_each(&left, right)?.into_iter().for_each(receive);
        } else {
            let mut pullbacks = pullbacks(self.operator);
            pullbacks.add(1.0, &mut left, right)?;
            pullbacks.drain(|gradient| {
                receive(gradient);
                Ok(())
            })?;
        }
        let moments = (0..width).map(|lane| filter.moments(lane)).collect();
        Ok(Forward { moments, products: filter.degree() })
    }
}
