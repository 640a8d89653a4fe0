"""Trees of cuts over a cloud of cells: their strata, and changes that improve them at given prices.

The changes are found with plain sums, which will do because every tree is then scored again.
"""

from typing import NamedTuple

import numpy as np

from .boxes import (
    AXIS,
    BELOW,
    CUT_WIDTH,
    RANK,
    Lattice,
    advance,
    leaf_cost,
    price_boxes,
    trace_boxes,
    two_parts,
)
from .hashing import scramble
from .jit import Floats, Ints, Record, Records, allocating, inline, kernel, plain_int, step
from .segments import MOMENTS, load, merge, store

# The columns of a cell's sums, with every variable scaled by the root of its price. After them
# comes each variable's total.
_UNITS, _NOISE, _SQUARES, _TOTALS = range(4)
_MOST_PASSES = 4  # over a tree's cuts; more polish one tree, in time that could try others
_WORTH_A_PASS = 1e-4  # the share of the cost that a pass must save for another to follow


class Cloud(NamedTuple):
    """The cells that are to be cut, domain by domain."""

    starts: Ints
    ranks: Ints  # by cell and then by axis: its place among the domain's lines
    moments: Records  # by variable and then by cell


@inline
def _leaf(tree: Ints, node: int, count: int, ranks: Ints) -> int:
    """Which of the `count` strata under a node holds a cell."""
    leaf = 0
    while count > 1:
        cut = CUT_WIDTH * node
        below = tree[cut + BELOW]
        is_above = ranks[tree[cut + AXIS]] > tree[cut + RANK]
        leaf += below if is_above else 0
        node += below if is_above else 1
        count = count - below if is_above else below
    return leaf


@kernel
def describe_trees(
    cloud: Cloud, domains: Ints, counts: Ints, trees: Ints, ddof: float, out: Records
) -> None:
    """Fill out[variable, j, h] with each STRATUM that trees[j] makes in domains[j]."""
    for j in range(len(domains)):
        d = domains[j]
        strata = np.zeros((counts[d], len(out)), MOMENTS)
        if counts[d] == 0:
            continue
        for cell in range(cloud.starts[d], cloud.starts[d + 1]):
            h = _leaf(trees[j], plain_int(0), counts[d], cloud.ranks[cell])
            for variable in range(len(out)):
                added = load(cloud.moments[variable, cell])
                store(strata[h, variable], merge(load(strata[h, variable]), added))
        for variable in range(len(out)):
            for h in range(counts[d]):
                stratum, found = out[variable, j, h], load(strata[h, variable])
                stratum.units, stratum.average = found.units, found.anchor + found.offset
                stratum.squares, stratum.noise = found.squares, found.noise
                divisor = max(found.units - ddof, 1.0)
                stratum.spread = found.squares * found.units / divisor + found.noise


@step
def _fill_sums(moments: Records, first: int, weights: Floats, sums: Floats) -> None:
    """The sums of a domain's cells, which start at `first`, about the means of the fullest."""
    fullest = first
    for cell in range(first, first + len(sums)):
        if moments[0, cell].units > moments[0, fullest].units:
            fullest = cell
    for variable in range(len(moments)):
        weight, centre = weights[variable + 1], moments[variable, fullest].anchor
        root = np.sqrt(weight)
        for i in range(len(sums)):
            cell = moments[variable, first + i]
            mean = root * ((cell.anchor - centre) + cell.offset)
            sums[i, _UNITS], sums[i, _TOTALS + variable] = cell.units, cell.units * mean
            sums[i, _NOISE] += weight * cell.noise
            sums[i, _SQUARES] += weight * cell.squares + cell.units * mean * mean


@inline
def _spread(stage: Record, sums: Floats) -> float:
    size, squares = sums[_UNITS], sums[_SQUARES]
    for column in range(_TOTALS, len(sums)):
        squares -= sums[column] * sums[column] / max(size, 1.0)
    return float(max(squares, 0.0) * size / max(size - stage.ddof, 1.0) + max(sums[_NOISE], 0.0))


@inline
def _add(total: Floats, sums: Floats, sign: float) -> None:
    for column in range(len(total)):
        total[column] += sign * sums[column]


@allocating
def _by_rank(ranks: Ints, members: Ints, axis: int) -> Ints:
    """The members, in order of their rank on an axis."""
    highest = 0
    for cell in members:
        highest = max(highest, ranks[cell, axis])
    places, ordered = np.zeros(highest + 2, np.int64), np.empty(len(members), np.int64)
    for cell in members:
        places[ranks[cell, axis] + 1] += 1
    for rank in range(highest + 1):
        places[rank + 1] += places[rank]
    for cell in members:
        ordered[places[ranks[cell, axis]]] = cell
        places[ranks[cell, axis]] += 1
    return ordered


