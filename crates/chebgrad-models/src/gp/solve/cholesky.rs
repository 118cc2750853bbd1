//! The likelihood and its derivatives by Cholesky factorisation.

use std::sync::Arc;

use chebgrad::dense::{add_scaled, as_column, dot, inner_products, sum_vectors, view};
use chebgrad::parallel::*;
use chebgrad::{Block, Differentiable, Monitor, Result};

use super::likelihood::{Derivatives, Likelihood};
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Band, Covariance, Lags, Layout, Panel, Support, tangents};
use crate::gp::kernel::Stationary;

/// Partial sums of a trace, whatever the number of threads.
const TRACE_TASKS: usize = 64;

/// The covariance matrix of a layout, factorised.
pub(crate) struct Cholesky {
    layout: Arc<Layout>,
    kernel: Stationary,
    pub band: Band,
    /// `A⁻¹ y`
    pub solution: Vec<f64>,
    pub value: Likelihood,
}

impl Cholesky {
    pub fn new(layout: &Arc<Layout>, kernel: &Stationary, monitor: &dyn Monitor) -> Result<Self> {
        let mut band = assemble(layout, kernel, monitor)?;
        let log_determinant = band.factorise(monitor)?;
        let mut solution = layout.targets.clone();
        band.solve_lower(as_column(&mut solution));
        let value = Likelihood::on(layout, kernel, dot(&solution, &solution), log_determinant);
        band.solve_lower_transpose(as_column(&mut solution));
        Ok(Self { layout: layout.clone(), kernel: kernel.clone(), band, solution, value })
    }

    pub fn derivatives(self, monitor: &dyn Monitor) -> Result<Derivatives> {
        let Self { layout, kernel, mut band, solution, .. } = self;
        let tangents = tangents(&layout, &kernel, &solution, monitor)?;
        let mut whitened = tangents.clone();
        band.solve_lower(whitened.as_mut());
        let products = inner_products(whitened.as_ref(), whitened.as_ref());
        let mut result = Derivatives::of_data(&solution, &tangents, products).on(&layout, &kernel);
        drop((tangents, whitened));
        band.invert(monitor)?;
        add_scaled(&mut result.gradient, 1.0, &half_traces(&layout, &kernel, band, monitor)?);
        Ok(result)
    }
}

/// The identity's columns of the same numbers as the panel's.
fn unit_columns(n: usize, panel: &Panel) -> Block {
    let mut units = Block::zeros(n, panel.width);
    (0..panel.width).for_each(|column| units.row_mut(panel.first + column)[column] = 1.0);
    units
}

/// The lower triangle of the covariance matrix.
fn assemble(layout: &Arc<Layout>, kernel: &Stationary, monitor: &dyn Monitor) -> Result<Band> {
    let n = layout.rows();
    let mut band = match &layout.support {
        Support::Points(points) => {
            let reach = kernel.reach(points.axis, n);
            let mut band = Band::zeros(n, |j| points.window(points.point(j), reach).end);
            fill_columns(&mut band, monitor, |j, column| {
                kernel.values(points.point(j), points, j, column)
            })?;
            band
        }
        Support::Grid(grid, weights) if grid.axes.len() == 1 => {
            let lags = Lags::new(kernel, grid, layout.points);
            let (lags, starts) = (lags.values(), &weights.starts);
            let reach = lags.len() + weights.extent() - 1;
            let mut band =
                Band::zeros(n, |j| starts.partition_point(|start| *start < starts[j] + reach));
            fill_columns(&mut band, monitor, |j, column| {
                let mut on_grid = vec![0.0; weights.nodes_under(j, column.len())];
                for (node, weight) in weights.row(j).iter().enumerate() {
                    add_scaled(&mut on_grid[node..], *weight, lags);
                    for (value, lag) in on_grid[..node].iter_mut().rev().zip(&lags[1..]) {
                        *value += weight * lag;
                    }
                }
                for (i, entry) in (j..).zip(column) {
                    let terms = weights.row(i).iter().zip(&on_grid[starts[i] - starts[j]..]);
                    *entry = terms.map(|(weight, value)| weight * value).sum();
                }
            })?;
            band
        }
        Support::Grid(..) => {
            let covariance = Covariance::new(layout, kernel.clone(), monitor)?;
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
    layout.known.iter().enumerate().for_each(|(j, known)| band.column_mut(j)[0] += known);
    Ok(band)
}

fn fill_columns(
    band: &mut Band,
    monitor: &dyn Monitor,
    fill: impl Fn(usize, &mut [f64]) + Sync,
) -> Result<()> {
    band.panels.par_iter_mut().try_for_each(|panel| {
        (0..panel.width).for_each(|column| fill(panel.first + column, panel.column_mut(column)));
        check_cancelled(monitor)
    })
}

/// Sums what `add` makes of each column, in an order that does not depend on the threads.
/// It gets the column, room to work in, and the sum so far.
fn sum_columns(
    band: &Band,
    length: usize,
    monitor: &dyn Monitor,
    add: impl Fn(usize, &[f64], &mut Vec<f64>, &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    let part = |panels: &[Panel]| {
        let (mut scratch, mut sum) = (Vec::new(), vec![0.0; length]);
        for panel in panels {
            check_cancelled(monitor)?;
            (0..panel.width).for_each(|column| {
                add(panel.first + column, panel.column(column), &mut scratch, &mut sum)
            });
        }
        Ok(sum)
    };
    let parts = band.panels.par_chunks(band.panels.len().div_ceil(TRACE_TASKS)).map(part);
    Ok(sum_vectors(length, &parts.collect::<Result<Vec<_>>>()?))
}

/// `½ tr(A⁻¹ ∂A)` for every parameter, from the inverse within the band.
fn half_traces(
    layout: &Arc<Layout>,
    kernel: &Stationary,
    mut inverse: Band,
    monitor: &dyn Monitor,
) -> Result<Vec<f64>> {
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
            halves = sum_columns(&inverse, noise + 1, monitor, |j, column, scratch, sum| {
                kernel.pullback((points, j), j, column, scratch, sum);
            })?;
        }
        Support::Grid(grid, weights) if grid.axes.len() == 1 => {
            let lags = Lags::new(kernel, grid, layout.points);
            let by_lag =
                sum_columns(&inverse, lags.values().len(), monitor, |j, column, on_grid, sum| {
                    on_grid.clear();
                    on_grid.resize(weights.nodes_under(j, column.len()), 0.0);
                    for (i, entry) in (j..).zip(column) {
                        let offset = weights.starts[i] - weights.starts[j];
                        add_scaled(&mut on_grid[offset..], *entry, weights.row(i));
                    }
                    for (node, weight) in weights.row(j).iter().enumerate() {
                        add_scaled(sum, *weight, &on_grid[node..]);
                        for (sum, value) in sum[1..].iter_mut().zip(on_grid[..node].iter().rev()) {
                            *sum += weight * value;
                        }
                    }
                })?;
            lags.chain(&by_lag, &mut halves);
        }
        Support::Grid(..) => {
            let covariance = Covariance::new(layout, kernel.clone(), monitor)?;
            for panel in &inverse.panels {
                check_cancelled(monitor)?;
                let mut columns = Block::zeros(n, panel.width);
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
    Ok(halves)
}
