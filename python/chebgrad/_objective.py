"""A user's objective, as the native optimiser calls it."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from operator import matmul
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _labels
from ._arrays import Array, is_complex, is_pandas, paired, real, without_repeated_truths
from ._differences import Differences
from ._families import Entries, Weighted
from ._linear_operator import block_product
from ._operand import Operand, entries_of, is_operator, on_real_form, operand, with_own_values
from ._options import Function
from ._parameters import FEW, Parameters
from ._subject import has_null_space, null_vectors, refuse_null_space
from ._tasks import scalar

Family: TypeAlias = Weighted | Entries | Callable[[Array], Any] | Sequence[Any]
Derivatives: TypeAlias = Callable[[Array], Sequence[Any]]
Pullback: TypeAlias = Callable[[Array, Any, Any], ArrayLike]
Smooth: TypeAlias = Callable[[Array], tuple[float, ArrayLike] | ArrayLike]
Interval: TypeAlias = Sequence[float] | Callable[[Array], Sequence[float]]
#: What a solver pulls back: its probes, a gradient by entry, or whichever is cheaper.
Use: TypeAlias = Literal["probes", "entries", "either"]

#: How many vectors a pullback of entries may take. With more than 128, probes cost less.
_MOST_VECTORS = {"probes": 0, "either": 128, "entries": sys.maxsize}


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
    pseudo: bool = False
    null_space: Any = None


@dataclass(frozen=True, eq=False)
class Iteration:
    """One finished step of `minimize`, as its callback receives it.

    Attributes:
        index: The number of steps taken, from 1.
        theta: The parameters after the step.
        gradient: The gradient estimate that the step followed. For "auto", that after it.
        value: An estimate of the objective where that gradient was taken.
        step: The step size, or for "auto" the trust radius.
        degree: The mean polynomial degree, or 0 if the gradient took no series.
        seconds: The time since the run began.
    """

    index: int
    theta: Array
    gradient: Array
    value: float
    step: float
    degree: int
    seconds: float


def native_term(term: Term, parameters: Parameters, start: Array, use: Use) -> dict[str, Any]:
    """A term for the native loop, which calls Python only for what is a function here."""
    A, bounds = term.A, term.bounds
    fields: dict[str, Any] = {"function": scalar(term.function), "weight": term.weight}
    if isinstance(A, Weighted | Entries):
        if term.derivatives or term.pullback:
            raise TypeError(f"{type(A).__name__} takes neither derivatives nor pullback")
        labels = A._labels
        if isinstance(A, Entries):
            fields["pattern"] = operand(A._upper, gram=True)
        else:
            fields["rows"] = operand(A.B, gram=True)
            fields["base"] = None if A.base is None else operand(A.base)
    else:
        use = "entries" if has_null_space(vars(term)) else use
        own = OwnFamily(term, parameters, start, use != "probes")
        labels = own.labels
        fields |= {"operator": own.operator, "nearby": own.nearby, "parts": own.stored_parts()}
        fields["most_vectors"] = _MOST_VECTORS[use]
        if own.is_complex:
            refuse_null_space(vars(term), "complex numbers")
            # The real form has each eigenvalue twice.
            fields["weight"] = term.weight / 2
    if callable(bounds):
        fields["bounds_at"] = lambda flat: bounds(flat.reshape(parameters.shape))
    else:
        fields["bounds"] = bounds
    vectors = null_vectors(term.null_space, labels)
    return {**fields, "pseudo": has_null_space(vars(term)), "null_space": vectors}


def native_hooks(
    parameters: Parameters,
    smooth: Smooth | None,
    project: Callable[[Array], ArrayLike] | None,
    callback: Callable[[Iteration], object] | None,
) -> dict[str, Any]:
    """Those that the user gave, on flat vectors."""
    shape, hooks = parameters.shape, dict[str, Any]()

    if smooth is not None:
        hooks["smooth"] = _SmoothPart(smooth, parameters)
    if project is not None:
        hooks["project"] = lambda flat: parameters.flat(
            project(flat.reshape(shape)), "the projection"
        )
    if callback is not None:
        hooks["observe"] = lambda index, theta, gradient, *rest: callback(
            Iteration(index, theta.reshape(shape), gradient.reshape(shape), *rest)
        )
    return hooks


class OwnFamily:
    """A function of θ or a list of matrices. With `by_entry`, stored derivatives go native."""

    def __init__(self, term: Term, parameters: Parameters, start: Array, by_entry: bool) -> None:
        A, self.parameters, self.by_entry = term.A, parameters, by_entry
        self.derivatives, self.pullback = term.derivatives, term.pullback
        self.parts: list[Any] = []
        if isinstance(A, list | tuple):
            self.parts = _alike(A)
            if len(A) != parameters.size or term.derivatives or term.pullback:
                raise ValueError(
                    f"a list of matrices needs one for each of the {parameters.size} parameters, "
                    "and neither derivatives nor pullback"
                )
            self.matrix: Callable[[Array], Any] = partial(_combination, self.parts)
            self.derivatives, seen = lambda _: self.parts, A
        elif not callable(A):
            raise TypeError(
                f"A must be a function of theta, a list or a family, not {type(A).__name__}"
            )
        elif term.derivatives is not None and term.pullback is not None:
            raise TypeError("a function A takes derivatives or pullback, not both")
        else:
            if term.derivatives is None and term.pullback is None:
                _require_few(parameters, "a function A needs a pullback or derivatives")
                self.differences = Differences(self.matrix_at, parameters, "A")
                self.derivatives = self.by_differences
            is_usable = start.size and np.isfinite(start).all()
            self.matrix, seen = A, [A(start.reshape(parameters.shape).copy())] if is_usable else []
        self.is_complex, self.labels = any(map(is_complex, seen)), _first_labels(seen)

    def stored_parts(self) -> list[Operand] | None:
        """Those of a list that can be summed without Python."""
        if self.is_complex or not self.parts or not all(map(_is_stored, self.parts)):
            return None
        return [with_own_values(operand(part)) for part in self.parts]

    def native(self, matrix: Any) -> Operand:
        return with_own_values(operand(matrix, as_complex=self.is_complex))

    def matrix_at(self, flat: Array) -> Any:
        return _alike([self.matrix(flat.reshape(self.parameters.shape))])[0]

    def nearby(self, flat: Array) -> Operand:
        return self.native(self.matrix_at(self.parameters.nearby(flat)))

    def by_differences(self, theta: Array) -> list[Any]:
        matrix = self.matrix_at(theta.flatten())
        # What is no square matrix gets its usual error.
        if len(set(operand(matrix, as_complex=is_complex(matrix)).shape)) > 1:
            return [None] * theta.size
        return self.differences(theta.reshape(-1), matrix)

    def operator(
        self, flat: Array
    ) -> tuple[Operand, Callable[[Array, Array], Array], list[Operand] | None]:
        theta, pullback = flat.reshape(self.parameters.shape), self.pullback
        given = list(self.derivatives(theta)) if self.derivatives else []
        if self.derivatives and len(given) != flat.size:
            raise ValueError(f"the derivatives are {len(given)}, but theta has {theta.shape}")
        matrix, *slopes = _alike([self.matrix(theta), *given])
        if not self.is_complex and any(map(is_complex, [matrix, *slopes])):
            raise TypeError(
                "A or a derivative is complex, so A must have a complex type from the start"
            )

        def product(slope: Any) -> Callable[[Array], Any]:
            multiply = block_product(slope) if is_operator(slope) else partial(matmul, slope)
            return on_real_form(multiply, is_complex(slope)) if self.is_complex else multiply

        ready = self.native(matrix)
        slopes = [sp.csr_array(matrix.shape) if d is None else d for d in slopes]
        products = [] if pullback else [product(slope) for slope in slopes]

        def pull_back(u: Array, w: Array) -> Array:
            if pullback and self.is_complex:
                pulled = pullback(theta, paired(u), paired(w))
                return self.parameters.flat(np.real(pulled), "the pullback")
            if pullback:
                return self.parameters.flat(pullback(theta, u, w), "the pullback")
            forms = [np.vdot(u, np.asarray(times(w))) for times in products]
            return self.parameters.flat(forms, "the derivatives")

        if self.by_entry and slopes and all(map(_is_stored, [matrix, *slopes])):
            return ready, pull_back, [self.native(d) for d in slopes]
        return ready, pull_back, None


class _SmoothPart:
    """The value and the gradient of a g that gives both, or a number alone."""

    def __init__(self, smooth: Smooth, parameters: Parameters) -> None:
        self.smooth, self.parameters = smooth, parameters
        self.differences = Differences(self.value, parameters, "smooth")

    def value(self, flat: Array) -> float:
        return _number(self.smooth(flat.reshape(self.parameters.shape)))

    def __call__(self, flat: Array) -> tuple[float, Array]:
        answer: Any = self.smooth(flat.reshape(self.parameters.shape).copy())
        is_listed = isinstance(answer, tuple | list)
        if len(answer) == 2 if is_listed else (np.shape(answer), flat.size) == ((2,), 1):
            return _number(answer[0]), self.parameters.flat(answer[1], "the gradient from smooth")
        value = _number(answer)
        _require_few(self.parameters, "smooth must return its gradient with its value")
        return value, np.array([slope or 0.0 for slope in self.differences(flat, value)])


def _number(value: Any) -> float:
    # A tensor that tracks its gradient converts to a float, but not to an array.
    is_array = isinstance(value, np.ndarray | tuple | list)
    if value is None or (is_array and (isinstance(value, tuple) or np.size(value) != 1)):
        raise TypeError("smooth must return a number, or a pair of a number and its gradient")
    return float(real(value, "the value of smooth").item() if is_array else value)


def _require_few(parameters: Parameters, need: str) -> None:
    if parameters.size > FEW:
        raise TypeError(
            f"{need}: differences are taken for up to {FEW} parameters, not {parameters.size}"
        )


def _first_labels(matrices: Sequence[Any]) -> Any:
    return next((_labels.of_matrix(m) for m in matrices if is_pandas(m, "DataFrame")), None)


def _alike(matrices: Sequence[Any]) -> list[Any]:
    """Matrices that can be added entry by entry: frames take the order of the first one."""
    labels = _first_labels(matrices)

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
