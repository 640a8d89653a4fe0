"""The graph of the search for several variables: blocks of cuts, and the arcs that survive.

One graph holds several domains. Blocks are in order of domain, boundary and cut, and arcs in order
of their left block and then their right. Every domain's first and last block is a single cut.
"""

from typing import NamedTuple

import numpy as np

from .costs import TAKE_ALL, divisor_factor, noise_of
from .cuts import balanced_row, cut_at_or_after, cut_at_or_before, first_reaching, is_large_enough
from .graph import can_split, is_open
from .jit import Floats, Ints, Record, Records, inline, kernel, step
from .records import record_type
from .segments import MOMENTS, Rows, load, merge, segment, store, units_before
from .table import FIRST, MAIN, PARTS, CellTable, rows_of

# `children` is the number of blocks that take its place in the next graph, from number `child` on.
SEVERAL_BLOCK = record_type(
    [(name, "i8") for name in ("lo", "hi", "boundary", "child", "children")]
)
# An arc joins blocks `left` and `right`. `core` counts the units that it holds wherever its cuts
# fall, and its sample size is from `least` to `most`.
SEVERAL_ARC = record_type(
    [(name, "i4") for name in ("left", "right")]
    + [(name, "f8") for name in ("core", "least", "most")]
)

_MOST_MERGES = 16  # to extend a core by; past that, the tree of rows is quicker


class SeveralGraph(NamedTuple):
    block_starts: Ints  # each domain's first block, and then their number
    arc_starts: Ints
    blocks: Records
    arcs: Records


@kernel
def plan_children(table: CellTable, graph: SeveralGraph, is_kept: Records, may_split: bool) -> int:
    """Set each block's children: none unless it is on a kept arc.

    Returns the most arcs that the next graph can have.
    """
    blocks, arcs, child, count = graph.blocks, graph.arcs, 0, 0
    for b in range(len(blocks)):
        blocks[b].children = 0
    for a in range(len(arcs)):
        if is_kept[a]:
            blocks[arcs[a].left].children = blocks[arcs[a].right].children = 1
    for d in range(len(graph.block_starts) - 1):
        rows = rows_of(table, PARTS * d + MAIN, FIRST)
        first, last = graph.block_starts[d], graph.block_starts[d + 1] - 1
        blocks[first].children = blocks[last].children = 1
        for b in range(first, last + 1):
            block = blocks[b]
            if may_split and block.children and can_split(rows, block):
                block.children = 2
            block.child = child
            child += block.children
    for a in range(len(arcs)):
        if is_kept[a]:
            count += blocks[arcs[a].left].children * blocks[arcs[a].right].children
    return count


@step
def _middle_row(rows: Rows, mass: Floats, block: Record) -> int:
    """The row that halves a block's mass. So a heavy row is soon found, and put in no half."""
    if not len(mass):
        return balanced_row(rows.key, rows.before, block.lo, block.hi)
    before = mass[block.lo - 1] if block.lo else 0.0
    half, lo, hi = (before + mass[block.hi - 1]) / 2, block.lo, block.hi - 1
    if not before < half:
        return int((lo + hi) >> 1)
    return int(first_reaching(mass, half, lo, hi))


@step
def _split_block(rows: Rows, mass: Floats, parent: Record, lower: Record, upper: Record) -> None:
    row = _middle_row(rows, mass, parent)
    lower.hi, upper.lo = cut_at_or_before(rows.key, row), cut_at_or_after(rows.key, row + 1)
    if is_open(rows, row):  # it hides cuts, so one of the halves must cover it
        lower.hi = upper.lo = row if row > parent.lo else row + 1


@inline
def _join(
    rows: Rows, stage: Record, parent: Record, left: Record, right: Record, arc: Record
) -> bool:
    """Fill the arc between two children. False if it holds no valid stratum."""
    arc.core = max(units_before(rows, right.lo) - units_before(rows, left.hi), 0.0)
    arc.least = max(parent.least, arc.core) if stage.kind == TAKE_ALL else parent.least
    arc.most = min(parent.most, units_before(rows, right.hi) - units_before(rows, left.lo))
    return bool(arc.least <= arc.most and is_large_enough(rows, stage, left.lo, right.hi))


