"""Domains that each have a target of their own, and so are solved apart."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from stratopt.allocation.feasibility import check_reachable
from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.share_rules import spend_rest
from stratopt.base.errors import StratoptError
from stratopt.base.limits import TOLERANCE
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads
from stratopt.frames.labels import label_text
from stratopt.requests.goal import Limit
from stratopt.requests.settings import Settings
from stratopt_kernels.allocation import BUDGET, VARIANCE

from .classical.solve import solve_by_rule
from .domain import Domain, DomainAnswer
from .exact.kernel_call import Search, Searches, Solution
from .exact.solve import affordable_start, solve_neyman, solve_proportional
from .problem import Answer, Problem

_AT_ONCE_WORK = 1e7  # arcs for each domain in the call that solves most of them: under a second
_WAVE = 8  # harder domains solved at a time; after a wave that stops short, no proof is in reach


def follows_formula(settings: Settings, target: Limit) -> bool:
    """Whether the criterion is Brito's formula for proportional allocation."""
    return (
        settings.method == "exact"
        and settings.allocation == "proportional"
        and not settings.by_domain.keys() - {"strata"}
        and not settings.take_none
        and not settings.take_all
        and np.ptp(settings.response_rate) == 0
        and (target.name == "n" or np.ptp(settings.cost or 1.0) == 0)
    )


def is_exact_neyman(settings: Settings) -> bool:
    return settings.method == "exact" and settings.allocation == "neyman"


def _answer_of(found: Solution, target: Limit) -> DomainAnswer:
    value = found.cost if target.is_precision else found.variance
    return DomainAnswer(
        found.cuts,
        found.units,
        found.bound,
        is_cut_short=not found.is_finished and found.bound < value * (1 - TOLERANCE),
        is_variance_proven=found.is_complete if target.is_precision else None,
    )


def find_cuts(domain: Domain) -> DomainAnswer:
    """Cut one domain by the method asked for. Only the joint search gives sample sizes too."""
    settings, target = domain.settings, domain.target
    if domain.problem.population.domains.names:
        strata = domain.strata_at(domain.latest)
        if not len(domain.stages):  # it is taken whole
            if strata.total:
                check_reachable(strata, target)
            cost = float(strata.cost @ strata.size)
            return DomainAnswer(domain.latest, strata.size, cost, is_variance_proven=True)
        needs_no_variance = target.is_precision and strata.total == 0  # to meet a CV of 0/0
        if needs_no_variance and (found := Search(domain, VARIANCE, 0.0).solution()).cost < np.inf:
            return _answer_of(found, target)
    domain.require_remainder()
    if is_exact_neyman(settings):
        return _answer_of(solve_neyman(domain), target)
    if not follows_formula(settings, target):
        return solve_by_rule(domain)
    domain.require_feasible()
    if not target.is_precision:
        affordable_start(domain, target)
    found = solve_proportional(domain)
    return DomainAnswer(found.cuts, bound=found.bound, is_cut_short=not found.is_finished)


@contextmanager
def naming_domain(problem: Problem, number: int) -> Iterator[None]:
    """Say in any error which domain it is about."""
    try:
        yield
    except StratoptError as error:
        if labels := problem.population.domains.labels[number]:
            raise type(error)(f"In domain {label_text(labels)}: {error}") from None
        raise


def solve_domain(domain: Domain) -> DomainAnswer:
    """Cuts and sample sizes."""
    settings, target = domain.settings, domain.target
    with naming_domain(domain.problem, domain.number):
        answer = find_cuts(domain)
        if answer.units is None:
            strata = domain.strata_at(answer.cuts)
            check_reachable(strata, target, domain.precision_limits())
            units = allocate_strata(
                TargetedStrata(strata, target, settings.allocation, settings.power)
            ).units
            return answer._replace(units=units)
    if target.name == "n" and answer.units.sum() < target.value:
        most = domain.strata_at(answer.cuts).most
        return answer._replace(units=spend_rest(answer.units, most, target.value))
    return answer


