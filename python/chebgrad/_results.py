"""Results, whose fields are those of the command line's JSON."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._operand import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class _Run:
    error: float
    converged: bool
    method: str
    n: int = field(repr=False)
    probes: int
    degree: int
    matvecs: int
    seed: int = field(repr=False)
    seconds: float = field(repr=False)
    precondition: str = field(repr=False)
    precision: str = field(repr=False)
    probing: str = field(repr=False)
    bounds: tuple[float, float] | None = field(repr=False)
    warnings: list[str] = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(_Run):
    """A number with an error bar. `float(estimate)` is its value.

    Attributes:
        value: The estimate.
        error: The half-width of a 95% interval that covers sampling, degree, truncation and
            rounding.
        converged: Whether the tolerance was reached, or the fixed work was done.
        gradient: With `gradient=True`, the matrix G for which the sum changes by Σ G_ij dA_ij.
            It is dense for a dense A, and in CSR form on the pattern and diagonal of a sparse A.
        method, precondition, precision, probing: The choices that were made.
        n: The size of the symmetric matrix.
        probes, degree, matvecs: The work that was done.
        bounds: The interval that was taken to hold the spectrum after preconditioning, if any.
        seed: The seed of the random choices.
        seconds: The computing time.
        warnings: The messages that were also issued as warnings.
    """

    value: float
    gradient: Any = None

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        shown = ("value", "error", "converged", "method", "probes", "degree", "matvecs")
        return f"Estimate({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


@dataclass(frozen=True, kw_only=True, eq=False)
class VectorEstimate(_Run):
    """A vector with error bars. `numpy.asarray(estimate)` is its values.

    Attributes:
        values: The estimate.
        errors: The half-width of a 95% interval for each entry.
        error: The same for the 2-norm of the whole error.

    The other attributes are those of `Estimate`.
    """

    values: Array
    errors: Array = field(repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)


@dataclass(frozen=True, kw_only=True, eq=False)
class Density(VectorEstimate):
    """A smoothed spectral density.

    Attributes:
        grid: The points at which `values` gives the density.
        bandwidth: The standard deviation of the Gaussian that each eigenvalue is spread over.

    The other attributes are those of `VectorEstimate`.
    """

    grid: Array = field(repr=False)
    bandwidth: float