@allocating
def _move_cut(
    ranks: Ints,
    sums: Floats,
    members: Ints,
    tree: Ints,
    node: int,
    count: int,
    stage: Record,
    price: float,
) -> float:
    """Move a cut to its best place, and order its members by it. Returns its strata's cost."""
    axis, below = tree[CUT_WIDTH * node + AXIS], tree[CUT_WIDTH * node + BELOW]
    ordered, uppers = _by_rank(ranks, members, axis), np.empty(len(members), np.int64)
    strata, costs = np.zeros((count, sums.shape[1])), np.full(count, np.nan)  # NaN: out of date
    for i in range(len(ordered)):
        members[i] = ordered[i]
        uppers[i] = below + _leaf(tree, node + below, count - below, ranks[members[i]])
        _add(strata[uppers[i]], sums[members[i]], 1.0)
    least = np.inf
    for i in range(len(members) - 1):
        cell = members[i]
        lower = _leaf(tree, node + 1, below, ranks[cell])
        _add(strata[uppers[i]], sums[cell], -1.0)
        _add(strata[lower], sums[cell], 1.0)
        costs[lower] = costs[uppers[i]] = np.nan
        if ranks[cell, axis] != ranks[members[i + 1], axis]:
            total = 0.0
            for h in range(count):
                if np.isnan(costs[h]):
                    costs[h] = leaf_cost(stage, strata[h, _UNITS], _spread(stage, strata[h]), price)
                total += costs[h]
            if total < least:
                least, tree[CUT_WIDTH * node + RANK] = total, ranks[cell, axis]
    return least


@allocating
def _move_cuts(
    ranks: Ints, sums: Floats, tree: Ints, count: int, stage: Record, price: float
) -> float:
    """Move each cut in turn, from the top. Returns the tree's cost once the first has moved."""
    members, cost = np.arange(len(sums)), np.inf
    subtrees = np.empty((count, 3), np.int64)  # for each cut: where its members lie, and its strata
    subtrees[0, 0], subtrees[0, 1], subtrees[0, 2] = 0, len(members), count
    for node in range(count - 1):
        start, stop, strata = subtrees[node, 0], subtrees[node, 1], subtrees[node, 2]
        moved = _move_cut(ranks, sums, members[start:stop], tree, node, strata, stage, price)
        if node == 0:
            cost = moved
        cut, middle = tree[CUT_WIDTH * node : CUT_WIDTH * (node + 1)], start
        while middle < stop and ranks[members[middle], cut[AXIS]] <= cut[RANK]:
            middle += 1
        if cut[BELOW] > 1:
            subtrees[node + 1, 0], subtrees[node + 1, 1], subtrees[node + 1, 2] = (
                start,
                middle,
                cut[BELOW],
            )
        if strata - cut[BELOW] > 1:
            above = subtrees[node + cut[BELOW]]
            above[0], above[1], above[2] = middle, stop, strata - cut[BELOW]
    return cost


@inline
def _uniform(state: Records) -> float:
    state[0] = scramble(state[0])
    return float(state[0] >> np.uint64(11)) / 2.0**53


@allocating
def _members_under(ranks: Ints, tree: Ints, count: int, chosen: int) -> tuple[Ints, int]:
    """The cells under a cut of the tree, and the number of its strata."""
    members, held, node = np.arange(len(ranks)), len(ranks), 0
    while node != chosen:
        cut, kept = tree[CUT_WIDTH * node : CUT_WIDTH * (node + 1)], 0
        is_above = chosen >= node + cut[BELOW]
        for i in range(held):
            members[kept] = members[i]
            if (ranks[members[i], cut[AXIS]] > cut[RANK]) == is_above:
                kept += 1
        node += cut[BELOW] if is_above else 1
        held, count = kept, count - cut[BELOW] if is_above else cut[BELOW]
    return members[:held], count


@allocating
def _choose_lines(
    ranks: Ints, masses: Floats, members: Ints, cuts: Ints, axis: int, state: Records, lines: Ints
) -> int:
    """Fill `lines` with some of the tree's `cuts` on an axis, and others that even out the masses.

    Returns the number of cells that they make.
    """
    highest, wanted = 0, len(lines) - 1
    for cell in members:
        highest = max(highest, ranks[cell, axis])
    reached, is_line, total = np.zeros(highest + 1), np.zeros(highest + 1, np.bool_), 0.0
    for cell in members:
        reached[ranks[cell, axis]] += masses[cell]
        total += masses[cell]
    count, turn = len(cuts) // CUT_WIDTH, int(_uniform(state) * len(cuts))
    for i in range(count):
        cut = cuts[CUT_WIDTH * ((i + turn) % count) :]
        if wanted and cut[AXIS] == axis and cut[RANK] < highest and not is_line[cut[RANK]]:
            is_line[cut[RANK]], wanted = True, wanted - 1
    share = total / wanted if wanted else np.inf
    ahead, cells = share * _uniform(state), 0
    for rank in range(highest):
        ahead -= reached[rank]
        if ahead < 0 and wanted:
            is_line[rank], ahead, wanted = True, ahead % share, wanted - 1
        if is_line[rank]:
            lines[cells] = rank
            cells += 1
    lines[cells] = highest
    return cells + 1


