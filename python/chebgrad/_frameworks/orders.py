"""Asking the core's planner what to do next. Only the small tables here cross to the host."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .chebyshev import Series
from .framework import Array
from .inspection import noise_of
from .lanczos import Lanczos
from .operators import Operator
from .request import CarriedBounds, Request, halves, whole

#: The planner's first order, if there are no bounds to trust.
FIRST_SEARCH = 20
#: The most Lanczos steps, which prove a condition number of about 400,000.
MOST_SEARCH = 4000
#: The most Chebyshev steps. A traced program's table is this long, unless `degree` needs more.
_MOST_TRACED_DEPTH = 4096
_MOST_DEPTH = 1 << 20
#: The planner's notes are so many doubles, which cross as pairs of words.
_MEMO = 8


class Action:
    """The planner's, and then two that end its loop."""

    SEARCH, PROBE, LAST_PROBE, PRECONDITION, FACTOR, DONE, FAILED = range(7)


class Order(NamedTuple):
    action: Any
    #: The Lanczos steps that there should be in all.
    search: Any
    #: Whether the sums so far are dropped, and how many probes of the block count.
    is_first: Any
    lanes: Any
    #: Unit vectors from row `first`, or else signs from bit `first` of the key's stream.
    are_units: Any
    first: Any
    key: Any
    series: Series
    memo: Any
    carried: Any


class Facts(NamedTuple):
    """What is the same in every report."""

    seed: Any
    carried: Any
    inspection: Array
    #: What a preconditioner has taken out of the sum.
    offset: Any


class Report(NamedTuple):
    memo: Any
    lanczos: Lanczos
    samples: Array
    has_grown: Any


def first_report(operator: Operator, lanczos: Lanczos, width: int) -> Report:
    samples = operator.framework.zeros((width,), operator.framework.real)
    return Report(np.zeros(2 * _MEMO, np.uint32), lanczos, samples, False)


def describe(operator: Operator, request: Request, **abilities: Any) -> dict[str, Any]:
    """The fields of the planner's `Device`."""
    framework = operator.framework
    depth = _MOST_TRACED_DEPTH if framework.is_traced else _MOST_DEPTH
    return {
        "n": operator.n * (1 + framework.is_complex),
        "is_complex": framework.is_complex,
        "is_single": framework.is_single,
        "wants_gradient": bool(operator.wanted),
        "most_search": MOST_SEARCH,
        "most_depth": max(depth, 2 * (request.options.get("degree") or 0)),
        "rank": 0,
        "is_preconditioned": False,
        "can_factor": False,
        **abilities,
    }


class Planner:
    """The planner of one operator. `slack` is for `noise_of`."""

    def __init__(
        self, operator: Operator, request: Request, slack: float | None, **abilities: Any
    ) -> None:
        self.framework, self.request, self.slack = operator.framework, request, slack
        self.native, self.device = request.planner(), describe(operator, request, **abilities)

    def ask(self, report: Report, facts: Facts) -> Order:
        real, lanczos = self.framework.host_real, report.lanczos
        layout = [
            ((7,), np.int32),
            ((2,), np.uint32),
            ((3,), real),
            ((self.device["most_depth"] + 2, 2), real),
            ((2 * _MEMO,), np.uint32),
            ((3,), np.float32),
        ]
        sent = report.memo, lanczos.steps, lanczos.table, report.samples, report.has_grown, *facts
        answer = self.framework.call_host(self._answer, layout, *sent)
        (*counts, depth), key, (scale, shift, limit), weights, memo, carried = answer
        return Order._make(
            [*counts, key, Series(scale, shift, limit, depth, weights), memo, carried]
        )

    def _answer(self, *report: NDArray[Any]) -> list[Any]:
        def failed() -> list[Any]:
            nothing = halves(0), [0.0] * 3, np.zeros((0, 2)), report[0], CarriedBounds()
            return [[Action.FAILED] + [0] * 6, *nothing]

        return self.request.guarded(lambda: self._order(*report), failed)

    def _order(self, *report: NDArray[Any]) -> list[Any]:
        memo, steps, table, samples, has_grown, seed, carried, inspection, offset = report
        fields = {
            "memo": memo.copy().view(np.float64),
            "lanczos": table.reshape(-1, 2)[:steps].astype(np.float64),
            "samples": samples.astype(np.float64),
            "has_grown": bool(has_grown),
            "seed": whole(seed),
            "carried": carried.tolist(),
            "noise": noise_of(inspection, self.framework.is_complex, self.slack),
            "offset": float(offset),
        }
        order = self.native.order(self.device, fields)
        if order["warnings"]:
            warn(order["warnings"], order["converged"])
        weights = order["weights"].reshape(-1, 2)
        names = "action", "search", "is_first", "lanes", "are_units", "first"
        return [
            [*(int(order[name]) for name in names), len(weights) - 2],
            halves(order["key"]),
            [order["scale"], order["shift"], order["limit"]],
            weights,
            order["memo"].view(np.uint32),
            order["carried"] or CarriedBounds(),
        ]
