"""The matrix of a call, and who works on it: the core, or the framework on its device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._operand import INEXACT
from . import host, solves, sums
from .framework import Array, Framework
from .operators import Multiply, Operator, multiply_step, pull_step
from .request import Request, whole

#: One pair of vectors may show this many times the asymmetry of a stored matrix's entries.
_SHOWN_ASYMMETRY = 5.0
#: The roundings that a product may pile up.
_ROUNDINGS = 4.0


@dataclass(frozen=True)
class Matrix:
    """A function of some arrays. If it is stored, they are its values and perhaps their places."""

    n: int
    multiply: Multiply
    #: That of a stored matrix, which under `gram` need not be square.
    shape: tuple[int, ...] | None = None
    #: For a stored one, the product with its Hermitian part, which it stands for.
    hermitian: Multiply | None = None
    #: Whether it is known that a row of a product takes only a few rows of the block.
    is_stencil: bool = False
    #: The noise and asymmetry that its products may show, where that is more than is usual.
    slack: float = 0.0

    def operator(self, framework: Framework, arrays: Sequence[Array], wanted: Any = ()) -> Operator:
        return Operator(framework, self.n, self.multiply, arrays, wanted)

    def symmetrized(self) -> "Matrix":
        return replace(self, multiply=self.hermitian or self.multiply)

    def is_for_core(self, request: Request, is_on_cpu: bool) -> bool:
        return request.needs_core or (self.shape is not None and is_on_cpu)

    def _on_host(self, framework: Framework, arrays: Sequence[Array]) -> host.Stored:
        return host.Stored(self.shape or (), *map(framework.numpy, arrays))

    def sum_by_core(
        self, operator: Operator, request: Request, seed: Any
    ) -> tuple[Any, Sequence[Any]]:
        """The value and the gradient as NumPy arrays, in the framework's complex convention."""
        framework, sources = operator.framework, [operator.arrays[at] for at in operator.wanted]
        the_sum = host.Sum(request, whole(seed), bool(sources))

        def stored() -> tuple[Any, Sequence[Any]]:
            value, gradient = the_sum.stored(self._on_host(framework, operator.arrays))
            return value, [framework.cotangent(part) for part in gradient]

        def by_products() -> tuple[Any, Sequence[Any]]:
            multiply, pull = (framework.fuse(step, operator) for step in (multiply_step, pull_step))
            block = partial(framework.cast, dtype=framework.dtype)
            return the_sum.products(
                self.n,
                framework.is_complex,
                lambda w: framework.numpy(multiply((), [block(w)])),
                lambda u, w: list(map(framework.numpy, pull((), (block(u), block(w))))),
                [(tuple(source.shape), "complex" in str(source.dtype)) for source in sources],
            )

        def nans() -> tuple[Any, Sequence[Any]]:
            return np.nan, [np.full(tuple(source.shape), np.nan) for source in sources]

        return request.guarded(by_products if self.shape is None else stored, nans)

    def solve_by_core(self, operator: Operator, request: Request, right: Array) -> Any:
        stored = self._on_host(operator.framework, operator.arrays)
        solve = partial(host.solve, request, stored, operator.framework.numpy(right))
        return request.guarded(solve, lambda: np.full(tuple(right.shape), np.nan))

    def solve(self, operator: Operator, request: Request, right: Array) -> Array:
        return solves.solve(operator, request, right, self.slack)

    def sum(self, operator: Operator, request: Request, seed: Any, carried: Any) -> sums.Sum:
        return sums.estimate(operator, self._for(request), seed, carried, self.slack)

    def curvature(
        self, operator: Operator, request: Request, seed: Any, carried: Any, along: Any
    ) -> Sequence[Array]:
        """The Hessian's product with some moves. It always runs in the framework."""
        operator = replace(operator, multiply=self.symmetrized().multiply)
        request = self._for(request.in_framework())
        return sums.estimate(operator, request, seed, carried, self.slack, along).derivative

    def _for(self, request: Request) -> Request:
        """A compiled program pays for a preconditioner's memory even if it takes none. That can
        double the time of a few probes on a stencil, which is seldom close to a low rank."""
        if self.is_stencil and not request.has_tolerance and not request.shift:
            return replace(request, options={**request.options, "precondition": "none"})
        return request


def slack_of(epsilon: float) -> float:
    """That of a `matvec` whose blocks have this rounding."""
    return _ROUNDINGS * float(epsilon)


def stored(
    shape: tuple[int, ...], gram: bool, times: Callable[[bool, Sequence[Array], Array], Array]
) -> Matrix:
    """`times(adjoint, arrays, block)` is the product with the matrix or with its adjoint."""
    if len(shape) != 2:
        raise ValueError(f"the matrix must have two dimensions, but its shape is {shape}")
    rows, cols = shape
    if not rows * cols:
        raise ValueError("the matrix is empty")
    if gram:
        is_tall = cols < rows
        return Matrix(min(shape), lambda a, v: times(is_tall, a, times(not is_tall, a, v)), shape)
    if rows != cols:
        raise ValueError(f"the matrix is {rows} x {cols}, not square; with gram=True it may be")

    def hermitian(arrays: Sequence[Array], block: Array) -> Array:
        return 0.5 * (times(False, arrays, block) + times(True, arrays, block))

    return Matrix(rows, partial(times, False), shape, hermitian, slack=_SHOWN_ASYMMETRY * INEXACT)


def check_solve(matrix: Matrix, request: Request, shape: tuple[int, ...]) -> None:
    """Refuses a right-hand side of this shape that does not fit, and options that are for sums."""
    if len(shape) not in (1, 2) or shape[0] != matrix.n:
        raise ValueError(
            f"b must be a vector or a block with {matrix.n} rows, but its shape is {shape}"
        )
    for name in ("atol", "probes", "degree", "distribution", "gradient_rtol", "derivative"):
        if request.gives(name):
            raise TypeError(f"{name} is for spectral sums. A solve has rtol")
    if request.options.get("pseudo") or request.gives("null_space"):
        raise ValueError("a null space cannot be left out of a differentiable solve")
    if request.needs_core and matrix.shape is None:
        raise ValueError(
            "with a matvec, solve takes rtol, max_matvecs, method='exact' and precondition='none'"
        )
    request.planner()
