//! The matrices of `chebgrad._operand`, as operators that borrow NumPy's memory.

use chebgrad::{
    Block, DenseMatrix, Differentiable, Error, Gram, Matrix, Operator, Result, SparseMatrix,
    Symmetric, gallery,
};
use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::exception;
use crate::host::{Callback, Host};

/// The `data`, `indices` and `indptr` of a SciPy CSR matrix.
pub type Compressed = (Py<PyArray1<f64>>, Py<PyArray1<u32>>, Py<PyArray1<u32>>);

#[derive(FromPyObject)]
pub enum Operand<'py> {
    Sparse {
        shape: (usize, usize),
        offsets: PyReadonlyArray1<'py, u32>,
        columns: PyReadonlyArray1<'py, u32>,
        values: PyReadonlyArray1<'py, f64>,
        form: String,
    },
    Dense {
        array: PyReadonlyArray2<'py, f64>,
        form: String,
    },
    Products {
        n: usize,
        cost: f64,
        apply: Bound<'py, PyAny>,
        parameters: usize,
        pullback: Bound<'py, PyAny>,
    },
}

/// How stored entries stand for the symmetric matrix.
#[derive(Clone, Copy)]
pub enum Form {
    Symmetric,
    /// The entries are those of the transpose, which spares a copy of a column-major matrix.
    Transposed,
    Gram,
}

/// An operand that can leave the calling thread. Its entries are not checked yet.
pub enum Borrowed<'a> {
    Sparse((usize, usize), &'a [u32], &'a [u32], &'a [f64], Form),
    Dense((usize, usize), &'a [f64], Form),
    Products(Products),
}

/// An operator that Python multiplies by.
#[derive(Clone)]
pub struct Products {
    n: usize,
    cost: f64,
    apply: Callback,
    parameters: usize,
    pullback: Callback,
}

pub enum Opened<'a> {
    Symmetric(Symmetric<'a>),
    Gram(Gram<'a>),
    Products(Served<'a>),
}

pub struct Served<'a>(Products, &'a Host);

impl Operand<'_> {
    pub fn borrow(&self) -> PyResult<Borrowed<'_>> {
        let form_of = |name: &str| match name {
            "gram" => Form::Gram,
            "transposed" => Form::Transposed,
            _ => Form::Symmetric,
        };
        Ok(match self {
            Self::Sparse { shape, offsets, columns, values, form } => {
                let (offsets, columns) = (offsets.as_slice()?, columns.as_slice()?);
                Borrowed::Sparse(*shape, offsets, columns, values.as_slice()?, form_of(form))
            }
            Self::Dense { array, form } => {
                Borrowed::Dense(array.as_array().dim(), array.as_slice()?, form_of(form))
            }
            Self::Products { n, cost, apply, parameters, pullback } => {
                let (apply, pullback) = (apply.clone().unbind(), pullback.clone().unbind());
                let (n, cost, parameters) = (*n, *cost, *parameters);
                let (apply, pullback) = (apply.into(), pullback.into());
                Borrowed::Products(Products { n, cost, apply, parameters, pullback })
            }
        })
    }
}

impl<'a> Borrowed<'a> {
    /// Checks the entries. For a gradient, a sparse symmetric matrix gains its whole diagonal.
    pub fn open(self, host: &'a Host, gradient: bool) -> Result<Opened<'a>> {
        match self {
            Self::Sparse((rows, cols), offsets, columns, values, form) => {
                let matrix = SparseMatrix::from_csr(rows, cols, offsets, columns, values);
                let fill = gradient && !matches!(form, Form::Gram);
                form.open(matrix.map(|m| if fill { m.with_diagonal() } else { m }.into()))
            }
            Self::Dense((rows, cols), values, form) => {
                form.open(DenseMatrix::new(rows, cols, values).map(Matrix::from))
            }
            Self::Products(products) => Ok(Opened::Products(Served(products, host))),
        }
    }

    /// A copy that outlives the Python objects.
    pub fn into_owned(self) -> Owned {
        match self {
            Self::Sparse(shape, offsets, columns, values, form) => {
                Owned::Sparse(shape, offsets.into(), columns.into(), values.into(), form)
            }
            Self::Dense(shape, values, form) => Owned::Dense(shape, values.into(), form),
            Self::Products(products) => Owned::Products(products),
        }
    }
}

pub enum Owned {
    Sparse((usize, usize), Vec<u32>, Vec<u32>, Vec<f64>, Form),
    Dense((usize, usize), Vec<f64>, Form),
    Products(Products),
}

impl Owned {
    pub fn borrow(&self) -> Borrowed<'_> {
        match self {
            Self::Sparse(shape, offsets, columns, values, form) => {
                Borrowed::Sparse(*shape, offsets, columns, values, *form)
            }
            Self::Dense(shape, values, form) => Borrowed::Dense(*shape, values, *form),
            Self::Products(products) => Borrowed::Products(products.clone()),
        }
    }
}

