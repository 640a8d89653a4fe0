"""A panel, long or wide, as the units of each period beside their values in a later one."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints, Mask
from stratopt.base.checks import as_list, choice
from stratopt.base.conventions import Conventions
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing, percent
from stratopt.base.notices import notify
from stratopt.numerals.flags import ABSENT
from stratopt.numerals.localised import WITHHELD

from .columns import as_frame, file_rows, find_column, numeric_column
from .labels import Label, group_rows, label_text, plain_label
from .periods import period_steps, period_times, times_in_text
from .units import find_missing, rows_at, rows_text

Blank = Literal["closed", "missing"]

_NOT_AVAILABLE = "|".join([ABSENT, *map(re.escape, WITHHELD)])
_MATCHED = 0.7  # a smaller share of ids that carry over suggests that their spelling changed


@dataclass(frozen=True)
class Panel:
    """Rows are those of `frame`, a row for each unit and period."""

    frame: pd.DataFrame
    x: list[str]
    labels: list[Label]  # of the periods, in order
    steps: Ints
    members: list[Ints]  # each period's rows
    unit: Ints  # each row's unit
    doubt: str | None = None  # that a unit which is absent has closed

    def later(self, lag: int) -> dict[int, int]:
        """For each period that has one, the period `lag` steps on."""
        place = {step: period for period, step in enumerate(self.steps.tolist())}
        return {period: place[step + lag] for step, period in place.items() if step + lag in place}

    def partners(self, period: int, later: int) -> Ints:
        """For each row of a period, the same unit's row in a later one; -1 if it is absent."""
        row_of = np.full(self._unit_count, -1)
        row_of[self.unit[self.members[later]]] = self.members[later]
        return row_of[self.unit[self.members[period]]]

    @cached_property
    def _unit_count(self) -> int:
        return int(self.unit.max()) + 1

    def rows_of(self, period: int) -> pd.DataFrame:
        return rows_at(self.frame, self.members[period])

    def check_links(self, lag: int, is_sample: bool = False) -> None:
        """Refuse periods that cannot be paired, and point out those that pair badly."""
        if self.doubt and not is_sample:
            notify(self.doubt)
        if not (links := self.later(lag)):
            raise InputError(
                f"No two of the periods {listing(self.labels)} are {counted(lag, 'step')} apart, "
                "so there is nothing to learn from. Give more periods, or a smaller lag."
            )
        if holes := [self.labels[k] for k in np.flatnonzero(np.diff(self.steps) > 1).tolist()]:
            notify(f"Periods are missing after {listing(holes)}, so some have no later values.")
        shares = {pair: float(np.mean(self.partners(*pair) >= 0)) for pair in links.items()}
        (first, second), share = min(shares.items(), key=lambda item: item[1])
        cause = f"of the ids of {self.labels[first]} are in {self.labels[second]}"
        if not share:
            raise InputError(f"None {cause}. Check id, and that ids are written the same way.")
        if share < _MATCHED:
            notify(f"Only {percent(share)} {cause}. Check that they are written the same way.")


def _unit_codes(frame: pd.DataFrame, id: Any) -> Ints:
    names = [find_column(frame, name) for name in as_list(id)]
    if len(names) == 1 and frame[names[0]].dtype != object:  # labels cost more than codes
        codes = pd.factorize(frame[names[0]].mask(frame[names[0]] == ""))[0]
    else:
        codes = group_rows(frame, names).codes
    if (blank := codes < 0).any():
        raise InputError(
            f"The id is missing in {rows_text(blank, file_rows(frame))}. Give every unit an id."
        )
    return codes


def _doubt_of_closing(frame: pd.DataFrame, names: list[Any], has_value: Mask) -> str | None:
    """Any sign that blank cells are values which are not known. A row of the mask is a period."""
    has_been = np.logical_or.accumulate(has_value)
    returning: Mask = np.logical_or.reduce(has_value[1:] & ~has_value[:-1] & has_been[:-1])
    texts = (frame[name].astype(str) for name in names if frame[name].dtype.kind == "O")
    if returning.any():
        rows = rows_text(returning, file_rows(frame))
        sign = f"some units vanish and come back: {returning.sum():,} in all ({rows})"
    elif any(cells.str.strip().str.fullmatch(_NOT_AVAILABLE).any() for cells in texts):
        sign = "some cells say that their value is not available"
    else:
        return None
    return (
        f"A unit with no value in a period is taken to have closed, and counts as 0, but {sign}. "
        "If those values are just not known, give blank='missing' and missing='drop' "
        "(--blank missing --missing drop)."
    )


