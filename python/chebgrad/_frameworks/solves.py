"""(A + shift·I)⁻¹ B on the device, by conjugate gradients on each column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import NotFiniteError, NotPositiveDefiniteError, warn
from . import deflation, factored
from .framework import Array, dots
from .inspection import inspect, noise_of
from .operators import Operator
from .request import Request, halves
from .vectors import uniform

#: The default relative residual, and in `float32` this many roundings.
_RTOL = 1e-8
_SINGLE_ROUNDINGS = 8.0
#: After so many steps a preconditioner costs less than going on.
_PATIENCE = 100
#: Rounding delays the end past n steps. The most are this multiple, and at most the second number.
_STEPS_PER_ROW = 20
_MOST_STEPS = 100_000
#: The true residual drifts from that of the recurrence, and may be this many times the tolerance.
_DRIFT = 10.0


class _State(NamedTuple):
    steps: Any
    solution: Array
    residual: Array
    direction: Array
    #: rᴴ M r of each column, for the preconditioner M.
    weight: Array
    #: ‖r‖² of each column, which starts at 1. It is −1 for a direction of negative curvature.
    square: Array


@dataclass(frozen=True)
class _System:
    operator: Operator
    shift: float
    rtol: float
    #: G, for the preconditioner G².
    root: deflation.Deflation | None = None

    def __call__(self, block: Array) -> Array:
        return self.operator(block) + self.shift * block if self.shift else self.operator(block)

    def precondition(self, block: Array) -> Array:
        return block if self.root is None else self.root(self.root(block))

    def begin(self, solution: Array, residual: Array) -> _State:
        first = self.precondition(residual)
        return _State(0, solution, residual, first, dots(residual, first), dots(residual, residual))

    def is_open(self, state: _State) -> Any:
        return (state.square > self.rtol**2).any() & (state.square >= 0).all()

    def iterate(self, state: _State, limit: int) -> _State:
        framework = self.operator.framework
        step = framework.fuse(_step, self)
        return framework.loop(
            lambda state: self.is_open(state) & (state.steps < limit),
            lambda state: _State(state.steps + 1, *step((), state[1:])),
            state,
        )


def solve(operator: Operator, request: Request, right: Array, slack: float = 0.0) -> Array:
    framework, xp = operator.framework, operator.framework.xp
    rtol = request.options.get("rtol") or max(_RTOL, _SINGLE_ROUNDINGS * framework.epsilon)
    system = _System(operator, request.shift, rtol)
    # Columns of norm 1 keep all squares in range.
    largest = xp.amax(abs(right), 0)
    largest = largest + (largest == 0)
    scaled = right / largest
    norms = largest * dots(scaled, scaled) ** 0.5
    right = right / (norms + (norms == 0))

    pair = uniform(framework, halves(0), operator.n, 2)
    if request.options.get("method") == "exact":
        matrix, identity = factored.form(operator)
        solution = framework.invert(matrix + request.shift * identity)[1] @ right
        is_indefinite = xp.isnan(solution).any()
    else:
        state = _converge(system, request, right, pair)
        solution, is_indefinite = state.solution, (state.square < 0).any()

    def judge(sums: NDArray[Any], square: float, is_indefinite: bool, size: float) -> None:
        noise_of(sums, framework.is_complex, slack)
        if not np.isfinite([sums[0], size]).all():
            raise NotFiniteError("the right-hand side or a product with the matrix is not finite")
        if is_indefinite or not np.isfinite(square):
            raise NotPositiveDefiniteError("the matrix is not positive definite")
        # Without a tolerance of the user's, only a residual far above rounding is news.
        allowed = _DRIFT * rtol if request.gives("rtol") else framework.epsilon ** (1 / 3)
        if square > allowed**2:
            missed = f"the relative residual {square**0.5:.2e} is above the tolerance {rtol:.2e}"
            cause = "the matrix is too ill-conditioned for this precision and this work"
            warn([f"{missed}: {cause}"], converged=False)

    residual = right - system(solution)
    sent = inspect(operator, pair), dots(residual, residual).max(), is_indefinite, norms.max()
    has_failed = request.fails(framework, judge, *sent)
    return framework.choose(has_failed, lambda: float("nan") * right, lambda: norms * solution)


def _converge(system: _System, request: Request, right: Array, pair: Array) -> _State:
    operator, framework = system.operator, system.operator.framework
    most = min(_STEPS_PER_ROW * operator.n + _PATIENCE, _MOST_STEPS)
    if (products := request.options.get("max_matvecs")) is not None:
        most = max(1, products // right.shape[1])
    first = system.begin(framework.xp.zeros_like(right), right)
    rank = deflation.rank_for(operator.n)
    if not rank or most <= _PATIENCE or request.options.get("precondition") == "none":
        return system.iterate(first, most)
    state = system.iterate(first, _PATIENCE)

    def preconditioned() -> _State:
        scaled = replace(system, root=deflation.sketch(operator, system.shift, halves(1))[0])
        return scaled.iterate(scaled.begin(first.solution, right), most)

    def go_on() -> _State:
        # (tr A)²/tr A² is about how many eigenvalues carry the matrix.
        product = operator(pair)
        product = product / abs(product).max()
        mean, size = dots(pair, product).sum(), dots(product, product).sum()
        is_spiky = operator.n * mean**2 < 0.5 * rank * size * dots(pair, pair).sum()
        return framework.choose(is_spiky, preconditioned, lambda: system.iterate(state, most))

    return framework.choose(system.is_open(state), go_on, lambda: state)


def _step(system: _System, _: Sequence[Any], state: Sequence[Array]) -> Sequence[Array]:
    where = system.operator.framework.xp.where
    solution, residual, direction, weight, square = state
    product = system(direction)
    curvature, is_open = dots(direction, product), square > system.rtol**2
    # A column that has converged stays as it is.
    length = where(is_open, weight / where(is_open, curvature, 1.0), 0.0)
    solution, residual = solution + length * direction, residual - length * product
    scaled = system.precondition(residual)
    next_weight = dots(residual, scaled)
    square = next_weight if system.root is None else dots(residual, residual)
    direction = scaled + where(is_open, next_weight / where(is_open, weight, 1.0), 0.0) * direction
    return (
        solution,
        residual,
        direction,
        next_weight,
        where(is_open & (curvature <= 0), -1.0, square),
    )
