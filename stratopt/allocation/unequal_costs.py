"""Allocation at unequal costs, where rounding is a knapsack: bound it, and solve it if small."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats
from stratopt_kernels.allocation import PRICED, allocate

from .pareto_front import options_between, pareto_front
from .strata import cost_step_of

# The exact recursion is tried up to so many undecided strata, and so much work. More proves more
# allocations, and takes longer over those that it cannot.
_MAX_OPEN_STRATA, _MAX_WORK = 2_000, 1e6


def _terms(shares: NDArray[Any], units: Floats) -> Floats:
    return np.asarray(shares["spread"] * (shares["population"] - units) / np.maximum(units, 1))


def _totals(shares: NDArray[Any], units: Floats) -> tuple[float, float]:
    return float(shares["cost"] @ units), float(_terms(shares, units).sum())


def _units_at(shares: NDArray[Any], price: float) -> Floats:
    allocate(shares, PRICED, price)
    return np.array(shares["units"])


def _best_price(shares: NDArray[Any], limit: float, price: float, by_variance: bool) -> float:
    """Where the priced allocation crosses the limit, which is where its bound is highest."""

    def is_dear(trial: float) -> bool:
        cost, variance = _totals(shares, _units_at(shares, trial))
        return variance > limit if by_variance else cost <= limit

    cheap, dear = price * 1e-6, price * 1e12
    for _ in range(45):
        price = math.sqrt(cheap) * math.sqrt(dear)
        cheap, dear = (cheap, price) if is_dear(price) else (price, dear)
    return price


def _ranges(
    shares: NDArray[Any], centre: Floats, price: float, room: float
) -> tuple[Floats, Floats]:
    """Each stratum's sample sizes that cost at most `room` more than its best, at this price."""
    weight, unit = shares["spread"] * shares["population"], price * shares["cost"]
    allowed = weight / np.maximum(centre, 1) + unit * centre + room
    root = allowed * np.sqrt(np.maximum(1 - 4 * (weight / allowed) * (unit / allowed), 0.0))
    low, high = 2 * weight / (allowed + root) - 1e-6, (allowed + root) / (2 * unit) + 1e-6
    high = np.where(weight > 0, np.floor(high), centre)
    return np.clip(np.ceil(low), shares["least"], centre), np.clip(high, centre, shares["most"])


def improve(
    shares: NDArray[Any], limit: float, price: float, by_variance: bool
) -> tuple[Floats, float]:
    """Better the `units` in `shares`. Returns the best found, and how much lower any could be."""
    units = np.array(shares["units"])
    cost, variance = _totals(shares, units)
    step = cost_step_of(shares["cost"].tolist())
    if step and not by_variance:
        limit = min(limit, step * math.floor(limit / step) * (1 + 1e-13))
    price = _best_price(shares, limit, price, by_variance)
    centre = _units_at(shares, price)
    priced_cost, priced_variance = _totals(shares, centre)
    if by_variance:
        room = limit - priced_variance + price * (cost - priced_cost)
    else:
        room = variance - priced_variance + price * (limit - priced_cost)
    room = max(room, 0.0) + 1e-13 * (variance + price * cost)
    low, high = _ranges(shares, centre, price, room)
    open_ = np.flatnonzero(high > low)
    front = None
    if len(open_) <= _MAX_OPEN_STRATA and (high - low).sum() <= _MAX_WORK:
        starts, owner, sizes = options_between(low[open_], high[open_])
        listed = shares[open_[owner]]
        costs, variances = listed["cost"] * sizes, _terms(listed, sizes)
        front = pareto_front(starts, costs, variances, price, room, _MAX_WORK)
    if front is None:
        gap = room / price if by_variance else room
        return units, step * math.floor(gap / step) if step and by_variance else gap
    closed = high == low
    spent, left = _totals(shares[closed], centre[closed])
    meets = front.variance + left <= limit if by_variance else front.cost + spent <= limit
    if meets.any():
        if by_variance:  # equal costs may differ by rounding, and then the least variance wins
            meets &= front.cost <= front.cost[meets][0] + 1e-13 * cost
        centre[open_] = sizes[front.choices(int(np.flatnonzero(meets)[-1]))]
        units = centre
    return units, 0.0
