//! The posterior beyond the weights of its mean, and the choice of its method.
//!
//! The method is settled from the model alone, never from the points asked for. A model that was
//! fitted by an approximation predicts by the same kind. For the others a cheap factorisation is
//! exact. Failing that, approximations are tried against full solves at a few places, and the first
//! that agrees is used.

use std::sync::atomic::{AtomicUsize, Ordering};

use chebgrad::parallel::*;
use chebgrad::{Monitor, Progress, Random, Result};
use faer::Mat;

use super::local::{Local, MOST, TOLERANCE};
use super::method::{CrossCovariance, Kriged, Method};
use super::root::Root;
use super::stored::{Basis, Stored};
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{CHEAP_BYTES, Data, MAX_INPUTS, Plan, Process};
use crate::gp::kernel::{Points, Stationary, order_along};
use crate::gp::solve::{Iterative, pivoted_cholesky};

/// Points per parallel task. Neighbours among them share their work.
pub(super) const BATCH: usize = 64;
/// One factorisation serves all predictions, so it may cost more than one step of a fit.
const FACTOR_COST: f64 = 4e10;
/// Where no approximation passes, it may take any time, and this much memory.
const LAST_RESORT_BYTES: f64 = 1.6e9;
/// The nearest points to try first.
const FEW: usize = 128;
/// The largest rank to try. Each prediction costs its square.
const RANK: usize = 2048;
/// Places at which an approximation is checked. Each costs a full solve.
const CHECKS: usize = 16;
/// Residuals of this share of the noise variance, and of the covariances, are far within the tolerance.
const SHARE_OF_NOISE: f64 = 3e-3;
const CHECK_RTOL: f64 = 1e-3;
/// Numbers in one block of those solves, which keep several such blocks.
const CHECK_ENTRIES: usize = 1 << 22;

/// Places at and around the data, with the variance there by conjugate gradients.
struct Reference {
    places: Vec<Vec<f64>>,
    variances: Vec<f64>,
}

impl Reference {
    /// `None` if the solve does not converge.
    fn new(Process { data, kernel, monitor }: Process) -> Result<Option<Self>> {
        let mut random = Random::new(0, 0);
        let mut place = |index: usize| {
            let (origin, share) = (data.point(random.below(data.len())), (index % 4) as f64 / 3.0);
            let along = |axis: usize| {
                let length = kernel.length(axis).min(data.spreads[axis].sd);
                origin[axis] + share * (length / (data.inputs() as f64).sqrt()) * random.normal()
            };
            (0..data.inputs()).map(along).collect()
        };
        let places: Vec<Vec<f64>> = (0..CHECKS).map(&mut place).collect();
        let cross = CrossCovariance::new(data, &Plan::for_products(data, kernel, None));
        let mut matrix = Iterative::new(data, &cross.layout, kernel, monitor)?;
        let (rows, reach) = (cross.layout.rows(), kernel.reach(cross.centres().axis, data.len()));
        let mut variances = Vec::new();
        for places in places.chunks((CHECK_ENTRIES / rows).max(1)) {
            let mut covariances = Mat::zeros(rows, places.len());
            for (column, x) in places.iter().enumerate() {
                let (first, run) = cross.at(kernel, x, reach);
                covariances.col_as_slice_mut(column)[first..][..run.len()].copy_from_slice(&run);
            }
            let largest = covariances.col_iter().map(|column| column.norm_l2()).fold(0.0, f64::max);
            let rtol = (SHARE_OF_NOISE * kernel.noise / largest).min(CHECK_RTOL);
            let Some(explained) = matrix.inverse_products(covariances.as_ref(), rtol)? else {
                return Ok(None);
            };
            variances.extend((0..places.len()).map(|i| kernel.variance() - explained[(i, i)]));
        }
        Ok(Some(Self { places, variances }))
    }

    /// The largest relative error of the standard deviation.
    fn error(&self, process: Process, method: &Method) -> Result<f64> {
        let places: Vec<&[f64]> = self.places.iter().map(Vec::as_slice).collect();
        let error = |(found, truth): (&f64, &f64)| ((found / truth).max(0.0).sqrt() - 1.0).abs();
        let found = method.at(process, &places)?.variances;
        Ok(found.iter().zip(&self.variances).map(error).fold(0.0, f64::max))
    }
}

pub(super) struct Posterior {
    data: Data,
    kernel: Stationary,
    method: Method,
    /// The columns that it predicts: the trend's regressors, and last the targets if they have no weights.
    width: usize,
    pub warning: Option<String>,
}

impl Posterior {
    pub fn new(stored: &Stored, monitor: &dyn Monitor) -> Result<Self> {
        monitor.progress(&Progress::new("preparing the variance", None));
        let (mut data, kernel) = (stored.data(monitor)?, stored.stationary());
        let design =
            stored.trend.as_ref().map(|trend| trend.design(&stored.x, stored.inputs.len()));
        let mut columns = design.unwrap_or_else(|| Mat::zeros(data.len(), 0));
        let (method, warning) = match &stored.basis {
            Basis::Neighbors(count) => {
                columns.resize_with(data.len(), columns.ncols() + 1, |row, _| data.y[row]);
                // Otherwise the readings at one place would crowd out all other neighbours.
                if let Some(pooled) = data.pooled(&kernel, &columns, monitor)? {
                    (data, columns) = (pooled.data, pooled.columns);
                }
                let local =
                    Local::around(Process { data: &data, kernel: &kernel, monitor }, *count)?;
                (Method::Local(local, columns.clone()), None)
            }
            Basis::Pivots(rows) => (
                Method::low_rank(
                    Process { data: &data, kernel: &kernel, monitor },
                    rows,
                    &columns,
                )?,
                None,
            ),
            Basis::All | Basis::AllOrNearest => {
                Self::choose(stored, Process { data: &data, kernel: &kernel, monitor }, &columns)?
            }
        };
        Ok(Self { data, kernel, method, width: columns.ncols(), warning })
    }

