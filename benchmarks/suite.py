"""Log-determinants to a true relative error of 1e-3, on matrices of many kinds.

chebgrad runs with its defaults, and has to find out by itself when to stop. Each peer is tuned
against the known answer, which no user could do: its time is that of the cheapest probes, steps
and number type found that are within 1e-3 for three seeds of three. The tuning is not timed.
chebgrad usually ends well inside 1e-3, so the peers are then tuned again, to its true error.
"""

from __future__ import annotations

import csv
import math
import multiprocessing
import os
import pickle
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import common

import numpy as np
import peers
import problems
import scipy.io
import scipy.sparse as sp

import chebgrad

TOLERANCE = 1e-3
#: The tabulated references have nine digits, so any smaller error counts as exact.
REFERENCE_ERROR = 1e-8
SEEDS = (1, 2, 3)
METHODS = ("auto", "chebyshev", "lanczos", "exact")
PEERS = ("imate", "primate", "matfree", "linear_operator", "cholesky")
#: Seconds for one contender on one matrix, tuning included.
GENERATED_CAP, FILE_CAP = (4.0, 2.0) if common.QUICK else (25.0, 3.0)
#: CHEBGRAD_PEERS="imate,cholesky" runs only those; an empty value runs none.
CHOSEN_PEERS = [name for name in PEERS if name in os.environ.get("CHEBGRAD_PEERS", name)]

#: Each contender's process and pipe.
WORKERS: dict[str, tuple[Any, Any]] = {}
SUMMARY: list[list[object]] = []


@dataclass(frozen=True)
class Trial:
    """One setting over the seeds: the median time, and the signed relative errors."""

    setting: str
    seconds: float
    errors: list[float]

    @property
    def worst(self) -> float:
        return max(abs(error) if math.isfinite(error) else math.inf for error in self.errors)


def attempt(setting: str, estimate: peers.Estimator, truth: float, seeds: Any = SEEDS) -> Trial:
    times, errors = [], []
    for seed in seeds:
        seconds, value = common.timed(partial(estimate, seed))
        if seconds < 0.02:
            seconds, _ = common.timed(partial(estimate, seed), 3)
        times.append(seconds)
        errors.append((value - truth) / abs(truth))
    return Trial(setting, statistics.median(times), errors)


