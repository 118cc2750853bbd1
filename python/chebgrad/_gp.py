"""Gaussian process regression as a scikit-learn estimator."""

import json
from os import PathLike
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _native
from ._errors import warn
from ._operand import Array, real
from ._progress import Watcher, reporting


class GaussianProcessRegressor(RegressorMixin, BaseEstimator):
    """Gaussian process regression that learns its hyperparameters, for up to millions of points.

    Inputs and targets need no scaling. Dates and times count as seconds since 1970 UTC.

    Args:
        kernel: "rbf", "matern12", "matern32", "matern52", "periodic" or "rq", or sums and
            products of them such as "rbf+rbf*periodic".
        solver: "auto", "sgd", "sgd-det", "svrg", "lanczos" or "exact".
        grid: The interpolation nodes for each input. By default they follow the length scale.
        degree, probes: The work of each stochastic step.
        iterations: The most steps to take. With 0, the starting values are kept.
        lengthscale, signal_sd, noise_sd, period: Starting values, by default from the data.
        seed, threads, progress: As in `spectral_sum`.

    Attributes:
        lengthscale_: One for each input, in its units.
        signal_sd_, noise_sd_: In the target's units.
        terms_: The hyperparameters of each term of the kernel, as dictionaries.
        nll_per_point_: The negative log likelihood for each training point.
        solver_, n_iter_, converged_, seconds_: How the fit went. A model file does not hold these
            or the likelihood.
    """

    def __init__(
        self,
        kernel: str = "rbf",
        *,
        solver: Literal["auto", "sgd", "sgd-det", "svrg", "lanczos", "exact"] = "auto",
        grid: int | None = None,
        degree: int | None = None,
        probes: int | None = None,
        iterations: int | None = None,
        lengthscale: ArrayLike | None = None,
        signal_sd: float | None = None,
        noise_sd: float | None = None,
        period: float | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Watcher = False,
    ) -> None:
        self.kernel = kernel
        self.solver = solver
        self.grid = grid
        self.degree = degree
        self.probes = probes
        self.iterations = iterations
        self.lengthscale = lengthscale
        self.signal_sd = signal_sd
        self.noise_sd = noise_sd
        self.period = period
        self.seed = seed
        self.threads = threads
        self.progress = progress

    def fit(self, X: Any, y: Any) -> Self:
        """Learns from X, of shape (points, inputs), and y, of shape (points,)."""
        X, times = _in_seconds(X)
        target = name if isinstance(name := getattr(y, "name", None), str) else "y"
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        names = getattr(self, "feature_names_in_", _default_names(X.shape[1]))
        inputs = [(name, index in times) for index, name in enumerate(names)]
        keywords = self.get_params()
        if self.lengthscale is not None:
            keywords["lengthscale"] = real(self.lengthscale, "lengthscale").ravel().tolist()
        with reporting(self.progress) as keywords["progress"]:
            arrays = real(X, "X"), real(y, "y")
            model, fit = _native.GaussianProcess.fit(keywords, *arrays, inputs, target)
        self._adopt(model)
        self.nll_per_point_: float = fit["nll_per_point"]
        self.solver_: str = fit["solver"]
        self.n_iter_: int = fit["iterations"]
        self.converged_: bool = fit["converged"]
        self.seconds_: float = fit["seconds"]
        warn(fit["warnings"], self.converged_)
        return self

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The posterior mean and, if asked for, the standard deviation of the latent function.

        The standard deviation of a new observation is `numpy.hypot(std, self.noise_sd_)`.
        """
        check_is_fitted(self)
        X, times = _in_seconds(X)
        X = real(validate_data(self, X, dtype=np.float64, reset=False), "X")
        for index, (name, is_time) in enumerate(self._model.inputs()):
            if index in times and not is_time:
                raise TypeError(f"input {name} holds dates, but was fitted as numbers")
        with reporting(self.progress) as report:
            keywords = {"threads": self.threads, "progress": report}
            prediction = self._model.predict(keywords, X, bool(return_std))
        warn(prediction["warnings"])
        mean: Array = prediction["mean"]
        return (mean, prediction["sd"]) if return_std else mean

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file that `chebgrad gp predict` reads."""
        check_is_fitted(self)
        self._model.save(path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Reads a model file from `save` or from `chebgrad gp fit --model`."""
        model = _native.GaussianProcess.load(path)
        regressor = cls(model.kernel())
        regressor._adopt(model)
        names = [name for name, _ in model.inputs()]
        regressor.n_features_in_ = len(names)
        if names != _default_names(len(names)):
            regressor.feature_names_in_ = np.array(names, dtype=object)
        return regressor

    def _adopt(self, model: _native.GaussianProcess) -> None:
        self._model = model
        fitted = json.loads(model.hyperparameters())
        self.lengthscale_: Array = np.array(fitted["lengthscale"])
        self.signal_sd_: float = fitted["signal_sd"]
        self.noise_sd_: float = fitted["noise_sd"]
        self.terms_: list[dict[str, Any]] = fitted["terms"]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")


def _default_names(inputs: int) -> list[str]:
    return [f"x{index + 1}" for index in range(inputs)]


def _seconds(times: Any) -> Array:
    return real((times - np.datetime64(0, "s")) / np.timedelta64(1, "s"), "X")


def _in_seconds(X: Any) -> tuple[Any, list[int]]:
    """X with its dates and times as numbers, and the columns that held them."""
    if isinstance(X, np.ndarray) and X.dtype.kind == "M":
        return _seconds(X), list(range(X.shape[-1]))
    if not (hasattr(X, "iloc") and X.ndim == 2):
        return X, []
    times = [index for index, dtype in enumerate(X.dtypes) if dtype.kind == "M"]
    X = X.copy() if times else X
    for index in times:
        # The conversion goes to UTC where the column has a time zone.
        X.isetitem(index, _seconds(X.iloc[:, index].to_numpy("datetime64[us]")))
    return X, times
