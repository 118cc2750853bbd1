"""A spectral sum and a derivative of it, on the device: the core's orders, carried out."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import chebyshev, deflation, factored, lanczos
from .framework import Array
from .inspection import inspect
from .operators import Operator, congruent, dual
from .orders import FIRST_SEARCH, MOST_SEARCH, Action, Facts, Order, Planner, Report, first_report
from .request import CarriedBounds, Request
from .vectors import signs, uniform, units

#: To a tolerance, a matrix up to the first size is factored. One up to the second is
#: factored if probes would cost more.
_SMALL = 1024
_FACTORABLE = 5000


class Sum(NamedTuple):
    """The planner's last action, and what was found."""

    action: Any
    value: Array
    derivative: Sequence[Array]
    carried: Any


def estimate(
    operator: Operator,
    request: Request,
    seed: Any,
    carried: Any,
    slack: float = 0.0,
    along: tuple[Sequence[int], Sequence[Array]] | None = None,
) -> Sum:
    """The gradient is by the operator's wanted arrays. `along` has the places and the moves of some
    arrays, and asks for the Hessian's product with them in its place."""
    framework, n, method = operator.framework, operator.n, request.options.get("method")
    pair = uniform(framework, seed, n, 2)
    inspection = inspect(operator, pair)

    def differentiated(of: Operator) -> Operator:
        return of if along is None else dual(of, *along)

    def exactly() -> Sum:
        found = factored.total(operator, request, differentiated, inspection, slack)
        action = framework.choose(found[2], lambda: Action.FAILED, lambda: Action.DONE)
        return Sum(action, *found[:2], np.array(CarriedBounds()))

    def preconditioned() -> Sum:
        root, offset = deflation.sketch(operator, request.shift, seed)
        scaled = congruent(operator, request.shift, root)
        planner = Planner(scaled, request, None, is_preconditioned=True)
        facts = Facts(seed, carried, inspect(scaled, pair), offset)
        found = _follow(scaled, differentiated(scaled), planner, pair[:, :1], facts)
        return found._replace(value=found.value + offset)

    is_free = method in (None, "auto") and not request.gives("probes", "degree", "distribution")
    if method == "exact" or (is_free and n <= _SMALL):
        return _or_nan(operator, exactly())
    can_factor = is_free and n <= _FACTORABLE
    may_precondition = request.is_log and request.options.get("precondition") != "none"
    rank = deflation.rank_for(n) if may_precondition and not can_factor else 0
    planner = Planner(operator, request, slack, rank=rank, can_factor=can_factor)
    facts = Facts(seed, carried, inspection, np.float32(0))
    found = _follow(operator, differentiated(operator), planner, pair[:, :1], facts)
    if not (rank or can_factor):
        return _or_nan(operator, found)
    action, instead = (Action.PRECONDITION, preconditioned) if rank else (Action.FACTOR, exactly)
    return _or_nan(operator, framework.choose(found.action == action, instead, lambda: found))


def _or_nan(operator: Operator, found: Sum) -> Sum:
    def spoilt() -> Sum:
        nan = float("nan")
        return found._replace(
            value=nan * found.value, derivative=[nan * x for x in found.derivative]
        )

    return operator.framework.choose(found.action == Action.FAILED, spoilt, lambda: found)


def _follow(
    operator: Operator, moving: Operator, planner: Planner, start: Array, facts: Facts
) -> Sum:
    """Searches for bounds and runs rounds of probes, for as long as the planner says."""
    framework, request, width = operator.framework, planner.request, planner.request.width

    def probes_of(order: Order) -> Array:
        random = partial(signs, framework, order.key, order.first, order.lanes, operator.n, width)
        if not request.has_tolerance:
            return random()
        unit = partial(units, framework, order.first, operator.n, width)
        return framework.choose(order.are_units == 1, unit, random)

    def turn(state: tuple[Sum, Report, Any]) -> tuple[Sum, Report, Any]:
        so_far, report, steps = state
        report = report._replace(
            lanczos=lanczos.advance(operator, report.lanczos, steps, facts.inspection[-1])
        )
        order = planner.ask(report, facts)

        def probe() -> tuple[Sum, Array, Any]:
            samples, derivative, has_grown = chebyshev.run(moving, order.series, probes_of(order))

            def added() -> tuple[Array, Sequence[Array]]:
                parts = zip(so_far.derivative, derivative, strict=True)
                return so_far.value + samples.sum(), [a + b for a, b in parts]

            sums = framework.choose(order.is_first == 1, lambda: (samples.sum(), derivative), added)
            after = framework.choose(has_grown, lambda: Action.PROBE, lambda: Action.DONE)
            is_last = order.action == Action.LAST_PROBE
            action = framework.choose(is_last, lambda: after, lambda: Action.PROBE)
            return Sum(action, *sums, order.carried), samples, has_grown

        found, *seen = framework.choose(
            (order.action == Action.PROBE) | (order.action == Action.LAST_PROBE),
            probe,
            lambda: (so_far._replace(action=order.action), report.samples, report.has_grown),
        )
        return found, Report(order.memo, report.lanczos, *seen), order.search

    report = first_report(operator, lanczos.begin(operator, start, MOST_SEARCH), width)
    nothing = framework.zeros((), framework.real), moving.no_gradient(), np.array(CarriedBounds())
    # Each call to the host costs as much as a search on a thousand rows.
    unasked = 0 if request.gives("bounds") else FIRST_SEARCH
    steps = framework.choose(facts.carried[2] > 0, lambda: 0, lambda: unasked)
    first = Sum(Action.SEARCH, *nothing), report, steps
    return framework.loop(lambda state: state[0].action <= Action.PROBE, turn, first)[0]
