//! The ways to the posterior at many points, without one linear solve for each.

use std::sync::Arc;

use chebgrad::dense::{add_product, dot, inner_products, product, solve_lower};
use chebgrad::{Result, check_memory};
use faer::Mat;

use super::local::Local;
use crate::gp::covariance::{Band, Data, Grid, Layout, Plan, Process, Support};
use crate::gp::kernel::{Points, Stationary};
use crate::gp::solve::{Cholesky, LowRank};

/// Substitution stops when it could change a variance by no more than this share.
const SUBSTITUTION_ERROR: f64 = 1e-9;

/// The covariances of the function at any point with a layout's rows.
pub(super) struct CrossCovariance {
    pub layout: Arc<Layout>,
    nodes: Option<Points>,
}

impl CrossCovariance {
    pub fn new(data: &Data, plan: &Plan) -> Self {
        Self { layout: Layout::new(data, plan), nodes: plan.grid().map(Grid::nodes) }
    }

    pub fn centres(&self) -> &Points {
        match (&self.layout.support, &self.nodes) {
            (Support::Points(centres), _) | (_, Some(centres)) => centres,
            _ => unreachable!("a grid comes with its nodes"),
        }
    }

    /// The first row within reach of `x`, and the run of covariances from there.
    pub fn at(&self, kernel: &Stationary, x: &[f64], reach: f64) -> (usize, Vec<f64>) {
        let window = self.centres().window(x, reach);
        let mut run = vec![0.0; window.len()];
        kernel.values(x, self.centres(), window.start, &mut run);
        match &self.layout.support {
            Support::Points(_) => (window.start, run),
            Support::Grid(_, weights) => weights.interpolate_run(window.start, &run),
        }
    }
}

/// Besides the variance, each predicts some columns of the data as it would the targets.
pub(super) enum Method {
    /// With A⁻¹ times the columns.
    Cholesky(CrossCovariance, Band, Mat<f64>),
    /// The parts of a [`LowRank`], and the features' weights for each column.
    LowRank { pivots: Points, root: Mat<f64>, posterior: Mat<f64>, weights: Mat<f64> },
    /// With the columns. Its variance is an upper bound on that given all the data.
    Local(Local, Mat<f64>),
}

/// For each of some places, the variance and a row of the predicted columns.
pub(super) struct Kriged {
    pub variances: Vec<f64>,
    pub columns: Mat<f64>,
}

impl Method {
    pub fn cholesky(process: Process, plan: &Plan, columns: &Mat<f64>) -> Result<Self> {
        let cross = CrossCovariance::new(process.data, plan);
        let (band, mut solved) = (
            Cholesky::new(&cross.layout, process.kernel, process.monitor)?.band,
            Mat::zeros(cross.layout.rows(), 0),
        );
        if columns.ncols() > 0 {
            solved = cross.layout.arrange(process.data, columns);
            band.solve_lower(solved.as_mut());
            band.solve_lower_transpose(solved.as_mut());
        }
        Ok(Self::Cholesky(cross, band, solved))
    }

    pub fn low_rank(process: Process, pivots: &[usize], columns: &Mat<f64>) -> Result<Self> {
        let factor = LowRank::new(process, pivots)?;
        let weights = factor.regress(columns.as_ref()).weights;
        Ok(Self::LowRank {
            pivots: factor.pivots,
            root: factor.root,
            posterior: factor.posterior,
            weights,
        })
    }

    /// The input along which neighbouring points share most of their work.
    pub fn axis(&self) -> usize {
        match self {
            Self::Cholesky(cross, ..) => cross.centres().axis,
            _ => 0,
        }
    }

