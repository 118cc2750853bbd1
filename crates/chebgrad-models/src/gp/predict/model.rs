//! The model, and what can be asked of it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use chebgrad::dense::{add_product, dot, product};
use chebgrad::parallel::*;
use chebgrad::{DenseMatrix, Error, Monitor, Result, check_memory};
use faer::Mat;
use serde::{Deserialize, Serialize, Serializer};

use super::draws::Errors;
use super::levels::{Levels, check_codes};
use super::posterior::{BATCH, Posterior};
use super::stored::{Basis, Input, Stored};
use super::trend::Coefficient;
use crate::gp::checks::{Silent, check_cancelled, check_numbers};
use crate::gp::kernel::{Hyperparameters, Kernel, Points};

/// The posterior of the latent function at some points.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean at each point.
    pub mean: Vec<f64>,
    /// The standard deviation at each point, without the noise of a new observation.
    pub sd: Vec<f64>,
    /// Says so if `sd` is only an upper bound.
    pub warnings: Vec<String>,
}

/// Draws of the latent function from its posterior.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Draws {
    /// A row for each point, and a column for each draw.
    pub values: DenseMatrix<'static>,
    /// Says so if they vary more than they should.
    pub warnings: Vec<String>,
}

/// A Gaussian process conditioned on its training data, which it holds.
///
/// The prediction at a point does not depend on which other points are asked for, beyond rounding.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Stored")]
pub struct Model {
    stored: Stored,
    /// What the first predictions prepare, kept for later ones.
    centres: Arc<OnceLock<(Points, Vec<f64>)>>,
    posterior: Arc<OnceLock<Posterior>>,
}

impl Model {
    pub(crate) fn holding(stored: Stored) -> Self {
        Self { stored, centres: Arc::default(), posterior: Arc::default() }
    }

    /// Names the inputs and the target, which are `x1`, `x2`, … and `y` until then.
    pub fn with_names(mut self, inputs: Vec<Input>, target: &str) -> Result<Self> {
        self.check_width(inputs.len())?;
        (self.stored.inputs, self.stored.target) = (inputs, target.into());
        Ok(self)
    }

    /// The inputs, covariates included, in the order of the columns.
    pub fn inputs(&self) -> &[Input] {
        &self.stored.inputs
    }

    /// The name of the target.
    pub fn target(&self) -> &str {
        &self.stored.target
    }

    /// The number of training points.
    pub fn points(&self) -> usize {
        self.stored.y.len()
    }

    /// The covariance function.
    pub fn kernel(&self) -> &Kernel {
        &self.stored.kernel
    }

    /// What the model predicts far from the data: the mean of the training targets, or with a
    /// regression part its value at the mean of the inputs.
    pub fn prior_mean(&self) -> f64 {
        self.stored.trend.iter().fold(self.stored.mean, |mean, trend| mean + trend.coefficients[0])
    }

    /// The intercept, the slopes and the levels' effects of the regression part, if there is one.
    pub fn coefficients(&self) -> Vec<Coefficient> {
        let Stored { trend, mean, inputs, .. } = &self.stored;
        trend
            .iter()
            .flat_map(|trend| trend.describe(*mean, |column| inputs[column].name.clone()))
            .collect()
    }

    /// The columns of the inputs that the kernel does not see.
    pub fn covariates(&self) -> &[usize] {
        &self.stored.coordinates.covariates
    }

    /// The levels of the input in this column, if it holds categories.
    pub fn levels(&self, column: usize) -> Option<&Levels> {
        self.stored.trend.as_ref()?.categories.get(&column)
    }

    /// Whether two of the kernel's inputs are longitude and latitude.
    pub fn lonlat(&self) -> bool {
        self.stored.coordinates.lonlat
    }

    /// The columns of those two.
    pub fn lonlat_columns(&self) -> Option<[usize; 2]> {
        let columns = self.stored.coordinates.columns(self.inputs().len());
        columns.first_chunk().copied().filter(|_| self.lonlat())
    }

    /// For each input, its column in a table of as many, which has these names and not the model's.
    /// They go in order, but longitude and latitude are where the names say.
    pub fn columns_in(&self, names: &[String]) -> Result<Vec<usize>> {
        self.check_width(names.len())?;
        let mut columns = Vec::from_iter(0..names.len());
        if let Some(found) = self.stored.coordinates.named_sphere(names) {
            let seen = self.stored.coordinates.columns(names.len());
            let mut others: Vec<usize> =
                seen.iter().copied().filter(|at| !found.contains(at)).collect();
            others.sort_unstable();
            seen.iter()
                .zip(found.into_iter().chain(others))
                .for_each(|(own, at)| columns[*own] = at);
        }
        Ok(columns)
    }

    /// The degrees by which the kernel's first two axes are turned from the inputs, from the first
    /// towards the second. The first two length scales lie along those axes.
    pub fn rotation(&self) -> f64 {
        self.stored.coordinates.rotation.to_degrees()
    }

