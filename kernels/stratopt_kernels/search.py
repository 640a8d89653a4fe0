"""The search on one variable: a branch and bound over blocks of cuts.

Each round takes the branch with the lowest bound, and
1. prices it: the shortest path at a price bounds its designs, and is tried as a design itself;
2. drops the arcs on no path that could beat the incumbent;
3. closes more of the gap: by halving the blocks with most slack, or where little of the gap is
   slack, by the exact pass (labels.py) or by forking on one stratum's sample size.

It ends when no branch is left. docs/algorithm.md has the reasons, and a glossary.
"""

from typing import NamedTuple

import numpy as np

from .allocation import BUDGET, PRICED, SHARE, VARIANCE
from .graph import Graph, can_split, count_children, first_graph, is_open, refine, restrict
from .incumbent import LEEWAY, Candidate, Workspace, ceiling, offer
from .jit import Floats, Ints, Record, Records, allocating, inline, kernel, step
from .labels import best_label, label_backward, label_forward, label_value, new_labels, trace_label
from .pricing import measure_slack, sweep_backward, sweep_forward, trace
from .segments import Rows
from .table import FIRST, MAIN, PARTS, CellTable, rows_of

# Designs within this share of the incumbent are not looked for. Sums err by about 1e-14.
TIGHT = 1e-12
# After LONG_SEARCH arcs the share is LOOSE, just inside what is called optimal. That gives up the
# last digits, so as not to go through the many designs that nearly tie.
LOOSE, LONG_SEARCH = 9e-10, 2e5
PRICE_RANGE = 1e-290, 1e290  # in which a price times a sample size is still a normal float

# The constants below change only how soon the gap closes, never whether a bound is valid.

# A better price drops more arcs, and each trial of one costs a sweep of them all.
PRICE_TRIALS = 12  # the most in one round
PROMISING = 0.2  # the share of the gap that a new price must promise to close
# With a gap below this share of the variance, a round starts at the last round's price. Above it,
# bounds are too rough to set a price by, and it starts at the incumbent's marginal price.
SETTLED = 0.1

# Slack as a share of the gap. Higher values turn sooner from halving blocks, which is cheap but
# closes only the slack, to the dearer remedies.
NEARLY_STUCK = 0.7  # below this, bracket the price, so that a fork has two paths to part
STUCK = 0.3  # below this, run the exact pass or fork
HOPELESS = 0.02  # below this, fork if the exact pass gives up

# A block is halved if its slack is this share of the gap for one boundary. Less takes fewer rounds,
# with more arcs in each. Halving leaves about a quarter of the slack.
WORTH_SPLITTING = 0.25
# Where the arcs would not fit, blocks within this factor of the least slack stay whole. More finds
# a fit in fewer tries, and leaves more room unused.
SPARED = 1.5

# Two paths whose sample sizes differ by more than this are parted by a fork, which doubles the
# arcs. Nearer ones go to the exact pass, whose labels grow with the difference.
WIDE_JUMP = 12
# The work allowed to an exact pass: that of about ten rounds. More lets it finish on wider blocks,
# and wastes more when it does not.
LEAST_EFFORT, EFFORT_PER_ARC = 4e3, 40.0
# With no block to halve but a fork to fall back on, it gets one of so many shares of the work left.
EFFORT_SHARES = 50


class Jobs(NamedTuple):
    """Searches to run, each on one domain. A row of a 2-D array is padded to the most stages."""

    domains: Ints
    stages: Records
    states: Records
    cuts: Ints  # the start, and then the best found
    units: Floats
    counts: Ints  # by domain: the stages that are cut
    latest: Ints  # by domain


class Branch(NamedTuple):
    """A part of the designs still in play, and what its last round found."""

    graph: Graph
    bound: float  # on the goal's criterion
    price: float
    gap: float  # between the priced bound and the ceiling
    slack: float  # the part of the gap that narrower blocks would close
    patience: float  # the slack below which the exact pass is worth another try


class PathAtPrice(NamedTuple):
    price: float
    variance: float
    cost: float


class Pricing(NamedTuple):
    """The last price that a round tried, and what it showed."""

    price: float
    length: float  # of the shortest path: its variance + price * cost
    bound: float  # on the goal's criterion: the best from any price so far
    bracketed: bool  # paths that spend too much and too little were both seen


