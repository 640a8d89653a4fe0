"""What the reader of each format is asked, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from stratopt.base.array_types import Ints
from stratopt.base.conventions import Conventions
from stratopt.numerals.from_arrays import parse_column
from stratopt.numerals.localised import Parsed, Unreadable

Column = Any  # Arrow strings from a text file, or a pandas Series from a format with types


@dataclass(frozen=True)
class ReadRequest:
    # From the names, and whether they are stacked, to the columns needed; None for all.
    needed: Callable[[Sequence[str], bool], list[int] | None]
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_rows: range | None = None  # counted from 1; empty for no header
    footer_rows: int | None = None


@dataclass(frozen=True)
class Table:
    names: list[str]
    columns: dict[int, Column]  # by position in `names`: at least those needed
    stacked: bool = False
    mixed: bool = False  # a column of objects is a sheet's mix of numbers and text
    notices: list[str] = field(default_factory=list)
    types: dict[str, str] = field(default_factory=dict)  # as in Conventions
    sheet: str | None = None  # as in Conventions

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


def take(column: Column, rows: Ints) -> Column:
    if isinstance(column, pa.ChunkedArray):
        return column.take(rows)
    return column.iloc[rows].reset_index(drop=True)


def as_strings(column: Column) -> pa.ChunkedArray:
    """Any column as text, for looking at labels."""
    if isinstance(column, pa.ChunkedArray):
        return column
    cells = [None if missing else str(v) for v, missing in zip(column, column.isna(), strict=True)]
    return pa.chunked_array([pa.array(cells, pa.large_string())])


def amounts(column: Column, name: str, conventions: Conventions) -> Parsed | None:
    """The numbers in a column of text, unless it is a label, an identifier or unreadable."""
    try:
        _parse_first_rows(column, conventions)
        parsed = parse_column(column, name, conventions.mark(name), conventions.na_values)
    except Unreadable:
        return None
    empty = np.isnan(parsed.values[:1]).all() and np.isnan(parsed.values).all()
    return None if parsed.identifiers or empty else parsed


def _parse_first_rows(column: Column, conventions: Conventions) -> None:
    """Fail early on a column of labels."""
    if len(column) > 1000:
        try:
            parse_column(column[:100], "", ".", conventions.na_values)
        except Unreadable:
            parse_column(column[:100], "", ",", conventions.na_values)
