"""The best tree of cuts on a grid, at given prices.

A box is an interval of cells on each axis. An axis's intervals are numbered by length and then by
start, so a box comes after every part of it.
"""

from typing import NamedTuple

import numpy as np

from .costs import best_units
from .jit import Floats, Ints, Record, Records, allocating, inline, kernel, step
from .segments import MOMENTS, load, merge, store

# A tree lists its cuts from the top, and those below a cut before those above it. Each has these
# three numbers: its axis, the last rank below it, and the number of strata below it.
AXIS, RANK, BELOW, CUT_WIDTH = range(4)


class Lattice(NamedTuple):
    shape: Ints  # the cells along each axis
    strides: Ints  # between the numbers of two boxes that differ on one axis; then their count


@inline
def _interval(cells: int, start: int, length: int) -> int:
    return (length - 1) * cells - (length - 1) * (length - 2) // 2 + start


@step
def advance(shape: Ints, starts: Ints, lengths: Ints) -> None:
    """On to the next box. The first axis runs fastest."""
    for axis in range(len(shape)):
        starts[axis] += 1
        if starts[axis] + lengths[axis] <= shape[axis]:
            return
        starts[axis] = 0
        lengths[axis] += 1
        if lengths[axis] <= shape[axis]:
            return
        lengths[axis] = 1


@inline
def halves(
    lattice: Lattice, box: int, axis: int, start: int, length: int, cut: int
) -> tuple[int, int]:
    """The two boxes made by a cut after the first `cut` cells of an axis."""
    cells, stride = lattice.shape[axis], lattice.strides[axis]
    rest = box - stride * _interval(cells, start, length)
    lower, upper = _interval(cells, start, cut), _interval(cells, start + cut, length - cut)
    return rest + stride * lower, rest + stride * upper


@step
def two_parts(lattice: Lattice, box: int, starts: Ints, lengths: Ints) -> tuple[int, int]:
    """Two boxes that make up this one; -1 if it is a single cell."""
    for axis in range(len(lengths)):
        if lengths[axis] > 1:
            return halves(lattice, box, axis, starts[axis], lengths[axis], lengths[axis] - 1)
    return -1, -1


@kernel
def fill_boxes(lattice: Lattice, cell: Ints, moments: Records, ddof: float, out: Floats) -> None:
    """`out` gets each box's size, and its N S² of one variable. moments[i] lie in box cell[i]."""
    boxes = np.zeros(out.shape[1], MOMENTS)
    for i in range(len(cell)):
        store(boxes[cell[i]], merge(load(boxes[cell[i]]), load(moments[i])))
    starts, lengths = np.zeros(len(lattice.shape), np.int64), np.ones(len(lattice.shape), np.int64)
    for number in range(len(boxes)):
        lower, upper = two_parts(lattice, number, starts, lengths)
        if lower >= 0:
            store(boxes[number], merge(load(boxes[lower]), load(boxes[upper])))
        box = boxes[number]
        out[0, number] = box.units
        out[1, number] = box.squares * box.units / max(box.units - ddof, 1.0) + box.noise
        advance(lattice.shape, starts, lengths)


@inline
def leaf_cost(stage: Record, size: float, spread: float, price: float) -> float:
    """The least of variance + price * cost for one stratum; infinite if it is too small."""
    if size < stage.min_size:
        return np.inf
    weight = spread * size / stage.response
    units = best_units(weight, price * stage.cost, stage.min_n, min(stage.max_n, size))
    responding = units * stage.response
    return float(price * stage.cost * units + spread * (size - responding) / responding)


@inline
def _combine(lower: Floats, upper: Floats, out: Floats) -> None:
    for more in range(len(out)):
        least = out[more]
        for below in range(more + 1):
            least = min(least, lower[below] + upper[more - below])
        out[more] = least


@allocating
def price_boxes(
    lattice: Lattice, sizes: Floats, spreads: Floats, stage: Record, price: float, best: Floats
) -> None:
    """best[box, l] gets the least priced cost of cutting a box into l + 1 strata."""
    shape, count = lattice.shape, best.shape[1]
    starts, lengths = np.zeros(len(shape), np.int64), np.ones(len(shape), np.int64)
    for box in range(len(sizes)):
        costs, most, cells = best[box], count, 1
        for axis in range(len(shape)):  # each inner side needs a stratum beyond it
            if starts[axis] > 0:
                most -= 1
            if starts[axis] + lengths[axis] < shape[axis]:
                most -= 1
            cells *= lengths[axis]
        most = min(most, cells, int(sizes[box] / stage.min_size))
        for more in range(count):
            costs[more] = np.inf
        costs[0] = leaf_cost(stage, sizes[box], spreads[box], price)
        if most > 1:
            _cut_box(lattice, box, starts, lengths, best, most)
        advance(shape, starts, lengths)


@step
def _cut_box(
    lattice: Lattice, box: int, starts: Ints, lengths: Ints, best: Floats, most: int
) -> None:
    for axis in range(len(lengths)):
        for cut in range(1, lengths[axis]):
            lower, upper = halves(lattice, box, axis, starts[axis], lengths[axis], cut)
            _combine(best[lower], best[upper], best[box, 1:most])


@allocating
def trace_boxes(lattice: Lattice, best: Floats, lines: Ints, count: int, tree: Ints) -> None:
    """Write the best tree of `count` strata. lines[axis, i] is the last rank in cell i."""
    axes = len(lattice.shape)
    # For each cut, once its parent is known: its box, its strata, and the box's intervals.
    boxes, counts = np.empty(count, np.int64), np.empty(count, np.int64)
    starts, lengths = np.zeros((count, axes), np.int64), np.empty((count, axes), np.int64)
    boxes[0], counts[0] = len(best) - 1, count
    for axis in range(axes):
        lengths[0, axis] = lattice.shape[axis]
    for node in range(count - 1):
        least, strata, chosen = np.inf, counts[node], (0, 1, 1, 0, 0)
        for axis in range(axes):
            start, length = starts[node, axis], lengths[node, axis]
            for cut in range(1, length):
                lower, upper = halves(lattice, boxes[node], axis, start, length, cut)
                for below in range(1, strata):
                    cost = best[lower, below - 1] + best[upper, strata - below - 1]
                    if cost < least:
                        least, chosen = cost, (axis, cut, below, lower, upper)
        axis, cut, below, lower, upper = chosen
        tree[CUT_WIDTH * node + AXIS], tree[CUT_WIDTH * node + BELOW] = axis, below
        tree[CUT_WIDTH * node + RANK] = lines[axis, starts[node, axis] + cut - 1]
        for is_above in range(2):
            child, held = (node + below, strata - below) if is_above else (node + 1, below)
            if held > 1:
                boxes[child], counts[child] = upper if is_above else lower, held
                for other in range(axes):
                    starts[child, other] = starts[node, other]
                    lengths[child, other] = lengths[node, other]
                starts[child, axis] += cut if is_above else 0
                lengths[child, axis] = lengths[node, axis] - cut if is_above else cut


@kernel
def fill_trees(
    lattice: Lattice, sizes: Floats, spreads: Floats, stages: Records, price: float, best: Floats
) -> None:
    """`price_boxes`, for strata that are all like the first stage."""
    price_boxes(lattice, sizes, spreads, stages[0], price, best)


@kernel
def trace_tree(lattice: Lattice, best: Floats, lines: Ints, count: int, tree: Ints) -> None:
    """`trace_boxes`, for Python."""
    trace_boxes(lattice, best, lines, count, tree)