@step
def _raise_bound(state: Record, bound: float) -> None:
    """Raise `state.bound`, given a bound on the designs still in play.

    Those that were dropped are no better than the incumbent, so it caps the bound.
    """
    if state.goal == VARIANCE:
        incumbent = state.cost
        if state.cost_step > 0:
            bound = min(incumbent, state.cost_step * np.ceil(bound / state.cost_step * (1 - 1e-11)))
        else:
            bound = min(bound, incumbent * (1 - state.tolerance))
    else:
        incumbent = state.variance + (state.limit * state.cost if state.goal == PRICED else 0.0)
        bound = min(bound, incumbent * (1 - state.tolerance)) * (1 - LEEWAY)
    state.bound = max(state.bound, bound)


@inline
def _first_price(state: Record, branch: Branch) -> float:
    """The price at which a round starts."""
    if state.goal == PRICED:
        return float(state.limit)
    if branch.gap < SETTLED * state.variance or branch.slack < STUCK * branch.gap:
        return branch.price
    if state.marginal_price > 0:  # while blocks are wide, the incumbent is the better guide
        return float(state.marginal_price)
    variance = state.limit if state.goal == VARIANCE else state.variance
    return float(max(variance / state.cost, PRICE_RANGE[0]))


@step
def _set_price(
    rows: Rows, stages: Records, branch: Branch, state: Record, space: Workspace, seen: Floats
) -> Pricing:
    """Move the price while that promises a better bound, offering each path as a design.

    A path that spends too much calls for a higher price, and one that spends too little for a
    lower. With one of each, the next price is that at which they are equally long.
    `seen` gets the sample sizes of the last path that spent too much, then too little.
    """
    graph, price, bound = branch.graph, _first_price(state, branch), branch.bound
    cheap = dear = PathAtPrice(np.nan, 0.0, 0.0)  # the last to spend too much, and too little
    stride, is_stuck = 0.0, branch.slack < NEARLY_STUCK * branch.gap
    for trial in range(PRICE_TRIALS):
        length = sweep_forward(stages, graph, state, price)
        if length == np.inf:
            break
        cost = trace(stages, graph, price, space.trial)
        offer(rows, stages, state, space)
        top, allowed = ceiling(state, price)
        sweep_backward(graph, top)  # what any price rules out stays out
        if state.goal == PRICED:
            bound = max(bound, length)
            break
        if state.goal == BUDGET:
            bound = max(bound, length * (1 - LEEWAY) - price * allowed)
        else:
            bound = max(bound, (length * (1 - LEEWAY) - state.limit) / price)
        excess = cost - allowed
        if excess > 0:
            cheap = PathAtPrice(price, length - price * cost, cost)
        else:
            dear = PathAtPrice(price, length - price * cost, cost)
        for h in range(len(stages)):
            seen[h if excess > 0 else len(stages) + h] = space.trial.units[h]
        if length > top or trial == PRICE_TRIALS - 1 or state.stop or abs(excess) < 1e-9 * allowed:
            break
        if cheap.price < dear.price:
            proposal = (dear.variance - cheap.variance) / (cheap.cost - dear.cost)
            if not cheap.price < proposal < dear.price:
                break
        else:
            stride = max(2 * abs(excess) / allowed, 4 * stride)
            proposal = price * (1 + stride) if excess > 0 else price / (1 + stride)
        has_cores = branch.slack < np.inf  # a path with a coreless stratum misleads
        is_promising = has_cores and excess * (proposal - price) > PROMISING * (top - length)
        is_wanted = is_promising or (is_stuck and not cheap.price < dear.price)
        if not (is_wanted and PRICE_RANGE[0] < proposal < PRICE_RANGE[1]):
            break
        price = proposal
    return Pricing(price, length, bound, cheap.price < dear.price)


@step
def _widest_jump(seen: Floats) -> tuple[int, float, float]:
    """The stratum whose sample size differs most between two paths, by how much, and the middle."""
    count, stage, jump = len(seen) // 2, 0, 0.0
    for h in range(count):
        if abs(seen[h] - seen[count + h]) > jump:
            stage, jump = h, abs(seen[h] - seen[count + h])
    return stage, jump, np.floor((seen[stage] + seen[count + stage]) / 2)


