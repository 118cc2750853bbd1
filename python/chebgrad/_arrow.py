"""Arrow and Polars objects, of which NumPy and scikit-learn would misread some."""

import re
import sys
from typing import Any

from ._arrays import is_of


def is_index(label: object) -> bool:
    """Whether a column is an index without a name, which pandas stored and another library read."""
    return isinstance(label, str) and re.fullmatch(r"__index_level_\d+__", label) is not None


def plain(values: Any) -> Any:
    """An Arrow scalar as Python's, a column without its dictionary, and anything else as it is."""
    if is_of(values, "pyarrow", "Scalar"):
        return values.as_py()
    # NumPy would get one of the dictionary's values in the place of each null.
    if is_of(values, "pyarrow", "ChunkedArray") and is_of(values.type, "pyarrow", "DictionaryType"):
        return values.cast(values.type.value_type)
    return values


def table_and_index(table: Any) -> tuple[Any, list[Any] | None]:
    """The columns of data, and the labels of the rows if pandas stored its index among them."""
    if is_of(table, "polars", "LazyFrame"):
        raise TypeError("X is a LazyFrame; give X.collect()")
    if is_of(table, "polars", "DataFrame"):
        # NumPy would get nanoseconds.
        for name, kind in table.schema.items():
            if is_of(kind, "polars", "Time"):
                raise TypeError(f"column '{name}' of X holds times of day; make them durations")
        if index := [name for name in table.columns if is_index(name)]:
            rows = table.select(index).rows() if index[1:] else table[index[0]].to_list()
            return table.drop(index), rows
    # scikit-learn does not see the names of a batch's columns.
    if not (is_of(table, "pyarrow", "Table") or is_of(table, "pyarrow", "RecordBatch")):
        return table, None
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = list(zip(table.column_names, map(plain, table.columns), strict=True))
    levels = [column.to_pylist() for name, column in columns if name in stored]
    data = [(name, column) for name, column in columns if name not in stored]
    table = sys.modules["pyarrow"].table([c for _, c in data], names=[name for name, _ in data])
    return table, list(zip(*levels, strict=True)) if levels[1:] else next(iter(levels), None)
