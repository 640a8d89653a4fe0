"""The outline of subtotals that best explains a column, and how unlikely it is to be chance.

Single sums happen by chance all the time. Subtotals differ in that they tile the column: each run
of parts starts where the last total ended. So a sum earns the log of the number of values that its
total could have had, and each stretch of rows that no sum covers costs the log of its length.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask

from .sums import Sums, find_sums, in_series, running

_GAP, _GAP_ROW = 3.0, 0.5  # what a stretch of uncovered rows costs, and each row in it
_MARK = 3.0  # what a total earns for looking like one; a part that does loses twice that
_NESTING = 1.0  # a total of totals is larger than any row that chance would put there
_MOST_LEVELS = 8
SMALL = 20
_PRECISE = 3000  # a total of so many units is not matched twice by chance
_USUAL_DIVISOR = 1.0  # two whole numbers seldom share a divisor whose log is more


class Amounts(NamedTuple):
    units: Ints
    missing: Mask  # or otherwise no total
    marked: Mask | None = None  # the rows that look like totals; if given, only they are

    def take(self, rows: Ints | slice) -> "Amounts":
        return Amounts._make(None if array is None else array[rows] for array in self)


@dataclass
class Outline:
    totals: Mask
    # Of the lowest totals that have several parts: their rows, and those of their nearest parts.
    examples: tuple[Ints, Ints]
    # By a total's value and its nearest part's, since a sum that repeats is no news.
    gains: dict[tuple[int, int], float] = field(default_factory=dict)
    gaps: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)  # the gain of each lowest total, between gaps
    coverage: float = 0.0
    repeats: int = 0  # small totals of one part, which any column of small numbers has

    @property
    def evidence(self) -> float:
        return sum(self.gains.values()) - sum(self.gaps) - self.repeats

    def best_stretch(self) -> float:
        """The evidence of the most telling run of lowest totals, whatever lies around it."""
        steps = np.column_stack((self.steps, np.negative(self.gaps[1:]))).ravel()
        sums = np.cumsum(np.append(0, steps))
        return float((sums - np.minimum.accumulate(sums)).max())


def outline(figures: Amounts, above: bool) -> Outline | None:
    """With the lowest totals `above` their parts, or below. Higher ones may be on either side."""
    rows = np.arange(len(figures.units))[:: -1 if above else 1]
    figures = figures.take(slice(None, None, -1 if above else 1))
    if figures.marked is None:
        figures = figures._replace(missing=figures.missing | in_series(figures.units))
    lowest = _lowest_sums(figures)
    if not len(lowest.total):
        return None
    several = lowest.total[lowest.parts > 1]
    found = Outline(np.zeros(len(rows), np.bool_), (rows[several], rows[several - 1]))
    found.totals[lowest.total] = True
    gains = _gains(figures.units, lowest)
    found.steps = _credit(found, figures.units, lowest, gains)
    tops = _add_levels(found, figures, np.flatnonzero(~_inside(lowest, len(rows))))
    loose = _loose_rows(found, figures.units, tops)
    _judge_gaps(found, figures, lowest, gains, loose)
    found.totals = found.totals[rows]
    return found


def _inside(sums: Sums, count: int) -> Mask:
    """The rows that are parts of these sums, which do not overlap."""
    steps = np.zeros(count + 1, np.int64)
    steps[sums.start] += 1
    steps[sums.total] -= 1
    return np.asarray(np.cumsum(steps[:-1]) > 0)


def _lowest_sums(figures: Amounts) -> Sums:
    units, missing, marked = figures
    if marked is not None:
        sums = _marked_sums(figures, marked)
        marks = running(marked & ~missing)
        bonus = _MARK * (1 - 2 * (marks[sums.total] - marks[sums.start]))
        return _best_tiling(units, sums, _rough_gains(units, sums) + bonus)
    sums = find_sums(units, ~missing)
    # Where two subtotals are equal, their total is also the second plus its own parts.
    last, earlier = units[sums.total - 1], units[sums.start - 1]
    sums = sums.take((sums.start == 0) | (last != earlier) | (units[sums.total] != 2 * last))
    return _best_tiling(units, sums, _rough_gains(units, sums))


def _marked_sums(figures: Amounts, marked: Mask) -> Sums:
    """Also the marked rows that sum nothing but zeros, or parts of which some are withheld."""
    units, missing, _ = figures
    exact = find_sums(units, marked & ~missing, trusted=True)
    total = np.flatnonzero(marked)
    start = np.r_[0, total[:-1] + 1]
    summed, withheld, parts = (
        cumulative[total] - cumulative[start]
        for cumulative in map(running, (units, missing, units != 0))
    )
    rest = units[total] - summed
    fits = (rest == 0) | ((withheld > 0) & (np.sign(rest) == np.sign(units[total])))
    fits &= (start < total) & ~missing[total]
    loosely = Sums(start, total, parts, np.abs(rest)).take(fits)
    both = Sums._make(map(np.concatenate, zip(exact, loosely, strict=True)))
    return both.take(np.argsort(both.total, kind="stable"))


def _rough_gains(units: Ints, sums: Sums) -> Floats:
    """Where signs differ, many runs could have matched. One part may be a mere duplicate."""
    sizes = running(np.abs(units))
    total = np.maximum(np.abs(units[sums.total]), 1.0)
    mass = np.maximum(sizes[sums.total] - sizes[sums.start], total)
    gains = np.log(total / (2 * sums.miss + 1)) - np.log(mass / total)
    gains = np.where(sums.parts > 1, gains, np.minimum(gains / 3, 1.0))
    return np.where(units[sums.total] == 0, 0.0, gains)


def _gains(units: Ints, sums: Sums) -> Floats:
    """Of sums that do not overlap. Round numbers match more easily, and reversals always do."""
    edges = np.column_stack((sums.start, sums.total)).ravel()
    parts = np.flatnonzero(_inside(sums, len(units)) & (units != 0))
    owners = np.searchsorted(sums.total, parts)
    totals = units[sums.total[owners]]
    shared = np.bincount(owners, np.log(np.gcd(units[parts], totals)), len(sums.total))
    roundness = np.maximum(
        np.log(np.maximum(np.gcd.reduceat(units, edges)[::2], 1)),
        shared / np.maximum(sums.parts, 1) - _USUAL_DIVISOR,
    )
    gains = _rough_gains(units, sums) - np.maximum(roundness - np.log(2 * sums.miss + 1), 0)
    gains[owners[np.abs(units[parts]) == np.abs(totals)]] = 0.0
    return np.where((units[sums.total] != 0) & (sums.parts > 1), gains, 0.0)


def _credit(found: Outline, units: Ints, sums: Sums, gains: Floats) -> list[float]:
    """Count the gains that are news, and return them."""
    keys = zip(units[sums.total].tolist(), units[sums.total - 1].tolist(), strict=True)
    counted = []
    for key, gain in zip(keys, gains.tolist(), strict=True):
        counted.append(0.0 if key in found.gains else gain)
        if counted[-1]:
            found.gains[key] = gain
    return counted


def _best_tiling(units: Ints, sums: Sums, gains: Floats) -> Sums:
    """The sums that do not overlap and earn the most, less the cost of the gaps between them."""
    if len(sums.total) < 2:
        return sums
    before, counts = running(units), running(units != 0)
    # Sum 0 stands for the top of the column, and a last one for its foot.
    ends, starts = np.r_[0, sums.total + 1], np.r_[sums.start, len(units)]
    latest = np.asarray(np.searchsorted(ends, starts, "right")) - 1
    steps = zip(
        latest.tolist(),
        (before[ends[latest]] == before[starts]).tolist(),
        (_GAP + _GAP_ROW * counts[starts]).tolist(),
        [*(_GAP_ROW * counts[ends[1:]]).tolist(), 0.0],
        [*gains.tolist(), 0.0],
        strict=True,
    )
    scores, links = [0.0], [0]
    leads = [(0.0, 0)]  # the best score so far before a gap, counted as if from the top
    for number, (last, touches, cost, credit, gain) in enumerate(steps, 1):
        score, link = leads[last]
        score -= cost
        if touches and scores[last] >= score:
            score, link = scores[last], last
        score += gain
        scores.append(score)
        links.append(link)
        leads.append((score + credit, number) if score + credit > leads[-1][0] else leads[-1])
    chosen = [links[-1]]
    while chosen[-1]:
        chosen.append(links[chosen[-1]])
    return sums.take(np.array(chosen[-2::-1], np.int64) - 1)


def _add_levels(found: Outline, figures: Amounts, tops: Ints) -> Ints:
    """Find totals of totals among `tops`, the rows that are no parts; return those that remain."""
    for _ in range(_MOST_LEVELS):
        for rows in (tops, tops[::-1]):
            among_tops, is_total = figures.take(rows), found.totals[rows]
            if len((sums := _higher_sums(among_tops, is_total)).total):
                break
        else:
            break
        found.totals[rows[sums.total]] = True
        gains = _gains(among_tops.units, sums)
        _credit(found, among_tops.units, sums, np.where(gains > 0, gains + _NESTING, gains))
        tops = np.sort(rows[~_inside(sums, len(rows))])
    return _without_summary(found, figures.units, tops)


def _higher_sums(figures: Amounts, is_total: Mask) -> Sums:
    units, missing, marked = figures
    sums = find_sums(units, ~missing & ~is_total)
    totals = running(is_total & (units != 0))
    held = totals[sums.total] - totals[sums.start]
    gains = _rough_gains(units, sums)
    # Units may stand among the subtotals, as a city that is a state does; but so may chance.
    is_clear = (held == sums.parts) | (gains - np.log(sums.parts) > _GAP)
    is_clear |= marked is not None and marked[sums.total]
    kept = (held > 0) & is_clear
    return _best_tiling(units, sums.take(kept), gains[kept])


def _without_summary(found: Outline, units: Ints, tops: Ints) -> Ints:
    """A block at either end whose total is also that of all the rest holds totals only."""
    first, last = tops[0] == 0, tops[-1] == len(units) - 1
    if np.count_nonzero(units[tops]) < 4:
        return tops
    for is_at_end, row, block in (
        (first, tops[0], slice(0, tops[1])),
        (last, tops[-1], slice(tops[-2] + 1, None)),
    ):
        total = int(units[row])
        is_sum = is_at_end and found.totals[row] and int(units[tops].sum()) == 2 * total
        if is_sum and abs(total) > _PRECISE * np.gcd.reduce(units[tops]):
            found.totals[block] = True
            found.gains[total, 0] = math.log(abs(total))  # the second time that it adds up
            return np.array([row])
    return tops


def _loose_rows(found: Outline, units: Ints, tops: Ints) -> Mask:
    """The rows under no total. A run of them that sums to zero is within the next one."""
    plain = tops[~found.totals[tops] & (units[tops] != 0)]
    run = running(found.totals)[plain]
    loose = np.zeros(len(units), np.bool_)
    loose[plain[np.bincount(run, units[plain])[run] != 0]] = True
    return loose


def _judge_gaps(found: Outline, figures: Amounts, lowest: Sums, gains: Floats, loose: Mask) -> None:
    """Charge for the loose rows, and strike out weak sums among them."""
    counts = running(loose)
    found.coverage = 1 - counts[-1] / max(1, np.count_nonzero(figures.units))
    lengths = counts[np.r_[lowest.start, len(loose)]] - counts[np.r_[0, lowest.total]]
    free_start = np.log(np.r_[np.maximum(lowest.parts, 1), 1])
    found.gaps = np.where(lengths > 0, _GAP + np.log(lengths + 1) + free_start, 0).tolist()
    if figures.marked is None:
        found.repeats = int(
            ((lowest.parts == 1) & (np.abs(figures.units[lowest.total]) <= SMALL)).sum()
        )
        gap_before, gap_after = lengths[:-1] > 0, lengths[1:] > 0
        is_isolated = np.where(gains == 0, gap_before | gap_after, gap_before & gap_after)
        is_weak = gains - free_start[:-1] < _GAP + math.log(len(loose))
        found.totals[lowest.total[is_weak & is_isolated]] = False
