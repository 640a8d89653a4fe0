"""Whole sample sizes for given strata, within a budget or down to a variance."""

import numpy as np

from .costs import best_units
from .jit import Record, Records, inline, kernel, step
from .records import record_type

# A stratum's variance is spread (population - units) / units; spread is N S².
SHARE = record_type(
    [(name, "f8") for name in ("spread", "population", "least", "most", "cost", "units")]
)

BUDGET, VARIANCE, PRICED = range(3)


@inline
def _gain(share: Record, units: float) -> float:
    """The variance that one more unit saves, for each unit of cost."""
    return float(share.spread * share.population / (units * (units + 1) * share.cost))


@inline
def _units_at(share: Record, price: float) -> float:
    return best_units(share.spread * share.population, price * share.cost, share.least, share.most)


@inline
def _is_open(share: Record) -> bool:
    return bool(share.spread > 0 and share.units < share.most)


@step
def totals(shares: Records) -> tuple[float, float]:
    """Cost and variance."""
    cost = variance = 0.0
    for h in range(len(shares)):
        share = shares[h]
        cost += share.cost * share.units
        if share.spread > 0:
            variance += share.spread * (share.population - share.units) / share.units
    return cost, variance


@step
def _set_price(shares: Records, price: float) -> float:
    """Give each stratum its best sample size at a price, and return their sum."""
    count = 0.0
    for h in range(len(shares)):
        shares[h].units = _units_at(shares[h], price)
        count += shares[h].units
    return count


@step
def _is_short(shares: Records, goal: int, limit: float) -> bool:
    """Whether the goal calls for more units: the budget holds, or the variance is too high."""
    cost, variance = totals(shares)
    return cost <= limit if goal == BUDGET else variance > limit


@step
def _fill_ties(shares: Records, goal: int, limit: float, price: float) -> None:
    """Hand out units of equal gain in order of stratum, stopping short of the goal."""
    cost, variance = totals(shares)
    for h in range(len(shares)):
        share = shares[h]
        if _units_at(share, price) > share.units:
            saved = _gain(share, share.units) * share.cost
            if cost + share.cost <= limit if goal == BUDGET else variance - saved > limit:
                share.units += 1
                cost += share.cost
                variance -= saved


@step
def _fill_greedily(shares: Records, goal: int, limit: float, price: float) -> float:
    """Add the best units one by one until the goal is reached. Returns the last one's gain."""
    while True:
        cost, variance = totals(shares)
        if goal == VARIANCE and variance <= limit:
            return price
        best, best_gain = -1, 0.0
        for h in range(len(shares)):
            share = shares[h]
            affordable = goal != BUDGET or cost + share.cost <= limit
            if affordable and _is_open(share) and _gain(share, share.units) > best_gain:
                best, best_gain = h, _gain(share, share.units)
        if best < 0:
            return price
        shares[best].units += 1
        price = best_gain


@step
def allocate_shares(shares: Records, goal: int, limit: float) -> float:
    """`allocate`, for kernels. It bisects on the price, and adds the last few units singly."""
    if goal == PRICED:
        _set_price(shares, limit)
        return limit
    cheap, dear, many, few = np.inf, 0.0, 0.0, 0.0
    for h in range(len(shares)):
        share = shares[h]
        share.units = share.least
        few += share.least
        many += share.most
        if _is_open(share):
            cheap = min(cheap, _gain(share, share.most))
            dear = max(dear, _gain(share, share.least))
    if dear == 0 or not _is_short(shares, goal, limit):
        return dear
    dear *= 1 + 1e-9
    while many - few > 2 and dear > cheap * (1 + 1e-14):
        price = np.sqrt(cheap) * np.sqrt(dear)
        if not cheap < price < dear:
            break
        count = _set_price(shares, price)
        if _is_short(shares, goal, limit):
            dear, few = price, count
        else:
            cheap, many = price, count
    _set_price(shares, dear)
    if many - few > 2:
        _fill_ties(shares, goal, limit, cheap)
    return _fill_greedily(shares, goal, limit, dear)


@kernel
def allocate(shares: Records, goal: int, limit: float) -> float:
    """Set each SHARE's `units`, and return the marginal price of cost in variance.

    The goal is the least variance within a BUDGET, the least cost that reaches a VARIANCE, or the
    least variance + limit * cost (PRICED). The units are the best there are where costs are equal.
    Units that save nothing are not spent. Where the goal is out of reach, the units are the
    nearest to it.
    """
    return allocate_shares(shares, goal, limit)
