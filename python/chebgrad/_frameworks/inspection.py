"""What two products show of an operator: whether it is one fixed, symmetric, linear map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._operand import not_symmetric
from .framework import Array, dot
from .operators import Operator

#: The second product is with these multiples of the first vectors. They change every rounding, and
#: show a product that mixes its columns.
_FACTORS = np.array([0.7310585786300049, -1.3132616875182228])
#: The most that products may differ by, relative to their size: more than rounding to ten bits.
_MOST_NOISE = 2e-3
#: One pair of vectors may show five times the typical asymmetry. That is put down to an inner
#: solver up to the first share, or to rounding up to the second multiple of the noise.
_MOST_ASYMMETRY = 1e-4
_ASYMMETRY_FROM_NOISE = 40.0


def inspect(operator: Operator, pair: Array) -> Array:
    """Sums from a block of two random columns, for `noise_of`, and last the size of a product."""
    factors = _FACTORS * (1j if operator.framework.is_complex else 1)
    blocks = pair, operator.framework.cast(factors, operator.framework.dtype)
    return operator.framework.fuse(_sums, operator)((), blocks)


def _sums(operator: Operator, _: Any, blocks: Sequence[Array]) -> Array:
    pair, factors = blocks
    product = operator(pair)
    # In this unit no square overflows.
    size = abs(product).max()
    size = size + (size == 0)
    product = product / size
    difference = operator(factors * pair) / (factors * size) - product
    skew = (pair[:, 0].conj() * product[:, 1] - pair[:, 1] * product[:, 0].conj()).sum()
    return operator.framework.xp.stack(
        [dot(product, product), dot(difference, difference), abs(skew), size]
    )


def noise_of(sums: NDArray[Any], is_complex: bool, slack: float | None) -> float:
    """The relative error of a product.

    Refuses what is no matrix by more than the `slack` and the usual share, unless that is None.
    """
    square, difference, skew, _ = map(float, sums)
    if not 0 < square < math.inf:
        return 0.0
    noise, skew = math.sqrt(difference / square), skew / math.sqrt(square)
    if slack is not None and noise > max(_MOST_NOISE, slack):
        scaled = "A(iv) differs from iA(v)" if is_complex else "A(cv) differs from cA(v)"
        raise ValueError(
            f"the operator does not repeat itself: {scaled} by a relative {noise:.1e}. It must be "
            "one fixed linear map of each column, in at least single precision, with no dropout, "
            "mini-batches or other randomness"
        )
    allowed = max(_MOST_ASYMMETRY, _ASYMMETRY_FROM_NOISE * noise)
    if slack is not None and skew > max(allowed, slack):
        raise not_symmetric(is_complex)
    return noise
