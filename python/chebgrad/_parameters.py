"""The user's θ, of any shape and perhaps with labels, as the flat vector of the native loop."""

from typing import Any

import numpy as np

from . import _labels
from ._arrays import Array, is_pandas, real
from ._families import Entries, Weighted

#: Up to so many parameters, "auto" takes Newton's steps, and differences are affordable.
FEW = 100


class Parameters:
    """Their start and their limits. A limit is one number for all, or one for each."""

    def __init__(self, A: object, theta: Any, limits: Any, total: float | None) -> None:
        self.rows = _labels.of_rows(theta)
        self.columns = theta.columns if is_pandas(theta, "DataFrame") else None
        if isinstance(A, Weighted) and A._weight_labels is not None:
            self.rows = A._weight_labels
        start = A._start(theta) if isinstance(A, Weighted | Entries) else real(theta, "theta")
        self.start, self.shape, self.size = start.reshape(-1), start.shape, start.size
        sides = [None, None] if limits is None else list(limits)
        if len(sides) != 2:
            raise ValueError("limits must be a pair: the lowest and the highest theta")
        if isinstance(A, Entries):
            sides = [A._sides(side) for side in sides]
        self.lower, self.upper = (
            self.each(end if side is None else side, "limits")
            for side, end in zip(sides, (-np.inf, np.inf), strict=True)
        )
        if total is not None:
            self.lower = np.maximum(self.lower, 0)
        #: For each function whose last differences were poor, a warning.
        self.doubts: dict[str, str] = {}

    def limits_of(self, index: int) -> tuple[float, float]:
        return self.lower[index % self.lower.size], self.upper[index % self.upper.size]

    def flat(self, values: Any, what: str) -> Array:
        """A number for each parameter."""
        array = self._ordered(values, what)
        if array.size != self.size:
            raise ValueError(f"{what} has shape {array.shape}, but theta has {self.shape}")
        return array.reshape(-1)

    def each(self, values: Any, what: str) -> Array:
        """The same after broadcasting, but a single number stays one."""
        array = self._ordered(values, what)
        if array.size == 1:
            return array.flatten()
        try:
            return np.broadcast_to(array, self.shape).flatten()
        except ValueError:
            fault = f"{what} has shape {array.shape}, but theta has {self.shape}"
            raise ValueError(fault) from None

    def nearby(self, flat: Array) -> Array:
        """A point close by and within the limits, in general position even in single precision."""
        shares = np.random.default_rng(0).uniform(1e-4, 2e-4, self.size)
        moves = shares * np.where(flat == 0, 1.0, np.abs(flat))
        above, below = np.minimum(self.upper - flat, moves), np.minimum(flat - self.lower, moves)
        return flat + 0.5 * np.where(above >= below, above, -below)

    def _ordered(self, values: Any, what: str) -> Array:
        values = _labels.matched(values, self.rows, what, "theta")
        if is_pandas(values, "DataFrame"):
            values = _labels.matched(values.T, self.columns, what, "theta").T
        return real(values, what)
