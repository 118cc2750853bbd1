//! Spectral sums and their relatives. Each returns the fields of its result as a dictionary.

use chebgrad::complex::{Field, Gradient};
use chebgrad::{Error, Estimate, Function, Matrix, Run, VectorEstimate, Vectors, Warning};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyDict};

use crate::array::{Array, bytes};
use crate::host::Scalar;
use crate::keywords::{Keywords, fields};
use crate::operand::{Opened, Operand};
use crate::options::with_options;
use crate::prepared::Prepared;
use crate::subject::{Given, LeftOut, compute};

pub type Fields<'py> = Bound<'py, PyDict>;

fn field(keywords: &Keywords<'_>) -> PyResult<Field> {
    Ok(if keywords.get("complex")? == Some(true) { Field::Complex } else { Field::Real })
}

fn run_fields<'py>(
    keywords: &Keywords<'py>,
    run: Run,
    error: f64,
    converged: bool,
) -> PyResult<Fields<'py>> {
    let expects_asymmetry = keywords.get("expects_asymmetry")? == Some(true);
    let is_news =
        |warning: &&Warning| !(expects_asymmetry && matches!(warning, Warning::Asymmetry(_)));
    let warnings: Vec<_> =
        run.typed_warnings().iter().filter(is_news).map(Warning::to_string).collect();
    Ok(fields!(
        keywords.py(),
        error: error,
        converged: converged,
        method: run.method.to_string(),
        n: run.n,
        probes: run.probes,
        degree: run.degree,
        matvecs: run.matvecs,
        seed: run.seed,
        seconds: run.seconds,
        precondition: run.precondition.to_string(),
        precision: run.precision.to_string(),
        probing: run.probing.to_string(),
        bounds: run.bounds.map(|bounds| (bounds.lower, bounds.upper)),
        proof_share: run.proof_share,
        warnings: warnings,
    ))
}

pub fn scalar_fields<'py>(keywords: &Keywords<'py>, estimate: Estimate) -> PyResult<Fields<'py>> {
    let fields = run_fields(keywords, estimate.run, estimate.error, estimate.converged)?;
    let errors = estimate.gradient_errors.map(|each| each.into_pyarray(keywords.py()));
    fields.set_item("value", estimate.value)?;
    fields.set_item("gradient_error", estimate.gradient_error)?;
    fields.set_item("gradient_errors", errors)?;
    Ok(fields)
}

fn vector_fields<'py>(keywords: &Keywords<'py>, estimate: VectorEstimate) -> PyResult<Fields<'py>> {
    let fields = run_fields(keywords, estimate.run, estimate.error, estimate.converged)?;
    fields.set_item("values", estimate.values.into_pyarray(keywords.py()))?;
    fields.set_item("errors", estimate.errors.into_pyarray(keywords.py()))?;
    Ok(fields)
}

/// Every function at every shift, with the shift running fastest.
#[pyfunction]
pub fn spectral_sums<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    functions: Vec<Scalar>,
    shifts: Vec<f64>,
) -> PyResult<Vec<Fields<'py>>> {
    let field = field(&keywords)?;
    let (sums, estimates, left_out) =
        compute(matrix, &keywords, false, move |subject, options, host| {
            let mut sums = Vec::new();
            for function in functions {
                let function = host.function(function)?;
                sums.extend(shifts.iter().map(|&shift| (function.clone(), shift)));
            }
            let estimates = field.sums(options, |options| subject.sums(&sums, options))?;
            Ok((sums, estimates, subject.left_out()))
        })?;
    let fields = |((function, _), estimate): ((Function, f64), Estimate)| {
        sum_fields(&keywords, &function, estimate, left_out)
    };
    sums.into_iter().zip(estimates).map(fields).collect()
}

fn sum_fields<'py>(
    keywords: &Keywords<'py>,
    function: &Function,
    estimate: Estimate,
    left_out: Option<LeftOut>,
) -> PyResult<Fields<'py>> {
    let logdet = matches!(function, Function::Log).then_some(estimate.value);
    let fields = scalar_fields(keywords, estimate)?;
    if let Some(LeftOut { nullity, to_forests }) = left_out {
        let forests = logdet.zip(to_forests).map(|(logdet, offset)| logdet + offset);
        fields.set_item("nullity", nullity)?;
        fields.set_item("log_spanning_forests", forests)?;
        fields.set_item("log_spanning_trees", forests.filter(|_| nullity == 1))?;
    }
    Ok(fields)
}

/// A gradient by parameters or by entries. Those of a sparse matrix lie on the pattern.
struct Slope {
    real: Vec<f64>,
    imaginary: Option<Vec<f64>>,
    /// The columns and the offsets.
    pattern: Option<[Vec<u32>; 2]>,
}

fn pattern(matrix: &Matrix<'_>) -> Option<[Vec<u32>; 2]> {
    let Matrix::Sparse(matrix) = matrix else { return None };
    Some([matrix.columns().into(), matrix.offsets().into()])
}

