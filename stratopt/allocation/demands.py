"""Limits on several variables in several domains, as sums over strata."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.deadline import Deadline
from stratopt.requests.goal import Limit
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.several_prices import Terms

from .fixed_strata import TargetedStrata, allocate_strata
from .pareto_front import options_between
from .several_cvs import LimitedStrata, Sized
from .strata import Strata


class Figures(NamedTuple):
    """Strata with several study variables. `strata` has the first one's spread and mean."""

    strata: Strata
    spreads: Floats  # N S², by variable and then by stratum
    means: Floats

    @classmethod
    def of(cls, by_variable: Sequence[Strata]) -> "Figures":
        unknown = np.full(len(by_variable[0].size), np.nan)
        means = [unknown if strata.mean is None else strata.mean for strata in by_variable]
        spreads = [strata.spread for strata in by_variable]
        return cls(by_variable[0], np.array(spreads), np.array(means))


@dataclass(frozen=True)
class Demands:
    """Limit j: the variances in its `members`, each times `scales[j]`, add up to at most 1.

    With something to `spend`, there is one such sum, and it is to be least instead.
    """

    scales: Floats  # by limit and then by variable
    members: list[Ints]  # each limit's domains
    spend: Limit | None = None

    @property
    def first_unit(self) -> float:
        """What puts the first sum, if it is a blend, on the scale of its first variable."""
        return float(1 / (self.scales.shape[1] * self.scales[0, 0]))

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """Each limit with each of its domains."""
        counts = list(map(len, self.members))
        return np.repeat(np.arange(len(counts)), counts), np.concatenate(self.members)

    @cached_property
    def is_local(self) -> Mask:
        """Which limits are on one domain only."""
        return np.array([len(members) == 1 and self.spend is None for members in self.members])

    def alone(self, domain: int) -> "Demands":
        """The limits on this domain only. If it has none, it gets one that nothing can break."""
        limits, domains = self.pairs
        scales = self.scales[limits[(domains == domain) & self.is_local[limits]]]
        scales = scales if len(scales) else np.zeros((1, scales.shape[1]))
        return Demands(scales, [np.zeros(1, np.int64)] * len(scales))

    def terms(self, domains: int) -> Terms:
        """The objective and the limits, as sums of each domain's cost and variances."""
        if self.spend is not None:
            none, scale = np.zeros(domains, np.int64), 1 / (self.spend.value - self.spend.overhead)
            objective = np.append(0.0, self.scales[0])
            return Terms(np.arange(domains + 1), none, none, np.full(domains, scale), objective)
        order = np.argsort(self.pairs[1], kind="stable")
        limits, members = (column[order] for column in self.pairs)
        pair, variable = np.nonzero(self.scales[limits])
        starts = members[pair].searchsorted(np.arange(domains + 1))
        objective = np.append(1.0, np.zeros(self.scales.shape[1]))
        return Terms(
            starts, limits[pair], variable + 1, self.scales[limits[pair], variable], objective
        )

    def limited(self, figures: Figures, starts: Ints) -> LimitedStrata:
        """Domain d has the strata from `starts[d]` to the next."""
        limits, domains = self.pairs
        _, pair, stratum = options_between(starts[domains], starts[domains + 1] - 1)
        load = np.einsum("ik,ki->i", self.scales[limits[pair]], figures.spreads[:, stratum])
        return LimitedStrata(figures.strata, starts, limits[pair], stratum, load, len(self.members))

    def spent(self, figures: Figures) -> Sized:
        """The least blended variance within what there is to spend, in the place of a cost."""
        assert self.spend is not None
        strata = replace(figures.strata, spread=self.scales[0] @ figures.spreads)
        if strata.prices(self.spend) @ strata.least > strata.limit(self.spend) * (1 + LEEWAY):
            return Sized(strata.least, np.inf, np.inf, np.ones(1))
        target = self.spend
        if target.name == "n":  # other strata may hold more, so too few is no error here
            target = replace(target, value=min(target.value, strata.most.sum()))
        sized = allocate_strata(TargetedStrata(strata, target))
        return sized._replace(prices=np.array([max(sized.cost, 1e-30)]))

    def allocate(
        self,
        figures: Figures,
        starts: Ints,
        guess: Floats | None = None,
        deadline: Deadline | None = None,
    ) -> Sized:
        """Whole sample sizes. It is quick, unless there is a `deadline` to prove them by."""
        if self.spend is not None:
            return self.spent(figures)
        return allocate_strata(self.limited(figures, starts), deadline, guess)
