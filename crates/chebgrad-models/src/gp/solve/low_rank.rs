//! The likelihood as if the data saw the function only through its values at some pivots.
//!
//! With R Rᵀ their covariance, K the data's covariances with them and D the noise, the features
//! are V = D^(-1/2) K R⁻ᵀ, and D^(-1/2) A D^(-1/2) = I + V Vᵀ is solved through M = I + Vᵀ V.

use chebgrad::dense::{add_gram, add_product, add_scaled, as_column, cholesky, dot};
use chebgrad::dense::{inner_products, product, solve_lower, solve_lower_transpose, vectorized};
use chebgrad::parallel::*;
use chebgrad::{Monitor, Result};
use faer::{Mat, MatRef};

use super::likelihood::{Derivatives, Likelihood};
use super::nystrom::LowRankFactor;
use crate::gp::checks::{check_cancelled, explain_singular};
use crate::gp::covariance::{Data, Process};
use crate::gp::kernel::{Points, Stationary};

/// Points whose low-rank features are found together, and partial sums of them at any thread count.
const POINTS_PER_PANEL: usize = 256;
const FEATURE_PIECES: usize = 8;
/// Pivots that were chosen for other parameters may be dependent, but not with this share added.
const PIVOT_JITTER: f64 = 1e-13;

/// A low-rank factor of the noise-free covariance of the points, and its pivots. It stops at
/// `rank`, or when the variance that it leaves sums to `trace`.
pub(crate) fn pivoted_cholesky(
    kernel: &Stationary,
    points: &Points,
    rank: usize,
    trace: f64,
    monitor: &dyn Monitor,
) -> Result<(LowRankFactor, Vec<usize>)> {
    let fill = |index, column: &mut [f64]| kernel.values(points.point(index), points, 0, column);
    LowRankFactor::from_columns(vec![kernel.variance(); points.len()], fill, trace, rank, monitor)
}

pub(crate) struct LowRank {
    pub pivots: Points,
    /// R, and the Cholesky factor of M.
    pub root: Mat<f64>,
    pub posterior: Mat<f64>,
    /// Vᵀ, in panels of points.
    panels: Vec<Mat<f64>>,
    /// D^(-1/2)
    scales: Vec<f64>,
}

/// What the likelihood knows of some columns B.
pub(crate) struct Regressed {
    /// M⁻¹ Vᵀ D^(-1/2) B, the posterior mean of the features' weights.
    pub weights: Mat<f64>,
    /// What that leaves of D^(-1/2) B.
    residuals: Mat<f64>,
}

impl Regressed {
    /// Bᵀ A⁻¹ B
    pub fn inverse_products(&self) -> Mat<f64> {
        let squares = |matrix: &Mat<f64>| inner_products(matrix.as_ref(), matrix.as_ref());
        squares(&self.residuals) + squares(&self.weights)
    }
}

impl LowRank {
    pub fn new(process: Process, pivots: &[usize]) -> Result<Self> {
        let Process { data, kernel, monitor } = process;

        let (rank, pivots) = (pivots.len(), Points::select(&data.x, data.inputs(), pivots, 0));
        let mut root = kernel.covariance(&pivots, |_| PIVOT_JITTER * kernel.variance());
        cholesky(root.as_mut()).map_err(explain_singular)?;
        let scales: Vec<f64> =
            (0..data.len()).map(|row| data.noise(kernel, row).sqrt().recip()).collect();
        let panel = |(index, scales): (usize, &[f64])| {
            check_cancelled(monitor)?;
            let mut panel = Mat::zeros(rank, scales.len());
            for (at, scale) in scales.iter().enumerate() {
                let column = panel.col_as_slice_mut(at);
                kernel.values(data.point(index * POINTS_PER_PANEL + at), &pivots, 0, column);
                column.iter_mut().for_each(|value| *value *= scale);
            }
            solve_lower(root.as_ref(), panel.as_mut());
            Ok(panel)
        };
        let panels: Vec<Mat<f64>> =
            scales.par_chunks(POINTS_PER_PANEL).enumerate().map(panel).collect::<Result<_>>()?;
        let gram = |panels: &[Mat<f64>]| {
            let mut sum = Mat::zeros(rank, rank);
            for panel in panels {
                check_cancelled(monitor)?;
                add_gram(sum.as_mut(), panel.as_ref());
            }
            Ok(sum)
        };
        let parts: Vec<_> = panels
            .par_chunks(panels.len().div_ceil(FEATURE_PIECES))
            .map(gram)
            .collect::<Result<_>>()?;
        let mut posterior =
            parts.into_iter().fold(Mat::identity(rank, rank), |sum, part| sum + part);
        cholesky(posterior.as_mut()).map_err(explain_singular)?;
        Ok(Self { pivots, root, posterior, panels, scales })
    }

