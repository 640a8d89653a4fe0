"""The exact pass: a recursion over (node, cost spent) that closes what pricing leaves open.

A label is the cost and variance of one path to a node, with whole sample sizes. Each node keeps
the labels that no other beats on both counts.
"""

from typing import NamedTuple

import numpy as np

from .allocation import BUDGET
from .bounds import arc_term
from .costs import Term, best_units, term_variance, term_weight
from .fronts import LABEL, absorb
from .graph import Graph, cut_of, ends
from .incumbent import Candidate, Region, ceiling, region
from .jit import Floats, Ints, Record, Records, allocating, inline, step


class Labels(NamedTuple):
    """The labels of node v are items[start[v] : stop[v]], by rising cost and falling variance."""

    items: Records
    start: Ints
    stop: Ints


@allocating
def new_labels(nodes: int, capacity: int) -> Labels:
    return Labels(np.empty(capacity, LABEL), np.empty(nodes, np.int64), np.empty(nodes, np.int64))


@step
def _chain_arcs(graph: Graph, backward: bool, first_arc: Ints, next_arc: Ints) -> None:
    """Chain the live arcs into each block, or out of it going backward."""
    for b in range(len(graph.blocks)):
        first_arc[b] = -1
    for a in range(len(graph.arcs)):
        arc = graph.arcs[a]
        if arc.through < np.inf:
            b = arc.left if backward else arc.right
            next_arc[a] = first_arc[b]
            first_arc[b] = a


@step
def _unit_range(term: Term, arc: Record, price: float, room: float) -> tuple[float, float]:
    """A range that holds every sample size whose priced bound is within `room`."""
    if arc.least == arc.most or term.is_fractional:
        return arc.least, arc.most
    first, last = np.inf, -np.inf
    top = min(arc.most, term.core_size)
    if arc.least <= top:
        first = last = best_units(term_weight(term), price, arc.least, top)
        while first > arc.least and _priced(term, first - 1, price) <= room:
            first -= 1
        while last < top and _priced(term, last + 1, price) <= room:
            last += 1
    beyond = max(arc.least, term.core_size + 1)
    if beyond <= arc.most and _priced(term, beyond, price) <= room:
        first, last = min(first, beyond), beyond
        while last < arc.most and _priced(term, last + 1, price) <= room:
            last += 1
    return first, last


@inline
def _priced(term: Term, units: float, price: float) -> float:
    return term_variance(term, units, price) + price * units


@inline
def _least_variance(labels: Labels, node: int, cost: float) -> float:
    """The least variance with which a node is reached for at most `cost`."""
    lo, hi = labels.start[node], labels.stop[node]
    while lo < hi:
        middle = (lo + hi) >> 1
        if labels.items[middle].cost <= cost:
            lo = middle + 1
        else:
            hi = middle
    return labels.items[lo - 1].variance if lo > labels.start[node] else np.inf


@inline
def _completes(ahead: Labels, node: int, better: Region, cost: float, variance: float) -> bool:
    """Whether a path from this node to the end can be completed to beat the incumbent."""
    if variance + _least_variance(ahead, node, better.cost - cost) <= better.variance:
        return True
    least = _least_variance(ahead, node, better.lower_cost - cost)
    return variance + least <= better.higher_variance


