"""Exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

import numpy as np


class NotSymmetricError(ValueError):
    """The matrix differs from its transpose, conjugated if it is complex, by more than rounding."""


class NotPositiveDefiniteError(np.linalg.LinAlgError):
    """An eigenvalue lies outside the function's domain: the matrix is indefinite or singular."""


class NotFiniteError(ValueError):
    """A NaN or an infinity came from the input, the operator or the function."""


class OutsideBoundsError(ValueError):
    """The given bounds miss part of the spectrum."""


class ChebgradWarning(UserWarning):
    """A result was returned, but something about it needs attention."""


class ConvergenceWarning(ChebgradWarning):
    """A result was returned, but it did not reach the tolerance."""


def warn(messages: Iterable[str], converged: bool = True) -> None:
    """Warns once for each distinct message, at the line that called into this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and str(frame.f_globals.get("__package__")).split(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    distinct = list(dict.fromkeys(messages))
    if not converged and not distinct:
        distinct = ["the tolerance was not reached"]
    for message in distinct:
        warnings.warn(message, ChebgradWarning if converged else ConvergenceWarning, level)
