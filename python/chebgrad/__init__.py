"""Spectral sums tr f(A) of large symmetric matrices, with error bars and unbiased gradients.

`logdet` and `spectral_sum` estimate the sums; `diag`, `resistances`, `apply`, `density` and `count`
their relatives; `minimize` optimises with them, over a family such as `Weighted` or `Entries`.
`prepare` sets a matrix up once, for many sums, solves and samples. These need an extra, and load
on first use:

- `GaussianProcessRegressor` and `MatrixCompleter`, which are scikit-learn estimators;
- `chebgrad.torch` and `chebgrad.jax`, where the sums are differentiable operations.
"""

import importlib
from typing import TYPE_CHECKING

from . import gallery
from ._errors import (
    ChebgradWarning,
    ConvergenceWarning,
    NotFiniteError,
    NotPositiveDefiniteError,
    NotSymmetricError,
    OutsideBoundsError,
)
from ._families import Entries, Weighted
from ._minimize import Solution, minimize
from ._native import VERSION as __version__
from ._objective import Iteration, Term
from ._preconditioner import Preconditioner
from ._prepared import Prepared, prepare
from ._progress import Progress
from ._resistances import resistances
from ._results import Density, Estimate, Resistances, VectorEstimate
from ._spectral import apply, count, density, diag, logdet, spectral_sum

__all__ = [
    "ChebgradWarning",
    "ConvergenceWarning",
    "Density",
    "Entries",
    "Estimate",
    "Iteration",
    "NotFiniteError",
    "NotPositiveDefiniteError",
    "NotSymmetricError",
    "OutsideBoundsError",
    "Preconditioner",
    "Prepared",
    "Progress",
    "Resistances",
    "Solution",
    "Term",
    "VectorEstimate",
    "Weighted",
    "__version__",
    "apply",
    "count",
    "density",
    "diag",
    "gallery",
    "logdet",
    "minimize",
    "prepare",
    "resistances",
    "spectral_sum",
]

if TYPE_CHECKING:
    from . import jax as jax
    from . import torch as torch
    from ._completion import MatrixCompleter as MatrixCompleter
    from ._gp import GaussianProcessRegressor as GaussianProcessRegressor
else:
    # For each name, its module and the package it needs, which is also the name of the extra.
    _OPTIONAL = {
        "GaussianProcessRegressor": ("._gp", "sklearn"),
        "MatrixCompleter": ("._completion", "sklearn"),
        "jax": (".jax", "jax"),
        "torch": (".torch", "torch"),
    }

    def __getattr__(name: str) -> object:
        if name not in _OPTIONAL:
            raise AttributeError(f"module 'chebgrad' has no attribute '{name}'")
        path, extra = _OPTIONAL[name]
        try:
            importlib.import_module(extra)
        except ImportError as missing:
            package = "scikit-learn" if extra == "sklearn" else extra
            raise ImportError(
                f"chebgrad.{name} needs {package}: pip install {package}"
            ) from missing
        module = importlib.import_module(path, __name__)
        return module if name == extra else getattr(module, name)
