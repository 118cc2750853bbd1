"""The ids of users and items. A model holds them as text."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _arrow, _labels
from ._arrays import is_missing, masked_array
from ._errors import warn


class Ids(NamedTuple):
    """A list of ids, as the distinct ones in the order they first appear."""

    names: list[str]
    #: For each in the list, its place among the distinct ones.
    codes: NDArray[np.uint32]
    #: The distinct ones as they were given.
    originals: list[Any]


def coded(values: Any, what: str) -> Ids:
    if masked_array(values) is not None:
        raise ValueError(f"{what} cannot be missing, but some are masked")
    # The labels of a pandas MultiIndex are tuples, which are no second dimension.
    if isinstance(values, list) and all(isinstance(value, tuple) for value in values):
        values = np.fromiter(values, object, len(values))
    array = np.asarray(_arrow.plain(values), dtype=object)
    if array.ndim != 1:
        raise ValueError(f"{what} must be a list, but its shape is {array.shape}")
    places: dict[str, int] = {}
    originals: list[Any] = []
    place_of = {}
    for value in dict.fromkeys(array):
        if is_missing(value):
            raise ValueError(f"{what} cannot be missing")
        place_of[value] = places.setdefault(_labels.text(value), len(places))
        if len(places) > len(originals):
            originals.append(value)
    _warn_of_rounding(originals, getattr(values, "dtype", None), what)
    codes = np.fromiter(map(place_of.__getitem__, array), np.uint32, len(array))
    return Ids(list(places), codes, originals)


def _warn_of_rounding(originals: list[Any], dtype: Any, what: str) -> None:
    kind = dtype if dtype in (np.float16, np.float32) else np.float64
    exact = 2.0 ** (np.finfo(kind).nmant + 1)
    if any(isinstance(value, float) and abs(value) >= exact for value in originals):
        warn(
            [
                f"{what} are floats too large to hold every digit, so different ids may have "
                "become one. Give them as integers or as text"
            ]
        )


def of_axis(labels: Any) -> Ids | None:
    """The ids along one side of a frame, if it has one of its own for each row or column."""
    if labels is None or _labels.is_default(labels) or any(map(is_missing, labels)):
        return None
    ids = coded(labels, "the labels")
    return ids if len(ids.names) == len(labels) else None
