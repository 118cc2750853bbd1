"""A user's `matvec` in JAX, traced so as to list every array that it uses.

Those that it closes over may be traced themselves, and are differentiated too.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .matrices import Matrix, slack_of

try:
    from jax.extend.core import subjaxprs
except ImportError:
    from jax.core import subjaxprs

#: How the names begin of the operations that can add up many rows.
_GATHERING = (
    *("dot", "bcoo", "bcsr", "conv_", "fft", "reduce", "cum", "scatter", "scan", "while"),
    *("triangular", "custom_linear", "pure_callback", "ffi", "pallas"),
)


def opened(
    matvec: Callable[[Any, Any], Any], theta: Any, n: int, width: int
) -> tuple[Matrix, list[Any], Any]:
    """The matrix, its arrays, and the type of its products. Most blocks will have this width."""
    theta = jax.tree.map(jnp.asarray, theta)
    leaves = jax.tree.leaves(theta)
    vector = jax.ShapeDtypeStruct((n, 1), float_type(leaves))
    first = _traced(matvec, theta, vector)
    if (shapes := [output.shape for output in first.out_avals]) != [vector.shape]:
        raise ValueError(f"matvec must keep the shape of V, but took {vector.shape} to {shapes}")
    split, dtype, programs = len(first.consts), first.in_avals[-1].dtype, {1: first.jaxpr}
    # Mapped over the columns, a stencil takes up to three times as long as on a block.
    for columns in {2, width} - {1}:
        with suppress(Exception):
            wide = jax.make_jaxpr(matvec)(theta, jax.ShapeDtypeStruct((n, columns), dtype))
            fits = [output.shape for output in wide.out_avals] == [(n, columns)]
            if fits and all(
                _is_same(*pair) for pair in zip(first.consts, wide.consts, strict=True)
            ):
                programs[columns] = wide.jaxpr

    def multiply(arrays: Sequence[Any], block: Any) -> Any:
        if (program := programs.get(block.shape[1])) is None:
            return jax.vmap(lambda column: multiply(arrays, column), 2, 2)(block[:, None])[:, 0]
        [product] = jax.core.eval_jaxpr(
            program, arrays[:split], *arrays[split:], block.astype(dtype)
        )
        return product.astype(block.dtype)

    arrays = [*map(jnp.asarray, first.consts), *leaves]
    matrix = Matrix(
        n, multiply, is_stencil=_is_stencil(first.jaxpr), slack=slack_of(jnp.finfo(dtype).eps)
    )
    return matrix, arrays, jnp.promote_types(dtype, first.out_avals[0].dtype)


def float_type(arrays: Sequence[Any]) -> Any:
    inexact = [array for array in arrays if jnp.issubdtype(array.dtype, jnp.inexact)]
    floats = [array for array in inexact if not jnp.iscomplexobj(array)]
    return jnp.finfo(jnp.result_type(float, *(floats or inexact))).dtype


def _is_stencil(jaxpr: Any) -> bool:
    is_local = not any(each.primitive.name.startswith(_GATHERING) for each in jaxpr.eqns)
    return is_local and all(map(_is_stencil, subjaxprs(jaxpr)))


def _is_same(first: Any, second: Any) -> bool:
    is_traced = any(isinstance(each, jax.core.Tracer) for each in (first, second))
    return first is second or (not is_traced and np.array_equal(first, second))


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
