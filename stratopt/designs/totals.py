"""What some groups of strata come to, with their sample sizes: a design's own figures."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stratopt.allocation.strata import Strata, criterion_value, pooled
from stratopt.base.array_types import Floats, Ints
from stratopt.requests.goal import Limit


class Proof(NamedTuple):
    criterion: str  # what was minimised
    objective: float | None
    bound: float | None = None
    is_cut_short: bool = False  # the search met a limit on its work or time


class Allocated(NamedTuple):
    """Strata with their sample sizes. A take-none stratum may be empty."""

    strata: Strata
    units: Floats
    target: Limit
    is_costed: bool
    ddof: int
    noise: Floats | None = None  # the part of each spread that is a model's error variance

    def proof(self, bound: float | None) -> Proof:
        return Proof(*criterion_value(self.strata, self.units, self.target, self.is_costed), bound)


class Totals(NamedTuple):
    population_size: int
    sample_size: int
    total: float | None
    variance: float
    srs_variance: float | None
    cost: float | None  # without any overhead
    gross: float | None  # the sum of the strata's absolute totals
    coarsest: float  # the variance of the least sample that the strata allow
    lonely: int  # strata with one sampled unit of several

    def precision(self) -> dict[str, Any]:
        return {
            "population_size": self.population_size,
            "sample_size": self.sample_size,
            "total": self.total,
            "variance": self.variance,
            "cv": math.sqrt(self.variance) / abs(self.total) if self.total else None,
        }

    def proof(self, allocated: Allocated, bound: float | None) -> Proof:
        """As `Allocated.proof`, for strata that leave no units out."""
        if not allocated.target.is_precision:
            return Proof("variance", self.variance, bound)
        if self.cost is None:
            return Proof("sample_size", self.sample_size, bound)
        return Proof("cost", self.cost, bound)


def totals_by(allocated: Allocated, starts: Ints) -> list[Totals]:
    """The Totals of each group of strata, from one start to the next."""
    strata, units, target, is_costed, ddof, noise = allocated
    if not (is_filled := strata.size > 0).all():
        strata, units = strata.take(is_filled), units[is_filled]
        noise, starts = (
            None if noise is None else noise[is_filled],
            np.append(0, is_filled.cumsum())[starts],
        )
    firsts = starts[:-1]
    unknown: list[Any] = [None] * len(firsts)

    def sums(values: Any) -> Any:
        return np.add.reduceat(values, firsts)

    taken = sums(units)
    totals = srs = costs = gross = unknown
    if strata.mean is not None:
        totals, gross = strata.totals(starts), sums(strata.size * np.abs(strata.mean)).tolist()
        srs = pooled(strata, ddof, noise, starts, totals).variances(taken).tolist()
    if is_costed:
        listed = (strata.cost * units).tolist()
        costs = [math.fsum(listed[start:stop]) for start, stop in pairwise(starts.tolist())]
    coarsest = sums(strata.variances(strata.least)).tolist() if target.name == "margin" else unknown
    columns = (
        *(sums(strata.size).astype(np.int64).tolist(), taken.astype(np.int64).tolist(), totals),
        *(sums(strata.variances(units)).tolist(), srs, costs, gross, coarsest),
        sums(((units == 1) & (strata.size > 1)).astype(np.int64)).tolist(),
    )
    return list(map(Totals._make, zip(*columns, strict=True)))
