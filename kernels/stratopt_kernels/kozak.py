"""Kozak's random search: move one boundary by a random step, and keep the move if it helps."""

from typing import NamedTuple

import numpy as np

from .allocation import BUDGET, SHARE, allocate_shares, totals
from .cuts import is_large_enough
from .hashing import scramble
from .incumbent import fill_share
from .jit import Floats, Ints, Records, inline, kernel, step
from .segments import Rows, segment

INFEASIBLE = 1e300


class Scoring(NamedTuple):
    """A goal of `allocate`, met by Neyman allocation or by shares size**a * |total|**b."""

    goal: int
    limit: float
    neyman: bool
    size_power: float
    total_power: float


@step
def _scale_shares(shares: Records, weights: Floats, scale: float) -> tuple[float, float]:
    for h in range(len(shares)):
        share = shares[h]
        share.units = min(max(np.floor(scale * weights[h] + 0.5), share.least), share.most)
    return totals(shares)


@step
def _allocate_by_weight(shares: Records, weights: Floats, goal: int, limit: float) -> None:
    low, high = np.inf, 0.0
    for h in range(len(shares)):
        low = min(low, 0.25 / weights[h])
        high = max(high, (shares[h].most + 1) / weights[h])
    while high > low * (1 + 1e-9):
        scale = np.sqrt(low) * np.sqrt(high)
        cost, variance = _scale_shares(shares, weights, scale)
        if cost <= limit if goal == BUDGET else variance > limit:
            low = scale
        else:
            high = scale
    _scale_shares(shares, weights, low if goal == BUDGET else high)


@step
def _score(shares: Records, weights: Floats, fixed: Floats, rule: Scoring) -> tuple[float, float]:
    """Lower is better. Of two designs that miss the goal, the nearer one wins."""
    unavoidable = 0.0
    for h in range(len(fixed)):
        unavoidable += fixed[h]
    limit = rule.limit if rule.goal == BUDGET else rule.limit - unavoidable
    if rule.neyman:
        allocate_shares(shares, rule.goal, limit)
    else:
        _allocate_by_weight(shares, weights, rule.goal, limit)
    cost, variance = totals(shares)
    if rule.goal == BUDGET:
        return (variance + unavoidable, cost) if cost <= limit else (INFEASIBLE, cost)
    return (cost if variance <= limit else INFEASIBLE), variance + unavoidable


@step
def _set_stratum(
    rows: Rows,
    stages: Records,
    cuts: Ints,
    rule: Scoring,
    work: tuple[Records, Floats, Floats],
    h: int,
) -> None:
    shares, weights, fixed = work
    moments = segment(rows, cuts[h], cuts[h + 1])
    fixed[h] = fill_share(stages[h], moments, shares[h])
    total = abs(stages[h].survival * moments.units * (moments.anchor + moments.offset))
    weights[h] = max(moments.units**rule.size_power * total**rule.total_power, 1e-150)


@inline
def _uniform(state: np.uint64) -> float:
    return float(state >> np.uint64(11)) / 2.0**53


@kernel
def wander(
    rows: Rows,
    stages: Records,
    allowed: Ints,
    places: Ints,
    rule: Scoring,
    seed: np.uint64,
    patience: int,
    effort: Floats,
) -> float:
    """Improve the valid cuts `allowed[places]` until `patience` moves in a row have failed.

    `effort` holds the strata evaluated so far, and the most that may be; another thread may lower
    that. Returns the variance (for a budget) or cost (for a variance) reached, or INFEASIBLE.
    """
    count = len(stages)
    cuts = np.empty(count + 1, np.int64)
    work = np.empty(count, SHARE), np.empty(count), np.empty(count)
    for h in range(count + 1):
        cuts[h] = allowed[places[h]]
    for h in range(count):
        _set_stratum(rows, stages, cuts, rule, work, h)
    best, failures, state = _score(work[0], work[1], work[2], rule), 0, seed
    while count > 1 and failures < patience and effort[0] < effort[1]:
        failures += 1
        effort[0] += count
        state = scramble(state)
        h = 1 + int(_uniform(state) * (count - 1))
        state = scramble(state)
        # Steps of every order of magnitude, up to the room between the neighbouring boundaries.
        stride = int((places[h + 1] - places[h - 1] + 1.0) ** _uniform(state))
        place = places[h] + (stride if state & np.uint64(1) else -stride)
        if not (
            0 <= place < len(allowed)
            and is_large_enough(rows, stages[h - 1], cuts[h - 1], allowed[place])
            and is_large_enough(rows, stages[h], allowed[place], cuts[h + 1])
        ):
            continue
        cuts[h] = allowed[place]
        for moved in range(h - 1, h + 1):
            _set_stratum(rows, stages, cuts, rule, work, moved)
        score = _score(work[0], work[1], work[2], rule)
        if score < best:
            best, places[h], failures = score, place, 0
            continue
        cuts[h] = allowed[places[h]]
        for moved in range(h - 1, h + 1):
            _set_stratum(rows, stages, cuts, rule, work, moved)
    return best[0]
