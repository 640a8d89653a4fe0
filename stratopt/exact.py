"""The exact search: set it up for a target, run it, and read back a design with its bound."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt_kernels.allocation import BUDGET, PRICED, SHARE, VARIANCE
from stratopt_kernels.costs import PROPORTIONAL, SAMPLED, TAKE_ALL
from stratopt_kernels.incumbent import LEEWAY, STATE, Plan, Workspace
from stratopt_kernels.search import search

from .errors import counted
from .limits import MAX_ARCS, MAX_WORK
from .problem import Cuts, Problem
from .progress import run_watched
from .sizing import Floats, check_capacity, cost_step_of, too_small, unreachable
from .target import Target


@dataclass(frozen=True)
class Solution:
    """Every figure includes the strata set aside."""

    cuts: Cuts
    units: Floats
    cost: float  # infinite if the start missed the goal
    variance: float
    bound: float
    price: float
    wanted: NDArray[np.bool_]  # the buckets that may hide a better cut


def aside_totals(problem: Problem, by_count: bool) -> tuple[float, float]:
    """Cost and variance of the strata set aside."""
    if not len(problem.aside):
        return 0.0, 0.0
    top = problem.all_stages[-1]
    cost = problem.aside["units"].sum() * (1.0 if by_count else top["cost"])
    return float(cost), float(problem.aside["spread"].sum() * (1 / top["response"] - 1))


def run_search(
    problem: Problem,
    goal: int,
    limit: float,
    *,
    by_count: bool = False,
    stages: NDArray[Any] | None = None,
    start: Cuts | None = None,
) -> Solution:
    """One search. With `by_count`, every unit costs 1."""
    stages = (problem.stages if stages is None else stages).copy()
    if by_count:
        stages["cost"] = 1.0
    costs, time_limit = stages["cost"], problem.settings.time_limit
    spent, fixed = aside_totals(problem, by_count)
    beside = {BUDGET: fixed, VARIANCE: spent, PRICED: fixed + limit * spent}[goal]
    limit -= {BUDGET: spent, VARIANCE: fixed, PRICED: 0.0}[goal]
    least, cost_step = float(costs @ stages["min_n"]), cost_step_of(costs.tolist())
    if goal == BUDGET:
        if cost_step:
            limit = cost_step * math.floor(limit / cost_step * (1 + LEEWAY))
        spare = np.floor(max(limit - least, 0.0) / costs * (1 + 1e-9))
        stages["max_n"] = np.minimum(stages["max_n"], stages["min_n"] + spare)
    states = np.zeros(1, STATE)
    state = states[0]
    state["goal"], state["limit"] = goal, limit
    state["cost_step"], state["least_cost"] = cost_step, least
    state["max_arcs"], state["max_work"] = MAX_ARCS, MAX_WORK if time_limit is None else 1e18
    state["cost"] = state["variance"] = np.inf
    first = problem.latest if start is None else start
    best, trial = (Plan(first.copy(), np.zeros(len(stages))) for _ in range(2))
    space = Workspace(best, trial, problem.latest, np.zeros(len(stages), SHARE))
    wanted = np.zeros(len(problem.rows.buckets), np.bool_)

    def status() -> str | None:
        if not state["work"]:
            return None
        value = state["cost" if goal == VARIANCE else "variance"]
        value += limit * state["cost"] if goal == PRICED else 0.0
        return f"Searching: within {1 - state['bound'] / value if value else 0:.2g} of the optimum"

    run_watched(
        lambda: search(problem.rows, stages, states, space, wanted),
        lambda: state.__setitem__("stop", 1.0),
        status,
        time_limit,
    )
    return Solution(
        best.cuts,
        np.concatenate((best.units, problem.aside["units"])),
        float(state["cost"]) + spent,
        float(state["variance"]) + fixed,
        (max(float(state["bound"]), least) if goal == VARIANCE else float(state["bound"])) + beside,
        float(state["own_price"]),
        wanted,
    )


def _needs(problem: Problem) -> str:
    settings, population = problem.settings, problem.population
    sampled = np.count_nonzero(problem.stages["kind"] == SAMPLED)
    needs = [f"min_n={settings.min_n} in {counted(sampled, 'stratum', 'strata')}"]
    if (problem.stages["kind"] == TAKE_ALL).any():
        needs.append(f"take_all={settings.take_all}")
    if population.above is not None:
        needs.append(f"the {counted(population.above.size, 'unit')} past take_all_above")
    if population.certain is not None:
        needs.append(counted(population.certain.size, "certainty unit"))
    return " and ".join(needs)


def cheapest_design(problem: Problem, by_count: bool) -> tuple[Cuts, float]:
    """The cuts that allow the least cost, and that cost."""
    stages = problem.stages
    forced = np.count_nonzero(stages["kind"] == TAKE_ALL)
    if forced > 1 and not by_count:  # with ties, the fewest take-all units may not cost least
        costs_only = stages.copy()
        costs_only["survival"] = 0.0
        solution = run_search(problem, PRICED, 1.0, stages=costs_only)
        return solution.cuts, solution.cost
    least = stages["min_n"]
    if forced:
        least = problem.strata(problem.moments(problem.latest)).least[: len(stages)]
    own = least.sum() if by_count else stages["cost"] @ least
    return problem.latest, float(own) + aside_totals(problem, by_count)[0]


def affordable_start(problem: Problem, target: Target) -> Cuts:
    """Cuts that an n or a budget can pay for."""
    cuts, least = cheapest_design(problem, target.name == "n")
    if target.name == "n":
        stages, aside = problem.stages, problem.aside["units"].sum()
        capacity = stages["max_n"].sum() + aside
        check_capacity(target.value, problem.population.size, capacity, "max_n")
    if least > (target.value - target.overhead) * (1 + LEEWAY):
        raise too_small(target, least, _needs(problem))
    return cuts


def _reach(problem: Problem, target: Target, limit: float) -> Solution:
    solution = run_search(problem, VARIANCE, limit)
    if solution.cost < np.inf:
        return solution
    finest = run_search(problem, PRICED, 0.0)
    solution = run_search(problem, VARIANCE, limit, start=finest.cuts)
    if solution.cost == np.inf:
        settings = problem.settings
        causes = ["max_n"] * (settings.max_n is not None)
        causes += ["response_rate"] * bool((problem.all_stages["response"] < 1).any())
        raise unreachable(target, finest.variance / limit, causes)
    return solution


def _reach_moving_total(problem: Problem, target: Target) -> Solution:
    """A CV target where survival differs by stratum, so that the total depends on the cuts.

    The greatest total that any cuts can give yields the bound. The variance allowed is then
    lowered until a design meets the CV of its own total.
    """
    survival = problem.all_stages["survival"]
    strata = problem.strata(problem.moments(problem.latest))
    assert strata.mean is not None
    limit = (target.value * survival.max() * (strata.size * strata.mean / survival).sum()) ** 2
    solution = first = _reach(problem, target, limit)
    while True:
        allowed = problem.strata(problem.moments(solution.cuts)).limit(target)
        if solution.variance <= allowed * (1 + LEEWAY):
            return Solution(**{**vars(solution), "bound": first.bound})
        limit = min(allowed, limit * (1 - 1e-9))
        solution = _reach(problem, target, limit)


def solve_neyman(problem: Problem, target: Target) -> Solution:
    """The joint optimum of cuts and whole sample sizes."""
    problem.require_feasible()
    if not target.is_precision:
        start, limit = affordable_start(problem, target), target.value - target.overhead
        return run_search(problem, BUDGET, limit, by_count=target.name == "n", start=start)
    if target.name == "cv" and len(set(problem.all_stages["survival"].tolist())) > 1:
        return _reach_moving_total(problem, target)
    return _reach(problem, target, problem.strata(problem.moments(problem.latest)).limit(target))


def solve_proportional(problem: Problem) -> Solution:
    """The cuts with the least sum of N S². The bound is on that sum, without the strata aside."""
    problem.require_feasible()
    stages = problem.stages.copy()
    stages["kind"], stages["min_n"], stages["max_n"] = PROPORTIONAL, 0.0, 0.0
    solution = run_search(problem, PRICED, 0.0, stages=stages)
    bound = max(solution.bound - aside_totals(problem, False)[1], 0.0)
    return Solution(**{**vars(solution), "bound": bound})
