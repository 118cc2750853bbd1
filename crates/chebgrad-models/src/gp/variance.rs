//! The posterior variance at many points, without one linear solve for each.
//!
//! The method is settled from the model alone, never from the points asked for. A cheap
//! factorisation is exact. Failing that, approximations are tried against full solves at a few
//! places, and the first that agrees is used.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chebgrad::{Block, Error, Monitor, Operator, Progress, Random, Result};
use faer::Mat;
use rayon::prelude::*;

use super::band::Band;
use super::data::Data;
use super::dense::{cholesky, forward, inner_products};
use super::exact::Factor;
use super::grid::{Grid, MAX_INPUTS};
use super::layout::{Layout, Plan, Support};
use super::low_rank::LowRank;
use super::points::{Points, order_along};
use super::stationary::Stationary;
use super::system::System;
use super::vector::dot;

/// Places at which an approximation is checked.
const CHECKS: usize = 16;
/// The relative error of a standard deviation that passes there.
const TOLERANCE: f64 = 0.02;
/// Points per parallel task.
const BATCH: usize = 64;

/// The covariances of the function at any point with a layout's rows.
struct Cross {
    layout: Arc<Layout>,
    nodes: Option<Points>,
}

impl Cross {
    fn new(data: &Data, plan: &Plan) -> Self {
        Self { layout: Arc::new(Layout::new(data, plan)), nodes: plan.grid().map(Grid::nodes) }
    }

    fn centres(&self) -> &Points {
        match (&self.layout.support, &self.nodes) {
            (Support::Points(centres), _) | (_, Some(centres)) => centres,
            _ => unreachable!("a grid comes with its nodes"),
        }
    }

    /// The first row within reach of `x`, and the run of covariances from there.
    fn at(&self, kernel: &Stationary, x: &[f64], reach: f64) -> (usize, Vec<f64>) {
        let window = self.centres().window(x, reach);
        let mut run = vec![0.0; window.len()];
        kernel.values(x, self.centres(), window.start, &mut run);
        match &self.layout.support {
            Support::Points(_) => (window.start, run),
            Support::Grid(_, weights) => weights.interpolate_run(window.start, &run),
        }
    }
}

enum Method {
    Factor(Cross, Band),
    /// As if the data saw the function only through its values at some pivots. The two triangles
    /// are the factors of the pivots' covariance and of `I + Lᵀ L / σ²`.
    LowRank {
        pivots: Points,
        root: Mat<f64>,
        posterior: Mat<f64>,
    },
    /// Conditions on this many nearest points, which gives an upper bound.
    Local(Arc<Points>, usize),
}

impl Method {
    fn factor(
        data: &Data,
        kernel: &Stationary,
        plan: &Plan,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let cross = Cross::new(data, plan);
        let band = Factor::new(&cross.layout, kernel, monitor)?.band;
        Ok(Self::Factor(cross, band))
    }

    fn low_rank(kernel: &Stationary, points: &Points) -> Result<Self> {
        let (approximation, pivots) = LowRank::of_points(kernel, points, 2048);
        let (factor, rank) = (approximation.factor(), pivots.len());
        let mut posterior = inner_products(factor, factor) * faer::Scale(kernel.noise.recip())
            + Mat::<f64>::identity(rank, rank);
        cholesky(posterior.as_mut())?;
        let root = Mat::from_fn(rank, rank, |i, j| factor[(pivots[i], j)]);
        Ok(Self::LowRank { pivots: points.subset(&pivots), root, posterior })
    }

    /// The input along which neighbouring points share most of their work.
    fn axis(&self) -> usize {
        match self {
            Self::Factor(cross, _) => cross.centres().axis,
            _ => 0,
        }
    }

