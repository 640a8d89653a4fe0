"""`where`: keeping the rows that meet conditions such as "state=RS" or "area>0"."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.name_matching import fold, locate, matches, quoted, quoted_list
from stratopt.base.notices import notify
from stratopt.numerals.coded import CodedNumber
from stratopt.numerals.from_arrays import as_stored, parse_column
from stratopt.numerals.localised import Unreadable, parse_numbers

from .raw_table import Column, Table, amounts, as_strings, take
from .spellings import spellings

ROW_NUMBER = "#row"
_OPERATOR = re.compile(r"!=|==|<=|>=|!~|[=<>~]")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    text: str
    column: int | None  # None for the row's number
    operator: str
    value: str


def parse_condition(text: str, names: Sequence[str], stacked: bool) -> Condition:
    splits = [
        (text[: found.start()].strip(), found[0], text[found.end() :].strip())
        for found in _OPERATOR.finditer(text)
    ]
    if not splits:
        raise InputError(
            "where (--where) takes COLUMN=VALUE, or the same with !=, <, <=, >, >=, ~ (contains) "
            f"or !~; not {quoted(text)}."
        )
    # A column's name may itself hold an operator.
    known = (split for split in splits if matches(names, split[0], stacked))
    name, sign, value = next(known, splits[0])
    if name == ROW_NUMBER and name not in names:
        return Condition(text, None, sign, value)
    return Condition(text, locate(names, name, stacked=stacked), sign, value)


def kept_rows(
    table: Table, conditions: Sequence[Condition], conventions: Conventions
) -> tuple[Ints, list[str]]:
    """The rows that meet every condition. Each sees only the rows that earlier ones kept."""
    rows, notices = np.arange(len(table)), list[str]()
    for condition in conditions:
        if condition.column is None:
            column, name = pd.Series(rows + 1), ROW_NUMBER
        else:
            column, name = (
                take(table.columns[condition.column], rows),
                table.names[condition.column],
            )
        if condition.operator in _ORDERS:
            values = _numbers(column, name, rows, conventions)
            limit = as_stored(_number(condition, condition.value, conventions), column)
            met = _ORDERS[condition.operator](values, limit)
            if missing := int(np.isnan(values).sum()):
                notices.append(
                    f"{quoted(condition.text)} left out {counted(missing, 'row')} with no value."
                )
        else:
            met, absent = _equal(column, name, condition, conventions)
            notices += [f"No row has {quoted(value)} in column {quoted(name)}." for value in absent]
            met = ~met if condition.operator.startswith("!") else met
        if not met.any():
            present = as_strings(column[:10_000]).drop_null().unique().to_pylist()
            raise InputError(
                f"No row meets {quoted(condition.text)}. Column {quoted(name)} has "
                f"{quoted_list(present, 8) or 'no values'}. Change where (--where)."
            )
        rows = rows[met]
    return rows, [*notices, f"Kept {len(rows):,} of {counted(len(table), 'row')} with where."]


def _numbers(column: Column, name: str, rows: Ints, conventions: Conventions) -> Floats:
    what = f"Column {quoted(name)}"
    try:
        return parse_column(column, what, conventions.mark(name), conventions.na_values).values
    except Unreadable as fault:
        raise InputError(fault.message(what, int(rows[fault.position]) + 1)) from None


def _number(condition: Condition, text: str, conventions: Conventions) -> float:
    try:
        value = float(parse_numbers(pa.chunked_array([[text]]), conventions.decimal).values[0])
    except Unreadable:
        value = np.nan
    if np.isnan(value):
        raise InputError(
            f"In {quoted(condition.text)}, {quoted(text)} is not a number, or could be two. "
            "Write it like 1234 or 1.2340."
        )
    return value


def _equal(
    column: Column, name: str, condition: Condition, conventions: Conventions
) -> tuple[Mask, list[str]]:
    """The rows that have any of the values, and the values that no row has."""
    wanted = [value.strip() for value in condition.value.split("|")]
    contains = condition.operator.endswith("~")
    if isinstance(column, pd.Series) and column.dtype.kind in "iuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
        # Floats cannot tell long identifiers apart.
        numbers = None if column.dtype.kind != "f" and (np.abs(values) >= 1e15).any() else values
    elif isinstance(column, pd.Series) and column.dtype.kind != "O":
        numbers = None
    else:
        parsed = amounts(column, name, conventions)
        numbers = None if parsed is None else parsed.values
    found = []
    for value in wanted:
        if numbers is None or contains or not re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", value):
            found.append(_same_text(column, value, contains))
        else:
            rows = numbers == as_stored(_number(condition, value, conventions), column)
            found.append(_as_spelled(column, numbers, rows, value, wanted))
    absent = [value for value, rows in zip(wanted, found, strict=True) if not rows.any()]
    return np.any(found, axis=0), absent


def _as_spelled(
    column: Column, numbers: Floats, equal: Mask, value: str, wanted: list[str]
) -> Mask:
    """The rows that a value means, of those that are `equal` to it as numbers.

    Where they hold both 1.1 and 1.10, that is those of its own spelling.
    """
    if not isinstance(column, pa.ChunkedArray) and column.dtype.kind != "O":
        return equal
    rows = np.flatnonzero(equal)
    cells = take(column, rows)
    written = spellings(cells, numbers[rows]).index.tolist()
    if len(written) < 2 or numbers[rows[0]] == 0 or set(written) <= set(wanted):
        return equal
    if value not in written or numbers[rows[0]] % 1 == 0:
        notify(f"where takes {quoted_list(written)} for the one number {value}.")
        return equal
    others = [text for text in written if text not in wanted]
    notify(
        f"where tells {quoted(value)} from {quoted_list(others)}, as labels. If they are one "
        f"number, give {quoted('|'.join(written))}."
    )
    spelled = equal.copy()
    spelled[rows] = _same_text(cells, value, contains=False)
    return spelled


def _same_text(column: Column, value: str, contains: bool) -> Mask:
    codes, cells = pd.factorize(
        column.to_pandas() if isinstance(column, pa.ChunkedArray) else column
    )
    key = fold(value)
    texts = [fold(str(cell)).removesuffix(" 00:00:00") for cell in cells] + [""]
    found = [key in text if contains else key == text for text in texts]
    for position, cell in enumerate(cells):
        found[position] |= isinstance(cell, CodedNumber) and key == str(cell.number)
    return np.array(found, np.bool_)[codes]
