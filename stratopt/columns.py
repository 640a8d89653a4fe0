"""From whatever holds the user's data to a DataFrame, a column of it, and numbers."""

import os
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, listing


def is_table(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | Mapping) or hasattr(data, "columns")


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas DataFrame, from one or from a mapping of columns or a Polars or Arrow table."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        raise InputError("Give the data, not a file name. Read a file with read_frame.")
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if hasattr(data, "to_pandas") and is_table(data):
        return pd.DataFrame(data.to_pandas())
    raise InputError(f"A table with named columns is needed here, not {type(data).__name__}.")


def find_column(frame: pd.DataFrame, name: Hashable) -> Hashable:
    """The frame's own label for the column that the user calls `name`."""
    if name in frame.columns:
        return name
    raise InputError(f"There is no column {name!r}. The columns are {listing(frame.columns, 12)}.")


def numeric_column(frame: pd.DataFrame, name: Hashable) -> NDArray[np.float64]:
    """A column as numbers, NaN where missing."""
    label = find_column(frame, name)
    return to_numbers(frame[label], f"Column {label!r}")


def to_numbers(values: Any, what: str) -> NDArray[np.float64]:
    """A 1-D array-like as floats, NaN where missing. Does not copy a float array."""
    try:
        if isinstance(values, pd.Series):
            numbers = values.to_numpy(np.float64, na_value=np.nan)
        else:
            numbers = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers: {error}.") from None
    if numbers.ndim != 1:
        raise InputError(f"{what} must have one dimension, not shape {numbers.shape}.")
    return numbers


def fold(text: str) -> str:
    """Without case, accents or stray spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(text.casefold().split())


def similar_labels(labels: Sequence[str]) -> list[list[str]]:
    """The groups of labels that differ only by case, accents or stray spaces."""
    groups: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        groups.setdefault(fold(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]
