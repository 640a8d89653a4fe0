"""The columns to estimate from, and the rows where they are missing."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..columns import find_column, numeric_column
from ..errors import InputError, counted, notify
from ..groups import Groups, group_rows, label_text
from ..options import as_list
from ..units import Floats, Mask, find_missing, flags, rows_text
from .request import TABLES


@dataclass(frozen=True)
class Variable:
    name: str
    values: Floats  # NaN where missing; for a table, the number of each row's cell
    cells: Groups | None = None

    @property
    def title(self) -> str:
        return f"Column {self.name!r}"


def numbers(frame: pd.DataFrame, name: Hashable) -> Variable:
    return Variable(str(find_column(frame, name)), numeric_column(frame, name))


def categories(groups: Groups) -> Variable:
    codes = np.where(groups.codes < 0, np.nan, groups.codes)
    return Variable(label_text(groups.names), codes, groups)


def _yes_or_no(frame: pd.DataFrame, name: Hashable) -> Variable:
    groups = group_rows(frame, [name])
    try:
        answers = flags([label for (label,) in groups.labels], f"Column {groups.names[0]!r}")
    except InputError as error:
        raise InputError(f"{error} For the share of each category, use stat='table'.") from None
    return Variable(groups.names[0], np.append(answers, np.nan)[groups.codes])


def read_variables(frame: pd.DataFrame, y: Any, stat: str) -> Iterator[Variable]:
    """Each column of `y` in turn; for a table, all of them crossed."""
    names = as_list(y)
    if not names or isinstance(y, np.ndarray | pd.Series):
        raise InputError("Give y as the name of a column, or a list of names.")
    if stat in TABLES:
        yield categories(group_rows(frame, names))
        return
    for name in names:
        yield _yes_or_no(frame, name) if stat == "proportion" else numbers(frame, name)


def find_gaps(variables: list[Variable], missing: str, stat: str) -> Mask:
    """The rows that lack any of these variables; an error unless a treatment was chosen."""
    columns: Mapping[str, Floats] = {variable.title: variable.values for variable in variables}
    gaps = find_missing(columns, "drop")
    if gaps is None:
        return np.zeros(len(variables[0].values), bool)
    for title, values in columns.items():
        if not (blank := np.isnan(values)).any():
            continue
        cause = f"{title} has {counted(blank.sum(), 'missing value')} ({rows_text(blank)})."
        if missing == "error":
            raise InputError(
                f"{cause} Fill them in, or choose missing (--missing): 'reweight' lets the other "
                "units of a stratum stand for them, and 'drop' estimates only for units that "
                "would have a value."
            )
        if missing == "reweight":
            notify(f"{cause} The other units of their strata stand for them, as if alike.")
        else:
            partial = f", so it is not the whole population's {stat}" * (stat in ("total", "count"))
            notify(f"{cause} The estimate covers only units that would have a value{partial}.")
    if gaps.all():
        raise InputError(
            f"No row has every value needed for {variables[0].name!r}. Check the data."
        )
    return gaps