@kernel
def refine_graph(
    table: CellTable,
    stages: Records,
    mass: Floats,
    old: SeveralGraph,
    is_kept: Records,
    new: SeveralGraph,
) -> None:
    """Fill `new` with the children of the blocks, and the arcs between those of each kept arc.

    `mass` is a running sum over each domain's rows, of what they add to the priced cost.
    """
    count = 0
    for d in range(len(old.block_starts) - 1):
        part = PARTS * d + MAIN
        rows, masses = (
            rows_of(table, part, FIRST),
            mass[table.starts[part] : table.starts[part + 1]],
        )
        new.block_starts[d], new.arc_starts[d] = old.blocks[old.block_starts[d]].child, count
        for b in range(old.block_starts[d], old.block_starts[d + 1]):
            parent = old.blocks[b]
            for child in range(parent.child, parent.child + parent.children):
                new.blocks[child] = parent
            if parent.children == 2:
                _split_block(rows, masses, parent, new.blocks[parent.child], new.blocks[child])
        start = old.arc_starts[d]
        while start < old.arc_starts[d + 1]:
            stop, parent = start, old.blocks[old.arcs[start].left]
            while stop < len(old.arcs) and old.arcs[stop].left == old.arcs[start].left:
                stop += 1
            stage = stages[d, parent.boundary]
            for i in range(parent.child, parent.child + parent.children):
                for a in range(start, stop):
                    if not is_kept[a]:
                        continue
                    right = old.blocks[old.arcs[a].right]
                    for j in range(right.child, right.child + right.children):
                        arc = new.arcs[count]
                        arc.left, arc.right = i, j
                        if _join(rows, stage, old.arcs[a], new.blocks[i], new.blocks[j], arc):
                            count += 1
            start = stop
    new.block_starts[-1], new.arc_starts[-1] = len(new.blocks), count


@kernel
def fill_spreads(table: CellTable, stages: Records, graph: SeveralGraph, out: Floats) -> None:
    """out[variable, arc] gets the N S² of the arc's core."""
    blocks, arcs = graph.blocks, graph.arcs
    strides = np.zeros(len(blocks), MOMENTS)  # from the first cut of the block before to its own
    for d in range(len(graph.block_starts) - 1):
        for variable in range(len(out)):
            rows, spreads = rows_of(table, PARTS * d + MAIN, variable), out[variable]
            for b in range(graph.block_starts[d] + 1, graph.block_starts[d + 1]):
                if blocks[b].boundary == blocks[b - 1].boundary:
                    store(strides[b], segment(rows, blocks[b - 1].lo, blocks[b].lo))
            core, left, reached = load(strides[0]), -1, 0
            for a in range(graph.arc_starts[d], graph.arc_starts[d + 1]):
                arc = arcs[a]
                is_near = arc.left == left and arc.right - reached <= _MOST_MERGES
                if is_near and blocks[reached].lo >= blocks[left].hi:
                    for b in range(reached + 1, arc.right + 1):
                        core = merge(core, load(strides[b]))
                else:
                    core = segment(rows, blocks[arc.left].hi, blocks[arc.right].lo)
                left, reached = arc.left, arc.right
                stage = stages[d, blocks[left].boundary]
                squares = core.squares * stage.survival * stage.survival
                spreads[a] = squares * divisor_factor(stage, core.units) + noise_of(stage, core)


@kernel
def fill_mass(
    table: CellTable, cuts: Ints, means: Floats, rates: Floats, weights: Floats, mass: Floats
) -> None:
    """The running sum, over each domain's rows, of what they add to one design's priced cost.

    In stratum h of domain d, a unit adds rates[0, d, h], and rates[1, d, h] times its squared
    distances from the stratum's `means`, each at its variable's weight.
    """
    for d in range(len(cuts)):
        part = PARTS * d + MAIN
        masses = mass[table.starts[part] : table.starts[part + 1]]
        for variable in range(len(means)):
            rows = rows_of(table, part, variable)
            for h in range(cuts.shape[1] - 1):
                weight, mean = rates[1, d, h] * weights[d, variable], means[variable, d, h]
                base = rates[0, d, h] / len(means)
                for i in range(cuts[d, h], cuts[d, h + 1]):
                    distance, within = rows.value[i] - mean, 0.0
                    if len(rows.link):
                        bucket = rows.buckets[rows.link[i]]
                        distance, within = distance + bucket.offset, bucket.squares
                    squares = distance * distance + (rows.noise[i] if len(rows.noise) else 0.0)
                    units = units_before(rows, i + 1) - units_before(rows, i)
                    masses[i] += units * (base + weight * squares) + weight * within
        for i in range(1, len(masses)):
            masses[i] += masses[i - 1]