    /// The fitted parameters.
    pub fn hyperparameters(&self) -> Hyperparameters {
        self.stored.stationary().describe(self.stored.scale, &self.stored.coordinates)
    }

    /// The posterior mean at each row of `x`. It is much cheaper than [`Self::predict`], except
    /// after Vecchia's solver.
    pub fn predict_mean(&self, x: &DenseMatrix) -> Result<Vec<f64>> {
        self.predict_mean_with(x, &Silent)
    }

    /// The same, with a monitor that may cancel it.
    pub fn predict_mean_with(&self, x: &DenseMatrix, monitor: &dyn Monitor) -> Result<Vec<f64>> {
        match self.stored.basis {
            Basis::Neighbors(_) => Ok(self.predict(x, Some(monitor))?.mean),
            _ => self.weighted_means(x, &self.places(x)?, monitor),
        }
    }

    /// The posterior mean and standard deviation at each row of `x`.
    ///
    /// The first call prepares a factorisation or an approximation, which later calls reuse.
    pub fn predict(&self, x: &DenseMatrix, monitor: Option<&dyn Monitor>) -> Result<Prediction> {
        Ok(self.krige(x, &self.places(x)?, monitor.unwrap_or(&Silent))?.0)
    }

    /// The same, with the joint covariance of the latent function at the rows of `x`.
    pub fn predict_jointly(
        &self,
        x: &DenseMatrix,
        monitor: Option<&dyn Monitor>,
    ) -> Result<(Prediction, DenseMatrix<'static>)> {
        let (monitor, places, count) = (monitor.unwrap_or(&Silent), self.places(x)?, x.rows());
        check_memory("the covariance of so many predictions", 32.0 * (count as f64).powi(2))?;
        let (prediction, of_trend) = self.krige(x, &places, monitor)?;
        let mut covariance = self.posterior(monitor)?.covariance(&places, monitor)?;
        covariance *= faer::Scale(self.stored.scale.powi(2));
        add_product(covariance.as_mut(), 1.0, of_trend.transpose(), of_trend.as_ref());
        for (rows, sd) in self.new_levels(x) {
            for j in &rows {
                rows.iter().for_each(|i| covariance[(*i, *j)] += sd * sd);
            }
        }
        let entry = |at: usize| match (at / count, at % count) {
            (i, j) if i == j => prediction.sd[i].powi(2),
            (i, j) => covariance[(i.max(j), i.min(j))],
        };
        let covariance =
            DenseMatrix::new(count, count, (0..count * count).map(entry).collect::<Vec<_>>())?;
        Ok((prediction, covariance))
    }

