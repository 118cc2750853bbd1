"""Test matrices whose spectra are known."""

import scipy.sparse as sp

from . import _native
from ._operand import compressed

__all__ = ["laplacian"]


def laplacian(dimensions: int, side: int) -> sp.csr_array:
    """The Dirichlet Laplacian of a grid with `side` points in each of 1 to 3 dimensions.

    It has 2·dimensions on the diagonal and −1 for each neighbour. The command line calls it
    `gallery:laplacian2d:SIDE` and so on.
    """
    if min(dimensions, side) < 1:
        raise ValueError(f"dimensions and side must be positive, not {dimensions} and {side}")
    values, *pattern = _native.laplacian(dimensions, side)
    return compressed(sp.csr_array, values, pattern, (side**dimensions,) * 2)
