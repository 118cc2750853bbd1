//! How the observations are arranged for linear algebra: as sorted points, or on a grid.

use chebgrad::Block;

use super::data::Data;
use super::grid::{Grid, MAX_INPUTS};
use super::interpolation::{Interpolation, is_worth_compressing};
use super::points::{Points, order_along};
use super::stationary::Stationary;
use super::tiles::CACHED_ENTRIES;
use super::vector::dot;

/// The size of a Cholesky factorisation.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    pub bytes: f64,
    /// Floating-point operations, with the kernel's evaluation counted as such.
    pub flops: f64,
}

impl Effort {
    fn new(rows: f64, entries: f64, flops: f64) -> Self {
        Self { bytes: 8.0 * (entries + 16.0 * rows), flops: flops + 100.0 * entries }
    }

    /// Whether factorising at every step is likely to beat the stochastic solvers on `points` points.
    pub(super) fn is_light(self, points: usize) -> bool {
        self.bytes <= 1.2e9 && self.flops <= 1.5e10 + 3e4 * points as f64
    }
}

#[derive(Clone, PartialEq)]
pub(super) enum Plan {
    /// The kernel matrix itself, with the points in order along this input.
    Points(usize),
    Grid(Grid),
}

impl Plan {
    pub(super) fn grid(&self) -> Option<&Grid> {
        match self {
            Self::Points(_) => None,
            Self::Grid(grid) => Some(grid),
        }
    }

    fn following(data: &Data, kernel: &Stationary, previous: Option<&Self>) -> Option<Grid> {
        (data.inputs() <= MAX_INPUTS)
            .then(|| Grid::following(data, kernel, previous.and_then(Self::grid)))
    }

    /// The plan with the cheapest factorisation. A grid must save much to be worth its error.
    pub(super) fn for_factor(data: &Data, kernel: &Stationary, previous: Option<&Self>) -> Self {
        let points = Self::Points(data.envelope(kernel).axis);
        let flops = points.effort(data, kernel).flops;
        let grid = (flops > 2e8).then(|| Self::following(data, kernel, previous)).flatten();
        let grid = grid.filter(|grid| !grid.is_coarse(kernel)).map(Self::Grid);
        grid.filter(|grid| 1.5 * grid.effort(data, kernel).flops < flops).unwrap_or(points)
    }

    /// The plan with the cheapest products.
    pub(super) fn for_products(data: &Data, kernel: &Stationary, previous: Option<&Self>) -> Self {
        let envelope = data.envelope(kernel);
        let is_cheaper = |grid: &Grid| {
            // Rough nanoseconds per product.
            let per_node = if kernel.separable || data.inputs() == 1 { 6.0 } else { 20.0 };
            let weights = (data.len() * grid.stencil().len()) as f64;
            let on_grid = per_node * data.inputs() as f64 * grid.size() + 2.0 * weights;
            let per_entry = if envelope.entries <= CACHED_ENTRIES as f64 { 0.5 } else { 3.0 };
            let direct = per_entry * (envelope.entries + 200.0 * data.len() as f64);
            on_grid * (if grid.is_coarse(kernel) { 20.0 } else { 1.0 }) < direct
        };
        Self::following(data, kernel, previous)
            .filter(is_cheaper)
            .map_or(Self::Points(envelope.axis), Self::Grid)
    }

    pub(super) fn effort(&self, data: &Data, kernel: &Stationary) -> Effort {
        let points = data.len() as f64;
        let Self::Grid(grid) = self else {
            let envelope = data.envelope(kernel);
            return Effort::new(points, envelope.entries, envelope.flops);
        };
        let compressed = is_worth_compressing(grid, data.len());
        let rows = if compressed { grid.size() } else { points };
        match &grid.axes[..] {
            [axis] if compressed => {
                let band = axis.band(kernel.reach(0, data.len())) as f64 + 3.0;
                let share = 1.0 - 0.5 * (band / rows).min(1.0);
                Effort::new(rows, rows * band * share, rows * band * band * share)
            }
            [axis] => {
                let envelope = data.envelope(kernel);
                let lags = axis.band(kernel.reach(0, data.len())) as f64;
                Effort::new(rows, envelope.entries, envelope.flops + 30.0 * rows * lags)
            }
            // The matrix is dense, and formed by one product per row.
            _ => {
                Effort::new(rows, rows * rows / 2.0, rows.powi(3) / 3.0 + 3e3 * rows * grid.size())
            }
        }
    }
}

pub(super) enum Support {
    Points(Points),
    Grid(Grid, Interpolation),
}

pub(super) struct Layout {
    pub support: Support,
    /// One target per row of the covariance matrix.
    pub targets: Vec<f64>,
    /// The row of the data behind each target. Empty if the targets were rotated.
    pub sources: Vec<usize>,
    /// The number of observations. Those beyond the targets were rotated away, and are noise alone.
    pub points: usize,
    /// The sum of the squares of those.
    pub leftover: f64,
}

impl Layout {
    pub(super) fn new(data: &Data, plan: &Plan) -> Self {
        let grid = match plan {
            Plan::Points(axis) => {
                return Self::of_rows(data, order_along(data.x, data.inputs(), *axis), *axis);
            }
            Plan::Grid(grid) => grid,
        };
        let (weights, sources) = Interpolation::new(data, grid);
        let targets: Vec<f64> = sources.iter().map(|row| data.y[*row]).collect();
        let compressed = is_worth_compressing(grid, data.len()).then(|| weights.compress(&targets));
        let (weights, targets, sources, leftover) = match compressed.flatten() {
            Some((weights, rotated)) => {
                let leftover = dot(&targets, &targets) - dot(&rotated, &rotated);
                (weights, rotated, Vec::new(), leftover.max(0.0))
            }
            None => (weights, targets, sources, 0.0),
        };
        Self {
            support: Support::Grid(grid.clone(), weights),
            targets,
            sources,
            points: data.len(),
            leftover,
        }
    }

    /// Some rows of the data, already in order along `axis`.
    pub(super) fn of_rows(data: &Data, rows: Vec<usize>, axis: usize) -> Self {
        Self {
            targets: rows.iter().map(|row| data.y[*row]).collect(),
            points: rows.len(),
            leftover: 0.0,
            support: Support::Points(Points::select(data.x, data.inputs(), &rows, axis)),
            sources: rows,
        }
    }

    pub(super) fn plan(&self) -> Plan {
        match &self.support {
            Support::Points(points) => Plan::Points(points.axis),
            Support::Grid(grid, _) => Plan::Grid(grid.clone()),
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.targets.len()
    }

    /// The number of observations that are noise alone.
    pub(super) fn hidden(&self) -> f64 {
        (self.points - self.rows()) as f64
    }

    /// The weights of the predictive mean, by row of the data or by node, from `A⁻¹ y`.
    pub(super) fn mean_weights(&self, solution: &[f64]) -> Vec<f64> {
        match &self.support {
            Support::Points(_) => {
                let mut weights = vec![0.0; self.points];
                self.sources.iter().zip(solution).for_each(|(row, weight)| weights[*row] = *weight);
                weights
            }
            Support::Grid(_, weights) => weights.spread(&Block::from_column(solution)).column(0),
        }
    }
}
