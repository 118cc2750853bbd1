"""What the recurrences need of PyTorch or JAX.

They use no Python `if` or `for` on a computed number, so that JAX can trace them. Run step by step,
the same code has its small tables in NumPy, and its control flow in Python.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

#: An array of the framework.
Array: TypeAlias = Any
#: The shape and the NumPy type of each result of a call to the host.
Layout: TypeAlias = Sequence[tuple[tuple[int, ...], Any]]
#: A step, as a function of its numbers and its state.
Fused: TypeAlias = Callable[[Sequence[Any], Any], T]
#: From some arrays to others.
Map: TypeAlias = Callable[[Sequence[Array]], Sequence[Array]]

#: The constants of SplitMix64 (Steele, Lea and Flood 2014), as in the core's `Random`.
GOLDEN_GAMMA = 0x9E3779B97F4A7C15
MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, None))


class Framework(ABC):
    """The operations on blocks of one type, on one device. Control flow is eager by default."""

    #: The module with `where`, `stack`, `linalg` and so on.
    xp: Any
    #: The type of a block, and that of its real part.
    dtype: Any
    real: Any
    is_complex: bool
    is_single: bool
    #: Whether a table's length must be known beforehand.
    is_traced = False
    #: The Lanczos steps that are fused into one. The planner orders them in fours.
    stride = 1

    @property
    def host_real(self) -> type[np.floating[Any]]:
        return np.float32 if self.is_single else np.float64

    @property
    def epsilon(self) -> float:
        return float(np.finfo(self.host_real).eps)

    @abstractmethod
    def cast(self, values: Any, dtype: Any) -> Array:
        """Numbers or an array, as an array on the device."""

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array: ...

    @abstractmethod
    def arange(self, count: int) -> Array:
        """In 32-bit integers."""

    @abstractmethod
    def put(self, table: Array, index: Any, row: Array) -> Array:
        """The table with one row replaced. The old table may not be used again."""

    @abstractmethod
    def words(self, key: Any, count: int) -> tuple[Array, Array]:
        """The high and the low halves of a random stream, for the two halves of its key."""

    @abstractmethod
    def invert(self, matrix: Array) -> tuple[Array, Array]:
        """The diagonal of the Cholesky factor, and the inverse. NaN unless it is definite."""

    @abstractmethod
    def pull(self, function: Map, arrays: Sequence[Array]) -> tuple[Sequence[Array], Map]:
        """The function's results, and its pullback."""

    @abstractmethod
    def numpy(self, array: Any) -> NDArray[Any]: ...

    def cotangent(self, block: Array) -> Array:
        """What to pull back for the gradient of the real part of Σ conj(block) · result."""
        return block

    def combine(self, *terms: tuple[Any, Array]) -> Array:
        """Σ factor · block, as a new block."""
        first, *rest = (factor * block for factor, block in terms)
        return sum(rest, first)

    def fuse(self, step: Callable[..., T], operator: Any, overwrites: bool = False) -> Fused[T]:
        """`step(operator, scalars, state)`, to be called many times with the last two. If it
        `overwrites`, it gives a new state, which may take the place of the old one in memory."""
        return lambda scalars, state: step(operator, scalars, state)

    def repeat(self, start: Any, stop: Any, body: Callable[[Any, T], T], state: T) -> T:
        for index in range(start, stop):
            state = body(index, state)
        return state

    def loop(self, goes_on: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
        while goes_on(state):
            state = body(state)
        return state

    def choose(self, condition: Any, if_so: Callable[[], T], if_not: Callable[[], T]) -> T:
        return if_so() if condition else if_not()

    def call_host(
        self, function: Callable[..., Sequence[Any]], layout: Layout, *arrays: Any
    ) -> Sequence[Any]:
        """Calls a function of small NumPy arrays. A result may have fewer rows than its layout."""
        results = zip(function(*map(self.numpy, arrays)), layout, strict=True)
        return [np.asarray(result, dtype) for result, (_, dtype) in results]


def by(
    function: Callable[[list[Array]], Array], arrays: Sequence[Array], places: Sequence[int]
) -> tuple[Map, list[Array]]:
    """A function of some arrays as one of those in these places alone, and those."""

    def of_moved(moved: Sequence[Array]) -> list[Array]:
        known = dict(zip(places, moved, strict=True))
        return [function([known.get(*each) for each in enumerate(arrays)])]

    return of_moved, [arrays[place] for place in places]


def push(framework: Framework, function: Map, arrays: Sequence[Array], moves: Any) -> Sequence[Any]:
    """The results, and their change along the moves.

    That is the pullback of the pullback, which more operations have than forward mode.
    """
    results, back = framework.pull(function, arrays)
    zeros = [framework.xp.zeros_like(result) for result in results]
    return results, framework.pull(back, zeros)[1](moves)


def hermitian(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.conj().T)


def dots(first: Array, second: Array) -> Array:
    """The real inner product of each column."""
    return (first.conj() * second).real.sum(0)


def dot(first: Array, second: Array) -> Array:
    """That of all columns together. XLA takes several times as long over one column apart."""
    return (first.conj().ravel() * second.ravel()).real.sum()
