"""JAX's operations for the recurrences: step by step, or traced into one program."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.experimental
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jax import lax
from jaxlib import xla_client
from numpy.typing import NDArray

from .framework import GOLDEN_GAMMA, MIXING, Array, Framework, Fused, Layout, Map

T = TypeVar("T")

_WIDE = (np.float64, np.int64, np.uint64)
_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


class Eager(Framework):
    """Outside `jit` nothing is compiled for a `matvec`, so nothing is kept of one."""

    xp = jnp

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.real = dtype, jnp.finfo(dtype).dtype
        self.is_complex, self.is_single = self.real != dtype, self.real == np.float32

    def cast(self, values: Any, dtype: Any) -> Array:
        return jnp.asarray(values, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return jnp.zeros(shape, dtype)

    def arange(self, count: int) -> Array:
        return jnp.arange(count, dtype=np.int32)

    def put(self, table: Array, index: Any, row: Array) -> Array:
        return lax.dynamic_update_index_in_dim(table, row, index, 0)

    def words(self, key: Any, count: int) -> tuple[Array, Array]:
        high, low = _words(key, count)
        return high, low

    def invert(self, matrix: Array) -> tuple[Array, Array]:
        factor, identity = jnp.linalg.cholesky(matrix), jnp.eye(len(matrix), dtype=matrix.dtype)
        return factor.diagonal().real, jax.scipy.linalg.cho_solve((factor, True), identity)

    def pull(self, function: Map, arrays: Sequence[Array]) -> tuple[Sequence[Array], Map]:
        results, back = jax.vjp(lambda arrays: list(function(arrays)), list(arrays))
        return results, lambda weights: back(list(weights))[0]

    def numpy(self, array: Any) -> NDArray[Any]:
        found = np.asarray(array)
        return found.astype(np.float32) if found.dtype == jnp.bfloat16 else found

    def cotangent(self, block: Array) -> Array:
        return block.conj()

    def combine(self, *terms: tuple[Any, Array]) -> Array:
        return super().combine(*((jnp.asarray(c, block.dtype), block) for c, block in terms))

    def fuse(self, step: Callable[..., T], operator: Any, overwrites: bool = False) -> Fused[T]:
        """Tracing takes far longer than running, so it is done once for each shape."""
        programs: dict[Any, Any] = {}

        def run(scalars: Sequence[Any], state: Any) -> Any:
            inputs = [self.host_real(scalar) for scalar in scalars], state
            leaves = jax.tree.leaves(inputs)
            if (shapes := tuple(leaf.shape for leaf in leaves)) not in programs:
                traced = jax.make_jaxpr(partial(step, operator), return_shape=True)(*inputs)
                programs[shapes] = traced[0], jax.tree.structure(traced[1])
            program, structure = programs[shapes]
            return structure.unflatten(jax.core.eval_jaxpr(program.jaxpr, program.consts, *leaves))

        return run


class Traced(Eager):
    is_traced = True

    def fuse(self, step: Callable[..., T], operator: Any, overwrites: bool = False) -> Fused[T]:
        return lambda scalars, state: step(
            operator, [self.cast(x, self.real) for x in scalars], state
        )

    def repeat(self, start: Any, stop: Any, body: Callable[[Any, T], T], state: T) -> T:
        found: T = lax.fori_loop(*map(jnp.int32, (start, stop)), body, _narrow_counts(state))
        return found

    def loop(self, goes_on: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
        found: T = lax.while_loop(goes_on, body, _narrow_counts(state))
        return found

    def choose(self, condition: Any, if_so: Callable[[], T], if_not: Callable[[], T]) -> T:
        found: T = lax.cond(
            condition, lambda: _narrow_counts(if_so()), lambda: _narrow_counts(if_not())
        )
        return found

    def call_host(
        self, function: Callable[..., Sequence[Any]], layout: Layout, *arrays: Any
    ) -> Sequence[Any]:
        """Each array of a callback costs time, so all cross as one vector of words."""
        given = [jnp.asarray(array) for array in arrays]
        given = [array.astype(np.int32) if array.dtype == bool else array for array in given]
        sent = [(array.shape, array.dtype) for array in given]
        starts, parts = _starts(layout), _parts(sent)

        def callback(words: Any) -> NDArray[np.uint32]:
            words = np.asarray(words)
            results = function(
                *(words[at].view(dtype).reshape(shape) for at, shape, dtype in parts)
            )
            packed = np.zeros(starts[-1], np.uint32)
            for result, (_, dtype), start in zip(results, layout, starts, strict=False):
                part = np.asarray(result, dtype).ravel().view(np.uint32)
                packed[start : start + len(part)] = part
            return packed

        words = jnp.concatenate([lax.bitcast_convert_type(a, np.uint32).ravel() for a in given])
        answer = jax.pure_callback(callback, jax.ShapeDtypeStruct((starts[-1],), np.uint32), words)
        return [
            lax.bitcast_convert_type(answer[at].reshape(shape + (2,) * (dtype in _WIDE)), dtype)
            for at, shape, dtype in _parts(layout)
        ]


def _narrow_counts(state: Any) -> Any:
    """Python's integers would be 64 bits wide in one branch, and the host's 32 in the other."""
    return jax.tree.map(lambda leaf: np.int32(leaf) if type(leaf) is int else leaf, state)


def _starts(layout: Layout) -> list[int]:
    sizes = (math.prod(shape) * np.dtype(dtype).itemsize // 4 for shape, dtype in layout)
    return list(itertools.accumulate(sizes, initial=0))


def _parts(layout: Layout) -> list[tuple[slice, tuple[int, ...], Any]]:
    spans = itertools.pairwise(_starts(layout))
    return [(slice(*span), *entry) for span, entry in zip(spans, layout, strict=True)]


@partial(jax.jit, static_argnums=1)
def _words(key: Array, count: int) -> list[Array]:
    """SplitMix64 in halves of 32 bits, since JAX has no wider integers by default."""
    rows = jnp.arange(count, dtype=np.uint32)
    high, low = _times(jnp.zeros_like(rows), rows, GOLDEN_GAMMA)
    low = low + key[1]
    high = high + key[0] + (low < key[1])
    for shift, factor in MIXING:
        high, low = high ^ high >> shift, low ^ (low >> shift | high << 32 - shift)
        if factor:
            high, low = _times(high, low, factor)
    return [lax.bitcast_convert_type(half, np.int32) for half in (high, low)]


def _times(high: Array, low: Array, factor: int) -> tuple[Array, Array]:
    above, below = map(np.uint32, divmod(factor, 2**32))
    (a, b), (c, d) = (low >> 16, low & 0xFFFF), map(np.uint32, divmod(int(below), 2**16))
    middle = a * d + (b * d >> 16)
    carried = a * c + (middle >> 16) + ((middle & 0xFFFF) + b * c >> 16)
    return carried + low * above + high * below, low * below


def call_core(on_host: Callable[..., Sequence[Any]], types: Any, *arrays: Any) -> list[Any]:
    """`on_host` as a traced operation on whole arrays, which may call JAX in its turn.

    A callback runs on one of JAX's threads while the program that queued it runs ahead. So it sees
    none of that program's settings, and must not queue work of its own behind the program's. Arrays
    cross as 32-bit words, since JAX would narrow 64-bit types on a thread without x64.
    """
    x64, dtypes = jax.config.jax_enable_x64, [array.dtype for array in arrays]

    def callback(*packed: Any) -> list[Any]:
        given = [_from_words(np.asarray(p), dtype) for p, dtype in zip(packed, dtypes, strict=True)]
        with _enable_x64(x64), jax.default_device(_own_device()):
            results = zip(on_host(*given), types, strict=True)
            return [_to_words(np.asarray(result, each.dtype)) for result, each in results]

    shapes = [jax.eval_shape(_to_words, each) for each in types]
    outputs = jax.pure_callback(callback, shapes, *map(_to_words, arrays))
    return [_from_words(output, each.dtype) for output, each in zip(outputs, types, strict=True)]


@cache
def _own_device() -> Any:
    """A CPU with a queue of its own. A training loop fills JAX's with work that waits for ours."""
    return xla_client.make_cpu_client(asynchronous=False).local_devices()[0]


def _to_words(array: Any) -> Any:
    """A real array of a 64-bit type as pairs of 32-bit words, and a complex one as two of those."""
    if array.dtype == np.complex128:
        library = np if isinstance(array, np.ndarray) else jnp
        return _to_words(library.stack([array.real, array.imag], -1))
    if array.dtype not in _WIDE:
        return array
    if isinstance(array, np.ndarray):
        return np.ascontiguousarray(array[..., None]).view(np.uint32)
    return jax.lax.bitcast_convert_type(array, np.uint32)


def _from_words(words: Any, dtype: Any) -> Any:
    if dtype == np.complex128:
        parts = _from_words(words, np.dtype(np.float64))
        return parts[..., 0] + 1j * parts[..., 1]
    if dtype not in _WIDE:
        return words
    if isinstance(words, np.ndarray):
        return np.ascontiguousarray(words).view(dtype)[..., 0]
    return jax.lax.bitcast_convert_type(words, dtype)
