"""The exact method: which search answers a target, and why none can."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.feasibility import check_capacity, too_small
from stratopt.base.array_types import Ints
from stratopt.base.formatting import counted
from stratopt.base.limits import MAX_DENSE_CUTS, TOLERANCE
from stratopt.base.progress import tell
from stratopt.boundaries.domain import Domain
from stratopt.boundaries.problem import Problem
from stratopt.requests.goal import Limit
from stratopt_kernels import dense, prefix_moments
from stratopt_kernels.allocation import BUDGET, PRICED, VARIANCE
from stratopt_kernels.costs import PROPORTIONAL, SAMPLED, TAKE_ALL
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.table import STRATUM, describe

from .kernel_call import Search, Solution
from .near_census import close_near_census
from .precision_target import reach, reach_moving_total

_DENSE_ARCS = 5e7  # tried in one call of the dense kernel, between which Ctrl-C is heard


def _needs(domain: Domain) -> str:
    """In words, the settings that make the least sample as large as it is."""
    settings, (_, above, certain) = domain.settings, domain.part_sizes.tolist()
    sampled = np.count_nonzero(domain.stages["kind"] == SAMPLED)
    needs = [f"min_n={settings.min_n} in {counted(sampled, 'stratum', 'strata')}"]
    if (domain.stages["kind"] == TAKE_ALL).any():
        needs.append(f"take_all={settings.take_all}")
    if above:
        needs.append(f"the {counted(int(above), 'unit')} past take_all_above")
    if certain:
        needs.append(counted(int(certain), "certainty unit"))
    return " and ".join(needs)


def cheapest_design(domain: Domain, by_count: bool) -> tuple[Ints, float]:
    """The cuts that allow the least cost, and that cost."""
    stages = domain.stages
    forced = np.count_nonzero(stages["kind"] == TAKE_ALL)
    if forced > 1 and not by_count:  # with ties, the fewest take-all units may not cost least
        costs_only = stages.copy()
        costs_only["survival"] = 0.0
        solution = Search(domain, PRICED, 1.0, stages=costs_only).solution()
        return solution.cuts, solution.cost
    least = stages["min_n"]
    if forced:
        least = domain.strata_at(domain.latest).least[: len(stages)]
    cost = least.sum() if by_count else stages["cost"] @ least
    return domain.latest, float(cost) + domain.aside_totals(by_count)[0]


def cheapest_cuts(problem: Problem, target: Limit) -> Ints:
    """Each domain's cuts that are surest to be affordable."""
    cuts = problem.latest.copy()
    for d in np.flatnonzero(problem.take_all_counts > 1).tolist():
        cheapest = cheapest_design(Domain(problem, d, target), by_count=False)[0]
        cuts[d, : len(cheapest)] = cheapest
    return cuts


def affordable_start(domain: Domain, target: Limit) -> Ints:
    """Cuts that an n or a budget can pay for."""
    cuts, least = cheapest_design(domain, target.name == "n")
    if target.name == "n":
        capacity = domain.stages["max_n"].sum() + domain.aside_totals(by_count=True)[0]
        check_capacity(target.value, domain.size, capacity, "max_n")
    if least > (target.value - target.overhead) * (1 + LEEWAY):
        raise too_small(target, least, _needs(domain))
    return cuts


def has_moving_total(stages: NDArray[Any], target: Limit) -> bool:
    """Whether the total, of which a CV is a share, depends on the cuts."""
    return target.name == "cv" and bool(np.ptp(stages["survival"]) > 0)


def solve_neyman(domain: Domain) -> Solution:
    """The joint optimum of cuts and whole sample sizes."""
    domain.require_feasible()
    target = domain.target
    if not target.is_precision:
        start, limit = affordable_start(domain, target), target.value - target.overhead
        search = Search(domain, BUDGET, limit, by_count=target.name == "n", start=start)
        found = search.solution()
        return close_near_census(search, found) if target.name == "n" else found
    limit = domain.strata_at(domain.latest).limit(target)
    if has_moving_total(domain.all_stages, target):
        return reach_moving_total(domain, target)
    return reach(Search(domain, VARIANCE, limit), target)


def _dense_cells(domain: Domain) -> Ints | None:
    """Every allowed cut, where a noisy y may defeat the block bounds and all arcs can be tried."""
    settings, rows = domain.settings, domain.main.rows
    if rows.monotone or len(rows.noise) or len(rows.rank) or settings.time_limit is not None:
        return None
    cuts = domain.allowed_cuts()
    return cuts if len(cuts) <= MAX_DENSE_CUTS else None


def _solve_densely(domain: Domain, allowed: Ints, rough: Solution) -> Solution:
    """Solve a proportional design by trying every pair of cuts. Out of time, keep `rough`."""
    stage, count = domain.stages[0], len(allowed) - 1
    cells = np.empty((1, 1, count), STRATUM)
    stages = np.repeat(domain.stages[None, :1], count, axis=1)
    describe(domain.problem.table, domain.listed, stages, allowed[None], cells)
    sizes, means, squares = (cells[name].ravel().copy() for name in ("units", "average", "squares"))
    prefix, scales = prefix_moments(means, sizes, squares / sizes), np.ones(len(domain.stages))
    rule = dense.StratumCost(False, float(stage["ddof"]), float(stage["min_size"]), scales)
    paths, stride = (
        dense.start_paths(prefix, len(scales)),
        int(_DENSE_ARCS / count / len(scales)) + 1,
    )
    for first in range(0, count, stride):
        if domain.settings.deadline.has_passed():
            return rough
        tell("Trying every pair of cuts", (first / count) ** 2)
        dense.extend_paths(paths, rule, first, min(first + stride, count))
    places = np.zeros(len(scales) + 1, np.int64)
    least = dense.trace_path(prefix, paths, rule, places)
    found = float(domain.moments(allowed[places])["spread"][: len(scales)].sum())
    return rough._replace(
        cuts=allowed[places], bound=min(least, found) * (1 - 1e-11), is_finished=True
    )


def solve_proportional(domain: Domain) -> Solution:
    """The cuts with the least sum of N S². The bound is on that sum, without the strata aside."""
    domain.require_feasible()
    stages = domain.stages.copy()
    stages["kind"], stages["min_n"], stages["max_n"] = PROPORTIONAL, 0.0, 0.0
    cells = _dense_cells(domain)
    # The blocks get about as long as the dense kernel would take.
    effort = None if cells is None else 2e5 + len(cells) ** 2 / 50
    solution = Search(domain, PRICED, 0.0, stages=stages).solution(effort)
    if cells is not None and solution.bound < solution.variance * (1 - TOLERANCE):
        return _solve_densely(domain, cells, solution)
    bound = max(solution.bound - domain.aside_totals(False)[1], 0.0)
    return solution._replace(bound=bound)
