"""The shortest path of exactly L arcs over all cuts: O(L K²) time and O(L K) memory."""

from typing import NamedTuple

import numpy as np

from .jit import Floats, Ints, inline, kernel, plain_int, step
from .prefix import centred_moments

PROPORTIONAL, NEYMAN = 0, 1  # a stratum costs N S², or N S

_SIZE, _HIGH, _LOW, _SQUARES = range(4)


class StratumCost(NamedTuple):
    """What a stratum costs, as `shortest_path` describes it."""

    root: bool
    ddof: float
    min_size: float
    factors: Floats


class DensePaths(NamedTuple):
    cells: Floats  # the moments of each entry
    open_arcs: Floats  # those of the stratum from each entry to the last one added
    best: Floats  # the least cost of so many strata, up to each cut


@inline
def _arc_cost(size: float, squares: float, root: bool, ddof: float, min_size: float) -> float:
    cost = squares * size / (size - ddof) if size > ddof else 0.0
    cost = np.sqrt(cost * size) if root else cost
    return cost if size >= min_size else np.inf


@step
def _extend(cells: Floats, open_arcs: Floats, last: int) -> None:
    """Add cell `last` to the stratum that starts at each earlier cell."""
    weight, high = cells[_SIZE, last], cells[_HIGH, last]
    low, within = cells[_LOW, last], cells[_SQUARES, last]
    if weight == 0:
        return
    highs, lows = cells[_HIGH], cells[_LOW]
    sizes, offsets, squares = open_arcs[0], open_arcs[1], open_arcs[2]
    for i in range(last + 1):
        apart = (high - highs[i]) + (low - lows[i]) - offsets[i]
        shift = apart * (weight / (sizes[i] + weight))
        squares[i] += within + apart * shift * sizes[i]
        offsets[i] += shift
        sizes[i] += weight


@step
def _least_sum(reached: Floats, costs: Floats, scale: float) -> float:
    # Non-negative floats order as their bits do, and an integer minimum vectorises.
    least = np.float64(np.inf).view(np.int64)
    for i in range(len(costs)):
        least = min(least, np.float64(reached[i] + scale * costs[i]).view(np.int64))
    return np.int64(least).view(np.float64)


@kernel
def start_paths(prefix: Floats, strata: int) -> DensePaths:
    """Before any entry has been added."""
    count = len(prefix) - 1
    cells = np.empty((4, count))
    for k in range(count):
        size, mean, squares = centred_moments(prefix, k, k + 1)
        cells[_SIZE, k], cells[_SQUARES, k] = size, squares
        cells[_HIGH, k], cells[_LOW, k] = mean
    best = np.full((strata + 1, count + 1), np.inf)
    best[0, 0] = 0.0
    return DensePaths(cells, np.zeros((3, count)), best)


@kernel
def extend_paths(paths: DensePaths, rule: StratumCost, first: int, last: int) -> None:
    """Add the entries from `first` to before `last`. All earlier ones must have been added."""
    best, strata, count = paths.best, len(rule.factors), paths.cells.shape[1]
    sizes, sums, row = paths.open_arcs[0], paths.open_arcs[2], np.empty(count)
    for stop in range(first + 1, last + 1):
        _extend(paths.cells, paths.open_arcs, stop - 1)
        for i in range(stop):
            row[i] = _arc_cost(sizes[i], sums[i], rule.root, rule.ddof, rule.min_size)
        best[1, stop] = rule.factors[0] * row[0]
        for h in range(1, strata if stop == count else strata - 1):
            best[h + 1, stop] = _least_sum(best[h], row[:stop], rule.factors[h])


@kernel
def trace_path(prefix: Floats, paths: DensePaths, rule: StratumCost, cuts: Ints) -> float:
    """Once every entry has been added, fill `cuts` with the best path, and return its cost."""
    best, strata, count = paths.best, len(rule.factors), paths.cells.shape[1]
    if best[strata, count] == np.inf:
        return np.inf
    cuts[strata] = count
    for h in range(strata - 1, -1, -1):
        least = np.inf
        for i in range(cuts[h + 1]):
            size, _, squares = centred_moments(prefix, i, np.int64(cuts[h + 1]))  # type: ignore[arg-type]
            cost = _arc_cost(size, squares, rule.root, rule.ddof, rule.min_size)
            if best[h, i] + rule.factors[h] * cost < least:
                least, cuts[h] = best[h, i] + rule.factors[h] * cost, i
    return float(best[strata, count])


@kernel
def shortest_path(
    prefix: Floats,
    cuts: Ints,
    cost: int = PROPORTIONAL,
    ddof: float = 0,
    min_size: float = 0,
    scales: Floats | None = None,
) -> float:
    """Fill `cuts` (L + 1 integers) with the best L strata, and return their total cost.

    Stratum h holds entries `cuts[h]` to `cuts[h + 1] - 1` of a `prefix_moments` table. It costs
    N S² (PROPORTIONAL) or N S (NEYMAN), times `scales[h]`, where S² = squares / (N - ddof), and
    needs N >= `min_size`. Where no such strata exist, returns infinity and leaves `cuts` alone.
    """
    strata, count, root = len(cuts) - 1, len(prefix) - 1, cost == NEYMAN
    if strata < 1 or not PROPORTIONAL <= cost <= NEYMAN:
        raise ValueError("cuts needs at least two places; cost is PROPORTIONAL or NEYMAN")
    factors = np.ones(strata)
    if scales is not None:
        for h in range(strata):
            if len(scales) != strata or not 0 < scales[h] < np.inf:
                raise ValueError("give one positive scale for each stratum")
            factors[h] = scales[h]
    paths, rule = (
        start_paths(prefix, strata),
        StratumCost(root, float(ddof), float(min_size), factors),
    )
    extend_paths(paths, rule, plain_int(0), count)
    return trace_path(prefix, paths, rule, cuts)
