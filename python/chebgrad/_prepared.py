"""A matrix that is set up once, and used many times."""

import copy
import operator
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, Unpack, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _labels, _native, _options
from ._arrays import is_complex, real, refuse_masked
from ._errors import warn
from ._operand import is_stored
from ._options import Function, Functions, Options
from ._preconditioner import Preconditioner
from ._progress import Watcher
from ._results import Density, Estimate, VectorEstimate
from ._subject import Subject, has_null_space
from ._tasks import count_of, density_of, diagonal_of, product_of, scalar, sums_of

#: The set-up depends on these, so a later call cannot change them.
_OF_SET_UP = ("gram", "shift", "pseudo", "null_space", "precondition", "bounds", "executor")
#: Given to `prepare`, these are meant for sums and diagonals, and not for solves or samples.
_OF_ESTIMATES = ("rtol", "atol", "gradient_rtol", "probes", "degree", "distribution", "probing")


def prepare(A: Any, *, shift: float = 0.0, **options: Unpack[Options]) -> "Prepared":
    """Sets up a positive definite matrix for many sums, solves and samples.

    It is factored or given a preconditioner, whichever is cheaper. `method="exact"` always
    factors, and "chebyshev" and "lanczos" never do.

    The arguments are those of `spectral_sum`. With `pseudo` or `null_space`, A may be singular.
    Keywords for accuracy become the defaults of sums and diagonals. A stored matrix is copied, so
    it may be changed afterwards; an operator must stay the same until the next `update`.

    Raises:
        NotSymmetricError, NotPositiveDefiniteError, NotFiniteError: As named.
    """
    if np.ndim(shift):
        raise ValueError("a prepared matrix takes one shift")
    kept: dict[str, Any] = {**options, "shift": float(real(shift, "shift"))}
    for name in ("null_space", "bounds"):
        kept[name] = copy.deepcopy(kept.get(name))
    if isinstance(own := kept.get("precondition"), Preconditioner) and is_stored(own.matrix):
        kept["precondition"] = replace(own, matrix=copy.deepcopy(own.matrix))
    return Prepared(A, kept)


