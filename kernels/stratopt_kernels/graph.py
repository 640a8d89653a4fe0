"""The search graph: blocks of cuts for each boundary, and the arcs between them that survive."""

from typing import NamedTuple

import numpy as np

from .costs import TAKE_ALL
from .cuts import balanced_row, cut_at_or_after, cut_at_or_before, is_large_enough
from .jit import Floats, Ints, Record, Records, allocating, inline, step
from .records import record_type
from .segments import MOMENT_FIELDS, MOMENTS, Rows, load, merge, segment, store, units_before

# A block is split at a row that holds more than this, and not in the middle. Less isolates outliers
# sooner, and makes more of the splits uneven.
OUTLYING = 0.1  # of a block's squares

# No dtype starts with MOMENT_FIELDS, or Numba would take it for a subtype of MOMENTS and warn.
# A block is the cuts from `lo` to `hi` that one boundary may take. Its moments and its extremes,
# `low` and `high`, are those of the rows between these cuts. `slack` is what halving it could add
# to the bound, and `best_in` and `best_out` are the arcs of the shortest path through it. In the
# next graph, `children` blocks take its place, from number `child` on.
BLOCK = record_type(
    [
        *[(name, "f8") for name in ("low", "high", "least_noise", "slack")],
        ("start", "f8"),  # the units before it
        *MOMENT_FIELDS,
        # How far running sums over the block stray from a straight line, where `scanned`.
        *[(name, "f8") for name in ("sum_drift", "squares_excess", "squares_shortfall")],
        *[(name, "i8") for name in ("lo", "hi", "outlier", "boundary", "best_in", "best_out")],
        *[(name, "i4") for name in ("child", "children")],
        ("scanned", "?"),
    ],
    align=True,
)
# The moments of an arc are those of its core: the rows that it holds wherever its cuts fall.
ARC = record_type(
    [
        *[(name, "f8") for name in ("least", "most")],  # its possible sample sizes
        *MOMENT_FIELDS,
        ("through", "f8"),  # the best bound of a path through it; infinite once it is dropped
        *[(name, "i4") for name in ("left", "right")],
    ]
)


class Graph(NamedTuple):
    """Blocks and arcs, both in order of stratum. Node 2 b + e is end e of block b."""

    blocks: Records
    arcs: Records
    priced: Floats  # at 4 arc + 2 left end + right end
    forward: Floats  # by node
    backward: Floats
    entry: Ints  # by node: 2 arc + left end, on the best path to it


@inline
def ends(block: Record) -> int:
    """The number of nodes that a block has: one if it is a single cut."""
    return 2 if block.hi > block.lo else 1


@inline
def cut_of(blocks: Records, node: int) -> int:
    return int(blocks[node >> 1].hi if node & 1 else blocks[node >> 1].lo)


@inline
def is_open(rows: Rows, row: int) -> bool:
    """Whether a row is a bucket that may hide a cut."""
    return len(rows.link) > 0 and bool(rows.buckets[rows.link[row]].is_open)


@inline
def can_split(rows: Rows, block: Record) -> bool:
    """False for a single cut, and for the two sides of an open bucket."""
    width = block.hi - block.lo
    return bool(width > 1 or (width == 1 and not is_open(rows, block.lo)))


@step
def _include(rows: Rows, block: Record, row: int) -> None:
    """Widen a block's extremes to those of a row."""
    low = high = rows.value[row]
    noise = rows.noise[row] if len(rows.noise) else 0.0
    if len(rows.link) and rows.link[row]:
        bucket = rows.buckets[rows.link[row]]
        low, high, noise = bucket.low, bucket.high, bucket.least_noise
    block.low, block.high = min(block.low, low), max(block.high, high)
    block.least_noise = min(block.least_noise, noise)


