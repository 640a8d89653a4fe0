"""Brute force for several study variables and several stratifiers."""

import itertools
import math

import numpy as np

from .naive import stratifications, variance


def at(value, h):
    return value[h] if isinstance(value, list) else value


def frontier_of(groups, ys, whole=(), **o):
    """Every allocation to these groups of rows, as an array of (cost, each variable's variance)."""
    rows = np.zeros((1, 1 + len(ys)))
    for h, members in enumerate(groups):
        stage, size = min(h, o["strata"] - 1), len(members)
        first = size if h in whole else min(o.get("min_n", 2), size)
        units = np.arange(first, (size if h in whole else min(o.get("max_n", size), size)) + 1)
        factor = size / (units * at(o.get("response_rate", 1.0), stage)) - 1
        spreads = [size * variance(y[members], o.get("ddof", 1)) for y in ys]
        added = np.column_stack((at(o.get("cost", 1.0), stage) * units, np.outer(factor, spreads)))
        rows = (rows[:, None] + added).reshape(-1, rows.shape[1])
    return rows


def lines(x, rows, strata):
    order = rows[np.argsort(x[rows])]
    return [
        [order[i:j] for i, j in itertools.pairwise(cuts)]
        for cuts in stratifications(x[order], strata)
    ]


def trees(xs, rows, strata):
    """Every partition that a tree of cuts can make, once."""

    def grow(members, count):
        if count == 1:
            yield frozenset([tuple(members)])
        for x, below in itertools.product(xs, range(1, count)):
            for cut in np.unique(x[members])[:-1]:
                lower, upper = (
                    grow(members[x[members] <= cut], below),
                    grow(members[x[members] > cut], count - below),
                )
                yield from (a | b for a, b in itertools.product(lower, upper))

    return [[np.array(members) for members in sorted(parts)] for parts in set(grow(rows, strata))]


def designs(xs, ys, rows, certain=None, **o):
    """As `frontier_of`, over every valid way to cut these rows."""
    aside = [] if certain is None or not certain[rows].any() else [rows[certain[rows]]]
    rows, strata = (rows[~certain[rows]] if aside else rows), o["strata"]
    ways = lines(xs[0], rows, strata) if len(xs) == 1 else trees(xs, rows, strata)
    whole = range(strata - o.get("take_all", 0), strata + 1)
    found = [
        frontier_of([*groups, *aside], ys, whole, **o)
        for groups in ways
        if min(map(len, groups)) >= max(o.get("min_size", 2), o.get("min_n", 2))
    ]
    return np.vstack(found) if found else None


def least_cost(found, allowed):
    met = (found[:, 1:] <= np.asarray(allowed) * (1 + 1e-12)).all(axis=1)
    return found[met, 0].min(initial=math.inf)