@step
def _sweep(
    stages: Records,
    graph: Graph,
    state: Record,
    price: float,
    labels: Labels,
    ahead: Labels,
    chains: tuple[Ints, Ints],
    ranges: Floats,
    max_work: float,
) -> bool:
    """Label every node; false if work or room runs out.

    Going forward, labels are pruned by their priced bound. Going backward (`ranges` is not
    empty), they are pruned exactly against the forward labels `ahead`, and `ranges` collects each
    arc's least and greatest sample size on a path that could beat the incumbent.
    """
    backward = len(ranges) > 0
    blocks, items = graph.blocks, labels.items
    better, top = region(state), ceiling(state, price)[0]
    first_arc, next_arc = chains
    _chain_arcs(graph, backward, first_arc, next_arc)
    behind, beyond = (
        (graph.backward, graph.forward) if backward else (graph.forward, graph.backward)
    )
    origin = len(behind) - 2 if backward else 0
    items[0].cost = items[0].variance = 0.0
    labels.start[origin], labels.stop[origin] = 0, 1
    used = labels.stop[origin]  # not the literal 1, for which Numba would compile callees twice
    for position in range(1, len(blocks)):
        b = len(blocks) - 1 - position if backward else position
        for end in range(ends(blocks[b])):
            node, start, a = 2 * b + end, used, first_arc[b]
            while a >= 0:
                arc = graph.arcs[a]
                left, right = blocks[arc.left], blocks[arc.right]
                stage = stages[left.boundary]
                other = arc.right if backward else arc.left
                for other_end in range(ends(blocks[other])):
                    source = 2 * other + other_end
                    i, j = (end, other_end) if backward else (other_end, end)
                    room = top - behind[source] - beyond[node]
                    count = labels.stop[source] - labels.start[source]
                    if count == 0 or not graph.priced[4 * a + 2 * i + j] <= room:
                        continue
                    term = arc_term(stage, arc, left, right, price * stage.cost, 2 * i + j)
                    units, last = _unit_range(term, arc, price * stage.cost, room)
                    while units <= last:
                        state.work += 1 + (count + used - start) / 8
                        if state.work > max_work or 3 * (used + count) > len(items):
                            return False
                        added = term_variance(term, units, price * stage.cost)
                        stop = used
                        for k in range(labels.start[source], labels.stop[source]):
                            cost = items[k].cost + stage.cost * units
                            variance = items[k].variance + added
                            if cost > better.cost or variance + price * cost + beyond[node] > top:
                                continue
                            if backward and not _completes(ahead, node, better, cost, variance):
                                continue
                            new = items[stop]
                            new.cost, new.variance, new.units = cost, variance, units
                            new.parent, new.node = k, source
                            stop += 1
                        if stop > used:
                            used = absorb(items, start, used, stop)
                            if backward:
                                ranges[2 * a] = min(ranges[2 * a], units)
                                ranges[2 * a + 1] = max(ranges[2 * a + 1], units)
                        units += 1
                a = next_arc[a]
            labels.start[node], labels.stop[node] = start, used
        if state.stop:
            return False
    return True


@allocating
def label_forward(
    stages: Records, graph: Graph, state: Record, price: float, ahead: Labels, max_work: float
) -> bool:
    """Fill `ahead` with the labels of the paths from the start. False if work or room runs out."""
    chains = np.empty(len(graph.blocks), np.int64), np.empty(len(graph.arcs), np.int64)
    return _sweep(stages, graph, state, price, ahead, ahead, chains, graph.priced[:0], max_work)


@allocating
def label_backward(
    stages: Records, graph: Graph, state: Record, price: float, ahead: Labels, max_work: float
) -> None:
    """Drop the arcs and sample sizes that are on no path better than the incumbent."""
    chains = np.empty(len(graph.blocks), np.int64), np.empty(len(graph.arcs), np.int64)
    ranges = np.empty(2 * len(graph.arcs))
    for a in range(len(graph.arcs)):
        ranges[2 * a], ranges[2 * a + 1] = np.inf, -np.inf
    labels = new_labels(len(graph.forward), len(ahead.items))
    if _sweep(stages, graph, state, price, labels, ahead, chains, ranges, max_work):
        for a in range(len(graph.arcs)):
            arc = graph.arcs[a]
            arc.least, arc.most = ranges[2 * a], ranges[2 * a + 1]
            if arc.least > arc.most:
                arc.through = np.inf


@step
def best_label(state: Record, ahead: Labels) -> tuple[int, float]:
    """The best whole path that could beat the incumbent (-1 if none), and the widest margin."""
    better, sink = region(state), len(ahead.start) - 2
    best, margin = -1, 0.0
    for k in range(ahead.start[sink], ahead.stop[sink]):
        label = ahead.items[k]
        allowed = better.higher_variance if label.cost <= better.lower_cost else better.variance
        if label.cost <= better.cost and label.variance <= allowed:
            margin = max(margin, allowed - label.variance)
            if best < 0 or state.goal == BUDGET:
                best = k
    return best, margin


@step
def label_value(state: Record, ahead: Labels, label: int) -> float:
    """The figure that the goal minimises."""
    item = ahead.items[label]
    return float(item.variance if state.goal == BUDGET else item.cost)


@step
def trace_label(graph: Graph, ahead: Labels, label: int, design: Candidate) -> None:
    """Write the path that ends in a label into `design`."""
    for h in range(len(design.units) - 1, -1, -1):
        item = ahead.items[label]
        design.units[h], design.cuts[h] = item.units, cut_of(graph.blocks, item.node)
        label = item.parent
