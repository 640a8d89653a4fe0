"""Any column or 1-D array-like as floats, converting nothing that is not a number."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError

from .coded import CodedNumber
from .localised import Parsed, Unreadable, numeric_codes, parse_numbers, without_codes

_EXACT = 2**53  # up to which a float holds every whole number
_LONG_WHOLE = r"\D*(\d{16,300}|\d{1,3}(?:\D\d{3}){5,99})(?:[.,]\d\d?)?\D*"
_KINDS = {"M": "dates", "m": "durations", "c": "complex numbers", "V": "records"}


def parse_column(
    values: Any, what: str, decimal: str | None = None, na_values: Sequence[str] = ()
) -> Parsed:
    """Read any column of numbers, text or both as floats.

    Raises Unreadable for a cell, and InputError for the wrong type or shape.
    """
    column, na_values = _unwrap(values, what), stored_codes(na_values, values)
    if isinstance(column, pa.ChunkedArray):
        return parse_numbers(column, decimal, na_values)
    if column.ndim != 1:
        raise InputError(f"{what} must have one dimension, not shape {column.shape}.")
    kind = column.dtype.kind
    if kind in _KINDS:
        raise InputError(f"{what} holds {_KINDS[kind]}, not real numbers. Convert them first.")
    if kind in "biuf":
        return Parsed(without_codes(column.astype(np.float64, copy=False), na_values))
    return _parse_objects(column.astype(object, copy=False), decimal, na_values)


def first_rounded(cells: Any, values: Floats) -> int | None:
    """The position of a whole number among the cells that its float does not hold exactly."""
    if getattr(getattr(cells, "dtype", None), "kind", None) == "f" or not len(values):
        return None
    if not max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= _EXACT:
        return None
    by_position = cells.array if isinstance(cells, pd.Series) else cells
    for position in np.flatnonzero(np.isfinite(values) & (np.abs(values) >= _EXACT)).tolist():
        cell = by_position[position]
        cell = cell.as_py() if isinstance(cell, pa.Scalar) else cell
        if isinstance(cell, str) and (digits := re.fullmatch(_LONG_WHOLE, cell)):
            cell = int(re.sub(r"\D", "", digits[1]))
        if isinstance(cell, Integral | Decimal) and abs(int(cell)) != abs(float(values[position])):
            return int(position)
    return None


def short_float(column: Any) -> "np.dtype[Any] | None":
    """The type of a column's floats, if they are stored in under 64 bits."""
    dtype = getattr(column, "dtype", None)
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return dtype if dtype in (np.float16, np.float32) else None


def as_stored(number: float, column: Any) -> float:
    """A number as this column would hold it: in single precision, 1.1 is 1.10000002."""
    dtype = short_float(column)
    if dtype is None or abs(number) > float(np.finfo(dtype).max):
        return number
    return float(dtype.type(number))


def stored_codes(na_values: Sequence[str], column: Any) -> Sequence[str]:
    """The codes for a missing value, each as this column would hold it."""
    if short_float(column) is None:
        return na_values
    return [f"{Decimal(as_stored(code, column)):f}" for code in numeric_codes(na_values)]


def _unwrap(values: Any, what: str) -> Any:
    """Any kind of column as a NumPy array, or as Arrow text."""
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind in _KINDS:
            return values.data
        filled = values.data.astype(np.float64 if values.dtype.kind in "biuf" else object)
        filled[np.ma.getmaskarray(values)] = np.nan
        return filled
    if isinstance(values, np.ndarray):
        return np.asarray(values)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(values, what)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_arrow(values, what)
    if hasattr(values, "to_arrow") and not hasattr(values, "columns"):  # a Polars series
        return _from_arrow(values.to_arrow(), what)
    if isinstance(values, list | tuple):
        return _from_list(values)
    array = np.asarray(values)
    if array.ndim == 0:
        raise InputError(f"{what} must be a list or array of numbers, not {type(values).__name__}.")
    return array


