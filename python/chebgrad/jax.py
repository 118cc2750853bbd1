"""Spectral sums as JAX operations, with unbiased gradients. They work under `jit` and `vmap`.

The sums are computed on the host, in a callback. A user's `matvec` is compiled by JAX.
"""

import secrets
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.experimental.sparse import BCOO, BCSR

from . import _autodiff
from ._options import Function, Options

__all__ = ["logdet", "spectral_sum"]

#: Takes the sum, the positions of the arrays to differentiate by, and the arrays. Returns the
#: value and those gradients.
Evaluate: TypeAlias = Callable[[_autodiff.Sum, tuple[int, ...], list[Any]], tuple[Any, list[Any]]]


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
        A: A symmetric array (dense, a batch of dense ones, `BCOO` or `BCSR`), or a function
            `matvec(theta, V)` that multiplies an n × k array by a symmetric matrix.
        function: As in `chebgrad.spectral_sum`. A callable takes and returns a Python float.
        theta: The parameters of `matvec`, as any pytree.
        n: The size of the matrix of `matvec`.
        key: A random key, which may be traced. With neither `key` nor `seed`, every run draws
            fresh randomness, also under `jit`.

    The other keywords are those of `chebgrad.spectral_sum`, and must be static. In a training
    loop, a few `probes` cost much less than the default tolerance.

    Returns:
        The estimate, with the type of the input.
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
            return list(jax.pure_callback(on_host, types, bits, *arrays, vmap_method="sequential"))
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
        terms = ((g * moves[i]).reshape(*batch, -1) for i, g in zip(wanted, gradients, strict=True))
        return value, sum((term.sum(-1).astype(value.dtype) for term in terms), 0 * value)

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


def _float_type(arrays: Sequence[Any]) -> Any:
    return jnp.result_type(float, *(a for a in arrays if jnp.issubdtype(a.dtype, jnp.floating)))


def _numpy(array: Any) -> Any:
    return np.asarray(array, np.float32 if array.dtype == jnp.bfloat16 else None)


def _dense(
    the_sum: _autodiff.Sum, wanted: tuple[int, ...], arrays: list[Any]
) -> tuple[Any, list[Any]]:
    value, gradient = the_sum.dense(_numpy(arrays[0]))
    return value, [gradient] if wanted else []


def _sparse(
    shape: tuple[int, ...], the_sum: _autodiff.Sum, wanted: tuple[int, ...], arrays: list[Any]
) -> tuple[Any, list[Any]]:
    values, places = map(_numpy, arrays)
    # JAX pads a sparse matrix with entries outside it.
    inside = (places < shape).all(axis=1)
    value, by_entry = the_sum.sparse(shape, places[inside, 0], places[inside, 1], values[inside])
    if by_entry is None:
        return value, []
    gradient = np.zeros(len(values))
    gradient[inside] = by_entry
    return value, [gradient]


def _trace(matvec: Callable[[Any, Any], Any], theta: Any, n: Any) -> tuple[list[Any], Evaluate]:
    """Lists every array that `matvec` uses, since those it closes over may be traced too."""
    theta = jax.tree.map(jnp.asarray, theta)
    leaves = jax.tree.leaves(theta)
    vector = jax.ShapeDtypeStruct((n, 1), _float_type(leaves))
    traced = jax.make_jaxpr(matvec)(theta, vector)
    if (shapes := [output.shape for output in traced.out_avals]) != [vector.shape]:
        raise ValueError(f"matvec must keep the shape of V, but took {vector.shape} to {shapes}")

    def evaluate(
        the_sum: _autodiff.Sum, wanted: tuple[int, ...], arrays: list[Any]
    ) -> tuple[Any, list[Any]]:
        return the_sum.products(
            n,
            lambda block: _numpy(_multiply(jaxpr, arrays, block)),
            lambda u, w: [_numpy(part) for part in _pullback(jaxpr, wanted, arrays, u, w)],
            [arrays[index].shape for index in wanted],
        )

    jaxpr = traced.jaxpr
    return [*map(jnp.asarray, traced.consts), *leaves], evaluate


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
        return jnp.vdot(u, _multiply(jaxpr, [moving.get(i, a) for i, a in enumerate(arrays)], w))

    gradients = jax.grad(form)({index: arrays[index] for index in wanted})
    return [gradients[index] for index in wanted]
