"""Moving cells between groups, each of which is to be a stratum.

Cost has the price 1, and each variable's variance has a weight. A group's value is the least over
whole m of c m + N S² (N / (m r) - 1), where S² is the weighted sum of the variables' variances,
and c and r are its units' mean cost and response rate. So a move takes one pass over the variables.

Cells share a group only within a block, and each group of a block has a slot.
"""

from typing import NamedTuple, cast

import numpy as np

from .costs import best_units
from .hashing import scramble
from .jit import Floats, Ints, Record, Records, allocating, inline, step
from .records import record_type

# Over all of a group's units: their number, cost, expected answers and weighted squares.
_SUMS = "population", "cost", "answers", "squares"
GROUP = record_type([(name, "f8") for name in (*_SUMS, "units", "value")] + [("changed", "i8")])
# The clock counts changes to groups; work and its allowance are in moves tried.
COUNTERS = record_type([("clock", "i8"), ("work", "f8"), ("allowance", "f8"), ("random", "u8")])

# For a plain True or False as an argument, Numba would compile the callee once more.
YES, NO = cast(bool, np.True_), cast(bool, np.False_)

_LEAST_GAIN = 1e-9  # of a group's value; less may be rounding, and then moves could go in circles
_LATE_WORK = 1e6  # that a block may still do once stopped, so that even then it has some groups
_MOST_SWEEPS = 30  # of one descent; later ones move few cells, and gain little


class CellArrays(NamedTuple):
    """In order of block."""

    block: Ints
    population: Floats
    cost: Floats  # of a unit
    response: Floats
    means: Floats  # by cell and variable
    squares: Floats  # about those means
    least: Floats  # this and the next by block: the limits on a group's sample
    most: Floats
    ddof: float


class Blocks(NamedTuple):
    """What to search, and each cell's result."""

    starts: Ints  # the first cell of each block
    slots: Ints  # this and the next by block: the most groups, and the moves that it may try
    allowance: Floats
    seed: int
    slot: Ints
    units: Floats  # of the cell's group
    stop: Ints  # another thread ends the search by setting its one item


class Partition(NamedTuple):
    """One block's cells, from `first` up to `last`, in their groups."""

    first: int
    last: int
    least: float
    most: float
    weights: Floats
    slot: Ints  # of each cell
    seen: Ints  # the clock when each cell was last offered a move
    groups: Records
    centres: Floats  # this and the next by slot and variable
    squares: Floats
    counters: Records  # one COUNTERS
    stop: Ints


@allocating
def new_partition(cells: CellArrays, blocks: Blocks, b: int, slot: Ints, seen: Ints) -> Partition:
    slots, width = blocks.slots[b], cells.means.shape[1]
    counters = np.zeros(1, COUNTERS)
    counters[0].random, counters[0].allowance = blocks.seed, blocks.allowance[b]
    return Partition(
        blocks.starts[b], blocks.starts[b + 1], cells.least[b], cells.most[b], np.zeros(width),
        slot, seen, np.zeros(slots, GROUP), np.zeros((slots, width)), np.zeros((slots, width)),
        counters, blocks.stop,
    )  # fmt: skip


@inline
def goes_on(partition: Partition) -> bool:
    counters = partition.counters[0]
    return bool(counters.work < counters.allowance and not partition.stop[0])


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
    cells: CellArrays, partition: Partition, population: float, cost: float, answers: float,
    squares: float, units: float,
) -> tuple[float, float]:  # fmt: skip
    """The value of a group with these sums, and its sample size: the best, if `units` is 0."""
    if population == 0:
        return 0.0, 0.0
    least, most = min(partition.least, population), min(partition.most, population)
    spread, unit_cost = spread_of(cells, population, squares), cost / population
    reach = population * population / answers
    if units == 0:
        units = best_units(spread * reach, unit_cost, least, most)
    units = min(max(units, least), most)
    return unit_cost * units + spread * (reach / units - 1), units


@inline
def _distance(cells: CellArrays, partition: Partition, c: int, g: int) -> float:
    """The weighted square of the distance from a cell's means to a group's."""
    total = 0.0
    for v in range(len(partition.weights)):
        total += partition.weights[v] * (cells.means[c, v] - partition.centres[g, v]) ** 2
    return total


@inline
def _inner_squares(cells: CellArrays, partition: Partition, c: int) -> float:
    total = 0.0
    for v in range(len(partition.weights)):
        total += partition.weights[v] * cells.squares[c, v]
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
    cells: CellArrays,
    partition: Partition,
    group: Record,
    c: int,
    sign: float,
    squares: float,
    is_held: bool,
) -> tuple[float, float]:
    return priced(
        cells,
        partition,
        group.population + sign * cells.population[c],
        group.cost + sign * cells.population[c] * cells.cost[c],
        group.answers + sign * cells.population[c] * cells.response[c],
        squares,
        group.units if is_held else 0.0,
    )


