"""The prices of several limits that give the highest bound, by cutting planes (Kelley 1960).

Each domain proposes its best design at the current prices. A linear programme mixes the proposals,
and its dual gives the next prices. Any prices give a true bound, so its accuracy costs only time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt_kernels.several_prices import Terms, pivot

from .incumbent import priced_bound

# Pivots for each row of the programme, and rounds of proposals. They end a search that cycles or
# crawls, at the cost of a lower bound than it might have reached.
_MOST_PIVOTS, _MOST_ROUNDS = 50, 400
# The share by which prices may first move. More gets to distant prices in fewer rounds, but cutting
# planes then swing wildly.
_FIRST_REACH = 0.05
_HIGHEST_PRICE = 1e9  # times the objective; more means that no mixture meets the limits


class Proposals(NamedTuple):
    """A row for each domain."""

    figures: Floats  # its cost, then each variable's variance
    plans: Ints  # the design, in the proposer's own terms


class Mixture(NamedTuple):
    """The proposals that the programme blends. Each domain's shares add up to 1."""

    domains: Ints
    shares: Floats
    plans: Ints


class Priced(NamedTuple):
    """A bound, and the prices that give it."""

    bound: float
    prices: Floats
    mixture: Mixture | None = None


# From the prices on each domain's figures. None if some domain has no design.
Proposer = Callable[[Floats], Proposals | None]


def linear_rows(terms: Terms, limits: int) -> Floats:
    """What each domain's figures add to the objective, and then to each limit."""
    domains = np.repeat(np.arange(len(terms.starts) - 1), np.diff(terms.starts))
    rows = np.zeros((len(terms.starts) - 1, limits + 1, len(terms.objective)))
    rows[:, 0] = terms.objective
    rows[domains, terms.limit + 1, terms.figure] = terms.scale
    return rows


class _PriceProgramme:
    """The linear programme that blends each domain's proposals to meet the limits at least cost.

    It has a row for each limit and for each domain. The first columns hold its dual, the prices,
    within a range: a limit may be exceeded at its highest price, or its slack sold at its lowest.
    The other columns are the proposals.
    """

    def __init__(self, added: Floats, plans: Ints) -> None:
        self.limits = limits = added.shape[1] - 1
        size = limits + len(added)
        self.columns = np.vstack((np.eye(limits, size), -np.eye(limits, size)))
        self.costs, self.plans = np.zeros(2 * limits), list[Ints]()
        self.add(added, plans)
        is_over = added[:, 1:].sum(axis=0) > 1
        self.basis = np.append(
            np.arange(limits) + np.where(is_over, limits, 0), np.arange(limits, size) + limits
        )

    def add(self, added: Floats, plans: Ints) -> None:
        """One proposal for each domain: what it adds to the objective and to each limit."""
        self.columns = np.vstack((self.columns, np.hstack((added[:, 1:], np.eye(len(added))))))
        self.costs = np.append(self.costs, added[:, 0])
        self.plans.append(plans)

    def solve(self, low: Floats, high: Floats) -> tuple[float, Floats, Floats]:
        """With prices within a range: the least objective, the prices, and each column's share."""
        costs, basis = self.costs, self.basis
        costs[: 2 * self.limits] = np.append(-low, high)
        inverse = np.linalg.inv(self.columns[basis].T)
        pivot(self.columns, costs, basis, inverse, _MOST_PIVOTS * len(basis))
        shares = np.zeros(len(costs))
        shares[basis] = inverse.sum(axis=1)
        prices = np.clip(-(costs[basis] @ inverse)[: self.limits], low, high)
        return float(costs @ shares), prices, shares

    def mixture(self, shares: Floats) -> Mixture:
        """The proposals that have a share in a solution."""
        used = np.flatnonzero(shares[2 * self.limits :] > 1e-10)
        domains = used % len(self.plans[0])
        return Mixture(domains, shares[2 * self.limits + used], np.concatenate(self.plans)[used])


def raise_bound(
    rows: Floats,
    propose: Proposer,
    prices: Floats,
    ceiling: float,
    is_enough: Callable[[float, float], bool],
) -> Priced:
    """Move the prices towards the highest bound. Returns the best, and the last mixture.

    `rows` are from `linear_rows`. Each round's prices stay near the best so far. It stops once the
    bound is above `ceiling`, or when `is_enough` holds of the bound and the most that it could
    still become.
    """
    best, programme, shares, reach = Priced(-np.inf, prices), None, None, _FIRST_REACH
    limits, value = len(prices), np.inf
    is_at_reach = True  # a price is at an end of its range, so `value` is no cap on the bound
    for _ in range(_MOST_ROUNDS):
        weights = np.append(1.0, prices)
        if (proposals := propose(weights @ rows)) is None:
            return Priced(np.inf, prices)
        added = np.einsum("djf,df->dj", rows, proposals.figures)
        if (bound := priced_bound((added @ weights).sum(), prices)) > best.bound:
            best = Priced(bound, prices)
        if best.bound > ceiling:
            break
        if programme is None:
            programme = _PriceProgramme(added, proposals.plans)
        else:
            programme.add(added, proposals.plans)
        if is_at_reach and value - best.bound < 0.5 * abs(value - bound) + 1e-3 * ceiling:
            reach *= 3  # the range held the prices back, and the programme foretold the bound well
        width = reach * (best.prices + 0.05 * best.prices.mean() + 1e-4 * ceiling)
        high = np.minimum(best.prices + width, _HIGHEST_PRICE * ceiling)
        low = np.maximum(best.prices - width, 0.0)
        try:
            value, following, shares = programme.solve(np.minimum(low, high), high)
        except np.linalg.LinAlgError:
            break
        at_ends = shares[: 2 * limits] * np.append(low > 0, np.ones(limits))
        is_at_reach = bool((at_ends > 1e-12).any())
        is_still = not is_at_reach and (following == prices).all()
        if is_enough(best.bound, np.inf if is_at_reach else value) or is_still:
            break
        prices = following
    if programme is None or shares is None:
        return best
    return best._replace(mixture=programme.mixture(shares))


def leading_plans(mixture: Mixture | None, domains: int) -> list[Ints]:
    """Each domain's plan with the greatest share, and then with the next, if there are any."""
    if mixture is None or len(np.unique(mixture.domains)) < domains:
        return []
    order = np.lexsort((-mixture.shares, mixture.domains))
    starts = mixture.domains[order].searchsorted(np.arange(domains + 1))
    seconds = np.minimum(starts[:-1] + 1, starts[1:] - 1)
    return [mixture.plans[order[places]] for places in (starts[:-1], seconds)]
