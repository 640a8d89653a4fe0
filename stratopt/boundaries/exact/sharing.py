"""Share one sample among domains, exactly. docs/algorithm.md derives the steps.

A domain's least variance V(m) need not be convex in its cost m. Searches at a price give lines
below it. A knapsack over those bounds proposes a sharing, which is then solved exactly, until no
proposal can beat the best design.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from stratopt.allocation.feasibility import unreachable
from stratopt.allocation.pareto_front import options_between, pareto_front
from stratopt.allocation.several_cvs import stepped
from stratopt.allocation.strata import cost_step_of
from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.limits import MAX_WORK, TOLERANCE
from stratopt.base.progress import tell_gap
from stratopt.boundaries.problem import Answer, Problem
from stratopt.requests.goal import Limit
from stratopt_kernels.allocation import BUDGET, PRICED, VARIANCE, allocate
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.sharing import RANGE, bound_domains, find_price, narrow_ranges

from .kernel_call import BRIEF_WORK, Searches, Solutions
from .probes import Probes

_MOST_WORK = 3 * MAX_WORK  # arcs evaluated by all the searches together, with no time limit
_ROUND_WORK = 2e4  # as many as could be evaluated in the time of Python's part of a round
_TIE_WORK = 4e6  # for the variance once n is proven, on top of as much again as that took
# A sketch's work for each stratum squared, and the most rounds of sketches. More gives a better
# first design and price, and delays the proof.
_SKETCH_WORK, _MOST_SKETCHES = 30, 5
_SETTLED_PRICE = 0.1  # a sketch that moves the price by a smaller share is the last
# How far the first two exact rounds aim to either side of the price. Wider is surer to enclose the
# best price, and leaves more domains whose design differs between the two.
_FIRST_MARGINS = 4e-3, 2e-3
# Of searching at prices. More leaves the knapsack narrower ranges, for a search of the open domains
# each.
_MOST_PRICE_ROUNDS = 12
_CLOSE = 1e-11  # a gap this small is not worth more searches
_SAME_VARIANCE = 0.95 * TOLERANCE  # a design this near to its bound is as good as any
_MOST_OPTIONS, _KNAPSACK_WORK = 2e6, 5e7  # past either, the ranges are narrowed first
_WIDE = 24  # costs in a domain's range; with more, a line is cheaper than listing them
_ROUGH_ROUNDS = 3  # on buckets that must be divided anyway, whose gap no search can close


class Floors(NamedTuple):
    """Each domain's cheapest design that meets its own limit."""

    found: Solutions
    cvs: Floats  # those limits; NaN where there is none
    is_cut_short: bool


class _Best(NamedTuple):
    cuts: Ints
    units: Floats
    cost: float
    variance: float


