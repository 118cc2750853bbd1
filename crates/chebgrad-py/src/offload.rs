//! The planner of estimates that run in PyTorch or JAX.

use std::sync::Arc;

use chebgrad::offload::{self, CarriedBounds, Device, Memo, Order, Report};
use chebgrad::{Function, Options, Result};
use numpy::{IntoPyArray, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::array::Array;
use crate::errors::exception;
use crate::host::{self, Scalar};
use crate::keywords::{Keywords, fields};
use crate::options::plain_options;
use crate::spectral::Fields;

#[pyclass(frozen)]
pub struct Planner {
    core: Arc<offload::Planner>,
    /// The function, and its derivative or None.
    functions: Py<PyAny>,
    options: Options<'static>,
    shift: f64,
}

impl Planner {
    /// A named function needs no thread, which would cost more than the plan does.
    fn with_function<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Function) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        match self.functions.extract::<(Scalar, Option<Scalar>)>(py)? {
            (Scalar::Name(name), _) => name.parse().and_then(|f| work(&f)).map_err(exception),
            (function, derivative) => host::run(&PyDict::new(py).extract()?, move |host| {
                work(&host.function_with_derivative(function, derivative)?)
            }),
        }
    }
}

#[pymethods]
impl Planner {
    #[new]
    fn new(functions: Py<PyAny>, keywords: Keywords<'_>) -> PyResult<Self> {
        let (options, shift) = (plain_options(&keywords)?, keywords.get("shift")?.unwrap_or(0.0));
        let planner = Self { core: Arc::default(), functions, options, shift };
        planner.with_function(keywords.py(), move |f| offload::Planner::check(f, &options))?;
        Ok(planner)
    }

    /// The fields of the next order, from those of the device and its report.
    fn order<'py>(&self, device: Keywords<'py>, report: Keywords<'py>) -> PyResult<Fields<'py>> {
        let (py, core, options) = (report.py(), self.core.clone(), self.options);
        let device = device_of(&device)?;
        let [memo, lanczos, samples] =
            ["memo", "lanczos", "samples"].map(|name| report.require::<Array<f64>>(name));
        let memo = memo?[..].try_into().map_err(|_| PyValueError::new_err("not a memo"))?;
        let (memo, lanczos, samples) = (Memo::from_numbers(memo), lanczos?, samples?);
        let [lower, upper, age] = report.require("carried")?;
        let (seed, has_grown) = (report.require("seed")?, report.require("has_grown")?);
        let (noise, offset) = (report.require("noise")?, report.require("offset")?);
        let order = self.with_function(py, move |function| {
            let (lanczos, samples) = (lanczos.as_chunks().0, &samples[..]);
            let carried = CarriedBounds { lower, upper, age };
            let report = Report { memo, seed, carried, noise, offset, lanczos, samples, has_grown };
            core.order(function, &options, &device, &report)
        })?;
        order_fields(py, order)
    }

    /// f, f′ and f″ at each eigenvalue, side by side.
    fn at_eigenvalues<'py>(
        &self,
        device: Keywords<'py>,
        eigenvalues: Array<f64>,
        order: usize,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, device, shift) = (device.py(), device_of(&device)?, self.shift);
        let table = self.with_function(py, move |function| {
            offload::Planner::at_eigenvalues(function, &eigenvalues, shift, order, &device)
        })?;
        Ok(table.into_flattened().into_pyarray(py).into_any())
    }
}

fn device_of(fields: &Keywords<'_>) -> PyResult<Device> {
    Ok(Device {
        n: fields.require("n")?,
        is_complex: fields.require("is_complex")?,
        is_single: fields.require("is_single")?,
        wants_gradient: fields.require("wants_gradient")?,
        most_search: fields.require("most_search")?,
        most_depth: fields.require("most_depth")?,
        rank: fields.require("rank")?,
        is_preconditioned: fields.require("is_preconditioned")?,
        can_factor: fields.require("can_factor")?,
    })
}

fn order_fields(py: Python<'_>, order: Order) -> PyResult<Fields<'_>> {
    let Order { action, memo, search, probes, carried, warnings } = order;
    let converged =
        !warnings.iter().any(|w| matches!(w, chebgrad::Warning::ToleranceMissed { .. }));
    Ok(fields!(
        py,
        action: action as usize,
        memo: memo.to_numbers().to_pyarray(py),
        search: search,
        is_first: probes.is_first,
        lanes: probes.lanes,
        are_units: probes.are_units,
        first: probes.first,
        key: probes.key,
        scale: probes.scale,
        shift: probes.shift,
        limit: probes.limit,
        weights: probes.weights.into_flattened().into_pyarray(py),
        carried: carried.map(|CarriedBounds { lower, upper, age }| [lower, upper, age].map(|x| x as f32)),
        warnings: warnings.iter().map(ToString::to_string).collect::<Vec<_>>(),
        converged: converged,
    ))
}