@allocating
def _exact_pass(
    rows: Rows,
    stages: Records,
    graph: Graph,
    state: Record,
    space: Workspace,
    price: float,
    effort: float,
) -> tuple[float, float]:
    """Find the best path with whole sample sizes, offer it, and drop what cannot beat it.

    Returns a bound on the branch, and the gap left. The bound is infinite if the branch holds no
    better design, and the gap is infinite if `effort` ran out.
    """
    ahead = new_labels(len(graph.forward), int(min(3 * effort, 4 * state.max_arcs)))
    if not label_forward(stages, graph, state, price, ahead, state.work + effort):
        return 0.0, np.inf
    label, gap = best_label(state, ahead)
    if label >= 0:
        trace_label(graph, ahead, label, space.trial)
        offer(rows, stages, state, space)
        label, gap = best_label(state, ahead)
    if label < 0:
        return np.inf, 0.0
    label_backward(stages, graph, state, price, ahead, state.work + effort)
    return label_value(state, ahead, label), gap


@step
def _raise_weak_slack(graph: Graph, slack: float) -> None:
    """Give at least this `slack` to both blocks of each arc whose sample may outgrow its core.

    Such an arc has a weak bound, so the exact pass gains nothing until they are halved.
    """
    for a in range(len(graph.arcs)):
        arc = graph.arcs[a]
        if arc.through < np.inf and arc.most > arc.units:
            for b in (arc.left, arc.right):
                if graph.blocks[b].slack >= 0 and graph.blocks[b].hi > graph.blocks[b].lo:
                    graph.blocks[b].slack = max(graph.blocks[b].slack, slack)


@step
def _choose_splits(rows: Rows, graph: Graph, worthwhile: float) -> bool:
    """Set each block to be dropped, kept or halved, by its slack. False if none is halved."""
    blocks = graph.blocks
    largest = 0.0
    for b in range(len(blocks)):
        largest = max(largest, blocks[b].slack)
    bar = min(worthwhile, WORTH_SPLITTING * largest)
    found = False
    for b in range(len(blocks)):
        block = blocks[b]
        block.children = 0 if block.slack < 0 else 1
        if block.children and block.slack >= bar and can_split(rows, block):
            block.children, found = 2, True
    return found


@step
def _split_fewer(graph: Graph) -> bool:
    """Of the blocks to be halved, keep whole those with least slack. False if that is all."""
    blocks, least, found = graph.blocks, np.inf, False
    for b in range(len(blocks)):
        if blocks[b].children == 2:
            least = min(least, blocks[b].slack)
    for b in range(len(blocks)):
        if blocks[b].children == 2:
            if blocks[b].slack > SPARED * least:
                found = True
            else:
                blocks[b].children = 1
    return found


@step
def _note_doubts(rows: Rows, graph: Graph, wanted: Records, hull: Ints) -> None:
    """Mark the open buckets in the live blocks, and widen each boundary's `hull` to them."""
    for b in range(len(graph.blocks)):
        block = graph.blocks[b]
        if block.slack >= 0:
            if len(hull):
                first = 2 * block.boundary
                hull[first] = min(hull[first], block.lo)
                hull[first + 1] = max(hull[first + 1], block.hi)
            for row in range(block.lo, block.hi):
                if is_open(rows, row):
                    wanted[rows.link[row]] = True


@allocating
def _take_lowest(branches: list[Branch]) -> tuple[Branch, int]:
    """Remove the branch with the lowest bound. Returns it, and the arcs that the others hold."""
    held, lowest = 0, 0
    for k in range(len(branches)):
        held += len(branches[k].graph.arcs)
        if branches[k].bound <= branches[lowest].bound:
            lowest = k
    branch = branches[lowest]
    branches[lowest] = branches[-1]
    branches.pop()
    return branch, held - len(branch.graph.arcs)


@inline
def _effort(state: Record, graph: Graph, can_refine: bool, jump: float) -> float:
    """The work that an exact pass may do: little while blocks can still be halved."""
    effort = LEAST_EFFORT + EFFORT_PER_ARC * len(graph.arcs)
    work_left = (state.max_work - state.work) / (EFFORT_SHARES if jump else 1)
    return effort if can_refine else float(max(effort, work_left))


@step
def _fit_splits(state: Record, graph: Graph, room: float) -> bool:
    """Split no more blocks than leave the arcs within `room`; false if that is none."""
    while count_children(graph)[1] > room:
        state.work += len(graph.arcs) / 8
        if not _split_fewer(graph):
            return False
    return True


