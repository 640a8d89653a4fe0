"""Sharing a sample among domains: the price that known designs suggest, and what bounds allow.

V(m) is a domain's least variance at a cost of at most m. Domain d's designs, probes or options are
those from starts[d] to starts[d + 1].
"""

import numpy as np

from .allocation import BUDGET, PRICED, VARIANCE, allocate_shares, totals
from .incumbent import LEEWAY
from .jit import Floats, Ints, Records, inline, kernel, plain_int, step
from .records import record_type

# What one search showed. V(m) >= bound - price * m for every m up to `cap`: a search at a price
# has no cap, and a search within a budget has the price 0.
PROBE = record_type([(name, "f8") for name in ("price", "cap", "bound")])
# The costs that a domain may have, and a bound on its least V(m) + price * m among them.
RANGE = record_type([(name, "f8") for name in ("floor", "ceiling", "lowest", "first", "last")])

_PRICE_RANGE = 1e-290, 1e290  # in which a price times a sample size is still a normal float
_PRICE_PRECISION = 1e-9  # relative; finer tells closer designs apart, in more steps of bisection


@kernel
def meet_limits(shares: Records, fixed: Floats, limits: Floats) -> None:
    """Raise each design's least sample sizes until it meets its domain's limit on the variance.

    shares[i] are the strata of design i, and fixed[i] its variance that no sample removes. That is
    made infinite if the design cannot meet the limit.
    """
    for i in range(len(shares)):
        if limits[i] < np.inf:
            allowed = limits[i] * (1 + LEEWAY) - fixed[i]
            allocate_shares(shares[i], plain_int(VARIANCE), allowed)
            if totals(shares[i])[1] > allowed:
                fixed[i] = np.inf
            for h in range(shares.shape[1]):
                shares[i, h].least = shares[i, h].units


@step
def _choose(
    shares: Records, fixed: Floats, starts: Ints, price: float, chosen: Ints, values: Floats
) -> tuple[float, float]:
    """Choose each domain's design with the least variance + price * cost. Returns their totals."""
    all_cost = all_variance = 0.0
    for d in range(len(chosen)):
        values[d], best_cost, best_variance = np.inf, 0.0, 0.0
        for i in range(starts[d], starts[d + 1]):
            allocate_shares(shares[i], plain_int(PRICED), price)
            cost, variance = totals(shares[i])
            if variance + fixed[i] + price * cost < values[d]:
                best_cost, best_variance = cost, variance + fixed[i]
                chosen[d], values[d] = i, best_variance + price * cost
        all_cost += best_cost
        all_variance += best_variance
    return all_cost, all_variance


@kernel
def find_price(
    shares: Records,
    fixed: Floats,
    starts: Ints,
    goal: int,
    limit: float,
    price: float,
    chosen: Ints,
    values: Floats,
) -> float:
    """The price at which the known designs just meet a BUDGET or a VARIANCE, from a guess.

    chosen[0] and chosen[1] get each domain's design just below that price and just above it, and
    `values` its variance + price * cost.
    """
    cheap, dear, stride = 0.0, np.inf, 1.01
    while _PRICE_RANGE[0] < price < _PRICE_RANGE[1] and dear > cheap * (1 + _PRICE_PRECISION):
        cost, variance = _choose(shares, fixed, starts, price, chosen[1], values)
        if cost <= limit if goal == BUDGET else variance > limit:
            dear = price
        else:
            cheap = price
        stride = min(stride * stride, 1e16)
        if cheap == 0:
            price = dear / stride
        elif dear == np.inf:
            price = cheap * stride
        else:
            price = np.sqrt(cheap) * np.sqrt(dear)
    if dear == np.inf:  # even the least sample is enough, or all that can be afforded
        dear = cheap
    _choose(shares, fixed, starts, cheap, chosen[0], values)
    _choose(shares, fixed, starts, dear, chosen[1], values)
    return dear


@inline
def _lower(probes: Records, cost: float) -> float:
    """The highest bound on V(cost)."""
    lower = 0.0
    for i in range(len(probes)):
        if cost <= probes[i].cap * (1 + LEEWAY):
            lower = max(lower, probes[i].bound - probes[i].price * cost * (1 + LEEWAY))
    return lower


@step
def _lowest_from(known: Records, price: float, first: float, last: float) -> float:
    """A bound on V(m) + price * m from `first` to `last`: by one line, or two about the price."""
    lowest = price * first
    for i in range(len(known)):
        below = known[i]
        if below.cap < np.inf:
            continue
        worst = first if below.price <= price else last
        lowest = max(lowest, below.bound + (price - below.price) * worst)
        for j in range(len(known)):
            above = known[j]
            if above.cap == np.inf and below.price < price < above.price:
                share = (price - below.price) / (above.price - below.price)
                lowest = max(lowest, (1 - share) * below.bound + share * above.bound)
    return lowest


@kernel
def bound_domains(
    probes: Records, starts: Ints, price: float, cost_step: float, ranges: Records
) -> None:
    """Set each RANGE's `lowest`. The floor is taken apart, since V is often known there."""
    for d in range(len(ranges)):
        costs, known = ranges[d], probes[starts[d] : starts[d + 1]]
        costs.lowest = _lower(known, costs.floor) + price * costs.floor
        if costs.floor + cost_step <= costs.ceiling * (1 + LEEWAY):
            rest = _lowest_from(known, price, costs.floor + cost_step, costs.ceiling)
            costs.lowest = min(costs.lowest, rest)


@kernel
def narrow_ranges(
    probes: Records, starts: Ints, price: float, room: float, ranges: Records
) -> None:
    """Set each RANGE's `first` and `last`: outside them, it is more than `room` above `lowest`."""
    for d in range(len(ranges)):
        costs, top = ranges[d], ranges[d].lowest + room
        costs.first, costs.last = costs.floor, min(costs.ceiling, top / price)
        for i in range(starts[d], starts[d + 1]):
            probe = probes[i]
            if probe.cap == np.inf and probe.price > price:
                costs.first = max(costs.first, (probe.bound - top) / (probe.price - price))
            elif probe.cap == np.inf and probe.price < price:
                costs.last = min(costs.last, (top - probe.bound) / (price - probe.price))


@kernel
def fill_lower(probes: Records, starts: Ints, domains: Ints, costs: Floats, out: Floats) -> None:
    """out[i] gets the highest bound on V(costs[i]) in domains[i]."""
    for i in range(len(out)):
        out[i] = _lower(probes[starts[domains[i]] : starts[domains[i] + 1]], costs[i])
