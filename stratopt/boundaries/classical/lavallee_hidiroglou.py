"""Lavallée and Hidiroglou's boundaries, by Sethi's iteration.

With the strata's moments held still, the effect of moving a unit of size b from one stratum to
the next is a quadratic in b. Each boundary goes to its root, and the moments are taken again.
"""

from dataclasses import dataclass

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.boundaries.domain import Domain
from stratopt_kernels import prefix_moments, stratum_moments
from stratopt_kernels.costs import TAKE_ALL

MAX_ITERATIONS = 1000  # only ends an iteration that neither converges nor repeats


@dataclass(frozen=True)
class LhOutcome:
    candidates: list[Ints]  # the fixed point, or every point of a cycle; none if it failed
    converged: bool


class Sethi:
    def __init__(self, domain: Domain, limit: float) -> None:
        """`limit` is the variance to reach, or the sample size to spend."""
        main = domain.main
        self.domain, self.limit = domain, limit
        self.prefix = prefix_moments(main.x, main.weights)
        self.sampled = domain.stages["kind"] != TAKE_ALL

    def _quadratics(self, size: Floats, mean: Floats, squares: Floats) -> tuple[Floats, ...]:
        """What a unit at b adds to variance + price n in each stratum: a (b - mean)² + c b + d."""
        settings, sampled = self.domain.settings, self.sampled
        weight, flat = size * squares, np.zeros(len(size))
        share, by_size, by_total = np.sqrt(weight), flat, flat  # Neyman's are optimal: no slope
        if settings.allocation == "power":
            share = np.abs(size * mean) ** settings.power
            by_total = settings.power * share / (size * mean)
        elif settings.allocation != "neyman":
            by_size = flat + (1 if settings.allocation == "proportional" else 0)
            share = size**by_size
        spread, shares = (weight / share)[sampled].sum(), share[sampled].sum()
        if self.domain.target.is_precision:
            n = spread * shares / (self.limit + squares[sampled].sum())
        else:
            n = max(self.limit - size[~sampled].sum(), sampled.sum())
        by_share = (spread - shares * weight / share**2) / n
        return (
            np.where(sampled, shares * size / (n * share) - 1, 0.0),
            np.where(sampled, by_share * by_total, 0.0),
            np.where(
                sampled, shares * squares / (n * share) + by_share * by_size, spread * shares / n**2
            ),
        )

    def _step(self, cuts: Ints) -> Ints | None:
        strata = [stratum_moments(self.prefix, cuts[h], cuts[h + 1]) for h in range(len(cuts) - 1)]
        size, mean, squares = np.array(strata).T
        with np.errstate(all="ignore"):
            curve, slope, level = self._quadratics(size, mean, squares)
            # In t = b - mean of the lower stratum: a t² + b t + c, which must rise through zero.
            apart = np.diff(mean)
            a = curve[:-1] - curve[1:]
            b = 2 * curve[1:] * apart - np.diff(slope)
            c = -curve[1:] * apart**2 - np.diff(slope) * mean[:-1] - np.diff(level)
            roots = mean[:-1] - 2 * c / (b + np.sqrt(b * b - 4 * a * c))
        moving = self.sampled[:-1]
        if not np.isfinite(roots[moving]).all():
            return None
        moved = cuts.copy()
        moved[1:-1][moving] = np.searchsorted(self.domain.main.x, roots[moving])
        return self.domain.repaired(moved)

    def run(self, start: Ints) -> LhOutcome:
        seen, cuts = {}, start
        for iteration in range(MAX_ITERATIONS):
            seen[tuple(cuts)] = iteration
            if (moved := self._step(cuts)) is None:
                return LhOutcome([], False)
            if (first := seen.get(tuple(moved))) is not None:
                return LhOutcome(
                    [np.array(point) for point in list(seen)[first:]], first == iteration
                )
            cuts = moved
        return LhOutcome([cuts], False)
