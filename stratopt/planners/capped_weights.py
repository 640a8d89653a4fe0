"""The fewest items to examine, so that no item's weight times its amount can pass a cap.

A stratum whose greatest amount is u can hold n · cap / u items for a sample of n. Working down from
the largest item, leaving fewer items is never worse. So it is enough to know, for each number of
strata and of sampled items, the fewest items that can be left, which is a dynamic programme.
"""

from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.progress import tell

_MOST_STATES = 6000  # sample sizes that are told apart; past that they move in blocks


class Plan(NamedTuple):
    cuts: Ints  # from 0 to the number of items
    sample_sizes: Ints
    bound: int  # no plan has a smaller sample


def _sweep(x: Floats, cap: float, strata: int, min_n: int, sizes: Ints) -> list[tuple[Ints, Ints]]:
    """After each stratum, by sample size: the fewest items left, and the state that led there."""
    next_cut = np.concatenate(([0], np.searchsorted(x, x, "right")))  # equal amounts stay together
    left, layers = np.full(len(sizes), len(x)), []
    for done in range(strata):
        tell("Planning the audit", done / strata)
        best, origin = left.copy(), np.arange(len(sizes))
        for state in np.flatnonzero((np.diff(left, prepend=-1) != 0) & (left > 0)).tolist():
            stop, n = left[state], sizes[: len(sizes) - state]
            held = np.where(n < min_n, n, np.clip(n * (cap / x[stop - 1]), n, len(x) + n))
            reached = next_cut[np.maximum(stop - held.astype(np.int64), 0)]
            better = np.flatnonzero(reached < best[state:])
            best[state + better], origin[state + better] = reached[better], state
        layers.append((left := best, origin))
    return layers


def fewest_items(x: Floats, cap: float, strata: int, min_n: int) -> Plan:
    """The strata and sample sizes that keep every weighted amount within `cap`, in fewest items.

    For positive amounts in rising order, and at most this many strata.
    """
    most = int(1.5 * np.minimum(x / cap, 1).sum()) + strata * min_n
    while True:
        block = -(-most // _MOST_STATES)
        layers = _sweep(x, cap, strata, min_n, np.arange(0, most + block, block))
        if not layers[-1][0][-1]:
            break
        most = min(2 * most, max(len(x), most + 1))
    needed = [int(np.argmin(left)) if not left[-1] else most + 1 for left, _ in layers]
    state, cuts = needed[-1], [len(x)]
    bound = state * block - strata * (block - 1)  # rounding each stratum up to a block adds less
    for left, origin in layers[needed.index(state) :: -1]:
        cuts.append(left[state])
        state = origin[state]
    edges = np.unique(cuts)
    size = np.diff(edges)
    taken = np.minimum(np.maximum(np.ceil(size * x[edges[1:] - 1] / cap), min_n), size)
    total = int(taken.sum())
    return Plan(edges, taken.astype(np.int64), total if strata == 1 else min(max(bound, 1), total))
