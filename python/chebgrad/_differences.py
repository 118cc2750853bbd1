"""Derivatives by differences, for a function of θ that gives a number, a matrix or an operator.

A quartic through the values gives the slope, and its last terms show the error: of truncation if
the step is too long, and of rounding if it is too short (Gill, Murray, Saunders and Wright, 1983).
Each parameter keeps its step from point to point, and searches again once the error has grown.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ._arrays import Array
from ._linear_operator import block_product
from ._operand import is_operator
from ._parameters import Parameters

#: In steps, the farthest first. They are uneven, so that rounding to few digits cannot cancel.
#: A matrix takes four. In a number, noise could hide among so few.
_CENTRAL = np.array([2.0, -1.87, 1.03, -0.91, 1.46, -0.42])
_ONE_SIDED = np.array([4.0, 3.13, 1.91, 0.89, 2.57, 0.46])
#: The first step, as a share of the parameter.
_FIRST = 1e-3
#: Relative errors: one that ends a search, one that deserves a warning, and one that says nothing.
_GOAL, _DOUBTFUL, _USELESS = 1e-8, 1e-3, 1e-2
#: A search takes so many trials at most in each direction, this far apart.
_TRIALS, _RATIO = 30, 3.0
#: Where nothing changes, so many longer steps are tried, this far apart.
_LEAPS, _LEAP = 8, 32.0


@dataclass
class _Trial:
    step: float
    #: A cautious estimate of the relative error.
    error: float = np.inf
    #: What a search lowers. It is milder on truncation, which unlike noise hardly harms a Hessian.
    loss: float = np.inf
    #: It is None if the value did not change, or was not finite.
    slope: Callable[[], Any] | None = None
    is_flat: bool = False


class Differences:
    """The slopes of `function`, which takes a flat θ and is called only within the limits."""

    def __init__(self, function: Callable[[Array], Any], parameters: Parameters, what: str) -> None:
        self.function, self.parameters, self.what = function, parameters, what
        self.kept: dict[int, _Trial] = {}
        self.failure: Exception | None = None

    def __call__(self, flat: Array, value: Any) -> list[Any]:
        """Given the value there. None stands for zero."""
        centre = _Sample(value)
        if not np.isfinite(centre.numbers).all():
            return [None] * flat.size
        # The user never asked about the points of a search.
        with np.errstate(all="ignore"):
            trials = [self._best(flat, centre, index) for index in range(flat.size)]
        if centre.is_operator and not np.allclose(_Sample(value).numbers, centre.numbers, 1e-6, 0):
            raise ValueError("A changes the operator that it returned before: give its pullback")
        errors = [0.0 if trial.is_flat else trial.error for trial in trials]
        self.parameters.doubts.pop(self.what, None)
        if max(errors) > _DOUBTFUL:
            self.parameters.doubts[self.what] = (
                f"differences of {self.what} by parameter {np.argmax(errors)} are good only to "
                f"{max(errors):.0e}, as it is noisy or not smooth there: give its derivatives"
            )
        return [trial.slope and trial.slope() for trial in trials]

    def _best(self, flat: Array, centre: "_Sample", index: int) -> _Trial:
        attempt, kept = partial(self._attempt, flat, centre, index), self.kept.get(index)
        first, self.failure = _FIRST * (abs(flat[index]) or 1.0), None
        trial = attempt(kept.step if kept else first)
        if kept and kept.is_flat:
            if trial.is_flat:
                return trial
            trial = attempt(first)
        elif trial.error <= _GOAL or (
            kept and trial.error <= _DOUBTFUL and trial.loss <= 3 * kept.loss
        ):
            self.kept.setdefault(index, replace(trial, slope=None))
            return trial
        best, level = _search(attempt, trial)
        if level and (best.error > _USELESS or not self._is_rounded(flat, index, level, best)):
            best = level
        if not (best.slope or best.is_flat):
            raise self.failure or ValueError(
                f"{self.what} is not finite beside parameter {index} = {flat[index]}, so it has no "
                "differences there: give limits, or its derivatives"
            )
        self.kept[index] = replace(best, slope=None)
        return best

    def _is_rounded(self, flat: Array, index: int, level: _Trial, best: _Trial) -> bool:
        """Whether a short step changes nothing farther off either, or only in this flat place."""
        lower, upper = self.parameters.limits_of(index)
        for place in np.clip(flat[index] + np.array([best.step, -best.step]), lower, upper):
            far = _moved(flat, index, place)
            if not self._attempt(
                far, _Sample(self.function(far.copy())), index, 1e-3 * level.step
            ).is_flat:
                return False
        return True

    def _attempt(self, flat: Array, centre: "_Sample", index: int, step: float) -> _Trial:
        x, (lower, upper) = flat[index], self.parameters.limits_of(index)
        step = max(step, 64 * np.spacing(abs(x)))
        nodes, room = _CENTRAL, max(upper - x, x - lower)
        if min(upper - x, x - lower) < _CENTRAL[0] * step:
            nodes = _ONE_SIDED if upper - x == room else -_ONE_SIDED
            step = min(step, room / _ONE_SIDED[0])
        nodes = nodes if centre.numbers.size == 1 else nodes[:4]
        places, samples = np.clip(x + step * nodes, lower, upper), [centre]
        if len({x, *places}) <= len(nodes):
            return _Trial(step, is_flat=True)
        for place in places:
            try:
                samples.append(_Sample(self.function(_moved(flat, index, place))))
            except (ValueError, ArithmeticError) as outside:
                self.failure = outside
                return _Trial(step)
            if not np.isfinite(samples[-1].numbers).all():
                return _Trial(step)
            if len(samples) == 2 and samples[1].equals(centre):
                return _Trial(step, is_flat=True)
        return _fit(samples, (places - x) / step, step)


def _moved(flat: Array, index: int, place: float) -> Array:
    return np.concatenate([flat[:index], [place], flat[index + 1 :]])


def _search(attempt: Callable[[float], _Trial], best: _Trial) -> tuple[_Trial, _Trial | None]:
    """Shorter steps and then longer ones, each until two running bring no gain.

    Also returns a trial in which nothing changed, if there was one.
    """
    level = None
    for _ in range(_LEAPS):
        if best.is_flat:
            level, best = best, attempt(_LEAP * best.step)
    if best.is_flat:
        return best, None
    start = best
    for ratio in (1 / _RATIO, _RATIO):
        trial, misses = start, 0
        for _ in range(_TRIALS):
            if best.error <= _GOAL or (misses >= 2 and best.error < _USELESS):
                break
            last, trial = trial, attempt(ratio * trial.step)
            level = level or (trial if trial.is_flat else None)
            if trial.is_flat or trial.step == last.step or (ratio > 1 and not trial.slope):
                break
            best, misses = (trial, 0) if trial.loss < 0.7 * best.loss else (best, misses + 1)
        if best.error < _USELESS and best.step < start.step / _RATIO**2.5:
            break
    return best, level


def _fit(samples: Sequence["_Sample"], nodes: Array, step: float) -> _Trial:
    table, build = _aligned(samples)
    changes = table[1:] - table[0]
    changed = changes.any(axis=0)
    if not changed.any():
        return _Trial(step, is_flat=True)
    powers = nodes[:, None] ** np.arange(1, 5)
    weights = np.linalg.pinv(powers)
    terms, values = weights @ changes, table[:, changed]
    first, second, third, fourth = np.abs(terms).max(axis=1)
    is_single = np.array_equal(values.real.astype(np.float32), values.real)
    rounding = np.finfo(np.float32 if is_single else np.float64).eps * np.abs(values).max()
    rounding = max(0.25 * rounding, np.abs(powers @ terms - changes).max())
    parts = np.array([rounding * np.abs(weights[0]).sum(), third, fourth])
    noise, third, fourth = parts / (first + second)
    # The fifth term, which the quartic lacks, is extrapolated from the third and from the fourth.
    loss = noise + 0.1 * (third**2 + fourth ** (4 / 3))
    slope = partial(build, weights[0] / step, terms[0] / step)
    return _Trial(step, noise + 4 * third**2 + 3 * fourth, loss, slope)


class _Sample:
    """A copy of a value's numbers. For an operator they are a product."""

    def __init__(self, value: Any) -> None:
        self.value, self.is_operator, self.places = value, is_operator(value), None
        if self.is_operator:
            vector = np.random.default_rng(0).standard_normal((value.shape[1], 1))
            value = block_product(aslinearoperator(value))(vector)
        elif sp.issparse(value):
            value = sp.csr_array(value, copy=True)
            value.sum_duplicates()
            rows = np.repeat(np.arange(value.shape[0], dtype=np.int64), np.diff(value.indptr))
            value, self.places = value.data, rows * value.shape[1] + value.indices
        numbers = np.asarray(value)
        self.numbers = numbers.astype(np.result_type(numbers, np.float64)).reshape(-1)

    def stored(self) -> Any:
        """Where the numbers stand in the flattened matrix."""
        return np.arange(self.numbers.size) if self.places is None else self.places

    def equals(self, other: "_Sample") -> bool:
        return self.is_alike(other) and np.array_equal(self.numbers, other.numbers)

    def is_alike(self, other: "_Sample") -> bool:
        if self.places is None or other.places is None:
            return self.places is other.places
        return np.array_equal(self.places, other.places)