class Prepared:
    """A matrix with its ordering, factor, preconditioner and bounds. `prepare` makes one.

    Threads may share it, and take turns. It cannot be copied or pickled.
    """

    def __init__(self, matrix: Any, options: Mapping[str, Any], asymmetry: float = 0.0) -> None:
        self._options, self._asymmetry = dict(options), asymmetry
        #: Only diagonals take it.
        self._entry_rtol = self._options.pop("entry_rtol", None)
        self._lock = threading.Lock()
        #: The threads that are working for the call that has the lock.
        self._inside: set[int] = set()
        self._unseeded_calls = 0
        self._subject = self._set_up(matrix, None)

    @property
    def shape(self) -> tuple[int, int]:
        """That of the symmetric matrix."""
        return (min(self._subject.shape),) * 2

    @property
    def is_factored(self) -> bool:
        """Whether it holds a Cholesky factor now. Otherwise results come from iterations."""
        return self._subject.prepared is not None and self._subject.prepared.is_factored()

    def update(self, A: Any) -> None:
        """Moves to new values, and keeps all of the set-up that still holds.

        Another pattern or size is prepared afresh. If this raises, the old matrix stays.
        """
        with self._turn() as subject:
            self._subject = self._set_up(A, subject)

    def solve(self, B: Any, *, rtol: float = 1e-8, progress: Watcher | None = None) -> NDArray[Any]:
        """A⁻¹B as an array of B's shape, for a vector or the columns of an n × k block.

        Each column's residual is at most `rtol` times its norm, or else a `ConvergenceWarning`
        says so. The rows of a pandas B are matched by label, and the result is in their order.
        """
        refuse_masked(B, "B")
        block = np.asarray(B.toarray() if sp.issparse(B) else B)
        with self._turn() as subject:
            if block.ndim not in (1, 2) or len(block) != (n := self.shape[0]):
                raise ValueError(
                    f"B must be a vector or a block with {self.shape[0]} rows, "
                    f"but its shape is {block.shape}"
                )
            if not block.size:
                return np.empty(block.shape, complex if subject.is_complex else float)
            places = _labels.order(_labels.of_rows(B), subject.index, "B", "the matrix")
            vectors = (block if places is None else block[places]).T.reshape(-1, n)
            if subject.is_complex:
                vectors = np.stack([vectors.real, vectors.imag], axis=-1)
            elif is_complex(vectors):
                vectors = np.stack([vectors.real, vectors.imag])
            native = partial(_native.solve, right=real(vectors, "B"))
            found = self._vectors(subject, native, {"rtol": rtol, "progress": progress})
        if is_complex(block) and not subject.is_complex:
            found = found[: len(found) // 2] + 1j * found[len(found) // 2 :]
        found = found.T.reshape(block.shape)
        return found if places is None else found[np.argsort(places)]

    def sample(
        self,
        count: int,
        *,
        seed: int | None = None,
        rtol: float = 1e-3,
        progress: Watcher | None = None,
    ) -> NDArray[Any]:
        """`count` × n, with each row drawn from N(0, A⁻¹).

        For a complex A the draws are circular, with E[xxᴴ] = A⁻¹. Each is within `rtol` of its
        norm of an exact draw, or else a `ConvergenceWarning` says so. Without a `seed` each call
        gives new draws, in a sequence that the seed of `prepare` fixes.
        """
        if (count := operator.index(count)) < 1:
            raise ValueError(f"count must be at least 1, not {count}")
        with self._turn() as subject:
            if seed is None:
                seed = self._next_seed()
            native = partial(_native.sample, count=count)
            options = {"seed": seed, "rtol": rtol, "progress": progress}
            return self._vectors(subject, native, options)

    def logdet(self, *, gradient: bool = False, **options: Unpack[Options]) -> Estimate:
        """As `chebgrad.logdet`."""
        return self.spectral_sum("log", gradient=gradient, **options)

    @overload
    def spectral_sum(
        self, function: Function, *, gradient: bool = False, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def spectral_sum(self, function: Functions, **options: Unpack[Options]) -> list[Estimate]: ...
    def spectral_sum(
        self, function: Function | Functions, *, gradient: bool = False, **options: Unpack[Options]
    ) -> Estimate | list[Estimate]:
        """As `chebgrad.spectral_sum`."""
        merged = self._merged(options)
        if callable(derivative := merged.get("derivative")):
            merged["derivative"] = self._guarded(derivative)
        if isinstance(function, list | tuple):
            function = [self._guarded(each) for each in function]
        else:
            function = self._guarded(function)
        with self._turn() as subject:
            return sums_of(subject, function, gradient, merged)

    def diag(
        self, function: Function, *, rows: Any = None, **options: Unpack[Options]
    ) -> VectorEstimate:
        """As `chebgrad.diag`. With "inverse", these are the variances of the samples."""
        merged = {"entry_rtol": self._entry_rtol, **self._merged(options)}
        with self._turn() as subject:
            return diagonal_of(subject, self._guarded(function), rows, merged)

    def apply(self, function: Function, vector: Any, **options: Unpack[Options]) -> VectorEstimate:
        """As `chebgrad.apply`, but a real matrix takes only a real vector."""
        with self._turn() as subject:
            return product_of(subject, self._guarded(function), vector, self._merged(options))

    def count(self, between: Sequence[float], **options: Unpack[Options]) -> Estimate:
        """As `chebgrad.count`."""
        with self._turn() as subject:
            return count_of(subject, between, self._merged(options))

    def density(
        self, *, points: int = 300, bandwidth: float | None = None, **options: Unpack[Options]
    ) -> Density:
        """As `chebgrad.density`."""
        with self._turn() as subject:
            return density_of(subject, points, bandwidth, self._merged(options))

    def __repr__(self) -> str:
        notes = ["factored" if self.is_factored else "iterative"]
        if shift := self._options["shift"]:
            notes.append(f"shifted by {shift:g}")
        if has_null_space(self._options):
            notes.append("without its null space")
        field = "complex" if self._subject.is_complex else "real"
        return "<chebgrad.Prepared {} x {} {}, {}>".format(*self.shape, field, ", ".join(notes))

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a prepared matrix cannot be pickled or copied: "
            "send or keep the matrix itself, and call chebgrad.prepare again"
        )

    def _set_up(self, matrix: Any, before: Subject | None) -> Subject:
        # The type of a sample must not depend on whether the imaginary parts happen to be zero.
        as_complex = is_complex(matrix) and not has_null_space(self._options)
        subject = Subject(matrix, self._options, as_complex, self._asymmetry)
        subject.prepare(self._options, before)
        return subject

    def _merged(self, options: Mapping[str, Any]) -> dict[str, Any]:
        _options.check(options)
        for name in options:
            if name in _OF_SET_UP:
                raise TypeError(f"'{name}' is part of the set-up: give it to chebgrad.prepare")
        return {**self._options, **options}

    def _vectors(self, subject: Subject, native: Any, given: Mapping[str, Any]) -> NDArray[Any]:
        """The vectors of a solve or a sample, as rows."""
        options = {**self._options, **dict.fromkeys(_OF_ESTIMATES)}
        options |= {name: value for name, value in given.items() if value is not None}
        fields = subject.call(native, options)
        warn(fields["warnings"], fields["converged"])
        values: NDArray[Any] = fields["values"]
        return (values.view(complex) if subject.is_complex else values).reshape(-1, self.shape[0])

    def _next_seed(self) -> int:
        seed: int = self._options.get("seed") or 0
        calls, self._unseeded_calls = self._unseeded_calls, self._unseeded_calls + 1
        later = np.random.SeedSequence(seed, spawn_key=[calls]).generate_state(1, np.uint64)
        return int(later[0]) if calls else seed

    @contextmanager
    def _turn(self) -> Iterator[Subject]:
        """Waits for other threads. Waiting for the call that led here would never end."""
        if threading.get_ident() in self._inside:
            raise RuntimeError("a callback cannot use the prepared matrix that is calling it")
        with self._lock, self._marked():
            yield self._subject

    @contextmanager
    def _marked(self) -> Iterator[None]:
        try:
            self._inside.add(threading.get_ident())
            yield
        finally:
            self._inside.discard(threading.get_ident())

    def _guarded(self, function: Function) -> Function:
        """A user's function is called on other threads, which `_turn` must know of too."""
        if isinstance(function, str) or isinstance(scalar(function), str):
            return function

        def guarded(x: float) -> float:
            with self._marked():
                return function(x)

        return guarded
