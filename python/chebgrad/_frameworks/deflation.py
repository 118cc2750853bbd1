"""A preconditioner for a matrix whose few large eigenvalues stand far above the rest.

Kernel and Gauss-Newton matrices are such. A sketch finds those eigenvectors (Halko, Martinsson and
Tropp 2011), and G scales them down to the rest, with a determinant that is known.
"""

from dataclasses import dataclass
from typing import Any

from .framework import Array, hermitian
from .operators import Operator, multiply_wide
from .vectors import uniform

#: The rank is at most the first number, and the basis has at most the second number of entries.
_MOST_RANK = 256
_MOST_ENTRIES = 1 << 24
_LEAST_RANK = 8
#: An eigenvalue of the sketch may be off by so many roundings of the largest.
_ROUNDINGS = 4.0


@dataclass(frozen=True)
class Deflation:
    """G = I + U diag(scales − 1) Uᴴ."""

    basis: Array
    scales: Array

    def __call__(self, block: Array) -> Array:
        along = self.basis.conj().T @ block
        return block + self.basis @ ((self.scales - 1)[:, None] * along)


def rank_for(n: int) -> int:
    """An even number, and 0 if a sketch is of no use at this size."""
    rank = min(_MOST_RANK, _MOST_ENTRIES // n, n // 2) // 2 * 2
    return rank if rank >= _LEAST_RANK else 0


def sketch(operator: Operator, shift: float, key: Any) -> tuple[Deflation, Array]:
    """G for A + shift·I, and what it takes out of the log-determinant."""
    framework, xp = operator.framework, operator.framework.xp
    tests = uniform(framework, key, operator.n, rank_for(operator.n))
    basis = xp.linalg.qr(multiply_wide(operator, tests))[0]
    small = basis.conj().T @ multiply_wide(operator, basis)
    values, vectors = xp.linalg.eigh(xp.nan_to_num(hermitian(small)))
    return deflate(operator, shift, values, basis @ vectors)


def deflate(
    operator: Operator, shift: float, values: Array, basis: Array
) -> tuple[Deflation, Array]:
    """Scales rising eigenvalues down to the least of them that rounding leaves."""
    xp = operator.framework.xp
    floor = xp.maximum(
        values[0] + shift, _ROUNDINGS * operator.framework.epsilon * abs(values).max()
    )
    ratios = xp.where(values + shift > floor, floor / (values + shift), 1.0)
    return Deflation(basis, ratios**0.5), -xp.log(ratios).sum()
