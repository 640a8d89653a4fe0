"""The periods of a panel: their order in time, and where some are missing."""

import re
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.notices import notify

from .labels import Label, label_key

_GAP = 1.5  # times the usual step; months and years differ in length by less
_PARTS_A_YEAR = {"H": 2, "S": 2, "Q": 4, "M": 12, "W": 52}
# Forms that would pass for plain numbers, or have the year last.
_YEAR_AND_PART = {
    r"((?:19|20)\d\d)\.?(0[1-9]|1[0-2])": r"\1-\2",
    r"((?:19|20)\d\d)\.?([1-4])": r"\1-\2",
    r"(0?[1-9]|1[0-2])[-/.]((?:19|20)\d\d)": r"\2-\1",
}


def _parts_a_year(marks: set[str], parts: list[str]) -> int:
    """How many parts a year has, such as 4 or 12. That may be more than were seen."""
    most = max(map(int, parts))
    named = _PARTS_A_YEAR.get(next(iter(marks))) if len(marks) == 1 else None
    is_month = max(map(len, parts)) == 2 or most > 4
    return max(named or (12 if is_month else 0), most, 1)


def times_in_text(labels: list[str]) -> Floats | None:
    """Place in time labels like 2020, 2020/21, 2020Q1, 2020-03, 202003, 03.2020 or 2020-03-31."""
    for pattern, order in _YEAR_AND_PART.items():
        if all(re.fullmatch(pattern, label) for label in labels):
            labels = [re.sub(pattern, order, label) for label in labels]
    if all(re.match(r"(19|20)\d\d-?\d\d-?\d\d\b", label) for label in labels):
        starts = [label.partition("/")[0] for label in labels]  # a week is written as a range
        dates = pd.to_datetime(starts, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else np.asarray((dates - dates[0]).total_seconds())
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        return np.array(labels, np.float64)
    found = [re.fullmatch(r"\D*(\d{4})(?:(\D+)(\d{1,4}))?\D*", label) for label in labels]
    if not all(found):
        return None
    first, marks, second = zip(*(match.groups("0") for match in found if match), strict=True)
    years, parts = np.array([first, second], np.float64)
    if (parts % 100 == (years + 1) % 100).all():  # a season
        return np.asarray(years)
    letters = {mark.strip(" -/._").upper() for mark in marks}
    return np.asarray(years * _parts_a_year(letters, list(second)) + parts)


def period_times(column: "pd.Series[Any]", labels: list[Label]) -> Floats:
    """Where each label stands in time, in any unit."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        order = [label_key([label]) for label in column.dtype.categories]
        return np.array([order.index(label_key([label])) for label in labels], np.float64)
    times = times_in_text([str(label).strip() for label in labels])
    if times is None or len(np.unique(times)) < len(times):
        raise InputError(
            f"The order of the periods {listing(labels)} is not clear. Write them as numbers, or "
            "with the year first, as in 2020, 2020Q1 or 2020-03-31."
        )
    return times


def period_steps(times: Floats, labels: list[Label]) -> Ints:
    """Rising times as whole steps from the first, so that a missing period leaves a hole."""
    apart = np.diff(times)
    usual = np.quantile(apart, 0.5, method="lower") if len(apart) else 1.0
    if short := [labels[k] for k in np.flatnonzero(_GAP * apart < usual).tolist()]:
        notify(
            f"The step after {listing(short)} is shorter than the usual one between periods, but "
            "counts as one. Keep evenly spaced periods, so that all changes span the same time."
        )
    return np.cumsum(
        [0, *np.where(apart > _GAP * usual, np.rint(apart / usual), 1)], dtype=np.int64
    )
