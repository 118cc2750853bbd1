//! Gaussian process regression.

use std::collections::BTreeMap;

use chebgrad::DenseMatrix;
use chebgrad_io::ModelFile;
use chebgrad_models::gp::{self, Input, Levels, Options};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::array::Array;
use crate::errors::exception;
use crate::host;
use crate::keywords::{Keywords, configure, fields};
use crate::model_class::model_class;

model_class!(GaussianProcess(gp::Model), ModelFile::GAUSSIAN_PROCESS, {
    /// Each input is a name and whether it is a time. `levels` go by the column.
    #[staticmethod]
    fn fit<'py>(
        keywords: Keywords<'py>,
        x: Array<f64>,
        y: Array<f64>,
        inputs: Vec<(String, bool)>,
        levels: BTreeMap<usize, Vec<String>>,
        target: String,
    ) -> PyResult<(Self, Bound<'py, PyDict>)> {
        let options = configure!(
            keywords,
            Options,
            set[grid, degree, probes, iterations, lengthscale, signal_sd, noise_sd, period, seed, neighbors, lonlat, covariates, noise],
            choose[kernel, solver, mean]
        );
        let fixed: BTreeMap<String, f64> = keywords.get("fixed")?.unwrap_or_default();
        let options =
            fixed.iter().fold(options, |options, (name, value)| options.fixed(name, *value));
        let options = (levels.into_iter())
            .fold(options, |options, (column, names)| options.category(column, Levels::new(names)));
        let (rows, cols) = x.dim()?;
        let options = options.input_names(inputs.iter().map(|input| input.0.clone()).collect());
        let inputs = inputs.into_iter().map(|(name, time)| Input::new(name, time)).collect();
        let fit = host::run(&keywords, move |host| {
            let x = DenseMatrix::new(rows, cols, &*x)?;
            let mut fit = gp::fit(&x, &y, &options.monitor(host))?;
            fit.model = fit.model.with_names(inputs, &target)?;
            Ok(fit)
        })?;
        let fields = fields!(
            keywords.py(),
            solver: fit.solver.to_string(),
            likelihood: fit.approximation.to_string(),
            iterations: fit.iterations,
            nll_per_point: fit.nll_per_point,
            converged: fit.converged,
            seconds: fit.seconds,
            warnings: fit.warnings,
        );
        Ok((Self(fit.model.into()), fields))
    }

    fn predict<'py>(
        &self,
        keywords: Keywords<'py>,
        x: Array<f64>,
        with_sd: bool,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, (rows, cols), model) = (keywords.py(), x.dim()?, self.0.clone());
        let (mean, sd, warnings) = host::run(&keywords, move |host| {
            let x = DenseMatrix::new(rows, cols, &*x)?;
            if !with_sd {
                return Ok((model.predict_mean_with(&x, host)?, Vec::new(), Vec::new()));
            }
            let prediction = model.predict(&x, Some(host))?;
            Ok((prediction.mean, prediction.sd, prediction.warnings))
        })?;
        Ok(
            fields!(py, mean: mean.into_pyarray(py), spread: sd.into_pyarray(py), warnings: warnings),
        )
    }

    /// The covariance comes row by row.
    fn predict_jointly<'py>(
        &self,
        keywords: Keywords<'py>,
        x: Array<f64>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, (rows, cols), model) = (keywords.py(), x.dim()?, self.0.clone());
        let (mean, covariance, warnings) = host::run(&keywords, move |host| {
            let (found, covariance) =
                model.predict_jointly(&DenseMatrix::new(rows, cols, &*x)?, Some(host))?;
            Ok((found.mean, covariance.values().to_vec(), found.warnings))
        })?;
        Ok(
            fields!(py, mean: mean.into_pyarray(py), spread: covariance.into_pyarray(py), warnings: warnings),
        )
    }

    /// The draws come point by point.
    fn sample<'py>(
        &self,
        keywords: Keywords<'py>,
        x: Array<f64>,
        count: usize,
        seed: u64,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, (rows, cols), model) = (keywords.py(), x.dim()?, self.0.clone());
        let (draws, warnings) = host::run(&keywords, move |host| {
            let found =
                model.sample(&DenseMatrix::new(rows, cols, &*x)?, count, seed, Some(host))?;
            Ok((found.values.values().to_vec(), found.warnings))
        })?;
        Ok(fields!(py, draws: draws.into_pyarray(py), warnings: warnings))
    }

    fn kernel(&self) -> String {
        self.0.kernel().to_string()
    }

    fn inputs(&self) -> Vec<(&str, bool)> {
        self.0.inputs().iter().map(|input| (input.name.as_str(), input.time)).collect()
    }

    fn levels(&self) -> BTreeMap<usize, &[String]> {
        let columns = 0..self.0.inputs().len();
        columns.filter_map(|column| Some((column, self.0.levels(column)?.names()))).collect()
    }

    /// The numbers for labels of an input, and any warning. There are none if it has no levels.
    fn encode(&self, column: usize, labels: Vec<String>) -> (Vec<f64>, Vec<String>) {
        let encode = |levels: &Levels| levels.encode(&self.0.inputs()[column].name, &labels);
        let (numbers, warning) = self.0.levels(column).map(encode).unwrap_or_default();
        (numbers, Vec::from_iter(warning))
    }

    fn columns_in(&self, names: Vec<String>) -> PyResult<Vec<usize>> {
        self.0.columns_in(&names).map_err(exception)
    }

    /// As JSON, with the fields that the command line prints.
    fn description(&self) -> String {
        let model = &self.0;
        let fields = serde_json::json!({
            "hyperparameters": model.hyperparameters(),
            "coefficients": model.coefficients(),
            "rotation": model.rotation(),
            "covariates": model.covariates(),
            "lonlat": model.lonlat(),
        });
        fields.to_string()
    }
});
