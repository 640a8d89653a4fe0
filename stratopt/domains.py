"""`stratify_domains`: one design with separate strata in each domain."""

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stratopt_kernels.allocation import VARIANCE

from . import exact
from .columns import as_frame
from .design import Design
from .domain_design import Domain, combine
from .errors import InfeasibleError, InputError, StratoptError, counted, listing, notify
from .groups import Label, group_rows, label_key, label_text
from .models import LogLinear, survival_of
from .options import as_list
from .planning import follows_formula, is_exact_neyman, solve
from .population import make_population
from .problem import Answer, Problem
from .progress import tell
from .reaching import precision_limits
from .searching import Search
from .settings import Settings, make_settings
from .sharing import Curve, Sharing
from .sizing import Strata, check_capacity, check_reachable, too_small
from .target import Target, checked_cv
from .units import Units, complete_units, dropped_notice, find_missing, read_units


def _with_strata(settings: Settings, strata: int, **changes: Any) -> Settings:
    """For a domain with fewer strata, which keeps the top ones' costs and rates."""

    def top(value: Any) -> Any:
        return value[-strata:] if isinstance(value, tuple) else value

    model = settings.model
    if isinstance(model, LogLinear):
        model = replace(model, survival=top(model.survival))
    fewer = {"strata": strata, "take_all": min(settings.take_all, strata - 1), "model": model}
    rates = {"cost": top(settings.cost), "response_rate": top(settings.response_rate)}
    return replace(settings, **{**fewer, **rates, **changes})


def _whole(units: Units, settings: Settings) -> Problem:
    size = int(units.columns["weight"].sum()) if "weight" in units.columns else len(units)
    loose = {"min_size": 1, "min_distinct": 1, "min_n": size, "max_n": None, "take_none": False}
    settings = _with_strata(settings, 1, take_all_above=None, **loose)
    columns = {role: values for role, values in units.columns.items() if role != "certainty"}
    return Problem(make_population(replace(units, columns=columns), settings), settings)


def _fit(units: Units, settings: Settings) -> Problem:
    """The domain's problem, with as many of the strata as it can hold."""
    try:
        problem = Problem(make_population(units, settings), settings)
    except InfeasibleError:  # certainty and take_all_above leave nothing to sample
        return _whole(units, settings)
    if problem.is_feasible:
        return problem
    population, most = problem.population, problem.most_strata()
    has_top = population.above is not None
    if most > has_top:
        return Problem(population, _with_strata(settings, most))
    if population.main.size < max(settings.min_size, settings.min_n):
        return _whole(units, settings)
    return Problem(population, _with_strata(settings, 1 + has_top, min_distinct=1))


def _domain_cv(domain_cv: Any, labels: tuple[Label, ...]) -> float | None:
    if isinstance(domain_cv, Mapping):
        domain_cv = domain_cv.get(label_key(labels))
    return None if domain_cv is None else checked_cv("domain_cv", domain_cv)


