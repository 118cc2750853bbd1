//! Gaussian process regression.

use chebgrad::DenseMatrix;
use chebgrad_io::ModelFile;
use chebgrad_models::gp::{self, Input, Options};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::host;
use crate::keywords::{Keywords, configure, fields};
use crate::model_class::model_class;

model_class!(GaussianProcess(gp::Model), ModelFile::GAUSSIAN_PROCESS, {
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
            set[grid, degree, probes, iterations, lengthscale, signal_sd, noise_sd, period, seed],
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
});
