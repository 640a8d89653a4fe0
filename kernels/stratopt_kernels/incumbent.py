"""The best design so far, and what another must do to beat it."""

from typing import NamedTuple

import numpy as np

from .allocation import BUDGET, PRICED, VARIANCE, allocate_shares, totals
from .costs import TAKE_ALL, exact_term
from .cuts import repair
from .jit import Floats, Ints, Record, Records, inline, step
from .records import record_type
from .segments import Moments, Rows, segment

# A design may pass a limit by this share, so that rounding never decides feasibility.
LEEWAY = 1e-13

# One search's goal, limits and progress. Python may read it, and set `stop`, while the search runs.
STATE = record_type(
    [
        ("goal", "i8"),
        ("limit", "f8"),  # the budget, the variance to reach, or the price
        ("cost_step", "f8"),  # all costs are multiples of it; 0 if they are not
        ("least_cost", "f8"),  # of min_n in every stratum
        ("max_arcs", "f8"),
        ("max_work", "f8"),
        ("stop", "f8"),  # set by another thread to end the search
        ("tolerance", "f8"),  # designs within this share of the incumbent are not looked for
        ("cost", "f8"),  # of the incumbent; infinite while there is none
        ("variance", "f8"),
        ("marginal_price", "f8"),  # the variance that its last unit of cost saved
        ("bound", "f8"),  # on the goal's criterion
        ("work", "f8"),  # arcs and labels evaluated
        ("is_finished", "f8"),  # no branch was left when it returned
        ("is_complete", "f8"),  # and none was given up, so not even a tie-break can be better
    ]
)


class Candidate(NamedTuple):
    """A design as the search holds it: L + 1 cuts and L sample sizes."""

    cuts: Ints
    units: Floats


class Workspace(NamedTuple):
    best: Candidate  # the incumbent
    trial: Candidate  # the design that `offer` tries next
    latest: Ints  # the last cut that each boundary may take, with room for the strata above it
    shares: Records  # a SHARE for each stratum of the trial


class Region(NamedTuple):
    """A better design is within (cost, variance) or within (lower_cost, higher_variance)."""

    cost: float
    variance: float
    lower_cost: float
    higher_variance: float


@inline
def region(state: Record) -> Region:
    """The costs and variances that would beat the incumbent by more than the tolerance."""
    variance = state.variance * (1 - state.tolerance) if state.variance > 0 else -np.inf
    if state.goal == VARIANCE:
        cheaper = state.cost - max(state.cost_step, state.cost * state.tolerance)
        slack = 1 + LEEWAY / 2
        reach = state.limit * slack if cheaper * slack >= state.least_cost else -np.inf
        return Region(state.cost * slack, variance, cheaper * slack, reach)
    return Region(state.limit * (1 + LEEWAY / 2), variance, 0.0, -np.inf)


@step
def ceiling(state: Record, price: float) -> tuple[float, float]:
    """The most variance + price * cost that a better design can have, and its slope in price."""
    if state.goal == PRICED:
        value = state.variance + price * state.cost
        return (value * (1 - state.tolerance) if value > 0 else -np.inf), state.cost
    better = region(state)
    value, cost = better.variance + price * better.cost, better.cost
    if better.higher_variance + price * better.lower_cost > value:
        value, cost = better.higher_variance + price * better.lower_cost, better.lower_cost
    return value * (1 + LEEWAY / 4), cost


@inline
def _is_better(state: Record, cost: float, variance: float) -> bool:
    """Whether a design meets the goal and beats the incumbent. Variance breaks a tie in cost."""
    if state.goal == BUDGET:
        return bool(cost <= state.limit * (1 + LEEWAY) and variance < state.variance)
    if state.goal == PRICED:
        return bool(
            state.cost == np.inf
            or variance + state.limit * cost < state.variance + state.limit * state.cost
        )
    if variance > state.limit * (1 + LEEWAY) or cost > state.cost * (1 + LEEWAY):
        return False
    return bool(cost < state.cost * (1 - LEEWAY) or variance < state.variance)


@step
def _keep_if_better(state: Record, space: Workspace, fixed: float, price: float) -> None:
    """Make the trial's cuts, with the units in `shares`, the incumbent if they beat it."""
    cost, variance = totals(space.shares)
    if _is_better(state, cost, variance + fixed):
        state.cost, state.variance, state.marginal_price = cost, variance + fixed, price
        for h in range(len(space.shares)):
            space.best.cuts[h] = space.trial.cuts[h]
            space.best.units[h] = space.shares[h].units


@inline
def fill_share(stage: Record, moments: Moments, share: Record) -> float:
    """Describe a stratum for allocation. Returns the variance that no sample size changes."""
    term = exact_term(stage, moments)
    share.spread, share.population, share.cost = term.core_spread, term.size, stage.cost
    share.least, share.most = stage.min_n, min(stage.max_n, term.size)
    if stage.kind == TAKE_ALL:
        share.least = share.most = term.size
    return term.fixed


@step
def offer(rows: Rows, stages: Records, state: Record, space: Workspace) -> None:
    """Try the trial's cuts, with their best allocation and with the trial's own units."""
    cuts = space.trial.cuts
    repair(rows, stages, space.latest, cuts)
    fixed = 0.0
    for h in range(len(stages)):
        fixed += fill_share(stages[h], segment(rows, cuts[h], cuts[h + 1]), space.shares[h])
    limit = state.limit if state.goal == PRICED else state.limit * (1 + LEEWAY / 2)
    price = allocate_shares(
        space.shares, state.goal, limit - fixed if state.goal == VARIANCE else limit
    )
    _keep_if_better(state, space, fixed, price)
    for h in range(len(stages)):
        share = space.shares[h]
        share.units = min(max(space.trial.units[h], share.least), share.most)
    _keep_if_better(state, space, fixed, price)
