"""The tables that estimators take: their dates and durations, and codes for missing values."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, is_missing, is_pandas
from ._arrow import is_index
from ._errors import warn

Time: TypeAlias = Literal["dates", "durations"]

#: Runs of nines, the ends of 16-bit and 32-bit integers, and the fill values of NumPy, netCDF
#: and GIS rasters, to six digits.
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|3276[78]|65535|2\.14748e\+09|1e\+[23]0|9\.96921e\+36|3\.40282e\+38)"
)
#: A code lies further from all other values than this many times their range.
_CODE_DISTANCE = 2.0
#: Fewer other values than this show too little of their range.
_FEWEST_OTHERS = 5


def times(table: Any) -> dict[int, NDArray[Any]]:
    """The columns that hold dates or durations, by their place, as datetime64 or timedelta64."""
    if is_pandas(table, "DataFrame") and all(dtype.kind in "biuf" for dtype in table.dtypes):
        return {}
    found = {place: _as_times(column) for place, column in enumerate(columns(table))}
    return {place: column for place, column in found.items() if column is not None}


def kind_of(column: NDArray[Any]) -> Time:
    return "dates" if column.dtype.kind == "M" else "durations"


def seconds(column: NDArray[Any]) -> Array:
    """Durations in seconds, and dates in seconds since 1970. NaT becomes NaN."""
    if np.datetime_data(column.dtype)[0] in ("Y", "M"):
        column = column.astype(f"{column.dtype.kind}8[s]")
    elapsed = column - np.datetime64(0, "s") if column.dtype.kind == "M" else column
    return np.asarray(elapsed / np.timedelta64(1, "s"))


def setting(value: Any) -> Any:
    """A number or a list of numbers, with its durations in seconds."""
    if isinstance(value, list | tuple) or np.ndim(value):
        return [setting(part) for part in value]
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return float(seconds(np.asarray(value))) if np.asarray(value).dtype.kind == "m" else value


def with_columns(table: Any, replaced: dict[int, Array]) -> Any:
    """The table with other values in some columns. If there are any, it loses its labels."""
    if not replaced:
        return table
    parts = (replaced.get(place, column) for place, column in enumerate(columns(table)))
    return np.column_stack([np.asarray(part) for part in parts])


def labels(table: Any) -> list[Any] | None:
    """The labels of the columns of a pandas, Polars or Arrow table."""
    if is_pandas(table, "DataFrame"):
        return list(table.columns)
    if not hasattr(type(table), "schema"):
        return None
    if hasattr(table, "column_names"):
        return list(table.column_names)
    if hasattr(table, "to_series"):
        return list(table.columns)
    raise TypeError(f"a {type(table).__name__} is not yet a table: collect its rows first")


def column(table: Any, at: int) -> Any:
    """One column, with its own type and name if the table has such."""
    if is_pandas(table, "DataFrame"):
        return table.iloc[:, at]
    if labels(table) is None:
        return np.asarray(table)[:, at]
    return table.to_series(at) if hasattr(table, "to_series") else table.column(at)


def select(table: Any, places: Sequence[int]) -> Any:
    """These columns of a table that has labels."""
    if is_pandas(table, "DataFrame"):
        return table.iloc[:, places]
    return table.select(places) if hasattr(table, "column_names") else table[:, places]


def without_index(table: Any) -> Any:
    """The table without the columns in which pandas stored an index that has no name."""
    names = labels(table) or []
    kept = [at for at, name in enumerate(names) if not is_index(name)]
    return select(table, kept) if len(kept) < len(names) else table


def columns(table: Any) -> Sequence[Any]:
    """Each column with its own type, or none if this is no table."""
    if (names := labels(table)) is not None:
        return [column(table, at) for at in range(len(names))]
    array = np.asarray(table)
    if array.ndim != 2:
        return []
    # One array would give every column the type of the first duration, or of any text.
    is_mixed = isinstance(table, list | tuple) and array.dtype.kind not in "biuf"
    return list(zip(*table, strict=True)) if is_mixed else list(array.T)


def holds_times(column: Any) -> bool:
    return _as_times(column) is not None


def _as_times(column: Any) -> NDArray[Any] | None:
    if is_pandas(column, "Series") and getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)
    array = np.asarray(column)
    if array.dtype.kind != "O":
        return array if array.dtype.kind in "Mm" else None
    cells = [_as_time(cell) for cell in array]
    kinds = {cell.dtype.kind for cell in cells if cell is not None}
    if not kinds:
        return None
    rest = (original for original, cell in zip(array, cells, strict=True) if cell is None)
    if len(kinds) > 1 or not all(map(is_missing, rest)):
        raise TypeError("a column of X mixes dates, durations or other values")
    # NumPy takes the finest unit among the cells.
    return np.array(cells, f"{kinds.pop()}8")


def _as_time(cell: Any) -> Any:
    if is_pandas(cell, "Period"):
        cell = cell.start_time
    if not isinstance(cell, np.datetime64 | np.timedelta64 | datetime.date | datetime.timedelta):
        return None
    if is_missing(cell):
        return None
    if hasattr(cell, "to_numpy"):
        return cell.to_numpy()
    if getattr(cell, "tzinfo", None) is not None:
        cell = cell.astimezone(datetime.UTC).replace(tzinfo=None)  # type: ignore[union-attr]
    if isinstance(cell, datetime.date):
        return np.datetime64(cell)
    return np.timedelta64(cell) if isinstance(cell, datetime.timedelta) else cell


def ends(table: Array) -> Array:
    """A row for each column, with its least and its greatest value."""
    return np.column_stack([np.fmin.reduce(table), np.fmax.reduce(table)])


def warn_of_codes(
    table: Array, names: Sequence[str], advice: str, seen: Array | None = None
) -> None:
    """Warns of values such as -999 that stand alone at one end of their column.

    `seen` has the `ends` of earlier rows, by which a few new ones can be judged.
    """
    if not table.size:
        return
    found: dict[str, list[str]] = {}
    for at, (column, name, both) in enumerate(zip(table.T, names, ends(table), strict=True)):
        codes = [end for end in set(both) if _CODE.fullmatch(_spelled(end))]
        if not codes:
            continue
        rest = column[~np.isin(column, codes)]
        rest = rest if seen is None else np.r_[rest, seen[at]]
        rest = rest[~np.isnan(rest)]
        # Without a spread it may be a column of 0 and 99.
        if rest.size >= (_FEWEST_OTHERS if seen is None else 1) and (spread := np.ptp(rest)):
            for code in codes:
                if np.abs(rest - code).min() > _CODE_DISTANCE * spread:
                    found.setdefault(_spelled(code), []).append(name)
    warn(
        f"{code} in {where[0]}{f' and {len(where) - 1} more' if where[1:] else ''} is far from all "
        f"other values, and was used as a number. If it means a missing value, {advice}"
        for code, where in found.items()
    )


def _spelled(value: float) -> str:
    """Six digits undo the rounding of float32, unless they would round a run of nines."""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 and value == round(value) else f"{value:.6g}"
