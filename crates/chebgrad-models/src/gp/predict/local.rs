//! Kriging from the points around a place.

use std::sync::Arc;

use chebgrad::dense::{
    add_product, add_scaled, as_column, cholesky, dot, solve_lower, solve_lower_transpose,
};
use chebgrad::parallel::*;
use chebgrad::{Random, Result, check_memory};
use faer::Mat;

use crate::gp::checks::{check_cancelled, explain_singular};
use crate::gp::covariance::{Data, Process};
use crate::gp::kernel::{Metric, Points, Stationary};
use crate::gp::neighbors::{Neighbors, Scratch};

/// The fewest and the most points that a model of Vecchia's predicts from. Each prediction costs
/// their cube.
const FEWEST: usize = 64;
pub(super) const MOST: usize = 512;
/// The places that decide.
const CHECKS: usize = 32;
/// A relative error of a standard deviation that barely moves an interval.
pub(super) const TOLERANCE: f64 = 0.02;

#[derive(Clone)]
pub(crate) struct Local {
    neighbors: Arc<Neighbors>,
    pub count: usize,
    /// Whether far points are taken too, or only the nearest.
    has_rings: bool,
}

/// A prediction as a weighted sum of targets, and the variance of its error.
pub(super) struct Predictor {
    pub rows: Vec<usize>,
    pub weights: Vec<f64>,
    pub variance: f64,
}

impl Local {
    pub fn around(process: Process, count: usize) -> Result<Self> {
        Ok(Self { neighbors: process.neighbors()?, count, has_rings: true })
    }

    pub fn nearest(Process { data, kernel, monitor }: Process, count: usize) -> Result<Self> {
        let metrics = vec![Metric::of_lengths(&kernel.lengths())];
        let neighbors = Neighbors::new(&data.x, data.inputs(), metrics, None, monitor)?;
        Ok(Self { neighbors: Arc::new(neighbors), count, has_rings: false })
    }

    /// The fewest points for which twice as many would barely narrow a prediction among the data.
    pub fn count_needed(process: Process) -> Result<usize> {
        let Process { data, kernel, .. } = process;
        let (mut random, mut scratch, neighbors) =
            (Random::new(0, 0), Scratch::default(), process.neighbors()?);
        let between = |_| {
            check_cancelled(process.monitor)?;
            let own = data.point(random.below(data.len()));
            let near = neighbors.nearest(own, 8, data.len(), &mut scratch);
            let other = data.point(near[near.len() - 1] as usize);
            Ok(own.iter().zip(other).map(|(a, b)| 0.5 * (a + b)).collect())
        };
        let places: Vec<Vec<f64>> = (0..CHECKS).map(between).collect::<Result<_>>()?;
        let places: Vec<&[f64]> = places.iter().map(Vec::as_slice).collect();
        let mean_log_sd = |count: usize| -> Result<f64> {
            let found = Self::around(process, count)?.predictors(process, &places)?;
            let least = f64::EPSILON * kernel.variance();
            Ok(found.iter().map(|found| 0.5 * found.variance.max(least).ln()).sum::<f64>()
                / CHECKS as f64)
        };
        let mut count = FEWEST;
        let mut width = mean_log_sd(count)?;
        while count < MOST.min(data.len()) {
            let narrower = mean_log_sd(2 * count)?;
            if width - narrower <= TOLERANCE {
                break;
            }
            (count, width) = (2 * count, narrower);
        }
        Ok(count)
    }

    pub(super) fn predictors(&self, process: Process, places: &[&[f64]]) -> Result<Vec<Predictor>> {
        let Process { data, kernel, monitor } = process;
        let predict = |scratch: &mut Scratch, x: &&[f64]| {
            check_cancelled(monitor).and_then(|()| self.predictor(data, kernel, x, scratch))
        };
        places.par_iter().map_init(Scratch::default, predict).collect()
    }