def _split(
    frame: Any, x: Hashable, by: Any, options: dict[str, Any], settings: Settings, domain_cv: Any
) -> tuple[list[Domain], list[str], int, list[str]]:
    """The domains, the names of their columns, the number of rows dropped, and notices."""
    frame = as_frame(frame)
    groups, units = group_rows(frame, by), read_units(frame, x, options)
    titled = {units.title(role): values for role, values in units.columns.items()}
    gaps = find_missing({**groups.presence(), **titled}, settings.missing, units.places)
    dropped = 0 if gaps is None else int(gaps.sum())
    if gaps is not None:
        groups.codes[gaps] = -1
    if "weight" in units.columns:
        groups.codes[units.columns["weight"] == 0] = -1
    if hasattr(domain_cv, "items"):
        domain_cv = {label_key(as_list(label)): value for label, value in domain_cv.items()}
        if unknown := domain_cv.keys() - set(map(label_key, groups.labels)):
            names = listing(sorted(map(label_text, unknown)))
            raise InputError(f"domain_cv names {names}, which the frame has not. Check the labels.")
    domains = []
    for labels, rows in zip(groups.labels, groups.positions(), strict=True):
        if len(rows):
            own = complete_units(units.take(rows), "error")
            certain = bool(np.any(own.columns.get("certainty", 0)))
            domains.append(
                Domain(labels, _fit(own, settings), _domain_cv(domain_cv, labels), certain)
            )
    if not domains:
        raise InputError("There are no complete rows to stratify. Check the data and filters.")
    notices = [*groups.notices(), *([dropped_notice(dropped)] if dropped else [])]
    fewer = [
        f"{label_text(domain.labels)} ({'taken whole' if domain.is_whole else count})"
        for domain in domains
        if (count := domain.problem.settings.strata) < settings.strata or domain.is_whole
    ]
    if fewer:
        notices.append(
            f"Too few units or distinct values for {counted(settings.strata, 'stratum', 'strata')} "
            f"in {counted(len(fewer), 'domain')}, which get fewer: {listing(fewer, 10)}."
        )
    return domains, groups.names, dropped, notices


def _solve_alone(domain: Domain, target: Target) -> Answer:
    problem = domain.problem
    strata = problem.strata_at(problem.latest)
    try:
        if domain.is_whole:
            if strata.total:
                check_reachable(strata, target)
            return Answer(problem.latest, strata.size, float(strata.cost @ strata.size))
        if target.is_precision and strata.total == 0:
            solution = Search(
                problem, VARIANCE, 0.0
            ).solution()  # only no variance meets a CV of 0/0
            if solution.cost < np.inf:
                return Answer(solution.cuts, solution.units, solution.bound)
        return solve(Problem(problem.population, replace(problem.settings, target=target)))
    except StratoptError as error:
        raise type(error)(f"In domain {label_text(domain.labels)}: {error}") from None


def _share(domains: list[Domain], settings: Settings) -> tuple[list[Answer], float]:
    """The joint optimum under Neyman allocation, and its bound."""
    target, floors, proven = settings.target, [], True
    for domain in domains:
        floor = exact.cheapest_design(domain.problem, by_count=True)[1]
        if domain.cv is not None:
            answer = _solve_alone(domain, Target("cv", domain.cv))
            floor = _count(answer)
            proven &= (answer.bound or 0.0) > (floor - 0.5) * domain.problem.stages["cost"][0]
        floors.append(int(floor))
    sizes = [domain.problem.population.size for domain in domains]
    if target.name == "n":
        most = target.value
        if most < sum(floors):
            needs = "domain_cv" if any(d.cv for d in domains) else "min_n in every stratum"
            raise too_small(target, sum(floors), f"{needs} in {counted(len(domains), 'domain')}")
        check_capacity(most, sum(sizes), np.inf, "max_n")
    else:  # an equal part of the variance for each domain is one way to meet the target
        parts = [d.problem.strata_at(d.problem.latest) for d in domains]
        limit = Strata.joined(parts).limit(target)
        alone = [Search(d.problem, VARIANCE, limit / len(domains), by_count=True) for d in domains]
        most = np.maximum([search.solution().cost for search in alone], floors).sum()
    spare = most - sum(floors)
    curves = [
        Curve(domain.problem, floor, int(min(size, floor + spare)))
        for domain, floor, size in zip(domains, floors, sizes, strict=True)
    ]
    sharing = Sharing(curves, settings.time_limit)
    if target.name == "n":
        shared = sharing.for_size(int(most))
    else:
        shared = sharing.for_variance(target, limit, precision_limits(settings))
    answers = [Answer(solution.cuts, solution.units) for solution in shared.solutions]
    return answers, shared.bound if proven else 0.0