def solve_at_once(problem: Problem, targets: Sequence[Limit | None]) -> dict[int, DomainAnswer]:
    """The domains that one plain search settles, all in one call. Targets are of one kind."""
    first = next((target for target in targets if target is not None), None)
    stages, is_plain = problem.stages, problem.is_feasible & [t is not None for t in targets]
    if first is None or not is_exact_neyman(problem.settings):
        return {}
    if first.is_precision:
        totals = problem.strata(problem.latest_moments).totals(problem.starts)
        sizes = problem.population.sizes.sum(axis=1).tolist()
        described = zip(targets, sizes, totals, strict=True)
        allowed = [t.variance(size, total) if t and total else 0.0 for t, size, total in described]
        goal, limits = VARIANCE, np.array(allowed)
        is_plain &= limits > 0
        if first.name == "cv":
            is_plain &= (np.diff(stages["survival"]) * problem.is_stratum[:, 1:] == 0).all(axis=1)
    else:
        goal = BUDGET
        limits = np.array([0.0 if t is None else t.value - t.overhead for t in targets])
        is_plain &= problem.take_all_counts < 2
    domains = np.flatnonzero(is_plain)
    searches = Searches(problem, domains, goal, limits[domains], by_count=first.name == "n")
    cuts, units, *figures = searches.run(_AT_ONCE_WORK)
    answers, cut_counts, counts = {}, problem.cut_counts.tolist(), problem.counts.tolist()
    for j, (d, *row) in enumerate(
        zip(domains.tolist(), *map(np.ndarray.tolist, figures), strict=True)
    ):
        found = Solution(cuts[j, : cut_counts[d] + 1], units[j, : counts[d]], *row)
        # With n, a search that leaves units over or a gap has more steps to take.
        is_settled = first.name != "n" or (found.cost == limits[d] and found.is_complete)
        if found.cost < np.inf and is_settled:
            answers[d] = _answer_of(found, first)
    return answers


def solve_apart(problem: Problem, targets: Sequence[Limit | None]) -> dict[int, DomainAnswer]:
    """An answer for each domain that has a target."""
    answers = solve_at_once(problem, targets) if len(targets) > 1 else {}
    deadline = problem.settings.deadline
    waiting = [
        Domain(problem, d, target)
        for d, target in enumerate(targets)
        if target is not None and (d not in answers or answers[d].is_cut_short)
    ]
    is_provable = True
    for first in range(0, len(waiting), _WAVE):
        if len(waiting) > 1:
            tell("Solving each domain", first / len(waiting))
        is_provable = is_provable and not (answers and deadline.has_passed())
        wave = [d for d in waiting[first : first + _WAVE] if is_provable or d.number not in answers]
        # Rules of thumb are Python, which threads would only slow.
        workers = problem.settings.workers if problem.settings.method in ("exact", "kozak") else 1
        solved = in_threads(solve_domain, wave, workers, deadline)
        answers.update(zip((domain.number for domain in wave), solved, strict=True))
        is_provable = is_provable and not any(answer.is_cut_short for answer in solved)
    return answers


def joined_answer(problem: Problem, answers: dict[int, DomainAnswer]) -> Answer:
    """One answer from that of each domain. Its bound is the sum of theirs."""
    cuts, units = problem.latest.copy(), np.zeros(problem.stages.shape)
    boundaries, notices = np.full(units.shape, np.nan), list[str]()
    for d, answer in sorted(answers.items()):
        cuts[d, : len(answer.cuts)] = answer.cuts
        if answer.units is not None:
            units[d, : len(answer.units)] = answer.units
        if answer.boundaries is not None:
            boundaries[d, : len(answer.boundaries)] = answer.boundaries
        for notice in answer.notices:
            labels = problem.population.domains.labels[d]
            is_named = labels and problem.settings.method == "lh"  # the others say the same of all
            notices.append(f"In domain {label_text(labels)}: {notice}" if is_named else notice)
    bounds = [answer.bound for answer in answers.values() if answer.bound is not None]
    proofs = {answer.is_variance_proven for answer in answers.values()}
    return Answer(
        cuts,
        units,
        math.fsum(bounds) if len(bounds) == len(answers) else None,
        boundaries,
        list(dict.fromkeys(notices)),
        any(answer.is_cut_short for answer in answers.values()),
        None if None in proofs else all(proofs),
    )
