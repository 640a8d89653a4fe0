"""The cheapest design that reaches a precision, or why none does."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from stratopt.allocation.feasibility import unreachable
from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.strata import Strata
from stratopt.base.errors import InfeasibleError
from stratopt.base.limits import MAX_WORK
from stratopt.boundaries.domain import Domain
from stratopt.requests.goal import Limit
from stratopt_kernels.allocation import PRICED, VARIANCE
from stratopt_kernels.incumbent import LEEWAY

from .kernel_call import Search, Solution


def _missed(domain: Domain, target: Limit, ratio: float) -> InfeasibleError:
    """The error for a target of whose allowed variance every design has `ratio` times or more."""
    causes = domain.precision_limits()
    if ratio > 1:
        return unreachable(target, ratio, causes)
    return InfeasibleError(
        f"No design was found that reaches {target.name}={target.value:g} with this "
        f"{' and '.join(causes)}, though one may exist. Loosen the target or that constraint, or "
        "give n instead."
    )


def _cheapest_or_finest(
    search: Search, run: Callable[[Search], Solution] = Search.solution
) -> tuple[Solution, bool]:
    """The cheapest design within the search's limit and True, or the most precise and False.

    Where the usual start misses the limit, the search starts again from the most precise design.
    """
    domain, stages, solution = search.domain, search.stages, run(search)
    if solution.cost < np.inf:
        return solution, True
    finest = run(Search(domain, PRICED, 0.0, stages=stages))
    solution = run(Search(domain, VARIANCE, search.limit, stages=stages, start=finest.cuts))
    return (solution, True) if solution.cost < np.inf else (finest, False)


def reach(search: Search, target: Limit) -> Solution:
    """The cheapest design within the search's limit, or an error that says why there is none."""
    solution, is_met = _cheapest_or_finest(search)
    if is_met:
        return solution
    raise _missed(search.domain, target, solution.bound / search.limit)


class _Chords:
    """Searches with the squared total replaced by a chord, under one allowance of time or work."""

    def __init__(self, domain: Domain, target: Limit) -> None:
        self.domain, self.cv = domain, target.value
        survival, strata = domain.stages["survival"], domain.strata_at(domain.latest)
        assert strata.mean is not None
        cut, aside = np.split(strata.size * strata.mean, [len(survival)])
        self.least_total, self.greatest_total = (
            float(rate * (cut / survival).sum() + aside.sum())
            for rate in (survival.min(), survival.max())
        )
        self.least_ratio = math.inf  # of variance to that allowed, where no design was found
        self.work = 0.0

    @property
    def is_spent(self) -> bool:
        return bool(self.domain.settings.deadline.is_spent(self.work, MAX_WORK))

    def _run(self, search: Search) -> Solution:
        solution = search.solution()
        self.work += solution.work
        return solution

    def solve(self, low: float, high: float) -> Solution:
        """Search with the chord for totals from `low` to `high`.

        The bound holds for every design that meets the CV and has such a total.
        """
        slope, stages = self.cv**2 * (low + high), self.domain.stages.copy()
        stages["toll"] = slope * (stages["survival"].max() - stages["survival"])
        limit = slope * (self.greatest_total - high) + (self.cv * high) ** 2
        search = Search(self.domain, VARIANCE, limit, stages=stages)
        solution, is_met = _cheapest_or_finest(search, self._run)
        if is_met:
            return solution
        ratio = 1 + (solution.bound - limit) / (self.cv * high) ** 2
        self.least_ratio = min(self.least_ratio, ratio)
        return solution._replace(cost=math.inf, bound=math.inf if ratio > 1 else 0.0)


def _meeting(strata: Strata, target: Limit, relaxed: Solution) -> Solution | None:
    """The same cuts, with sample sizes that meet the CV of their own total."""
    units, allowed = relaxed.units, strata.limit(target) * (1 + LEEWAY)
    if strata.error(units) > allowed:
        if strata.error(strata.most) > allowed:
            return None
        units = allocate_strata(TargetedStrata(strata, target)).units
    cost, error = float(strata.cost @ units), strata.error(units)
    return relaxed._replace(units=units, cost=cost, variance=error)


def reach_moving_total(domain: Domain, target: Limit) -> Solution:
    """A CV target where survival differs by stratum: branch on the total (docs/algorithm.md)."""
    chords, best, settled = _Chords(domain, target), None, math.inf
    ranges = [(0.0, chords.least_total, chords.greatest_total)]  # each after a bound on its cost
    while ranges and not (best and (ranges[0][0] >= best.cost or chords.is_spent)):
        bound, low, high = heapq.heappop(ranges)
        relaxed = chords.solve(low, high)
        bound = max(bound, relaxed.bound)
        if relaxed.cost == np.inf:
            settled = min(settled, bound)
            continue
        strata = domain.strata_at(relaxed.cuts)
        found = _meeting(strata, target, relaxed)
        if found and (not best or found.cost < best.cost):
            best = found
        total = strata.total or 0.0
        if best and relaxed.cost >= best.cost * (1 - LEEWAY):
            settled = min(settled, bound)
        elif low < total < high:
            heapq.heappush(ranges, (bound, low, total))
            heapq.heappush(ranges, (bound, total, high))
        else:  # the design misses by rounding alone, so the range stays in doubt
            settled, chords.least_ratio = min(settled, bound), 0.0
    if not best:
        raise _missed(domain, target, chords.least_ratio)
    return best._replace(
        bound=min(settled, best.cost, *(bound for bound, _, _ in ranges)),
        is_finished=not chords.is_spent,
        is_complete=False,  # designs that cost the same differ in their total
    )
