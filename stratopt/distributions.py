"""`stratify_distribution`: Reddy and Khan's boundaries from a density and a model."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stratopt_kernels import NEYMAN, PROPORTIONAL, prefix_moments, shortest_path

from .assembly import allocation_notices, precision_fields, srs_variance, stratum_columns
from .densities import Cells, Density, merge_cells, parameters
from .design import Design, proof
from .errors import InfeasibleError, InputError, listing, notify
from .limits import MAX_GRID
from .models import Model, conditional_moments, survival_of
from .options import as_list, choice, number, whole
from .progress import tell
from .settings import Settings, make_settings
from .sizing import Floats, Strata, apportion, sample_sizes, textbook_rule
from .text import percent

_ENDLESS = 1e13  # stands for a population too large for any finite correction
_WINDOW = np.linspace(-3, 3, 25)  # around each boundary, in steps of the grid before
_MAX_REFINEMENTS = 100


class Optimum(NamedTuple):
    boundaries: Floats
    tolerance: float  # the last grid's step at the boundaries, or their last move if larger


def _range(dist: Any, support: Any) -> tuple[float, float]:
    from scipy.stats import rv_continuous

    if not isinstance(getattr(dist, "dist", None), rv_continuous):
        raise InputError(
            "dist must be a frozen continuous distribution of scipy.stats, "
            "such as scipy.stats.weibull_min(2.3, scale=13)."
        )
    low, high = dist.support()
    if np.ndim(low) or not low < high:
        raise InputError("The distribution's parameters are not valid. See its scipy.stats page.")
    if support is None:
        return float(low), float(high)
    try:
        first, last = (
            own if end is None else float(end)
            for end, own in zip(support, (low, high), strict=True)
        )
    except (TypeError, ValueError):
        first = last = math.nan
    if not first < last:
        raise InputError(f"support must be a lower and a higher end, not {support!r}.")
    if not max(first, low) < min(last, high):
        raise InputError("The distribution has no mass on that support. Check both.")
    return float(max(first, low)), float(min(last, high))


class DensityProblem:
    """Minimise the sum of W σ √cost (Neyman) or of W σ² (proportional). W is not rescaled."""

    def __init__(
        self,
        dist: Any,
        support: Any,
        model: Model | None,
        cost: Any,
        allocation: str,
        grid: int = 600,
    ) -> None:
        if np.ptp(survival_of(model)) > 0:
            raise InputError("A distribution takes one survival rate. For several, use a frame.")
        self.density = Density(dist, *_range(dist, support), model)
        self.is_neyman, self.base = allocation == "neyman", self.density.grid(grid)
        self.cost = cost if self.is_neyman and cost is not None else 1.0

    def _scales(self, strata: int) -> Floats:
        costs = np.array(as_list(self.cost), np.float64)
        return np.sqrt(costs if len(costs) == strata else np.full(strata, costs.mean()))

    def _solve(self, edges: Floats, strata: int) -> tuple[Any, float]:
        cells = self.density.cells(edges)
        prefix = prefix_moments(cells.mean, cells.mass / self.density.mass, cells.variance)
        cuts, kind = np.zeros(strata + 1, np.int64), NEYMAN if self.is_neyman else PROPORTIONAL
        value = shortest_path(prefix, cuts, kind, 0.0, 1e-300, self._scales(strata))
        if value == np.inf:
            raise InfeasibleError(f"The grid has too few cells for {strata} strata. Raise grid.")
        return cuts[1:-1], value

    def optimise(self, strata: int, tolerance: float | None = None) -> Optimum:
        """Solve on the base grid, then on ever finer windows around the boundaries."""
        if tolerance is None:
            tolerance = 1e-5 * float(np.ptp(self.density.quantiles(np.array([0.25, 0.75]))))
        cuts, value = self._solve(self.base, strata)
        boundaries = self.base[cuts]
        gaps = np.nan_to_num(np.diff(self.base), posinf=0.0)
        steps, reached = np.maximum(gaps[cuts - 1], gaps[cuts]), 0.0
        for _ in range(_MAX_REFINEMENTS if strata > 1 else 0):
            tell("Refining the grid")
            windows = boundaries[:, None] + steps[:, None] * _WINDOW
            edges = self.density.with_ends(np.concatenate((self.base, windows.ravel())))
            cuts, finer = self._solve(edges, strata)
            moved, boundaries = np.abs(edges[cuts] - boundaries), edges[cuts]
            reached = float(max(moved.max(), steps.max() / 4))
            if reached <= tolerance or steps.max() < 1e-3 * tolerance:
                break
            at_edge = (moved > 2.5 * steps).any() and finer < value * (1 - 1e-15)
            steps, value = steps if at_edge else steps / 4, finer
        if reached > tolerance:
            notify(
                f"The boundaries settle only to {reached:.2g}: the objective is too flat for more."
            )
        return Optimum(boundaries, max(reached, tolerance))

    def strata(self, boundaries: Any) -> Cells:
        inside = np.clip(boundaries, self.density.low, self.density.high)
        edges = self.density.with_ends(np.concatenate((self.base, inside)))
        return merge_cells(self.density.cells(edges), np.append(0, np.searchsorted(edges, inside)))

    def score(self, boundaries: Any) -> float:
        cells = self.strata(boundaries)
        if not self.is_neyman:
            return float(cells.mass @ cells.variance)
        return float(cells.mass * np.sqrt(cells.variance) @ self._scales(len(cells.mass)))


def _strata(cells: Cells, settings: Settings, population: int | None) -> Strata:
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


def _finite(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def stratify_distribution(
    dist: Any,
    *,
    support: tuple[float | None, float | None] | None = None,
    strata: int | None = None,
    n: int | None = None,
    cv: float | None = None,
    margin: float | None = None,
    budget: float | None = None,
    margin_of: str = "mean",
    confidence: float = 0.95,
    overhead: float = 0.0,
    model: Model | None = None,
    population_size: int | None = None,
    allocation: str = "neyman",
    cost: float | Sequence[float] | None = None,
    min_n: int = 2,
    max_n: int | None = None,
    boundaries: Sequence[float] | None = None,
    closed: str = "upper",
    tolerance: float | None = None,
    grid: int | None = None,
) -> Design:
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
    own = ("dist", "support", "population_size", "tolerance", "grid")
    options = {name: value for name, value in locals().items() if name not in (*own, "own")}
    choice("allocation", allocation, ("neyman", "optimal", "proportional"))
    settings = make_settings(options)
    population = None if population_size is None else whole("population_size", population_size)
    cell_count = (
        max(600, 30 * settings.strata)
        if grid is None
        else whole("grid", grid, least=10, most=MAX_GRID)
    )
    problem = DensityProblem(
        dist, support, settings.model, settings.cost, settings.allocation, cell_count
    )
    density = problem.density
    details: dict[str, Any] = {"variable": "x" if model is None else "model"}
    if settings.boundaries is None:
        wanted = None if tolerance is None else number("tolerance", tolerance, above=0)
        cuts, details["tolerance"] = problem.optimise(settings.strata, wanted)
    else:
        cuts = np.array(settings.boundaries)
    cells = problem.strata(cuts)
    if len(empty := np.flatnonzero(cells.mass <= 0) + 1):
        raise InfeasibleError(
            f"Stratum {listing(empty.tolist())} has no mass. Move its boundaries."
        )
    if settings.model is not None:
        means = conditional_moments(settings.model, cuts, density.overall)[0]
        details["y_boundaries"] = (means * np.mean(survival_of(settings.model))).tolist()
    edges = np.concatenate(([density.low], cuts, [density.high]))
    stored = {name: value for name, value in settings.to_dict().items() if name in options}
    stored.update(
        distribution={"name": dist.dist.name, **parameters(dist)},
        support=_finite(edges[[0, -1]]),
        population_size=population,
        tolerance=None if tolerance is None else float(tolerance),
        grid=None if grid is None else cell_count,
    )
    criterion = "weighted_sd" if problem.is_neyman else "weighted_variance"
    design = _design(
        cells,
        edges,
        settings,
        population,
        proof(criterion, problem.score(cuts), None),
        stored,
        details,
    )
    notify(*design.notices)
    return design


def _design(
    cells: Cells,
    edges: Floats,
    settings: Settings,
    population: int | None,
    proven: dict[str, Any],
    stored: dict[str, Any],
    details: dict[str, Any],
) -> Design:
    strata, target = _strata(cells, settings, population), settings.target
    units = sample_sizes(strata, target, textbook_rule(strata, target, settings.allocation), 0.0)
    columns = stratum_columns(strata, units, _finite(edges[:-1]), _finite(edges[1:]))
    columns.update(width=_finite(np.diff(edges)), share=cells.mass.tolist())
    if settings.cost is not None:
        columns["cost"] = strata.cost.tolist()
    fields = precision_fields(strata, units)
    fields["srs_variance"] = srs_variance(strata, float(units.sum()), 0)
    details["variance_of_mean"] = fields["variance"] / fields["population_size"] ** 2
    notices = allocation_notices(strata, units, target)
    if cells.mass.sum() < 0.9:
        notices.append(f"The support holds only {percent(cells.mass.sum())} of the distribution.")
    if population is None:
        fields.update(dict.fromkeys(("population_size", "total", "variance", "srs_variance")))
        columns.update(population_size=[None] * len(units), take_all=[False] * len(units))
    elif any(columns["take_all"]):
        notices.append(
            "A stratum is taken whole, which the objective does not allow for. "
            "With a frame, stratify finds better boundaries."
        )
    return Design(
        kind="distribution",
        method="grid" if settings.boundaries is None else "given",
        boundaries=tuple(edges[1:-1].tolist()),
        closed=settings.closed,
        **fields,
        cost=None if settings.cost is None else float(strata.cost @ units) + target.overhead,
        **proven,
        fingerprint=None,
        dropped=0,
        notices=tuple(notices),
        settings=stored,
        details=details,
        _columns=columns,
    )
