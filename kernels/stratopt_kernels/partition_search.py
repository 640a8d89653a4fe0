"""Iterated local search for each block's groups: shake them, descend, and keep what is better.

`regroup` works at fixed prices. Prices alone cannot tell which whole sample will just meet several
limits, so `squeeze` then fixes the cost, and lowers the worst share of any limit.
"""

from typing import NamedTuple

import numpy as np

from .jit import Floats, Ints, Record, inline, kernel, step
from .partition_moves import (
    NO,
    YES,
    Blocks,
    CellArrays,
    Partition,
    copy_slots,
    descend,
    goes_on,
    mark_seen,
    new_partition,
    shake,
    spread_of,
    sweep,
    tally,
    weigh,
)
from .several_prices import Terms

_BALANCING_ROUNDS = 12  # of moving prices and cells in turn; more rescues few trials
_BALANCING_POWER = 2.0  # how hard a price follows its limit's share; more overshoots
_DRIFT = 1.02  # of the prices' sum after each trial, towards the sum that buys the fixed cost
_TOLERATED = 0.004  # how much worse a share the search moves on from, to leave a local optimum
_LEAST_PRICE = 1e-3  # of the prices' sum, so that a limit which starts to bind is soon heard


class Limits(NamedTuple):
    """Each block's own limits: those from starts[b] to the next. Each is at most 1."""

    starts: Ints
    terms: Terms  # by block
    prices: Floats
    costs: Floats  # this and the next by block: of its design so far, which meets the limits
    steps: Floats  # the saving to try for; at 0, the cost stays and the limits' shares must fall


@step
def _record(partition: Partition, blocks: Blocks) -> None:
    for c in range(partition.first, partition.last):
        blocks.slot[c] = partition.slot[c]
        blocks.units[c] = partition.groups[partition.slot[c]].units


@step
def _restore(cells: CellArrays, partition: Partition, kept: Ints) -> float:
    copy_slots(partition, kept, partition.slot)
    tally(cells, partition)
    return weigh(cells, partition, NO)


@kernel
def regroup(cells: CellArrays, weights: Floats, blocks: Blocks, chosen: Ints) -> None:
    """Lower the value of the `chosen` blocks' groups. `weights` are by block and variable."""
    slot, seen = blocks.slot.copy(), np.empty(len(blocks.slot), np.int64)
    for b in chosen:
        partition = new_partition(cells, blocks, b, slot, seen)
        for v in range(weights.shape[1]):
            partition.weights[v] = weights[b, v]
        _restore(cells, partition, blocks.slot)
        mark_seen(partition, NO)
        best = descend(cells, partition)
        _record(partition, blocks)
        while goes_on(partition):
            mark_seen(partition, YES)
            shake(cells, partition)
            value = descend(cells, partition)
            if value < best:
                best = value
                _record(partition, blocks)
            else:
                _restore(cells, partition, blocks.slot)


@step
def _fill_weights(terms: Terms, b: int, prices: Floats, total: float, weights: Floats) -> None:
    """The weights that `prices`, which add up to 1, give when they are scaled to `total`."""
    for v in range(len(weights)):
        weights[v] = 0.0
    for t in range(terms.starts[b], terms.starts[b + 1]):
        weights[terms.figure[t] - 1] += total * prices[terms.limit[t]] * terms.scale[t]


@step
def _cost(partition: Partition) -> float:
    total = 0.0
    for g in range(len(partition.groups)):
        group = partition.groups[g]
        if group.population > 0:
            total += group.units * (group.cost / group.population)
    return total


@inline
def _gain(cells: CellArrays, group: Record, units: float) -> float:
    """The weighted variance that one unit more than `units` saves, for its cost."""
    spread = spread_of(cells, group.population, group.squares)
    return float(spread * group.population**3 / (group.answers * group.cost * units * (units + 1)))


@step
def _spend(cells: CellArrays, partition: Partition, budget: float) -> bool:
    """Drop the least useful units and add the most useful, to fit a budget. False if none fit."""
    groups, left = partition.groups, budget * (1 + 1e-12) - _cost(partition)
    while True:
        chosen, best, by = -1, -np.inf, 1.0 if left >= 0 else -1.0
        for g in range(len(groups)):
            group = groups[g]
            if group.population == 0:
                continue
            merit, has_room = -np.inf, group.units < min(partition.most, group.population)
            if by < 0 and group.units > partition.least:
                merit = -_gain(cells, group, group.units - 1)
            elif has_room and group.cost <= left * group.population and group.squares > 0:
                merit = _gain(cells, group, group.units)
            if merit > best:
                chosen, best = g, merit
        if chosen < 0:
            return left >= 0
        unit_cost = groups[chosen].cost / groups[chosen].population
        groups[chosen].units += by
        left -= by * unit_cost
        partition.counters[0].work += len(groups) / 2


