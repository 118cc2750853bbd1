"""A round of probes: the Chebyshev recurrence on a block, and its reverse pass.

With w_(k+1) = 2Ã w_k − w_(k−1), a probe's sample is Σ p_k w_k·w_k + q_k w_k·w_(k−1). The reverse
pass recovers each w_k from the two after it, so memory does not grow with the degree:

    z_k = 2Ã z_(k+1) − z_(k+2) + q_k w_(k−1) + 2 p_k w_k + q_(k+1) w_(k+1)
    gradient = Σ z_(k+1)ᴴ (∂2Ã/∂θ) w_k

The first step has Ã for 2Ã. Steps are taken in pairs: two blocks then end where they began, and a
compiled loop need not copy them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .framework import Array, dots
from .operators import Operator


class Series(NamedTuple):
    """A drawn series, as the core gives it."""

    #: 2Ã = scale · A + shift.
    scale: Any
    shift: Any
    #: The most that ‖w_k‖² grows by, if the bounds hold.
    limit: Any
    #: An even number of steps.
    depth: Any
    #: p_k and q_k, and zeros in the row past the depth.
    weights: Any

    def at(self, k: Any) -> list[Any]:
        """The scale and shift of the step from w_k."""
        half = 1 - 0.5 * (k == 0)
        return [half * self.scale, half * self.shift]

    def sources(self, k: Any) -> list[Any]:
        """The weights of w_(k−1), w_k and w_(k+1) in z_k."""
        return [self.weights[k, 1], 2 * self.weights[k, 0], self.weights[k + 1, 1]]


class Round(NamedTuple):
    #: One for each probe.
    samples: Array
    gradient: Sequence[Array]
    has_grown: Any


def run(operator: Operator, series: Series, probes: Array) -> Round:
    framework, block = operator.framework, operator.lift(1 * probes)
    masses, weights = dots(probes, probes), series.weights
    # The reverse pass gives the samples too, so only a value alone needs inner products.
    has_gradient = bool(operator.wanted)
    forward = framework.fuse(_two_steps if has_gradient else _two_summed_steps, operator, True)

    def ahead(pair: Any, state: Any) -> Any:
        k = 2 * pair
        rows = [*series.at(k), *series.at(k + 1)]
        if not has_gradient:
            rows += [weights[k + step, column] for step in (1, 2) for column in (0, 1)]
        return forward(rows, state)

    start = [
        block,
        framework.xp.zeros_like(block),
        *([] if has_gradient else [weights[0, 0] * masses]),
    ]
    last, before, *sums = framework.repeat(0, series.depth // 2, ahead, start)
    # Outside the bounds a vector grows with every step, so the last one shows it. So does a NaN.
    ends = operator.primal(last)
    has_grown = ~(dots(ends, ends) <= series.limit * masses).all()
    if not has_gradient:
        return Round(sums[0], [], has_grown)

    backward = framework.fuse(_two_steps_back, operator, True)

    def back(pair: Any, state: Any) -> Any:
        k = series.depth - 1 - 2 * pair
        rows = [*series.at(k), *series.sources(k), *series.at(k - 1), *series.sources(k - 1)]
        return backward(rows, state)

    of_before, of_last, _ = series.sources(series.depth)
    z = framework.combine((of_before, before), (of_last, last))
    end = [before, last, z, framework.xp.zeros_like(z), *operator.no_gradient()]
    _, _, z, _, *gradient = framework.repeat(0, series.depth // 2, back, end)
    # z_0 is the gradient of a quadratic form by its probe.
    return Round(0.5 * dots(probes, operator.primal(z)), gradient, has_grown)


def _two_steps(operator: Operator, rows: Sequence[Any], state: Sequence[Array]) -> list[Array]:
    w, before = state
    for scale, shift in (rows[:2], rows[2:4]):
        w, before = operator.framework.combine((scale, operator(w)), (shift, w), (-1, before)), w
    return [w, before]


def _two_summed_steps(operator: Operator, rows: Sequence[Any], state: Any) -> list[Array]:
    (first, before, sums), (p, q, next_p, next_q) = state, rows[4:]
    last, w = _two_steps(operator, rows, [first, before])
    sums = sums + p * dots(w, w) + q * dots(w, first)
    return [last, w, sums + next_p * dots(last, last) + next_q * dots(last, w)]


def _two_steps_back(operator: Operator, rows: Sequence[Any], state: Sequence[Any]) -> list[Array]:
    combine, (w, after, z, z_after, *sums) = operator.framework.combine, state
    for scale, shift, of_before, of_own, of_after in (rows[:5], rows[5:]):
        product, gradient = operator.pull(w)
        parts = zip(sums, gradient(z), strict=True)
        sums = [combine((scale, part), (1, total)) for total, part in parts]
        before = combine((scale, product), (shift, w), (-1, after))
        sources = (of_before, before), (of_own, w), (of_after, after)
        z, z_after = combine((scale, operator(z)), (shift, z), (-1, z_after), *sources), z
        w, after = before, w
    return [w, after, z, z_after, *sums]
