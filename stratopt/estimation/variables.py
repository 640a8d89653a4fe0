"""The columns to estimate from, and the rows where they are missing."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Mask
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.fieldwork.variables import SampleVariable, categories, numeric_variable
from stratopt.frames.columns import find_column
from stratopt.frames.labels import group_rows
from stratopt.frames.units import flags

from .request import TABLES


def _yes_or_no(frame: pd.DataFrame, name: Hashable) -> SampleVariable:
    groups = group_rows(frame, [name])
    try:
        answers = flags([label for (label,) in groups.labels], f"Column {groups.names[0]!r}")
    except InputError as error:
        raise InputError(f"{error} For the share of each category, use stat='table'.") from None
    return SampleVariable(groups.names[0], np.append(answers, np.nan)[groups.codes])


def variable_names(y: Any) -> list[Hashable]:
    names = as_list(y)
    if not names or isinstance(y, np.ndarray | pd.Series):
        raise InputError("Give y as the name of a column, or a list of names.")
    return names


def read_variables(
    frame: pd.DataFrame, names: list[Hashable], stat: str, responded: Mask | None = None
) -> Iterator[SampleVariable]:
    """Each column in turn; for a table, all of them crossed. Only respondents' cells are read."""
    if responded is not None and not responded.all():
        frame = frame.copy(deep=False)
        for label in {find_column(frame, name) for name in names}:
            column = frame[label]
            is_plain = column.dtype.kind != "b" and stat not in (*TABLES, "proportion")
            frame[label] = (column if is_plain else column.astype(object)).where(responded)
    if stat in TABLES:
        yield categories(group_rows(frame, names))
        return
    for name in names:
        yield _yes_or_no(frame, name) if stat == "proportion" else numeric_variable(frame, name)
