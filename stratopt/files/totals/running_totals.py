"""Totals that are carried forward from page to page, each the sum of every part before it."""

import numpy as np

from stratopt.base.array_types import Ints, Mask

from .sums import running


def with_running_totals(units: Ints, totals: Mask, marked: Mask | None) -> Mask:
    """The totals, together with the running totals among the other rows.

    An outline sees only every other running total, since each is a part of the next. A row that
    equals the sum so far joins them if it is marked, or a later total bears it out.
    """
    excess = running(np.where(totals, 0, units))[:-1] - units
    found, doubtful, carried = totals.copy(), list[int](), 0
    for row, row_excess in enumerate(excess[2:].tolist(), 2):
        if row_excess != carried or not units[row]:
            continue
        if not totals[row]:
            doubtful.append(row)
            carried += int(units[row])
        if totals[row] or (marked is not None and marked[row]):
            found[doubtful], doubtful = True, []
    return found