def _check_sharing(settings: Settings, has_domain_cv: bool) -> None:
    """Refuse what does not add up over domains."""
    unfit = {
        "budget": settings.target.name == "budget",
        "cost by stratum": np.ptp(settings.cost or 1.0) > 0,
        "take_none": settings.take_none,
        "survival by stratum": settings.target.name == "cv"
        and np.ptp(survival_of(settings.model)) > 0,
    }
    for name in filter(unfit.get, unfit):
        raise InputError(
            f"{name} cannot be combined with a target shared among domains. "
            "Leave it out, or give domain_cv alone."
        )
    if has_domain_cv and not is_exact_neyman(settings):
        raise InputError(
            "An overall target together with domain_cv needs the exact method and Neyman "
            "allocation. Give one of the two targets, or use those defaults."
        )


def _cuts_near(domain: Domain, n: float) -> Answer:
    """The method's cuts for n units, or for more where its take-all stratum needs them."""
    size = domain.problem.population.size
    while n < size:
        with suppress(InfeasibleError):
            return _solve_alone(domain, Target("n", int(n)))
        n = math.ceil(1.25 * n)
    return _solve_alone(domain, Target("n", size))


def _solve_shared(domains: list[Domain], settings: Settings) -> tuple[list[Answer], float | None]:
    answers, bound = _share(domains, settings)
    if is_exact_neyman(settings):
        return answers, bound
    # Other rules find each domain's cuts at its optimal sample size, then allocate over all.
    own = [
        _cuts_near(domain, _count(answer)) for domain, answer in zip(domains, answers, strict=True)
    ]
    if follows_formula(settings):
        spreads = [
            domain.problem.moments(answer.cuts)["spread"][0] if domain.is_whole else answer.bound
            for domain, answer in zip(domains, own, strict=True)
        ]
        bound = float(sum(spread or 0.0 for spread in spreads))
    return [
        answer._replace(units=None) for answer in own
    ], bound if settings.method == "exact" else None


def _count(answer: Answer) -> float:
    assert answer.units is not None
    return float(answer.units.sum())


def stratify_domains(
    frame: Any,
    x: Hashable,
    by: Hashable | Sequence[Hashable],
    *,
    strata: int | None = None,
    n: int | None = None,
    cv: float | None = None,
    margin: float | None = None,
    domain_cv: float | Mapping[Any, float] | None = None,
    **options: Any,
) -> Design:
    """Cut each domain into its own strata, and share one sample among them optimally.

    Give one overall target (`n`, `cv` or `margin`), or `domain_cv`, or both. A domain too small
    for `strata` gets fewer. Other options are those of `stratify`.

    Args:
        by: The column, or columns, whose labels define the domains.
        domain_cv: The CV that each domain's own total must reach: one value, or one by label.
    """
    options = {**options, "strata": strata, "n": n, "cv": cv, "margin": margin}
    has_overall = any(options.get(name) is not None for name in ("n", "cv", "margin", "budget"))
    if options.get("boundaries") is not None:
        raise InputError("Each domain gets boundaries of its own. Leave boundaries out.")
    settings = make_settings(
        options if has_overall or domain_cv is None else {**options, "cv": 0.5}
    )
    if has_overall:
        _check_sharing(settings, domain_cv is not None)
    domains, names, dropped, notices = _split(frame, x, by, options, settings, domain_cv)
    bound: float | None
    if has_overall:
        answers, bound = _solve_shared(domains, settings)
    else:
        if lacking := [label_text(domain.labels) for domain in domains if domain.cv is None]:
            raise InputError(f"domain_cv has no value for {listing(lacking)}. Add it, or a target.")
        answers = []
        for domain in domains:
            tell("Solving each domain", len(answers) / len(domains))
            answers.append(_solve_alone(domain, Target("cv", domain.cv or 0.0)))
        bounds = [answer.bound for answer in answers]
        by_formula = any(follows_formula(domain.problem.settings) for domain in domains)
        bound = None if None in bounds or by_formula else sum(own or 0.0 for own in bounds)
    design = combine(domains, answers, bound, settings, has_overall, names, dropped, notices)
    notify(*design.notices)
    return design
