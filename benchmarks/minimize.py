"""Optimisation with many parameters, against L-BFGS-B on our exact gradient and graphical lasso."""

from __future__ import annotations

import contextlib
import io
import pickle
import runpy
import tempfile
import time
import warnings
from functools import partial
from typing import Any

import common

import numpy as np
import objectives
import problems
import scipy.sparse as sp
from objectives import Objective, lbfgsb
from threadpoolctl import threadpool_limits

import chebgrad

#: The tolerance of the large problems, in nats a parameter.
NATS = 1e-3
OURS = ["steps", "seconds", "true gap", "its gap", "stop"]
HEADER = ["problem", "parameters", "tolerance", *OURS]
HEADER += ["L-BFGS-B's seconds", "evaluations", "on", "times sooner"]
#: The peer gives up after so many seconds.
PATIENCE = 10 if common.QUICK else 30


def variables_for(objective: Objective) -> list[str]:
    """The likelier winner comes first, since a run ends once it is later than the best."""
    if not objective.is_weighted:
        return ["scaled"]
    return ["scaled", "logarithms"][:: -1 if objective.pseudo else 1]


def race(name: str, objective: Objective, least: float, tolerance: float, turns: int) -> list[Any]:
    """The peer is stopped once its true gap is within the tolerance, in its best variables."""
    goal, best, patience = least + tolerance, None, PATIENCE
    for variables in variables_for(objective):
        run = lbfgsb(objective, variables, goal, patience)
        if run.value <= goal and run.seconds < patience:
            best, patience = (variables, run), run.seconds
    works = [partial(objective.minimize, tolerance)]
    if best and turns > 1:
        works.append(partial(lbfgsb, objective, best[0], goal, PATIENCE))
    (seconds, solution), *again = common.in_turns(works, turns)
    row = [name, objective.family.parameters, tolerance, solution.iterations, seconds]
    row += [objective.value(solution.theta) - least, solution.gap, solution.stop]
    if best is None:
        return [*row, "never", None, None, None]
    theirs = again[0][0] if again else best[1].seconds
    return [*row, theirs, best[1].evaluations, best[0], theirs / seconds]


def known_optimum(name: str, objective: Objective, best: Any) -> None:
    row = race(name, objective, objective.value(best), NATS * len(best), 3)
    common.table(f"To {NATS} nats a parameter from a known optimum", HEADER, [row])


def graph() -> None:
    side = 12 if common.QUICK else 48
    known_optimum(f"edge weights, {side}³", *objectives.edge_weights(side))


def precision() -> None:
    side = 10 if common.QUICK else 40
    known_optimum(f"precision, {side}³", *objectives.precision(side))


LARGE = """
import json, pickle, sys
import numpy as np
import chebgrad

with open(sys.argv[1], "rb") as file:
    family, costs, tolerance = pickle.load(file)
s = chebgrad.minimize(family, 1, weight=-1, linear=costs, limits=(0, np.inf), tolerance=tolerance)
np.save(sys.argv[2], s.theta)
print(json.dumps({"steps": s.iterations, "seconds": s.seconds, "gap": s.gap, "stop": s.stop}))
"""


def large() -> None:
    side = 16 if common.QUICK else 100
    objective, best = objectives.edge_weights(side, entry_rtol=0.005)
    tolerance = NATS * len(best)
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/problem", "wb") as file:
            pickle.dump((objective.family, objective.linear, tolerance), file)
        run = common.python(LARGE, f"{folder}/problem", f"{folder}/theta.npy")
        found = np.load(f"{folder}/theta.npy")
    value = partial(objective.value, rtol=0, atol=0.01 * tolerance)
    row = [f"edge weights, {side}³", len(best), tolerance, run["steps"], run["seconds"]]
    row += [value(found) - value(best), run["gap"], run["stop"], run.peak_megabytes]
    title = "With no peer. The costs are good to 0.5%, and the true gap to 2% of the tolerance"
    common.table(title, [*HEADER[:8], "peak MB"], [row])


