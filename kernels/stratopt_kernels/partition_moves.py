"""Moving cells between groups, each of which is to be a stratum.

Cost has the price 1, and each variable's variance has a weight. A group's value is the least over
whole m of c m + N S² (N / (m r) - 1), where S² is the weighted sum of the variables' variances,
and c and r are its units' mean cost and response rate. So a move takes one pass over the variables.

Cells share a group only within a block. A family is the blocks that share one limit on the number
of groups, and each of its groups has a slot.
"""

from typing import NamedTuple

import numpy as np

from .costs import best_units
from .hashing import scramble
from .jit import Floats, Ints, Record, Records, allocating, inline, step
from .records import record_type

# Over all of a group's units: their number, cost, expected answers and weighted squares.
_SUMS = "population", "cost", "answers", "squares"
GROUP = record_type(
    [(name, "f8") for name in (*_SUMS, "units", "value")] + [("block", "i8"), ("changed", "i8")]
)
# The clock counts changes to groups; work is in moves tried.
COUNTERS = record_type([("clock", "i8"), ("work", "f8"), ("random", "u8")])

_LEAST_GAIN = 1e-9  # of a group's value; less may be rounding, and then moves could go in circles
_MOST_SWEEPS = 30  # of one descent; later ones move few cells, and gain little


class CellArrays(NamedTuple):
    """In order of block, and the blocks in order of family."""

    block: Ints
    population: Floats
    cost: Floats  # of a unit
    response: Floats
    means: Floats  # by cell and variable
    squares: Floats  # about those means
    least: Floats  # this and the next by block: the limits on a group's sample
    most: Floats
    ddof: float


class Partition(NamedTuple):
    """One family's cells, from `first` up to `last`, in their groups."""

    first: int
    last: int
    slot: Ints  # of each cell
    seen: Ints  # the clock when each cell was last offered a move
    groups: Records
    centres: Floats  # by slot and variable
    squares: Floats
    counters: Records  # one COUNTERS


@allocating
def new_partition(
    cells: CellArrays, first: int, last: int, slots: int, slot: Ints, seen: Ints, seed: int
) -> Partition:
    shape = min(slots, last - first), cells.means.shape[1]
    counters = np.zeros(1, COUNTERS)
    counters[0].random = seed
    groups = np.zeros(shape[0], GROUP)
    return Partition(first, last, slot, seen, groups, np.zeros(shape), np.zeros(shape), counters)


@inline
def random_below(partition: Partition, count: int) -> int:
    counters = partition.counters[0]
    counters.random = scramble(counters.random)
    return int(np.int64(counters.random >> np.uint64(1)) % count)


@inline
def spread_of(cells: CellArrays, population: float, squares: float) -> float:
    """N S²."""
    return max(squares, 0.0) * population / max(population - cells.ddof, 1.0)


@inline
def priced(
    cells: CellArrays, block: int, population: float, cost: float, answers: float, squares: float,
    units: float,
) -> tuple[float, float]:  # fmt: skip
    """The value of a group with these sums, and its sample size: the best, if `units` is 0."""
    if population == 0:
        return 0.0, 0.0
    least, most = min(cells.least[block], population), min(cells.most[block], population)
    spread, unit_cost = spread_of(cells, population, squares), cost / population
    reach = population * population / answers
    if units == 0:
        units = best_units(spread * reach, unit_cost, least, most)
    units = min(max(units, least), most)
    return unit_cost * units + spread * (reach / units - 1), units


@inline
def _distance(cells: CellArrays, weights: Floats, partition: Partition, c: int, g: int) -> float:
    """The weighted square of the distance from a cell's means to a group's."""
    block, total = cells.block[c], 0.0
    for v in range(weights.shape[1]):
        total += weights[block, v] * (cells.means[c, v] - partition.centres[g, v]) ** 2
    return total


@inline
def _inner_squares(cells: CellArrays, weights: Floats, c: int) -> float:
    total = 0.0
    for v in range(weights.shape[1]):
        total += weights[cells.block[c], v] * cells.squares[c, v]
    return total


@inline
def _squares_with(group: Record, added: float, inner: float, distance: float) -> float:
    """A group's weighted squares once it gains `added` units, or loses them if that is negative."""
    population = group.population + added
    if population == 0:
        return 0.0
    between = distance * added * group.population / population
    return float(group.squares + (inner if added > 0 else -inner) + between)


