//! The likelihood and its derivatives by Cholesky factorisation.

use std::sync::Arc;

use chebgrad::{Block, Differentiable, Monitor, Operator, Result};
use faer::{Mat, MatMut};
use rayon::prelude::*;

use super::band::{Band, Panel};
use super::covariance::{Covariance, tangents};
use super::dense::{inner_products, view};
use super::interpolation::Interpolation;
use super::lags::Lags;
use super::layout::{Layout, Support};
use super::likelihood::{Slope, Value};
use super::stationary::Stationary;
use super::vector::{add_scaled, dot, total};

/// The covariance matrix of a layout, factorised.
pub(super) struct Factor {
    layout: Arc<Layout>,
    kernel: Stationary,
    pub band: Band,
    /// `A⁻¹ y`
    pub solution: Vec<f64>,
    pub value: Value,
}

impl Factor {
    pub(super) fn new(
        layout: &Arc<Layout>,
        kernel: &Stationary,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut band = assemble(layout, kernel)?;
        let log_determinant = band.factorise(monitor)?;
        let mut solution = layout.targets.clone();
        band.solve_lower(MatMut::from_column_major_slice_mut(&mut solution, layout.rows(), 1));
        let value = Value::new(layout, kernel, dot(&solution, &solution), log_determinant);
        band.solve_upper(MatMut::from_column_major_slice_mut(&mut solution, layout.rows(), 1));
        Ok(Self { layout: layout.clone(), kernel: kernel.clone(), band, solution, value })
    }

    pub(super) fn slope(mut self, monitor: &dyn Monitor) -> Result<Slope> {
        let tangents = tangents(&self.layout, &self.kernel, &self.solution)?;
        let mut whitened: Mat<f64> = tangents.clone();
        self.band.solve_lower(whitened.as_mut());
        let products = inner_products(whitened.as_ref(), whitened.as_ref());
        let mut slope =
            Slope::of_data(&self.layout, &self.kernel, &self.solution, &tangents, products);
        drop((tangents, whitened));
        self.band.invert(monitor)?;
        let mut traces = traces(&self.layout, &self.kernel, self.band)?;
        traces[self.kernel.parameters()] += 2.0 * self.layout.hidden();
        add_scaled(&mut slope.gradient, 0.5, &traces);
        Ok(slope)
    }
}

/// The identity's columns of the same numbers as the panel's.
fn unit_columns(n: usize, panel: &Panel) -> Block {
    let mut units = Block::zeros(n, panel.width);
    (0..panel.width).for_each(|column| units.row_mut(panel.first + column)[column] = 1.0);
    units
}

/// The number of nodes from the first of row `top` to the last of the `count` rows from it on.
fn nodes_under(weights: &Interpolation, top: usize, count: usize) -> usize {
    weights.starts[top + count - 1] + weights.extent() - weights.starts[top]
}

/// The lower triangle of the covariance matrix.
fn assemble(layout: &Arc<Layout>, kernel: &Stationary) -> Result<Band> {
    let n = layout.rows();
    let mut band = match &layout.support {
        Support::Points(points) => {
            let reach = kernel.reach(points.axis, n);
            let mut band = Band::zeros(n, |j| points.window(points.point(j), reach).end);
            fill_columns(&mut band, |j, column| kernel.values(points.point(j), points, j, column));
            band
        }
        Support::Grid(grid, weights) if grid.axes.len() == 1 => {
            let lags = Lags::new(kernel, grid, layout.points);
            let (lags, starts) = (lags.values(), &weights.starts);
            let reach = lags.len() + weights.extent() - 1;
            let mut band =
                Band::zeros(n, |j| starts.partition_point(|start| *start < starts[j] + reach));
            fill_columns(&mut band, |j, column| {
                let mut on_grid = vec![0.0; nodes_under(weights, j, column.len())];
                for (node, weight) in weights.row(j).iter().enumerate() {
                    add_scaled(&mut on_grid[node..], *weight, lags);
                    for (value, lag) in on_grid[..node].iter_mut().rev().zip(&lags[1..]) {
                        *value += weight * lag;
                    }
                }
                for (i, entry) in (j..).zip(column) {
                    let values = &on_grid[starts[i] - starts[j]..];
                    *entry = weights
                        .row(i)
                        .iter()
                        .zip(values)
                        .map(|(weight, value)| weight * value)
                        .sum();
                }
            });
            band
        }
        Support::Grid(..) => {
            let covariance = Covariance::new(layout.clone(), kernel.clone())?;
            let mut band = Band::zeros(n, |_| n);
            band.panels.par_iter_mut().try_for_each(|panel| -> Result<()> {
                let mut columns = Block::zeros(n, panel.width);
                covariance.add_signal(&unit_columns(n, panel), &mut columns)?;
                let rows = view(&columns).get(panel.first.., ..);
                panel.view_mut().copy_from(rows);
                Ok(())
            })?;
            band
        }
    };
    (0..n).for_each(|j| band.column_mut(j)[0] += kernel.noise);
    Ok(band)
}