def factored() -> None:
    cases = [("D-optimal design", objectives.design(*(300, 10) if common.QUICK else (2000, 40)))]
    links = problems.power_law_laplacian(300) if common.QUICK else problems.adjacency("ca-GrQc.mtx")
    if links is not None:
        family = chebgrad.Weighted(objectives.incidence(links))
        ones = np.ones(family.parameters)
        for name, f in [("most spanning trees", "log"), ("least total resistance", "inverse")]:
            cases.append((name, Objective(family, ones, None, ones.sum(), f, pseudo=True)))
    rows = []
    for name, objective in cases:
        first = objective.value(objective.start)
        # No optimum is known, so both run far past the tolerances.
        found = [objective.value(objective.minimize(1e-8 * abs(first)).theta)]
        for variables in variables_for(objective):
            found.append(lbfgsb(objective, variables, -np.inf, 1 if common.QUICK else 20).value)
        least = min(found)
        unit = len(objective.start) if objective.function == "log" else least
        rows += [race(name, objective, least, nats * unit, 5) for nats in (NATS, NATS / 100)]
    title = f"With a total, to {NATS} and {NATS / 100} nats a parameter or of the total resistance"
    common.table(title, HEADER, rows)


def lasso() -> None:
    from sklearn.covariance import graphical_lasso
    from sklearn.datasets import make_sparse_spd_matrix

    n, rows = 30 if common.QUICK else 200, []
    truth = make_sparse_spd_matrix(n, alpha=1 - 4 / n, norm_diag=True, random_state=0)
    noise = np.random.default_rng(0).standard_normal((n, 2 * n))
    S = np.corrcoef(np.linalg.solve(np.linalg.cholesky(truth).T, noise))

    def ours(alpha: float, tolerance: float = 1e-4) -> tuple[Any, Any]:
        family = chebgrad.Entries(np.ones((n, n)))
        found = chebgrad.minimize(family, 1, weight=-1, linear=S, l1=alpha, tolerance=tolerance)
        return family(found.theta).toarray(), found

    def value(A: Any, alpha: float) -> float:
        penalty = alpha * (np.abs(A).sum() - np.trace(A))
        return float(np.vdot(S, A) - np.linalg.slogdet(A)[1] + penalty)

    for alpha in (0.3, 0.1, 0.03):
        works = partial(ours, alpha), partial(graphical_lasso, S, alpha)
        (seconds, (A, found)), (theirs, (_, B)) = common.in_turns(works, 3)
        with threadpool_limits(common.THREADS, "blas"):
            theirs = min(theirs, common.timed(works[1], 2)[0])
        least = min(value(each, alpha) for each in (A, B, ours(alpha, 1e-8)[0]))
        row = [alpha, found.iterations, seconds, value(A, alpha) - least, found.gap, found.stop]
        row += [np.count_nonzero(A), theirs, value(B, alpha) - least, np.count_nonzero(B)]
        rows.append([*row, theirs / seconds])
    header = [
        "λ",
        *OURS,
        "entries",
        "scikit-learn's seconds",
        "true gap",
        "entries",
        "times sooner",
    ]
    common.table(f"Graphical lasso of size {n}, on the correlations of {2 * n} draws", header, rows)


def seeded(seed: int) -> tuple[str, Objective, Any, Any]:
    """A problem whose linear term makes a drawn θ optimal, that θ, and the weights of its l1."""
    random = np.random.default_rng(seed)
    kind = ["limits", "total", "entries", "l1", "design"][seed % 5]
    B = objectives.grid_edges(*[(random.integers(5, 25), 2), (random.integers(4, 10), 3)][seed % 2])
    if kind == "design":
        B = random.standard_normal((random.integers(50, 500), random.integers(4, 20)))
    family = chebgrad.Weighted(B, 10 ** random.uniform(-2, 0) * sp.eye_array(B.shape[1]))
    best = np.exp(random.uniform(0.3, 1.2) * random.standard_normal(family.parameters))
    best *= random.random(len(best)) > random.uniform(0, 0.4)
    start, l1 = np.ones(len(best)), 0.0
    if kind in ("entries", "l1"):
        matrix, family = family(best), chebgrad.Entries(family(1))
        best, start = family.theta(matrix), family.theta(sp.diags_array(matrix.diagonal()))
    costs, slack = objectives.Exact(family)(best)[1], random.random(len(best))
    if kind == "l1":
        l1 = 0.1 * np.median(np.abs(costs)) * (family.rows != family.columns)
        costs -= l1 * np.where(best == 0, 2 * slack - 1, np.sign(best))
    elif kind != "entries":
        costs *= 1 + 0.3 * slack * (best == 0)
    settings = {"seed": seed, "l1": l1, "method": "chebyshev" if seed % 4 < 2 else "auto"}
    total = best.sum() if kind in ("total", "design") else None
    return kind, Objective(family, start, costs, total, settings=settings), best, l1


