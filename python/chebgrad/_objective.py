"""A user's objective, as the native optimiser calls it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from operator import matmul
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _labels
from ._arrays import Array, is_complex, is_pandas, paired, real, without_repeated_truths
from ._linear_operator import block_product
from ._operand import Operand, entries_of, is_operator, on_real_form, operand, with_own_values
from ._options import Function

Family: TypeAlias = Callable[[Array], Any] | Sequence[Any]
Derivatives: TypeAlias = Callable[[Array], Sequence[Any]]
Pullback: TypeAlias = Callable[[Array, Any, Any], ArrayLike]
Interval: TypeAlias = Sequence[float] | Callable[[Array], Sequence[float]]


@dataclass(frozen=True, eq=False)
class Term:
    """A further weight · tr f(A(θ)) in the objective. Its fields are those of `minimize`."""

    A: Family
    function: Function = "log"
    _: KW_ONLY
    weight: float = 1.0
    derivatives: Derivatives | None = None
    pullback: Pullback | None = None
    bounds: Interval | None = None


@dataclass(frozen=True, eq=False)
class Iteration:
    """One finished step of `minimize`, as its callback receives it.

    Attributes:
        index: The number of steps taken, from 1.
        theta: The parameters after the step.
        gradient: The gradient estimate that the step followed. For "auto", that after it.
        value: An estimate of the objective where that gradient was taken.
        step: The step size, or for "auto" the trust radius.
        degree: The mean polynomial degree, or 0 for an exact gradient.
        seconds: The time since the run began.
    """

    index: int
    theta: Array
    gradient: Array
    value: float
    step: float
    degree: int
    seconds: float


@dataclass
class Problem:
    """The methods that the native loop calls. It deals in flat vectors."""

    term: Term
    start: Any
    shape: tuple[int, ...]
    #: Whether stored derivatives are handed over, in place of pulling back here.
    hands_over: bool
    smooth_part: Callable[[Array], tuple[float, ArrayLike]] | None = None
    projection: Callable[[Array], ArrayLike] | None = None
    callback: Callable[[Iteration], object] | None = None

    def __post_init__(self) -> None:
        A, size = self.term.A, int(np.prod(self.shape))
        if isinstance(A, list | tuple):
            parts = _alike(A)
            if len(parts) != size or self.term.derivatives or self.term.pullback:
                raise ValueError(
                    f"a list of matrices needs one for each of the {size} parameters, "
                    "and neither derivatives nor pullback"
                )
            A = partial(_combination, parts)
            self.term = replace(self.term, derivatives=lambda _: parts)
        if not callable(A):
            raise TypeError(f"A must be a function of theta or a list, not {type(A).__name__}")
        if (self.term.derivatives is None) == (self.term.pullback is None):
            raise TypeError("a function A needs either derivatives or pullback")
        self.matrix = A
        self.is_complex = False

    def weight(self, flat: Array) -> float:
        """Sees whether A is complex at this θ. The real form has each eigenvalue twice."""
        if flat.size and np.isfinite(flat).all():
            self.is_complex = is_complex(self.matrix(flat.reshape(self.shape).copy()))
        return self.term.weight / 2 if self.is_complex else self.term.weight

    def flat(self, values: ArrayLike, what: str) -> Array:
        array = real(like(self.start, values, what), what)
        if array.size != np.prod(self.shape):
            raise ValueError(f"{what} has shape {array.shape}, but theta has {self.shape}")
        return array.reshape(-1)

    def operator(
        self, flat: Array
    ) -> tuple[Operand, Callable[[Array, Array], Array], list[Operand] | None]:
        theta, term = flat.reshape(self.shape), self.term
        given = list(term.derivatives(theta)) if term.derivatives else []
        if term.derivatives and len(given) != flat.size:
            raise ValueError(f"the derivatives are {len(given)}, but theta has {self.shape}")
        matrix, *slopes = _alike([self.matrix(theta), *given])
        if not self.is_complex and any(map(is_complex, [matrix, *slopes])):
            raise TypeError(
                "A or a derivative is complex, so A must have a complex type from the start"
            )

        def native(matrix: Any) -> Operand:
            return with_own_values(operand(matrix, as_complex=self.is_complex))

        def product(slope: Any) -> Callable[[Array], Any]:
            multiply = block_product(slope) if is_operator(slope) else partial(matmul, slope)
            return on_real_form(multiply, is_complex(slope)) if self.is_complex else multiply

        ready = native(matrix)
        slopes = [sp.csr_array(matrix.shape) if d is None else d for d in slopes]
        products = [] if term.pullback else [product(slope) for slope in slopes]

        def pull_back(u: Array, w: Array) -> Array:
            if term.pullback and self.is_complex:
                pulled = term.pullback(theta, paired(u), paired(w))
                return self.flat(np.real(pulled), "the pullback")
            if term.pullback:
                return self.flat(term.pullback(theta, u, w), "the pullback")
            forms = [np.vdot(u, np.asarray(times(w))) for times in products]
            return self.flat(forms, "the derivatives")

        if self.hands_over and slopes and all(map(_is_stored, [matrix, *slopes])):
            return ready, pull_back, [native(d) for d in slopes]
        return ready, pull_back, None

    def smooth(self, flat: Array) -> tuple[float, Array]:
        if self.smooth_part is None:
            return 0.0, np.zeros_like(flat)
        value, gradient = self.smooth_part(flat.reshape(self.shape))
        return float(value), self.flat(gradient, "the gradient from smooth")

    def project(self, flat: Array) -> Array:
        if self.projection is None:
            return flat
        return self.flat(self.projection(flat.reshape(self.shape)), "the projection")

    def bounds(self, flat: Array) -> Sequence[float] | None:
        interval = self.term.bounds
        return interval(flat.reshape(self.shape)) if callable(interval) else interval

    def observe(self, index: int, theta: Array, gradient: Array, *rest: Any) -> object:
        shaped = theta.reshape(self.shape), gradient.reshape(self.shape)
        return self.callback and self.callback(Iteration(index, *shaped, *rest))


def like(start: Any, values: Any, what: str) -> Any:
    """Values for the parameters in the order of the starting point, if both have labels."""
    values = _labels.matched(values, _labels.of_rows(start), what, "theta")
    if is_pandas(values, "DataFrame") and is_pandas(start, "DataFrame"):
        values = _labels.matched(values.T, start.columns, what, "theta").T
    return values


def _alike(matrices: Sequence[Any]) -> list[Any]:
    """Matrices that can be added entry by entry: frames take the order of the first one."""
    labels = next((_labels.of_matrix(m) for m in matrices if is_pandas(m, "DataFrame")), None)

    def plain(matrix: Any) -> Any:
        if is_pandas(matrix, "DataFrame") or isinstance(matrix, np.ndarray | list | tuple):
            matrix = _labels.matched_matrix(matrix, labels, "one matrix", "another")
            return entries_of(matrix) if is_complex(matrix) else real(matrix, "A")
        return without_repeated_truths(matrix)

    return [plain(matrix) for matrix in matrices]


def _combination(terms: Sequence[Any], theta: Array) -> Any:
    weighted = [term * float(weight) for term, weight in zip(terms, theta.flat, strict=True)]
    return sum(weighted[1:], weighted[0])


def _is_stored(matrix: Any) -> bool:
    return sp.issparse(matrix) or isinstance(matrix, np.ndarray)