def tune(
    peer: Callable[..., peers.Estimator], matrix: Any, truth: float, goal: float
) -> Iterator[Trial]:
    """Finds the steps that remove the bias, then the probes that remove the noise, then trims."""

    def run(probes: int, steps: int, dtype: Any = np.float64, seeds: Any = SEEDS) -> Trial:
        estimate = peer(matrix.astype(dtype, copy=False), probes, steps)
        return attempt(f"{probes} × {steps}, {np.dtype(dtype).name}", estimate, truth, seeds)

    # With one seed the probe is the same, so a change in the estimate is truncation alone.
    steps, shorter = 4, run(1, 4, seeds=SEEDS[:1])
    while 2 * steps < matrix.shape[0]:
        yield (longer := run(1, 2 * steps, seeds=SEEDS[:1]))
        if abs(longer.errors[0] - shorter.errors[0]) < goal / 2:
            break
        steps, shorter = 2 * steps, longer
    probes = 1
    while (trial := run(probes, steps)).worst > goal:
        yield trial
        if np.mean(trial.errors) > 3 * np.std(trial.errors) and 2 * steps < matrix.shape[0]:
            steps = steps * 3 // 2
        probes *= 4 if trial.worst > 2 * goal else 2
    yield trial
    yield (single := run(probes, steps, np.float32))
    dtype = np.float32 if single.worst <= goal and single.seconds < trial.seconds else np.float64
    yield run(probes, steps * 3 // 4, dtype)
    if probes > 1:
        yield run(probes // 2, steps, dtype)


def trials(name: str, matrix: Any, truth: float, goals: list[float]) -> Iterator[Trial]:
    if name in METHODS:
        last = []

        def ours(seed: int) -> float:
            last[:] = [chebgrad.logdet(matrix, method=name, seed=seed)]
            return last[0].value

        # One seed first, so that a slow method still has a figure when its time is up.
        for seeds in (SEEDS[:1], SEEDS):
            trial, [run] = attempt("", ours, truth, seeds), last
            work = f", {run.precondition}, {run.probes} × {run.degree // 2}, {run.precision}"
            setting = run.method + ("" if run.method == "exact" else work)
            yield replace(trial, setting=setting + ("" if run.converged else ", not converged"))
    elif name == "cholesky":
        yield attempt("float64", peers.cholesky(matrix), truth, SEEDS[:1])
        yield attempt("float64", peers.cholesky(matrix), truth)
        if not sp.issparse(matrix):
            yield attempt("float32", peers.cholesky(matrix.astype(np.float32)), truth, SEEDS[:1])
    else:
        for goal in goals:
            yield from tune(getattr(peers, name), matrix, truth, goal)


def serve(name: str, pipe: Any) -> None:
    """A contender's own process. For each matrix it sends "ready", its trials, and None."""
    warnings.simplefilter("ignore")
    # A first call pays for imports and threads, before any clock runs.
    next(trials(name, chebgrad.gallery.laplacian(1, 20), math.log(21), [TOLERANCE]))
    while True:
        path, truth, goals = pipe.recv()
        with open(path, "rb") as file:
            matrix = pickle.load(file)
        pipe.send("ready")
        try:
            for trial in trials(name, matrix, truth, goals):
                pipe.send(trial)
        except Exception as error:
            pipe.send(f"failed: {type(error).__name__}")
        del matrix
        pipe.send(None)


def reaches(name: str, trial: Trial, goal: float) -> bool:
    """Whether a trial is within the goal, and not by the luck of one probe."""
    tuned = name in PEERS and name != "cholesky"
    return trial.worst <= goal and not (tuned and len(trial.errors) < len(SEEDS))


def contest(
    name: str, path: str, truth: float, goals: list[float], cap: float
) -> list[Trial] | str:
    """A contender's trials, or why it has none. Its process is ended when its time is up."""
    if name not in WORKERS:
        context = multiprocessing.get_context("spawn")
        pipe, other_end = context.Pipe()
        process = context.Process(target=serve, args=(name, other_end), daemon=True)
        process.start()
        other_end.close()
        WORKERS[name] = process, pipe
    process, pipe = WORKERS[name]
    pipe.send((path, truth, goals))
    pipe.recv()
    deadline, seen, reason = time.monotonic() + cap, [], f"no run ended in {cap:g} s"
    try:
        while pipe.poll(max(deadline - time.monotonic(), 0)):
            if (message := pipe.recv()) is None:
                break
            if isinstance(message, str):
                reason = message
            else:
                seen.append(message)
        else:
            raise TimeoutError
    except (EOFError, TimeoutError) as ending:
        reason = "crashed" if isinstance(ending, EOFError) else reason
        process.kill()
        process.join()
        del WORKERS[name]
    return seen or reason


def cheapest(name: str, seen: list[Trial] | str, goal: float) -> Trial | None:
    passed = [] if isinstance(seen, str) else [t for t in seen if reaches(name, t, goal)]
    return min(passed, key=lambda trial: trial.seconds, default=None)


def compare(title: str, matrix: Any, truth: float, cap: float) -> list[object]:
    """Prints one matrix's table, and returns its row of the summary."""
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump(matrix, file, protocol=5)
        file.flush()
        runs = {name: contest(name, file.name, truth, [], cap) for name in METHODS}
        ours = {name: seen[-1] for name, seen in runs.items() if not isinstance(seen, str)}
        auto = ours.pop("auto")
        same = max(auto.worst, REFERENCE_ERROR)
        goals = [TOLERANCE, same] if same > REFERENCE_ERROR else [TOLERANCE]
        theirs = {name: contest(name, file.name, truth, goals, cap) for name in CHOSEN_PEERS}

    def row(label: str, trial: Trial | str, note: str = "") -> list[object]:
        if isinstance(trial, str):
            return [label, None, None, trial]
        return [label, trial.seconds, trial.worst, trial.setting + note]

    rows = [
        row(f"chebgrad {n}", seen if isinstance(seen, str) else seen[-1])
        for n, seen in runs.items()
    ]
    fastest: list[list[tuple[float, str]]] = [[], []]
    for name, seen in theirs.items():
        label = name if name != "cholesky" else "CHOLMOD" if sp.issparse(matrix) else "LAPACK"
        found = [cheapest(name, seen, goal) for goal in (TOLERANCE, same)]
        for times, trial in zip(fastest, found, strict=True):
            times += [(trial.seconds, label)] if trial else []
        rows += [
            row(label, trial) for at, trial in enumerate(found) if trial and trial not in found[:at]
        ]
        if not any(found):
            last = seen if isinstance(seen, str) else seen[-1]
            rows.append(row(label, last, f" (its last try in {cap:g} s)"))
    entries = matrix.nnz if sp.issparse(matrix) else matrix.size
    common.table(
        f"{title}: n = {matrix.shape[0]:,}, {entries:,} entries",
        ["", "seconds", "worst true error", "setting (probes × steps)"],
        rows,
    )

    def against(times: list[tuple[float, str]]) -> str:
        return f"{min(times)[0] / auto.seconds:.2g} ({min(times)[1]})" if times else "none in time"

    best = min((trial.seconds for trial in ours.values()), default=math.nan)
    return [
        title,
        auto.seconds,
        auto.worst,
        against(fastest[1]),
        against(fastest[0]),
        auto.seconds / best,
    ]


def permuted() -> None:
    side = 20 if common.QUICK else 100
    truth = np.log(problems.laplacian_spectrum(3, side)).sum()
    matrix = problems.permuted_laplacian(side)
    SUMMARY.append(compare(f"{side}³ Laplacian, permuted", matrix, truth, GENERATED_CAP))


def unfactorable(title: str, build: Callable[[int], Any]) -> None:
    matrix = build(3_000 if common.QUICK else 500_000)
    reference = chebgrad.logdet(matrix, rtol=TOLERANCE / 50, seed=99)
    print(f"The reference is our own estimate, to {reference.error / abs(reference.value):.1g}.\n")
    SUMMARY.append(compare(title, matrix, reference.value, GENERATED_CAP))


def dense() -> None:
    matrix = problems.dense_kernel(800 if common.QUICK else 8_000)
    SUMMARY.append(compare("Dense kernel", matrix, peers.cholesky(matrix)(0), GENERATED_CAP))


def files() -> None:
    if (references := common.data("spd/reference.csv")) is None:
        return
    with references.open() as table:
        rows = list(csv.DictReader(table))
    for row in rows[:: 5 if common.QUICK else 1]:
        matrix = sp.csr_array(scipy.io.mmread(references.parent / row["file"]), dtype=float)
        matrix.sort_indices()
        SUMMARY.append(compare(row["file"].split(".")[0], matrix, float(row["logdet"]), FILE_CAP))


if __name__ == "__main__":
    print(__doc__)
    common.main(
        {
            "permuted": permuted,
            "random": partial(unfactorable, "Random sparse", problems.random_sparse),
            "power-law": partial(unfactorable, "Power-law Laplacian", problems.power_law_laplacian),
            "dense": dense,
            "files": files,
        }
    )
    common.table(
        "Summary",
        [
            "matrix",
            "auto (s)",
            "its true error",
            "peer at that error / auto",
            "peer at 1e-3 / auto",
            "auto / our best",
        ],
        SUMMARY,
    )
