"""Objectives with many parameters, their exact gradients, and SciPy's L-BFGS-B on those."""

from __future__ import annotations

import contextlib
import time
from dataclasses import dataclass, field
from typing import Any

import common  # noqa: F401

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import chebgrad


@dataclass
class Objective:
    """−log det A(θ) + c · θ, or tr A(θ)⁻¹. Weights are not negative."""

    family: Any
    start: Any
    linear: Any = None
    total: float | None = None
    function: str = "log"
    pseudo: bool = False
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def is_weighted(self) -> bool:
        return isinstance(self.family, chebgrad.Weighted)

    def minimize(self, tolerance: float | None) -> Any:
        return chebgrad.minimize(
            self.family,
            self.start,
            self.function,
            weight=-1 if self.function == "log" else 1,
            linear=self.linear,
            limits=(0, np.inf) if self.is_weighted else None,
            total=self.total,
            pseudo=self.pseudo,
            tolerance=tolerance,
            **self.settings,
        )

    def value(self, theta: Any, **accuracy: Any) -> float:
        """Exact, unless an accuracy is given."""
        matrix, options = self.family(theta), accuracy or {"method": "exact"}
        found = chebgrad.spectral_sum(matrix, self.function, pseudo=self.pseudo, **options).value
        linear = 0 if self.linear is None else self.linear @ theta
        return float(linear + (-found if self.function == "log" else found))


class Exact:
    """Sums and their gradients by θ, on one prepared matrix whose pattern stays."""

    def __init__(self, family: Any, pseudo: bool = False) -> None:
        self.family, self.pseudo, self.prepared = family, pseudo, None
        self.spread = None
        if isinstance(family, chebgrad.Entries):
            self.pattern, self.base = family(np.arange(1.0, family.parameters + 1)), 0
            owners, count = self.pattern.data.astype(int) - 1, self.pattern.nnz
            self.spread = sp.csr_array((np.ones(count), owners, np.arange(count + 1)))
        elif sp.issparse(family.B):
            self._spread_edges()

    def _spread_edges(self) -> None:
        """The map from weights to entries, for a B with two entries in each row."""
        B, n = self.family.B, self.family.B.shape[1]
        self.pattern = sp.csr_array(B.T @ B + sp.eye_array(n)).sorted_indices()
        stored = self.pattern.tocoo()
        ends, signs = B.indices.reshape(-1, 2).astype(np.int64), B.data.reshape(-1, 2)
        wanted = (n * ends[:, :, None] + ends[:, None, :]).ravel()
        places = np.searchsorted(n * stored.row.astype(np.int64) + stored.col, wanted)
        products = (signs[:, :, None] * signs[:, None, :]).ravel()
        self.spread = sp.csc_array((products, places, 4 * np.arange(len(ends) + 1))).copy()
        self.spread.resize(stored.nnz, len(ends))
        self.base = 0 if self.family.base is None else self.family.base[stored.row, stored.col]

    def __call__(self, theta: Any, function: str = "log") -> tuple[float, Any]:
        if self.spread is None:
            matrix = (self.family.B.T * theta) @ self.family.B
        else:
            parts = self.spread @ theta + self.base, self.pattern.indices, self.pattern.indptr
            matrix = sp.csr_array(parts)
        if self.prepared is None:
            self.prepared = chebgrad.prepare(matrix, method="exact", pseudo=self.pseudo)
        else:
            self.prepared.update(matrix)
        found = self.prepared.spectral_sum(function, gradient=True)
        if self.spread is None:
            B = self.family.B
            return found.value, np.einsum("ij,ij->i", B @ found.gradient, B)
        return found.value, self.spread.T @ found.gradient.data


@dataclass
class Descent:
    """A run of the peer. `value` is its least at a feasible point."""

    seconds: float
    evaluations: int
    value: float


class _Done(Exception):
    pass


