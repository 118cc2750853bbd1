"""The core's own sums and solves, on NumPy arrays.

A stored matrix stands for its symmetric part, as long as it is close to that. Networks in low
precision and finite-difference checks both produce such matrices. The gradient G by a complex one
is that for which the sum changes by the real part of Σ conj(G_ij) dA_ij.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._arrays import Array, is_complex, paired, real
from .._operand import INEXACT, Products, check_complex_linear, on_real_form, unknown_cost
from .._prepared import Prepared
from .._subject import Subject
from .._tasks import with_gradient, without_gradient
from .request import Request


@dataclass(frozen=True)
class Stored:
    """A dense matrix, or the values of a sparse one with their places, which may repeat."""

    shape: tuple[int, ...]
    values: NDArray[Any]
    places: Any = None

    def inside(self) -> Any:
        """JAX pads a sparse matrix with entries outside it."""
        return (self.shape > self.places.T).all(axis=1)

    def converted(self) -> Any:
        if self.places is None:
            return self.values
        inside = self.inside()
        values = self.values[inside]
        # Repeated booleans are summed as booleans, as in both frameworks.
        entries = values if values.dtype.kind in "bc" else real(values, "the matrix")
        return sp.csr_array((entries, tuple(self.places[:, inside])), shape=self.shape)


def solve(request: Request, matrix: Stored, right: NDArray[Any]) -> NDArray[Any]:
    options = dict(request.options)
    rtol = options.pop("rtol", None)
    prepared = Prepared(matrix.converted(), options, asymmetry=INEXACT)
    return prepared.solve(right) if rtol is None else prepared.solve(right, rtol=rtol)


@dataclass(frozen=True)
class Sum:
    """One spectral sum. Each method returns its value, and its gradient if that is wanted."""

    request: Request
    seed: int
    wants_gradient: bool

    def _of(self, matrix: Any) -> tuple[float, Any]:
        function, options = self.request.function, {**self.request.options, "seed": self.seed}
        subject = Subject(matrix, options, asymmetry=INEXACT)
        if self.wants_gradient:
            estimate = with_gradient(subject, function, options)
        else:
            [estimate] = without_gradient(subject, [function], options)
        return estimate.value, estimate.gradient

    def stored(self, matrix: Stored) -> tuple[float, list[NDArray[Any]]]:
        """The gradient is by the values."""
        value, gradient = self._of(matrix.converted())
        if gradient is None or matrix.places is None:
            return value, [] if gradient is None else [gradient]
        (rows, cols), inside = matrix.places, matrix.inside()
        by_value = np.zeros(len(rows), gradient.dtype)
        if inside.any():
            by_value[inside] = np.asarray(gradient[rows[inside], cols[inside]]).ravel()
        return value, [by_value]

    def products(
        self,
        n: int,
        complex_blocks: bool,
        multiply: Callable[[NDArray[Any]], Any],
        pullback: Callable[[NDArray[Any], NDArray[Any]], list[NDArray[Any]]],
        parameters: list[tuple[tuple[int, ...], bool]],
    ) -> tuple[float, list[NDArray[Any]]]:
        """`parameters` has the shape of each, and whether it is complex.

        The pullback gives the gradient of the real part of Σ u_kᴴ A w_k by each of them, and the
        gradient of the sum follows its convention for complex numbers.
        """
        sizes = (np.prod(shape, dtype=int) * (1 + pairs) for shape, pairs in parameters)
        ends = np.cumsum([0, *sizes])

        def flat_pullback(u: Array, w: Array) -> Array:
            parts = pullback(paired(u), paired(w)) if complex_blocks else pullback(u, w)
            return np.concatenate([np.ravel(x).astype(_wide(x)).view(np.float64) for x in parts])

        size, count = n * (1 + complex_blocks), int(ends[-1])
        if complex_blocks:
            check_complex_linear(multiply, n)
            multiply = on_real_form(multiply, True)
        cost = unknown_cost(size)
        operator = Products(size, cost, multiply, count, flat_pullback, complex_blocks)
        value, gradient = self._of(operator.checked())
        parts = np.split(gradient, ends[1:-1]) if self.wants_gradient else []
        return value, [
            (paired(part) if pairs else part).reshape(shape)
            for part, (shape, pairs) in zip(parts, parameters, strict=False)
        ]


def _wide(array: NDArray[Any]) -> type[np.inexact[Any]]:
    return np.complex128 if is_complex(array) else np.float64
