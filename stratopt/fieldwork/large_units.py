"""Naming the take-all units that gave no value: no other unit is like them."""

import numpy as np
import pandas as pd

from stratopt.base.array_types import Mask
from stratopt.base.formatting import counted, listing, percent

from .book_values import recorded_book
from .drawn_strata import DrawnStrata
from .known_sizes import row_counts
from .unit_check import Record, unit_names
from .variables import SampleVariable

_NAMED = 20


def take_all_gaps(
    frame: pd.DataFrame,
    record: Record | None,
    strata: DrawnStrata,
    absent: Mask,
    size: SampleVariable | None,
) -> str | None:
    """A sentence that names them, the largest first, with their shares of the size variable."""
    codes, whole = strata.groups.codes, strata.size == strata.drawn
    rows = np.flatnonzero(absent & whole[codes])
    lost = np.where(whole, strata.drawn - row_counts(codes, strata.groups), 0)
    if not len(rows) and not lost.any():
        return None
    if size is None or np.isnan(size.values[whole[codes]]).any():
        parts = unit_names(frame, record, rows)
    else:
        x, book = size.values, recorded_book(record, size.name)
        total = float(np.nansum(np.abs(x) * (strata.size / strata.drawn)[codes]))
        if book is not None and book.total is not None and (x >= 0).all():
            total = float(book.total.sum())
        rows = rows[np.argsort(-np.abs(x[rows]), kind="stable")]
        shares = [f"{percent(abs(x[row]) / (total or np.nan))} of {size.name}" for row in rows]
        names = unit_names(frame, record, rows)
        parts = [f"{name} ({share})" for name, share in zip(names, shares, strict=True)]
        if (
            lost.any()
            and book is not None
            and book.total is not None
            and strata.numbers is not None
        ):
            rest = book.total[strata.numbers - 1][lost > 0].sum() - x[(lost > 0)[codes]].sum()
            parts.insert(0, f"the rows lost ({percent(abs(rest) / total)} of {size.name})")
            lost[:] = 0
    count = len(rows) + (strata.drawn - row_counts(codes, strata.groups))[whole].sum()
    if lost.any():
        parts.insert(0, "the rows lost")
    return f"No value from {counted(count, 'take-all unit')}: {listing(parts, _NAMED)}."