    /// At a batch of points, in order along `axis`.
    pub fn at(&self, process: Process, batch: &[&[f64]]) -> Result<Kriged> {
        let (kernel, prior) = (process.kernel, process.kernel.variance());
        let squares = |matrix: &Mat<f64>, column: usize| {
            dot(matrix.col_as_slice(column), matrix.col_as_slice(column))
        };
        Ok(match self {
            Self::Cholesky(cross, band, solved) => {
                let reach = kernel.reach(self.axis(), cross.layout.points);
                let runs: Vec<_> = batch.iter().map(|x| cross.at(kernel, x, reach)).collect();
                // What is left adds at most its squares over the noise variance, and no
                // variance is much below the noise variance over the number of points.
                let least = kernel.noise.min(prior) / cross.layout.points as f64;
                let negligible = SUBSTITUTION_ERROR * kernel.noise * least;
                // Runs that mostly overlap are substituted together.
                let groups = runs.chunk_by(|a, b| b.0 <= a.0 + a.1.len() / 4 + 4);
                let forms = groups.flat_map(|group| band.quadratic_forms(group, negligible));
                let predicted =
                    |i: usize, j: usize| dot(&runs[i].1, &solved.col_as_slice(j)[runs[i].0..]);
                Kriged {
                    variances: forms.map(|form| prior - form).collect(),
                    columns: Mat::from_fn(batch.len(), solved.ncols(), predicted),
                }
            }
            Self::LowRank { pivots, root, posterior, weights } => {
                let (features, uncertain) = features(kernel, pivots, [root, posterior], batch);
                let variance = |i| prior - squares(&features, i) + squares(&uncertain, i);
                Kriged {
                    variances: (0..batch.len()).map(variance).collect(),
                    columns: product(features.transpose(), weights.as_ref()),
                }
            }
            Self::Local(local, columns) => {
                let found = local.predictors(process, batch)?;
                let predicted = |i: usize, j: usize| {
                    found[i]
                        .rows
                        .iter()
                        .zip(&found[i].weights)
                        .map(|(row, weight)| weight * columns[(*row, j)])
                        .sum()
                };
                Kriged {
                    variances: found.iter().map(|found| found.variance).collect(),
                    columns: Mat::from_fn(batch.len(), columns.ncols(), predicted),
                }
            }
        })
    }

    /// The joint covariance at some places, with the variances of [`Self::at`] on its diagonal.
    pub fn covariance(&self, process: Process, places: &[&[f64]]) -> Result<Mat<f64>> {
        let Process { data, kernel, .. } = process;
        let prior = || {
            let points = Points::new(places.concat(), data.inputs(), 0);
            let lower = kernel.covariance(&points, |_| 0.0);
            Mat::from_fn(places.len(), places.len(), |i, j| lower[(i.max(j), i.min(j))])
        };
        match self {
            Self::Cholesky(cross, band, _) => {
                let (rows, reach) =
                    (cross.layout.rows(), kernel.reach(self.axis(), cross.layout.points));
                check_memory(
                    "the covariance of so many predictions",
                    8.0 * rows as f64 * places.len() as f64,
                )?;
                let mut whitened = Mat::zeros(rows, places.len());
                for (column, x) in places.iter().enumerate() {
                    let (first, run) = cross.at(kernel, x, reach);
                    whitened.col_as_slice_mut(column)[first..][..run.len()].copy_from_slice(&run);
                }
                band.solve_lower(whitened.as_mut());
                let mut covariance = prior();
                add_product(covariance.as_mut(), -1.0, whitened.transpose(), whitened.as_ref());
                Ok(covariance)
            }
            Self::LowRank { pivots, root, posterior, .. } => {
                let (features, uncertain) = features(kernel, pivots, [root, posterior], places);
                let squares = |matrix: &Mat<f64>| inner_products(matrix.as_ref(), matrix.as_ref());
                Ok(prior() - squares(&features) + squares(&uncertain))
            }
            Self::Local(local, _) => local.covariance(process, places),
        }
    }
}

/// For each place, its covariances with the pivots after a solve with the first triangle, and with both.
fn features(
    kernel: &Stationary,
    pivots: &Points,
    [root, posterior]: [&Mat<f64>; 2],
    places: &[&[f64]],
) -> (Mat<f64>, Mat<f64>) {
    let mut features = Mat::zeros(pivots.len(), places.len());
    for (column, x) in places.iter().enumerate() {
        kernel.values(x, pivots, 0, features.col_as_slice_mut(column));
    }
    solve_lower(root.as_ref(), features.as_mut());
    let mut uncertain = features.clone();
    solve_lower(posterior.as_ref(), uncertain.as_mut());
    (features, uncertain)
}
