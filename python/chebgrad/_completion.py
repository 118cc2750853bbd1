"""Matrix completion as a scikit-learn transformer."""

import reprlib
from collections.abc import Callable, Mapping
from os import PathLike
from types import MappingProxyType
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from . import _arrow, _ids, _labels, _native, _tables
from ._arrays import Array, is_missing, is_pandas, masked_array, real
from ._errors import warn
from ._options import Distribution
from ._progress import Watcher, reporting


class MatrixCompleter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the holes of a table, or predicts ratings, with a matrix of small nuclear norm.

    `fit` and `transform` take a table with NaN or a mask for its holes, whose rows play the users
    and whose columns play the items. `fit_ratings` takes (user, item, rating) lists of any length.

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

    # A model file, or a pickle from before these existed, leaves them as they are here.
    #: The items as they were given, by their text.
    _originals: Mapping[str, Any] = MappingProxyType({})
    #: For users and for items, the names that go by position in a table with labels.
    _by_position: tuple[Mapping[str, str], ...] = (MappingProxyType({}),) * 2
    #: Whether the users are numbered from 1 although the table was a frame.
    _has_unused_index = False
    _ends: Array | None = None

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
        """Learns from a table with holes.

        A frame's own index and columns are its users and items. Otherwise the users are "1",
        "2"... and the items "column 1", "column 2"...
        """
        X, index = _arrow.table_and_index(X)
        table = self._table(X, reset=True)
        is_frame = is_pandas(X, "DataFrame")
        rows, columns = map(_ids.of_axis, X.axes if is_frame else (index, None))
        numbers = [str(row + 1) for row in range(len(table))], _default_names(table.shape[1])
        has_names = hasattr(self, "feature_names_in_")
        users = rows.names if rows else numbers[0]
        items = (
            list(self.feature_names_in_)
            if has_names
            else (columns.names if columns else numbers[1])
        )
        _tables.warn_of_codes(table, items, "make it NaN")
        self._fit(_native.Completion.fit_table, users, items, table)
        if columns and not has_names:
            # scikit-learn takes only text for names.
            self.__dict__.pop("feature_names_in_", None)
            self._originals = dict(zip(items, columns.originals, strict=True))
        # Positions, the only ids of release 0.1.0, still work where no label looks like one.
        self._by_position = (
            dict(zip(numbers[0], users, strict=True)) if not any(map(str.isdigit, users)) else {},
            dict(zip(numbers[1], items, strict=True)) if not has_names else {},
        )
        self._has_unused_index = is_frame and not rows
        self._ends = _tables.ends(table)
        return self

    def transform(self, X: Any) -> Array:
        """A copy of the table with its holes filled. Each row is taken as a new user."""
        check_is_fitted(self)
        items = self._model.items()
        X, _ = _arrow.table_and_index(X)
        table = self._table(self._with_checked_columns(X, items), reset=False)
        _tables.warn_of_codes(table, items, "make it NaN", self._ends)
        return self._model.fill_rows({"threads": self.threads}, table).reshape(table.shape)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """The labels of the columns that `transform` returns."""
        names: NDArray[Any] = super().get_feature_names_out(input_features)
        if self._originals and input_features is None and not hasattr(self, "feature_names_in_"):
            return np.fromiter(self._originals.values(), object, len(names))
        return names

    def fit_ratings(self, users: ArrayLike, items: ArrayLike, ratings: ArrayLike) -> Self:
        """Learns from three lists of one length. Ids are compared as text, so 7 is "7".

        A pair that is rated twice keeps its last rating.
        """
        who, what = _pairs(users, items)
        rows = _labels.of_rows(users)
        rows = _labels.of_rows(items) if rows is None else rows
        ratings = _labels.matched(_arrow.plain(ratings), rows, "ratings", "the ids")
        values = real(ratings, "ratings")
        if not who.codes.shape == what.codes.shape == values.shape:
            raise ValueError("users, items and ratings must be lists of one length")
        _tables.warn_of_codes(values[:, None], ["the ratings"], "leave out those ratings")
        self._fit(_native.Completion.fit_ratings, who[:2], what[:2], values)
        self._originals = dict(zip(what.names, what.originals, strict=True))
        return self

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

        A pair with an unseen id falls back on the offsets, with a warning unless `return_known`.
        """
        check_is_fitted(self)
        who, what = _pairs(users, items)
        if len(who.codes) != len(what.codes):
            raise ValueError("users and items must be lists of one length")
        item_names = [self._by_position[1].get(name, name) for name in what.names]
        values, known = self._model.predict((self._users(who), who.codes), (item_names, what.codes))
        if return_known:
            return values, known
        if len(unseen := np.flatnonzero(~known)):
            user, item = who.names[who.codes[unseen[0]]], what.names[what.codes[unseen[0]]]
            warn(
                [
                    f"{len(unseen)} of {len(known)} pairs have an id with no rating in the fit, "
                    f"first user '{user}' with item '{item}', and fall back on the offsets"
                ]
            )
        return values

    @overload
    def recommend(
        self, user: object, top: int = 10, *, as_given: Literal[False] = False
    ) -> list[tuple[str, float]]: ...
    @overload
    def recommend(
        self, user: object, top: int = 10, *, as_given: Literal[True]
    ) -> list[tuple[Any, float]]: ...
    def recommend(
        self, user: object, top: int = 10, *, as_given: bool = False
    ) -> list[tuple[Any, float]]:
        """The best items that the user has not rated, with their predicted ratings.

        The items are text, or with `as_given` the numbers or other objects that were fitted. A
        model file holds only the text.
        """
        check_is_fitted(self)
        if top < 0:
            raise ValueError(f"top cannot be {top}")
        [name] = self._users(_ids.coded([_arrow.plain(user)], "user"))
        if not self._model.knows_user(name):
            warn([f"user '{name}' is unknown, so these are the best items overall"])
        originals = self._originals if as_given else {}
        return [(originals.get(item, item), r) for item, r in self._model.recommend(name, top)]

    def recommend_new(
        self, ratings: Any, top: int = 10, *, as_given: bool = False
    ) -> list[tuple[Any, float]]:
        """As `recommend`, for a user who was not in the fit. The model stays as it is.

        Args:
            ratings: The user's ratings by item, as a dict or a pandas Series. NaN is no rating.
        """
        check_is_fitted(self)
        if top < 0:
            raise ValueError(f"top cannot be {top}")
        if not (isinstance(ratings, Mapping) or is_pandas(ratings, "Series")):
            kind = type(ratings).__name__
            raise TypeError(f"ratings must be a dict or a Series from item to rating, not {kind}")
        pairs = (map(_arrow.plain, pair) for pair in ratings.items())
        given = [(item, rating) for item, rating in pairs if not is_missing(rating)]
        what = _ids.coded([item for item, _ in given], "items")
        names = [self._by_position[1].get(name, name) for name in what.names]
        values = real([rating for _, rating in given], "ratings")
        rated = [(names[code], value) for code, value in zip(what.codes, values, strict=True)]
        best, warnings = self._model.recommend_new({"threads": self.threads}, rated, top)
        warn(warnings)
        originals = self._originals if as_given else {}
        return [(originals.get(item, item), rating) for item, rating in best]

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

    def _users(self, ids: _ids.Ids) -> list[str]:
        if self._has_unused_index and not all(isinstance(user, str) for user in ids.originals):
            warn(
                [
                    "the frame had no distinct index of its own, so user 1 is its first row. Give "
                    "it one to ask by label, or give the number as text"
                ]
            )
        return [self._by_position[0].get(name, name) for name in ids.names]

    def _with_checked_columns(self, X: Any, items: list[str]) -> Any:
        """scikit-learn compares only labels that are text, and would take others by position."""
        if not is_pandas(X, "DataFrame") or items == _default_names(len(items)):
            return X
        has_names = hasattr(self, "feature_names_in_")
        is_text = all(isinstance(label, str) for label in X.columns)
        if _labels.is_default(X.columns) and set(map(str, X.columns)) != set(items):
            return X
        labels = [_labels.text(label) for label in X.columns]
        if labels != items and not (has_names and is_text):
            raise ValueError(
                f"X must have the columns of the fit in their order, {reprlib.repr(items)}, "
                f"but has {reprlib.repr(labels)}"
            )
        return X.set_axis(labels if has_names else range(len(labels)), axis=1)

    def _table(self, X: Any, reset: bool) -> Array:
        checks = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}
        if (masked := masked_array(X)) is not None:
            hole = np.array("NaT", masked.dtype) if masked.dtype.kind in "Mm" else np.nan
            X = np.where(masked.mask, hole, masked.data)
        if not (times := _tables.times(X)):
            return real(validate_data(self, X, reset=reset, **checks), "X")
        validate_data(self, X, reset=reset, skip_check_array=True)
        warn(["the table's durations are filled in seconds, and its dates in seconds since 1970"])
        numbers = _tables.with_columns(X, {at: _tables.seconds(t) for at, t in times.items()})
        return real(check_array(numbers, estimator=self, input_name="X", **checks), "X")

    def _fit(self, native: Callable[..., tuple[_native.Completion, Any]], *data: Any) -> None:
        with reporting(self.progress) as report:
            given = {"progress": report, "time_limit": _tables.setting(self.time_limit)}
            model, fit = native({**self.get_params(), **given}, *data)
        self._adopt(model)
        self.solver_: str = fit["solver"]
        self.n_iter_: int = fit["iterations"]
        self.weighting_: float = fit["weighting"]
        self.objective_: float = fit["objective"]
        self.validation_rmse_: float | None = fit["validation_rmse"]
        self.seconds_: float = fit["seconds"]
        warn(fit["warnings"])

    def _adopt(self, model: _native.Completion) -> None:
        self._model = model
        self._originals, self._by_position = {}, ({}, {})
        self._has_unused_index, self._ends = False, None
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


def _pairs(users: ArrayLike, items: ArrayLike) -> tuple[_ids.Ids, _ids.Ids]:
    items = _labels.matched(items, _labels.of_rows(users), "items", "users")
    return _ids.coded(users, "users"), _ids.coded(items, "items")