class _Sharing:
    """The state of one sharing: the best design, its bound, and what is known of each domain.

    A line is the bound V(m) >= b - price * m that a search at a price gives.
    """

    def __init__(self, problem: Problem, target: Limit, floors: Floors) -> None:
        self.problem, self.target, self.deadline = problem, target, problem.settings.deadline
        self.goal = VARIANCE if target.is_precision else BUDGET
        strata, found = problem.strata(problem.latest_moments), floors.found
        costs = strata.cost
        self.step, self.limit = cost_step_of(costs.tolist()), strata.limit(target) * (1 + LEEWAY)
        if self.goal == BUDGET and self.step:
            self.limit = self.step * math.floor(self.limit / self.step) * (1 + LEEWAY)
        self.ranges = np.zeros(len(problem.domains), RANGE)
        self.ranges["floor"] = found.bound
        self.ranges["ceiling"] = problem.population.sizes.sum(axis=1) * costs.max()
        self.probes = Probes(problem, floors.cvs)
        exact = np.where(found.is_complete, found.variance * (1 - _SAME_VARIANCE), 0.0)
        self.probes.add(problem.domains, found, 0.0, found.cost, exact, is_full=False)
        # At a higher price, a domain would sample less than its limit needs.
        self.highest_prices = _line_prices(found)
        self.best = _Best(found.cuts, found.units, np.inf, np.inf)
        self._keep(found.cuts, found.units, math.fsum(found.cost), math.fsum(found.variance))
        self.price = (found.variance.sum() or 1.0) / found.cost.sum()
        self.bound = self.work = 0.0
        self.most_work, self.is_cut_short, self.has_unfinished = _MOST_WORK, False, False

    @property
    def value(self) -> float:
        """The best design's figure that the goal minimises."""
        return self.best.cost if self.goal == VARIANCE else self.best.variance

    def _is_spent(self) -> bool:
        tell_gap("Sharing among domains", self.value, self.bound)
        self.is_cut_short |= self.deadline.is_spent(self.work, self.most_work)
        return self.is_cut_short

    def _keep(self, cuts: Ints, units: Floats, cost: float, variance: float) -> None:
        """Take a design for all the domains if it meets the goal and beats the best."""
        best = self.best
        if self.goal == BUDGET:
            is_better = cost <= self.limit and variance < best.variance * (1 - LEEWAY)
        else:
            is_finer = cost <= best.cost * (1 + LEEWAY) and variance < best.variance
            is_better = variance <= self.limit and (cost < best.cost * (1 - LEEWAY) or is_finer)
        if is_better:
            self.best = _Best(cuts, units, cost, variance)

    def _search(
        self, domains: Ints, goal: int, limits: Floats, rows: Ints, most_work: float | None = None
    ) -> Solutions:
        """Search some domains at a price or within a budget, each from the design in a row."""
        is_full = most_work is None
        if is_full and not self.deadline.is_set:
            fair_share = 2 * (self.most_work - self.work) / max(len(domains), 1)
            most_work = min(max(fair_share, BRIEF_WORK), MAX_WORK)
        starts = self.probes.cuts[rows]
        found = Searches(self.problem, domains, goal, limits, starts=starts).run(most_work)
        self.work += found.work.sum() + _ROUND_WORK
        self.has_unfinished |= is_full and not found.is_finished.all()
        if goal == PRICED:
            self.probes.add(domains, found, limits, np.inf, found.bound, is_full)
        else:
            self.probes.add(domains, found, 0.0, limits, found.bound, is_full)
        return found

    def _reprice(self) -> None:
        """Find the price that the known designs suggest, and share the sample among the best."""
        probes, count = self.probes, len(self.ranges)
        chosen, self.priced = np.zeros((2, count), np.int64), np.empty(count)
        self.price = find_price(
            probes.shares,
            probes.fixed,
            probes.starts,
            self.goal,
            self.limit,
            self.price,
            chosen,
            self.priced,
        )
        self.chosen = chosen[1]
        for rows in chosen:
            shares, fixed = probes.shares[rows].ravel(), probes.fixed[rows].sum()
            allocate(shares, self.goal, self.limit - fixed if self.goal == VARIANCE else self.limit)
            units = shares["units"]
            variance = shares["spread"] @ ((shares["population"] - units) / np.maximum(units, 1))
            cost = float(shares["cost"] @ units)
            self._keep(probes.cuts[rows], units.reshape(count, -1), cost, float(variance + fixed))
        bound_domains(probes.bounds, probes.starts, self.price, self.step, self.ranges)
        lowest = math.fsum(self.ranges["lowest"]) * (1 - LEEWAY)
        if self.goal == BUDGET:
            bound = lowest - self.price * self.limit
        else:
            bound = max((lowest - self.limit) / self.price, math.fsum(self.ranges["floor"]))
            bound = stepped(bound, self.step)
        self.bound = max(self.bound, bound)

    def is_proven(self) -> bool:
        return self.bound >= self.value * (1 - _CLOSE)

    def require_reachable(self) -> None:
        """Where some option can put the target out of reach, start from the finest design."""
        if causes := self.problem.precision_limits():
            domains = self.problem.domains
            finest = self._search(domains, PRICED, np.zeros(len(domains)), self.probes.starts[:-1])
            if self.goal == VARIANCE and (variance := math.fsum(finest.variance)) > self.limit:
                raise unreachable(self.target, variance / self.limit, causes)

    def sketch(self) -> None:
        """Find a first design and price: by brief searches at the price, until it hardly moves."""
        domains, work = self.problem.domains, _SKETCH_WORK * self.problem.cut_counts.max() ** 2
        self._reprice()
        for round_ in range(_MOST_SKETCHES):
            before = self.price
            self._search(domains, PRICED, np.full(len(domains), before), self.chosen, work)
            self._reprice()
            is_late = round_ > 0 and self.deadline.has_passed()
            if abs(self.price / before - 1) < _SETTLED_PRICE or is_late:
                break

    def _search_new_prices(self, prices: Floats, is_wanted: Mask) -> bool:
        """Search the wanted domains that have not had their price. False if there are none."""
        probes, prices = self.probes, np.minimum(prices, self.highest_prices)
        is_tried = probes.any_of(probes.is_line & (probes.bounds["price"] == prices[probes.domain]))
        if len(domains := np.flatnonzero(is_wanted & ~is_tried)):
            self._search(domains, PRICED, prices[domains], self.chosen[domains])
            self._reprice()
        return len(domains) > 0

    def enclose_price(self, until_proven: bool) -> None:
        """Search at prices until each domain's best known design meets its bound at the price.

        A design that is best at two prices is best between them. So a domain is first searched on
        both sides of the price, and again only if its two designs differ.
        """
        for round_ in range(_MOST_PRICE_ROUNDS):
            if (until_proven and self.is_proven()) or (round_ and self._is_spent()):
                return
            probes, margin = self.probes, _FIRST_MARGINS[round_ > 0]
            prices = np.full(len(self.ranges), self.price)
            tried = np.where(probes.is_line, probes.bounds["price"], np.nan)
            prices[~probes.any_of(tried >= self.price)] = self.price * (1 + margin)
            prices[~probes.any_of((tried <= self.price) & (tried > 0))] = self.price / (1 + margin)
            is_open = self.priced - self.ranges["lowest"] > TOLERANCE * self.priced
            if not self._search_new_prices(prices, is_open):
                return

    def _narrow_wide_ranges(self) -> bool:
        """Search each domain with a wide range of costs at a price that cuts off its wider side.

        False if every such price has been tried.
        """
        ranges, shares = self.ranges, self.probes.shares[self.chosen]
        costs = (shares["cost"] * shares["units"]).sum(axis=1)
        below, above = costs - ranges["first"], ranges["last"] - costs
        # The price at which a cost is best goes about as its inverse square.
        aims = np.where(below > above, costs - below / 4, costs + np.minimum(above / 4, costs))
        is_wide = np.maximum(below, above) > _WIDE * self.step
        return self._search_new_prices(self.price * (costs / aims) ** 2, is_wide)

    def _propose(self, budget: float, ceiling: float) -> tuple[Floats | None, float]:
        """Each domain's cost in the sharing with the lowest bound, and that bound.

        There are no costs if none is below the ceiling, or if there are too many to list.
        """
        probes, ranges, price, step = self.probes, self.ranges, self.price, self.step
        lowest = math.fsum(ranges["lowest"]) * (1 - LEEWAY) - price * budget
        room = ceiling - lowest + 4 * LEEWAY * price * budget
        if lowest > ceiling or not step:
            return None, lowest
        narrow_ranges(probes.bounds, probes.starts, price, room, ranges)
        spare = budget - math.fsum(ranges["floor"])
        first = np.ceil(ranges["first"] / step * (1 - 1e-9))
        last = np.floor(np.minimum(ranges["last"], ranges["floor"] + spare) / step * (1 + 1e-9))
        if (last < first).any():
            return None, np.inf
        if (last - first).sum() > _MOST_OPTIONS or self.deadline.has_passed():
            return None, lowest
        starts, domains, steps = options_between(first, last)
        lower = probes.lower(domains, steps * step)
        room -= math.fsum(
            np.minimum.reduceat(lower + price * step * steps, starts[:-1]) - ranges["lowest"]
        )
        if room < 0:
            return None, np.inf
        front = pareto_front(starts, steps, lower, price * step, room, _KNAPSACK_WORK)
        self.work += _ROUND_WORK + (_KNAPSACK_WORK if front is None else front.work) / 10
        if front is None:
            return None, lowest
        if not (count := int(front.cost.searchsorted(budget / step * (1 + LEEWAY), "right"))):
            return None, np.inf
        return steps[front.choices(count - 1)] * step, float(front.variance[count - 1])

    def _solve_at(self, costs: Floats) -> bool:
        """Find and offer each domain's best design at these costs. False if all were known."""
        probes, domains = self.probes, self.problem.domains
        rows, variances = probes.best_within(costs)
        is_tried = probes.any_of(probes.is_full & (probes.bounds["cap"] == costs[probes.domain]))
        is_open = variances * (1 - _SAME_VARIANCE) > probes.lower(domains, costs)
        if len(domains := np.flatnonzero(is_open & ~is_tried)):
            shares = probes.shares[self.chosen]
            is_afforded = (shares["cost"] * shares["least"]).sum(axis=1) <= costs
            starts = np.where(is_afforded, self.chosen, probes.starts[:-1])[domains]
            found = self._search(domains, BUDGET, costs[domains], starts)
            self._reprice()
            prices = np.zeros(len(costs))
            prices[domains] = _line_prices(found)
            self._search_new_prices(prices, prices > 0)
            rows, variances = probes.best_within(costs)
        cost, variance = math.fsum(probes.cost[rows]), math.fsum(variances)
        self._keep(probes.cuts[rows], probes.units[rows], cost, variance)
        return len(domains) > 0

    def close(self, is_cheaper: bool) -> float:
        """Look for a cheaper design that meets the limit, or a more precise one that costs no more.

        Returns a bound on the variance of the designs that were looked for.
        """
        bound, doubts = 0.0, self.problem.population.doubts
        for round_ in itertools.count():
            before = self.best
            budget = self.limit if self.goal == BUDGET else before.cost * (1 + LEEWAY)
            ceiling = self.limit if is_cheaper else before.variance * (1 - _CLOSE)
            if is_cheaper:
                budget, bound = budget - self.step, 0.0
            costs, lowest = self._propose(budget, ceiling)
            bound = max(bound, min(lowest, np.nextafter(ceiling, np.inf)))
            if self.goal == BUDGET:
                self.bound = max(self.bound, bound)
            is_rough = doubts is not None and round_ >= _ROUGH_ROUNDS and doubts.wanted.any()
            if bound > ceiling or is_rough or not self.step or self._is_spent():
                break
            is_new = self._narrow_wide_ranges() if costs is None else self._solve_at(costs)
            if not is_new and self.best is before:
                break
        return bound


