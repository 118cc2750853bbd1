"""Matrix completion as a scikit-learn transformer."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _native
from ._errors import warn
from ._operand import Array, real
from ._options import Distribution
from ._progress import Watcher, reporting


class MatrixCompleter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the holes of a table, or predicts ratings, with a matrix of small nuclear norm.

    `fit` and `transform` take a table with NaN for its holes, whose rows play the users and whose
    columns play the items. `fit_ratings` takes (user, item, rating) lists of any length.

    Args:
        solver: "auto", "factored", "gd", "sgd", "sgd-det" or "svrg".
        lam: The weight λ of the squared errors. By default it is chosen on a validation split.
        rank: The highest rank of the model.
        epsilon: The smoothing ε of the nuclear norm, for the solvers other than "factored".
        schatten: The p of a Schatten-p penalty, for the same solvers.
        weighting: From 0 to 1, how far the penalty is weighted by each user's and item's count.
        offsets: Whether to fit a mean, and an offset for each user and item.
        range: The lowest and highest prediction, by default from the data.
        scaling: "shared" if all columns have one unit, "per-item" if not, or "auto".
        iterations, time_limit: The most steps and seconds to take.
        probes, degree, distribution: The work of each stochastic step.
        seed, threads, progress: As in `spectral_sum`.

    Attributes:
        lambda_, rank_: Those of the model.
        solver_, weighting_, n_iter_, objective_, validation_rmse_, seconds_: How the fit went. A
            model file does not hold these.
    """

    def __init__(
        self,
        *,
        solver: Literal["auto", "factored", "gd", "sgd", "sgd-det", "svrg"] = "auto",
        lam: float | None = None,
        rank: int | None = None,
        epsilon: float | None = None,
        schatten: float | None = None,
        weighting: float | None = None,
        offsets: bool = True,
        range: tuple[float, float] | None = None,
        scaling: Literal["auto", "shared", "per-item"] = "auto",
        iterations: int | None = None,
        time_limit: float | None = None,
        probes: int | None = None,
        degree: int | None = None,
        distribution: Distribution | None = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Watcher = False,
    ) -> None:
        self.solver = solver
        self.lam = lam
        self.rank = rank
        self.epsilon = epsilon
        self.schatten = schatten
        self.weighting = weighting
        self.offsets = offsets
        self.range = range
        self.scaling = scaling
        self.iterations = iterations
        self.time_limit = time_limit
        self.probes = probes
        self.degree = degree
        self.distribution = distribution
        self.seed = seed
        self.threads = threads
        self.progress = progress

    def fit(self, X: Any, y: object = None) -> Self:
        """Learns from a table with NaN for its holes. Its rows become the users "1", "2"..."""
        table = self._table(X, reset=True)
        users = [str(row + 1) for row in range(len(table))]
        items = list(getattr(self, "feature_names_in_", _default_names(table.shape[1])))
        return self._fit(_native.Completion.fit_table, users, items, table)

    def transform(self, X: Any) -> Array:
        """A copy of the table with its holes filled. Each row is taken as a new user."""
        check_is_fitted(self)
        table = self._table(X, reset=False)
        return self._model.fill_rows({"threads": self.threads}, table).reshape(table.shape)

    def fit_ratings(self, users: ArrayLike, items: ArrayLike, ratings: ArrayLike) -> Self:
        """Learns from three lists of one length. Ids are compared as text, so 7 is "7".

        A pair that is rated twice keeps its last rating.
        """
        coded, values = (_coded(users, "users"), _coded(items, "items")), real(ratings, "ratings")
        if not coded[0][1].shape == coded[1][1].shape == values.shape:
            raise ValueError("users, items and ratings must be lists of one length")
        return self._fit(_native.Completion.fit_ratings, *coded, values)

    @overload
    def predict_ratings(
        self, users: ArrayLike, items: ArrayLike, return_known: Literal[False] = False
    ) -> Array: ...
    @overload
    def predict_ratings(
        self, users: ArrayLike, items: ArrayLike, return_known: Literal[True]
    ) -> tuple[Array, NDArray[np.bool_]]: ...
    def predict_ratings(
        self, users: ArrayLike, items: ArrayLike, return_known: bool = False
    ) -> Array | tuple[Array, NDArray[np.bool_]]:
        """The rating of each pair and, if asked for, whether both of its ids were seen.

        A pair with an unseen id falls back on the offsets.
        """
        check_is_fitted(self)
        ids = _ids(users, "users"), _ids(items, "items")
        if len(ids[0]) != len(ids[1]):
            raise ValueError("users and items must be lists of one length")
        values, known = self._model.predict(list(zip(*ids, strict=True)))
        return (np.array(values), np.array(known, bool)) if return_known else np.array(values)

    def recommend(self, user: object, top: int = 10) -> list[tuple[str, float]]:
        """The best items that the user has not rated, with their predicted ratings."""
        check_is_fitted(self)
        if top < 0:
            raise ValueError(f"top cannot be {top}")
        name = _id(user, "user")
        if not self._model.knows_user(name):
            warn([f"user '{name}' is unknown, so these are the best items overall"])
        return self._model.recommend(name, top)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the model file that `chebgrad complete predict` and `recommend` read."""
        check_is_fitted(self)
        self._model.save(path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Reads a model file from `save` or from `chebgrad complete fit --model`."""
        completer = cls()
        completer._adopt(_native.Completion.load(path))
        return completer

    def _table(self, X: Any, reset: bool) -> Array:
        checks = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}
        return real(validate_data(self, X, reset=reset, **checks), "X")

    def _fit(self, native: Callable[..., tuple[_native.Completion, Any]], *data: Any) -> Self:
        with reporting(self.progress) as report:
            model, fit = native({**self.get_params(), "progress": report}, *data)
        self._adopt(model)
        self.solver_: str = fit["solver"]
        self.n_iter_: int = fit["iterations"]
        self.weighting_: float = fit["weighting"]
        self.objective_: float = fit["objective"]
        self.validation_rmse_: float | None = fit["validation_rmse"]
        self.seconds_: float = fit["seconds"]
        warn(fit["warnings"])
        return self

    def _adopt(self, model: _native.Completion) -> None:
        self._model = model
        self.lambda_, self.rank_ = model.data_weight(), model.rank()
        items = model.items()
        self.n_features_in_ = len(items)
        if items != _default_names(len(items)):
            self.feature_names_in_ = np.array(items, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _default_names(columns: int) -> list[str]:
    return [f"column {index + 1}" for index in range(columns)]


def _id(value: object, what: str) -> str:
    if value is None or (str(value) in ("nan", "<NA>", "NaT") and not isinstance(value, str)):
        raise ValueError(f"{what} cannot be missing")
    # Whole numbers become floats in an array that also holds the ratings.
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def _ids(values: ArrayLike, what: str) -> list[str]:
    array = np.asarray(values, dtype=object)
    if array.ndim != 1:
        raise ValueError(f"{what} must be a list, but its shape is {array.shape}")
    text = {value: _id(value, what) for value in set(array)}
    return [text[value] for value in array]


def _coded(values: ArrayLike, what: str) -> tuple[list[str], NDArray[np.uint32]]:
    """The distinct ids in the order they first appear, and each value's place among them."""
    places: dict[str, int] = {}
    codes = [places.setdefault(name, len(places)) for name in _ids(values, what)]
    return list(places), np.array(codes, np.uint32)
