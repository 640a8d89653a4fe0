"""Which rows of a table are totals: the best outline of any column, if it is beyond chance."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.files.raw_table import Column

from .glance import may_hold_totals
from .marks import find_mark
from .outline import SMALL, Amounts, Outline, outline
from .running_totals import with_running_totals
from .sums import whole_units

# Logs of odds against chance. An outline with gaps has more ways to fit, and so needs more.
_ENOUGH, _ENOUGH_WITH_GAPS = 6.0, 10.0
# Evidence for a mark that is a blank cell, which is usual; and against one that is a word, since
# there are many words to match by chance.
_BLANK_BONUS, _WORD_COST = 2.5, 2.0
_NESTED = 1.5  # one level of totals holds its parts once, and two levels twice
_TRIED = 3  # outlines for which a mark is sought


class TotalRows(NamedTuple):
    rows: Ints
    column: int  # whose arithmetic shows them
    alike: Ints  # rows that look like them, and are no sums
    is_borne_out: bool = True  # by totals of the totals, or by the sums of another column


class _Trial(NamedTuple):
    evidence: float
    column: int
    above: bool
    found: Outline
    marked: Mask | None = None


def find_totals(
    amounts: Mapping[int, Floats],
    columns: Mapping[int, Column],
    labelled: Mask | None = None,
    blanks: Sequence[Mask] = (),
) -> TotalRows | None:
    """Find a table's total rows from its columns of amounts; None if it shows none.

    `columns` may show what marks the totals; `labelled` rows say that they are totals. `blanks` are
    the rows without a label in some columns. Such totals may be few and far between.
    """
    figures = {
        key: Amounts(whole_units(values), np.isnan(values)) for key, values in amounts.items()
    }
    plain = [
        _Trial(found.evidence, key, above, found)
        for key, column_figures in figures.items()
        if may_hold_totals(column_figures.units)
        for above in (False, True)
        if (found := outline(column_figures, above)) and found.gains
    ]
    plain = sorted(_with_agreement(plain, figures), key=lambda trial: -trial.evidence)
    trials = [trial for trial in plain if trial.found.coverage >= 0.5 and _is_enough(trial)]
    for trial in plain[:_TRIED]:
        others = [column for key, column in columns.items() if key != trial.column]
        if mark := find_mark(others, *trial.found.examples):
            bonus = _BLANK_BONUS if mark.is_blank else -_WORD_COST
            marked = _marked(figures, trial.column, trial.above, mark.rows, bonus)
            if marked and _is_enough(marked):
                trials.append(marked)
    if labelled is not None and labelled.any():
        sides = ((key, above) for key in figures for above in (False, True))
        trials += filter(None, (_marked(figures, *side, labelled, _BLANK_BONUS) for side in sides))
    if not trials:
        for blank, key, above in product(blanks, figures, (False, True)):
            marked = _marked(figures, key, above, blank, _BLANK_BONUS)
            if marked and _is_enough(marked):
                trials.append(marked)
    if not trials:
        return None
    best = max(trials, key=lambda trial: trial.evidence)
    totals, present = best.found.totals, ~figures[best.column].missing
    totals = with_running_totals(figures[best.column].units, totals, best.marked)
    alike = np.empty(0, np.int64)
    if best.marked is not None:
        alike = np.flatnonzero(best.marked & present & ~totals)
    units = figures[best.column].units
    # A journal has a grand total at its foot too, so that one bears nothing out.
    above_foot = np.flatnonzero(totals[: np.flatnonzero(present)[-1]])
    is_nested = abs(units[above_foot].sum()) > _NESTED * abs(units[~totals].sum())
    is_agreed = any(k.column == best.column and k.evidence > k.found.evidence for k in plain)
    if not totals.any():
        return None
    return TotalRows(np.flatnonzero(totals), best.column, alike, bool(is_nested or is_agreed))


def _is_enough(trial: _Trial) -> bool:
    return trial.evidence >= (_ENOUGH_WITH_GAPS if any(trial.found.gaps) else _ENOUGH)


def _with_agreement(trials: Sequence[_Trial], figures: Mapping[int, Amounts]) -> list[_Trial]:
    """Columns that show the same totals add up their evidence, unless one is a multiple."""
    groups: dict[bytes, dict[float, float]] = {}
    for trial in trials:
        total, part = (figures[trial.column].units[rows[:1]].sum() for rows in trial.found.examples)
        share = round(float(part / (total or 1)), 2)
        groups.setdefault(trial.found.totals.tobytes(), {})[share] = trial.evidence
    return [
        trial._replace(
            evidence=max(trial.evidence, sum(groups[trial.found.totals.tobytes()].values()))
        )
        for trial in trials
    ]


def _marked(
    figures: Mapping[int, Amounts], column: int, above: bool, marked: Mask, bonus: float
) -> _Trial | None:
    """The outline in which totals have the mark, if most rows that have it are totals."""
    units, missing, _ = figures[column]
    found = outline(Amounts(units, missing, marked), above)
    count, present = int((marked & ~missing).sum()), int((~missing).sum())
    if found is None or count == present or 2 * (found.totals & marked).sum() < count:
        return None
    # A small number that only repeats its neighbour shows nothing.
    values = np.unique(units[found.totals & marked]).tolist()
    summed = {total for total, _ in found.gains}
    shown = sum(value in summed or abs(value) > SMALL for value in values)
    # The odds against so many totals all falling on marked rows.
    odds = _log_choices(present, shown) - _log_choices(count, shown)
    return _Trial(found.evidence + odds + bonus, column, above, found, marked)


def _log_choices(count: int, chosen: int) -> float:
    return math.lgamma(count + 1) - math.lgamma(count - chosen + 1)