    /// The variance at a batch of points, in order along `axis`.
    fn at(&self, kernel: &Stationary, batch: &[&[f64]]) -> Result<Vec<f64>> {
        let prior = kernel.variance();
        let squares = |matrix: &Mat<f64>, column: usize| {
            dot(matrix.col_as_slice(column), matrix.col_as_slice(column))
        };
        match self {
            Self::Factor(cross, band) => {
                let reach = kernel.reach(self.axis(), cross.layout.points);
                let runs: Vec<_> = batch.iter().map(|x| cross.at(kernel, x, reach)).collect();
                // What is left adds at most its squares over the noise variance, and no
                // variance is much below the noise variance over the number of points.
                let negligible =
                    1e-9 * kernel.noise * kernel.noise.min(prior) / cross.layout.points as f64;
                let groups = runs.chunk_by(|a, b| b.0 <= a.0 + a.1.len() / 4 + 4);
                Ok(groups
                    .flat_map(|group| band.quadratic_forms(group, negligible))
                    .map(|form| prior - form)
                    .collect())
            }
            Self::LowRank { pivots, root, posterior } => {
                let mut features = Mat::zeros(pivots.len(), batch.len());
                for (column, x) in batch.iter().enumerate() {
                    kernel.values(x, pivots, 0, features.col_as_slice_mut(column));
                }
                forward(root.as_ref(), features.as_mut());
                let mut uncertain = features.clone();
                forward(posterior.as_ref(), uncertain.as_mut());
                Ok((0..batch.len())
                    .map(|column| prior - squares(&features, column) + squares(&uncertain, column))
                    .collect())
            }
            Self::Local(points, count) => {
                let local = |x: &&[f64]| {
                    let near = points.subset(&points.nearest(kernel, x, *count, points.len()));
                    let (mut factor, mut cross) =
                        (near.covariance(kernel), Mat::zeros(near.len(), 1));
                    kernel.values(x, &near, 0, cross.col_as_slice_mut(0));
                    cholesky(factor.as_mut())?;
                    forward(factor.as_ref(), cross.as_mut());
                    Ok(prior - squares(&cross, 0))
                };
                batch.par_iter().map(local).collect()
            }
        }
    }
}

/// Places at and around the data, with the variance there by conjugate gradients.
struct Reference {
    places: Vec<Vec<f64>>,
    variances: Vec<f64>,
}

impl Reference {
    /// `None` if the solve does not converge.
    fn new(data: &Data, kernel: &Stationary, monitor: &dyn Monitor) -> Result<Option<Self>> {
        let mut random = Random::new(0, 0);
        let mut place = |index: usize| {
            let (origin, share) = (data.point(random.below(data.len())), (index % 4) as f64 / 3.0);
            let step = |axis: usize| {
                kernel.length(axis).min(data.spreads[axis].sd) / (data.inputs() as f64).sqrt()
            };
            (0..data.inputs())
                .map(|axis| origin[axis] + share * step(axis) * random.normal())
                .collect()
        };
        let places: Vec<Vec<f64>> = (0..CHECKS).map(&mut place).collect();
        let cross = Cross::new(data, &Plan::for_products(data, kernel, None));
        let system = System::new(data, cross.layout.clone(), kernel.clone(), monitor)?;
        let reach = kernel.reach(cross.centres().axis, data.len());
        let mut variances = Vec::new();
        for places in places.chunks(((1 << 22) / system.dim()).max(1)) {
            let mut covariances = Block::zeros(system.dim(), places.len());
            for (column, x) in places.iter().enumerate() {
                let (first, run) = cross.at(kernel, x, reach);
                (first..)
                    .zip(run)
                    .for_each(|(row, value)| covariances.row_mut(row)[column] = value);
            }
            let largest = covariances.dots(&covariances).into_iter().fold(0.0, f64::max).sqrt();
            let rtol = (3e-3 * kernel.noise / largest).min(1e-3);
            let Some(explained) = system.inverse_products(&covariances, rtol)? else {
                return Ok(None);
            };
            variances.extend((0..places.len()).map(|i| kernel.variance() - explained[(i, i)]));
        }
        Ok(Some(Self { places, variances }))
    }

