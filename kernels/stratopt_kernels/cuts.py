"""Which cuts are allowed: never inside a tie, and leaving every stratum large enough."""

from .jit import Floats, Ints, Record, Records, inline, plain_int, step
from .segments import Rows, units_before


@step
def first_reaching(values: Floats, wanted: float, lo: int, hi: int) -> int:
    """The first place from `lo` at which the rising values reach `wanted`; else `hi`."""
    while lo < hi:
        middle = (lo + hi) >> 1
        if values[middle] < wanted:
            lo = middle + 1
        else:
            hi = middle
    return lo


@step
def _first_above(values: Floats, wanted: float, lo: int, hi: int) -> int:
    while lo < hi:
        middle = (lo + hi) >> 1
        if values[middle] <= wanted:
            lo = middle + 1
        else:
            hi = middle
    return lo


@step
def cut_at_or_before(key: Floats, position: int) -> int:
    """Move a cut that lies inside a run of equal keys back to the run's start."""
    if position <= 0 or position >= len(key) or key[position - 1] != key[position]:
        return position
    return first_reaching(key, key[position], plain_int(0), position)


@step
def cut_at_or_after(key: Floats, position: int) -> int:
    """Move a cut that lies inside a run of equal keys on to the run's end."""
    if position <= 0 or position >= len(key) or key[position - 1] != key[position]:
        return position
    return _first_above(key, key[position], position, len(key))


@inline
def is_large_enough(rows: Rows, stage: Record, start: int, stop: int) -> bool:
    if stop < start or units_before(rows, stop) - units_before(rows, start) < stage.min_size:
        return False
    if stage.min_distinct > 1:
        return bool(rows.rank[stop - 1] - rows.rank[start] + 1 >= stage.min_distinct)
    return True


@step
def fill_latest_cuts(rows: Rows, stages: Records, latest: Ints) -> int:
    """Make each stratum as small as it may be, from the top. Returns how many strata fit."""
    latest[len(stages)] = len(rows.key)
    for h in range(len(stages) - 1, -1, -1):
        stage = stages[h]
        lo, hi = stage.first_start - 1, min(stage.last_start, latest[h + 1])
        while lo < hi:
            middle = (lo + hi + 1) >> 1
            if is_large_enough(rows, stage, middle, latest[h + 1]):
                lo = middle
            else:
                hi = middle - 1
        if lo < stage.first_start:
            return len(stages) - 1 - h
        latest[h] = cut_at_or_before(rows.key, lo)
    return len(stages)


@step
def repair(rows: Rows, stages: Records, latest: Ints, cuts: Ints) -> None:
    """Move `cuts` no further than it takes to make them a valid stratification."""
    for h in range(1, len(stages)):
        lo, hi = min(max(cuts[h], stages[h].first_start), latest[h]), latest[h]
        if is_large_enough(rows, stages[h - 1], cuts[h - 1], lo):
            hi = lo
        while lo < hi:
            middle = (lo + hi) >> 1
            if is_large_enough(rows, stages[h - 1], cuts[h - 1], middle):
                hi = middle
            else:
                lo = middle + 1
        cuts[h] = cut_at_or_after(rows.key, lo)


@step
def balanced_row(key: Floats, before: Floats, lo: int, hi: int) -> int:
    """The row that leaves about the same units times range on both of its sides."""
    left, right = lo, hi - 1
    while left < right:
        row = (left + right) >> 1
        below, above = float(row + 1 - lo), float(hi - 1 - row)
        if len(before):
            below, above = before[row + 1] - before[lo], before[hi] - before[row + 1]
        if below * (key[row + 1] - key[lo]) < above * (key[hi - 1] - key[row]):
            left = row + 1
        else:
            right = row
    return left
