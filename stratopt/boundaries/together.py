"""Domains that share one target for one study variable, each perhaps with a CV of its own too."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from stratopt.allocation.feasibility import check_capacity, too_small
from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.share_rules import spend_rest
from stratopt.base.errors import InfeasibleError
from stratopt.base.formatting import counted
from stratopt.base.progress import tell
from stratopt.requests.goal import Limit
from stratopt_kernels.incumbent import LEEWAY

from .apart import (
    find_cuts,
    follows_formula,
    is_exact_neyman,
    joined_answer,
    naming_domain,
    solve_apart,
)
from .domain import Domain, DomainAnswer
from .exact.kernel_call import Solutions
from .exact.sharing import Floors, share_sample
from .exact.solve import cheapest_cuts
from .problem import Answer, Problem, strata_of


def _floors(problem: Problem, target: Limit, domain_targets: Sequence[Limit | None]) -> Floors:
    """Each domain's cheapest design that meets its own target."""
    answers, cuts = solve_apart(problem, domain_targets), cheapest_cuts(problem, target)
    for d, answer in answers.items():
        cuts[d, : len(answer.cuts)] = answer.cuts
    strata = strata_of(problem.stages, problem.moments(cuts)[0], 0.0)
    units, is_complete = strata.least.copy(), np.zeros(len(cuts), np.bool_)
    bounds = (strata.cost * units).sum(axis=1)
    for d, answer in answers.items():
        assert answer.units is not None
        units[d, : len(answer.units)] = answer.units
        # A rule of thumb has no bound, and what it needs is then the least that the domain gets.
        bounds[d] = strata.cost[d] @ units[d] if answer.bound is None else answer.bound
        is_complete[d] = bool(answer.is_variance_proven)
    cost, variance = (strata.cost * units).sum(axis=1), strata.variances(units).sum(axis=1)
    # What the last unit saved; infinite where no limit asks for more than the least sample.
    with np.errstate(divide="ignore", invalid="ignore"):
        saved = strata.spread * strata.size / (strata.response * strata.cost * units * (units - 1))
    prices = np.where(units > strata.least, saved, np.inf).min(axis=1)
    found = Solutions(
        cuts, units, cost, variance, bounds, prices, 0 * cost, is_complete, is_complete
    )
    is_cut_short = any(answer.is_cut_short for answer in answers.values())
    cvs = [np.nan if limit is None else limit.value / limit.safety for limit in domain_targets]
    return Floors(found, np.array(cvs), is_cut_short)


def _cuts_near(problem: Problem, number: int, n: float) -> DomainAnswer:
    """The method's cuts for n units, or for more where its take-all stratum needs them."""
    size = problem.population.sizes[number].sum()
    tell("Solving each domain", number / len(problem.domains))
    while n < size:
        with suppress(InfeasibleError):
            return find_cuts(Domain(problem, number, Limit("n", int(n))))
        n = math.ceil(1.25 * n)
    with naming_domain(problem, number):
        return find_cuts(Domain(problem, number, Limit("n", int(size))))


def _by_rule(
    problem: Problem, target: Limit, domain_targets: Sequence[Limit | None], optimum: Answer
) -> Answer:
    """Find each domain's cuts at its optimal sample size, and then allocate over them all."""
    settings, sizes = problem.settings, optimum.units.sum(axis=1).tolist()
    answers = {d: _cuts_near(problem, d, n) for d, n in enumerate(sizes)}
    answer, bound = joined_answer(problem, answers), optimum.bound
    moments = problem.moments(answer.cuts)
    if follows_formula(settings, target):  # the bound is then on the sum of N S²
        bound = sum(
            moments["spread"][0, d, 0] if problem.is_whole[d] else found.bound or 0.0
            for d, found in answers.items()
        )
    strata = problem.strata(moments)
    for d, limit in enumerate(domain_targets):
        rows = np.arange(*problem.starts[d : d + 2])
        if limit is not None and (inside := strata.take(rows)).total:
            with naming_domain(problem, d):
                strata.least[rows] = allocate_strata(TargetedStrata(inside, limit)).units
    units = allocate_strata(
        TargetedStrata(strata, target, settings.allocation, settings.power)
    ).units
    return answer._replace(
        units=problem.padded(units),
        bound=bound if settings.method == "exact" else None,
        is_variance_proven=None,
    )


def solve_shared(problem: Problem, target: Limit, domain_targets: Sequence[Limit | None]) -> Answer:
    """The cuts and sample sizes of every domain."""
    if target.name == "n":
        problem = problem.counting()
    floors = _floors(problem, target, domain_targets)
    if not target.is_precision:
        least = math.fsum(floors.found.cost)
        if least > (target.value - target.overhead) * (1 + LEEWAY):
            needs = "domain_cv" if any(domain_targets) else "min_n in every stratum"
            raise too_small(target, least, f"{needs} in {counted(len(problem.domains), 'domain')}")
    if target.name == "n":
        check_capacity(target.value, problem.population.sizes.sum(), np.inf, "max_n")
    answer = share_sample(problem, target, floors)
    if not is_exact_neyman(problem.settings):
        return _by_rule(problem, target, domain_targets, answer)
    if target.name == "n" and answer.units.sum() < target.value:
        most = problem.strata(problem.moments(answer.cuts)).most
        units = spend_rest(answer.units[problem.is_stratum], most, target.value)
        return answer._replace(units=problem.padded(units))
    return answer
