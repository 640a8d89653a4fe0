"""What searches have shown of each domain's least variance V(m) at a cost of at most m."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.boundaries.problem import Problem, strata_of
from stratopt_kernels.allocation import SHARE
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.sharing import PROBE, fill_lower, meet_limits

from .kernel_call import Solutions


class Probes:
    """A row for each search, in order of domain: the design that it found, and its bound on V."""

    def __init__(self, problem: Problem, cvs: Floats) -> None:
        """`cvs` are each domain's own limit; NaN where it has none."""
        self._problem, self._cvs = problem, cvs
        width = problem.stages.shape[1]
        self.domain, self.starts = np.empty(0, np.int64), np.zeros(len(cvs) + 1, np.int64)
        self.bounds, self.is_full = np.empty(0, PROBE), np.empty(0, np.bool_)
        self.cuts, self.units = np.empty((0, width + 1), np.int64), np.empty((0, width))
        self.cost, self.variance = np.empty(0), np.empty(0)  # infinite if it misses that limit
        # The same strata, ready for other sample sizes that meet the limit.
        self.shares, self.fixed = np.empty((0, width), SHARE), np.empty(0)

    def _shares_of(self, domains: Ints, cuts: Ints) -> tuple[NDArray[Any], Floats, Floats]:
        """These designs' SHAREs, the variance that no sample removes, and the most allowed."""
        problem = self._problem
        strata = strata_of(problem.stages[domains], problem.moments(cuts, domains)[0], 0.0)
        shares = np.zeros(strata.size.shape, SHARE)
        shares["spread"], shares["population"] = strata.spread / strata.response, strata.size
        shares["least"], shares["most"] = strata.least, strata.most
        shares["cost"] = strata.cost
        fixed = (strata.spread * (1 / strata.response - 1)).sum(axis=1)
        assert strata.mean is not None
        totals = (strata.size * strata.mean).sum(axis=1)  # which survival can tie to the cuts
        limits = np.nan_to_num((self._cvs[domains] * totals) ** 2, nan=np.inf)
        meet_limits(shares, fixed, limits)
        return shares, fixed, limits

    def add(
        self, domains: Ints, found: Solutions, price: Any, cap: Any, bound: Any, is_full: bool
    ) -> None:
        """Record designs, and that V(m) >= bound - price * m for every m up to `cap`.

        `is_full` says that the same searches are not worth making again.
        """
        bounds = np.empty(len(domains), PROBE)
        bounds["price"], bounds["cap"], bounds["bound"] = price, cap, bound
        shares, fixed, limits = self._shares_of(domains, found.cuts)
        is_met = found.variance <= limits * (1 + LEEWAY)
        added = {
            "domain": domains,
            "bounds": bounds,
            "is_full": np.full(len(domains), is_full),
            "cuts": found.cuts,
            "units": found.units,
            "cost": found.cost,
            "variance": np.where(is_met, found.variance, np.inf),
            "shares": shares,
            "fixed": fixed,
        }
        order = np.argsort(np.concatenate((self.domain, domains)), kind="stable")
        for name, rows in added.items():
            setattr(self, name, np.concatenate((getattr(self, name), rows))[order])
        self.starts = self.domain.searchsorted(np.arange(len(self.starts)))

    @property
    def is_line(self) -> Mask:
        """Which rows are full searches at a price."""
        return np.asarray(self.is_full & (self.bounds["cap"] == np.inf))

    def any_of(self, is_wanted: Mask) -> Mask:
        """For each domain, whether any of its rows is wanted."""
        return np.asarray(np.logical_or.reduceat(is_wanted, self.starts[:-1]))

    def lower(self, domains: Ints, costs: Floats) -> Floats:
        """The highest bound on V at these costs."""
        out = np.empty(len(costs))
        fill_lower(self.bounds, self.starts, domains, costs, out)
        return out

    def best_within(self, costs: Floats) -> tuple[Ints, Floats]:
        """Each domain's most precise row at a cost, and its variance; infinite if it has none."""
        is_afforded = self.cost <= costs[self.domain] * (1 + LEEWAY)
        variance = np.where(is_afforded, self.variance, np.inf)
        rows = np.lexsort((self.cost, variance, self.domain))[self.starts[:-1]]
        return rows, variance[rows]