@inline
def _value_with(
    cells: CellArrays, group: Record, c: int, sign: float, squares: float, is_held: bool
) -> tuple[float, float]:
    return priced(
        cells,
        cells.block[c],
        group.population + sign * cells.population[c],
        group.cost + sign * cells.population[c] * cells.cost[c],
        group.answers + sign * cells.population[c] * cells.response[c],
        squares,
        group.units if is_held else 0.0,
    )


@step
def _shift(
    cells: CellArrays,
    weights: Floats,
    partition: Partition,
    c: int,
    g: int,
    sign: float,
    is_held: bool,
) -> None:
    """Add a cell to a group's sums, or with a `sign` of -1 take it out of them."""
    group, added = partition.groups[g], sign * cells.population[c]
    distance = _distance(cells, weights, partition, c, g)
    group.squares = _squares_with(group, added, _inner_squares(cells, weights, c), distance)
    group.value, group.units = _value_with(cells, group, c, sign, group.squares, is_held)
    group.population += added
    if group.population == 0:
        group.cost = group.answers = 0.0
    else:
        group.cost += added * cells.cost[c]
        group.answers += added * cells.response[c]
        for v in range(weights.shape[1]):
            apart = cells.means[c, v] - partition.centres[g, v]
            partition.centres[g, v] += apart * added / group.population
    partition.counters[0].clock += 1
    group.block, group.changed = cells.block[c], partition.counters[0].clock


@step
def _move(
    cells: CellArrays, weights: Floats, partition: Partition, c: int, g: int, is_held: bool
) -> None:
    _shift(cells, weights, partition, c, partition.slot[c], -1.0, is_held)
    _shift(cells, weights, partition, c, g, 1.0, is_held)
    partition.slot[c] = g


@step
def tally(cells: CellArrays, partition: Partition) -> None:
    """Work out each group's sums afresh from its cells. `weigh` must follow."""
    groups, centres, squares = partition.groups, partition.centres, partition.squares
    for g in range(len(groups)):
        groups[g].population = groups[g].cost = groups[g].answers = 0.0
        for v in range(centres.shape[1]):
            centres[g, v] = squares[g, v] = 0.0
    for c in range(partition.first, partition.last):
        g = partition.slot[c]
        group = groups[g]
        before, group.block = group.population, cells.block[c]
        group.population += cells.population[c]
        group.cost += cells.population[c] * cells.cost[c]
        group.answers += cells.population[c] * cells.response[c]
        share = cells.population[c] / group.population
        for v in range(centres.shape[1]):
            apart = cells.means[c, v] - centres[g, v]
            centres[g, v] += share * apart
            squares[g, v] += cells.squares[c, v] + before * share * apart * apart
    partition.counters[0].work += partition.last - partition.first


@step
def weigh(cells: CellArrays, weights: Floats, partition: Partition, is_held: bool) -> float:
    """Set each group's value at these weights, and return their sum.

    Where sample sizes are not held, each group gets its best.
    """
    total = 0.0
    for g in range(len(partition.groups)):
        group = partition.groups[g]
        group.squares = 0.0
        for v in range(weights.shape[1]):
            group.squares += weights[group.block, v] * partition.squares[g, v]
        group.value, group.units = priced(
            cells, group.block, group.population, group.cost, group.answers, group.squares,
            group.units if is_held else 0.0,
        )  # fmt: skip
        total += group.value
    return total


@step
def mark_seen(partition: Partition, is_seen: bool) -> None:
    """Say whether every cell is known to be in its best group, so that a sweep may skip it."""
    for c in range(partition.first, partition.last):
        partition.seen[c] = partition.counters[0].clock if is_seen else -1


