"""Solve a problem by a method that proves nothing: a rule of thumb, an iteration or a search."""

from contextlib import suppress

import numpy as np

from stratopt.allocation.feasibility import check_reachable
from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.strata import criterion_value
from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InfeasibleError
from stratopt.base.formatting import counted, listing
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads
from stratopt.boundaries.domain import Domain, DomainAnswer
from stratopt.boundaries.exact.solve import solve_neyman
from stratopt_kernels.allocation import BUDGET, VARIANCE
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.kozak import Scoring, wander

from .lavallee_hidiroglou import Sethi
from .rules_of_thumb import cumulative_root_frequency, equal_counts, equal_width, geometric

_RESTARTS = 5  # from each starting point
_PATIENCE = 250  # failed moves for each boundary, before a search gives up
_MOST_WORK = 1.5e7  # strata evaluated with no time limit: a few seconds, and enough for 20 strata
_LATE_WORK = 2e3  # the same past the deadline


def _root_frequency(domain: Domain, count: int, least_size: int) -> tuple[Ints, Floats]:
    x = domain.main.x
    edges = cumulative_root_frequency(domain.main, count, domain.settings.classes, least_size)
    inner = np.searchsorted(x, edges)
    if domain.settings.closed == "upper":  # the classes are closed below, whatever the design is
        edges = np.where(x[inner] == edges, x[inner - 1], edges)
    return np.concatenate(([0], inner, [len(x)])), edges


def starting_cuts(domain: Domain) -> list[Ints]:
    """The equal-count, √f and geometric cuts, where they exist, made valid."""
    main, omitted = domain.main, 1 if domain.settings.take_none else 0
    count = len(domain.stages) - omitted
    starts = [np.concatenate(([0], equal_counts(main, count), [len(main.x)]))]
    with suppress(InfeasibleError):
        starts.append(_root_frequency(domain, count, 1)[0])
    with suppress(InfeasibleError):
        starts.append(domain.cuts_at(geometric(main, count)))
    return [domain.repaired(np.concatenate(([0] * omitted, cuts))) for cuts in starts]


def _best(domain: Domain, candidates: list[Ints]) -> Ints:
    """The cuts that do best with whole sample sizes under the allocation rule."""
    settings, scored, failure = domain.settings, [], None
    for cuts in dict.fromkeys(tuple(cuts.tolist()) for cuts in candidates):
        strata = domain.strata_at(np.array(cuts))
        try:
            check_reachable(strata, domain.target, domain.precision_limits())
            units = allocate_strata(
                TargetedStrata(strata, domain.target, settings.allocation, settings.power)
            ).units
        except InfeasibleError as error:
            failure = error
            continue
        value = criterion_value(strata, units, domain.target, costed=True)[1]
        scored.append((value, strata.error(units), cuts))
    if not scored:
        assert failure is not None
        raise failure
    return np.array(min(scored)[2])


def _limit(domain: Domain) -> float:
    """The target's variance or cost, less that of the strata set aside."""
    target = domain.target
    spent, fixed = domain.aside_totals(target.name == "n")
    limit = domain.strata_at(domain.latest).limit(target) * (1 + LEEWAY)
    return limit - (fixed if target.is_precision else spent)


def _kozak(domain: Domain, starts: list[Ints]) -> DomainAnswer:
    settings, stages = domain.settings, domain.stages.copy()
    if domain.number > 0 and settings.deadline.has_passed():  # hundreds of late searches add up
        return DomainAnswer(_best(domain, starts), is_cut_short=True)
    if domain.target.name == "n":
        stages["cost"] = 1.0
    allowed = domain.allowed_cuts()
    rule = Scoring(
        VARIANCE if domain.target.is_precision else BUDGET,
        _limit(domain),
        settings.allocation == "neyman",
        float(settings.allocation == "proportional"),
        settings.power if settings.allocation == "power" else 0.0,
    )
    deadline, runs, found = settings.deadline, starts * _RESTARTS, list(starts)
    effort = np.array([0.0, np.inf if deadline.is_set else _MOST_WORK])

    def watch() -> None:
        tell("Searching at random", (len(found) - len(starts)) / len(runs))
        if deadline.has_passed():
            effort[1] = _LATE_WORK

    def wander_from(run: int) -> None:
        if effort[0] < effort[1]:
            places, seed = np.searchsorted(allowed, runs[run]), settings.seed * 1024 + run
            patience = _PATIENCE * len(stages)
            wander(
                domain.main.rows, stages, allowed, places, rule, np.uint64(seed), patience, effort
            )
            found.append(allowed[places])

    watch()
    in_threads(wander_from, range(len(runs)), 1, deadline, watch)
    return DomainAnswer(_best(domain, found), is_cut_short=bool(effort[0] >= effort[1]))


