"""Findings that list only the errors: what the items without a row get."""

import re
from collections.abc import Hashable, Mapping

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


def _roles(findings: pd.DataFrame, book: Hashable | None) -> tuple[list[Hashable], list[Hashable]]:
    """The columns of audited values, and those of errors. Only a name can tell which is which."""
    faults: dict[Hashable, str] = {name: _fault_of(findings, name) for name in findings.columns}
    named = [
        name
        for name in faults
        if name == book or _ERROR_NAME.search(str(name)) or _AUDITED_NAME.search(str(name))
    ]
    amounts = [name for name in named or faults if not faults[name]]
    if named and amounts:
        errors = [name for name in amounts if name != book and _ERROR_NAME.search(str(name))]
        return [name for name in amounts if name not in errors], errors
    if len(amounts) == 1:
        return amounts, []
    if named:
        cause = faults[named[0]]
    elif amounts:
        cause = f"unlisted='correct' cannot tell which of {listing(map(repr, amounts))} to fill in."
    else:
        cause = "unlisted='correct' needs a column of findings that holds nothing but numbers."
    raise InputError(f"{cause} {_NAMING}")


def count_as_correct(
    result: pd.DataFrame,
    unlisted: Mask,
    findings: pd.DataFrame,
    renamed: Mapping[str, str],
    book: Hashable | None,
) -> None:
    """Give unlisted items their book value, or an error of 0, in the result's columns of findings.

    `renamed` has the result's name for those that `collect` gave another.
    """
    if not unlisted.any():
        return
    audited, errors = (
        [renamed.get(str(name), name) for name in names] for names in _roles(findings, book)
    )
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