@step
def _scan_block(rows: Rows, block: Record) -> None:
    """Find a block's extremes, its outlier, and how far its running sums stray from a line."""
    variance = block.squares / block.units
    total, squares, greatest = 0.0, 0.0, OUTLYING * block.squares
    for i in range(block.lo, block.hi):
        _include(rows, block, i)
        units = units_before(rows, i + 1) - units_before(rows, i)
        distance, within = (rows.value[i] - block.anchor) - block.offset, 0.0
        if len(rows.link) and rows.link[i]:
            bucket = rows.buckets[rows.link[i]]
            distance, within = distance + bucket.offset, bucket.squares
            if bucket.is_open:  # a cut inside it may take any of its units
                reach = max(abs(total), abs(total + units * distance)) + np.sqrt(units * within) / 2
                block.sum_drift = max(block.sum_drift, reach)
                most = squares + within + units * distance * distance
                block.squares_excess = max(block.squares_excess, most)
                block.squares_shortfall = max(block.squares_shortfall, units * variance - squares)
        total += units * distance
        if within + units * distance * distance > greatest:
            greatest, block.outlier = within + units * distance * distance, i
        squares += within + units * (distance * distance - variance)
        if i + 1 < block.hi and rows.key[i] != rows.key[i + 1]:
            block.sum_drift = max(block.sum_drift, abs(total))
            block.squares_excess = max(block.squares_excess, squares)
            block.squares_shortfall = max(block.squares_shortfall, -squares)


@step
def _fill_block(rows: Rows, block: Record, boundary: int, lo: int, hi: int) -> None:
    """Make a block of the cuts from `lo` to `hi`, with all that the bound needs of its rows."""
    block.boundary, block.lo, block.hi, block.outlier = boundary, lo, hi, -1
    block.start = units_before(rows, lo)
    store(block, segment(rows, lo, hi))
    block.low = block.high = block.least_noise = 0.0
    block.sum_drift = block.squares_excess = block.squares_shortfall = 0.0
    block.scanned = hi > lo and not rows.monotone
    if hi > lo:
        block.low, block.high, block.least_noise = np.inf, -np.inf, np.inf
        _include(rows, block, lo)
        _include(rows, block, hi - 1)
    if block.scanned:
        _scan_block(rows, block)
    elif block.squares > 0:  # by Cauchy and Schwarz, and since no square is negative
        block.sum_drift = np.sqrt(block.units * block.squares) / 2
        block.squares_excess = block.squares_shortfall = block.squares


@inline
def _limit_units(
    rows: Rows, stage: Record, arc: Record, left: Record, right: Record, least: float, most: float
) -> bool:
    """Set the arc's possible sample sizes; false if it holds no valid stratum."""
    if not is_large_enough(rows, stage, left.lo, right.hi):
        return False
    arc.least = max(least, arc.units) if stage.kind == TAKE_ALL else least
    arc.most = min(most, units_before(rows, right.hi) - units_before(rows, left.lo))
    return bool(arc.least <= arc.most)


@allocating
def _graph_of(blocks: Records, arcs: Records) -> Graph:
    nodes = 2 * len(blocks)
    priced, entry = np.empty(4 * len(arcs)), np.empty(nodes, np.int64)
    return Graph(blocks, arcs, priced, np.empty(nodes), np.empty(nodes), entry)


@allocating
def first_graph(rows: Rows, stages: Records) -> Graph:
    """One block for each boundary, holding every cut that it may take."""
    count = len(stages)
    blocks, arcs = np.empty(count + 1, BLOCK), np.empty(count, ARC)
    for h in range(count + 1):
        lo = hi = len(rows.key)
        if h < count:
            lo, hi = stages[h].first_start, stages[h].last_start
        _fill_block(rows, blocks[h], h, lo, hi)
    for h in range(count):
        stage, arc = stages[h], arcs[h]
        arc.left, arc.right, arc.through = h, h + 1, 0.0
        store(arc, segment(rows, blocks[h].hi, blocks[h + 1].lo))
        _limit_units(rows, stage, arc, blocks[h], blocks[h + 1], stage.min_n, stage.max_n)
    return _graph_of(blocks, arcs)


