"""`stratify_distribution`: Reddy and Khan's boundaries from a density and a model."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.share_rules import apportion, textbook_rule
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.base.checks import choice, number, whole
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.formatting import listing, percent
from stratopt.base.limits import MAX_GRID
from stratopt.base.notices import notify
from stratopt.base.public_edge import takes
from stratopt.boundaries.exact.on_density import DensityProblem
from stratopt.designs.build import build_design, stratum_columns
from stratopt.designs.design import Design
from stratopt.designs.record import Sections
from stratopt.designs.totals import Allocated, Proof
from stratopt.models.density_cells import DensityCells, parameters
from stratopt.models.forms import conditional_moments, survival_of
from stratopt.requests.by_size import DistributionRequest
from stratopt.requests.settings import Settings, make_settings

_ENDLESS = 1e13  # stands for a population too large for any finite correction


def _strata(cells: DensityCells, settings: Settings, population: int | None) -> Strata:
    ones = np.ones(len(cells.mass))
    if population is None:
        if settings.target.name == "margin" and settings.target.margin_of == "total":
            raise InputError("A margin for the total needs population_size.")
    elif population < len(ones):
        raise InfeasibleError(f"population_size={population} cannot fill {len(ones)} strata.")
    total = population or _ENDLESS
    size = apportion(cells.mass, ones, total * ones, total)
    least, most = np.minimum(settings.min_n, size), np.minimum(settings.max_n or np.inf, size)
    return Strata(
        size, size * cells.variance, cells.mean, least, most, ones * (settings.cost or 1.0), ones
    )


def _optional(check: Callable[..., Any], name: str, value: Any, **limits: float) -> Any:
    return None if value is None else check(name, value, **limits)


def _finite(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


@takes(DistributionRequest)
def stratify_distribution(request: DistributionRequest) -> Design:
    """Boundaries from the distribution of x and a model of y, where there is no frame.

    They minimise the sum of W_h σ_h (times √cost, if given), or of W_h σ_h² for proportional
    allocation, on a grid. That is no proof off the grid, so `optimal` is false. Options not
    listed here are those of `stratify`.

    Args:
        dist: A frozen continuous distribution of scipy.stats.
        support: The range of x, by default the distribution's own. Either end may be infinite.
        population_size: With it, n_h <= N_h, and the design has a variance.
        boundaries: Score these, instead of finding the best.
        tolerance: For the boundaries, in units of x; by default 1e-5 interquartile ranges.
        grid: About how many cells the first grid has.
    """
    choice("allocation", request.allocation, ("neyman", "optimal", "proportional"))
    settings, dist = make_settings(request, request.goal()), request.dist
    population = _optional(whole, "population_size", request.population_size)
    grid = _optional(whole, "grid", request.grid, least=10, most=MAX_GRID)
    tolerance = _optional(number, "tolerance", request.tolerance, above=0)
    cell_count = grid or max(600, 30 * settings.strata)
    problem = DensityProblem(
        dist, request.support, settings.model, settings.cost, settings.allocation, cell_count
    )
    cuts, reached = np.array(settings.boundaries), None
    if settings.boundaries is None:
        cuts, reached = problem.optimise(settings.strata, tolerance)
    sections = Sections("x", tolerance=reached)
    if settings.model is not None:
        means = conditional_moments(settings.model, cuts, problem.density.overall)[0]
        on_y = (means * np.mean(survival_of(settings.model))).tolist()
        sections = replace(sections, variable="model", y_boundaries=on_y)
    stored = {name: value for name, value in settings.to_dict().items() if hasattr(request, name)}
    stored.update(
        distribution={"name": dist.dist.name, **parameters(dist)},
        support=_finite(np.array([problem.density.low, problem.density.high])),
        population_size=population,
        tolerance=tolerance,
        grid=grid,
    )
    design = _design(problem, cuts, settings, stored, sections)
    notify(*design.notices)
    return design


def _design(
    problem: DensityProblem,
    cuts: Floats,
    settings: Settings,
    stored: dict[str, Any],
    sections: Sections,
) -> Design:
    cells, population, target = problem.strata(cuts), stored["population_size"], settings.target
    if empty := (np.flatnonzero(cells.mass <= 0) + 1).tolist():
        raise InfeasibleError(f"Stratum {listing(empty)} has no mass. Move its boundaries.")
    strata = _strata(cells, settings, population)
    units = allocate_strata(
        TargetedStrata(strata, target, textbook_rule(strata, target, settings.allocation))
    ).units
    edges = np.concatenate(([problem.density.low], cuts, [problem.density.high]))
    table = stratum_columns(strata, units, _finite(edges[:-1]), _finite(edges[1:]))
    table.update(width=_finite(np.diff(edges)), share=cells.mass.tolist())
    if settings.cost is not None:
        table["cost"] = strata.cost.tolist()
    notices, unknown = [], None
    if cells.mass.sum() < 0.9:
        notices.append(f"The support holds only {percent(cells.mass.sum())} of the distribution.")
    if population is None:
        unknown = dict.fromkeys(("population_size", "total", "variance", "srs_variance"))
        table.update(population_size=[None] * len(units), take_all=[False] * len(units))
    elif any(table["take_all"]):
        notices.append(
            "A stratum is taken whole, which the objective does not allow for. "
            "With a frame, stratify finds better boundaries."
        )
    return build_design(
        "distribution",
        "grid" if settings.boundaries is None else "given",
        Allocated(strata, units, target, settings.cost is not None, 0),
        Proof("weighted_sd" if problem.is_neyman else "weighted_variance", problem.score(cuts)),
        table=table,
        settings=stored,
        sections=replace(
            sections, variance_of_mean=strata.variance(units) / int(strata.size.sum()) ** 2
        ),
        notices=notices,
        figures=unknown,
        boundaries=cuts.tolist(),
    )
