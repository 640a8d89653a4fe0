"""Noticing rows that are sums of other rows: totals, and larger territories among smaller."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..errors import listing
from ..text import exact_number
from .conventions import Conventions
from .names import fold, quoted
from .numerals import matching
from .table import Column, Table, amounts, as_strings, take

Rows = NDArray[np.int64]

TOTAL_LABEL = (
    r"^\s*((sub-? ?|grand )?tota(l|ls|is|les)( geral| general| (de|do|da|for|of) .*)?"
    r"|.+ total|soma|sum|summe|gesamt)\s*:?\s*$"
)
_LEVEL = re.compile(
    r"brasil|grande regiao|unidade da federacao|(meso|micro)rregiao( geografica)?|municipio"
    r"|regiao (geografica (imediata|intermediaria)|metropolitana)|(sub)?distrito"
)
_LOOKED_AT = 10_000  # rows at each end of a large table


def total_notice(values: NDArray[np.float64], what: str, row: Callable[[int], int]) -> str | None:
    """Of a value that equals the sum of the others."""
    if len(values) < 4:
        return None
    with np.errstate(all="ignore"):
        total, largest = float(values.sum()), float(np.fmax.reduce(values))
        if np.isnan(total):
            total = float(values.sum(where=~np.isnan(values)))
    # Published totals are rounded, but only at either end is a near miss more than chance.
    candidates = ((float(values[-1]), 1e-4), (float(values[0]), 1e-4), (largest, 1e-9))
    for value, tolerance in candidates:
        equal = 0 < abs(value) < np.inf and abs(total - 2 * value) <= tolerance * abs(value)
        if equal and np.count_nonzero(np.abs(values) > 0) >= 4:
            position = int(np.flatnonzero(values == value)[-1])
            return (
                f"{what}: row {row(position):,} ({exact_number(value)}) equals the sum of the "
                f"other rows, so it looks like a total. {_leave_out(row(position))}"
            )
    return None


def _leave_out(row: int) -> str:
    return f'If it is no unit, leave it out with where (--where "#row!={row}").'


def _is_text(column: Column) -> bool:
    return isinstance(column, pa.ChunkedArray) or column.dtype.kind == "O"


def label_notices(table: Table, kept: Rows | None) -> list[str]:
    """Of kept rows that their labels show to be totals."""
    count = len(table) if kept is None else len(kept)
    ends = np.r_[: min(count, _LOOKED_AT), max(_LOOKED_AT, count - _LOOKED_AT) : count]
    rows = ends if kept is None else kept[ends]
    for position, column in list(table.columns.items())[:10]:
        if not _is_text(column) or not count:
            continue
        labels = as_strings(_take_ends(column, rows))
        found = matching(labels, TOTAL_LABEL, ignore_case=True)
        if found.any() and not found.all():
            numbers, label = (rows[found] + 1).tolist(), labels[int(found.argmax())].as_py()
            if len(numbers) == 1:
                way_out = _leave_out(numbers[0])
                return [f"Row {numbers[0]:,} ({quoted(label)}) looks like a total. {way_out}"]
            return [
                f"Rows {listing(numbers)} look like totals, such as {quoted(label)}. If they are "
                f'no units, leave them out with where (--where "{table.names[position]}!={label}").'
            ]
    return []


def _take_ends(column: Column, rows: Rows) -> Column:
    if isinstance(column, pa.ChunkedArray) and len(rows) == 2 * _LOOKED_AT:
        # Arrow would join all the chunks to take from them.
        halves = np.split(rows, 2)
        parts = [column[int(h[0]) : int(h[-1]) + 1].take(h - h[0]) for h in halves]
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks])
    return take(column, rows)


def level_notices(table: Table, kept: Rows | None, conventions: Conventions) -> list[str]:
    """Of a table from IBGE whose kept rows are territories of different levels."""
    for position, name in enumerate(table.names[:6]):
        parts = re.split(r", | e ", fold(name))
        if position in table.columns and len(table) and all(map(_LEVEL.fullmatch, parts)):
            break
    else:
        return []
    labels = as_strings(table.columns[position])
    country = matching(labels, r"^\s*Brasil\s*$")
    levels = _stated_levels(table, position)
    if levels is None:
        below = len([part for part in parts if part != "brasil"])
        levels = _summed_levels(table, position, np.flatnonzero(~country), below, conventions)
    start = "The rows mix territorial levels, so the same units are counted more than once"
    if levels is None:
        doubt = start if kept is None else "Check that one territorial level is left"
        return [f"{doubt}: the table has {quoted(name)}. Keep one level with where (--where)."]
    rows = np.arange(len(table)) if kept is None else kept
    levels = np.where(country, -1, levels)[rows]
    groups = [rows[levels == level] + 1 for level in pd.unique(levels)]
    if len(groups) < 2:
        return []
    described = "; ".join(_describe(group, labels) for group in groups)
    most = max(groups, key=len)
    example = f' "#row>={most[0]}" --where "#row<={most[-1]}"' if _is_run(most) else ""
    return [f"{start}: {described}. Keep one level with where (--where{example})."]


def _is_run(numbers: Rows) -> bool:
    return bool(numbers[-1] - numbers[0] == len(numbers) - 1)


def _describe(numbers: Rows, labels: pa.ChunkedArray) -> str:
    label = quoted(labels[int(numbers[0]) - 1].as_py())
    if len(numbers) == 1:
        return f"row {numbers[0]} is {label}"
    span = f" ({numbers[0]}-{numbers[-1]})" if _is_run(numbers) else ""
    return f"{len(numbers):,} rows{span} start with {label}"


def _stated_levels(table: Table, labels: int) -> Rows | None:
    """From a column of levels, or from IBGE's codes, whose length depends on the level."""
    names = {fold(table.names[p]): p for p in table.columns if p < labels + 2}
    for name, position in names.items():
        if name in ("nivel", "nivel territorial"):
            return np.asarray(pd.factorize(as_strings(table.columns[position]).to_pandas())[0])
    for name, position in names.items():
        if name in ("cod.", f"{fold(table.names[labels])} (codigo)"):
            codes = pc.utf8_trim_whitespace(as_strings(table.columns[position]).fill_null(""))
            lengths = np.asarray(pc.utf8_length(codes).to_numpy(), np.int64)
            # Other files number their rows in such a column.
            several = "," in table.names[labels] or " e " in table.names[labels]
            return lengths if several or np.median(lengths) == 7 else None
    return None


def _summed_levels(
    table: Table, labels: int, rows: Rows, count: int, conventions: Conventions
) -> Rows | None:
    """From cutting the rows into `count` runs with equal sums: each level covers the same land."""
    levels = np.zeros(len(table), np.int64)
    if count < 2:
        return levels
    running = []
    for position in [position for position in table.columns if position > labels][:20]:
        parsed = amounts(table.columns[position], table.names[position], conventions)
        if parsed is not None and 0 < np.nansum(parsed.values[rows]) < np.inf:
            running.append(np.nancumsum(parsed.values[rows]) / np.nansum(parsed.values[rows]))
    if not running or len(rows) < count:
        return None
    for level in range(1, count):
        # Withheld values leave the sums a little apart, so ask only for a clear best cut.
        misses = np.abs(np.array(running) - level / count).mean(axis=0)
        best, second = np.argsort(misses)[:2]
        if misses[best] > 1e-3 or misses[second] <= 3 * misses[best]:
            return None
        levels[rows[best + 1 :]] += 1
    return levels