fn fill_columns(band: &mut Band, fill: impl Fn(usize, &mut [f64]) + Sync) {
    band.panels.par_iter_mut().for_each(|panel| {
        (0..panel.width).for_each(|column| fill(panel.first + column, panel.column_mut(column)));
    });
}

/// Sums what `add` makes of each column, in an order that does not depend on the threads.
/// It gets the column, room to work in, and the sum so far.
fn sum_columns(
    band: &Band,
    length: usize,
    add: impl Fn(usize, &[f64], &mut Vec<f64>, &mut [f64]) + Sync,
) -> Vec<f64> {
    let part = |panels: &[Panel]| {
        let (mut scratch, mut sum) = (Vec::new(), vec![0.0; length]);
        for panel in panels {
            (0..panel.width).for_each(|column| {
                add(panel.first + column, panel.column(column), &mut scratch, &mut sum)
            });
        }
        sum
    };
    total(
        length,
        band.panels.par_chunks(band.panels.len().div_ceil(64)).map(part).collect::<Vec<_>>(),
    )
}

/// `tr(A⁻¹ ∂A)` for every parameter, from the inverse within the band.
fn traces(layout: &Arc<Layout>, kernel: &Stationary, mut inverse: Band) -> Result<Vec<f64>> {
    let (n, noise) = (layout.rows(), kernel.parameters());
    // With its diagonal halved, the lower triangle gives half of each trace.
    let mut half_trace = 0.0;
    for j in 0..n {
        inverse.column_mut(j)[0] /= 2.0;
        half_trace += inverse.column(j)[0];
    }
    let mut halves = vec![0.0; noise + 1];
    match &layout.support {
        Support::Points(points) => {
            halves = sum_columns(&inverse, noise + 1, |j, column, scratch, sum| {
                if scratch.is_empty() {
                    *scratch = kernel.scratch();
                }
                kernel.pullback((points, j), j, column, scratch, sum);
            });
        }
        Support::Grid(grid, weights) if grid.axes.len() == 1 => {
            let lags = Lags::new(kernel, grid, layout.points);
            let by_lag = sum_columns(&inverse, lags.values().len(), |j, column, on_grid, sum| {
                on_grid.clear();
                on_grid.resize(nodes_under(weights, j, column.len()), 0.0);
                for (i, entry) in (j..).zip(column) {
                    add_scaled(
                        &mut on_grid[weights.starts[i] - weights.starts[j]..],
                        *entry,
                        weights.row(i),
                    );
                }
                for (node, weight) in weights.row(j).iter().enumerate() {
                    add_scaled(sum, *weight, &on_grid[node..]);
                    for (sum, value) in sum[1..].iter_mut().zip(on_grid[..node].iter().rev()) {
                        *sum += weight * value;
                    }
                }
            });
            lags.chain(&by_lag, &mut halves);
        }
        Support::Grid(..) => {
            let covariance = Covariance::new(layout.clone(), kernel.clone())?;
            for panel in &inverse.panels {
                let mut columns = Block::zeros(covariance.dim(), panel.width);
                for column in 0..panel.width {
                    for (row, entry) in (panel.first + column..).zip(panel.column(column)) {
                        columns.row_mut(row)[column] = *entry;
                    }
                }
                covariance.pullback(&columns, &unit_columns(n, panel), &mut halves)?;
            }
        }
    }
    halves[noise] = 2.0 * kernel.noise * half_trace;
    Ok(halves.into_iter().map(|half| 2.0 * half).collect())
}