def _from_list(values: Sequence[Any]) -> NDArray[Any]:
    if set(map(type, values)) <= {int, float, np.int64, np.float64}:
        return np.asarray(values)
    # As objects, so that numbers beside text are not turned into text.
    return np.fromiter(values, object, len(values))


def _from_pandas(values: Any, what: str) -> Any:
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return np.asarray(values)
    if isinstance(dtype, pd.ArrowDtype | pd.StringDtype):
        return _from_arrow(pa.array(getattr(values, "array", values)), what)
    if dtype.kind in "biuf":
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.asarray(values, object)


def _from_arrow(values: Any, what: str) -> Any:
    column = pa.chunked_array([values]) if isinstance(values, pa.Array) else values
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        if types.is_string_view(kind.value_type):  # Arrow cannot decode these directly
            column = column.cast(pa.dictionary(kind.index_type, pa.large_string()))
        return _from_arrow(column.cast(column.type.value_type), what)
    if types.is_string(kind) or types.is_large_string(kind):
        return column
    if types.is_string_view(kind):
        return column.cast(pa.large_string())
    if types.is_decimal(kind):  # the direct cast does not round correctly
        return column.cast(pa.string()).cast(pa.float64()).to_numpy()
    if any(is_a(kind) for is_a in (types.is_integer, types.is_floating, types.is_boolean)):
        return column.cast(pa.float64(), safe=False).to_numpy()
    if types.is_null(kind):
        return np.full(len(column), np.nan)
    raise InputError(f"{what} holds values of type {kind}, not real numbers. Convert them first.")


def text_cells(cells: Sequence[Any] | NDArray[Any]) -> pa.ChunkedArray:
    """The strings among mixed cells, with nulls for the rest."""
    strings = [
        cell if isinstance(cell, str) and not isinstance(cell, CodedNumber) else None
        for cell in cells
    ]
    return pa.chunked_array([pa.array(strings, pa.large_string())])


def _parse_objects(cells: NDArray[Any], decimal: str | None, na_values: Sequence[str]) -> Parsed:
    """Read a column that mixes stored numbers with text.

    Stored numbers stay as they are, and say nothing about how the text beside them is meant.
    """
    stored = np.full(len(cells), np.nan)
    present = np.flatnonzero(~pd.isna(cells)).tolist()
    # A column of truth values is a proportion; one of them among amounts is a mistake.
    truths = all(isinstance(cells[position], bool | np.bool_) for position in present)
    coded = False
    for position in present:
        cell = cells[position]
        if isinstance(cell, CodedNumber):
            cell, coded = cell.number, True
        number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64)
        if number or truths:
            try:
                stored[position] = float(cell)
            except OverflowError:
                raise Unreadable(position, "a huge integer", "which no float can hold.") from None
        elif not isinstance(cell, str) and cell is not np.ma.masked:
            problem = f"which is of type {type(cell).__name__}, not a number. Correct it."
            raise Unreadable(position, cell, problem)
    parsed = parse_numbers(text_cells(cells), decimal, na_values)
    known = ~np.isnan(stored)
    return replace(
        parsed,
        values=np.where(known, without_codes(stored, na_values), parsed.values),
        whole=parsed.whole and all_whole(stored),
        identifiers=coded or (parsed.identifiers and bool(np.nan_to_num(parsed.values).any())),
    )


def all_whole(values: Floats) -> bool:
    """Whether every value that is not missing is an integer that a spreadsheet shows in full."""
    known = values[~np.isnan(values)]
    return bool(((known == np.floor(known)) & (np.abs(known) < 1e15)).all())


def number_series(values: Floats, whole: bool) -> "pd.Series[Any]":
    """Floats, or integers that stay integers beside missing values. Takes over `values`."""
    if not whole:
        return pd.Series(values, copy=False)
    missing = np.isnan(values)
    if not missing.any():
        integers = values.view(np.int64)  # in place: fresh memory costs more than converting
        for start in range(0, len(values), 2**15):
            integers[start : start + 2**15] = values[start : start + 2**15].astype(np.int64)
        return pd.Series(integers, copy=False)
    return pd.Series(pd.arrays.IntegerArray(np.where(missing, 0, values).astype(np.int64), missing))
