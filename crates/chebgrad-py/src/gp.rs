//! Gaussian process regression.

use std::path::PathBuf;

use chebgrad::DenseMatrix;
use chebgrad_io::ModelFile;
use chebgrad_models::gp::{self, Input, Options};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::file_exception;
use crate::host;
use crate::keywords::{Keywords, configure, fields};

const FILE: ModelFile = ModelFile::GAUSSIAN_PROCESS;

#[pyclass(frozen, module = "chebgrad._native")]
pub struct GaussianProcess(gp::Model);

#[pymethods]
impl GaussianProcess {
    /// From the bytes of a model file, which is also what a pickle holds.
    #[new]
    fn new(bytes: &[u8]) -> PyResult<Self> {
        FILE.from_bytes(bytes).map(Self).map_err(file_exception)
    }

    fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
        Ok((FILE.to_bytes(&self.0).map_err(file_exception)?,))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| FILE.load(path)).map(Self).map_err(file_exception)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| FILE.save(path, &self.0)).map_err(file_exception)
    }

    /// Each input is a name and whether it is a time.
    #[staticmethod]
    fn fit<'py>(
        keywords: Keywords<'py>,
        x: PyReadonlyArray2<'py, f64>,
        y: PyReadonlyArray1<'py, f64>,
        inputs: Vec<(String, bool)>,
        target: &str,
    ) -> PyResult<(Self, Bound<'py, PyDict>)> {
        let options = configure!(
            keywords,
            Options,
            set[grid, degree, probes, max_iterations, lengthscale, signal_sd, noise_sd, period, seed],
            choose[kernel, solver]
        );
        let ((rows, cols), x, y) = (x.as_array().dim(), x.as_slice()?, y.as_slice()?);
        let inputs = inputs.into_iter().map(|(name, time)| Input::new(name, time)).collect();
        let fit = host::run(&keywords, |host| {
            let mut fit = gp::fit(&DenseMatrix::new(rows, cols, x)?, y, &options.monitor(host))?;
            fit.model = fit.model.with_names(inputs, target)?;
            Ok(fit)
        })?;
        let fields = fields!(
            keywords.py(),
            solver: fit.solver.to_string(),
            iterations: fit.iterations,
            nll_per_point: fit.nll_per_point,
            converged: fit.converged,
            seconds: fit.seconds,
            warnings: fit.warnings,
        );
        Ok((Self(fit.model), fields))
    }

    fn predict<'py>(
        &self,
        keywords: Keywords<'py>,
        x: PyReadonlyArray2<'py, f64>,
        with_sd: bool,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, (rows, cols), x) = (keywords.py(), x.as_array().dim(), x.as_slice()?);
        let (mean, sd, warnings) = host::run(&keywords, |host| {
            let x = DenseMatrix::new(rows, cols, x)?;
            if !with_sd {
                return Ok((self.0.predict_mean(&x)?, Vec::new(), Vec::new()));
            }
            let prediction = self.0.predict(&x, Some(host))?;
            Ok((prediction.mean, prediction.sd, prediction.warnings))
        })?;
        Ok(fields!(py, mean: mean.into_pyarray(py), sd: sd.into_pyarray(py), warnings: warnings))
    }

    fn kernel(&self) -> String {
        self.0.kernel().to_string()
    }

    fn inputs(&self) -> Vec<(&str, bool)> {
        self.0.inputs().iter().map(|input| (input.name.as_str(), input.time)).collect()
    }

    /// As JSON, with the fields that the command line prints.
    fn hyperparameters(&self) -> PyResult<String> {
        serde_json::to_string(&self.0.hyperparameters())
            .map_err(|error| PyRuntimeError::new_err(error.to_string()))
    }
}