def lbfgsb(objective: Objective, variables: str, goal: float, most_seconds: float) -> Descent:
    """Runs until a value is at most `goal`, on θ "scaled" by its curvature or on its "logarithms".

    A total leaves only bounds: both sums are homogeneous, so a price on Σθ gives the same
    proportions, and each point is judged as if it were scaled to the total.
    """
    begun, run = time.perf_counter(), Descent(0.0, 1, np.inf)
    family, start, total = objective.family, objective.start, objective.total
    exact, is_log = Exact(family, objective.pseudo), objective.function == "log"
    first = exact(start, objective.function)
    rank = first[1] @ start
    price = objective.linear if total is None else abs(rank) / total
    # The roots of the Hessian's diagonal: at the optimum where the linear term tells them.
    if not objective.is_weighted:
        variances = price[family.rows == family.columns]
        products = variances[family.rows] * variances[family.columns]
        scales = np.sqrt(
            np.where(family.rows == family.columns, products, 2 * products + price**2 / 2)
        )
    elif total is None:
        scales = price
    else:
        scales = first[1] if is_log else np.sqrt(-2 * first[1] * exact(start)[1])
    is_scaled = variables == "scaled"
    origin = start * scales if is_scaled else np.log(start) * start * scales
    last: list[Any] = []

    def value_and_gradient(x: Any) -> tuple[float, Any]:
        theta = x / scales if is_scaled else np.exp(np.minimum(x / (start * scales), 50))
        try:
            run.evaluations += bool(last)
            found, slopes = exact(theta, objective.function) if last else first
        except np.linalg.LinAlgError:
            # The parabola that this gives the line search is least a quarter of the way here.
            return last[1] + abs(last[2] @ (x - last[0])), -3 * last[2]
        found, slopes = (-found, -slopes) if is_log else (found, slopes)
        value = feasible = found + np.sum(price * theta)
        if total is not None:
            excess = theta.sum() / total
            feasible = found + rank * np.log(excess) if is_log else found * excess
        run.value = min(run.value, feasible)
        if run.value <= goal or time.perf_counter() - begun > most_seconds:
            raise _Done
        gradient = (slopes + price) / scales * (1 if is_scaled else theta / start)
        if not last or value < last[1]:
            last[:] = x.copy(), value, gradient
        return value, gradient

    # A graph must stay connected.
    least = 1e-6 * origin if objective.pseudo else 0
    bounds = scipy.optimize.Bounds(least, np.inf) if is_scaled and objective.is_weighted else None
    if not is_scaled and not is_log:
        bounds = scipy.optimize.Bounds(*(origin + end * start * scales for end in (-12, 6)))
    never = {"ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
    with contextlib.suppress(_Done):
        scipy.optimize.minimize(
            value_and_gradient, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=never
        )
    run.seconds = time.perf_counter() - begun
    return run


def incidence(links: Any) -> sp.csr_array:
    """A row of 1 and −1 for each edge of the largest component of a graph."""
    labels = connected_components(links, directed=False)[1]
    inside = labels == np.bincount(labels).argmax()
    ends = np.column_stack(sp.triu(sp.csr_array(links)[inside][:, inside], 1).nonzero())
    signs, offsets = np.tile([1.0, -1.0], len(ends)), 2 * np.arange(len(ends) + 1)
    return sp.csr_array((signs, ends.ravel(), offsets))


def grid_edges(side: int, dimensions: int = 3) -> sp.csr_array:
    """Those along the first axis come first."""
    cells = np.arange(side**dimensions, dtype=np.int32).reshape((side,) * dimensions)
    along = [
        [cells.take(range(first, first + side - 1), axis).ravel() for first in (0, 1)]
        for axis in range(dimensions)
    ]
    ends = np.concatenate(along, axis=1).T
    signs, offsets = np.tile([1.0, -1.0], len(ends)), 2 * np.arange(len(ends) + 1, dtype=np.int32)
    return sp.csr_array((signs, ends.ravel(), offsets))


def edge_weights(side: int, entry_rtol: float | None = None) -> tuple[Objective, Any]:
    """Log-normal weights on a cube, which are best when each edge costs its resistance there."""
    family = chebgrad.Weighted(grid_edges(side), 0.01 * sp.eye_array(side**3))
    best = np.exp(np.random.default_rng(0).standard_normal(family.parameters))
    if entry_rtol is None:
        costs = Exact(family)(best)[1]
    else:
        costs = chebgrad.diag(family(best), "inverse", rows=family.B, entry_rtol=entry_rtol).values
    return Objective(family, np.ones(family.parameters), costs), best


def precision(side: int) -> tuple[Objective, Any]:
    """A precision on a cube, which is the likeliest given its inverse on its pattern."""
    graph = chebgrad.Weighted(grid_edges(side), 0.04 * sp.eye_array(side**3))
    matrix = graph(np.exp(0.5 * np.random.default_rng(0).standard_normal(graph.parameters)))
    family = chebgrad.Entries(matrix)
    best, is_diagonal = family.theta(matrix), family.rows == family.columns
    moments = Exact(family)(best)[1]
    return Objective(family, np.where(is_diagonal, 1 / moments, 0), moments), best


def design(count: int, unknowns: int) -> Objective:
    random = np.random.default_rng(0)
    rows = random.standard_normal((count, unknowns))
    rows *= np.exp(0.3 * random.standard_normal((count, 1)))
    return Objective(chebgrad.Weighted(rows), np.full(count, 1 / count), total=1.0)
