"""Gaussian process regression as a scikit-learn estimator."""

import copy
import json
import sys
from collections.abc import Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from . import _labels, _levels, _native, _tables
from ._arrays import Array, is_pandas, real, refuse_masked
from ._errors import warn
from ._progress import Watcher, reporting

_Solver = Literal["auto", "exact", "vecchia", "sgd", "sgd-det", "svrg", "lanczos"]
#: What a fit of several targets has one of for each: in an array, and in a list.
_STACKED = ("lengthscale", "signal_sd", "noise_sd", "rotation", "nll_per_point", "n_iter")
_LISTED = ("kernel", "terms", "coefficients", "solver", "likelihood")


class GaussianProcessRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Gaussian process regression that learns its hyperparameters, for up to millions of points.

    Inputs and targets need no scaling. Durations count in seconds, and dates in seconds since 1970
    UTC.

    Args:
        kernel: "auto" chooses one from the data. Otherwise "rbf", "matern12", "matern32",
            "matern52", "periodic" or "rq", or sums and products of them such as "rbf+rbf*periodic".
        mean: "constant" estimates an intercept, and "linear" also a slope along each input. By
            default the prior mean is that of y.
        covariates: Columns of X, by name or position, that have no part in the kernel. Numbers get
            a slope, and text or a categorical type an effect for each level.
        categories: Covariates that get an effect for each level, even if the levels are numbers.
        lonlat: Whether two inputs are longitude and latitude in degrees: those with such names, or
            else the first two. They then share a length scale, in kilometres.
        noise: A known standard deviation for all rows or for each, on top of the fitted one.
        solver: "auto", "exact", "vecchia", "sgd", "sgd-det", "svrg" or "lanczos".
        neighbors: Takes Vecchia's likelihood with this many.
        grid: The interpolation nodes for each input. By default they follow the length scale.
        degree, probes: The work of each stochastic step.
        iterations: The most steps to take. With 0, the starting values are kept.
        lengthscale, signal_sd, noise_sd, period: Starting values, by default from the data. A
            length scale or a period may be a duration.
        fixed: Values that are held while the rest are fitted, as in {"noise_sd": 0.1}. The names
            are those four and "alpha". "lengthscale2" is that of the second basic kernel, and
            "lengthscale:depth" that of one input.
        seed, threads, progress: As in `spectral_sum`.

    Attributes:
        lengthscale_: One for each input, in its units.
        signal_sd_, noise_sd_: In the target's units.
        kernel_, terms_: The kernel, and the hyperparameters of each of its terms as dictionaries.
        rotation_: The degrees by which "auto" has turned the kernel's first two axes.
        coefficients_: The name, value and standard error of each in the mean, as dictionaries. The
            effect of a level also has the baseline that it is the difference from.
        nll_per_point_: The negative log likelihood for each training point.
        likelihood_: Which that is: "exact", "interpolated", "low-rank" or "vecchia".
        solver_, n_iter_, converged_, seconds_: How the fit went. A model file does not hold these
            or the likelihood.
        estimators_: With several targets, the independent fit of each. The other attributes then
            have an entry for each target, but for `converged_` and `seconds_`.
    """

    # A model file, or a pickle from before these existed, leaves them as they are here.
    _times: Mapping[int, _tables.Time] = MappingProxyType({})
    _columns: Any = None
    _ran_out_of_memory = False
    mean: Literal["constant", "linear"] | None = None
    covariates: Sequence[int | str] | int | str | None = None
    categories: Sequence[int | str] | int | str | None = None
    lonlat = False
    noise: ArrayLike | None = None
    neighbors: int | None = None
    fixed: Mapping[str, Any] | None = None

    _model: _native.GaussianProcess

    def __init__(
        self,
        kernel: str = "rbf",
        *,
        mean: Literal["constant", "linear"] | None = None,
        covariates: Sequence[int | str] | int | str | None = None,
        categories: Sequence[int | str] | int | str | None = None,
        lonlat: bool = False,
        noise: ArrayLike | None = None,
        solver: _Solver = "auto",
        neighbors: int | None = None,
        grid: int | None = None,
        degree: int | None = None,
        probes: int | None = None,
        iterations: int | None = None,
        lengthscale: ArrayLike | None = None,
        signal_sd: float | None = None,
        noise_sd: float | None = None,
        period: float | None = None,
        fixed: Mapping[str, Any] | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Watcher = False,
    ) -> None:
        self.kernel = kernel
        self.mean = mean
        self.covariates = covariates
        self.categories = categories
        self.lonlat = lonlat
        self.noise = noise
        self.solver = solver
        self.neighbors = neighbors
        self.grid = grid
        self.degree = degree
        self.probes = probes
        self.iterations = iterations
        self.lengthscale = lengthscale
        self.signal_sd = signal_sd
        self.noise_sd = noise_sd
        self.period = period
        self.fixed = fixed
        self.seed = seed
        self.threads = threads
        self.progress = progress

    def fit(self, X: Any, y: Any, noise: ArrayLike | None = None) -> Self:
        """Learns from X, of shape (points, inputs), and y, of shape (points,) or (points, targets).

        `noise` takes the place of the parameter, and is split with the rows in cross-validation.
        """
        refuse_masked(X, "X")
        refuse_masked(y, "y")
        X, y = _tables.without_index(X), _tables.without_index(y)
        noise = self.noise if noise is None else noise
        self.__dict__.pop("estimators_", None)
        named = _tables.labels(y) or [getattr(y, "name", None)]
        target = named[0] if isinstance(named[0], str) and named[0] else "y"
        if y is not None and len(shape := np.asarray(y).shape) == 2 and shape[1] > 0:
            if shape[1] > 1:
                return self._fit_each(X, y, noise)
            y = _tables.column(y, 0)
        y = _labels.matched(y, _labels.of_rows(X), "y", "X")
        if y is not None and np.asarray(y).dtype.kind in "OMm":
            y = real(y, "y")
        width = len(_tables.columns(X))
        names = _names(X) or _default_names(width)
        covariates, categories = (
            _positions(own, X, width) for own in (self.covariates, self.categories)
        )
        scales: Any = self.lengthscale
        coded = _levels.find(X, names, covariates, categories, np.size(scales))
        covariates += [at for at in coded if at not in covariates]
        times = {at: column for at, column in _tables.times(X).items() if at not in coded}
        converted = {at: _tables.seconds(column) for at, column in times.items()}
        converted |= {at: column.codes.astype(np.float64) for at, column in coded.items()}
        numbers = _tables.with_columns(X, converted)
        numbers, y = check_X_y(numbers, y, dtype=np.float64, y_numeric=True, estimator=self)
        validate_data(self, X, y, skip_check_array=True)
        numbers, y = real(numbers, "X"), real(y, "y")
        _tables.warn_of_codes(numbers, names, "leave out those rows")
        _tables.warn_of_codes(y[:, None], [target], "leave out those rows")
        inputs = [(name, index in times) for index, name in enumerate(names)]
        levels = {at: column.levels for at, column in coded.items()}
        keywords = {**self.get_params(), "period": _tables.setting(self.period)}
        keywords |= {"covariates": covariates, "fixed": _fixed(self.fixed)}
        keywords["noise"] = None if noise is None else _known_noise(noise, X, len(y))
        if self.lengthscale is not None:
            if (labels := _tables.labels(X)) and is_pandas(scales, "Series"):
                seen = sys.modules["pandas"].Index(labels) if _columns(X) is None else X.columns
                scales = _labels.matched(
                    scales, seen.delete(covariates), "lengthscale", "X's columns"
                )
            keywords["lengthscale"] = real(_tables.setting(scales), "lengthscale").ravel().tolist()
        with reporting(self.progress) as keywords["progress"]:
            model, fit = _native.GaussianProcess.fit(keywords, numbers, y, inputs, levels, target)
        self._adopt(model)
        self._times = {index: _tables.kind_of(column) for index, column in times.items()}
        self._columns = _columns(X)
        self.nll_per_point_: float = fit["nll_per_point"]
        self.solver_: str = fit["solver"]
        self.likelihood_: str = fit["likelihood"]
        self.n_iter_: int = fit["iterations"]
        self.converged_: bool = fit["converged"]
        self.seconds_: float = fit["seconds"]
        warn(fit["warnings"], self.converged_)
        return self

    def _fit_each(self, X: Any, y: Any, noise: Any) -> Self:
        count = np.asarray(y).shape[1]
        if np.ndim(noise) == 2 and np.shape(noise)[1] != count:
            raise ValueError(f"noise has {np.shape(noise)[1]} columns, but y has {count}")
        noises = [
            _tables.column(noise, at) if np.ndim(noise) == 2 else noise for at in range(count)
        ]
        if _tables.labels(y) is None:
            targets = list(np.asarray(y).T)
        else:
            targets = [_tables.select(y, [at]) for at in range(count)]
        fits = [clone(self).fit(X, *pair) for pair in zip(targets, noises, strict=True)]
        validate_data(self, X, y, skip_check_array=True)
        self.__dict__.pop("_model", None)
        self.estimators_: list[Self] = fits
        for name in _STACKED + _LISTED:
            values = [getattr(fit, f"{name}_") for fit in fits]
            setattr(self, f"{name}_", np.array(values) if name in _STACKED else values)
        self.converged_ = all(fit.converged_ for fit in fits)
        self.seconds_ = sum(fit.seconds_ for fit in fits)
        return self

    @overload
    def predict(
        self, X: Any, return_std: Literal[False] = False, return_cov: Literal[False] = False
    ) -> Array: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Array, Array]: ...
    @overload
    def predict(self, X: Any, *, return_cov: Literal[True]) -> tuple[Array, Array]: ...
    def predict(
        self, X: Any, return_std: bool = False, return_cov: bool = False
    ) -> Array | tuple[Array, Array]:
        """The posterior mean and, if asked for, the sd or the covariance of the latent function.

        The standard deviation of a new observation is `numpy.hypot(std, self.noise_sd_)`. Several
        targets lie along a last axis.
        """
        check_is_fitted(self)
        if return_std and return_cov:
            raise RuntimeError("at most one of return_std and return_cov can be asked for")
        mean, spread = self._posterior(X, bool(return_std), bool(return_cov))
        return (mean, spread) if return_std or return_cov else mean

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Array:
        """Joint draws of the latent function: (points, samples), or (points, targets, samples)."""
        check_is_fitted(self)
        is_generator = isinstance(random_state, np.random.Generator)
        random = random_state if is_generator else check_random_state(random_state)
        if hasattr(self, "estimators_"):
            return np.stack([fit.sample_y(X, n_samples, random) for fit in self.estimators_], 1)
        if n_samples < 0:
            raise ValueError(f"n_samples cannot be negative, but is {n_samples}")
        numbers, seed = self._inputs(X), int.from_bytes(random.bytes(8), "little")
        found = self._ask("sample", numbers, n_samples, seed)
        return np.asarray(found["draws"]).reshape(len(numbers), n_samples)

    def _posterior(self, X: Any, with_sd: bool, jointly: bool) -> tuple[Array, Array]:
        if hasattr(self, "estimators_"):
            parts = [fit._posterior(X, with_sd, jointly) for fit in self.estimators_]
            means, spreads = zip(*parts, strict=True)
            return np.stack(means, -1), np.stack(spreads, -1)
        numbers = self._inputs(X)
        if jointly:
            found = self._ask("predict_jointly", numbers)
            return found["mean"], found["spread"].reshape(len(numbers), -1)
        found = self._ask("predict", numbers, with_sd)
        return found["mean"], found["spread"]

    def _ask(self, method: str, *arguments: Any) -> Any:
        # Work that was halted for lack of memory would keep the model's caches locked.
        if self._ran_out_of_memory:
            self._model, self._ran_out_of_memory = copy.deepcopy(self._model), False
        with reporting(self.progress) as report:
            keywords = {"threads": self.threads, "progress": report}
            try:
                found = getattr(self._model, method)(keywords, *arguments)
            except MemoryError:
                self._ran_out_of_memory = True
                raise
        warn(found["warnings"])
        return found

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R² of the predictions. Rows are paired as in `fit`."""
        refuse_masked(y, "y")
        rows = _labels.of_rows(X)
        weights = _labels.matched(sample_weight, rows, "sample_weight", "X")
        return float(super().score(X, _labels.matched(y, rows, "y", "X"), weights))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file that `chebgrad gp predict` reads."""
        check_is_fitted(self)
        if hasattr(self, "estimators_"):
            raise ValueError("a model file holds one target: save each of estimators_, or pickle")
        self._model.save(path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Reads a model file from `save` or from `chebgrad gp fit --model`."""
        model = _native.GaussianProcess.load(path)
        fitted = json.loads(model.description())
        covariates, categories = fitted["covariates"], list(model.levels())
        slopes = sum("baseline" not in found for found in fitted["coefficients"]) - 1
        regressor = cls(model.kernel(), covariates=covariates or None, lonlat=fitted["lonlat"])
        regressor.categories = categories or None
        if slopes >= 0:
            regressor.mean = "linear" if slopes + len(categories) > len(covariates) else "constant"
        regressor._adopt(model)
        names = [name for name, _ in model.inputs()]
        regressor.n_features_in_ = len(names)
        if names != _default_names(len(names)):
            regressor.feature_names_in_ = np.array(names, dtype=object)
        return regressor

    def _inputs(self, X: Any) -> Array:
        """X as numbers, in the order and the units of the fit."""
        refuse_masked(X, "X")
        if len(_tables.labels(X) or []) != len(self._model.inputs()):
            X = _tables.without_index(X)
        # scikit-learn looks only at names that are text.
        if not hasattr(self, "feature_names_in_"):
            places = _labels.order(_columns(X), self._columns, "X's columns", "the fit")
            X = X if places is None else X.iloc[:, places]
        X = self._by_name(X)
        times, inputs = _tables.times(X), self._model.inputs()
        categories, converted = self._model.levels(), {}
        if (times or categories) and (columns := _tables.columns(X)):
            validate_data(self, X, reset=False, skip_check_array=True)
            converted = {at: self._codes(columns[at], at, inputs[at][0]) for at in categories}
        for at in times.keys() - categories.keys():
            converted[at] = self._in_fitted_unit(times[at], at, *inputs[at])
        if converted:
            X = _tables.with_columns(X, converted)
            X = check_array(X, dtype=np.float64, estimator=self, input_name="X")
        else:
            X = validate_data(self, X, dtype=np.float64, reset=False)
        warn(
            f"input {inputs[at][0]} was fitted as durations, so its numbers are taken as seconds"
            for at, kind in self._times.items()
            if kind == "durations" and at not in times
        )
        numbers = real(X, "X")
        _tables.warn_of_codes(numbers, [name for name, _ in inputs], "leave out those rows")
        return numbers

    def _by_name(self, X: Any) -> Any:
        """scikit-learn checks the order of pandas' columns, but not those of every Arrow table."""
        names, fitted = _names(X) or [], [name for name, _ in self._model.inputs()]
        if len(names) != len(fitted) or (is_pandas(X, "DataFrame") and not self.lonlat):
            return X
        if sorted(set(names)) == sorted(fitted):
            return _tables.select(X, [names.index(name) for name in fitted])
        return _tables.select(X, self._model.columns_in(names))

    def _codes(self, column: Any, index: int, name: str) -> Array:
        levels, rows = _levels.coded(column, name)
        codes, warnings = self._model.encode(index, levels)
        warn(warnings)
        return np.array(codes)[rows]

    def _in_fitted_unit(self, column: Any, index: int, name: str, is_time: bool) -> Array:
        kind = _tables.kind_of(column)
        fitted = self._times.get(index, kind if is_time else "numbers")
        if kind == fitted:
            return _tables.seconds(column)
        if (kind, fitted) != ("durations", "numbers"):
            raise TypeError(f"input {name} holds {kind}, but was fitted as {fitted}")
        # Release 0.1.0 fitted durations as such counts, and its models must predict the same.
        unit = column.dtype
        warn(
            [f"input {name} was fitted as numbers, so its durations are taken as counts of {unit}"]
        )
        return np.where(np.isnat(column), np.nan, column.astype(np.float64))

    def _adopt(self, model: _native.GaussianProcess) -> None:
        self._model = model
        description = json.loads(model.description())
        self.kernel_: str = model.kernel()
        self.rotation_: float = description["rotation"]
        self.coefficients_: list[dict[str, Any]] = description["coefficients"]
        fitted = description["hyperparameters"]
        self.lengthscale_: Array = np.array(fitted["lengthscale"])
        self.signal_sd_: float = fitted["signal_sd"]
        self.noise_sd_: float = fitted["noise_sd"]
        self.terms_: list[dict[str, Any]] = fitted["terms"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_model" in state and "kernel_" not in state:
            self._adopt(self._model)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model") or hasattr(self, "estimators_")


def _default_names(inputs: int) -> list[str]:
    return [f"x{index + 1}" for index in range(inputs)]


def _names(X: Any) -> list[str] | None:
    labels = _tables.labels(X)
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _columns(X: Any) -> Any:
    return X.columns if is_pandas(X, "DataFrame") else None


def _positions(covariates: Any, X: Any, width: int) -> list[int]:
    """A label of a frame's columns comes before a position."""
    labels = _tables.labels(X) or []

    def position(column: Any) -> int:
        if column in labels:
            return int(labels.index(column))
        if (
            isinstance(column, int | np.integer)
            and not isinstance(column, bool)
            and -width <= column < width
        ):
            return int(column) % width
        raise ValueError(f"the covariate {column!r} is no column of X")

    if covariates is None:
        return []
    return [
        position(column) for column in ([covariates] if np.isscalar(covariates) else covariates)
    ]


def _fixed(values: Any) -> dict[str, Any] | None:
    if values is None:
        return None
    if not hasattr(values, "items"):
        raise TypeError(f"fixed takes names and values, as in {{'noise_sd': 0.1}}, not {values!r}")
    if several := [name for name, value in values.items() if np.ndim(value)]:
        raise TypeError(f"{several[0]} takes one value: name each input, as in 'lengthscale:x1'")
    return {name: _tables.setting(value) for name, value in values.items()}


def _known_noise(noise: Any, X: Any, rows: int) -> list[float]:
    if isinstance(noise, str):
        raise TypeError(f"noise takes the standard deviations themselves, not a name: {noise!r}")
    refuse_masked(noise, "noise")
    sd = real(_labels.matched(noise, _labels.of_rows(X), "noise", "X"), "noise").ravel()
    return list((np.repeat(sd, rows) if np.ndim(noise) == 0 else sd).tolist())