    fn choose(
        stored: &Stored,
        process: Process,
        columns: &Mat<f64>,
    ) -> Result<(Method, Option<String>)> {
        let Process { data, kernel, monitor } = process;
        let fitted = stored.grid.clone().map(Plan::Grid).filter(|plan| plan.is_cheap(data, kernel));
        let plan = fitted.unwrap_or_else(|| Plan::for_cholesky(data, kernel, None));
        let cost = plan.cholesky_cost(data, kernel);
        if cost.bytes <= CHEAP_BYTES && cost.work <= FACTOR_COST {
            return Ok((Method::cholesky(process, &plan, columns)?, None));
        }
        let of_kind =
            if matches!(stored.basis, Basis::All) { Local::around } else { Local::nearest };
        let local = |count: usize| {
            of_kind(process, count).map(|local| Method::Local(local, columns.clone()))
        };
        let reference = Reference::new(process)?;
        if let Some(reference) = &reference {
            // `None` stands for the low-rank method. Among many inputs, it is the likeliest to pass.
            let mut order = [Some(FEW), Some(MOST), None];
            order.rotate_right(usize::from(data.inputs() > MAX_INPUTS));
            for neighbors in order {
                let method = match neighbors {
                    Some(count) => local(count)?,
                    None => {
                        let (points, rows) = data.sorted(kernel);
                        let places =
                            pivoted_cholesky(kernel, &points, RANK, kernel.noise, monitor)?.1;
                        let pivots: Vec<usize> = places.iter().map(|place| rows[*place]).collect();
                        Method::low_rank(process, &pivots, columns)?
                    }
                };
                if reference.error(process, &method)? <= TOLERANCE {
                    return Ok((method, None));
                }
            }
        }
        if cost.bytes <= LAST_RESORT_BYTES {
            return Ok((Method::cholesky(process, &plan, columns)?, None));
        }
        let method = local(MOST)?;
        let excess = match reference {
            Some(reference) => format!(
                "up to {:.0}% too large at {CHECKS} places checked",
                100.0 * reference.error(process, &method)?
            ),
            None => "and the solve that would check it did not converge".into(),
        };
        Ok((method, Some(format!("sd is an upper bound from {MOST} nearby points, {excess}"))))
    }

    /// At each point of the row-major `x`.
    pub fn at(&self, x: &[f64], monitor: &dyn Monitor) -> Result<Kriged> {
        let inputs = self.data.inputs();
        let (order, done) = (order_along(x, inputs, self.method.axis()), AtomicUsize::new(0));
        let batch = |rows: &[usize]| {
            check_cancelled(monitor)?;
            let share = done.fetch_add(rows.len(), Ordering::Relaxed) as f64 / order.len() as f64;
            monitor.progress(&Progress::new("predicting", Some(share)));
            let points: Vec<&[f64]> = rows.iter().map(|row| &x[row * inputs..][..inputs]).collect();
            self.method.at(self.process(monitor), &points)
        };
        let batches: Vec<Kriged> = order.par_chunks(BATCH).map(batch).collect::<Result<_>>()?;
        let (mut variances, mut columns) =
            (vec![0.0; order.len()], Mat::zeros(order.len(), self.width));
        for (rows, batch) in order.chunks(BATCH).zip(batches) {
            for (at, row) in rows.iter().enumerate() {
                // Rounding can take a variance that is nearly zero below it.
                variances[*row] = batch.variances[at].max(0.0);
                (0..self.width).for_each(|j| columns[(*row, j)] = batch.columns[(at, j)]);
            }
        }
        Ok(Kriged { variances, columns })
    }

    /// Among the points of the row-major `x`, with the variances of [`Self::at`] on its diagonal.
    pub fn covariance(&self, x: &[f64], monitor: &dyn Monitor) -> Result<Mat<f64>> {
        let (process, inputs) = (self.process(monitor), self.data.inputs());
        match &self.method {
            _ if x.is_empty() => Ok(Mat::new()),
            Method::Local(local, _) => local.covariance(process, &Vec::from_iter(x.chunks(inputs))),
            method => {
                let (places, of_rows) = Points::distinct(x, inputs, method.axis());
                let lower = method.joint(process, &places)?.whole(monitor)?;
                let entry = |i: usize, j: usize| lower.column(i.min(j))[i.abs_diff(j)];
                Ok(Mat::from_fn(of_rows.len(), of_rows.len(), |i, j| entry(of_rows[i], of_rows[j])))
            }
        }
    }

    /// A root of the covariance among the different points of `x`, and which of them each row is.
    pub fn root(&self, x: &[f64], monitor: &dyn Monitor) -> Result<(Root, Vec<usize>)> {
        monitor.progress(&Progress::new("drawing", None));
        let (places, of_rows) = Points::distinct(x, self.data.inputs(), self.method.axis());
        Ok((Root::new(self.process(monitor), &self.method, &places)?, of_rows))
    }

    fn process<'a>(&'a self, monitor: &'a dyn Monitor) -> Process<'a> {
        Process { data: &self.data, kernel: &self.kernel, monitor }
    }
}