impl Form {
    fn open(self, matrix: Result<Matrix<'_>>) -> Result<Opened<'_>> {
        let opened = match self {
            Self::Gram => return Gram::smaller(matrix?, 0.0).map(Opened::Gram),
            _ => matrix.and_then(Symmetric::new).map(Opened::Symmetric),
        };
        opened.map_err(|error| match (self, error) {
            (Self::Transposed, Error::NotSymmetric { row, column, value, mirrored }) => {
                Error::NotSymmetric { row, column, value: mirrored, mirrored: value }
            }
            (Self::Transposed, Error::NotFinite(cause)) => {
                Error::NotFinite(format!("in the transpose, {cause}"))
            }
            (_, error) => error,
        })
    }
}

impl Opened<'_> {
    pub fn operator(&self) -> &dyn Differentiable {
        match self {
            Self::Symmetric(operator) => operator,
            Self::Gram(operator) => operator,
            Self::Products(operator) => operator,
        }
    }

    /// The columns and offsets that a gradient by the entries of a sparse matrix lies on.
    pub fn pattern(&self) -> Option<(Vec<u32>, Vec<u32>)> {
        let matrix = match self {
            Self::Symmetric(operator) => operator.matrix(),
            Self::Gram(operator) => operator.matrix(),
            Self::Products(_) => return None,
        };
        let Matrix::Sparse(matrix) = matrix else { return None };
        Some((matrix.columns().into(), matrix.offsets().into()))
    }
}

/// A copy of a block, which becomes an array without another.
pub struct Copied([usize; 2], Vec<f64>);

impl Copied {
    pub fn of(block: &Block) -> Self {
        Self([block.rows(), block.width()], block.as_slice().into())
    }

    pub fn into_array(self, py: Python<'_>) -> PyResult<Bound<'_, PyArray2<f64>>> {
        self.1.into_pyarray(py).reshape(self.0)
    }
}

/// The numbers of a flat array that a callback returned.
pub fn numbers(array: &Bound<'_, PyAny>, length: usize) -> PyResult<Vec<f64>> {
    let array: PyReadonlyArray1<f64> = array.extract()?;
    if array.len() != length {
        let got = array.len();
        return Err(PyValueError::new_err(format!("expected {length} numbers, but got {got}")));
    }
    Ok(array.to_vec()?)
}

/// Adds what `pullback(u, w)` returns to `gradient`.
pub fn pull_back(
    host: &Host,
    pullback: &Callback,
    (u, w): (&Block, &Block),
    gradient: &mut [f64],
) -> Result<()> {
    let (pullback, u, w, length) = (pullback.clone(), Copied::of(u), Copied::of(w), gradient.len());
    let share = host.call(move |py| {
        numbers(&pullback.bind(py).call1((u.into_array(py)?, w.into_array(py)?))?, length)
    })?;
    gradient.iter_mut().zip(share).for_each(|(sum, share)| *sum += share);
    Ok(())
}

impl Operator for Served<'_> {
    fn dim(&self) -> usize {
        self.0.n
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        let (apply, x, length) = (self.0.apply.clone(), Copied::of(x), y.as_slice().len());
        let product =
            self.1.call(move |py| numbers(&apply.bind(py).call1((x.into_array(py)?,))?, length))?;
        y.as_mut_slice().copy_from_slice(&product);
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.0.cost
    }
}

impl Differentiable for Served<'_> {
    fn parameters(&self) -> usize {
        self.0.parameters
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        pull_back(self.1, &self.0.pullback, (u, w), gradient)
    }
}

#[pyfunction]
pub fn laplacian(py: Python<'_>, dimensions: usize, side: usize) -> PyResult<Compressed> {
    let matrix = gallery::laplacian(dimensions, side).map_err(exception)?;
    let indices = |slice| PyArray1::from_slice(py, slice).unbind();
    let values = PyArray1::from_slice(py, matrix.values()).unbind();
    Ok((values, indices(matrix.columns()), indices(matrix.offsets())))
}
