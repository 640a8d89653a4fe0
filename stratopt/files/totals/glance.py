"""Quick looks at a column, so that only one that shows signs of subtotals is searched."""

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask

from .outline import Amounts, outline
from .sums import NEAR, running, whole_units

# A long column is judged by windows of rows: so long, and so many. More finds rarer totals, and
# slows the reading of every file.
_WINDOW, _WINDOWS = 1024, 4
SHORT = _WINDOW * _WINDOWS  # a column this short is looked at whole
_BLOCK = 2**16  # rows that fit in the processor's cache
_FEW_ROWS = 64  # so few are searched in full sooner than they are screened
_LEAST_SHARE = 0.08  # of the amounts; the lowest of four levels of totals hold a fifth
# That an excerpt must show for the whole column to be searched. Less misses fewer totals, and
# searches more columns in vain.
_LEAST_EVIDENCE = 10.0


def windows(count: int) -> list[slice]:
    """A few stretches of rows, evenly spread so that any half of the column holds one."""
    if count <= SHORT:
        return [slice(0, count)]
    starts = (window * (count - _WINDOW) // (_WINDOWS - 1) for window in range(_WINDOWS))
    return [slice(start, start + _WINDOW) for start in starts]


def excerpt(values: Floats) -> Floats:
    return np.concatenate([values[window] for window in windows(len(values))])


def may_hold_totals(units: Ints) -> bool:
    """Whether the rows that could be sums are weighty enough to be the column's subtotals."""
    sizes = np.abs(units)
    rounding = np.minimum(sizes // 100, 4) + sizes // round(1 / NEAR)
    for side in (slice(None), slice(None, None, -1)):
        sums, size, slack = running(units[side]), sizes[side], rounding[side]
        starts = sums[:-1] - units[side]
        hits = _near(starts, sums, slack) & (size > 0)
        if not hits.any():
            continue
        if len(units) <= _FEW_ROWS or (hits & (size > 1000))[[0, -1]].any():
            return True
        least, is_next_larger = _LEAST_SHARE * size.sum(), size[1:] >= size[:-1]
        for _ in range(2):  # small numbers match by chance, but seldom one run after another
            if size[hits].sum() < least:
                break
            ends = hits.copy()
            ends[1:] |= hits[:-1] & is_next_larger  # a total of totals
            hits &= (size > 1000) | _near(starts, np.append(sums[1:][ends], 0), slack)
        if size[hits].sum() >= least:
            return True
    return False


def _near(wanted: Ints, present: Ints, slack: Ints) -> Mask:
    ordered = np.sort(present, kind="stable")
    above = ordered.take(np.searchsorted(ordered, wanted - slack), mode="clip")
    return np.asarray(np.abs(above - wanted) <= slack)


def shows_totals(values: Floats) -> bool:
    """Whether an excerpt has subtotals, given that the ends of its windows cut through runs."""
    units = whole_units(values)
    if not may_hold_totals(units):
        return False
    found = (outline(Amounts(units, np.isnan(values)), above) for above in (False, True))
    return any(
        candidate.coverage > 0.2 and candidate.best_stretch() > _LEAST_EVIDENCE
        for candidate in found
        if candidate
    )


def condensed(values: Floats) -> Floats:
    """Outstanding values, with the sums of the runs between them. The total is the same.

    A total of more parts than a window holds is outstanding, and here it has few. Past the
    first windowful, only the extremes of each block are kept.
    """
    seen = np.abs(excerpt(values))
    seen = np.sort(seen[(seen > 0) & (seen < np.inf)])
    pieces, room = [], _WINDOW
    with np.errstate(all="ignore"):
        limit = 30 * seen[: len(seen) - len(seen) // 100].mean() if len(seen) else 0.0
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            if np.isnan(total := block.sum()):
                block = np.where(np.isnan(block), 0.0, block)
                total = block.sum()
            extreme = max(block.max(), block.min(), key=abs)
            if abs(extreme) <= limit:
                pieces.append(np.array([total]))
            elif room <= 0:
                pieces.append(np.array([total - extreme, extreme]))
            else:
                large = np.flatnonzero(np.abs(block) > limit)
                # Each run in two or more, since a total of one part would pass for a duplicate.
                cuts = np.append(0, large[:, None] + np.arange(-1, 3)).clip(0, len(block) - 1)
                pieces.append(np.add.reduceat(block, np.unique(cuts)))
                room -= len(pieces[-1])
    return np.concatenate(pieces)
