"""A preconditioner of the user's own."""

from dataclasses import dataclass
from typing import Any

from ._arrays import is_complex
from ._linear_operator import block_product
from ._operand import Products, on_real_form, unknown_cost


@dataclass(frozen=True)
class Preconditioner:
    """A matrix G with a known determinant, such that G (A + shift·I) Gᵀ is near the identity.

    Pass it as `precondition`, for a log-determinant, its gradient or an inverse. The inverse of an
    approximate Cholesky factor is such a G.

    Attributes:
        matrix: G, as an array, a sparse matrix, or a `LinearOperator` that also has `rmatvec`.
        logdet: log |det G|. It cannot be checked, and any error in it is twice in the result.
    """

    matrix: Any
    logdet: float


def native_form(own: Preconditioner, n: int, as_complex: bool) -> tuple[Products, Products, float]:
    """The products with G and with Gᵀ, and its log-determinant, or those of its real form."""
    from scipy.sparse.linalg import aslinearoperator

    operator = aslinearoperator(own.matrix)
    rows, cols = operator.shape
    if rows != cols:
        raise ValueError(f"the preconditioner is {rows} x {cols}, not square")
    if rows != n:
        raise ValueError(f"the preconditioner has {rows} rows, but the matrix has {n}")
    both, parts = (
        [block_product(operator), block_product(operator, adjoint=True)],
        2 if as_complex else 1,
    )
    if as_complex:
        both = [on_real_form(each, is_complex(operator)) for each in both]
    forward, back = (Products(parts * n, unknown_cost(parts * n), each) for each in both)
    return forward, back, parts * float(own.logdet)