@allocating
def _regrow(
    ranks: Ints,
    sums: Floats,
    tree: Ints,
    count: int,
    stage: Record,
    price: float,
    boxes: float,
    state: Records,
) -> None:
    """Solve one subtree again, on a grid of about so many boxes, from its cuts and others."""
    node = int(_uniform(state) ** 2 * (count - 1))
    members, strata = _members_under(ranks, tree, count, node)
    cuts, axes = tree[CUT_WIDTH * node : CUT_WIDTH * (node + strata - 1)], ranks.shape[1]
    masses = np.empty(len(sums))  # as the root of the size would weigh a unit
    for cell in members:
        units = sums[cell, _UNITS]
        masses[cell] = (
            units * ((sums[cell, _SQUARES] + sums[cell, _NOISE]) / units + 1e-200) ** 0.25
        )
    boxes = min(boxes * min(1.0, (10 / strata) ** 2), 20.0 * len(members))
    lattice = Lattice(np.empty(axes, np.int64), np.ones(axes + 1, np.int64))
    lines = np.empty((axes, int(np.sqrt(2 * boxes)) + 2), np.int64)
    first = int(_uniform(state) * axes)
    for turn in range(axes):  # the room that one axis leaves goes to the later ones
        axis, share = (first + turn) % axes, max(boxes, 1.0) ** (1 / (axes - turn))
        most = max(int(np.sqrt(2 * share + 0.25) - 0.5 + _uniform(state)), 1)
        cells = _choose_lines(ranks, masses, members, cuts, axis, state, lines[axis, :most])
        lattice.shape[axis], boxes = cells, boxes / (cells * (cells + 1) / 2)
    for axis in range(axes):
        cells = lattice.shape[axis]
        lattice.strides[axis + 1] = lattice.strides[axis] * (cells * (cells + 1) // 2)
    totals = np.zeros((lattice.strides[axes], sums.shape[1]))
    for cell in members:
        box = 0
        for axis in range(axes):
            place = 0
            for line in range(lattice.shape[axis] - 1):
                if lines[axis, line] < ranks[cell, axis]:
                    place += 1
            box += place * lattice.strides[axis]
        _add(totals[box], sums[cell], 1.0)
    sizes, spreads = np.empty(len(totals)), np.empty(len(totals))
    starts, lengths = np.zeros(axes, np.int64), np.ones(axes, np.int64)
    for box in range(len(totals)):
        lower, upper = two_parts(lattice, box, starts, lengths)
        if lower >= 0:
            _add(totals[box], totals[lower], 1.0)
            _add(totals[box], totals[upper], 1.0)
        sizes[box], spreads[box] = totals[box, _UNITS], _spread(stage, totals[box])
        advance(lattice.shape, starts, lengths)
    best = np.empty((len(totals), strata))
    price_boxes(lattice, sizes, spreads, stage, price, best)
    if best[-1, -1] < np.inf:
        trace_boxes(lattice, best, lines, strata, cuts)


@kernel
def improve_trees(
    cloud: Cloud,
    stages: Records,
    counts: Ints,
    weights: Floats,
    boxes: float,
    seeds: Records,
    trees: Ints,
) -> None:
    """In each domain, regrow a subtree unless `boxes` is 0, and then move every cut.

    weights[d] are the prices of its cost and of each variance.
    """
    for d in range(len(trees)):
        if counts[d] < 2:
            continue
        ranks = cloud.ranks[cloud.starts[d] : cloud.starts[d + 1]]
        sums = np.zeros((len(ranks), _TOTALS + len(cloud.moments)))
        _fill_sums(cloud.moments, cloud.starts[d], weights[d], sums)
        stage, price, before = stages[d, 0], weights[d, 0], np.inf
        if boxes > 0:
            _regrow(ranks, sums, trees[d], counts[d], stage, price, boxes, seeds[d:])
        for _ in range(_MOST_PASSES):
            cost = _move_cuts(ranks, sums, trees[d], counts[d], stage, price)
            if not cost < before * (1 - _WORTH_A_PASS):
                break
            before = cost
