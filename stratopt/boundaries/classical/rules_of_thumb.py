"""Boundaries by the classical rules of thumb. Each looks at the size variable alone."""

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.errors import InfeasibleError
from stratopt.boundaries.domain import Part, allowed_cuts


def equal_width(part: Part, strata: int) -> Floats:
    return np.asarray(part.x[0] + (part.x[-1] - part.x[0]) * (np.arange(1, strata) / strata))


def geometric(part: Part, strata: int) -> Floats:
    """Gunning and Horgan: boundaries in geometric progression."""
    least, greatest = part.x[0], part.x[-1]
    if least <= 0:
        raise InfeasibleError(
            f"The geometric method needs positive values, and the least is {least:g}. "
            "Use another method, or leave those units out."
        )
    return np.asarray(least * (greatest / least) ** (np.arange(1, strata) / strata))


def equal_counts(part: Part, strata: int) -> Floats:
    """The cuts between distinct values that come nearest to equal counts."""
    cuts = allowed_cuts(part.rows.key)
    before, wanted = part.units_before(cuts), part.size * np.arange(1, strata) / strata
    above = np.searchsorted(before, wanted)
    is_lower_nearer = wanted - before[above - 1] < before[above] - wanted
    return np.asarray(cuts[np.where(is_lower_nearer, above - 1, above)])


def cumulative_root_frequency(
    part: Part, strata: int, classes: int | None, least_size: int
) -> Floats:
    """Dalenius and Hodges: class edges, closed below, with about equal sums of √frequency.

    Each stratum ends at the edge just under or just over its share. What follows depends only on
    that edge, so keeping the best way to each edge covers all 2**(L-1) groupings in linear time.
    """
    x = part.x
    count = classes or min(15 * strata, int(np.count_nonzero(np.diff(x))) + 1)
    edges = x[0] + (x[-1] - x[0]) * (np.arange(count + 1) / count)
    before = part.units_before(np.append(np.searchsorted(x, edges[:-1]), len(x)))
    roots = np.concatenate(([0.0], np.cumsum(np.sqrt(np.diff(before)))))
    share = roots[-1] / strata
    ways: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
    for h in range(strata):
        reached: dict[int, tuple[float, tuple[int, ...]]] = {}
        for start, (deviation, path) in ways.items():
            over = int(np.searchsorted(roots, roots[start] + share))
            for stop in (over - 1, over) if h < strata - 1 else (count,):
                if start < stop <= count and before[stop] - before[start] >= least_size:
                    way = deviation + (roots[stop] - roots[start] - share) ** 2, (*path, stop)
                    reached[stop] = min(reached.get(stop, way), way)
        ways = reached
    if not ways:
        raise InfeasibleError(
            f"The cumulative √f rule cannot group {count} classes into {strata} strata of at least "
            f"{least_size} units. Use more classes, fewer strata, or another method."
        )
    return np.asarray(edges[list(ways[count][1][:-1])])
