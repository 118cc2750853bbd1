"""What the PyTorch and JAX operations share: a sum and its gradient, on NumPy arrays.

A stored matrix stands for its symmetric part, as long as it is close to that. Networks in low
precision and finite-difference checks both produce such matrices.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _options
from ._operand import INEXACT, Array, Products, real, unknown_cost
from ._options import Function
from ._spectral import with_gradient, without_gradient


def check(matrix: object, theta: object, n: int | None, options: Mapping[str, Any]) -> None:
    """Refuses arguments that do not go together, before any tracing."""
    _options.check(options)
    if not callable(matrix):
        if theta is not None or n is not None:
            raise TypeError("theta and n go with a function matvec(theta, V), not with a matrix")
    elif n is None:
        raise TypeError("a function matvec(theta, V) needs n, the size of its matrix")
    elif options.get("gram") or options.get("executor") is not None:
        raise TypeError("gram and executor need a stored matrix")
    if not isinstance(options.get("shift", 0.0), int | float | np.integer | np.floating):
        raise TypeError("shift must be a plain number. To differentiate by it, add it to A")


@dataclass(frozen=True)
class Sum:
    """One spectral sum. Each method returns its value, and its gradient if that is wanted."""

    function: Function
    options: Mapping[str, Any]
    wants_gradient: bool

    def _of(self, matrix: Any) -> tuple[float, Any]:
        if self.wants_gradient:
            estimate = with_gradient(matrix, self.function, self.options, INEXACT)
        else:
            [estimate] = without_gradient(matrix, [self.function], self.options, INEXACT)
        return estimate.value, estimate.gradient

    def dense(self, stack: NDArray[Any]) -> tuple[Array, Array | None]:
        """Leading dimensions are a batch of matrices."""
        if stack.ndim <= 2:
            value, gradient = self._of(stack)
            return np.asarray(value), gradient
        values = np.empty(stack.shape[:-2])
        gradients = np.empty(stack.shape) if self.wants_gradient else None
        for index in np.ndindex(values.shape):
            values[index], gradient = self._of(stack[index])
            if gradients is not None:
                gradients[index] = gradient
        return values, gradients

    def sparse(
        self, shape: tuple[int, ...], rows: NDArray[Any], cols: NDArray[Any], values: NDArray[Any]
    ) -> tuple[float, Array | None]:
        """The gradient is by `values`, whose places may repeat."""
        matrix = sp.csr_array((real(values, "the matrix"), (rows, cols)), shape=shape)
        value, gradient = self._of(matrix)
        if gradient is None:
            return value, None
        return value, np.asarray(gradient[rows, cols]).ravel() if len(rows) else np.empty(0)

    def products(
        self,
        n: int,
        multiply: Callable[[Array], Any],
        pullback: Callable[[Array, Array], list[NDArray[Any]]],
        shapes: list[tuple[int, ...]],
    ) -> tuple[float, list[Array]]:
        """The pullback and the gradient are lists of arrays of the given shapes."""
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])

        def flat_pullback(u: Array, w: Array) -> Array:
            return np.concatenate([real(part, "the pullback").ravel() for part in pullback(u, w)])

        operator = Products(n, unknown_cost(n), multiply, int(ends[-1]), flat_pullback)
        value, gradient = self._of(operator.checked())
        parts = np.split(gradient, ends[1:-1]) if self.wants_gradient else []
        return value, [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]
