"""Fixed strata, and the variance and cost that sample sizes give them."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints
from stratopt.requests.goal import Limit


@dataclass(frozen=True)
class Strata:
    """What allocation needs to know of each stratum. A take-none stratum has `most` 0."""

    size: Floats
    spread: Floats  # N S²
    mean: Floats | None
    least: Floats
    most: Floats
    cost: Floats
    response: Floats
    bias_penalty: float = 1.0

    @property
    def total(self) -> float | None:
        """The population's total; 0 where its values cancel to within rounding."""
        return None if self.mean is None else self.totals(np.array([0, len(self.size)]))[0]

    def totals(self, starts: Ints) -> list[float]:
        """`total` for each group of strata, where group g begins at starts[g]."""
        assert self.mean is not None
        totals = self.size * self.mean
        listed, gross = totals.tolist(), np.add.reduceat(np.abs(totals), starts[:-1]).tolist()
        sums = (math.fsum(listed[start:stop]) for start, stop in pairwise(starts.tolist()))
        return [0.0 if abs(a) <= 1e-14 * b else a for a, b in zip(sums, gross, strict=True)]

    @property
    def left_out(self) -> float:
        """The total of the take-none stratum."""
        return 0.0 if self.mean is None else float((self.size * self.mean)[self.most == 0].sum())

    def take(self, rows: NDArray[Any]) -> "Strata":
        return Strata(
            **{k: v[rows] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        )

    def variances(self, units: Floats) -> Floats:
        """What each stratum adds to the variance of the total."""
        responding = units * self.response
        return self.spread * (self.size - responding) / np.where(units > 0, responding, np.inf)

    def variance(self, units: Floats) -> float:
        # Added in the order of a design's totals, so that its objective is its variance exactly.
        return float(np.add.reduceat(self.variances(units), [0])[0]) if len(units) else 0.0

    def error(self, units: Floats) -> float:
        """The mean squared error, which is the variance unless units are left out."""
        return self.variance(units) + (self.bias_penalty * self.left_out) ** 2

    def limit(self, target: Limit) -> float:
        """The target as a variance, a budget net of overhead, or a sample size."""
        if target.is_precision:
            return target.variance(float(self.size.sum()), self.total)
        return target.value - target.overhead

    def prices(self, target: Limit) -> Floats:
        """What a unit counts for against the target."""
        return np.ones(len(self.size)) if target.name == "n" else self.cost


def cost_step_of(costs: list[float]) -> float:
    """The greatest decimal that divides every cost."""
    if len(costs := list(set(costs))) == 1:
        return costs[0]
    if len(costs) > 1000:  # so many are hardly multiples of anything
        return 0.0
    fractions = [Fraction(repr(cost)) for cost in costs]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    step = math.gcd(*(int(fraction * scale) for fraction in fractions)) / scale
    return step if step > 1e-6 * max(costs) else 0.0


def pooled(
    strata: Strata,
    ddof: int,
    noise: Floats | None = None,
    starts: Ints | None = None,
    totals: list[float] | None = None,
) -> Strata:
    """The population as one stratum, at its units' average cost and response rate.

    With `starts`, each group of strata becomes one; `totals` are theirs, if already known.
    """
    assert strata.mean is not None
    starts = np.array([0, len(strata.size)]) if starts is None else starts
    size, firsts, counts = strata.size, starts[:-1], starts[1:] - starts[:-1]
    noise = np.zeros(len(size)) if noise is None else noise
    apart = strata.mean - strata.mean[firsts].repeat(counts)
    within = (strata.spread - noise) * (size - ddof) / size
    summed = size, size * apart, within, noise, size * strata.cost, size * (1 - strata.response)
    population, shift, within, noise, cost, lost = np.add.reduceat(summed, firsts, axis=1)
    between = np.add.reduceat(size * (apart - (shift / population).repeat(counts)) ** 2, firsts)
    spread = (within + between) * population / np.maximum(population - ddof, 1) + noise
    mean = np.array(totals or strata.totals(starts)) / population
    least = np.ones(len(firsts))
    return Strata(
        population, spread, mean, least, population, cost / population, 1 - lost / population
    )


def srs_variance(strata: Strata, n: float, ddof: int) -> float:
    """The variance of the estimated total from a simple random sample of n."""
    return pooled(strata, ddof).variance(np.array([n]))


def criterion_value(
    strata: Strata, units: Floats, target: Limit, costed: bool
) -> tuple[str, float]:
    """What a design for this target should have the least of."""
    if target.is_precision:
        return ("cost" if costed else "sample_size"), float(strata.cost @ units)
    name = "mean_squared_error" if (strata.most == 0).any() else "variance"
    return name, strata.error(units)