    /// Each panel, with its first point.
    fn each_panel(&self) -> impl Iterator<Item = (usize, MatRef<'_, f64>)> {
        (0..).step_by(POINTS_PER_PANEL).zip(self.panels.iter().map(Mat::as_ref))
    }

    pub fn regress(&self, columns: MatRef<'_, f64>) -> Regressed {
        let mut residuals =
            Mat::from_fn(columns.nrows(), columns.ncols(), |i, j| self.scales[i] * columns[(i, j)]);
        let mut weights = Mat::zeros(self.pivots.len(), columns.ncols());
        for (first, panel) in self.each_panel() {
            add_product(weights.as_mut(), 1.0, panel, residuals.subrows(first, panel.ncols()));
        }
        solve_lower(self.posterior.as_ref(), weights.as_mut());
        solve_lower_transpose(self.posterior.as_ref(), weights.as_mut());
        for (first, panel) in self.each_panel() {
            add_product(
                residuals.subrows_mut(first, panel.ncols()),
                -1.0,
                panel.transpose(),
                weights.as_ref(),
            );
        }
        Regressed { weights, residuals }
    }

    fn regress_targets(&self, data: &Data) -> (Regressed, Vec<f64>) {
        let regressed = self.regress(MatRef::from_column_major_slice(&data.y, data.len(), 1));
        let mut weights = regressed.weights.col_as_slice(0).to_vec();
        solve_lower_transpose(self.root.as_ref(), as_column(&mut weights));
        (regressed, weights)
    }

    /// The likelihood, and the weights of the pivots' covariances in the mean.
    pub fn value(&self, data: &Data) -> (Likelihood, Vec<f64>) {
        let (regressed, weights) = self.regress_targets(data);
        let of_features: f64 = (0..weights.len()).map(|i| self.posterior[(i, i)].ln()).sum();
        let log_determinant =
            2.0 * (of_features - self.scales.iter().map(|scale| scale.ln()).sum::<f64>());
        (
            Likelihood::new(
                regressed.inverse_products()[(0, 0)],
                log_determinant,
                data.len() as f64,
            ),
            weights,
        )
    }