@inline
def _best_group(
    cells: CellArrays, weights: Floats, partition: Partition, c: int, since: int, may_open: bool,
    is_held: bool,
) -> tuple[int, float]:  # fmt: skip
    """Of the other groups that changed after `since`: where a cell adds least, and how much."""
    inner = _inner_squares(cells, weights, c)
    best, least_rise, tried = -1, np.inf, 0
    for g in range(len(partition.groups)):
        group = partition.groups[g]
        if group.changed <= since or g == partition.slot[c]:
            continue
        if group.population == 0:
            if not may_open:
                continue
            may_open = False  # one empty slot is as good as another
        elif group.block != cells.block[c]:
            continue
        distance = _distance(cells, weights, partition, c, g)
        squares = _squares_with(group, cells.population[c], inner, distance)
        rise = _value_with(cells, group, c, 1.0, squares, is_held)[0] - group.value
        tried += 1
        if rise < least_rise:
            best, least_rise = g, rise
    partition.counters[0].work += 1 + tried + len(partition.groups) / 16
    return best, least_rise


@step
def sweep(cells: CellArrays, weights: Floats, partition: Partition, is_held: bool) -> bool:
    """Move each cell in turn to the group where that lowers the value most. True if any moved.

    While the sample sizes are held, no group is opened or emptied.
    """
    has_moved = False
    for c in range(partition.first, partition.last):
        home = partition.groups[partition.slot[c]]
        if is_held and home.population == cells.population[c]:
            continue
        since = -1 if home.changed > partition.seen[c] else partition.seen[c]
        partition.seen[c] = partition.counters[0].clock
        g, rise = _best_group(cells, weights, partition, c, since, not is_held, is_held)
        if g < 0:
            continue
        distance = _distance(cells, weights, partition, c, partition.slot[c])
        inner = _inner_squares(cells, weights, c)
        squares = _squares_with(home, -cells.population[c], inner, distance)
        fall = home.value - _value_with(cells, home, c, -1.0, squares, is_held)[0]
        if fall - rise > _LEAST_GAIN * home.value:
            _move(cells, weights, partition, c, g, is_held)
            has_moved = True
    return has_moved


@step
def descend(cells: CellArrays, weights: Floats, partition: Partition) -> float:
    """Sweep until no cell moves, and return the partition's value."""
    for _ in range(_MOST_SWEEPS):
        if not sweep(cells, weights, partition, np.bool_(False)):
            break
    tally(cells, partition)
    return weigh(cells, weights, partition, np.bool_(False))


@step
def _random_cell(partition: Partition) -> int:
    """A cell of a random group, so that those of small groups are not passed over."""
    count = partition.last - partition.first
    g, place = random_below(partition, len(partition.groups)), random_below(partition, count)
    if partition.groups[g].population > 0:
        while partition.slot[partition.first + place] != g:
            place = place + 1 if place + 1 < count else 0
    return partition.first + place


@step
def _empty_slot(partition: Partition) -> int:
    for g in range(len(partition.groups)):
        if partition.groups[g].population == 0:
            return g
    return -1


@step
def _dissolve(cells: CellArrays, weights: Floats, partition: Partition) -> None:
    """Deal a random group's cells out among the other groups of its block, if there are any."""
    home, no = partition.slot[_random_cell(partition)], np.bool_(False)
    for c in range(partition.first, partition.last):
        if partition.slot[c] == home:
            g = _best_group(cells, weights, partition, c, -1, no, no)[0]
            if g >= 0:
                _move(cells, weights, partition, c, g, no)


@step
def _split(cells: CellArrays, weights: Floats, partition: Partition) -> None:
    """Open a group with a random cell, and with those of its old group that lie nearer to it."""
    g, founder, no = _empty_slot(partition), _random_cell(partition), np.bool_(False)
    if g < 0:
        return
    home = partition.slot[founder]
    _move(cells, weights, partition, founder, g, no)
    for c in range(partition.first, partition.last):
        if partition.slot[c] == home:
            distance = _distance(cells, weights, partition, c, g)
            if distance < _distance(cells, weights, partition, c, home):
                _move(cells, weights, partition, c, g, no)


@step
def shake(cells: CellArrays, weights: Floats, partition: Partition) -> None:
    """Make a change that no single move would: one group fewer, one more, or one of each."""
    kind = random_below(partition, 4)
    if kind > 0 or _empty_slot(partition) < 0:
        _dissolve(cells, weights, partition)
    if kind != 1:
        _split(cells, weights, partition)
    partition.counters[0].work += partition.last - partition.first


@step
def copy_slots(partition: Partition, source: Ints, target: Ints) -> None:
    for c in range(partition.first, partition.last):
        target[c] = source[c]
