"""Other libraries' arrays as plain numbers. What a number cannot say is refused, not dropped."""

import datetime
import sys
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._native import check_memory

Array: TypeAlias = NDArray[np.float64]

#: NumPy would turn these into counts of their unit, or into their real part.
_NOT_REAL = (np.datetime64, np.timedelta64, datetime.date, datetime.timedelta, np.complexfloating)


def is_of(values: object, module: str, kind: str) -> bool:
    """Whether this is of a class of an optional library, without importing it."""
    library = sys.modules.get(module)
    return library is not None and isinstance(values, getattr(library, kind))


def is_pandas(values: object, kind: str) -> bool:
    """Whether this is a pandas "Series" or "DataFrame"."""
    return is_of(values, "pandas", kind)


def is_missing(value: object) -> bool:
    """None, NaN, NaT, pandas' NA or NumPy's masked constant."""
    if value is None or value is np.ma.masked:
        return True
    return not isinstance(value, str) and str(value) in ("nan", "NaN", "<NA>", "NaT")


def masked_array(values: Any) -> Any | None:
    """The values with their mask, if any are masked. Converting a list would lose its rows'."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack(values)
    return values if np.ma.isMaskedArray(values) and np.ma.is_masked(values) else None


def refuse_masked(values: Any, what: str) -> None:
    if masked_array(values) is not None:
        raise ValueError(f"{what} has masked entries")


def real(values: Any, what: str) -> Array:
    """An aligned, row-major array of float64."""
    refuse_masked(values, what)
    array = np.asarray(values)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{what} must hold real numbers, not {array.dtype}")
    if array.dtype.kind == "O":
        kinds = set(map(type, array.flat))
        for kind in kinds:
            if issubclass(kind, _NOT_REAL):
                raise TypeError(f"{what} must hold real numbers, not {kind.__name__}")
        if "NAType" in (kind.__name__ for kind in kinds):
            array = np.where(np.vectorize(is_missing)(array), np.nan, array)
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        check_memory(f"a copy of {what} in float64", 8.0 * array.size)
    return np.require(array, np.float64, ("C", "A"))


def is_complex(values: Any) -> bool:
    """Whether a matrix or a vector of any kind has a complex type."""
    if is_pandas(values, "DataFrame"):
        return any(dtype.kind == "c" for dtype in values.dtypes)
    return bool(np.iscomplexobj(values))


def interleaved(vectors: Any, what: str) -> Array:
    """A vector, or the columns of a block, with real and imaginary parts in turn."""
    refuse_masked(vectors, what)
    array = np.asarray(vectors)
    pairs = np.stack([real(array.real, what), real(array.imag, what)], 1)
    return pairs.reshape(2 * len(array), *array.shape[1:])


def paired(vectors: Array) -> NDArray[np.complex128]:
    """The inverse of `interleaved`."""
    result = vectors[::2].astype(np.complex128)
    result.imag = vectors[1::2]
    return result


def without_repeated_truths(matrix: Any) -> Any:
    """Merges the repeated entries of a sparse matrix of booleans, where True + True is True."""
    if sp.issparse(matrix) and matrix.dtype == bool:
        matrix = matrix.tocsr(copy=True)
        matrix.sum_duplicates()
    return matrix
