"""The exact sum of a small matrix, which is formed and factored on its device."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import NotFiniteError, NotPositiveDefiniteError, warn
from .deflation import deflate
from .framework import Array, dots, hermitian
from .inspection import noise_of
from .operators import Operator, congruent, interleave, multiply_wide, pull_wide
from .orders import describe
from .request import Request
from .vectors import units

#: The operator whose pullbacks give the wanted derivative: the same one, or its dual.
Differentiated: TypeAlias = Callable[[Operator], Operator]
#: The value, the derivative, and whether the matrix lies outside the domain.
Result: TypeAlias = tuple[Array, Sequence[Array], Any]

#: A matrix with a unit diagonal is singular if an eigenvalue is within so many roundings of 0.
_ROUNDINGS = 8.0
#: An error of up to so many roundings for each row is no news, whatever the tolerance.
_HARMLESS_ROUNDINGS = 100.0
_DEFAULT_RTOL = 1e-3


def total(
    operator: Operator,
    request: Request,
    differentiated: Differentiated,
    inspection: Array,
    slack: float,
) -> Result:
    def check(sums: NDArray[Any]) -> None:
        noise_of(sums, operator.framework.is_complex, slack)
        if not np.isfinite(sums[0]):
            raise NotFiniteError("a product with the matrix is not finite")

    by_method = _by_cholesky if request.is_log else _by_eigenvalues
    return by_method(operator, request, differentiated, inspection, check)


def form(operator: Operator) -> tuple[Array, Array]:
    """The Hermitian matrix, and the identity."""
    identity = units(operator.framework, 0, operator.n, operator.n)
    return hermitian(multiply_wide(operator, identity)), identity


def _derivative(
    operator: Operator, identity: Array, slope: Array, change: Callable[[Array], Array]
) -> Sequence[Array]:
    """The pullback of f′(A), where `change` takes a change in A to that in f′(A)."""
    if not operator.wanted:
        return []
    columns = operator.lift(identity)
    if operator.is_dual:
        moved = multiply_wide(operator, columns)[:, 1::2]
        slope = interleave(operator.framework, slope, change(hermitian(moved)))
    return pull_wide(operator, slope, columns)


def _by_cholesky(
    operator: Operator,
    request: Request,
    differentiated: Differentiated,
    inspection: Array,
    check: Callable[[NDArray[Any]], None],
) -> Result:
    framework, xp, shift = operator.framework, operator.framework.xp, request.shift

    def factor(matrix: Array) -> tuple[Array, Array, Array]:
        """log det, the inverse, and the largest and the root sum square of its eigenvalues once the
        matrix is scaled to a unit diagonal. Rounding moves log det by the latter."""
        pivots, inverse = framework.invert(matrix)
        roots = matrix.diagonal().real ** 0.5
        scaled = inverse * roots * roots[:, None]
        column = scaled[:, scaled.diagonal().real.argmax()]
        image = scaled @ column
        largest = (dots(image, image) / dots(column, column)) ** 0.5
        sizes = xp.stack([largest, dots(scaled, scaled).sum() ** 0.5])
        return 2 * xp.log(pivots).sum(), inverse, framework.epsilon * sizes

    def finish(of: Operator, value: Array, inverse: Array, roundings: Array) -> Any:
        slope = _derivative(differentiated(of), identity, inverse, lambda a: -inverse @ a @ inverse)
        return value, slope, roundings

    def refine() -> Any:
        # Rounding in the entries drowns a small shift, but not in products that are scaled first.
        root, offset = deflate(operator, shift, *xp.linalg.eigh(xp.nan_to_num(matrix)))
        scaled = congruent(operator, shift, root)
        value, inverse, roundings = factor(form(scaled)[0])
        return finish(scaled, value + offset, inverse, roundings)

    def judge(sums: NDArray[Any], value: float, roundings: NDArray[Any]) -> None:
        check(sums)
        if not _ROUNDINGS * roundings[0] < 1:
            raise NotPositiveDefiniteError(
                "the matrix is not positive definite: it is indefinite, or singular to working "
                "precision"
            )
        rtol, atol = (request.options.get(name) for name in ("rtol", "atol"))
        tolerance = max(atol or 0.0, (_DEFAULT_RTOL if rtol is None else rtol) * abs(value))
        if roundings[1] > max(tolerance, _HARMLESS_ROUNDINGS * framework.epsilon * operator.n):
            missed = f"the error {roundings[1]:.2e} is above the tolerance {tolerance:.2e}"
            warn([f"{missed}: rounding allows no better"], converged=False)

    matrix, identity = form(operator)
    first = factor(matrix + shift * identity)
    if shift > 0:
        is_accurate = first[2][0] < framework.epsilon**0.5
        value, slope, roundings = framework.choose(
            is_accurate, lambda: finish(operator, *first), refine
        )
    else:
        value, slope, roundings = finish(operator, *first)
    return value, slope, request.fails(framework, judge, inspection, value, roundings)


def _by_eigenvalues(
    operator: Operator,
    request: Request,
    differentiated: Differentiated,
    inspection: Array,
    check: Callable[[NDArray[Any]], None],
) -> Result:
    framework, xp, n = operator.framework, operator.framework.xp, operator.n
    planner, device = request.planner(), describe(operator, request)
    moving = differentiated(operator)

    def tabulate(sums: NDArray[Any], eigenvalues: NDArray[Any]) -> list[Any]:
        check(sums)
        eigenvalues = eigenvalues.astype(np.float64)
        order = bool(moving.wanted) + moving.is_dual
        return [planner.at_eigenvalues(device, eigenvalues, order).reshape(n, 3), 0]

    matrix, identity = form(operator)
    eigenvalues, basis = xp.linalg.eigh(xp.nan_to_num(matrix))
    table, has_failed = framework.call_host(
        lambda *sent: request.guarded(lambda: tabulate(*sent), lambda: [np.zeros((n, 3)), 1]),
        [((n, 3), framework.host_real), ((), np.int32)],
        *(inspection, eigenvalues),
    )
    values, slopes, curvatures = framework.cast(table, framework.real).T

    def change(moved: Array) -> Array:
        # Daleckii and Krein's divided differences, which for near eigenvalues are derivatives.
        gaps, sizes = eigenvalues[:, None] - eigenvalues, abs(eigenvalues + request.shift)
        is_near = abs(gaps) <= framework.epsilon ** (1 / 3) * (sizes[:, None] + sizes)
        divided = (slopes[:, None] - slopes) / xp.where(is_near, 1.0, gaps)
        divided = xp.where(is_near, 0.5 * (curvatures[:, None] + curvatures), divided)
        return basis @ (divided * (basis.conj().T @ moved @ basis)) @ basis.conj().T

    slope = _derivative(moving, identity, (basis * slopes) @ basis.conj().T, change)
    return values.sum(), slope, has_failed == 1
