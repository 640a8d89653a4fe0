"""Which rows of one column are subtotals, and how unlikely that pattern is to be chance.

    120  340  460    215  505  720    1180
    part part total  part part total  total of totals

A single row often equals the sum of the rows before it by chance. Real subtotals also tile the
column: each run of parts starts where the last total ended. An outline is such a tiling, with any
totals of its totals. Its evidence is a log of odds against chance. Each sum has a gain, about the
log of the number of values that its total could have had. Each gap, a stretch of rows that no sum
covers, has a cost. search.py compares the evidence with a threshold.

`outline` takes these steps:

1. List the rows that equal a sum (sums.py), and choose those that tile best: the lowest totals.
2. Add up their gains.
3. Among the rows that are no parts, look for totals of totals, level by level.
4. Charge for the gaps, and strike out weak sums that lie among them.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask

from .sums import Sums, find_sums, in_series, running

# Gains and costs are logs of odds. Higher costs and lower gains take fewer true rows for totals,
# and miss more of the totals that are short, small or scattered.
_GAP, _GAP_ROW = 3.0, 0.5  # the cost of a gap; and, in choosing a tiling, of each row in it
_MARK = 3.0  # the gain of a total that is marked as one; each marked part costs twice that
_NESTING = 1.0  # the extra gain of a total of totals, which chance seldom puts in the right place
_USUAL_DIVISOR = 1.0  # the log of a common divisor that is not yet taken for roundness
SMALL = 20  # units; a value up to this often equals its neighbour by chance
_PRECISE = 3000  # units that a summary's total needs, so that it is not matched twice by chance
_MOST_LEVELS = 8  # of totals above the lowest; each takes one more search of the rows left


class Amounts(NamedTuple):
    """One column's values."""

    units: Ints  # the values, as multiples of the column's last digit; no units of a frame
    missing: Mask  # the rows with no value, and any others that cannot be totals
    marked: Mask | None = None  # the rows that look like totals; if given, only they are

    def take(self, rows: Ints | slice) -> "Amounts":
        return Amounts._make(None if array is None else array[rows] for array in self)


@dataclass
class Outline:
    """The totals of a column, and the evidence for them."""

    totals: Mask  # by row
    # Of the lowest totals that have several parts: their rows, and those of their nearest parts.
    examples: tuple[Ints, Ints]
    # By a total's value and its nearest part's, so that a sum that repeats counts once.
    gains: dict[tuple[int, int], float] = field(default_factory=dict)
    # The cost of the gap before each lowest sum, and then after the last; 0 where there is none.
    gaps: list[float] = field(default_factory=list)
    lowest_gains: list[float] = field(default_factory=list)  # what each lowest sum added
    coverage: float = 0.0  # the share of the rows other than zeros that are in no gap
    repeats: int = 0  # small totals of one part, which any column of small numbers has

    @property
    def evidence(self) -> float:
        """The log of the odds against so good an outline arising by chance."""
        return sum(self.gains.values()) - sum(self.gaps) - self.repeats

    def best_stretch(self) -> float:
        """The greatest evidence of any run of lowest totals, less the gaps within that run."""
        steps = np.column_stack((self.lowest_gains, np.negative(self.gaps[1:]))).ravel()
        sums = np.cumsum(np.append(0, steps))
        return float((sums - np.minimum.accumulate(sums)).max())


def outline(amounts: Amounts, above: bool) -> Outline | None:
    """The best outline with the lowest totals `above` their parts, or below; None if no row sums.

    Higher totals may be on either side. For `above` the column is reversed, so that all the
    functions below can take a total to follow its parts.
    """
    order = slice(None, None, -1 if above else 1)
    rows, amounts = np.arange(len(amounts.units))[order], amounts.take(order)
    if amounts.marked is None:
        amounts = amounts._replace(missing=amounts.missing | in_series(amounts.units))
    lowest = _lowest_sums(amounts)
    if not len(lowest.total):
        return None
    several = lowest.total[lowest.parts > 1]
    found = Outline(np.zeros(len(rows), np.bool_), (rows[several], rows[several - 1]))
    found.totals[lowest.total] = True
    gains = _gains(amounts.units, lowest)
    found.lowest_gains = _record_gains(found, amounts.units, lowest, gains)
    tops = _add_levels(found, amounts, np.flatnonzero(~_inside(lowest, len(rows))))
    loose = _loose_rows(found, amounts.units, tops)
    _judge_gaps(found, amounts, lowest, gains, loose)
    found.totals = found.totals[rows]  # back in the column's own order
    return found