@step
def _split_blocks(rows: Rows, old: Records, blocks: Records, gained: Records) -> None:
    """Fill the children, and the rows that each adds to cores on its left and on its right."""
    for b in range(len(old)):
        parent = old[b]
        first = parent.child
        if parent.children == 1:
            blocks[first] = parent
        if parent.children != 2:
            continue
        row = parent.outlier  # left between the halves, it can no longer hide in a block
        if row < 0:
            row = balanced_row(rows.key, rows.before, parent.lo, parent.hi)
        lower_end, upper_start = cut_at_or_before(rows.key, row), cut_at_or_after(rows.key, row + 1)
        if is_open(rows, row):  # it hides cuts, so one of the halves must cover it
            lower_end = upper_start = row if row > parent.lo else row + 1
        _fill_block(rows, blocks[first], parent.boundary, parent.lo, lower_end)
        _fill_block(rows, blocks[first + 1], parent.boundary, upper_start, parent.hi)
        between = segment(rows, lower_end, upper_start)
        store(gained[first], merge(between, load(blocks[first + 1])))
        store(gained[first + 1], merge(load(blocks[first]), between))


@step
def _split_arcs(
    rows: Rows, stages: Records, old: Graph, blocks: Records, gained: Records, arcs: Records
) -> int:
    """Fill `arcs` with the valid ones between the children of each live arc. Returns how many."""
    count = 0
    for a in range(len(old.arcs)):
        parent = old.arcs[a]
        if parent.through == np.inf:
            continue
        left, right = old.blocks[parent.left], old.blocks[parent.right]
        stage = stages[left.boundary]
        for i in range(left.child, left.child + left.children):
            widened = load(parent)
            if i == left.child and left.children == 2:
                widened = merge(widened, load(gained[i]))
            for j in range(right.child, right.child + right.children):
                arc = arcs[count]
                if left.hi > right.lo:  # the blocks overlap, so there is no core to build on
                    store(arc, segment(rows, blocks[i].hi, blocks[j].lo))
                elif j > right.child:
                    store(arc, merge(widened, load(gained[j])))
                else:
                    store(arc, widened)
                arc.left, arc.right, arc.through = i, j, 0.0
                if _limit_units(rows, stage, arc, blocks[i], blocks[j], parent.least, parent.most):
                    count += 1
    return count


@step
def count_children(graph: Graph) -> tuple[int, int]:
    """Place each block's `children` (0, 1 or 2); how many blocks and arcs a refinement needs."""
    blocks = arcs = 0
    for b in range(len(graph.blocks)):
        graph.blocks[b].child = blocks
        blocks += graph.blocks[b].children
    for a in range(len(graph.arcs)):
        arc = graph.arcs[a]
        if arc.through < np.inf:
            arcs += graph.blocks[arc.left].children * graph.blocks[arc.right].children
    return blocks, arcs


@allocating
def refine(rows: Rows, stages: Records, old: Graph) -> Graph:
    """The next round's graph, in which each block is dropped, kept or halved by its `children`."""
    block_count, arc_count = count_children(old)
    blocks, gained = np.empty(block_count, BLOCK), np.empty(block_count, MOMENTS)
    _split_blocks(rows, old.blocks, blocks, gained)
    arcs = np.empty(arc_count, ARC)
    return _graph_of(blocks, arcs[: _split_arcs(rows, stages, old, blocks, gained, arcs)])


@allocating
def restrict(old: Graph, stage: int, least: float, most: float) -> Graph:
    """The live arcs, with one stratum's sample size held to a range."""
    arcs, count = np.empty(len(old.arcs), ARC), 0
    for a in range(len(old.arcs)):
        arcs[count] = old.arcs[a]
        arc = arcs[count]
        if old.blocks[arc.left].boundary == stage:
            arc.least, arc.most = max(arc.least, least), min(arc.most, most)
        if arc.through < np.inf and arc.least <= arc.most:
            count += 1
    return Graph(old.blocks, arcs[:count], old.priced, old.forward, old.backward, old.entry)
