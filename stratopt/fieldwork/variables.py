"""The columns of a sample, and the rows where they are missing."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import notify
from stratopt.frames.columns import find_column, numeric_column
from stratopt.frames.labels import Groups, label_text
from stratopt.frames.units import find_missing, rows_text


@dataclass(frozen=True)
class SampleVariable:
    name: str
    values: Floats  # NaN where missing; for a table, the number of each row's cell
    cells: Groups | None = None

    @property
    def title(self) -> str:
        return f"Column {self.name!r}"


def numeric_variable(frame: pd.DataFrame, name: Hashable) -> SampleVariable:
    return SampleVariable(str(find_column(frame, name)), numeric_column(frame, name))


def categories(groups: Groups) -> SampleVariable:
    codes = np.where(groups.codes < 0, np.nan, groups.codes)
    return SampleVariable(label_text(groups.names), codes, groups)


def find_gaps(variables: list[SampleVariable], missing: str, stat: str, among: Mask) -> Mask:
    """The rows `among` these that lack any variable; an error unless a treatment was chosen.

    The ratio treatment fills in the first variable alone.
    """
    columns = {variable.title: np.where(among, variable.values, 0.0) for variable in variables}
    gaps = find_missing(columns, "drop")
    if gaps is None:
        return np.zeros(len(among), bool)
    for title, values in columns.items():
        if not (blank := np.isnan(values)).any():
            continue
        cause = f"{title} has {counted(blank.sum(), 'missing value')} ({rows_text(blank)})."
        if missing == "error":
            raise InputError(
                f"{cause} Fill them in, or choose missing (--missing): 'reweight' lets the other "
                "units of a stratum stand for them, 'ratio' fills them in from their size, and "
                "'drop' estimates only for units that would have a value."
            )
        if missing == "reweight":
            notify(f"{cause} The other units of their strata stand for them, as if alike.")
        elif missing == "drop":
            is_sum = stat in ("total", "count")
            partial = f", so it is not the whole population's {stat}" if is_sum else ""
            notify(f"{cause} The estimate covers only units that would have a value{partial}.")
        elif title != variables[0].title:
            raise InputError(
                f"{cause} missing='ratio' fills in only {variables[0].name!r}. Fill these in, or "
                "use missing='reweight'."
            )
    if (gaps | ~among).all():
        raise InputError(
            f"No row has every value needed for {variables[0].name!r}. Check the data."
        )
    return gaps
