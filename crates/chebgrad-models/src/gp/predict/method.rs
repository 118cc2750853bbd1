//! The ways to the posterior at many points, without one linear solve for each.

use std::sync::Arc;

use chebgrad::dense::{dot, product, solve_lower};
use chebgrad::parallel::*;
use chebgrad::{Result, check_memory};
use faer::{Mat, MatRef};

use super::joint::{Block, Joint};
use super::local::Local;
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Band, Data, Grid, Layout, Plan, Process, Support};
use crate::gp::kernel::{Points, Stationary};
use crate::gp::solve::{Cholesky, LowRank};

/// Substitution stops when it could change a variance by no more than this share.
const SUBSTITUTION_ERROR: f64 = 1e-9;
/// Places per task in a joint covariance, whose products are then as wide as its panels.
const JOINT_BATCH: usize = 128;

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
                // What is left adds at most its squares over the noise variance.
                let negligible = kernel.noise * allowed_error(kernel, cross.layout.points);
                let forms = groups(&runs).flat_map(|group| band.quadratic_forms(group, negligible));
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

    /// What the joint covariance is made of, at places in order along `axis`.
    ///
    /// # Panics
    ///
    /// For the local method, where each place sees other data.
    pub fn joint<'a>(&self, process: Process<'a>, places: &'a Points) -> Result<Joint<'a>> {
        let kernel = process.kernel;
        let blocks = |index: usize| -> Result<[Vec<Block>; 2]> {
            check_cancelled(process.monitor)?;
            let first_place = index * JOINT_BATCH;
            let batch: Vec<&[f64]> =
                places.rows().chunks(places.inputs()).skip(first_place).take(JOINT_BATCH).collect();
            Ok(match self {
                Self::Cholesky(cross, band, _) => {
                    [whitened(kernel, cross, band, &batch, first_place), Vec::new()]
                }
                Self::LowRank { pivots, root, posterior, .. } => {
                    <[_; 2]>::from(features(kernel, pivots, [root, posterior], &batch))
                        .map(|columns| vec![Block { first_place, first_row: 0, columns }])
                }
                Self::Local(..) => unreachable!("its callers take it apart"),
            })
        };
        let (batches, [mut explained, mut uncertain]) =
            (places.len().div_ceil(JOINT_BATCH), blocks(0)?);
        let size = |block: &Block| (block.columns.nrows() * block.columns.ncols()) as f64;
        let first: f64 = explained.iter().chain(&uncertain).map(size).sum();
        check_memory("the covariance of so many predictions", 8.0 * first * batches as f64)?;
        for found in (1..batches).into_par_iter().map(blocks) {
            let [own, other] = found?;
            explained.extend(own);
            uncertain.extend(other);
        }
        let terms = [(-1.0, explained), (1.0, uncertain)].into_iter();
        Ok(Joint { kernel, places, terms: terms.filter(|term| !term.1.is_empty()).collect() })
    }
}

/// Runs that mostly overlap are substituted together.
fn groups(runs: &[(usize, Vec<f64>)]) -> impl Iterator<Item = &[(usize, Vec<f64>)]> {
    runs.chunk_by(|a, b| b.0 <= a.0 + a.1.len() / 4 + 4)
}

/// What substitution may leave of a variance: no variance is much below the noise's over the number
/// of points.
fn allowed_error(kernel: &Stationary, points: usize) -> f64 {
    SUBSTITUTION_ERROR * kernel.noise.min(kernel.variance()) / points as f64
}

/// For each place, its covariances with the data after a solve with their factor.
fn whitened(
    kernel: &Stationary,
    cross: &CrossCovariance,
    band: &Band,
    places: &[&[f64]],
    mut first_place: usize,
) -> Vec<Block> {
    let reach = kernel.reach(cross.centres().axis, cross.layout.points);
    let runs: Vec<_> = places.iter().map(|x| cross.at(kernel, x, reach)).collect();
    // In a covariance, what is left of one column meets the whole of another.
    let negligible =
        kernel.noise * allowed_error(kernel, cross.layout.points).powi(2) / kernel.variance();
    let block = |group: &[(usize, Vec<f64>)]| {
        let ((first_row, rows), count) = (band.solve_runs(group, negligible), group.len());
        let columns = MatRef::from_row_major_slice(&rows, rows.len() / count, count).to_owned();
        first_place += count;
        Block { first_place: first_place - count, first_row, columns }
    };
    groups(&runs).map(block).collect()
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
