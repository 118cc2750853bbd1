"""A user's matrix as the native module takes it, with what gives results the user's form."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _labels, _native, _options
from ._arrays import Array, is_complex, is_pandas, real, refuse_masked
from ._errors import NotFiniteError, NotSymmetricError
from ._executor import distributing
from ._operand import (
    Operand,
    Products,
    compressed,
    entries_of,
    has_complex_type,
    hermitian_part,
    is_dask_array,
    is_stored,
    operand,
)
from ._preconditioner import Preconditioner, native_form
from ._progress import reporting

T = TypeVar("T")


def has_null_space(options: Mapping[str, Any]) -> bool:
    return bool(options.get("pseudo")) or options.get("null_space") is not None


def refuse_null_space(options: Mapping[str, Any], what: str) -> None:
    if has_null_space(options):
        raise ValueError(f"a null space cannot be left out together with {what}")


def null_vectors(given: Any, labels: Any) -> Array | None:
    """As columns, in the order of the matrix's rows."""
    if given is None:
        return None
    given = _labels.matched(given, labels, "the null space", "the matrix")
    array = real(given.toarray() if sp.issparse(given) else given, "the null space")
    if array.ndim not in (1, 2):
        raise ValueError(f"the null space is a vector or columns of them, not shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


class Subject:
    """`options` has the keywords that describe the matrix.

    With `as_complex` even a real matrix takes complex vectors. A stored one within `asymmetry` of
    symmetric is replaced by its symmetric part, without a warning.
    """

    def __init__(
        self,
        matrix: Any,
        options: Mapping[str, Any],
        as_complex: bool = False,
        asymmetry: float = 0.0,
    ) -> None:
        _options.check(options)
        if options.get("shift") is not None and real(options["shift"], "shift").any():
            refuse_null_space(options, "a shift")
        self.gram, self.asymmetry = bool(options.get("gram")), asymmetry
        #: The labels of the rows, and for a frame the column that belongs to each.
        self.index = _labels.of_matrix(matrix, self.gram)
        self.columns = None if self.gram else _labels.column_order(matrix)
        if is_pandas(matrix, "DataFrame"):
            matrix = np.asarray(matrix)
            matrix = matrix if self.columns is None else matrix[:, self.columns]
        self.matrix = matrix if as_complex else _real_if_possible(matrix)
        self.is_complex = as_complex or has_complex_type(self.matrix)
        if self.is_complex:
            refuse_null_space(options, "complex numbers")
        self.sparse_kind = sp.csr_matrix if isinstance(matrix, sp.spmatrix) else sp.csr_array
        executor = options.get("executor")
        self.executor = None if is_dask_array(matrix) else executor
        ready = operand(self.matrix, self.gram, executor, self.is_complex)
        self.shape = ready.shape
        self.operand: Operand | None = ready
        self.prepared: _native.Prepared | None = None
        self.null_space: Any = null_vectors(options.get("null_space"), self.index)
        self.keywords: dict[str, Any] = {
            "complex": self.is_complex,
            "expects_asymmetry": asymmetry > 0,
            "pseudo": has_null_space(options),
            "null_space": self.null_space,
        }
        if isinstance(own := options.get("precondition"), Preconditioner):
            form = native_form(own, min(self.shape), self.is_complex)
            self.keywords |= {"precondition": None, "preconditioner": form}

    def prepare(self, options: Mapping[str, Any], before: "Subject | None") -> None:
        """Hands the native module a copy to keep, with the set-up of `before` if that may serve."""
        native: Callable[..., _native.Prepared] = _native.Prepared
        if before and before.prepared and np.array_equal(before.null_space, self.null_space):
            native = before.prepared.updated
        self.prepared = self.call(native, options, gradient=True)
        self.matrix = self.keywords["null_space"] = None
        if not isinstance(self.operand, Products):
            self.operand = None if self.executor is None else copy.deepcopy(self.operand)

    def call(
        self, native: Callable[..., T], options: Mapping[str, Any], gradient: bool = False
    ) -> T:
        """Calls `native` with the matrix and the keywords."""
        # Workers must open the matrix as it is opened here, and a prepared one is for a gradient.
        job = self.operand, gradient or self.prepared is not None, options.get("threads")
        try:
            with (
                reporting(options.get("progress")) as progress,
                distributing(self.executor, *job) as remote,
            ):
                served = {"progress": progress, "executor": remote}
                return native(self.prepared or self.operand, {**options, **self.keywords, **served})
        except NotSymmetricError:
            if not self._take_symmetric_part():
                raise
        return self.call(native, options, gradient)

    def _take_symmetric_part(self) -> bool:
        allowed = self.asymmetry
        # A small matrix has too few values to show that they are in half precision.
        if getattr(self.matrix, "dtype", None) == np.float16:
            allowed = max(allowed, 16 * float(np.finfo(np.float16).eps))
        if not allowed or isinstance(self.operand, Products):
            return False
        if (part := hermitian_part(self.matrix, allowed)) is None:
            return False
        self.matrix, self.asymmetry = part, 0.0
        self.operand = operand(part, as_complex=self.is_complex)
        return True

    def like_matrix(self, flat: NDArray[Any], pattern: Any) -> Any:
        """A number for each entry in the form of the matrix, or for each parameter as it is."""
        if pattern:
            return compressed(self.sparse_kind, flat, pattern, self.shape)
        if isinstance(self.operand, Products):
            return flat
        table = flat.reshape(self.shape)
        return table if self.columns is None else table[:, np.argsort(self.columns)]

    def rows_of(self, vectors: Any, what: str) -> Any:
        """Vectors in the order of the matrix's rows, if both have labels."""
        vectors = _labels.matched(vectors, self.index, what, "the matrix")
        if (shape := np.shape(vectors)) and shape[0] != (n := min(self.shape)):
            things = "entries" if len(shape) == 1 else "rows"
            raise ValueError(f"{what} has {shape[0]} {things}, but the matrix has {n} rows")
        return vectors

    def columns_of(self, rows: Any) -> Operand:
        """The B of B f(A) Bᵀ, with its columns in the order of the matrix's rows."""
        if not is_stored(rows):
            raise TypeError("rows must be an array or a sparse matrix")
        if is_complex(rows) and not self.is_complex:
            raise TypeError("rows is complex, and this prepared matrix is real")
        if is_pandas(rows, "DataFrame"):
            rows = _labels.matched(rows.T, self.index, "the columns of rows", "the matrix").T
        refuse_masked(rows, "rows")
        rows = entries_of(rows) if sp.issparse(rows) and rows.ndim == 2 else np.asarray(rows)
        if rows.ndim != 2 or rows.shape[1] != min(self.shape) or not rows.shape[0]:
            raise ValueError(
                f"rows must have the shape (k, {min(self.shape)}) with k ≥ 1, not {rows.shape}"
            )
        values = rows.data if sp.issparse(rows) else rows
        if not np.isfinite(values if is_complex(values) else real(values, "rows")).all():
            raise NotFiniteError("rows holds a NaN or an infinity")
        # For a Gram matrix any shape will do, and nothing is transposed.
        return operand(rows, gram=True, as_complex=self.is_complex)


def _real_if_possible(matrix: Any) -> Any:
    """A complex matrix whose imaginary part is zero as a real one, and any other as it is."""
    if not (is_stored(matrix) and is_complex(matrix)):
        return matrix
    entries = entries_of(matrix)
    values = entries.data if sp.issparse(entries) else entries
    return entries if values.imag.any() else entries.real