@step
def _shift(
    cells: CellArrays,
    partition: Partition,
    c: int,
    g: int,
    sign: float,
    is_held: bool,
) -> None:
    """Add a cell to a group's sums, or with a `sign` of -1 take it out of them."""
    group, added = partition.groups[g], sign * cells.population[c]
    distance = _distance(cells, partition, c, g)
    group.squares = _squares_with(group, added, _inner_squares(cells, partition, c), distance)
    group.value, group.units = _value_with(cells, partition, group, c, sign, group.squares, is_held)
    group.population += added
    if group.population == 0:
        group.cost = group.answers = 0.0
    else:
        group.cost += added * cells.cost[c]
        group.answers += added * cells.response[c]
        for v in range(len(partition.weights)):
            apart = cells.means[c, v] - partition.centres[g, v]
            partition.centres[g, v] += apart * added / group.population
    partition.counters[0].clock += 1
    group.changed = partition.counters[0].clock


@step
def _move(cells: CellArrays, partition: Partition, c: int, g: int, is_held: bool) -> None:
    _shift(cells, partition, c, partition.slot[c], -1.0, is_held)
    _shift(cells, partition, c, g, 1.0, is_held)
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
        before = group.population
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
def weigh(cells: CellArrays, partition: Partition, is_held: bool) -> float:
    """Set each group's value at the weights, and return their sum.

    Where sample sizes are not held, each group gets its best.
    """
    total = 0.0
    for g in range(len(partition.groups)):
        group = partition.groups[g]
        group.squares = 0.0
        for v in range(len(partition.weights)):
            group.squares += partition.weights[v] * partition.squares[g, v]
        group.value, group.units = priced(
            cells, partition, group.population, group.cost, group.answers, group.squares,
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
    cells: CellArrays, partition: Partition, c: int, since: int, may_open: bool,
    is_held: bool,
) -> tuple[int, float]:  # fmt: skip
    """Of the other groups that changed after `since`: where a cell adds least, and how much."""
    inner = _inner_squares(cells, partition, c)
    best, least_rise, tried = -1, np.inf, 0
    for g in range(len(partition.groups)):
        group = partition.groups[g]
        if group.changed <= since or g == partition.slot[c]:
            continue
        if group.population == 0:
            if not may_open:
                continue
            may_open = False  # one empty slot is as good as another
        distance = _distance(cells, partition, c, g)
        squares = _squares_with(group, cells.population[c], inner, distance)
        rise = _value_with(cells, partition, group, c, 1.0, squares, is_held)[0] - group.value
        tried += 1
        if rise < least_rise:
            best, least_rise = g, rise
    partition.counters[0].work += 1 + tried + len(partition.groups) / 16
    return best, least_rise


@step
def sweep(cells: CellArrays, partition: Partition, is_held: bool) -> bool:
    """Move each cell in turn to the group where that lowers the value most. True if any moved.

    While the sample sizes are held, no group is opened or emptied.
    """
    has_moved = False
    for c in range(partition.first, partition.last):
        if partition.stop[0] and partition.counters[0].work > _LATE_WORK:
            break
        home = partition.groups[partition.slot[c]]
        if is_held and home.population == cells.population[c]:
            continue
        since = -1 if home.changed > partition.seen[c] else partition.seen[c]
        partition.seen[c] = partition.counters[0].clock
        g, rise = _best_group(cells, partition, c, since, not is_held, is_held)
        if g < 0:
            continue
        distance = _distance(cells, partition, c, partition.slot[c])
        inner = _inner_squares(cells, partition, c)
        squares = _squares_with(home, -cells.population[c], inner, distance)
        fall = home.value - _value_with(cells, partition, home, c, -1.0, squares, is_held)[0]
        if fall - rise > _LEAST_GAIN * home.value:
            _move(cells, partition, c, g, is_held)
            has_moved = True
    return has_moved


@step
def descend(cells: CellArrays, partition: Partition) -> float:
    """Sweep until no cell moves or the work is spent, and return the partition's value."""
    for _ in range(_MOST_SWEEPS):
        if not (sweep(cells, partition, NO) and goes_on(partition)):
            break
    tally(cells, partition)
    return weigh(cells, partition, NO)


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
def _dissolve(cells: CellArrays, partition: Partition) -> None:
    """Deal a random group's cells out among the other groups, if there are any."""
    home = partition.slot[_random_cell(partition)]
    for c in range(partition.first, partition.last):
        if partition.slot[c] == home:
            g = _best_group(cells, partition, c, -1, NO, NO)[0]
            if g >= 0:
                _move(cells, partition, c, g, NO)


@step
def _split(cells: CellArrays, partition: Partition) -> None:
    """Open a group with a random cell, and with those of its old group that lie nearer to it."""
    g, founder = _empty_slot(partition), _random_cell(partition)
    if g < 0:
        return
    home = partition.slot[founder]
    _move(cells, partition, founder, g, NO)
    for c in range(partition.first, partition.last):
        if partition.slot[c] == home:
            distance = _distance(cells, partition, c, g)
            if distance < _distance(cells, partition, c, home):
                _move(cells, partition, c, g, NO)


@step
def shake(cells: CellArrays, partition: Partition) -> None:
    """Make a change that no single move would: one group fewer, one more, or one of each."""
    kind = random_below(partition, 4)
    if kind > 0 or _empty_slot(partition) < 0:
        _dissolve(cells, partition)
    if kind != 1:
        _split(cells, partition)
    partition.counters[0].work += partition.last - partition.first


@step
def copy_slots(partition: Partition, source: Ints, target: Ints) -> None:
    for c in range(partition.first, partition.last):
        target[c] = source[c]
