"""Findings that list only the errors: what the items without a row get."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from stratopt.base.array_types import Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import collected, notify
from stratopt.frames.columns import numeric_column

_ERROR_NAME = re.compile("error|misstate|overstate|understate|difference|wrong", re.IGNORECASE)
_AUDITED_NAME = re.compile("audited", re.IGNORECASE)
_NAMING = "Name the column of audited values 'audited', or that of the errors 'error'."


def _fault_of(table: pd.DataFrame, name: Hashable) -> str:
    """Why a column does not hold numbers; empty if it does."""
    try:
        with collected():
            numeric_column(table, name)
    except InputError as error:
        return str(error)
    return ""


def _roles(
    result: pd.DataFrame, columns: list[Hashable], book: Hashable | None
) -> tuple[list[Hashable], list[Hashable]]:
    """The columns of audited values, and those of errors. Only a name can tell which is which."""
    amounts = [name for name in columns if not _fault_of(result, name)]
    errors = [name for name in amounts if _ERROR_NAME.search(str(name))]
    audited = [
        name
        for name in amounts
        if name not in errors and (_AUDITED_NAME.search(str(name)) or name == f"{book}_answer")
    ]
    if audited or errors:
        return audited, errors
    if named := [
        name for name in columns if _ERROR_NAME.search(str(name)) or _AUDITED_NAME.search(str(name))
    ]:
        raise InputError(f"{_fault_of(result, named[0])} {_NAMING}")
    if len(amounts) == 1:
        return amounts, []
    if amounts:
        cause = f"cannot tell which of {listing(map(repr, amounts))} holds the findings"
    else:
        cause = "needs a column of findings with nothing but numbers, and the answers have none"
    raise InputError(f"unlisted='correct' {cause}. {_NAMING}")


def count_as_correct(
    result: pd.DataFrame, unlisted: Mask, columns: list[Hashable], book: Hashable | None
) -> None:
    """In the answers' `columns`, give unlisted items their book value, or an error of 0."""
    if not unlisted.any():
        return
    audited, errors = _roles(result, columns, book)
    if audited and book is None:
        raise InputError(
            f"unlisted='correct' needs book values for {audited[0]!r}, and takes them from the "
            "design's size variable. Give the sample's record (--draw), or list the errors "
            "themselves in a column 'error'."
        )
    for name in (*audited, *errors):
        correct = numeric_column(result, book) if name in audited else 0.0
        result[name] = np.where(unlisted, correct, numeric_column(result, name))
    given = [f"{name!r} is the book value, {book!r}" for name in audited]
    given += [f"{name!r} is 0" for name in errors]
    count = counted(unlisted.sum(), "item has no row, and counts", "items have no row, and count")
    advice = "" if errors else " A column of errors needs 'error' in its name, and then gets 0."
    notify(f"{count} as correct: {'; '.join(given)}.{advice}")
