"""The designs known for each domain. They give the next prices, and a design for the whole."""

from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.several_cvs import samples_of
from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.boundaries.problem import Problem, strata_of
from stratopt_kernels.several_prices import Designs, tune_prices, value_alone

from .incumbent import Incumbent

AnyProblem = TypeVar("AnyProblem", bound=Problem)

# Of the domains, for threads. Fewer take fewer calls, and more memory in each.
_PORTIONS = 32
_KEPT = 10  # designs for each domain; more give steadier prices, and take longer to price
# Rounds of moving the prices: at first, after new designs, and for one domain's limits. More get
# nearer to the best prices, for their time.
_FIRST_ROUNDS, _ROUNDS, _LOCAL_ROUNDS = 150, 60, 25
_MANY_DOMAINS = 700  # beyond that, the work of all rounds together stays the same
_CROWD = 3000  # designs; more get fewer rounds, and one that has lost is not weighed again
# Times the cost of a census. While no design meets the limits their prices soar, and from higher up
# they would not come back in time.
_HIGHEST_PRICE = 1e4
_HEAT = 5e-3  # at first, designs within about this share of a domain's best are blended with it


def portions_of(problem: AnyProblem) -> list[tuple[slice, AnyProblem]]:
    """Divide the domains into runs of neighbours, for threads to take in turn."""
    edges = np.linspace(0, len(problem.domains), _PORTIONS + 1).astype(np.int64)
    return [(slice(*ends), problem.sliced(*ends)) for ends in pairwise(np.unique(edges).tolist())]


def affordable_rounds(rounds: int, problem: Problem) -> int:
    """Fewer rounds for very many domains, each of which then has little to gain from more."""
    return max(min(rounds, round(rounds * _MANY_DOMAINS / len(problem.domains))), 1)


class Pool:
    """A few good designs for each domain, in rows that are in order of domain."""

    def __init__(self, best: Incumbent, cuts: Ints) -> None:
        """`cuts` are a first design, valid in every domain."""
        self.best, self.problem = best, best.problem
        self.domain, self.cuts = self.problem.domains, cuts
        self.samples, self.spreads = self._strata(self.domain, cuts)
        self.prices, self.values = best.prices.copy(), np.empty(len(cuts))
        self.is_contender = np.ones(len(cuts), np.bool_)  # new, or the best of its domain
        self._domain_edges = np.arange(len(cuts) + 1)
        # Each domain's design that does best once its own limits are met; what they cost
        # together with fractional sample sizes, and their own prices.
        self.chosen, self.chosen_value, self.chosen_prices = cuts, np.inf, self.prices
        self._update(_FIRST_ROUNDS)

    def _strata(self, domains: Ints, cuts: Ints) -> tuple[NDArray[Any], Floats]:
        """The SAMPLEs and spreads of these designs, as the pricing kernels take them."""
        moments = self.problem.moments(cuts, domains)
        samples = samples_of(strata_of(self.problem.stages[domains], moments[0], 0.0))
        return samples, np.ascontiguousarray(moments["spread"].transpose(1, 2, 0))

    @property
    def _starts(self) -> Ints:
        """Each domain's first row, and then the number of rows."""
        return self.domain.searchsorted(self._domain_edges)

    def _keep_rows(self, rows: Ints) -> None:
        for name in ("domain", "cuts", "samples", "spreads", "values", "is_contender"):
            setattr(self, name, getattr(self, name)[rows])

    def _best_alone(self, is_contender: Mask) -> Ints:
        """For each domain, the row of the contender that does best once its own limits are met."""
        best, rows = self.best, np.flatnonzero(is_contender)
        starts, values = self.domain[rows].searchsorted(self._domain_edges), np.empty(len(rows))
        designs = Designs(starts, self.samples[rows], self.spreads[rows])
        is_local = best.demands.is_local
        rounds = _LOCAL_ROUNDS if is_local.any() else 1
        value_alone(best.terms, designs, self.prices, is_local, rounds, values)
        return rows[np.lexsort((values, self.domain[rows]))[starts[:-1]]]

    def _update(self, rounds: int) -> None:
        """Price the limits from the designs, choose one for each domain, and drop the worst."""
        starts, is_crowded = self._starts, len(self.cuts) > _CROWD
        if is_crowded:
            rounds = max(rounds * _CROWD // len(self.cuts), rounds // 3)
        designs = Designs(starts, self.samples, self.spreads)
        self.prices = self.prices.copy()  # tuning is in place, and others hold the old prices
        tune_prices(self.best.terms, designs, self.prices, rounds, _HEAT, self.values)
        if self.best.demands.spend is None:
            self.prices /= max(self.prices.max() / (_HIGHEST_PRICE * self.best.roof), 1.0)
        rows = self._best_alone(self.is_contender | (not is_crowded))
        self.chosen, self.is_contender = self.cuts[rows], np.zeros(len(self.cuts), np.bool_)
        self.is_contender[rows] = True
        order = np.lexsort((self.values, ~self.is_contender, self.domain))
        self._keep_rows(order[np.arange(len(order)) - starts[self.domain] < _KEPT])

    def add(self, domains: Ints, cuts: Ints) -> bool:
        """Add a design for each of some domains, and price again. False if all were known."""
        listed = np.column_stack((np.append(self.domain, domains), np.vstack((self.cuts, cuts))))
        # Each row is viewed as one string of bytes, to find where each design is first listed.
        firsts = np.unique(listed.view(f"V{8 * listed.shape[1]}"), return_index=True)[1]
        new = np.sort(firsts[firsts >= len(self.cuts)]) - len(self.cuts)
        if not len(new):
            return False
        samples, spreads = self._strata(domains[new], cuts[new])
        added = {"domain": domains[new], "cuts": cuts[new], "samples": samples, "spreads": spreads}
        added |= {"values": np.empty(len(new)), "is_contender": np.ones(len(new), np.bool_)}
        for name, rows in added.items():
            setattr(self, name, np.concatenate((getattr(self, name), rows)))
        self._keep_rows(np.argsort(self.domain, kind="stable"))
        self._update(_ROUNDS)
        return True

    def priced(self, weights: Floats) -> Floats:
        """The least priced cost, with whole sample sizes, among each domain's designs."""
        samples, weights = self.samples, weights[self.domain]
        blended = np.einsum("ihk,ik->ih", self.spreads, weights[:, 1:])
        price, size = weights[:, :1] * samples["cost"], samples["population"]
        units = np.floor(0.5 + np.sqrt(blended * size / (samples["response"] * price) + 0.25))
        units = np.clip(units, samples["least"], samples["most"])
        responding = np.maximum(units, 1) * samples["response"]
        costs = price * units + blended * (size - responding) / responding
        return np.asarray(np.minimum.reduceat(costs.sum(axis=1), self._starts[:-1]))

    def offer(self) -> None:
        """Offer the chosen designs to the incumbent."""
        if self.best.is_new(self.chosen) or self.chosen_value == np.inf:
            sized = self.best.offer(self.chosen, self.prices)
            self.chosen_value = sized.bound
            self.chosen_prices = self.prices if self.best.demands.spend else sized.prices
