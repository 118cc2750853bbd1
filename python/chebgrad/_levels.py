"""The columns of a table that hold categories, and their levels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _labels, _tables
from ._arrays import is_missing, is_pandas
from ._errors import warn


class Coded(NamedTuple):
    """The levels that occur in a column, and for each row the place of its own."""

    levels: list[str]
    codes: NDArray[np.intp]


def find(
    X: Any, names: Sequence[str], covariates: Sequence[int], categories: Sequence[int], lengths: int
) -> dict[int, Coded]:
    """The columns that get an effect for each level, by their place.

    `lengths` counts the length scales that were given.
    """
    found: dict[int, Coded] = {}
    doubtful: dict[int, Coded] = {}
    for at, (column, name) in enumerate(zip(_tables.columns(X), names, strict=True)):
        if at in categories or (at in covariates and _is_categorical(column)):
            found[at] = coded(column, name)
        elif _is_categorical(column):
            if not _tables.holds_times(column):
                own = coded(column, name)
                (doubtful if all(map(_is_number, own.levels)) else found)[at] = own
        elif texts := _texts(column):
            is_typed = _tables.labels(X) is not None
            if _text_has_levels(texts, name, at in covariates, is_typed):
                found[at] = coded(column, name)
    others = len(names) - len({*found, *doubtful, *covariates})
    # The kernel keeps numbers if it has no other input, or if they were given a length scale.
    can_spare = others >= lengths
    for at, own in doubtful.items():
        is_scale = _is_ordered(_tables.column(X, at)) or not _are_whole(own.levels)
        if can_spare and not is_scale:
            found[at] = own
        else:
            warn([f"the categories of {names[at]} are numbers, and the kernel takes them as such"])
    warn(
        f"{names[at]} holds categories, so it is a covariate with an effect for each level"
        for at in found
        if at not in (*covariates, *categories)
    )
    return found


def coded(column: Any, name: str) -> Coded:
    """The levels go in the order that the column's type declares, or else sorted."""
    cells = _cells(column)
    spelled = {cell: _labels.text(cell) for cell in set(cells)}
    if any(is_missing(cell) or not text for cell, text in spelled.items()):
        raise ValueError(f"{name} has missing values: leave out those rows, or give them a level")
    declared = {_labels.text(level): at for at, level in enumerate(_declared(column))}
    levels = sorted(
        set(spelled.values()),
        key=lambda text: (declared.get(text, 0), float(text) if _is_number(text) else np.inf, text),
    )
    places = {text: at for at, text in enumerate(levels)}
    return Coded(levels, np.fromiter((places[spelled[cell]] for cell in cells), np.intp))


def _text_has_levels(texts: set[str], name: str, is_covariate: bool, is_typed: bool) -> bool:
    """Text that spells measurements is read as numbers."""
    words = sorted(text for text in texts if not _is_number(text))
    if not words:
        # In an array with any text, all is text.
        if has_levels := is_covariate and is_typed and _are_whole(texts):
            warn([f"{name} holds numbers as text, so it gets an effect for each and no slope"])
        return has_levels
    if is_covariate and 2 * len(words) >= len(texts):
        return True
    raise ValueError(
        f"could not convert string to float: {words[0]!r} in {name}. "
        "If it is a level, name that column in categories"
    )


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _are_whole(texts: Any) -> bool:
    return all(float(text).is_integer() for text in texts)


def _cells(column: Any) -> list[Any]:
    convert = getattr(column, "to_pylist", None) or getattr(column, "to_list", None)
    return list(convert() if convert else column)


def _texts(column: Any) -> set[str]:
    if not isinstance(column, tuple) and np.asarray(column).dtype.kind not in "OUT":
        return set()
    return {str(cell) for cell in _cells(column) if isinstance(cell, str)}


def _type(column: Any) -> Any:
    """Its type in pandas, Polars or Arrow. pandas can also hold those of Arrow."""
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    return getattr(dtype, "pyarrow_dtype", dtype)


def _kind(column: Any) -> str:
    return type(_type(column)).__name__


def _is_categorical(column: Any) -> bool:
    return _kind(column) in ("CategoricalDtype", "Categorical", "Enum", "DictionaryType")


def _is_ordered(column: Any) -> bool:
    return _kind(column) == "Enum" or bool(getattr(_type(column), "ordered", False))


def _declared(column: Any) -> list[Any]:
    """The levels, where the user has chosen their order. Others are in that of their first rows."""
    if _kind(column) in ("CategoricalDtype", "Enum"):
        return _cells(column.dtype.categories)
    if not _is_ordered(column) or is_pandas(column, "Series"):
        return []
    return _cells(getattr(column, "chunks", [column])[0].dictionary)
