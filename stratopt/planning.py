"""Choose how to solve a problem, and turn the answer into a Design."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import exact
from .assembly import (
    allocation_notices,
    criterion_value,
    omission_details,
    precision_fields,
    size_columns,
    srs_variance,
)
from .design import Design, proof
from .fingerprints import fingerprint_text
from .population import Population
from .problem import Answer, Problem
from .searching import Search
from .settings import Settings
from .sizing import Floats, Strata, sample_sizes, spend_rest


def follows_formula(settings: Settings) -> bool:
    """Whether the criterion is Brito's formula for proportional allocation."""
    return (
        settings.method == "exact"
        and settings.allocation == "proportional"
        and not settings.take_none
        and not settings.take_all
        and np.ptp(settings.response_rate) == 0
        and (settings.target.name == "n" or np.ptp(settings.cost or 1.0) == 0)
    )


def is_exact_neyman(settings: Settings) -> bool:
    return settings.method == "exact" and settings.allocation == "neyman"


def solve(problem: Problem, opening: Search | None = None) -> Answer:
    settings = problem.settings
    if follows_formula(settings):
        problem.require_feasible()
        if not settings.target.is_precision:
            exact.affordable_start(problem, settings.target)
        solution = exact.solve_proportional(problem)
        return Answer(solution.cuts, bound=solution.bound, wanted=solution.wanted)
    if is_exact_neyman(settings):
        solution = exact.solve_neyman(problem, settings.target, opening)
        return Answer(solution.cuts, solution.units, solution.bound, wanted=solution.wanted)
    from .rivals import solve_by_rule

    return solve_by_rule(problem)


def formula_proof(
    strata: Strata, units: Floats, sampled: Any, spread_bound: float, notices: list[str]
) -> dict[str, Any]:
    """Brito's formula over the `sampled` strata, plus the variance of the others."""
    responding = float(units[sampled] @ strata.response[sampled])
    factor = max(float(strata.size[sampled].sum()) / responding - 1, 0.0)
    others = strata.take(~sampled).variance(units[~sampled])
    objective = factor * float(strata.spread[sampled].sum()) + others
    variance = strata.variance(units)
    if abs(variance - objective) > 0.05 * objective:
        notices.append(
            f"With whole sample sizes and min_n, the variance is {variance / objective:.2f} times "
            "that of the proportional formula, which is all that was minimised. Other boundaries "
            "may do better; allocation='neyman' optimises the true variance."
        )
    return proof("proportional_variance", objective, factor * spread_bound + others)


def data_fields(
    population: Population, settings: Settings
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings as stored, and the details that say which variable the variance is of."""
    names = population.units.names
    variable = "y" if "y" in names else "x" if settings.model is None else "model"
    return {**names, **settings.to_dict()}, {"variable": variable}


def assemble(problem: Problem, answer: Answer) -> Design:
    population, settings, target = problem.population, problem.settings, problem.settings.target
    moments = problem.moments(answer.cuts)
    strata = problem.strata(moments)
    if answer.units is None:
        units = sample_sizes(strata, target, settings.allocation, settings.power)
    elif target.name == "n":
        units = spend_rest(answer.units, strata.most, target.value)
    else:
        units = answer.units
    notices = [*population.units.notices, *answer.notices]
    notices += allocation_notices(strata, units, target)
    if follows_formula(settings) and answer.bound is not None:
        sampled = np.arange(len(units)) < len(problem.stages)
        proven = formula_proof(strata, units, sampled, answer.bound, notices)
    else:
        costed = settings.cost is not None
        proven = proof(*criterion_value(strata, units, target, costed), answer.bound)
    if target.name == "n" and np.ptp(strata.cost) > 0:
        notices.append("With n fixed, costs change nothing. Give budget, cv or margin to use them.")
    stored, details = data_fields(population, settings)
    if settings.take_none:
        details.update(omission_details(strata, units))
        if not strata.size[0]:
            notices.append(
                "Leaving out the smallest units gains nothing: no take-none stratum is made."
            )
    if settings.take_all_above is not None and population.above is None:
        notices.append(f"No unit is past take_all_above={settings.take_all_above:,.15g}.")
    filled = strata.size > 0
    return Design(
        kind="size",
        method=settings.method,
        boundaries=tuple(problem.boundaries(answer)),
        closed=settings.closed,
        **precision_fields(strata, units),
        srs_variance=srs_variance(
            strata if filled.all() else strata.take(filled),
            float(units.sum()),
            settings.ddof,
            moments["noise"][filled],
        ),
        cost=None if settings.cost is None else float(strata.cost @ units) + target.overhead,
        **proven,
        fingerprint=fingerprint_text(population.digest),
        dropped=population.units.dropped,
        notices=tuple(notices),
        settings=stored,
        details=details,
        _columns=size_columns(problem, answer.cuts, moments, strata, units),
    )


def _rounding_loss(design: Design, population: Population, settings: Settings) -> dict[str, Any]:
    """What round boundaries cost, against the best design without them."""
    main = replace(population.main, rows=population.main.rows._replace(key=population.main.x))
    free = plan(replace(population, main=main), replace(settings, round_to=None))
    assert design.objective is not None
    assert free.objective is not None
    loss = None if design.objective else 0.0
    if free.objective:
        loss = design.objective / free.objective - 1
    return {"unrounded_objective": free.objective, "rounding_loss": loss}


def plan_problem(problem: Problem, opening: Search | None = None) -> Design:
    design = assemble(problem, solve(problem, opening))
    if problem.settings.round_to is not None:
        loss = _rounding_loss(design, problem.population, problem.settings)
        return replace(design, details={**design.details, **loss})
    return design


def plan(population: Population, settings: Settings) -> Design:
    return plan_problem(Problem(population, settings))