#[pyfunction]
pub fn spectral_sum_gradient<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    function: Scalar,
    derivative: Option<Scalar>,
) -> PyResult<Fields<'py>> {
    let (py, field) = (keywords.py(), field(&keywords)?);
    let (function, sum, slope, left_out) =
        compute(matrix, &keywords, true, move |subject, options, host| {
            let function = host.function_with_derivative(function, derivative)?;
            let (mut sum, real) =
                field.gradient(options, |options| subject.gradient(&function, options))?;
            let slope = match subject.opened().matrix() {
                Some(form) if field == Field::Complex => {
                    let Gradient { real, imaginary } = Gradient::pull_back(form, &real, &mut sum)?;
                    Slope {
                        real: real.values().into(),
                        imaginary: Some(imaginary),
                        pattern: pattern(&real),
                    }
                }
                matrix => Slope { real, imaginary: None, pattern: matrix.and_then(pattern) },
            };
            Ok((function, sum, slope, subject.left_out()))
        })?;
    let fields = sum_fields(&keywords, &function, sum, left_out)?;
    fields.set_item("gradient", slope.real.into_pyarray(py))?;
    fields.set_item("imaginary", slope.imaginary.map(|part| part.into_pyarray(py)))?;
    fields.set_item(
        "pattern",
        slope.pattern.map(|arrays| arrays.map(|each| each.into_pyarray(py))),
    )?;
    Ok(fields)
}

#[pyfunction]
pub fn count<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    between: [f64; 2],
) -> PyResult<Fields<'py>> {
    let (field, [lower, upper]) = (field(&keywords)?, between);
    let mut counts = compute(matrix, &keywords, false, move |subject, options, _| {
        let operator = subject.opened().operator();
        field.sums(options, |options| Ok(vec![chebgrad::count(operator, lower, upper, options)?]))
    })?;
    scalar_fields(&keywords, counts.remove(0))
}

#[pyfunction]
pub fn diag<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    function: Scalar,
    rows: Option<Operand>,
) -> PyResult<Fields<'py>> {
    let field = field(&keywords)?;
    let diagonal = compute(matrix, &keywords, false, move |subject, options, host| {
        let (function, rows) = (host.function(function)?, rows.as_ref().map(Operand::rows));
        field.diagonal(options, |options| match rows {
            Some(rows) => subject.diag_rows(&function, &rows?, options),
            None => subject.diag(&function, options),
        })
    })?;
    vector_fields(&keywords, diagonal)
}

/// The two nodes of each pair lie side by side, in `pairs` and in the result.
#[pyfunction]
pub fn resistances<'py>(
    weights: Operand,
    keywords: Keywords<'py>,
    pairs: Option<Array<u32>>,
) -> PyResult<Fields<'py>> {
    let found = with_options(&keywords, move |options, host| {
        let opened = weights.open(host, false)?;
        let Opened::Symmetric(weights) = &opened else {
            return Err(Error::InvalidInput("resistances need stored weights".into()));
        };
        chebgrad::resistances(weights, pairs.as_ref().map(|nodes| nodes.as_chunks().0), options)
    })?;
    let fields = vector_fields(&keywords, found.estimate)?;
    fields.set_item("pairs", found.pairs.into_flattened().into_pyarray(keywords.py()))?;
    Ok(fields)
}

#[pyfunction]
pub fn apply<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    function: Scalar,
    vector: Array<f64>,
) -> PyResult<Fields<'py>> {
    let product = compute(matrix, &keywords, false, move |subject, options, host| {
        subject.apply(&host.function(function)?, &vector, options)
    })?;
    vector_fields(&keywords, field(&keywords)?.product(product))
}

#[pyfunction]
pub fn density<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    points: usize,
    bandwidth: Option<f64>,
) -> PyResult<Fields<'py>> {
    let mut density = compute(matrix, &keywords, false, move |subject, options, _| {
        chebgrad::density(subject.opened().operator(), points, bandwidth, options)
    })?;
    density.estimate.run = field(&keywords)?.run(density.estimate.run);
    let fields = vector_fields(&keywords, density.estimate)?;
    fields.set_item("grid", density.grid.into_pyarray(keywords.py()))?;
    fields.set_item("bandwidth", density.bandwidth)?;
    Ok(fields)
}

fn vectors_fields<'py>(keywords: &Keywords<'py>, vectors: Vectors) -> PyResult<Fields<'py>> {
    let fields = run_fields(keywords, vectors.run, vectors.error, vectors.converged)?;
    fields.set_item("values", vectors.values.into_pyarray(keywords.py()))?;
    Ok(fields)
}

/// The vectors lie one after another, in `right` and in the result.
#[pyfunction]
pub fn solve<'py>(
    matrix: Prepared,
    keywords: Keywords<'py>,
    right: Array<f64>,
) -> PyResult<Fields<'py>> {
    let solutions = with_options(&keywords, move |options, host| {
        matrix.with(options, host, |core| core.solve(&right, options))
    })?;
    vectors_fields(&keywords, solutions)
}

#[pyfunction]
pub fn sample<'py>(
    matrix: Prepared,
    keywords: Keywords<'py>,
    count: usize,
) -> PyResult<Fields<'py>> {
    let field = field(&keywords)?;
    let samples = with_options(&keywords, move |options, host| {
        matrix.with(options, host, |core| Ok(field.samples(core.sample(count, options)?)))
    })?;
    vectors_fields(&keywords, samples)
}

/// A worker's side of an executor.
#[pyfunction]
pub fn run_task<'py>(
    matrix: Given,
    keywords: Keywords<'py>,
    gradient: bool,
    task: PyBackedBytes,
) -> PyResult<Bound<'py, PyBytes>> {
    let reply = compute(matrix, &keywords, gradient, move |subject, _, _| {
        chebgrad::run_task(subject.opened().operator(), &task)
    })?;
    bytes(keywords.py(), &reply)
}