    /// The rows to predict `x` from, their points, and the Cholesky factor of their covariance.
    fn near(
        &self,
        data: &Data,
        kernel: &Stationary,
        x: &[f64],
        scratch: &mut Scratch,
    ) -> Result<(Vec<usize>, Points, Mat<f64>)> {
        let rows = match self.has_rings {
            true => self.neighbors.around(x, self.count, scratch),
            false => self.neighbors.nearest(x, self.count, data.len(), scratch),
        };
        let rows: Vec<usize> = rows.iter().map(|row| *row as usize).collect();
        let near = Points::select(&data.x, data.inputs(), &rows, 0);
        let mut factor = kernel.covariance(&near, |at| data.noise(kernel, rows[at]));
        cholesky(factor.as_mut()).map_err(explain_singular)?;
        Ok((rows, near, factor))
    }

    /// Turns the prior covariance of some places into that given the data around the last of them.
    pub(super) fn condition(
        &self,
        Process { data, kernel, .. }: Process,
        places: &Points,
        covariance: &mut Mat<f64>,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let (_, near, factor) = self.near(data, kernel, places.point(places.len() - 1), scratch)?;
        let mut whitened = Mat::zeros(near.len(), places.len());
        for j in 0..places.len() {
            kernel.values(places.point(j), &near, 0, whitened.col_as_slice_mut(j));
        }
        solve_lower(factor.as_ref(), whitened.as_mut());
        add_product(covariance.as_mut(), -1.0, whitened.transpose(), whitened.as_ref());
        Ok(())
    }

    fn predictor(
        &self,
        data: &Data,
        kernel: &Stationary,
        x: &[f64],
        scratch: &mut Scratch,
    ) -> Result<Predictor> {
        let (rows, near, factor) = self.near(data, kernel, x, scratch)?;
        let mut weights = vec![0.0; rows.len()];
        kernel.values(x, &near, 0, &mut weights);
        solve_lower(factor.as_ref(), as_column(&mut weights));
        let variance = kernel.variance() - dot(&weights, &weights);
        solve_lower_transpose(factor.as_ref(), as_column(&mut weights));
        Ok(Predictor { rows, weights, variance })
    }

    /// The covariance of the predictions' errors. Each error is a weighted sum of the function at
    /// its place and of targets, so no entry depends on the other places.
    pub(super) fn covariance(&self, process: Process, places: &[&[f64]]) -> Result<Mat<f64>> {
        let Process { data, kernel, monitor } = process;
        let predictors = self.predictors(process, places)?;
        let mut used: Vec<usize> =
            predictors.iter().flat_map(|found| &found.rows).copied().collect();
        used.sort_unstable();
        used.dedup();
        let sites = used.iter().map(|row| data.point(*row)).chain(places.iter().copied());
        let sites = Points::new(sites.flatten().copied().collect(), data.inputs(), 0);
        let count = sites.len();
        let error = |(index, found): (usize, &Predictor)| {
            let site = |row: &usize| used.partition_point(|other| other < row);
            let terms = found.rows.iter().map(site).zip(found.weights.iter().copied());
            terms.chain([(used.len() + index, -1.0)]).collect()
        };
        let errors: Vec<Vec<(usize, f64)>> = predictors.iter().enumerate().map(error).collect();

        check_memory(
            "the covariance of so many predictions",
            8.0 * count as f64 * places.len() as f64,
        )?;
        let with_site = |values: &mut Vec<f64>, site: usize| {
            kernel.values(sites.point(site), &sites, 0, values);
            values[site] += used.get(site).map_or(0.0, |row| data.noise(kernel, *row));
            let with_error = |terms: &Vec<(usize, f64)>| {
                terms.iter().map(|(at, weight)| weight * values[*at]).sum()
            };
            check_cancelled(monitor).map(|()| errors.iter().map(with_error).collect())
        };
        let with_sites: Vec<Vec<f64>> = (0..count)
            .into_par_iter()
            .map_init(|| vec![0.0; count], with_site)
            .collect::<Result<_>>()?;
        let mut covariance = Mat::zeros(places.len(), places.len());
        for (column, terms) in errors.iter().enumerate() {
            terms.iter().for_each(|(site, weight)| {
                add_scaled(covariance.col_as_slice_mut(column), *weight, &with_sites[*site])
            });
        }
        Ok(covariance)
    }
}