@allocating
def search(
    rows: Rows, stages: Records, state: Record, space: Workspace, wanted: Records, hull: Ints
) -> None:
    """Improve `space.best` and `state`, from the start in `space.trial`.

    The start must meet the goal. Buckets that may hide a better cut are marked in `wanted`, and
    `hull` widens to the first and last cut that each boundary may then take.
    """
    count = len(stages)
    state.tolerance = max(state.tolerance, TIGHT)
    offer(rows, stages, state, space)
    if state.cost == np.inf:
        return
    if count == 0:  # the domain is taken whole
        state.is_finished = state.is_complete = True
        return
    branches = [Branch(first_graph(rows, stages), 0.0, 0.0, 1e300, np.inf, np.inf)]
    seen, given_up = np.empty(2 * count), np.inf
    while len(branches):
        branch, held = _take_lowest(branches)
        _raise_bound(state, min(branch.bound, given_up))
        if state.stop or state.work > state.max_work:
            return
        if state.work > LONG_SEARCH:
            state.tolerance = LOOSE

        # Pricing: bound every path, and drop the arcs that cannot beat the incumbent.
        graph, patience = branch.graph, branch.patience
        price, length, bound, bracketed = _set_price(rows, stages, branch, state, space, seen)
        top = ceiling(state, price)[0]
        if not length <= top:
            continue
        gap, slack = top - length, measure_slack(stages, graph, price)
        can_refine = _choose_splits(rows, graph, WORTH_SPLITTING * gap / count)

        # Closing the gap: what narrower blocks cannot close comes from V not being convex in n.
        stage, jump, middle = _widest_jump(seen) if bracketed else (0, 0.0, 0.0)
        is_stuck = state.goal != PRICED and (slack < STUCK * gap or not (can_refine or len(wanted)))
        should_fork = is_stuck and jump > WIDE_JUMP
        if is_stuck and not should_fork and (slack < patience or not can_refine):
            effort = _effort(state, graph, can_refine, jump)
            exact, gap_left = _exact_pass(rows, stages, graph, state, space, price, effort)
            if exact == np.inf:
                continue
            bound = max(bound, exact)
            if gap_left == np.inf:
                patience = slack / 4  # one more halving
                should_fork = jump > 0 and (slack < HOPELESS * gap or not can_refine)
            else:
                measure_slack(stages, graph, price)
                _raise_weak_slack(graph, WORTH_SPLITTING * gap_left / count)
                can_refine = _choose_splits(rows, graph, WORTH_SPLITTING * gap_left / count)

        # Branch on a sample size, or halve the slackest blocks, or give the branch up.
        if should_fork and held + 2 * len(graph.arcs) <= state.max_arcs:
            for least, most in ((0.0, middle), (middle + 1, np.inf)):
                part = restrict(graph, stage, least, most)
                branches.append(Branch(part, bound, price, gap, slack, np.inf))
        elif can_refine and _fit_splits(state, graph, state.max_arcs - held):
            finer = refine(rows, stages, graph)
            branches.append(Branch(finer, bound, price, gap, slack, patience))
        else:
            given_up = min(given_up, bound)
            if len(wanted):
                _note_doubts(rows, graph, wanted, hull)
    _raise_bound(state, given_up)
    state.is_finished, state.is_complete = True, given_up == np.inf


@kernel
def search_domains(table: CellTable, jobs: Jobs, chosen: Ints, wanted: Records, hull: Ints) -> None:
    """`search` for each of the `chosen` jobs."""
    width = jobs.stages.shape[1]
    trial = Candidate(np.empty(width + 1, np.int64), np.empty(width))
    shares = np.empty(width, SHARE)
    for j in chosen:
        domain = jobs.domains[j]
        count = jobs.counts[domain]
        for h in range(count):
            trial.cuts[h], trial.units[h] = jobs.cuts[j, h], 0.0
        trial.cuts[count] = jobs.cuts[j, count]
        space = Workspace(
            Candidate(jobs.cuts[j, : count + 1], jobs.units[j, :count]),
            Candidate(trial.cuts[: count + 1], trial.units[:count]),
            jobs.latest[domain],
            shares[:count],
        )
        rows = rows_of(table, PARTS * domain + MAIN, FIRST)
        search(rows, jobs.stages[j, :count], jobs.states[j], space, wanted, hull)
