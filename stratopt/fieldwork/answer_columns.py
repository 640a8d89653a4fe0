"""Setting the columns of the answers beside those of the sample, so that neither loses a cell."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.conventions import Conventions
from stratopt.base.formatting import counted
from stratopt.base.name_matching import fold
from stratopt.base.notices import notify
from stratopt.files.raw_table import amounts
from stratopt.files.spellings import find_twins
from stratopt.numerals.from_arrays import number_series
from stratopt.sampling.id_spellings import as_numbers, id_texts

from .remeasured import Remeasured


def is_blank(column: "pd.Series[Any]") -> Mask:
    blank = column.isna().to_numpy()
    if column.dtype.kind == "O":
        blank = blank | (column == "").to_numpy(np.bool_, na_value=True)
    return np.asarray(blank)


def named_as_in(sample: pd.DataFrame, answers: pd.DataFrame) -> pd.DataFrame:
    """Rename the answers' columns that differ from the sample's only in case or accents.

    An answer under HARVEST must not hide beside the sample's own harvest.
    """
    ours = {fold(str(name)): name for name in sample.columns if name not in answers.columns}
    theirs = (name for name in answers.columns if name not in sample.columns)
    return answers.rename(columns={name: ours.pop(fold(str(name)), name) for name in theirs})


def _may_be_labels(column: "pd.Series[Any]", values: Floats, sample: Conventions) -> bool:
    """Whether it holds both 1.1 and 1.10, in text that the sample's file reads as these values."""
    twins = find_twins(column, values) if column.dtype.kind == "O" else None
    if twins is None or twins.is_whole:
        return False
    again = amounts(column.mask(np.isnan(values)), "", sample)
    return again is not None and np.array_equal(again.values, values, equal_nan=True)


def settled(answers: pd.DataFrame, sample: pd.DataFrame, apart: Collection[Any]) -> pd.DataFrame:
    """The answers, with numbers for any text that the sample's file would read otherwise."""
    answer_conventions, theirs = Conventions.of(answers), Conventions.of(sample)
    for name in (name for name in answers.columns if name not in apart):
        column = answers[name]
        differs = (
            answer_conventions.na_values
            or answer_conventions.mark(name)
            or theirs.decimal
            or answer_conventions.untyped > theirs.untyped
        )
        if not differs or not (column.dtype.kind == "O" or answer_conventions.na_values):
            continue
        if (
            column.dtype.kind not in "Oiuf"
            or (parsed := amounts(column, str(name), answer_conventions)) is None
        ):
            continue
        coded = np.count_nonzero(np.isnan(parsed.values) & ~is_blank(column))
        if coded:
            notify(f"Column {name!r} has {counted(coded, 'cell')} meaning missing, now blank.")
        if _may_be_labels(column, parsed.values, theirs):
            answers[name] = column.mask(np.isnan(parsed.values))
        else:
            answers[name] = number_series(parsed.values.copy(), parsed.whole).array
    return answers


def _is_echo(ours: "pd.Series[Any]", theirs: "pd.Series[Any]") -> bool:
    """Whether the answers only repeat a column of the sample, as a filled-in copy of it does."""
    if ours.array.equals(theirs.array):
        return True
    if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
        first, second = (column.to_numpy(np.float64, na_value=np.nan) for column in (ours, theirs))
        return bool(np.allclose(first, second, rtol=1e-14, atol=0, equal_nan=True))
    return bool(as_numbers(id_texts(ours)).equals(as_numbers(id_texts(theirs))))


def new_columns(units: pd.DataFrame, answers: pd.DataFrame, row: Ints, id: Any) -> list[Hashable]:
    """The columns of the answers that say something that the sample does not."""
    shared = [name for name in answers.columns if name != id and name in units.columns]
    answered = np.flatnonzero(row >= 0) if shared else row[:0]
    echoes = [
        name
        for name in shared
        if len(answered) and _is_echo(units[name].iloc[answered], answers[name].iloc[row[answered]])
    ]
    return [name for name in answers.columns if name != id and name not in echoes]


def empty_rows(answers: pd.DataFrame, names: list[Hashable]) -> Ints:
    rows = np.flatnonzero(is_blank(answers[names[0]])) if names else np.empty(0, np.int64)
    for name in names[1:]:
        rows = rows[is_blank(answers[name].iloc[rows])]
    return rows


def _spread(column: "pd.Series[Any]", row: Ints) -> Any:
    """A column's value at each `row`, or a blank at -1. Whole numbers stay whole."""
    if column.empty:
        return np.full(len(row), np.nan)
    values: Any = column.array
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub" and row.min() < 0:
        kind = pd.arrays.BooleanArray if column.dtype.kind == "b" else pd.arrays.IntegerArray
        return kind(column.to_numpy()[row], row < 0)
    return values.take(row, allow_fill=True)


def _unused(name: Any, ending: str, *tables: pd.DataFrame) -> str:
    while any(name in table.columns for table in tables):
        name = f"{name}_{ending}"
    return str(name)


def joined(
    units: pd.DataFrame,
    answers: pd.DataFrame,
    row: Ints,
    names: list[Hashable],
    fixed: Collection[Any],
) -> tuple[pd.DataFrame, list[Remeasured]]:
    """The units with their answers, and the columns that they now hold twice.

    An answer takes its column's name, unless the draw rests on the sample's own column.
    """
    result, conventions = units.copy(deep=False), Conventions.of(units)
    types, their_types = dict(conventions.types), Conventions.of(answers).types
    marks = {
        name: mark
        for name, mark in conventions.marks.items()
        if name not in set(names) - set(fixed)
    }
    remeasured = []
    for name in names:
        title = name
        if name in units.columns and name in fixed:
            title = _unused(name, "answer", result, answers)
            remeasured.append(Remeasured(str(name), str(name), title))
            notify(
                f"The answers' {name!r} differs from the sample's, on which the draw rests. It is "
                f"added as {title!r}."
            )
        elif name in units.columns and not is_blank(units[name]).all():
            kept = _unused(name, "frame", result, answers)
            result = result.rename(columns={name: kept})
            remeasured.append(Remeasured(str(name), kept, str(name)))
            types[kept] = types.get(str(name), "")
            if str(name) in conventions.marks:
                marks[kept] = conventions.marks[str(name)]
            notify(f"Column {name!r} holds the answers. The sample's own is kept as {kept!r}.")
        result[title] = _spread(answers[name], row)
        types[str(title)] = their_types.get(str(name), "")
    result.attrs = {}
    replace(conventions, marks=marks, types={k: v for k, v in types.items() if v}).attach(result)
    return result, remeasured