def _lavallee_hidiroglou(domain: Domain) -> DomainAnswer:
    limit = _limit(domain)
    if domain.target.name == "budget":
        limit /= domain.stages["cost"].mean()
    iteration = Sethi(domain, limit)
    outcomes = [iteration.run(start) for start in starting_cuts(domain)]
    candidates = [cuts for outcome in outcomes for cuts in outcome.candidates]
    if not candidates:
        raise InfeasibleError(
            "Sethi's iteration failed from every start: a boundary's equation had no root, or a "
            "stratum had no spread. Use method='kozak' with take_all=1, or the exact method."
        )
    cuts = _best(domain, candidates)
    if any(outcome.converged and (outcome.candidates[0] == cuts).all() for outcome in outcomes):
        return DomainAnswer(cuts)
    return DomainAnswer(
        cuts, notices=("Sethi's iteration did not settle; this is the best of its cycle.",)
    )


def _checked(domain: Domain, cuts: Ints, boundaries: list[float]) -> DomainAnswer:
    """Boundaries that a rule or the user fixed. The user's need only leave no stratum empty."""
    settings, sizes = domain.settings, domain.moments(cuts)["units"][: len(cuts) - 1]
    is_given = settings.method == "given"
    small = sizes < (1 if is_given else domain.stages["min_size"])
    if not is_given and settings.min_distinct > 1 and not small.any():
        rank = domain.main.rows.rank
        small = rank[cuts[1:] - 1] - rank[cuts[:-1]] + 1 < settings.min_distinct
    if small.any():
        h = int(np.argmax(small))
        way_out = "Move or remove a boundary" if is_given else "Use fewer strata or another method"
        cause = "" if is_given else " for min_size, min_n or min_distinct"
        raise InfeasibleError(
            f"The {settings.method} boundaries leave too few units in stratum {h + 1} "
            f"({sizes[h]:,.0f}){cause}. {way_out}."
        )
    notices = []
    if len(thin := np.flatnonzero(sizes < domain.stages["min_size"]) + 1):
        count = counted(len(thin), "stratum", "strata")
        notices.append(f"These boundaries leave {count} under min_size: {listing(thin.tolist())}.")
    return DomainAnswer(cuts, boundaries=boundaries, notices=tuple(notices))


def solve_by_rule(domain: Domain) -> DomainAnswer:
    settings, main, count = domain.settings, domain.main, len(domain.stages)
    if settings.boundaries is not None:
        given = list(settings.boundaries[: count - 1])
        return _checked(domain, domain.cuts_at(given), given)
    domain.require_feasible()
    match settings.method:
        case "geometric" | "equal_width":
            edges = (geometric if settings.method == "geometric" else equal_width)(main, count)
            return _checked(domain, domain.cuts_at(edges), edges.tolist())
        case "cumrootf":
            cuts, edges = _root_frequency(domain, count, max(settings.min_size, settings.min_n))
            return _checked(domain, cuts, edges.tolist())
        case "quantile":
            return DomainAnswer(starting_cuts(domain)[0])
        case "lh":
            return _lavallee_hidiroglou(domain)
        case "kozak":
            return _kozak(domain, starting_cuts(domain))
    neyman = solve_neyman(domain)
    notice = (
        f"The exact solver proves no optimum for {settings.allocation} allocation with these "
        "settings. This design comes from a random search; its bound is the Neyman optimum."
    )
    found = _kozak(domain, [neyman.cuts, *starting_cuts(domain)])
    return found._replace(bound=neyman.bound, notices=(notice,))