@step
def _fill_shares(
    cells: CellArrays, limits: Limits, b: int, partition: Partition, shares: Floats
) -> float:
    """Work out the share of each of a block's limits that it uses, and return the greatest."""
    terms, worst = limits.terms, 0.0
    for j in range(limits.starts[b], limits.starts[b + 1]):
        shares[j] = 0.0
    for g in range(len(partition.groups)):
        group = partition.groups[g]
        if group.population > 0:
            factor = max(group.population**2 / (group.answers * group.units) - 1, 0.0)
            for t in range(terms.starts[b], terms.starts[b + 1]):
                squares = partition.squares[g, terms.figure[t] - 1]
                spread = spread_of(cells, group.population, squares)
                shares[terms.limit[t]] += terms.scale[t] * spread * factor
                worst = max(worst, shares[terms.limit[t]])
    return worst


@step
def _lean_on_worst(limits: Limits, b: int, prices: Floats, shares: Floats, worst: float) -> float:
    """Move the prices towards the limits with high shares. Returns the shares' mean, as priced."""
    mean = total = 0.0
    for j in range(limits.starts[b], limits.starts[b + 1]):
        mean += prices[j] * shares[j]
        prices[j] = max(prices[j] * (shares[j] / worst) ** _BALANCING_POWER, _LEAST_PRICE)
        total += prices[j]
    for j in range(limits.starts[b], limits.starts[b + 1]):
        prices[j] /= total
    return mean


class _Attempt(NamedTuple):
    """Room for the work on one block at a time."""

    prices: Floats
    shares: Floats
    slot: Ints  # this and the next two: of the round with the lowest worst share
    units: Floats
    cost: Floats


@step
def _balance(
    cells: CellArrays, limits: Limits, b: int, partition: Partition, trial: _Attempt,
    budget: float, total: float, bar: float,
) -> float:  # fmt: skip
    """The lowest worst share that a few rounds of moves reach within a budget.

    It gives up once the shares' priced mean, which the worst cannot be below, is above `bar`.
    """
    lowest = np.inf
    for turn in range(_BALANCING_ROUNDS):
        weigh(cells, partition, NO)
        if not _spend(cells, partition, budget):
            break
        weigh(cells, partition, YES)
        mark_seen(partition, NO)
        has_moved = sweep(cells, partition, YES)
        tally(cells, partition)
        weigh(cells, partition, YES)
        if not _spend(cells, partition, budget):
            break
        worst = _fill_shares(cells, limits, b, partition, trial.shares)
        if worst < lowest:
            lowest, trial.cost[0] = worst, _cost(partition)
            for c in range(partition.first, partition.last):
                trial.slot[c] = partition.slot[c]
                trial.units[c] = partition.groups[partition.slot[c]].units
        if worst == 0 or not goes_on(partition):
            break
        mean = _lean_on_worst(limits, b, trial.prices, trial.shares, worst)
        if (mean > bar and turn > 0) or (mean > 0.9999 * worst and not has_moved):
            break
        _fill_weights(limits.terms, b, trial.prices, total, partition.weights)
    return lowest


@step
def _squeeze_block(
    cells: CellArrays, limits: Limits, blocks: Blocks, b: int, partition: Partition,
    trial: _Attempt, kept: Ints,
) -> None:  # fmt: skip
    prices, total = limits.prices, 0.0
    for j in range(limits.starts[b], limits.starts[b + 1]):
        total += prices[j]
    for j in range(limits.starts[b], limits.starts[b + 1]):
        prices[j] /= total
    budget, to_beat, current = limits.costs[b] - limits.steps[b], 1.0, np.inf
    is_shaken = False
    while goes_on(partition) and to_beat > 0:
        for j in range(limits.starts[b], limits.starts[b + 1]):
            trial.prices[j] = prices[j]
        _fill_weights(limits.terms, b, prices, total, partition.weights)
        _restore(cells, partition, kept)
        if is_shaken:
            mark_seen(partition, YES)
            shake(cells, partition)
            descend(cells, partition)
            drift = _DRIFT if _cost(partition) <= budget else 1 / _DRIFT
        else:
            is_shaken, drift = True, 1.0
        bar = current * (1 + _TOLERATED)
        worst = _balance(cells, limits, b, partition, trial, budget, total, bar)
        total = min(max(total * drift, 1e-3 * limits.costs[b]), 1e6 * limits.costs[b])
        if not worst < bar:
            continue
        current = worst
        copy_slots(partition, trial.slot, kept)
        for j in range(limits.starts[b], limits.starts[b + 1]):
            prices[j] = trial.prices[j]
        if worst < to_beat:
            for c in range(partition.first, partition.last):
                blocks.slot[c], blocks.units[c] = trial.slot[c], trial.units[c]
            if limits.steps[b] > 0:
                budget, current, is_shaken = trial.cost[0] - limits.steps[b], np.inf, False
            else:
                to_beat = worst


@kernel
def squeeze(cells: CellArrays, limits: Limits, blocks: Blocks, chosen: Ints) -> None:
    """Give the `chosen` blocks cheaper designs within their limits, where any are found."""
    count, width = len(blocks.slot), len(limits.prices)
    slot, kept, seen = blocks.slot.copy(), blocks.slot.copy(), np.empty(count, np.int64)
    trial = _Attempt(np.empty(width), np.empty(width), slot.copy(), np.empty(count), np.empty(1))
    for b in chosen:
        partition = new_partition(cells, blocks, b, slot, seen)
        _squeeze_block(cells, limits, blocks, b, partition, trial, kept)
