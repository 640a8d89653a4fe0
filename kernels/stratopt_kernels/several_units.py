"""Whole sample sizes for fixed strata under several limits on the variance."""

import heapq
from typing import NamedTuple

import numpy as np

from .costs import best_units
from .jit import Floats, Ints, Records, allocating, inline, kernel, plain_int, step
from .records import record_type

SAMPLE = record_type(
    [(name, "f8") for name in ("population", "response", "cost", "least", "most", "units")]
)

_CAP = 1 + 5e-14  # so that rounding never decides whether a limit is met
_SWAP_STRATA = 80  # past this, trying every pair of strata costs too much
_MOST_SAVED = 200  # units that swaps may save in one group of strata, so that they end soon
_COARSE = 1e-4  # a large sample size first moves by this share of itself, and not by single units


class Loads(NamedTuple):
    """Stratum h adds load[i] (N / (n response) - 1) to limit[i], for i from start[h] to the next.

    A limit is met while its sum, called `used`, is at most 1. Anything above that is its excess.
    """

    start: Ints
    limit: Ints
    load: Floats


@inline
def _factor(samples: Records, h: int, units: float) -> float:
    """N / (n response) - 1, which turns stratum h's loads into shares of the limits."""
    responding = units * samples[h].response
    return float((samples[h].population - responding) / responding)


@inline
def _weight(loads: Loads, samples: Records, h: int, prices: Floats) -> float:
    """The w for which stratum h's priced use of the limits is w / n and a constant."""
    total = 0.0
    for i in range(loads.start[h], loads.start[h + 1]):
        total += prices[loads.limit[i]] * loads.load[i]
    return float(total * samples[h].population / samples[h].response)


@step
def _fill_used(loads: Loads, samples: Records, used: Floats) -> None:
    for j in range(len(used)):
        used[j] = 0.0
    for h in range(len(samples)):
        factor = _factor(samples, h, samples[h].units)
        for i in range(loads.start[h], loads.start[h + 1]):
            used[loads.limit[i]] += loads.load[i] * factor


@inline
def next_stride(stride: float, is_broken: bool) -> float:
    """The log of a price's next factor, which grows while its limit keeps missing one way."""
    sign = 1.0 if is_broken else -1.0
    growth = 1.2 if stride * sign > 0 else 0.5
    return sign * (min(abs(stride) * growth, 1.0) if stride else 0.2)


@kernel
def fit_prices(loads: Loads, samples: Records, prices: Floats, rounds: int) -> float:
    """Move `prices` towards the best for fractional sizes, and return their bound on the cost."""
    count = len(prices)
    trial, strides, used = prices.copy(), np.zeros(count), np.empty(count)
    best = -np.inf
    for _ in range(rounds):
        value = 0.0
        for h in range(len(samples)):
            sample = samples[h]
            sample.units = min(
                max(np.sqrt(_weight(loads, samples, h, trial) / sample.cost), sample.least),
                sample.most,
            )
            value += sample.cost * sample.units
        _fill_used(loads, samples, used)
        for j in range(count):
            value += trial[j] * (used[j] - 1)
        for j in range(count):
            if value > best:
                prices[j] = trial[j]
            strides[j] = next_stride(strides[j], used[j] > 1)
            trial[j] = min(max(trial[j], 1e-6 * samples[0].cost) * np.exp(strides[j]), 1e100)
        best = max(best, value)
    return best


@step
def _move(loads: Loads, samples: Records, h: int, by: float, used: Floats, worth: Floats) -> float:
    """Change a sample size. Returns the change in the limits' excess, each at its `worth`."""
    change = _factor(samples, h, samples[h].units + by) - _factor(samples, h, samples[h].units)
    samples[h].units += by
    excess = 0.0
    for i in range(loads.start[h], loads.start[h + 1]):
        j = loads.limit[i]
        excess -= worth[j] * max(used[j] - _CAP, 0.0)
        used[j] += loads.load[i] * change
        excess += worth[j] * max(used[j] - _CAP, 0.0)
    return excess


@step
def _effect(
    loads: Loads, samples: Records, h: int, by: float, used: Floats, worth: Floats
) -> float:
    """What `_move` would return; infinite if the stratum has no room."""
    sample = samples[h]
    if not sample.least <= sample.units + by <= sample.most:
        return np.inf
    change, excess = _factor(samples, h, sample.units + by) - _factor(samples, h, sample.units), 0.0
    for i in range(loads.start[h], loads.start[h + 1]):
        j = loads.limit[i]
        after = used[j] + loads.load[i] * change
        excess += worth[j] * (max(after - _CAP, 0.0) - max(used[j] - _CAP, 0.0))
    return excess


@inline
def _highest(used: Floats) -> float:
    highest = 0.0
    for j in range(len(used)):
        highest = max(highest, used[j])
    return highest


@inline
def _stride(units: float, room: float) -> float:
    """By how many units a sample size moves at once. `next_stride` is for prices."""
    return max(min(np.floor(_COARSE * units), room), 1.0)


@step
def _relief(loads: Loads, samples: Records, h: int, used: Floats, worth: Floats) -> float:
    """The change in the limits' excess for the cost of one more unit; negative if it helps."""
    return float(_effect(loads, samples, h, 1.0, used, worth) / samples[h].cost)


