"""The best boundaries of a density on a grid (Reddy and Khan 2019)."""

import math
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.checks import as_list
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.notices import notify
from stratopt.base.progress import tell
from stratopt.models.density_cells import Density, DensityCells, merge_cells
from stratopt.models.forms import Model, survival_of
from stratopt_kernels import NEYMAN, PROPORTIONAL, prefix_moments, shortest_path

_WINDOW = np.linspace(-3, 3, 25)  # around each boundary, in steps of the grid before
_MAX_REFINEMENTS = 100  # of the grid; only ends a search whose boundaries never settle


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
            natural_end if end is None else float(end)
            for end, natural_end in zip(support, (low, high), strict=True)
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

    def strata(self, boundaries: Any) -> DensityCells:
        inside = np.clip(boundaries, self.density.low, self.density.high)
        edges = self.density.with_ends(np.concatenate((self.base, inside)))
        return merge_cells(self.density.cells(edges), np.append(0, np.searchsorted(edges, inside)))

    def score(self, boundaries: Any) -> float:
        cells = self.strata(boundaries)
        if not self.is_neyman:
            return float(cells.mass @ cells.variance)
        return float(cells.mass * np.sqrt(cells.variance) @ self._scales(len(cells.mass)))
