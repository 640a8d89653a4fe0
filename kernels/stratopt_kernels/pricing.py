"""The Lagrangian bound: shortest paths through the graph with a price on every sampled unit."""

import numpy as np

from .bounds import arc_term, bound_arc, cheapest_corner
from .costs import TAKE_ALL, TAKE_NONE, cheapest, exact_term
from .graph import Graph, cut_of, ends
from .incumbent import Candidate
from .jit import Record, Records, step
from .segments import load, merge


@step
def sweep_forward(stages: Records, graph: Graph, state: Record, price: float) -> float:
    """Price every live arc, and return the length of the shortest path."""
    blocks, forward = graph.blocks, graph.forward
    for node in range(len(forward)):
        forward[node] = np.inf
    forward[0] = 0.0
    for a in range(len(graph.arcs)):
        arc = graph.arcs[a]
        if arc.through == np.inf:
            continue
        state.work += 1
        left, right = blocks[arc.left], blocks[arc.right]
        stage = stages[left.boundary]
        bound = bound_arc(stage, arc, left, right, price * stage.cost)
        for i in range(ends(left)):
            for j in range(ends(right)):
                value = cheapest_corner(bound, i, j, arc, price * stage.cost)
                graph.priced[4 * a + 2 * i + j] = value
                value += forward[2 * arc.left + i]
                if value < forward[2 * arc.right + j]:
                    forward[2 * arc.right + j] = value
                    graph.entry[2 * arc.right + j] = 2 * a + i
    return float(forward[len(forward) - 2])


@step
def trace(stages: Records, graph: Graph, price: float, design: Candidate) -> float:
    """Write the shortest path into `design`, and return its cost."""
    node, cost = len(graph.forward) - 2, 0.0
    for h in range(len(stages) - 1, -1, -1):
        arc, end = graph.arcs[graph.entry[node] >> 1], graph.entry[node] & 1
        left, right = graph.blocks[arc.left], graph.blocks[arc.right]
        term = arc_term(stages[h], arc, left, right, price * stages[h].cost, 2 * end + (node & 1))
        units = cheapest(term, arc.least, arc.most, price * stages[h].cost)[1]
        design.units[h] = min(max(np.floor(units + 0.5), arc.least), arc.most)
        cost += stages[h].cost * units
        node = 2 * arc.left + end
        design.cuts[h] = cut_of(graph.blocks, node)
    return cost


@step
def sweep_backward(graph: Graph, ceiling: float) -> None:
    """Drop every arc on which no path stays within `ceiling`."""
    backward = graph.backward
    for node in range(len(backward)):
        backward[node] = np.inf
    backward[len(backward) - 2] = 0.0
    for a in range(len(graph.arcs) - 1, -1, -1):
        arc = graph.arcs[a]
        if arc.through == np.inf:
            continue
        through = np.inf
        for i in range(ends(graph.blocks[arc.left])):
            rest = graph.priced[4 * a + 2 * i] + backward[2 * arc.right]
            if ends(graph.blocks[arc.right]) == 2:
                rest = min(rest, graph.priced[4 * a + 2 * i + 1] + backward[2 * arc.right + 1])
            backward[2 * arc.left + i] = min(backward[2 * arc.left + i], rest)
            through = min(through, graph.forward[2 * arc.left + i] + rest)
        arc.through = through if through <= ceiling else np.inf


@step
def _arc_slack(
    stages: Records, graph: Graph, a: int, is_left: bool, is_best: bool, price: float
) -> float:
    """How far arc `a`'s bound falls short of the true priced variance, as one of its cuts moves.

    That is the cut in its left block, or else in its right. `is_best` says that the block is on
    the shortest path.
    """
    arc = graph.arcs[a]
    left, right = graph.blocks[arc.left], graph.blocks[arc.right]
    stage = stages[left.boundary]
    if stage.kind != TAKE_NONE and arc.units < max(stage.min_size, arc.least):
        # The core is no stratum. Where y is noisy, what can go missing is what the block holds.
        block = left if is_left else right
        if is_best or not (block.noise > 0 or block.scanned):
            return np.inf
        term = exact_term(stage, load(block))
        return cheapest(term, min(arc.most, 1.0), min(arc.most, term.size), price * stage.cost)[0]
    near, slack = ends(left) - 1, 0.0
    for joins in range(2):
        moments, corner = load(arc), 2 * near
        if joins:
            moments = merge(moments, load(left if is_left else right))
            corner = 0 if is_left else corner + 1
        most = min(arc.most, moments.units)
        least = most if stage.kind == TAKE_ALL else arc.least
        exact = cheapest(exact_term(stage, moments), least, most, price * stage.cost)[0]
        slack = max(slack, exact - graph.priced[4 * a + corner])
    return slack


@step
def measure_slack(stages: Records, graph: Graph, price: float) -> float:
    """Set each block's `slack`: what the bound loses on the best arcs into it and out of it.

    It is negative for a block on no live path. Returns the total along the shortest path.
    """
    blocks, arcs = graph.blocks, graph.arcs
    for b in range(len(blocks)):
        blocks[b].best_in = blocks[b].best_out = -1
    for a in range(len(arcs)):
        through = arcs[a].through
        if through < np.inf:
            left, right = blocks[arcs[a].left], blocks[arcs[a].right]
            if left.best_out < 0 or through < arcs[left.best_out].through:
                left.best_out = a
            if right.best_in < 0 or through < arcs[right.best_in].through:
                right.best_in = a
    total, on_path = 0.0, len(blocks) - 1
    for b in range(len(blocks) - 1, -1, -1):
        block = blocks[b]
        block.slack = 0.0
        if 0 < b < len(blocks) - 1 and min(block.best_in, block.best_out) < 0:
            block.slack = -1.0
        elif block.hi > block.lo:
            for side in range(2):
                a = block.best_out if side else block.best_in
                block.slack += _arc_slack(stages, graph, a, side == 1, b == on_path, price)
        if b == on_path and block.best_in >= 0:
            total += max(block.slack, 0.0)
            on_path = arcs[block.best_in].left
    return total
