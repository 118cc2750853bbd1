"""What the PyTorch and JAX operations share: a sum and its gradient, on NumPy arrays.

A stored matrix stands for its symmetric part, as long as it is close to that. Networks in low
precision and finite-difference checks both produce such matrices. The gradient G by a complex one
is that for which the sum changes by the real part of Σ conj(G_ij) dA_ij.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _options
from .._arrays import Array, is_complex, paired, real, refuse_masked
from .._operand import INEXACT, Products, check_complex_linear, on_real_form, unknown_cost
from .._options import Function
from .._subject import Subject
from .._tasks import with_gradient, without_gradient


def check(matrix: object, theta: object, n: int | None, options: Mapping[str, Any]) -> None:
    """Refuses arguments that do not go together, before any tracing."""
    _options.check(options)
    _options.refuse_entry_rtol(options)
    if not callable(matrix):
        if theta is not None or n is not None:
            raise TypeError("theta and n go with a function matvec(theta, V), not with a matrix")
    elif n is None:
        raise TypeError("a function matvec(theta, V) needs n, the size of its matrix")
    elif options.get("gram") or options.get("executor") is not None:
        raise TypeError("gram and executor need a stored matrix")
    refuse_masked(matrix, "the matrix")
    if not isinstance(options.get("shift", 0.0), int | float | np.integer | np.floating):
        raise TypeError("shift must be a plain number. To differentiate by it, add it to A")


@dataclass(frozen=True)
class Sum:
    """One spectral sum. Each method returns its value, and its gradient if that is wanted."""

    function: Function
    options: Mapping[str, Any]
    wants_gradient: bool

    def _of(self, matrix: Any) -> tuple[float, Any]:
        subject = Subject(matrix, self.options, asymmetry=INEXACT)
        if self.wants_gradient:
            estimate = with_gradient(subject, self.function, self.options)
        else:
            [estimate] = without_gradient(subject, [self.function], self.options)
        return estimate.value, estimate.gradient

    def dense(self, stack: NDArray[Any]) -> tuple[Array, NDArray[Any] | None]:
        """Leading dimensions are a batch of matrices."""
        if stack.ndim <= 2:
            value, gradient = self._of(stack)
            return np.asarray(value), gradient
        values = np.empty(stack.shape[:-2])
        gradients = np.empty(stack.shape, _wide(stack)) if self.wants_gradient else None
        for index in np.ndindex(values.shape):
            values[index], gradient = self._of(stack[index])
            if gradients is not None:
                gradients[index] = gradient
        return values, gradients

    def sparse(
        self, shape: tuple[int, ...], rows: NDArray[Any], cols: NDArray[Any], values: NDArray[Any]
    ) -> tuple[float, NDArray[Any] | None]:
        """The gradient is by `values`, whose places may repeat."""
        # Repeated booleans are summed as booleans, as in both frameworks.
        entries = values if values.dtype.kind in "bc" else real(values, "the matrix")
        matrix = sp.csr_array((entries, (rows, cols)), shape=shape)
        value, gradient = self._of(matrix)
        if gradient is None:
            return value, None
        return value, np.asarray(gradient[rows, cols]).ravel() if len(rows) else np.empty(0)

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