def _from_wide(frame: pd.DataFrame, columns: list[Any], id: Any, x: str, blank: Blank) -> Panel:
    """Make a panel of a frame that has a column for each period.

    A blank cell is a unit that is absent in that period, or a row with a missing value.
    """
    names = [find_column(frame, name) for name in columns]
    if len(set(names)) < len(names):
        raise InputError("periods names a column twice. Give each once, the earliest first.")
    values = [numeric_column(frame, name) for name in names]
    has_value = ~np.isnan(values)
    if empty := [name for name, known in zip(names, has_value, strict=True) if not known.any()]:
        raise InputError(f"Column {listing(empty)} has no values. Leave it out of periods.")
    present = [np.flatnonzero(known | (blank == "missing")) for known in has_value]
    rows, places = np.concatenate(present), file_rows(frame)
    # The index keeps each row's place in the wide table, for messages.
    long = frame.drop(columns=names).iloc[rows].set_axis(rows if places is None else places[rows])
    long[x] = np.concatenate([column[kept] for column, kept in zip(values, present, strict=True)])
    replace(Conventions.of(frame), filtered=True).attach(long)
    members = np.split(np.arange(len(rows)), np.cumsum([len(kept) for kept in present])[:-1])
    labels, steps = [plain_label(name) for name in names], np.arange(len(names))
    is_dated = all(re.search(r"(?<!\d)(19|20)\d\d|^\d{4}$", str(label)) for label in labels)
    times = times_in_text([str(label) for label in labels]) if is_dated else None
    if times is not None and len(np.unique(times)) == len(times):
        if (np.diff(times) < 0).any():
            raise InputError("Give periods in order of time, the earliest first.")
        steps = period_steps(times, labels)
    unit = rows if id is None else _unit_codes(frame, id)[rows]
    doubt = _doubt_of_closing(frame, names, has_value) if blank == "closed" else None
    return Panel(long, [x], labels, steps, members, unit, doubt)


def _from_long(frame: pd.DataFrame, x: Any, id: Any, period: Hashable) -> Panel:
    if id is None or not as_list(x):
        raise InputError("A panel needs x, the size variable, and id, which follows each unit.")
    groups = group_rows(frame, [period])
    find_missing(groups.presence(), "error", file_rows(frame))
    labels = [label for (label,) in groups.labels]
    times = period_times(frame[find_column(frame, period)], labels)
    order, members = np.argsort(times).tolist(), groups.positions()
    return Panel(
        frame,
        [str(find_column(frame, name)) for name in as_list(x)],
        [labels[k] for k in order],
        period_steps(times[order], [labels[k] for k in order]),
        [members[k] for k in order],
        _unit_codes(frame, id),
    )


def read_panel(
    data: Any, x: Any, id: Any, period: Hashable | None, periods: Any, blank: Blank = "closed"
) -> Panel:
    """Read units over several periods.

    With `period`, a row for each unit and period; with `periods`, a column for each period.
    """
    frame = as_frame(data)
    if (period is None) == (periods is None):
        raise InputError("Give period, a column of periods; or periods, a column for each one.")
    if not len(frame):
        raise InputError("The panel has no rows. Check the data and filters.")
    blank = choice("blank", blank, Blank)
    if period is None:
        panel = _from_wide(frame, as_list(periods), id, str((as_list(x) or ["x"])[0]), blank)
    else:
        if blank != "closed":
            notify("blank (--blank) has no effect here: it needs periods.")
        panel = _from_long(frame, x, id, period)
    for label, rows in zip(panel.labels, panel.members, strict=True):
        if (twice := np.bincount(panel.unit[rows])[panel.unit[rows]] > 1).any():
            ids = panel.frame[[find_column(frame, name) for name in as_list(id)]].iloc[rows[twice]]
            names = list(dict.fromkeys(map(label_text, ids.itertuples(index=False))))
            raise InputError(
                f"Period {label} has {counted(len(names), 'repeated id')}: {listing(names)}. "
                "Keep one row for each unit and period, or add to id what tells them apart."
            )
    return panel
