"""Each kind of result: its native call on a subject, and its form in Python."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from . import _labels, _native
from ._arrays import interleaved, is_pandas, paired, real
from ._errors import warn
from ._operand import Products
from ._options import Function, Functions, refuse_entry_rtol
from ._results import Density, Estimate, VectorEstimate
from ._subject import Subject, refuse_null_space

T = TypeVar("T")


def scalar(function: Function) -> Function:
    """A name as it is, or a callable whose complex values count as undefined."""
    if isinstance(function, str):
        return function
    if not callable(function):
        raise TypeError(f"function must be a name or a callable, not {type(function).__name__}")
    for name in ("log", "sqrt", "exp"):
        # The built-in versions know their domains and their series.
        if function is getattr(np, name) or function is getattr(math, name):
            return name

    def real_valued(x: float) -> float:
        value: Any = function(x)
        if isinstance(value, complex):
            return value.real if value.imag == 0 else math.nan
        return float(value)

    return real_valued


def slope_of(function: Function, options: Mapping[str, Any]) -> Function | None:
    """The derivative that came with a user's function."""
    derivative = options.get("derivative")
    if derivative is not None and not (callable(derivative) and callable(function)):
        raise TypeError("derivative must be a callable, and goes with a function of your own")
    return derivative and scalar(derivative)


def result(kind: Callable[..., T], fields: dict[str, Any]) -> T:
    warn(fields["warnings"], fields["converged"])
    return kind(**fields)


def with_gradient(subject: Subject, function: Function, options: Mapping[str, Any]) -> Estimate:
    """The gradient has the form of the matrix, or is flat for an operator with parameters."""
    derivative = slope_of(function, options)
    if isinstance(subject.operand, Products) and subject.operand.pullback is None:
        raise TypeError(
            "gradient=True needs a stored matrix. For an operator with parameters, use "
            "chebgrad.minimize, chebgrad.torch or chebgrad.jax"
        )
    native = partial(
        _native.spectral_sum_gradient, function=scalar(function), derivative=derivative
    )
    fields = subject.call(native, options, gradient=True)
    pattern, imaginary = fields.pop("pattern"), fields.pop("imaginary")
    if imaginary is not None:
        fields["gradient"] = fields["gradient"] + 1j * imaginary
    for name in ("gradient_errors", "gradient"):
        fields[name] = None if fields[name] is None else subject.like_matrix(fields[name], pattern)
    return result(Estimate, fields)


def without_gradient(
    subject: Subject, functions: Sequence[Function], options: Mapping[str, Any]
) -> list[Estimate]:
    """Every function at every shift, from one pass."""
    shifts = real(options.get("shift", 0.0), "shift")
    if shifts.ndim > 1 or not shifts.size or not functions:
        raise ValueError("function and shift must each be one value or a list that is not empty")
    scalars = [scalar(function) for function in functions]
    native = partial(_native.spectral_sums, functions=scalars, shifts=shifts.ravel().tolist())
    # The one shift of a prepared matrix belongs to its set-up, which goes by the keywords.
    keywords = options if subject.prepared else {**options, "shift": None}
    return _estimates(subject.call(native, keywords))


def sums_of(
    subject: Subject, function: Function | Functions, gradient: bool, options: Mapping[str, Any]
) -> Estimate | list[Estimate]:
    refuse_entry_rtol(options)
    if isinstance(function, list | tuple) or np.ndim(options["shift"]):
        if gradient:
            raise ValueError("gradient=True takes one function and one shift")
        functions = function if isinstance(function, list | tuple) else [function]
        return without_gradient(subject, functions, options)
    if gradient:
        return with_gradient(subject, function, options)
    return without_gradient(subject, [function], options)[0]


def count_of(subject: Subject, between: Sequence[float], options: Mapping[str, Any]) -> Estimate:
    if np.shape(between) != (2,):
        raise ValueError(f"between must be a pair (low, high), not {between!r}")
    refuse_entry_rtol(options)
    refuse_null_space(options, "a count")
    return result(Estimate, subject.call(partial(_native.count, between=between), options))


def density_of(
    subject: Subject, points: int, bandwidth: float | None, options: Mapping[str, Any]
) -> Density:
    if points < 0:
        raise ValueError(f"points cannot be {points}")
    refuse_entry_rtol(options)
    refuse_null_space(options, "a density")
    native = partial(_native.density, points=points, bandwidth=bandwidth)
    return result(Density, subject.call(native, options))


def diagonal_of(
    subject: Subject, function: Function, rows: Any, options: Mapping[str, Any]
) -> VectorEstimate:
    index, ready = subject.index, None
    if rows is not None:
        index, ready = _labels.of_rows(rows), subject.columns_of(rows)
    fields = subject.call(partial(_native.diag, function=scalar(function), rows=ready), options)
    return result(VectorEstimate, {**fields, "index": index})


def product_of(
    subject: Subject, function: Function, vector: Any, options: Mapping[str, Any]
) -> VectorEstimate:
    refuse_entry_rtol(options)
    if len(shape := np.shape(vector)) != 1:
        raise ValueError(f"the vector must have one dimension, but its shape is {shape}")
    index, numbers = subject.index, subject.rows_of(vector, "the vector")
    if (index is None or _labels.is_default(index)) and is_pandas(vector, "Series"):
        index = vector.index
    numbers = (interleaved if subject.is_complex else real)(numbers, "the vector")
    fields = subject.call(
        partial(_native.apply, function=scalar(function), vector=numbers), options
    )
    if subject.is_complex:
        fields["values"] = paired(fields["values"])
    return result(VectorEstimate, {**fields, "index": index})


def _estimates(sums: list[dict[str, Any]]) -> list[Estimate]:
    messages = [message for fields in sums for message in fields["warnings"]]
    warn(messages, all(fields["converged"] for fields in sums))
    return [Estimate(**fields) for fields in sums]


def lags_of(subject: Subject, rho: Any, options: Mapping[str, Any]) -> Estimate | list[Estimate]:
    refuse_entry_rtol(options)
    if (rhos := real(rho, "rho")).ndim > 1:
        raise ValueError(f"rho must be one value or a list, but its shape is {rhos.shape}")
    native = partial(_native.lag_logdet, rhos=rhos.ravel().tolist())
    estimates = _estimates(subject.call(native, options))
    return estimates if np.ndim(rho) else estimates[0]
