"""Matrices with parameters whose structure the solver knows, so that they need no derivatives."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _labels
from ._arrays import Array, is_pandas, real
from ._errors import NotFiniteError, warn
from ._operand import entries_of, is_stored, shape_of


class Weighted:
    """The family base + Bᵀ diag(θ) B, with a weight for each row of B.

    With a row of 1 and −1 for each edge of a graph, Bᵀ diag(θ) B is its Laplacian. With a row for
    each experiment or sensor, it is their information. `family(theta)` gives the matrix, which is
    sparse if B is.

    Args:
        B: A sparse or a dense matrix. It is copied.
        base: A symmetric matrix with a row for each column of B.

    Attributes:
        parameters: The length of θ.
    """

    def __init__(self, B: Any, base: Any = None) -> None:
        self._weight_labels = _labels.of_rows(B)
        self._labels = B.columns if is_pandas(B, "DataFrame") else None
        self.B, self.base = _copied(B, "B"), None
        self.parameters, n = shape_of(self.B)
        if not (self.parameters and n):
            raise ValueError(f"B has shape {self.B.shape}: it needs a row for each weight")
        if base is not None:
            base = _square(base, n, self._labels, "base")
            self.base = sp.csr_array(base) if sp.issparse(self.B) else base

    def __call__(self, theta: ArrayLike) -> Any:
        weights = self._start(theta).reshape(-1)
        total = self.B.T @ (sp.diags(weights) @ self.B)
        total = (total + total.T) / 2
        total = total if self.base is None else total + self.base
        return sp.csr_array(total) if sp.issparse(self.B) else np.asarray(total)

    def __repr__(self) -> str:
        return f"<Weighted of size {self.B.shape[1]} with {self.parameters} parameters>"

    def _start(self, theta: Any) -> Array:
        theta = real(_labels.matched(theta, self._weight_labels, "theta", "B"), "theta")
        return _counted(theta, self.parameters) if theta.ndim else np.full(self.parameters, theta)


class Entries:
    """The symmetric matrices on a pattern. θ holds the upper triangle's entries, row by row.

    `family(theta)` gives the sparse matrix, and `family.theta(matrix)` the way back. A number in
    place of θ stands for that multiple of the identity.

    Args:
        pattern: The entries that a sparse matrix stores, or those of a dense or a boolean one that
            are not zero. One triangle is enough. A definite matrix needs the whole diagonal.

    Attributes:
        parameters: The length of θ.
        rows, columns: Where each parameter stands.
    """

    def __init__(self, pattern: Any) -> None:
        self._labels = _labels.of_matrix(pattern)
        given = sp.coo_array(_square(pattern, None, None, "the pattern"))
        if getattr(pattern, "dtype", None) == np.bool_:
            given.eliminate_zeros()
        if not given.nnz:
            raise ValueError("the pattern has no entries")
        above = np.minimum(given.row, given.col), np.maximum(given.row, given.col)
        self._upper = sp.csr_array((np.ones(given.nnz), above), shape=given.shape)
        places = self._upper.tocoo()
        self.rows: NDArray[np.integer[Any]] = places.row
        self.columns: NDArray[np.integer[Any]] = places.col
        self.parameters = len(self.rows)

    def __call__(self, theta: ArrayLike) -> Any:
        values, off = self._start(theta).reshape(-1), self.rows != self.columns
        places = np.r_[self.rows, self.columns[off]], np.r_[self.columns, self.rows[off]]
        return sp.csr_array((np.r_[values, values[off]], places), shape=self._upper.shape)

    def __repr__(self) -> str:
        return f"<Entries of size {self._upper.shape[0]} with {self.parameters} parameters>"

    def theta(self, matrix: Any) -> Array:
        """The entries of a sparse or a dense matrix on the upper triangle of the pattern."""
        return self._mirrored(matrix, "the matrix")[0]

    def _mirrored(self, matrix: Any, what: str) -> list[Array]:
        """The entries of a matrix at each parameter, above the diagonal and below."""
        matrix = _square(matrix, self._upper.shape[0], self._labels, what)
        places = (self.rows, self.columns), (self.columns, self.rows)
        return [np.asarray(matrix[place]).reshape(-1) for place in places]

    def _is_matrix(self, values: Any) -> bool:
        shape = np.shape(values)
        return sp.issparse(values) or (len(shape) == 2 and np.prod(shape) != self.parameters)

    def _start(self, theta: Any) -> Array:
        if self._is_matrix(theta):
            return self._mirrored(theta, "theta")[0]
        theta = real(theta, "theta")
        if theta.ndim:
            return _counted(theta, self.parameters)
        return np.where(self.rows == self.columns, theta, 0.0)

    def _coefficients(self, values: Any, what: str) -> Any:
        """Those of θ in a sum over both triangles, if there is one for each entry of the matrix."""
        if not self._is_matrix(values):
            return values
        above, below = self._mirrored(values, what)
        off = self.rows != self.columns
        if above[off].any() != below[off].any():
            warn([f"{what} has only one triangle, so it counts half as much as the whole would"])
        return np.where(self.rows == self.columns, above, above + below)

    def _sides(self, limit: Any) -> Any:
        """A side of the limits, which may be a dense matrix with infinite entries."""
        if limit is None or sp.issparse(limit) or not self._is_matrix(limit):
            return limit
        limit = real(_labels.matched_matrix(limit, self._labels, "limits", "the family"), "limits")
        if limit.shape != self._upper.shape:
            raise ValueError(f"limits must have the shape {self._upper.shape}, not {limit.shape}")
        return limit[self.rows, self.columns]

    def _penalties(self, l1: Any) -> Any:
        if self._is_matrix(l1) or np.ndim(l1):
            return self._coefficients(l1, "l1")
        return np.where(self.rows == self.columns, 0.0, 2 * real(l1, "l1"))


def _copied(matrix: Any, what: str) -> Any:
    """A stored matrix in float64, as an array or in CSR form."""
    if not is_stored(matrix) or not (sp.issparse(matrix) or np.ndim(matrix)):
        raise TypeError(f"{what} must be an array or a sparse matrix, not {type(matrix).__name__}")
    if len(np.shape(matrix)) != 2:
        raise ValueError(f"{what} must have two dimensions, but its shape is {np.shape(matrix)}")
    if sp.issparse(matrix):
        given = entries_of(matrix)
        parts = real(given.data, what), given.indices, given.indptr
        matrix = sp.csr_array(parts, shape=given.shape, copy=True)
        matrix.check_format()
        matrix.sum_duplicates()
    else:
        matrix = real(matrix, what).copy()
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        raise NotFiniteError(f"{what} holds a NaN or an infinity")
    return matrix


def _square(matrix: Any, n: int | None, labels: Any, what: str) -> Any:
    matrix = _copied(_labels.matched_matrix(matrix, labels, what, "the family"), what)
    n = matrix.shape[0] if n is None else n
    if matrix.shape != (n, n):
        raise ValueError(f"{what} must have the shape {(n, n)}, not {matrix.shape}")
    return matrix


def _counted(theta: Array, count: int) -> Array:
    if theta.size != count:
        raise ValueError(f"the family has {count} parameters, but theta has shape {theta.shape}")
    return theta
