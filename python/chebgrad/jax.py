"""Spectral sums as JAX operations, with unbiased gradients. They work under `jit` and `vmap`.

The sums are computed on the host, in a callback. A user's `matvec` is compiled by JAX.

A callback runs on one of JAX's threads while the program that queued it runs ahead. So it sees
none of that program's settings, and must not queue work of its own behind the program's.
"""

import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeAlias, Unpack

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.experimental.sparse import BCOO, BCSR
from jaxlib import xla_client

from ._frameworks import host as _autodiff
from ._options import Function, Options

__all__ = ["logdet", "spectral_sum"]

#: Takes the sum, the positions of the arrays to differentiate by, and the arrays. Returns the
#: value and those gradients.
Evaluate: TypeAlias = Callable[[_autodiff.Sum, tuple[int, ...], list[Any]], tuple[Any, list[Any]]]

_WIDE = (np.float64, np.int64, np.uint64)
_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def spectral_sum(
    A: Any,
    function: Function,
    *,
    theta: Any = None,
    n: int | None = None,
    key: jax.Array | None = None,
    shift: float = 0.0,
    **options: Unpack[Options],
) -> jax.Array:
    """Estimates tr f(A), differentiably. Second derivatives are not available.

    Args:
        A: A symmetric or Hermitian array (dense, a batch of dense ones, `BCOO` or `BCSR`), or a
            function `matvec(theta, V)` that multiplies an n × k array by such a matrix. V is
            complex if `matvec` makes a real one complex, or refuses it.
        function: As in `chebgrad.spectral_sum`. A callable takes and returns a Python float.
        theta: The parameters of `matvec`, as any pytree.
        n: The size of the matrix of `matvec`.
        key: A random key, which may be traced. With neither `key` nor `seed`, every run draws
            fresh randomness, also under `jit`.

    The other keywords are those of `chebgrad.spectral_sum`, and must be static. In a training
    loop, a few `probes` cost much less than the default tolerance.

    Returns:
        The estimate, which is real and has the precision of the input.
    """
    settings: dict[str, Any] = {**options, "shift": shift}
    _autodiff.check(A, theta, n, settings)
    seed = settings.get("seed")
    if isinstance(seed, jax.core.Tracer) or (key is not None and seed is not None):
        raise TypeError("give either seed, as a plain integer, or key")

    evaluate: Evaluate
    batch: tuple[int, ...] = ()
    if callable(A):
        arrays, evaluate = _trace(A, theta, n)
    elif isinstance(A, BCOO | BCSR):
        if A.ndim != 2 or A.n_sparse != 2:
            raise ValueError("a sparse A must have two sparse dimensions and no others")
        entries = A.to_bcoo() if isinstance(A, BCSR) else A
        arrays, evaluate = [entries.data, entries.indices], partial(_sparse, A.shape)
    else:
        arrays, evaluate = [jnp.asarray(A)], _dense
        batch = arrays[0].shape[:-2]
    result = jax.ShapeDtypeStruct(batch, _float_type(arrays))

    def run(wanted: tuple[int, ...], bits: Any, *arrays: Any) -> list[Any]:
        """The value, followed by the gradients by the wanted arrays."""
        types = [result, *(jax.ShapeDtypeStruct(arrays[i].shape, arrays[i].dtype) for i in wanted)]

        def on_host(bits: Any, *arrays: Any) -> list[Any]:
            drawn = int.from_bytes(np.asarray(bits).tobytes()) if key is not None else seed
            seeded = {**settings, "seed": secrets.randbits(64) if drawn is None else drawn}
            the_sum = _autodiff.Sum(function, seeded, bool(wanted))
            value, gradients = evaluate(the_sum, wanted, list(arrays))
            return [np.asarray(x, t.dtype) for x, t in zip([value, *gradients], types, strict=True)]

        if any(isinstance(array, jax.core.Tracer) for array in (bits, *arrays)):
            return _call_back(on_host, types, bits, *arrays)
        # A direct call lets exceptions through unchanged.
        return [jnp.asarray(output) for output in on_host(bits, *arrays)]

    @jax.custom_jvp
    def operation(bits: Any, *arrays: Any) -> Any:
        return run((), bits, *arrays)[0]

    @partial(operation.defjvp, symbolic_zeros=True)
    def _(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        moves = {i: t for i, t in enumerate(tangents[1:]) if not isinstance(t, SymbolicZero)}
        wanted = tuple(i for i, tangent in moves.items() if tangent.dtype != jax.dtypes.float0)
        value, *gradients = run(wanted, *primals)
        terms = (jnp.real(g * moves[i]) for i, g in zip(wanted, gradients, strict=True))
        changes = (term.sum(tuple(range(len(batch), term.ndim))) for term in terms)
        return value, sum((change.astype(value.dtype) for change in changes), 0 * value)

    bits = np.zeros(2, np.uint32) if key is None else jax.random.bits(key, (2,), jnp.uint32)
    return operation(bits, *arrays)


def logdet(
    A: Any,
    *,
    theta: Any = None,
    n: int | None = None,
    key: jax.Array | None = None,
    shift: float = 0.0,
    **options: Unpack[Options],
) -> jax.Array:
    """Estimates log det A, differentiably. The arguments are those of `spectral_sum`."""
    return spectral_sum(A, "log", theta=theta, n=n, key=key, shift=shift, **options)


def _call_back(on_host: Callable[..., list[Any]], types: list[Any], *arrays: Any) -> list[Any]:
    """`on_host` as a traced operation. Its arrays are on a device that no other work waits for.

    They cross as 32-bit words, since JAX would narrow 64-bit types on a thread without x64.
    """
    x64, dtypes = jax.config.jax_enable_x64, [array.dtype for array in arrays]

    def callback(*packed: Any) -> list[Any]:
        given = [_from_words(np.asarray(p), dtype) for p, dtype in zip(packed, dtypes, strict=True)]
        with _enable_x64(x64), jax.default_device(_own_device()):
            return [_to_words(output) for output in on_host(*given)]

    @jax.custom_jvp
    def call(*arrays: Any) -> list[Any]:
        shapes = [jax.eval_shape(_to_words, each) for each in types]
        outputs = jax.pure_callback(
            callback, shapes, *map(_to_words, arrays), vmap_method="sequential"
        )
        return [_from_words(output, t.dtype) for output, t in zip(outputs, types, strict=True)]

    # JAX takes the derivative of a cast to words for zero.
    @call.defjvp
    def _(*_: Any) -> Any:
        raise ValueError("chebgrad.jax has no second derivatives: callbacks do not support them")

    return list(call(*arrays))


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


def _float_type(arrays: Sequence[Any]) -> Any:
    inexact = [array for array in arrays if jnp.issubdtype(array.dtype, jnp.inexact)]
    floats = [array for array in inexact if not jnp.iscomplexobj(array)]
    return jnp.finfo(jnp.result_type(float, *(floats or inexact))).dtype


def _numpy(array: Any) -> Any:
    return np.asarray(array, np.float32 if array.dtype == jnp.bfloat16 else None)


def _dense(
    the_sum: _autodiff.Sum, wanted: tuple[int, ...], arrays: list[Any]
) -> tuple[Any, list[Any]]:
    value, gradient = the_sum.dense(_numpy(arrays[0]))
    # JAX's gradient by a complex number is the conjugate of ours.
    return value, [] if gradient is None else [gradient.conj()]


def _sparse(
    shape: tuple[int, ...], the_sum: _autodiff.Sum, wanted: tuple[int, ...], arrays: list[Any]
) -> tuple[Any, list[Any]]:
    values, places = map(_numpy, arrays)
    # JAX pads a sparse matrix with entries outside it.
    inside = (places < shape).all(axis=1)
    value, by_entry = the_sum.sparse(shape, places[inside, 0], places[inside, 1], values[inside])
    if by_entry is None:
        return value, []
    gradient = np.zeros(len(values), by_entry.dtype)
    gradient[inside] = by_entry.conj()
    return value, [gradient]


def _trace(matvec: Callable[[Any, Any], Any], theta: Any, n: Any) -> tuple[list[Any], Evaluate]:
    """Lists every array that `matvec` uses, since those it closes over may be traced too."""
    theta = jax.tree.map(jnp.asarray, theta)
    leaves = jax.tree.leaves(theta)
    vector = jax.ShapeDtypeStruct((n, 1), _float_type(leaves))
    traced = _traced(matvec, theta, vector)
    if (shapes := [output.shape for output in traced.out_avals]) != [vector.shape]:
        raise ValueError(f"matvec must keep the shape of V, but took {vector.shape} to {shapes}")

    def evaluate(
        the_sum: _autodiff.Sum, wanted: tuple[int, ...], arrays: list[Any]
    ) -> tuple[Any, list[Any]]:
        arrays = [jnp.asarray(array) for array in arrays]
        return the_sum.products(
            n,
            jnp.iscomplexobj(jaxpr.invars[-1].aval),
            lambda block: _numpy(_multiply(jaxpr, arrays, block)),
            lambda u, w: [_numpy(part) for part in _pullback(jaxpr, wanted, arrays, u, w)],
            [(arrays[index].shape, jnp.iscomplexobj(arrays[index])) for index in wanted],
        )

    jaxpr = traced.jaxpr
    return [*map(jnp.asarray, traced.consts), *leaves], evaluate


def _traced(matvec: Callable[[Any, Any], Any], theta: Any, vector: Any) -> Any:
    """`matvec` on a real vector, or on a complex one if that is what it gives or needs."""

    def on_complex(*outputs: Any) -> Any:
        dtype = jnp.result_type(complex, vector.dtype, *(output.dtype for output in outputs))
        return jax.make_jaxpr(matvec)(theta, jax.ShapeDtypeStruct(vector.shape, dtype))

    try:
        traced = jax.make_jaxpr(matvec)(theta, vector)
    except Exception:
        with suppress(Exception):
            return on_complex()
        raise
    return on_complex(*traced.out_avals) if any(map(jnp.iscomplexobj, traced.out_avals)) else traced


@partial(jax.jit, static_argnums=0)
def _multiply(jaxpr: Any, arrays: list[Any], block: Any) -> Any:
    split = len(jaxpr.constvars)

    def one(vector: Any) -> Any:
        column = vector[:, None].astype(jaxpr.invars[-1].aval.dtype)
        return jax.core.eval_jaxpr(jaxpr, arrays[:split], *arrays[split:], column)[0][:, 0]

    return jax.vmap(one, in_axes=1, out_axes=1)(block)


@partial(jax.jit, static_argnums=(0, 1))
def _pullback(jaxpr: Any, wanted: tuple[int, ...], arrays: list[Any], u: Any, w: Any) -> Any:
    def form(moving: dict[int, Any]) -> Any:
        moved = [moving.get(index, array) for index, array in enumerate(arrays)]
        return jnp.vdot(u, _multiply(jaxpr, moved, w)).real

    gradients = jax.grad(form)({index: arrays[index] for index in wanted})
    return [gradients[index] for index in wanted]
