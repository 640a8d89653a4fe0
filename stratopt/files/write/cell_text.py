"""A table's cells as text or plain values, for formats that lack their types."""

import datetime
import json
import math
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from stratopt.numerals.from_arrays import short_float
from stratopt.numerals.localised import AMBIGUOUS

_LOOKS_GROUPED = re.compile(f"-?{AMBIGUOUS}")


def _shortest(values: Any) -> Any:
    """Short floats with the digits that they hold: 3191.04, not 3191.0400390625."""
    digits = np.asarray(values).astype(str).astype(np.float64)
    # A whole number may be an id, which must keep every digit.
    return np.where(values == np.floor(values), values, digits)


def plain(value: Any) -> Any:
    """Python's own type, with None for every kind of missing value."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value]).iloc[0]
    elif isinstance(value, np.ndarray | np.generic):
        value = (_shortest(value) if short_float(value) else value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    return None if pd.isna(value) else value


def json_value(value: Any) -> Any:
    """What strict JSON can hold of a plain value."""
    if isinstance(value, list):
        return [json_value(item) for item in value]
    if isinstance(value, dict):
        return {key: json_value(item) for key, item in value.items()}
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else text_of(value)


def text_of(value: Any, decimal: str = ".") -> str:
    """A plain value as text that reads back the same, whichever decimal mark the reader is told."""
    if value is None:
        return ""
    if isinstance(value, float | Decimal):
        text = str(value).removesuffix(".0")
        return (f"{text}0" if _LOOKS_GROUPED.fullmatch(text) else text).replace(".", decimal)
    if isinstance(value, list | dict):
        return json.dumps(json_value(value), ensure_ascii=False)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def plain_cells(column: "pd.Series[Any]") -> list[Any]:
    if dtype := short_float(column):
        column = pd.Series(_shortest(column.to_numpy(dtype, na_value=np.nan)))
    cells = column.tolist()
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        return cells
    return [cell if type(cell) is str else plain(cell) for cell in cells]


def json_rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Rows as strict JSON holds them: missing and infinite values are null."""
    columns = [list(map(json_value, plain_cells(column))) for _, column in table.items()]
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]
