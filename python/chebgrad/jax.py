"""Spectral sums and solves as JAX operations, with unbiased first and second derivatives.

They work under `jit`, `scan` and `vmap`. A stored matrix on the CPU goes to the core. For a
`matvec`, and on any other device, the recurrences are JAX's own operations, which the core plans.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.sparse import BCOO, BCSR

from ._frameworks import jax_matvec, matrices
from ._frameworks.jax_operations import Operations, fresh_seed
from ._frameworks.request import CarriedBounds, OnError, Request, checked, halves
from ._options import Function, Options

__all__ = ["CarriedBounds", "logdet", "solve", "spectral_sum"]


def spectral_sum(
    A: Any,
    function: Function,
    *,
    theta: Any = None,
    n: int | None = None,
    key: jax.Array | None = None,
    shift: float = 0.0,
    state: CarriedBounds | None = None,
    on_error: OnError = "raise",
    **options: Unpack[Options],
) -> Any:
    """Estimates tr f(A), with first and second derivatives.

    Args:
        A: A symmetric or Hermitian array (dense, a batch of dense ones, `BCOO` or `BCSR`), or a
            function `matvec(theta, V)` that multiplies an n × k array by such a matrix. V is
            complex if `matvec` makes a real one complex, or refuses it.
        function: As in `chebgrad.spectral_sum`. A callable takes and returns a Python float.
        theta: The parameters of `matvec`, as any pytree.
        n: The size of the matrix of `matvec`.
        key: A random key, which may be traced. With neither `key` nor `seed`, every run draws
            fresh randomness, also under `jit`.
        state: `CarriedBounds()`, or what the last step of a training loop returned. With fixed
            `probes`, it spares most steps the search for spectral bounds.
        on_error: With "nan", a matrix that is outside the function's domain or is not finite
            gives NaN for the value and its derivatives, in place of an exception.

    The other keywords are those of `chebgrad.spectral_sum`, and must be static. In a training
    loop, a few `probes` cost much less than the default tolerance.

    Returns:
        The estimate, which is real and has the precision of the input. With `state`, a pair of the
        estimate and the next state.
    """
    seed = options.get("seed")
    if isinstance(seed, jax.core.Tracer) or (key is not None and seed is not None):
        raise TypeError("give either seed, as a plain integer, or key")
    request = checked(A, function, theta, n, on_error, {**options, "shift": shift})
    operations, arrays, result, rank = _opened(A, theta, n, request)
    if key is not None:
        words = jax.random.bits(key, (2,), jnp.uint32)
    else:
        words = fresh_seed(arrays) if seed is None else halves(seed)

    def of_member(carried: jax.Array, *arrays: jax.Array) -> Any:
        return operations.sum((), words, carried, *arrays)

    batch = arrays[0].shape[:rank] if rank else ()
    fields = (jnp.asarray(field, np.float32) for field in state or CarriedBounds())
    carried = jnp.stack([jnp.broadcast_to(field, batch) for field in fields], -1)
    value, carried = _mapped(of_member, rank)(carried, *arrays)
    value = value.astype(result)
    return value if state is None else (value, CarriedBounds(*jnp.moveaxis(carried, -1, 0)))


def logdet(
    A: Any,
    *,
    theta: Any = None,
    n: int | None = None,
    key: jax.Array | None = None,
    shift: float = 0.0,
    state: CarriedBounds | None = None,
    on_error: OnError = "raise",
    **options: Unpack[Options],
) -> Any:
    """Estimates log det A, differentiably. The arguments are those of `spectral_sum`."""
    return spectral_sum(
        A, "log", theta=theta, n=n, key=key, shift=shift, state=state, on_error=on_error, **options
    )


def solve(
    A: Any,
    b: Any,
    *,
    theta: Any = None,
    n: int | None = None,
    shift: float = 0.0,
    on_error: OnError = "raise",
    **options: Unpack[Options],
) -> jax.Array:
    """A⁻¹b for a positive definite A, differentiable by both to any order.

    b is a vector or an n × k block, and for a batch of matrices a batch of either. `rtol` bounds
    each column's relative residual: 1e-8 by default, and 1e-6 for a `matvec` in float32. The other
    arguments are those of `spectral_sum`, but `n` may be left out.
    """
    b = jnp.asarray(b)
    n = len(b) if n is None and callable(A) and b.ndim else n
    request = checked(A, "log", theta, n, on_error, {**options, "shift": shift})
    operations, arrays, result, rank = _opened(A, theta, n, request)
    if rank and b.shape[:rank] != arrays[0].shape[:rank]:
        raise ValueError(f"a batch of shape {arrays[0].shape} cannot take b of shape {b.shape}")
    matrices.check_solve(operations.matrix, request, b.shape[rank:])
    is_complex = jnp.iscomplexobj(b) or jnp.issubdtype(operations.dtype, jnp.complexfloating)
    dtype = jnp.promote_types(result, np.complex64) if is_complex else result

    def of_member(b: jax.Array, *arrays: jax.Array) -> jax.Array:
        if jnp.iscomplexobj(b) and not jnp.issubdtype(operations.dtype, jnp.complexfloating):
            return of_member(b.real, *arrays) + 1j * of_member(b.imag, *arrays)
        block = b.reshape(len(b), -1).astype(operations.dtype)
        return operations.solve(*arrays, block).reshape(b.shape)

    return (_mapped(of_member, rank)(b, *arrays) if b.size else b).astype(dtype)


def _mapped(function: Callable[..., Any], rank: int) -> Callable[..., Any]:
    return _mapped(jax.vmap(function), rank - 1) if rank else function


def _opened(A: Any, theta: Any, n: Any, request: Request) -> tuple[Operations, list[Any], Any, int]:
    """The operations on A, its arrays, the type of a sum, and the dimensions of its batch."""
    gram, rank = bool(request.options.get("gram")), 0
    if callable(A):
        matrix, arrays, dtype = jax_matvec.opened(A, theta, n, request.width)
    elif isinstance(A, BCOO | BCSR):
        if A.ndim != 2 or A.n_sparse != 2:
            raise ValueError("a sparse A must have two sparse dimensions and no others")
        entries = A.to_bcoo() if isinstance(A, BCSR) else A
        matrix = matrices.stored(A.shape, gram, partial(_sparse_product, A.shape))
        arrays, dtype = [entries.data, entries.indices.T], entries.dtype
    else:
        arrays = [jnp.asarray(A)]
        rank, dtype = max(arrays[0].ndim - 2, 0), arrays[0].dtype
        matrix = matrices.stored(arrays[0].shape[rank:], gram, _dense_product)
    result = jax_matvec.float_type(arrays)
    dtype = jnp.result_type(result, dtype, np.float32)
    return Operations(matrix, request, dtype), arrays, result, rank


def _dense_product(is_adjoint: bool, arrays: Sequence[Any], block: Any) -> Any:
    matrix = arrays[0].astype(block.dtype)
    return (matrix.conj().T if is_adjoint else matrix) @ block


def _sparse_product(shape: Any, is_adjoint: bool, arrays: Sequence[Any], block: Any) -> Any:
    values, (rows, cols) = arrays[0].astype(block.dtype), arrays[1]
    if is_adjoint:
        values, rows, cols = values.conj(), cols, rows
    terms = values[:, None] * block.at[cols].get(mode="fill", fill_value=0)
    return jax.ops.segment_sum(terms, rows, shape[is_adjoint])
