"""Nearly a census: where to leave out the few units that are not sampled.

Strata that are taken whole cost nothing wherever they are cut, and the others are short. So every
short stratum can be tried, in a recursion over (cut, strata used, units left out).
"""

import numpy as np

from .costs import exact_term
from .jit import Floats, Ints, Record, Records, kernel, step
from .records import record_type
from .segments import Rows, merge, nothing, segment, units_before

# The least variance up to a cut, and the last stratum's first cut and units left out.
REACHED = record_type([("variance", "f8"), ("start", "i4"), ("left_out", "i4")])


@step
def _extend(table: Records, start: int, stop: int, left_out: int, variance: float) -> None:
    """Add one stratum to every way of reaching `start`."""
    for h in range(table.shape[1] - 1):
        for j in range(table.shape[2] - left_out):
            value, best = table[start, h, j].variance + variance, table[stop, h + 1, j + left_out]
            if value < best.variance:
                best.variance, best.start, best.left_out = value, start, left_out


@step
def _keep_least(table: Records, cut: int, least: Records) -> None:
    for h in range(table.shape[1] - 1):
        for j in range(table.shape[2]):
            if table[cut, h, j].variance < least[h, j].variance:
                least[h, j].variance, least[h, j].start = table[cut, h, j].variance, cut


@step
def _take_whole(table: Records, cut: int, least: Records) -> None:
    for h in range(table.shape[1] - 1):
        for j in range(table.shape[2]):
            if least[h, j].variance < table[cut, h + 1, j].variance:
                table[cut, h + 1, j] = least[h, j]


@kernel
def leave_out(
    rows: Rows, stages: Records, cuts: Ints, table: Records, limits: Floats, longest: int
) -> float:
    """Fill `table` for strata that are all like the first, and sampled over `longest` cuts at most.

    `table` starts infinite but for its origin, with a spare last row. `limits` holds the variance
    to beat, the work left, and a flag by which another thread stops this. Returns the least that a
    longer stratum would add for a unit left out; 0 if it did not finish.
    """
    stage: Record = stages[0]
    last, settled, least, longer = len(cuts) - 1, 0, table[len(cuts)], np.inf
    for cut in range(len(cuts)):
        reach = units_before(rows, cuts[cut]) - stage.min_size
        while units_before(rows, cuts[settled]) <= reach:
            _keep_least(table, settled, least)
            settled += 1
        _take_whole(table, cut, least)
        moments = nothing()
        for stop in range(cut + 1, min(cut + longest, last) + 1):
            moments = merge(moments, segment(rows, cuts[stop - 1], cuts[stop]))
            units, spread = moments.units, exact_term(stage, moments).core_spread
            if stop == cut + longest:  # a longer one is covered by such, no unit more than twice
                longer = min(longer, spread * (units - stage.ddof) / (2 * units * units))
            limits[1] -= 20
            if units < stage.min_size:
                continue
            most = min(table.shape[2] - 1, units - stage.min_n)
            for left_out in range(1, int(most) + 1):
                variance = spread * left_out / (units - left_out)
                if variance > limits[0]:
                    break
                _extend(table, cut, stop, left_out, variance)
                limits[1] -= least.size
        if limits[1] < 0 or limits[2]:
            return 0.0
    return longer
