"""Spectral sums and their relatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar, Unpack, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _native, _options
from ._errors import NotSymmetricError, warn
from ._executor import distributing
from ._operand import Products, compressed, is_dask_array, operand, real, symmetric_part
from ._options import Function, Options
from ._progress import reporting
from ._results import Density, Estimate, VectorEstimate

T = TypeVar("T")
Shifts = list[float] | tuple[float, ...] | NDArray[Any]
Functions = list[Function] | tuple[Function, ...]


def _compute(
    native: Callable[..., T],
    matrix: Any,
    options: Mapping[str, Any],
    gradient: bool = False,
    asymmetry: float = 0.0,
) -> T:
    """Calls `native` with the operand and the keywords.

    A stored matrix within `asymmetry` of symmetric, or within its own type's rounding, is
    replaced by its symmetric part.
    """
    _options.check(options)
    executor, gram = options.get("executor"), bool(options.get("gram"))
    ready = matrix if isinstance(matrix, Products) else operand(matrix, gram, executor)
    if gradient and isinstance(ready, Products) and ready.pullback is None:
        raise TypeError(
            "gradient=True needs a stored matrix. For an operator with parameters, use "
            "chebgrad.minimize, chebgrad.torch or chebgrad.jax"
        )
    if is_dask_array(matrix):
        executor = None
    try:
        with (
            reporting(options.get("progress")) as progress,
            distributing(executor, ready, gradient, options.get("threads")) as remote,
        ):
            return native(ready, {**options, "progress": progress, "executor": remote})
    except NotSymmetricError:
        if getattr(matrix, "dtype", None) in (np.float16, np.float32):
            asymmetry = max(asymmetry, 16 * float(np.finfo(matrix.dtype).eps))
        stored = not isinstance(ready, Products)
        part = symmetric_part(matrix, asymmetry) if stored and asymmetry else None
        if part is None:
            raise
    return _compute(native, part, options, gradient)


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


def _result(kind: Callable[..., T], fields: dict[str, Any]) -> T:
    warn(fields["warnings"], fields["converged"])
    return kind(**fields)


def with_gradient(
    matrix: Any, function: Function, options: Mapping[str, Any], asymmetry: float = 0.0
) -> Estimate:
    """The gradient has the form of the matrix, or is flat for an operator with parameters."""
    native = partial(_native.spectral_sum_gradient, function=scalar(function))
    fields = _compute(native, matrix, options, True, asymmetry)
    if pattern := fields.pop("pattern"):
        kind = sp.csr_matrix if isinstance(matrix, sp.spmatrix) else sp.csr_array
        fields["gradient"] = compressed(kind, fields["gradient"], pattern, matrix.shape)
    elif not isinstance(matrix, Products):
        fields["gradient"] = fields["gradient"].reshape(np.shape(matrix))
    return _result(Estimate, fields)


def without_gradient(
    matrix: Any,
    functions: Sequence[Function],
    options: Mapping[str, Any],
    asymmetry: float = 0.0,
) -> list[Estimate]:
    """Every function at every shift, from one pass."""
    shifts = real(options.get("shift", 0.0), "shift")
    if shifts.ndim > 1 or not shifts.size or not functions:
        raise ValueError("function and shift must each be one value or a list that is not empty")
    scalars = [scalar(function) for function in functions]
    native = partial(_native.spectral_sums, functions=scalars, shifts=shifts.ravel().tolist())
    sums = _compute(native, matrix, {**options, "shift": None}, False, asymmetry)
    messages = [message for fields in sums for message in fields["warnings"]]
    warn(messages, all(fields["converged"] for fields in sums))
    return [Estimate(**fields) for fields in sums]


@overload
def spectral_sum(
    A: Any,
    function: Function,
    *,
    shift: float = 0.0,
    gradient: bool = False,
    **options: Unpack[Options],
) -> Estimate: ...
@overload
def spectral_sum(
    A: Any, function: Function, *, shift: Shifts, **options: Unpack[Options]
) -> list[Estimate]: ...
@overload
def spectral_sum(
    A: Any, function: Functions, *, shift: float | Shifts = 0.0, **options: Unpack[Options]
) -> list[Estimate]: ...
def spectral_sum(
    A: Any,
    function: Function | Functions,
    *,
    shift: float | Shifts = 0.0,
    gradient: bool = False,
    **options: Unpack[Options],
) -> Estimate | list[Estimate]:
    """Estimates tr f(A), the sum of a function over the eigenvalues of a symmetric matrix.

    Args:
        A: A NumPy array, a SciPy sparse matrix of any format, a SciPy `LinearOperator` or a
            Dask array.
        function: "log", "sqrt", "inverse", "exp", "entropy" (−x log x), "power:P", or a callable
            from one float to another. A list of functions shares one pass.
        shift: Work on A + shift·I. A list of shifts shares one pass.
        gradient: Also estimate the gradient by the entries of A, without bias. The tolerance and
            the error bar are those of the value.
        gram: Work on the smaller of AAᵀ and AᵀA, for A of any shape.
        rtol, atol: Stop when the error is at most max(atol, rtol·|value|). By default rtol is 1e-3.
        probes, degree: Fixed work in place of a tolerance. The degree is the polynomial's mean
            degree; Lanczos takes half as many steps.
        method: "auto" takes the cheapest of "chebyshev", "lanczos" and "exact".
        distribution: Of the degree: "optimal", "adapted", "fixed", "poisson",
            "negative-binomial" or "geometric".
        precondition: For log: "auto", "none", "jacobi" or "fsai".
        precision: "auto", "f32" or "f64".
        probing: "auto", "plain", "controls", "deflation", "coloring" or "unit".
        bounds: The ends of an interval that holds the spectrum. By default they are found.
        max_matvecs: Give up on the tolerance after this many products.
        seed: The seed of all random choices, 0 by default.
        threads: By default one for each core. The result does not depend on it.
        progress: True for a line on standard error, or a callable that takes a `Progress`.
        executor: A Dask client or a `concurrent.futures` executor to run the probes on.

    Returns:
        An `Estimate`. Given a list of functions or of shifts, a list with every function at every
        shift, the shift running fastest.

    Raises:
        NotSymmetricError, NotPositiveDefiniteError, NotFiniteError, OutsideBoundsError: As named.
        MemoryError: If the work would not fit.

    Warns:
        ConvergenceWarning: If the tolerance is not reached.
    """
    shifted = {**options, "shift": shift}
    if isinstance(function, list | tuple) or np.ndim(shift):
        if gradient:
            raise ValueError("gradient=True takes one function and one shift")
        functions = function if isinstance(function, list | tuple) else [function]
        return without_gradient(A, functions, shifted)
    if gradient:
        return with_gradient(A, function, shifted)
    return without_gradient(A, [function], shifted)[0]


@overload
def logdet(
    A: Any, *, shift: float = 0.0, gradient: bool = False, **options: Unpack[Options]
) -> Estimate: ...
@overload
def logdet(A: Any, *, shift: Shifts, **options: Unpack[Options]) -> list[Estimate]: ...
def logdet(
    A: Any, *, shift: Any = 0.0, gradient: bool = False, **options: Unpack[Options]
) -> Estimate | list[Estimate]:
    """Estimates log det A, for a symmetric positive definite A.

    This is `spectral_sum(A, "log", ...)`, where the keywords are described. The gradient
    estimates A⁻¹, on the pattern of A if that is sparse.
    """
    return spectral_sum(A, "log", shift=shift, gradient=gradient, **options)


def count(
    A: Any, between: Sequence[float], *, shift: float = 0.0, **options: Unpack[Options]
) -> Estimate:
    """Estimates how many eigenvalues of A lie in the interval `between`, a pair (low, high).

    The keywords are those of `spectral_sum`.
    """
    if np.shape(between) != (2,):
        raise ValueError(f"between must be a pair (low, high), not {between!r}")
    native = partial(_native.count, between=between)
    return _result(Estimate, _compute(native, A, {**options, "shift": shift}))


def diag(
    A: Any, function: Function, *, shift: float = 0.0, **options: Unpack[Options]
) -> VectorEstimate:
    """Estimates the diagonal of f(A).

    The arguments are those of `spectral_sum`. The tolerance applies to the 2-norm.
    """
    native = partial(_native.diag, function=scalar(function))
    return _result(VectorEstimate, _compute(native, A, {**options, "shift": shift}))


def apply(
    A: Any, function: Function, vector: ArrayLike, *, shift: float = 0.0, **options: Unpack[Options]
) -> VectorEstimate:
    """Computes f(A) times one vector.

    The other arguments are those of `spectral_sum`. The tolerance applies to the 2-norm.
    """
    numbers = real(vector, "the vector")
    if numbers.ndim != 1:
        raise ValueError(f"the vector must have one dimension, but its shape is {numbers.shape}")
    native = partial(_native.apply, function=scalar(function), vector=numbers)
    return _result(VectorEstimate, _compute(native, A, {**options, "shift": shift}))


def density(
    A: Any,
    *,
    points: int = 300,
    bandwidth: float | None = None,
    shift: float = 0.0,
    **options: Unpack[Options],
) -> Density:
    """Estimates the density of the eigenvalues of A, smoothed by a Gaussian. It integrates to 1.

    Args:
        points: The size of the grid, which spans the spectrum.
        bandwidth: The Gaussian's standard deviation, by default 1% of the spectrum's width.

    The other arguments are those of `spectral_sum`. The relative tolerance applies to the share of
    all eigenvalues that lies under the Gaussian at each point.
    """
    if points < 0:
        raise ValueError(f"points cannot be {points}")
    native = partial(_native.density, points=points, bandwidth=bandwidth)
    return _result(Density, _compute(native, A, {**options, "shift": shift}))
