"""Pareto fronts of cost and variance: the combinations that no other beats on both counts."""

import numpy as np

from .jit import Floats, Ints, Records, kernel, step
from .records import record_type

# One combination: its totals, its last choice, and the label of the choices before that.
LABEL = record_type(
    [("cost", "f8"), ("variance", "f8"), ("units", "f8"), ("parent", "i4"), ("node", "i4")]
)


@step
def absorb(items: Records, start: int, stop: int, end: int) -> int:
    """Merge the candidates items[stop:end] into the front items[start:stop]; its new stop."""
    if start == stop:
        return end
    i, j, out, lowest = start, stop, end, np.inf
    while i < stop or j < end:
        if j == end or (
            i < stop and (items[i].cost, items[i].variance) <= (items[j].cost, items[j].variance)
        ):
            taken = i
            i += 1
        else:
            taken = j
            j += 1
        if items[taken].variance < lowest:
            lowest = items[taken].variance
            items[out] = items[taken]
            out += 1
    for k in range(out - end):
        items[start + k] = items[end + k]
    return start + out - end


@kernel
def fill_front(
    starts: Ints, costs: Floats, variances: Floats, price: float, limits: Floats, items: Records
) -> tuple[int, int]:
    """Take one option from each list, where list k has those from starts[k] to starts[k + 1].

    `limits` holds how far variance + price * cost may be above its least, and the work left.
    Returns where the front lies in `items`, which is nowhere if they or the work ran out. A label's
    `node` is its option.
    """
    items[0].cost = items[0].variance = items[0].units = 0.0  # here `units` is that excess
    first, last = 0, 1
    for k in range(len(starts) - 1):
        least, used = np.inf, last
        for option in range(starts[k], starts[k + 1]):
            least = min(least, variances[option] + price * costs[option])
        for option in range(starts[k + 1] - 1, starts[k] - 1, -1):
            excess, stop = variances[option] + price * costs[option] - least, used
            limits[1] -= last - first
            if limits[1] < 0 or 2 * used + 2 * (last - first) - last > len(items):
                return 0, 0
            for parent in range(first, last):
                if items[parent].units + excess <= limits[0]:
                    new = items[stop]
                    new.cost = items[parent].cost + costs[option]
                    new.variance = items[parent].variance + variances[option]
                    new.units, new.parent, new.node = items[parent].units + excess, parent, option
                    stop += 1
            if stop > used:
                used = absorb(items, last, used, stop)
        first, last = last, used
    return first, last


@kernel
def trace_front(items: Records, label: int, options: Ints) -> None:
    """Fill in the option that a label took from each list."""
    for k in range(len(options) - 1, -1, -1):
        options[k], label = items[label].node, items[label].parent