def _inside(sums: Sums, count: int) -> Mask:
    """The rows that are parts of these sums, which do not overlap."""
    steps = np.zeros(count + 1, np.int64)
    steps[sums.start] += 1
    steps[sums.total] -= 1
    return np.asarray(np.cumsum(steps[:-1]) > 0)


def _lowest_sums(amounts: Amounts) -> Sums:
    """The sums of plain rows that tile the column best. Given marks, only marked rows count."""
    units, missing, marked = amounts
    if marked is not None:
        sums = _marked_sums(amounts, marked)
        marks = running(marked & ~missing)
        bonus = _MARK * (1 - 2 * (marks[sums.total] - marks[sums.start]))
        return _best_tiling(units, sums, _rough_gains(units, sums) + bonus)
    sums = find_sums(units, ~missing)
    # Where two subtotals are equal, their total is also the second plus its own parts.
    last, earlier = units[sums.total - 1], units[sums.start - 1]
    sums = sums.take((sums.start == 0) | (last != earlier) | (units[sums.total] != 2 * last))
    return _best_tiling(units, sums, _rough_gains(units, sums))


def _marked_sums(amounts: Amounts, marked: Mask) -> Sums:
    """The sums that end in a marked row.

    Besides the exact ones, a marked row may sum all the rows since the last mark: where they are
    all zero, or where some are withheld and so explain what it has in excess.
    """
    units, missing, _ = amounts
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
    """Each sum's gain: the log of its total, in units of the amount by which it may miss.

    The gain is less where parts of both signs cancel, since many runs could then have matched. A
    total of one part may be a mere duplicate, and gains at most 1.
    """
    sizes = running(np.abs(units))
    total = np.maximum(np.abs(units[sums.total]), 1.0)
    mass = np.maximum(sizes[sums.total] - sizes[sums.start], total)
    gains = np.log(total / (2 * sums.miss + 1)) - np.log(mass / total)
    gains = np.where(sums.parts > 1, gains, np.minimum(gains / 3, 1.0))
    return np.where(units[sums.total] == 0, 0.0, gains)


def _gains(units: Ints, sums: Sums) -> Floats:
    """`_rough_gains` of sums that do not overlap, less what is no surprise.

    Round numbers match more easily, so the log of their common divisor is taken off. A sum gains
    nothing if it has one part, or a part as large as its total, as when an entry is reversed.
    """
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


def _record_gains(found: Outline, units: Ints, sums: Sums, gains: Floats) -> list[float]:
    """Add the sums' gains to the outline, and return what each added.

    A sum with the same total and last part as an earlier one adds nothing: repeated rows repeat
    their coincidences.
    """
    keys = zip(units[sums.total].tolist(), units[sums.total - 1].tolist(), strict=True)
    counted = []
    for key, gain in zip(keys, gains.tolist(), strict=True):
        counted.append(0.0 if key in found.gains else gain)
        if counted[-1]:
            found.gains[key] = gain
    return counted


def _best_tiling(units: Ints, sums: Sums, gains: Floats) -> Sums:
    """Choose sums that do not overlap, for the most gain less the cost of the gaps between them.

    It is a recursion over the sums in order of their last row. Each follows either the sum that it
    touches, at no cost, or the best earlier one, across a gap.
    """
    if len(sums.total) < 2:
        return sums
    before, counts = running(units), running(units != 0)
    # Sum 0 stands for the top of the column, and a last one for its foot.
    ends, starts = np.r_[0, sums.total + 1], np.r_[sums.start, len(units)]
    # For each sum, the last one that ends before it. They touch if the rows between add up to 0.
    latest = np.asarray(np.searchsorted(ends, starts, "right")) - 1
    touching = (before[ends[latest]] == before[starts]).tolist()
    # A gap is charged for all the rows from the top, less a refund for those up to where it starts.
    costs = (_GAP + _GAP_ROW * counts[starts]).tolist()
    refunds = [*(_GAP_ROW * counts[ends[1:]]).tolist(), 0.0]
    steps = zip(latest.tolist(), touching, costs, refunds, [*gains.tolist(), 0.0], strict=True)
    scores = [0.0]  # of the best tiling that ends in each sum
    predecessors = [0]  # the sum before it in that tiling
    leads = [(0.0, 0)]  # the best sum so far to lead into a gap: its score with refund, and number
    for number, (last, touches, cost, refund, gain) in enumerate(steps, 1):
        score, previous = leads[last]
        score -= cost
        if touches and scores[last] >= score:
            score, previous = scores[last], last
        score += gain
        scores.append(score)
        predecessors.append(previous)
        leads.append((score + refund, number) if score + refund > leads[-1][0] else leads[-1])
    chosen = [predecessors[-1]]
    while chosen[-1]:
        chosen.append(predecessors[chosen[-1]])
    return sums.take(np.array(chosen[-2::-1], np.int64) - 1)