@allocating
def _add_until_met(loads: Loads, samples: Records, used: Floats, worth: Floats) -> bool:
    """Add the units that help most. False if none are left and a limit is still broken."""
    while True:
        _fill_used(loads, samples, used)  # afresh, since many moves let rounding add up
        if _highest(used) <= _CAP:
            return True
        heap = [(0.0, -1)]  # ends the loop below
        for h in range(len(samples)):
            heapq.heappush(heap, (_relief(loads, samples, h, used, worth), h))
        if not heap[0][0] < 0:
            return False
        while heap[0][0] < 0:  # a unit only ever helps less, so an entry need not be up to date
            relief, h = heap[0]
            if _relief(loads, samples, h, used, worth) <= relief:
                sample = samples[h]
                stride = _stride(sample.units, sample.most - sample.units)
                _move(loads, samples, h, stride, used, worth)
            heapq.heapreplace(heap, (_relief(loads, samples, h, used, worth), h))


@step
def _loss(loads: Loads, samples: Records, h: int, worth: Floats) -> float:
    """What a stratum's last unit is worth, for its cost; infinite if it cannot be spared."""
    sample = samples[h]
    if sample.units <= sample.least:
        return np.inf
    weight = _weight(loads, samples, h, worth)
    return float(weight / (sample.units * (sample.units - 1) * sample.cost))


@allocating
def _drop_unneeded(loads: Loads, samples: Records, used: Floats, worth: Floats) -> None:
    """Remove the units that no limit needs, those worth least first."""
    heap = [(np.inf, -1)]  # ends the loop below
    for h in range(len(samples)):
        heapq.heappush(heap, (_loss(loads, samples, h, worth), h))
    while heap[0][0] < np.inf:
        h = heap[0][1]
        stride = _stride(samples[h].units, samples[h].units - samples[h].least)
        while stride >= 1 and _effect(loads, samples, h, -stride, used, worth) > 0:
            stride = np.floor(stride / 2)
        if stride >= 1:
            _move(loads, samples, h, -stride, used, worth)
        heapq.heapreplace(heap, (_loss(loads, samples, h, worth) if stride >= 1 else np.inf, h))


@step
def _swap_until_met(
    loads: Loads, samples: Records, first: int, last: int, used: Floats, worth: Floats, spare: float
) -> bool:
    """Move single units between some strata while that lowers the excess, for less than `spare`."""
    while True:
        is_met = True
        for i in range(loads.start[first], loads.start[last]):
            if not used[loads.limit[i]] <= _CAP:
                is_met = False
        if is_met:
            return True
        giver, taker, gain = -1, -1, -1e-14 * worth[0]
        for g in range(first, last):
            if samples[g].units < samples[g].most:
                added = _move(loads, samples, g, 1.0, used, worth)
                for h in range(first, last):
                    change = added + _effect(loads, samples, h, -1.0, used, worth)
                    if h != g and change < gain and samples[g].cost - samples[h].cost < spare:
                        giver, taker, gain = h, g, change
                _move(loads, samples, g, -1.0, used, worth)
        if giver < 0:
            return False
        _move(loads, samples, giver, -1.0, used, worth)
        _move(loads, samples, taker, 1.0, used, worth)
        spare -= samples[taker].cost - samples[giver].cost


@step
def _save_by_swaps(
    loads: Loads, samples: Records, first: int, last: int, used: Floats, worth: Floats, kept: Floats
) -> None:
    """Remove one unit at a time from some strata, while swaps among them make up for it."""
    for _ in range(_MOST_SAVED):
        least_missed, least_loss = -1, np.inf
        for h in range(first, last):
            kept[h], loss = samples[h].units, _loss(loads, samples, h, worth)
            if loss < np.inf and _effect(loads, samples, h, -1.0, used, worth) == 0:
                loss = -1 / (1 + loss)  # an unneeded unit comes before any other
            if loss < least_loss:
                least_missed, least_loss = h, loss
        if least_missed < 0:
            return
        _move(loads, samples, least_missed, -1.0, used, worth)
        spare = 0.999 * samples[least_missed].cost
        if not _swap_until_met(loads, samples, first, last, used, worth, spare):
            for h in range(first, last):
                _move(loads, samples, h, kept[h] - samples[h].units, used, worth)
            return


@kernel
def round_units(
    loads: Loads, samples: Records, prices: Floats, domain_starts: Ints, is_started: bool
) -> bool:
    """Set cheap whole `units` that meet every limit, from their own values or from the prices.

    False if not even the most will do. Among many strata, units are swapped within domains only.
    """
    count, highest = len(samples), _highest(prices)
    used, worth, kept = np.empty(len(prices)), np.empty(len(prices)), np.empty(count)
    for j in range(len(prices)):  # above the price, so that breaking an unpriced limit counts too
        worth[j] = prices[j] + 0.05 * highest + samples[0].cost
    if not is_started:
        for h in range(count):
            sample, weight = samples[h], _weight(loads, samples, h, prices)
            sample.units = best_units(weight, sample.cost, sample.least, sample.most)
    if not _add_until_met(loads, samples, used, worth):
        return False
    _drop_unneeded(loads, samples, used, worth)
    if count <= _SWAP_STRATA:
        _save_by_swaps(loads, samples, plain_int(0), count, used, worth, kept)
    else:
        for d in range(len(domain_starts) - 1):
            first, last = domain_starts[d], domain_starts[d + 1]
            if 1 < last - first <= _SWAP_STRATA:
                _save_by_swaps(loads, samples, first, last, used, worth, kept)
    return _add_until_met(loads, samples, used, worth)
