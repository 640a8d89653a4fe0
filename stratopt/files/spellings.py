"""Cells that are one number and may yet be two labels, such as 1.1 and 1.10."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.array_types import Floats
from stratopt.base.formatting import exact_number

from .raw_table import Column

_FIRST_ROWS, _FEW_VALUES = 2**16, 500


class Twins(NamedTuple):
    """Two spellings of one number."""

    first: str
    second: str
    is_whole: bool  # 12 beside 12.0 is likelier one amount than two labels


def spellings(column: Column, values: Floats) -> "pd.Series[float]":
    """The number of each distinct cell that has one, by its spelling."""
    if isinstance(column, pa.ChunkedArray):
        cells = column.to_pandas()
    else:  # a sheet stores some cells as numbers
        pairs = zip(column, values.tolist(), strict=True)
        cells = pd.Series([k if isinstance(k, str) else exact_number(v) for k, v in pairs])
    rows = np.flatnonzero(~cells.duplicated().to_numpy() & ~np.isnan(values))
    numbers = pd.Series(values[rows], cells.iloc[rows].astype(str).str.strip())
    return numbers[~numbers.index.duplicated()]


def _may_have_twins(text: pa.ChunkedArray, values: Floats) -> bool:
    """A quick look at the first rows. If they have many values and no twins, they are amounts."""
    order = np.argsort(values[:_FIRST_ROWS])
    ordered = values[order]
    lengths = pc.binary_length(text[:_FIRST_ROWS]).fill_null(0).to_numpy()[order]
    is_repeat = ordered[1:] == ordered[:-1]
    if (is_repeat & (lengths[1:] != lengths[:-1]) & (ordered[1:] != 0)).any():
        return True
    distinct = int(np.count_nonzero(~is_repeat & ~np.isnan(ordered[1:])))
    return len(values) > _FIRST_ROWS and distinct < _FEW_VALUES


def find_twins(column: Column, values: Floats) -> Twins | None:
    """A pair that is not whole, if there is one. Zero is written in many ways, and never counts."""
    if isinstance(column, pa.ChunkedArray) and not _may_have_twins(column, values):
        return None
    numbers = spellings(column, values)
    shared = numbers[numbers.duplicated(keep=False) & (numbers != 0)]
    if shared.empty:
        return None
    value = shared.iloc[np.argmax(shared.to_numpy() % 1 != 0)]
    first, second = shared.index[shared == value][:2]
    return Twins(first, second, value % 1 == 0)


def is_respelled(column: Column, values: Floats) -> bool:
    """Whether some cell would be written otherwise as a number, as 1.10 is 1.1."""
    numbers = spellings(column, values)
    return numbers.index.tolist() != list(map(exact_number, numbers.tolist()))