def _add_levels(found: Outline, amounts: Amounts, tops: Ints) -> Ints:
    """Mark the totals of totals, level by level. Returns the rows that are then no sum's part.

    `tops` are the rows that are no part of a lowest sum.
    """
    for _ in range(_MOST_LEVELS):
        for rows in (tops, tops[::-1]):  # totals after their parts, or else before them
            among_tops = amounts.take(rows)
            sums = _higher_sums(among_tops, found.totals[rows])
            if len(sums.total):
                break
        if not len(sums.total):
            break
        found.totals[rows[sums.total]] = True
        gains = _gains(among_tops.units, sums)
        _record_gains(found, among_tops.units, sums, np.where(gains > 0, gains + _NESTING, gains))
        tops = np.sort(rows[~_inside(sums, len(rows))])
    return _mark_summary(found, amounts.units, tops)


def _higher_sums(amounts: Amounts, is_total: Mask) -> Sums:
    """The sums, among rows that are no parts, that have a known total as one of their parts."""
    units, missing, marked = amounts
    sums = find_sums(units, ~missing & ~is_total)
    totals = running(is_total & (units != 0))
    held = totals[sums.total] - totals[sums.start]
    gains = _rough_gains(units, sums)
    # Units may stand among the subtotals, as a city that is a state does; but so may chance.
    is_clear = (held == sums.parts) | (gains - np.log(sums.parts) > _GAP)
    is_clear |= marked is not None and marked[sums.total]
    kept = (held > 0) & is_clear
    return _best_tiling(units, sums.take(kept), gains[kept])


def _mark_summary(found: Outline, units: Ints, tops: Ints) -> Ints:
    """Mark a summary, such as a list of the regions' totals at the head or foot of the table.

    It shows as a total at one end of `tops` that is also the sum of all the others. Its parts are
    then totals too, and it alone is returned. Otherwise `tops` is.
    """
    is_at_head, is_at_foot = tops[0] == 0, tops[-1] == len(units) - 1
    if np.count_nonzero(units[tops]) < 4:
        return tops
    for is_at_end, row, block in (
        (is_at_head, tops[0], slice(0, tops[1])),
        (is_at_foot, tops[-1], slice(tops[-2] + 1, None)),
    ):
        total = int(units[row])
        is_sum = is_at_end and found.totals[row] and int(units[tops].sum()) == 2 * total
        if is_sum and abs(total) > _PRECISE * np.gcd.reduce(units[tops]):
            found.totals[block] = True
            found.gains[total, 0] = math.log(abs(total))  # the second time that it adds up
            return np.array([row])
    return tops


def _loose_rows(found: Outline, units: Ints, tops: Ints) -> Mask:
    """The rows that are neither totals nor parts, and so make up the gaps.

    A run of such rows that adds up to zero is taken to belong to the next total.
    """
    plain = tops[~found.totals[tops] & (units[tops] != 0)]
    run = running(found.totals)[plain]
    loose = np.zeros(len(units), np.bool_)
    loose[plain[np.bincount(run, units[plain])[run] != 0]] = True
    return loose


def _judge_gaps(found: Outline, amounts: Amounts, lowest: Sums, gains: Floats, loose: Mask) -> None:
    """Set the outline's `coverage`, `gaps` and `repeats`, and strike out sums that may be chance.

    Those are the sums with no gain that lie beside a gap, and the weak ones between two gaps.
    Marked totals are never struck out.
    """
    counts = running(loose)
    found.coverage = 1 - counts[-1] / max(1, np.count_nonzero(amounts.units))
    lengths = counts[np.r_[lowest.start, len(loose)]] - counts[np.r_[0, lowest.total]]
    # After a gap, a run could have started at any of its rows.
    free_start = np.log(np.r_[np.maximum(lowest.parts, 1), 1])
    found.gaps = np.where(lengths > 0, _GAP + np.log(lengths + 1) + free_start, 0).tolist()
    if amounts.marked is None:
        found.repeats = int(
            ((lowest.parts == 1) & (np.abs(amounts.units[lowest.total]) <= SMALL)).sum()
        )
        gap_before, gap_after = lengths[:-1] > 0, lengths[1:] > 0
        is_isolated = np.where(gains == 0, gap_before | gap_after, gap_before & gap_after)
        is_weak = gains - free_start[:-1] < _GAP + math.log(len(loose))
        found.totals[lowest.total[is_weak & is_isolated]] = False
