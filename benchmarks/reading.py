"""Reading a Matrix Market file of ten million entries, against scipy.io.mmread."""

from __future__ import annotations

import common  # isort: skip

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from threadpoolctl import threadpool_limits

ENTRIES = 300_000 if common.QUICK else 10_000_000
REPEATS = 3


def matrices() -> Iterator[tuple[str, scipy.sparse.coo_array, str]]:
    """A name, the entries in the order of the file, and the symmetry that the file declares."""
    random = np.random.default_rng(0)
    n = ENTRIES // 10
    places = random.integers(0, n, size=(2, ENTRIES))
    shuffled = scipy.sparse.coo_array((random.standard_normal(ENTRIES), places), shape=(n, n))
    yield "random, by rows", shuffled.tocsr().tocoo(), "general"
    yield "random, by columns", shuffled.tocsc().tocoo(), "general"
    yield "random, shuffled", shuffled, "general"
    offsets = [0, -1, -2, -3, -100, -101, -102, -10_000, -10_001, -10_002]
    diagonals = random.integers(1, 100, size=(len(offsets), n)) / 4
    band = scipy.sparse.dia_array((diagonals, offsets), shape=(n, n))
    yield "banded, symmetric, short values", band.tocsc().tocoo(), "symmetric"


def compare(path: Path) -> list[float]:
    """Seconds of chebgrad, mmread and mmread with tocsr, each the best of runs taken in turn."""
    best = [math.inf] * 3
    for _ in range(REPEATS):
        ours = common.chebgrad("info", path)
        read_seconds, coordinates = common.timed(lambda: scipy.io.mmread(path))
        convert_seconds, theirs = common.timed(coordinates.tocsr)
        assert ours["entries"] == theirs.nnz
        assert math.isclose(ours["frobenius_norm"], np.linalg.norm(theirs.data), rel_tol=1e-9)
        times = ours["read_seconds"], read_seconds, read_seconds + convert_seconds
        best = list(map(min, best, times))
    return best


def matrix_market() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix.mtx"
        for name, matrix, symmetry in matrices():
            scipy.io.mmwrite(path, matrix, symmetry=symmetry)
            # SciPy registers its reader with threadpoolctl once it has been used.
            with threadpool_limits(common.THREADS):
                ours, read, converted = compare(path)
            megabytes = round(path.stat().st_size / 1e6)
            rows.append([name, megabytes, ours, read, converted, read / ours, converted / ours])
    common.table(
        f"Reading {ENTRIES:,} Matrix Market entries on {common.THREADS} threads (seconds)",
        ["file", "MB", "chebgrad", "mmread", "mmread + tocsr", "speed-up", "speed-up to CSR"],
        rows,
    )
    print("chebgrad returns sorted compressed rows; mmread alone returns unsorted coordinates.\n")


if __name__ == "__main__":
    common.main({"matrix-market": matrix_market})
