"""Branch and bound over blocks of cuts: bound, drop, halve, and repeat until nothing is left."""

import numpy as np

from .allocation import BUDGET, PRICED, VARIANCE
from .graph import Graph, can_split, count_children, first_graph, is_bucket, refine
from .incumbent import LEEWAY, Workspace, ceiling, offer
from .jit import Record, Records, allocating, kernel, step
from .labels import best_label, label_backward, label_forward, new_labels, trace_label
from .pricing import measure_slack, sweep_backward, sweep_forward, trace
from .segments import Rows

# Designs this close to the incumbent are not looked for. The looser figure holds in long searches.
TIGHT, LOOSE = 1e-12, 9e-10
LONG_SEARCH = 2e5
PRICE_TRIALS = 12


@step
def _raise_bound(state: Record, bound: float) -> None:
    """Record a bound on the designs still in the graph; those dropped beat no incumbent."""
    if state.goal == VARIANCE:
        own = state.cost
        if state.cost_step > 0:
            bound = min(own, state.cost_step * np.ceil(bound / state.cost_step * (1 - 1e-11)))
        else:
            bound = min(bound, own * (1 - state.tolerance))
    else:
        own = state.variance + (state.limit * state.cost if state.goal == PRICED else 0.0)
        bound = min(bound, own * (1 - state.tolerance)) * (1 - LEEWAY)
    state.bound = max(state.bound, bound)


@step
def _price(rows: Rows, stages: Records, graph: Graph, state: Record, space: Workspace) -> float:
    """Move the price while that promises a better bound. Returns the shortest path's length."""
    cheap = dear = (np.nan, 0.0, 0.0)  # price, variance, cost of paths that spend too much, little
    stride = 0.0
    for trial in range(PRICE_TRIALS):
        price = state.price
        length = sweep_forward(stages, graph, price)
        state.work += len(graph.arcs)
        if length == np.inf:
            break
        cost = trace(stages, graph, price, space.trial)
        offer(rows, stages, state, space)
        top, allowed = ceiling(state, price)
        if state.goal == PRICED:
            _raise_bound(state, length)
            break
        if state.goal == BUDGET:
            _raise_bound(state, length * (1 - LEEWAY) - price * allowed)
        else:
            _raise_bound(state, (length * (1 - LEEWAY) - state.limit) / price)
        excess = cost - allowed
        if length > top or trial == PRICE_TRIALS - 1 or state.stop:
            break
        if excess > 0:
            cheap = (price, length - price * cost, cost)
        else:
            dear = (price, length - price * cost, cost)
        if cheap[0] < dear[0]:
            proposal = (dear[1] - cheap[1]) / (cheap[2] - dear[2])
            if not cheap[0] < proposal < dear[0]:
                break
        else:
            stride = max(2 * abs(excess) / allowed, 4 * stride)
            proposal = price * (1 + stride) if excess > 0 else price / (1 + stride)
        if excess * (proposal - price) < 0.2 * (top - length) or not 1e-290 < proposal < 1e290:
            break
        state.price = proposal
    return length


@allocating
def _count_units(
    rows: Rows, stages: Records, graph: Graph, state: Record, space: Workspace, effort: float
) -> float:
    """Run the exact pass. Returns the gap it leaves: negative if none, infinite if it gave up."""
    ahead = new_labels(len(graph.forward), int(min(3 * effort, 4 * state.max_arcs)))
    if not label_forward(stages, graph, state, ahead, state.work + effort):
        return np.inf
    label, gap = best_label(state, ahead)
    if label >= 0:
        best = ahead.items[label]
        _raise_bound(state, best.variance if state.goal == BUDGET else best.cost)
        trace_label(graph, ahead, label, space.trial)
        offer(rows, stages, state, space)
        label, gap = best_label(state, ahead)
    if label < 0:
        return -1.0
    label_backward(stages, graph, state, ahead, state.work + effort)
    return gap


@step
def _choose_splits(rows: Rows, graph: Graph, worthwhile: float, counted: bool) -> bool:
    """Give two children to the blocks with much slack; false if no block can be split."""
    blocks = graph.blocks
    if counted:  # where a sample may outgrow its core, the exact pass is no better than pricing
        for a in range(len(graph.arcs)):
            arc = graph.arcs[a]
            if arc.through < np.inf and arc.most > arc.units:
                blocks[arc.left].slack *= np.inf if blocks[arc.left].slack > 0 else 1.0
                blocks[arc.right].slack *= np.inf if blocks[arc.right].slack > 0 else 1.0
    largest = -1.0
    for b in range(len(blocks)):
        if can_split(rows, blocks[b]):
            largest = max(largest, blocks[b].slack)
    bar = min(worthwhile, largest / 4)
    for b in range(len(blocks)):
        block = blocks[b]
        block.children = 0 if block.slack < 0 else 1
        if block.children and block.slack >= bar and can_split(rows, block):
            block.children = 2
    return largest >= 0


@step
def _mark_buckets(rows: Rows, graph: Graph, wanted: Records) -> None:
    for b in range(len(graph.blocks)):
        block = graph.blocks[b]
        if block.slack >= 0:
            for row in range(block.lo, block.hi):
                wanted[row] = is_bucket(rows, row)


@kernel
def search(rows: Rows, stages: Records, states: Records, space: Workspace, wanted: Records) -> bool:
    """Improve `space.best` and `states[0]`, from the start in `space.trial`. True if proven.

    The start must meet the goal. Where rows are buckets, those that may hide a better cut are
    marked in `wanted`.
    """
    state = states[0]
    state.tolerance = TIGHT
    offer(rows, stages, state, space)
    if state.cost == np.inf:
        return False
    graph = first_graph(rows, stages)
    gap, slack, retry_below = 1e300, np.inf, np.inf
    while True:
        if state.work > LONG_SEARCH:
            state.tolerance = LOOSE
        if state.goal == PRICED:
            state.price = state.limit
        elif gap > 0.1 * state.variance and slack > 0.5 * gap:
            fallback = (state.limit if state.goal == VARIANCE else state.variance) / state.cost
            state.price = state.own_price if state.own_price > 0 else max(fallback, 1e-280)
        length = _price(rows, stages, graph, state, space)
        top = ceiling(state, state.price)[0]
        if not length <= top:
            break
        sweep_backward(graph, top)
        gap = top - length
        slack = measure_slack(stages, graph, state.price)
        can_refine = _choose_splits(rows, graph, 0.25 * gap / len(stages), False)
        left = np.nan
        if state.goal != PRICED and (slack < min(0.3 * gap, retry_below) or not can_refine):
            effort = 4e3 + 40.0 * len(graph.arcs) if can_refine else state.max_work - state.work
            left = _count_units(rows, stages, graph, state, space, max(effort, 4e3))
            if left < 0:
                break
            if left == np.inf:
                retry_below = slack / 4
            else:
                measure_slack(stages, graph, state.price)
                can_refine = _choose_splits(rows, graph, 0.25 * left / len(stages), True)
        block_count, arc_count = count_children(graph)
        exhausted = arc_count > state.max_arcs or state.work > state.max_work
        if not can_refine or exhausted or state.stop:
            if len(wanted):
                _mark_buckets(rows, graph, wanted)
            return False
        graph = refine(rows, stages, graph, block_count, arc_count)
    _raise_bound(state, np.inf)
    return True