def _line_prices(found: Solutions) -> Floats:
    """Prices between what each design's last unit saved, and about what one more would."""
    return np.asarray(found.price / (1 + 1 / found.units.sum(axis=1)))


def share_sample(problem: Problem, target: Limit, floors: Floors) -> Answer:
    """The joint optimum of every domain's cuts and sample sizes."""
    sharing = _Sharing(problem, target, floors)
    sharing.require_reachable()
    sharing.sketch()
    sharing.enclose_price(until_proven=True)
    is_variance_proven = None
    if not target.is_precision:
        sharing.close(is_cheaper=False)
    else:
        if not sharing.is_proven() and sharing.close(is_cheaper=True) > sharing.limit:
            sharing.bound = sharing.value
        is_variance_proven = False
        if sharing.is_proven():
            sharing.most_work = 2 * sharing.work + _TIE_WORK
            sharing.enclose_price(until_proven=False)
            least = sharing.close(is_cheaper=False)
            is_variance_proven = bool(least >= sharing.best.variance * (1 - TOLERANCE))
    is_cut_short = floors.is_cut_short or sharing.is_cut_short or sharing.has_unfinished
    best, bound = sharing.best, max(min(sharing.bound, sharing.value), 0.0)
    return Answer(best.cuts, best.units, bound, None, (), is_cut_short, is_variance_proven)
