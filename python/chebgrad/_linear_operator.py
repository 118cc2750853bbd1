"""The products of a SciPy `LinearOperator` with blocks of vectors.

SciPy's solvers call `matvec` with one-dimensional vectors, so that is what an operator means. Its
default `matmat` passes n x 1 columns, on which a stencil or a broadcast silently does something
else, and stacks them only when a reused buffer has been overwritten.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ._arrays import Array
from ._errors import warn

Multiply: TypeAlias = Callable[[Any], Any]

#: Products of the same vector differ by less than this from the order of their sums, in float32.
_REORDERED = 1e-5
#: Past this, no inner solver explains the difference.
_ANOTHER_MATRIX = 0.1
#: The roundings that one product may pile up.
_ROUNDINGS = 8


def rounding_of(product: Array) -> float:
    """A product's relative error by the unused last bits of its numbers, at most bfloat16's."""
    used = int(np.bitwise_or.reduce(product.view(np.uint64), axis=None)) | 1 << 45
    return _ROUNDINGS * (used & -used) * 2.0**-53


def block_product(operator: Any, adjoint: bool = False) -> Multiply:
    """The operator's own product with blocks if it has one that agrees with its `matvec`."""
    from scipy.sparse.linalg import aslinearoperator

    operator = aslinearoperator(operator)
    one: Multiply = operator.matvec
    many: Multiply = operator.matmat
    if adjoint:
        one, many = operator.rmatvec, partial(_adjoint_product, operator)
    trial = np.random.default_rng(0).standard_normal((operator.shape[0 if adjoint else 1], 2))
    if 0 in operator.shape:
        return many
    try:
        alone = _by_vectors(one, trial[:, :1])
    except Exception:
        # It may be written for columns alone. If it is simply broken, it raises again.
        one = partial(_as_column, many)
        alone = _by_vectors(one, trial[:, :1])
    if _takes_blocks(operator.H if adjoint else operator):
        together = np.asarray(many(trial))
        if together.shape != (len(alone), 2) or not np.isfinite(together).all():
            # The first product that counts is refused for that.
            return many
        gap, size = np.abs(together[:, :1] - alone).max(), np.abs(alone).max()
        if gap <= max(_REORDERED, rounding_of(together.real.astype(float))) * size:
            return many
        if gap > _ANOTHER_MATRIX * size:
            r = "r" if adjoint else ""
            warn([f"the operator's {r}matmat and {r}matvec disagree, so only {r}matvec was used"])
    return partial(_by_vectors, one)


def _takes_blocks(operator: Any) -> bool:
    """Whether no part falls back on columns, which a broadcast could turn into n x n arrays."""
    from scipy.sparse.linalg import LinearOperator

    parts = (part for part in getattr(operator, "args", ()) if isinstance(part, LinearOperator))
    return (
        type(operator)._matmat is not LinearOperator._matmat
        and getattr(operator, "_CustomLinearOperator__matmat_impl", True) is not None
        and all(map(_takes_blocks, parts))
    )


def _by_vectors(multiply: Multiply, block: Any) -> Any:
    return np.stack([np.array(multiply(vector.copy())) for vector in block.T], axis=1)


def _as_column(multiply: Multiply, vector: Any) -> Any:
    return np.asarray(multiply(vector[:, None])).reshape(-1)


def _adjoint_product(operator: Any, block: Any) -> Any:
    try:
        return operator.rmatmat(block)
    except (TypeError, NotImplementedError) as error:
        # SciPy calls the missing function, which is None, in several ways.
        if isinstance(error, TypeError) and "'NoneType' object is not callable" not in str(error):
            raise
        raise TypeError(
            "gram=True and a preconditioner need products with the transpose: "
            "give the operator rmatvec or rmatmat"
        ) from error