def _aligned(samples: Sequence[_Sample]) -> tuple[Array, Callable[[Array, Array], Any]]:
    """A row of numbers for each sample, and the way to a slope from its weights or its numbers."""
    centre, places = samples[0], samples[0].places
    if all(map(centre.is_alike, samples[1:])):
        table = np.stack([sample.numbers for sample in samples])
    else:
        places = np.unique(np.concatenate([sample.stored() for sample in samples]))
        table = np.zeros((len(samples), len(places)), centre.numbers.dtype)
        for row, sample in zip(table, samples, strict=True):
            row[np.searchsorted(places, sample.stored())] = sample.numbers

    def build(weights: Array, numbers: Array) -> Any:
        if centre.is_operator:
            pairs = zip(samples, [-weights.sum(), *weights], strict=True)
            parts = [aslinearoperator(sample.value) * weight for sample, weight in pairs]
            return sum(parts[1:], parts[0])
        if not (shape := np.shape(centre.value)):
            return numbers[0]
        if places is None:
            slope = numbers.reshape(shape)
        else:
            slope = sp.csr_array((numbers, np.divmod(places, shape[1])), shape=shape)
        # Differences magnify the rounding by which a matrix may miss being symmetric.
        return (slope + slope.conj().T) / 2

    return table, build
