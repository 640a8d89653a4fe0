"""Writing a Stata .dta file."""

import re
import unicodedata
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataParser

from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.name_matching import quoted
from stratopt.base.notices import notify
from stratopt.numerals.from_arrays import short_float

from .cell_text import plain_cells, text_of

_MAX_NAME, _MAX_LABEL = 32, 80
_RESERVED = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|skip)|byte|double|float|if|in|int|long|str(\d+|L)|using|with"
)
_MATA_WORDS = vars(StataParser())["RESERVED_WORDS"]  # pandas would rename them, with a warning
_MAX_LONG = 2_147_483_620  # larger ones are Stata's missing values
_MAX_FLOAT = 1.7e38


def write_stata(table: pd.DataFrame, path: Path) -> None:
    if not table.shape[1]:
        raise InputError("Stata cannot hold a table with no columns. Write CSV or Parquet.")
    old = [str(name) for name in table.columns]
    names = _variable_names(old)
    renamed = {new: name for new, name in zip(names, old, strict=True) if new != name}
    labels: dict[Hashable, str] = {new: name[:_MAX_LABEL] for new, name in renamed.items()}
    columns = {new: _variable(table[name]) for new, name in zip(names, old, strict=True)}
    try:
        pd.DataFrame(columns).to_stata(path, write_index=False, version=118, variable_labels=labels)
    except (ValueError, NotImplementedError) as error:
        reason = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"Stata cannot hold this table: {reason}. Write CSV or Parquet.") from None
    if renamed:
        pairs = listing([f"{quoted(name)} is {new}" for new, name in renamed.items()])
        notify(f"Renamed for Stata, with the old names as labels: {pairs}.")


def _variable_names(names: list[str]) -> list[str]:
    legal = [stata_name(name) for name in names]
    taken = {name for name, new in zip(names, legal, strict=True) if name == new}
    result = []
    for name, stem in zip(names, legal, strict=True):
        new, number = stem, 1
        while new != name and new in taken:
            number += 1
            new = f"{stem[: _MAX_NAME - len(str(number)) - 1]}_{number}"
        taken.add(new)
        result.append(new)
    return result


def stata_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)
    if not all(char.isalpha() or char in "0123456789_" for char in name) or re.search(
        "[ªµº]", name
    ):
        words = re.findall(r"\w+", unicodedata.normalize("NFKC", name))
        name = "_".join(words)
    if not name or name[0].isdigit() or _RESERVED.fullmatch(name) or name in _MATA_WORDS:
        name = f"_{name}"
    return name[:_MAX_NAME]


def _variable(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A column as one of Stata's types, and as text where a number would lose digits."""
    if column.dtype.kind == "M" and isinstance(column.dtype, np.dtype):
        return column
    if short_float(column):
        single = column.to_numpy(np.float32, na_value=np.nan)
        if not (np.abs(single) > _MAX_FLOAT).any():
            return pd.Series(single)
    cells = plain_cells(column)
    known = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, int) and abs(cell) <= _MAX_LONG for cell in known):
        return pd.Series([None if cell is None else int(cell) for cell in cells], dtype="Int32")
    if all(isinstance(c, float) or (isinstance(c, int) and abs(c) <= 2**53) for c in known):
        values = np.array(cells, np.float64)
        return pd.Series(np.where(np.isinf(values), np.nan, values))
    return pd.Series([text_of(cell) for cell in cells], dtype=object)