def within(seconds: float, objective: Objective, tolerance: float) -> Any:
    """The solution, or None if it takes longer."""
    end = time.perf_counter() + seconds

    def watch(_: object) -> None:
        if time.perf_counter() > end:
            raise TimeoutError

    objective.settings["progress"] = watch
    try:
        with warnings.catch_warnings(action="ignore", category=chebgrad.ChebgradWarning):
            return objective.minimize(tolerance)
    except TimeoutError:
        return None


def coverage() -> None:
    results: dict[str, list[Any]] = {"all": []}
    for seed in range(20 if common.QUICK else 400):
        kind, objective, best, l1 = seeded(seed)
        tolerance = len(best) * 10.0 ** -(2 + seed % 3)
        names = "all", f"{kind}, {objective.settings['method']}"
        if (found := within(5, objective, tolerance)) is None:
            for name in names:
                results.setdefault(name, []).append([False] * 4 + [np.nan])
            continue
        values = [objective.value(t) + np.sum(l1 * np.abs(t)) for t in (found.theta, best)]
        # Both values have their rounding.
        true = max(values[0] - values[1] - 1e-12 * abs(values[1]), 0)
        gap = np.nan if found.gap is None else found.gap
        is_bounded = found.gap_bound is None or found.gap_bound >= true
        result = [found.converged, true <= tolerance, gap >= true, is_bounded, true / (gap or 1)]
        for name in names:
            results.setdefault(name, []).append(result)
    rows = [
        [name, len(each), *np.mean(each, 0)[:4].tolist(), float(np.nanmedian(each, 0)[4])]
        for name, each in sorted(results.items())
    ]
    header = ["problems, method", "count", "converged", "within the tolerance", "within gap"]
    header += ["within gap_bound", "median true gap / gap"]
    title = "Seeded problems with a known optimum: shares of the runs. One of over 5 s is a miss"
    common.table(title, header, rows)


def paper() -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        example = runpy.run_path(str(common.ROOT / "examples/learn_graph.py"))
    family = example["family"]
    objective = Objective(family, np.ones(family.parameters), example["squares"])
    least, rows = objective.value(objective.minimize(1e-6).theta), []
    runs: list[tuple[str, float | None, dict[str, Any]]] = [("auto", t, {}) for t in (10.0, 0.1)]
    for steps in [20] if common.QUICK else [200, 2000]:
        for solver in ("sgd", "svrg", "gd"):
            runs.append((solver, None, {"iterations": steps, "decay": 1 - 2 / steps}))
    for solver, tolerance, settings in runs:
        objective.settings = {"solver": solver, **settings}
        seconds, found = common.timed(partial(objective.minimize, tolerance))
        gap, zeros = objective.value(found.theta) - least, np.sum(found.theta == 0)
        rows.append([solver, tolerance, found.iterations, seconds, gap, zeros])
    first = objective.value(objective.start) - least
    title = (
        f"examples/learn_graph.py: {family.parameters} weights, from {first:.0f} above the least"
    )
    common.table(title, ["solver", "tolerance", "steps", "seconds", "true gap", "zeros"], rows)


if __name__ == "__main__":
    parts = [graph, precision, large, factored, lasso, coverage, paper]
    # Idle BLAS threads spin, and would slow the factorisations between the steps of L-BFGS-B.
    with threadpool_limits(1, "blas"):
        common.main({part.__name__: part for part in parts})
