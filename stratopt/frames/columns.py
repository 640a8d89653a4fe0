"""From whatever holds the user's data to a DataFrame, a column of it, and numbers.

`files` is imported only where it is used, so that a call on an array loads none of it.
"""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stratopt.base.array_types import Floats, Ints
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.name_matching import fold, locate
from stratopt.base.notices import notify
from stratopt.numerals.from_arrays import first_rounded, parse_column
from stratopt.numerals.localised import Unreadable, guess_notice


def is_table(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    # Of the type, since a pandas Series offers its labels as attributes.
    return isinstance(data, pd.DataFrame | Mapping) or hasattr(type(data), "columns")


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas DataFrame, from one or a mapping of columns, a Polars or Arrow table, or Parquet."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        from stratopt.files.parquet_files import is_parquet
        from stratopt.files.read_frame import read_frame

        if is_parquet(os.path.expanduser(data)):
            return read_frame(data)
        raise InputError("Give the data, not a file name. Read a file with read_frame.")
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_columns({name: data[name] for name in data.dtype.names})
    if isinstance(data, Mapping):
        return _from_columns(data)
    if is_table(data):
        table = data.to_arrow() if hasattr(type(data), "to_arrow") else data
        if isinstance(table, pa.Table | pa.RecordBatch):
            columns = pa.table(table).columns
            frame = _from_columns(dict(enumerate(columns)))
            return frame.set_axis(table.column_names, axis=1)
        if hasattr(type(data), "to_pandas"):
            return pd.DataFrame(data.to_pandas())
        raise InputError(f"Collect or compute this {type(data).__name__} into a table first.")
    raise InputError(f"A table with named columns is needed here, not {type(data).__name__}.")


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    def converted(values: Any) -> Any:
        values = values.to_arrow() if hasattr(type(values), "to_arrow") else values
        values = pa.chunked_array([values]) if isinstance(values, pa.Array) else values
        if not isinstance(values, pa.ChunkedArray):
            return values
        if pa.types.is_null(values.type):  # as a query's unread columns are; this takes no memory
            return pd.Series(np.broadcast_to(np.array(None), len(values)), dtype=object, copy=False)
        from stratopt.files.read_parquet import arrow_series

        return arrow_series(values)

    try:
        series = {name: converted(values) for name, values in columns.items()}
        if len({len(values) for values in series.values()}) > 1:
            raise ValueError("their lengths differ")
        return pd.DataFrame(series, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"These columns make no table: {error}. Give each one value for every unit."
        ) from None


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """The frame's own label for the column that the user calls `name`."""
    labels = frame.columns
    if not isinstance(name, Hashable):
        raise InputError(f"A column's name is needed here, not {type(name).__name__}.")
    if labels.is_unique and labels.nlevels == 1 and name in labels:
        return name
    stacked = labels.nlevels > 1 or Conventions.of(frame).stacked
    names: Sequence[Hashable] = labels.tolist()
    return names[locate(names, name, stacked=stacked)]


def stored_column(frame: pd.DataFrame, name: str) -> Hashable:
    """As `find_column`, for a name from a design or a draw, which hold every name as text."""
    return find_column(frame, next((label for label in frame.columns if str(label) == name), name))


def file_rows(frame: pd.DataFrame) -> Ints | None:
    """Each row's place in its file, from 0, where `where` has made that differ from its own."""
    index = frame.index
    moved = Conventions.of(frame).filtered and index.name is None and index.dtype.kind == "i"
    return index.to_numpy() if moved else None


def numeric_column(frame: pd.DataFrame, name: Hashable) -> Floats:
    """A column as numbers, NaN where missing. Text is read as `read_frame` would read it."""
    from stratopt.files.total_rows import column_notices

    label, conventions = find_column(frame, name), Conventions.of(frame)
    what = f"Column {label!r}"

    def row(position: int) -> int:
        places = file_rows(frame)
        return int(position if places is None else places[position]) + 1

    values = _numbers(frame[label], what, row, conventions.mark(label), conventions.na_values)
    if not (conventions.partial or conventions.totals_told):
        notify(*column_notices(values, frame, label, row))
    return values


def to_numbers(values: Any, what: str) -> Floats:
    """A 1-D array-like as floats, NaN where missing. Does not copy a float array."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.ndim == 1:
        return values
    return _numbers(values, what, lambda position: position + 1, None, ())


def _numbers(
    values: Any, what: str, row: Callable[[int], int], decimal: str | None, na_values: Sequence[str]
) -> Floats:
    try:
        parsed = parse_column(values, what, decimal, na_values)
    except Unreadable as fault:
        raise InputError(fault.message(what, row(fault.position))) from None
    notify(*(guess_notice(what, guess, detail) for guess, detail in parsed.guesses.items()))
    if (position := first_rounded(values, parsed.values)) is not None:
        notify(
            f"{what} has whole numbers past 2**53, which are rounded to about 16 digits (row "
            f"{row(position):,} is read as {parsed.values[position]:.0f}). Every figure, and any "
            "proof, is of the rounded values. If their last digits matter, subtract a constant."
        )
    return parsed.values


def similar_labels(labels: Sequence[str]) -> list[list[str]]:
    """The groups of labels that differ only by case, accents, stray spaces or a final stop."""
    groups: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        groups.setdefault(fold(label).rstrip(".,; ") or label, []).append(label)
    return [group for group in groups.values() if len(group) > 1]
