"""Each unit's random number. docs/selection.md defines them; no release may change them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.frames.columns import file_rows, find_column
from stratopt.frames.text_hashes import text_numbers
from stratopt.frames.units import rows_text
from stratopt_kernels.hashing import fill_row_numbers

from .id_spellings import Spelling, id_texts
from .plain_hashing import Numbers

GENERATOR = "splitmix64-v1"


def named_numbers(seed: int, names: list[str]) -> Numbers:
    return text_numbers(seed, pa.array(names, pa.large_string()))


def row_numbers(seed: int, count: int, first_row: int = 0) -> Numbers:
    out = np.empty(count, np.uint64)
    fill_row_numbers(np.uint64(seed), first_row, out)
    return out


def id_numbers(
    seed: int, frame: pd.DataFrame, name: Hashable, spelling: Spelling | None = None
) -> tuple[Numbers, list[str]]:
    """Each unit's random number, from the seed and its id; and the ids that are repeated."""
    label = find_column(frame, name)
    column = frame[label]
    blank = column.isna().to_numpy()
    if not pd.api.types.is_numeric_dtype(column):
        blank = blank | (column == "").to_numpy(np.bool_, na_value=True)
    if blank.any():
        raise InputError(
            f"Column {label!r} has {counted(blank.sum(), 'missing id')} "
            f"({rows_text(blank, file_rows(frame))}). Give every unit an id, or leave id out."
        )
    texts = id_texts(column) if spelling is None else spelling.spell(id_texts(column))
    numbers = text_numbers(seed, texts)
    ordered = np.sort(numbers)
    if not len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        return numbers, []
    suspects = pd.Series(texts.filter(pa.array(np.isin(numbers, repeated))).to_pylist())
    return numbers, suspects[suspects.duplicated()].unique().tolist()


def refuse_duplicates(label: Hashable, duplicates: list[Any]) -> None:
    if duplicates:
        raise InputError(
            f"Column {label!r} has {counted(len(duplicates), 'duplicate id')}: "
            f"{listing(duplicates, 10)}. Remove the repeated rows, or name a unique column."
        )
