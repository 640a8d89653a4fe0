"""Noticing that a table from IBGE's SIDRA mixes territories of different levels."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stratopt.base.array_types import Ints
from stratopt.base.conventions import Conventions
from stratopt.base.name_matching import fold, quoted
from stratopt.numerals.localised import matching

from .raw_table import Table, amounts, as_strings

_LEVEL = re.compile(
    r"brasil|grande regiao|unidade da federacao|(meso|micro)rregiao( geografica)?|municipio"
    r"|regiao (geografica (imediata|intermediaria)|metropolitana)|(sub)?distrito"
)


def level_notices(table: Table, kept: Ints | None, conventions: Conventions) -> list[str]:
    """Point out a table from IBGE whose kept rows are territories of different levels."""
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


def _is_run(numbers: Ints) -> bool:
    return bool(numbers[-1] - numbers[0] == len(numbers) - 1)


def _describe(numbers: Ints, labels: pa.ChunkedArray) -> str:
    label = quoted(labels[int(numbers[0]) - 1].as_py())
    if len(numbers) == 1:
        return f"row {numbers[0]} is {label}"
    span = f" ({numbers[0]}-{numbers[-1]})" if _is_run(numbers) else ""
    return f"{len(numbers):,} rows{span} start with {label}"


def _stated_levels(table: Table, labels: int) -> Ints | None:
    """Each row's territorial level, from a column of levels or the length of IBGE's codes."""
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
    table: Table, labels: int, rows: Ints, count: int, conventions: Conventions
) -> Ints | None:
    """Each row's level, from `count` runs with equal sums: each level covers the same land."""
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