    /// The largest relative error of the standard deviation.
    fn error(&self, kernel: &Stationary, method: &Method) -> Result<f64> {
        let found =
            method.at(kernel, &self.places.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
        let errors = found
            .iter()
            .zip(&self.variances)
            .map(|(found, truth)| ((found / truth).max(0.0).sqrt() - 1.0).abs());
        Ok(errors.fold(0.0, f64::max))
    }
}

pub(super) struct Variance {
    kernel: Stationary,
    inputs: usize,
    method: Method,
    pub warning: Option<String>,
}

impl Variance {
    pub(super) fn new(
        data: &Data,
        kernel: Stationary,
        grid: Option<&Grid>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        monitor.progress(&Progress::new("preparing the variance", None));
        let (method, warning) = Self::choose(data, &kernel, grid, monitor)?;
        Ok(Self { kernel, inputs: data.inputs(), method, warning })
    }

    fn choose(
        data: &Data,
        kernel: &Stationary,
        grid: Option<&Grid>,
        monitor: &dyn Monitor,
    ) -> Result<(Method, Option<String>)> {
        let is_light = |plan: &Plan| plan.effort(data, kernel).is_light(data.len());
        let plan = grid
            .cloned()
            .map(Plan::Grid)
            .filter(is_light)
            .unwrap_or_else(|| Plan::for_factor(data, kernel, None));
        let effort = plan.effort(data, kernel);
        if effort.bytes <= 1.2e9 && effort.flops <= 4e10 {
            return Ok((Method::factor(data, kernel, &plan, monitor)?, None));
        }
        let axis = data.envelope(kernel).axis;
        let points = Arc::new(Points::select(
            data.x,
            data.inputs(),
            &order_along(data.x, data.inputs(), axis),
            axis,
        ));
        let reference = Reference::new(data, kernel, monitor)?;
        if let Some(reference) = &reference {
            // `None` stands for the low-rank method.
            let order = if data.inputs() > MAX_INPUTS {
                [None, Some(128), Some(512)]
            } else {
                [Some(128), Some(512), None]
            };
            for neighbours in order {
                let method = match neighbours {
                    Some(count) => Method::Local(points.clone(), count),
                    None => Method::low_rank(kernel, &points)?,
                };
                if reference.error(kernel, &method)? <= TOLERANCE {
                    return Ok((method, None));
                }
            }
        }
        if effort.bytes <= 1.6e9 {
            return Ok((Method::factor(data, kernel, &plan, monitor)?, None));
        }
        let method = Method::Local(points, 512);
        let excess = match reference {
            Some(reference) => format!(
                "up to {:.0}% too large at {CHECKS} places checked",
                100.0 * reference.error(kernel, &method)?
            ),
            None => "and the solve that would check it did not converge".into(),
        };
        Ok((method, Some(format!("sd is an upper bound from the 512 nearest points, {excess}"))))
    }

    /// The variance at each row of the row-major `x`.
    pub(super) fn at(&self, x: &[f64], monitor: &dyn Monitor) -> Result<Vec<f64>> {
        let order = order_along(x, self.inputs, self.method.axis());
        let done = AtomicUsize::new(0);
        let batch = |rows: &[usize]| {
            if monitor.cancelled() {
                return Err(Error::Cancelled);
            }
            let share = done.fetch_add(rows.len(), Ordering::Relaxed) as f64 / order.len() as f64;
            monitor.progress(&Progress::new("predicting", Some(share)));
            let points: Vec<&[f64]> =
                rows.iter().map(|row| &x[row * self.inputs..][..self.inputs]).collect();
            self.method.at(&self.kernel, &points)
        };
        let sorted: Vec<Vec<f64>> = order.par_chunks(BATCH).map(batch).collect::<Result<_>>()?;
        let mut variances = vec![0.0; order.len()];
        for (row, variance) in order.iter().zip(sorted.into_iter().flatten()) {
            // Rounding can take a variance that is nearly zero below it.
            variances[*row] = variance.max(0.0);
        }
        Ok(variances)
    }
}
