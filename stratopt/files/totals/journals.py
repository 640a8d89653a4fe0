"""Sums that may be no totals: in a journal without signs, a credit is the sum of its debits."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from stratopt.base.array_types import Ints
from stratopt.base.name_matching import fold
from stratopt.files.raw_table import Column, as_strings, take
from stratopt.numerals.localised import matching

from .marks import TOTAL_LABEL, find_mark
from .search import TotalRows

_SIDES = ({"d", "c"}, {"dr", "cr"}, {"s", "h"}, {"deb", "cre"}, {"sol", "hab"}, {"deb", "hab"})
_LOOKED_AT = 2000  # of the sums, and as many of the other rows


def _spread(rows: Ints, count: int) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, count).astype(np.int64)]


def _has_sides(column: Column, sums: Ints, others: Ints) -> bool:
    """Whether a column says debit or credit, on the sums as on the other rows."""
    cells = as_strings(take(column, np.r_[sums, others])).fill_null("")
    sides = {fold(cell).rstrip(".")[:3] for cell in pc.unique(cells).to_pylist()} - {""}
    return sides in _SIDES and matching(cells[: len(sums)], r"\S").mean() > 0.5


def may_be_credits(found: TotalRows, columns: Mapping[int, Column]) -> bool:
    """Whether nothing tells these sums from the lines of a journal."""
    is_other = np.ones(len(columns[found.column]), np.bool_)
    is_other[found.rows] = False
    count = min(len(found.rows), _LOOKED_AT)
    sums, others = _spread(found.rows, count), _spread(np.flatnonzero(is_other), count)
    beside = [column for key, column in columns.items() if key != found.column]
    labels = (as_strings(take(column, sums)) for column in beside)
    if any(matching(cells, TOTAL_LABEL, ignore_case=True).mean() > 0.5 for cells in labels):
        return False
    if any(_has_sides(column, sums, others) for column in beside):
        return True
    if found.is_borne_out or len(found.rows) == 1 or not beside:
        return False
    # Among a journal's entries and accounts, a word such as Cash sets the credits apart too.
    return find_mark(beside, sums, others, by_words=len(beside) == 1) is None