    /// With B = (R Rᵀ)⁻¹ Kᵀ, a change of the kernel gives ∂A = ∂K B + Bᵀ ∂Kᵀ - Bᵀ ∂(R Rᵀ) B.
    pub fn derivatives(&self, process: Process) -> Result<Derivatives> {
        let Process { data, kernel, monitor } = process;

        let ((regressed, weights), rank, noise) =
            (self.regress_targets(data), self.pivots.len(), kernel.parameters());
        let solution: Vec<f64> = regressed
            .residuals
            .col_as_slice(0)
            .iter()
            .zip(&self.scales)
            .map(|(r, scale)| r * scale)
            .collect();
        let (dual, among_pivots) = self.trace_weights();
        let piece = |panels: &[(usize, MatRef<'_, f64>)]| {
            let (mut sweep, mut rows, mut values) =
                (Sweep::new(kernel, &self.pivots, &weights), Vec::new(), vec![0.0; rank]);
            for &(first, panel) in panels {
                check_cancelled(monitor)?;
                // Its columns, times D^(-1/2), are those of B A⁻¹.
                let duals = product(dual.transpose(), panel);
                for (at, row) in (first..first + panel.ncols()).enumerate() {
                    let (scale, dual) = (self.scales[row], duals.col_as_slice(at));
                    rows.extend(sweep.add(data.point(row), scale, dual, solution[row]));
                    kernel.values(data.point(row), &self.pivots, 0, &mut values);
                    sweep.half_traces[noise] +=
                        kernel.noise * scale * scale * (1.0 - scale * dot(dual, &values));
                }
            }
            Ok((sweep, rows))
        };
        let panels: Vec<_> = self.each_panel().collect();
        let pieces: Vec<_> = panels
            .par_chunks(panels.len().div_ceil(FEATURE_PIECES))
            .map(piece)
            .collect::<Result<_>>()?;
        let (mut sweep, mut direct) = (Sweep::new(kernel, &self.pivots, &weights), Vec::new());
        for (pivot, weight) in weights.iter().enumerate() {
            sweep.add(self.pivots.point(pivot), -0.5, among_pivots.col_as_slice(pivot), -weight);
        }
        for (part, rows) in pieces {
            add_scaled(&mut sweep.half_traces, 1.0, &part.half_traces);
            sweep.at_pivots += part.at_pivots;
            direct.extend::<Vec<f64>>(rows);
        }

        solve_lower(self.root.as_ref(), sweep.at_pivots.as_mut());
        let mut tangents = Mat::zeros(data.len(), noise + 1);
        for (first, panel) in panels {
            let target = tangents.submatrix_mut(first, 0, panel.ncols(), noise);
            add_product(target, 1.0, panel.transpose(), sweep.at_pivots.as_ref());
        }
        for (row, direct) in direct.chunks(noise).enumerate() {
            (0..noise).for_each(|j| {
                tangents[(row, j)] = tangents[(row, j)] / self.scales[row] + direct[j]
            });
            tangents[(row, noise)] = 2.0 * kernel.noise * solution[row];
        }
        let mut result = Derivatives::of_data(
            &solution,
            &tangents,
            self.regress(tangents.as_ref()).inverse_products(),
        );
        add_scaled(&mut result.gradient, 1.0, &sweep.half_traces);
        Ok(result)
    }

    /// M⁻¹ R⁻¹, and B A⁻¹ Bᵀ = R⁻ᵀ (I - M⁻¹) R⁻¹.
    fn trace_weights(&self) -> (Mat<f64>, Mat<f64>) {
        let rank = self.pivots.len();
        let (mut dual, mut among_pivots) = (Mat::identity(rank, rank), Mat::zeros(rank, rank));
        let width = rank.div_ceil(FEATURE_PIECES);
        let pieces = dual
            .as_mut()
            .par_col_chunks_mut(width)
            .into_par_iter()
            .zip(among_pivots.as_mut().par_col_chunks_mut(width));
        pieces.for_each(|(mut dual, mut among)| {
            solve_lower(self.root.as_ref(), dual.as_mut());
            among.copy_from(&dual);
            solve_lower(self.posterior.as_ref(), dual.as_mut());
            solve_lower_transpose(self.posterior.as_ref(), dual.as_mut());
            among -= &dual;
            solve_lower_transpose(self.root.as_ref(), among);
        });
        (dual, among_pivots)
    }
}

/// Sums over the derivatives of points' covariances with the pivots.
struct Sweep<'a> {
    kernel: &'a Stationary,
    pivots: &'a Points,
    weights: &'a [f64],
    slopes: Vec<f64>,
    half_traces: Vec<f64>,
    /// One column for each parameter of the kernel.
    at_pivots: Mat<f64>,
}

impl<'a> Sweep<'a> {
    fn new(kernel: &'a Stationary, pivots: &'a Points, weights: &'a [f64]) -> Self {
        let (rank, count) = (pivots.len(), kernel.parameters());
        let (slopes, half_traces) = (vec![0.0; rank * count], vec![0.0; count + 1]);
        Self { kernel, pivots, weights, slopes, half_traces, at_pivots: Mat::zeros(rank, count) }
    }

    /// For each parameter, adds the derivatives at `x` to the trace with the weights `scale * dual`,
    /// and `multiple` times to `at_pivots`. Returns their sums with the mean's weights.
    fn add(&mut self, x: &[f64], scale: f64, dual: &[f64], multiple: f64) -> Vec<f64> {
        self.kernel.derivatives(x, self.pivots, 0..dual.len(), &mut self.slopes);
        let mut sums = vec![0.0; self.kernel.parameters()];
        vectorized(
            #[inline(always)]
            || {
                for (j, slopes) in self.slopes.chunks(dual.len()).enumerate() {
                    self.half_traces[j] += scale * dot(slopes, dual);
                    add_scaled(self.at_pivots.col_as_slice_mut(j), multiple, slopes);
                    sums[j] = dot(slopes, self.weights);
                }
            },
        );
        sums
    }
}