    /// `count` joint draws of the latent function at the rows of `x`.
    ///
    /// At thousands of places, and after Vecchia's solver, each place is drawn given only the nearest
    /// earlier ones, in an order from coarse to fine.
    pub fn sample(
        &self,
        x: &DenseMatrix,
        count: usize,
        seed: u64,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Draws> {
        /// Independent noise of this share of the variance shows in a draw.
        const VISIBLE: f64 = 0.02;
        let (monitor, places, rows) = (monitor.unwrap_or(&Silent), self.places(x)?, x.rows());
        check_memory("so many draws", 24.0 * rows as f64 * count as f64)?;
        if rows == 0 {
            return Ok(Draws {
                values: DenseMatrix::new(0, count, Vec::new())?,
                warnings: Vec::new(),
            });
        }
        let (mean, of_trend) = match self.stored.trend {
            Some(_) => {
                self.krige(x, &places, monitor).map(|(found, of_trend)| (found.mean, of_trend))?
            }
            None => (self.predict_mean_with(x, monitor)?, Mat::zeros(0, rows)),
        };
        let posterior = self.posterior(monitor)?;
        let (root, places) = posterior.root(&places, monitor)?;
        let mut warnings = Vec::from_iter(posterior.warning.clone());
        if root.added > VISIBLE {
            warnings.push(format!(
                "rounding hides how the places covary, so {:.0}% of the draws' variance is added noise",
                100.0 * root.added.min(1.0)
            ));
        }
        let errors = Errors {
            root,
            scale: self.stored.scale,
            places,
            of_trend,
            new_levels: self.new_levels(x).collect(),
        };
        let draws = errors.around(&mean, count, seed, monitor)?;
        Ok(Draws { values: DenseMatrix::new(rows, count, draws)?, warnings })
    }

    /// Also gives a column for each place, whose products are what the trend's error adds to the covariance.
    fn krige(
        &self,
        x: &DenseMatrix,
        places: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<(Prediction, Mat<f64>)> {
        let (stored, posterior) = (&self.stored, self.posterior(monitor)?);
        let kriged = posterior.at(places, monitor)?;
        let mean = match stored.basis {
            Basis::Neighbors(_) => {
                let local = kriged.columns.col_as_slice(kriged.columns.ncols() - 1);
                let rows = x.values().chunks(x.cols()).zip(local);
                rows.map(|(row, local)| stored.prior_mean(row) + stored.scale * local).collect()
            }
            _ => self.weighted_means(x, places, monitor)?,
        };
        let of_trend = stored.trend.as_ref().map_or(Mat::zeros(0, x.rows()), |trend| {
            let design = trend.design(x.values(), x.cols());
            let unexplained = &design - kriged.columns.subcols(0, design.ncols());
            product(trend.uncertainty(), unexplained.transpose())
        });
        let sd = |(row, variance): (usize, &f64)| {
            of_trend
                .col(row)
                .iter()
                .fold(stored.scale * variance.sqrt(), |sd, part| sd.hypot(*part))
        };
        let mut sd: Vec<f64> = kriged.variances.iter().enumerate().map(sd).collect();
        for (rows, spread) in self.new_levels(x) {
            rows.into_iter().for_each(|row| sd[row] = sd[row].hypot(spread));
        }
        Ok((
            Prediction { mean, sd, warnings: posterior.warning.iter().cloned().collect() },
            of_trend,
        ))
    }

    fn new_levels(&self, x: &DenseMatrix) -> impl Iterator<Item = (Vec<usize>, f64)> {
        self.stored.trend.iter().flat_map(|trend| trend.new_levels(x.values(), x.cols()))
    }

    fn posterior(&self, monitor: &dyn Monitor) -> Result<&Posterior> {
        once(&self.posterior, || Posterior::new(&self.stored, monitor))
    }

    fn check_width(&self, inputs: usize) -> Result<()> {
        let own = self.inputs().len();
        if inputs == own {
            return Ok(());
        }
        Err(Error::InvalidInput(format!("the model has {own} inputs, but {inputs} were given")))
    }

    /// The rows as the kernel sees them.
    fn places(&self, x: &DenseMatrix) -> Result<Vec<f64>> {
        self.check_width(x.cols())?;
        check_numbers("an input", x.values(), x.cols())?;
        for column in (0..x.cols()).filter(|column| self.levels(*column).is_some()) {
            check_codes(x.values(), x.cols(), column, f64::INFINITY)?;
        }
        self.stored.coordinates.of(x.values(), x.cols())
    }

    fn weighted_means(
        &self,
        x: &DenseMatrix,
        places: &[f64],
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>> {
        let (stored, kernel, axes) = (&self.stored, self.stored.stationary(), self.stored.axes());
        let (centres, weights) = once(&self.centres, || {
            let (points, order) = match (&stored.grid, &stored.basis) {
                (Some(grid), _) => return Ok((grid.nodes(), stored.weights.clone())),
                (None, Basis::Pivots(rows)) => {
                    let data = stored.data(monitor)?;
                    Points::sorted(
                        &rows.iter().flat_map(|row| data.point(*row)).copied().collect::<Vec<_>>(),
                        axes,
                        0,
                    )
                }
                (None, _) => stored.data(monitor)?.sorted(&kernel),
            };
            Ok((points, order.iter().map(|row| stored.weights[*row]).collect()))
        })?;
        // The weights of pivots are large and cancel, so none may be left out.
        let is_low_rank = matches!(stored.basis, Basis::Pivots(_));
        let reach =
            if is_low_rank { f64::INFINITY } else { kernel.reach(centres.axis, self.points()) };
        let mut means: Vec<f64> =
            x.values().chunks(x.cols()).map(|row| stored.prior_mean(row)).collect();
        let batches = means.par_chunks_mut(BATCH).zip(places.par_chunks(BATCH * axes));
        batches.try_for_each(|(means, points)| {
            let mut covariances = Vec::new();
            for (mean, point) in means.iter_mut().zip(points.chunks(axes)) {
                let window = centres.window(point, reach);
                covariances.resize(window.len(), 0.0);
                kernel.values(point, centres, window.start, &mut covariances);
                *mean += stored.scale * dot(&covariances, &weights[window]);
                check_cancelled(monitor)?;
            }
            Ok::<_, Error>(())
        })?;
        Ok(means)
    }
}

/// Not `get_or_init`: the work can fail, and a thread that blocks on it could be one of its own.
fn once<T>(cell: &OnceLock<T>, prepare: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(prepared) => Ok(prepared),
        None => prepare().map(|prepared| cell.get_or_init(|| prepared)),
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_struct("Model"))
            .field("points", &self.points())
            .field("hyperparameters", &self.hyperparameters())
            .finish_non_exhaustive()
    }
}

impl Serialize for Model {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.stored.serialize(serializer)
    }
}

impl TryFrom<Stored> for Model {
    type Error = String;

    fn try_from(stored: Stored) -> std::result::Result<Self, String> {
        stored.fault().map_or_else(|| Ok(Self::holding(stored)), |fault| Err(fault.into()))
    }
}
