//! Regular grids that follow the length scale and the data.

use serde::{Deserialize, Serialize};

use super::data::{Data, Spread};
use super::points::Points;
use super::stationary::Stationary;

/// Grids are used up to this many inputs.
pub(super) const MAX_INPUTS: usize = 3;
/// No grid has more nodes.
pub(super) const MAX_NODES: usize = 1 << 22;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Axis {
    pub start: f64,
    pub step: f64,
    pub nodes: usize,
    /// False where every point lies on a node.
    pub interpolated: bool,
}

impl Axis {
    fn lattice(spread: &Spread, steps: usize) -> Self {
        let step = if steps == 0 { 1.0 } else { spread.span / steps as f64 };
        Self { start: spread.lowest, step, nodes: steps + 1, interpolated: false }
    }

    /// `cells` cells across the data, and a node more at each end for the cubic stencil.
    fn cubic(spread: &Spread, cells: usize) -> Self {
        let step = spread.span / cells as f64;
        Self { start: spread.lowest - step, step, nodes: cells + 3, interpolated: true }
    }

    /// The lattice that the data lie on, unless it is much larger than a grid of `cells` cells.
    fn at_most(spread: &Spread, cells: usize) -> Self {
        match spread.lattice {
            Some(steps) if steps <= 3 * cells => Self::lattice(spread, steps),
            _ => Self::cubic(spread, cells),
        }
    }

    /// The number of nodes that a point depends on.
    pub(super) fn stencil(&self) -> usize {
        if self.interpolated { 4 } else { 1 }
    }

    /// The first node of the stencil at `x`, and the weights of the cubic through its nodes.
    pub(super) fn locate(&self, x: f64) -> (usize, [f64; 4]) {
        let position = (x - self.start) / self.step;
        if !self.interpolated {
            return ((position.round() as usize).min(self.nodes - 1), [1.0, 0.0, 0.0, 0.0]);
        }
        let cell = (position as usize).clamp(1, self.nodes - 3);
        let t = position - cell as f64;
        let (a, b, c) = (t + 1.0, t - 1.0, t - 2.0);
        (cell - 1, [-t * b * c / 6.0, a * b * c / 2.0, -a * t * c / 2.0, a * t * b / 6.0])
    }

    /// The number of lags that hold every covariance within `reach`.
    pub(super) fn band(&self, reach: f64) -> usize {
        ((reach / self.step) as usize).saturating_add(1).min(self.nodes)
    }
}

/// What cubic interpolation costs in the middle of a cell, where it is worst.
struct Loss {
    /// The variance of the difference from the true function.
    error: f64,
    /// The share of the prior variance that is lost.
    damping: f64,
}

impl Loss {
    fn new(kernel: &Stationary, inputs: usize, axis: usize, step: f64) -> Self {
        let mut lags = vec![vec![0.0]; inputs];
        lags[axis] = [0.0, 1.0, 2.0, 3.0, 0.5, 1.5].map(|lag| lag * step).to_vec();
        let mut k = [0.0; 6];
        kernel.values(&vec![0.0; inputs], &Points::product(&lags), 0, &mut k);
        // The weights are (-1, 9, 9, -1) / 16.
        let variance = (164.0 * k[0] + 126.0 * k[1] - 36.0 * k[2] + 2.0 * k[3]) / 256.0;
        let covariance = (9.0 * k[4] - k[5]) / 8.0;
        Self { error: k[0] - 2.0 * covariance + variance, damping: (1.0 - variance / k[0]).abs() }
    }
}

/// The fewest cells along `axis` with which interpolation does not disturb the fit.
fn cells_needed(data: &Data, kernel: &Stationary, axis: usize) -> f64 {
    let span = data.spreads[axis].span;
    // A finer grid is nearly free along one input, and dear along several.
    let (damping, share) = if data.inputs() == 1 { (2e-4, 1e-3) } else { (8e-3, 4e-3) };
    let cells = data
        .spreads
        .iter()
        .enumerate()
        .map(|(axis, spread)| 1.0 + 3.0 * spread.span / kernel.length(axis));
    // Many points in a cell average the noise away, and leave the interpolation error to be seen.
    let crowding = 1.0 + data.len() as f64 / cells.product::<f64>();
    let error = (share * kernel.noise / crowding).max(1e-13 * kernel.variance());
    let mut cells = (span / kernel.length(axis)).max(4.0);
    while cells < 1e12 {
        let loss = Loss::new(kernel, data.inputs(), axis, span / cells);
        if loss.error <= error && loss.damping <= damping {
            break;
        }
        cells *= 1.1;
    }
    cells
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Grid {
    pub axes: Vec<Axis>,
}

impl Grid {
    /// A grid with the number of nodes per input that the user asked for.
    pub(super) fn fixed(data: &Data, nodes: usize) -> Self {
        let axis = |spread: &Spread| match spread.lattice {
            Some(steps) if steps < nodes => Axis::lattice(spread, steps),
            _ => Axis::cubic(spread, nodes - 3),
        };
        Self { axes: data.spreads.iter().map(axis).collect() }
    }

    /// A grid for this kernel, as far as a size in proportion to the data allows. Axes of `previous`
    /// that still serve are kept, so that the likelihood does not change under the optimiser.
    pub(super) fn following(data: &Data, kernel: &Stationary, previous: Option<&Self>) -> Self {
        let (per_point, slack) = if data.inputs() == 1 { (8, 2.0) } else { (32, 1.4) };
        let budget = (per_point * data.len()).clamp(1 << 17, MAX_NODES) as f64;
        let mut needed: Vec<f64> =
            (0..data.inputs()).map(|axis| cells_needed(data, kernel, axis)).collect();
        loop {
            let axis = |(axis, (spread, &needed)): (usize, (&Spread, &f64))| {
                let serves =
                    |old: &Axis| (needed..=slack * needed + 3.0).contains(&(old.nodes as f64));
                let kept = previous.map(|grid| grid.axes[axis]).filter(serves);
                kept.unwrap_or_else(|| Axis::at_most(spread, (1.15 * needed).ceil() as usize))
            };
            let grid =
                Self { axes: data.spreads.iter().zip(&needed).enumerate().map(axis).collect() };
            if grid.size() <= budget {
                return grid;
            }
            needed.iter_mut().for_each(|cells| *cells *= 0.9);
        }
    }

    /// The number of nodes, as a float so that it cannot overflow.
    pub(super) fn size(&self) -> f64 {
        self.axes.iter().map(|axis| axis.nodes as f64).product()
    }

    pub(super) fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.nodes).collect()
    }

    /// The nodes that a point depends on, counted from the first of them.
    pub(super) fn stencil(&self) -> Vec<usize> {
        self.axes.iter().fold(vec![0], |offsets, axis| {
            let along = |offset: &usize| offset * axis.nodes..offset * axis.nodes + axis.stencil();
            offsets.iter().flat_map(along).collect()
        })
    }

    pub(super) fn nodes(&self) -> Points {
        let along = |axis: &Axis| {
            (0..axis.nodes).map(|node| axis.start + node as f64 * axis.step).collect()
        };
        Points::product(&self.axes.iter().map(along).collect::<Vec<_>>())
    }

    /// Whether interpolation changes the model enough that the user should know.
    pub(super) fn is_coarse(&self, kernel: &Stationary) -> bool {
        self.axes.iter().enumerate().any(|(index, axis)| {
            let loss = Loss::new(kernel, self.axes.len(), index, axis.step);
            axis.interpolated && (loss.error > 0.05 * kernel.noise || loss.damping > 0.03)
        })
    }
}
