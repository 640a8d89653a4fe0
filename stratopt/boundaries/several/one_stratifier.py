"""A design and a bound for several limits on one stratifier. docs/algorithm.md has the method.

Prices on the limits become `weights` on each domain's cost and variances. At given weights, domains
are independent, and the best cuts of each are a shortest path. So each round finds those paths, on
threads, and the pool of designs found so far (pool.py) then gives the next prices.

The first rounds try only a few fixed cuts. Each later one is a descent: it starts from one block
for each boundary, and halves the blocks down to single cuts, which gives a bound as well as a
design.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.threads import in_threads
from stratopt.boundaries.cells import NONE
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.several_paths import fit_rooms

from .cut_graph import CutGraph, row_masses
from .incumbent import Incumbent, priced_bound
from .pool import Pool, affordable_rounds, portions_of

T = TypeVar("T")

_COARSE_LEVELS = 4, 5  # halvings of every block for the first prices: by sizes, and then by cost
_COARSE_ROUNDS = 8  # at each of those; more give better first prices, for their time
# The arcs that a descent keeps at each level, over all domains. Twice as many halve its bound's
# error, and double its time.
_ROUND_ARCS = 1e5, 1.5e6, 1.5e6, 1.5e6
_LEAST_ARCS, _MOST_ARCS = 30, 2.5e5  # for each stratum of a domain; and for a domain, to fit memory
_WIDER = 3, 9, 27, 81  # times the arcs of a round, in the further ones that a time limit allows
_WIDEST = 6  # times _MOST_ARCS in those: about 600 MB for each thread
# The share of a round's arcs that still look for a design once a domain's bound is settled. More
# finds better cuts, and takes longer.
_BEAM = 0.05
# First come so many sketches of so many arcs, until new prices promise only this share of the cost.
# With more than a few domains, the first round is as narrow in each.
_SKETCHES, _SKETCH_ARCS, _SETTLED, _FEW_DOMAINS = 5, 3e3, 2e-3, 8
_ARC_WORK = 6  # making an arc takes as long as pricing it so many times
# Shared limits whose prices add up to less than this share of the cost may not bind. More tries the
# domains alone more often, and more often in vain.
_NEGLIGIBLE_PRICES = 0.02
# The share of the gap that another round must promise to close. Less gives a higher bound, later.
_WORTH_A_ROUND = 0.2
_CLOSE = 3e-4  # of the cost: a lone domain with a smaller gap is sooner left to branching


class Descent(NamedTuple):
    """What narrowing some domains' blocks at fixed prices found."""

    lengths: Floats  # no design of a domain has a lower priced cost
    cuts: Ints
    doubted: Ints  # the open buckets that kept the bound from rising
    work: float


class _Prospect(NamedTuple):
    """How much higher a bound another round may give."""

    by_prices: float  # at the prices that the pool now has
    by_arcs: float  # if it dropped no arcs for want of room


def descend(graph: CutGraph, weights: Floats, known: Floats, most_arcs: Floats) -> Descent:
    """Halve the blocks again and again, keeping only the arcs on the shortest paths.

    An arc is dropped if every path through it is longer than a `known` design's priced cost, or if
    it is not among a domain's `most_arcs` best. The bound is then no higher than such a path.
    """
    problem, deadline = graph.problem, graph.problem.settings.deadline
    lengths, cuts, work = np.zeros(len(known)), problem.latest.copy(), 0.0
    dropped = known  # the least length of any path through an arc that is gone
    while True:
        paths, excess = graph.paths(weights)
        work += graph.size
        lengths = np.maximum(lengths, np.minimum(paths.length, dropped))
        is_found = paths.length < np.inf
        cuts[is_found] = paths.lo[is_found]
        # A domain's room is the greatest excess that an arc may have, and stay.
        rooms = np.where(is_found, known - paths.length, -1.0)
        allowed = np.where(paths.length < dropped, most_arcs, _BEAM * most_arcs + _LEAST_ARCS)
        fit_rooms(excess, graph.arrays.arc_starts, allowed, rooms)
        dropped = np.minimum(dropped, paths.length + rooms)
        if deadline.has_passed() or not (finer := graph.halved(excess <= graph.by_arc(rooms))):
            break
        graph = finer
    doubted = np.empty(0, np.int64)
    if problem.population.doubts is not None:
        doubted = graph.open_buckets(excess <= graph.by_arc(rooms))
    return Descent(lengths, problem.repaired(cuts, problem.domains), doubted, work)


class PriceRounds:
    """The first phase of the search: rounds that find prices, a design and a bound."""

    def __init__(self, best: Incumbent, start: Ints) -> None:
        self.best, self.problem, self.pool = best, best.problem, Pool(best, start)
        self.portions = portions_of(self.problem)
        self.mass = NONE  # from `row_masses`, once there is a design
        self.doubted: list[Ints] = []  # by portion, from the last descent with about the best bound

    def _on_threads(self, work: Callable[[int], T]) -> list[T]:
        """`work` of the number of each portion of the domains."""
        settings = self.problem.settings
        return in_threads(work, range(len(self.portions)), settings.workers, settings.deadline)

    def _price_coarsely(self, levels: int) -> None:
        """Improve the prices and the design on a few fixed cuts: those of so many halvings.

        That costs next to nothing, and gives no bound. The best design then sets `mass`, by which
        later blocks are halved.
        """
        best, pool = self.best, self.pool

        def coarse_graph(portion: int) -> CutGraph:
            graph = CutGraph.first(self.portions[portion][1], self.mass)
            for _ in range(levels):
                graph = graph.halved() or graph
            return graph.at_first_cuts()

        def shortest_paths(portion: int) -> tuple[Floats, Ints]:
            paths = graphs[portion].paths(weights[self.portions[portion][0]])[0]
            return paths.length, paths.lo

        graphs = self._on_threads(coarse_graph)
        for _ in range(affordable_rounds(_COARSE_ROUNDS, self.problem)):
            weights = best.weights(pool.prices)
            lengths, cuts = map(np.concatenate, zip(*self._on_threads(shortest_paths), strict=True))
            is_new = pool.add(np.flatnonzero(lengths < np.inf), cuts[lengths < np.inf])
            if not is_new or (best.value < np.inf and best.deadline.has_passed()):
                break
        pool.offer()
        if best.value < np.inf:
            units = self.problem.padded(best.sized.units)
            self.mass = row_masses(self.problem, best.cuts, units, best.weights(pool.prices))

    def _descend(self, arcs: float, most_in_domain: float = _MOST_ARCS) -> _Prospect:
        """Descend in every domain at the pool's prices, with about so many `arcs` in all.

        The designs found go to the pool and the incumbent, and the bound is raised.
        """
        best, pool, problem = self.best, self.pool, self.problem
        prices = pool.prices
        weights = best.weights(prices)
        known = pool.priced(weights)
        roots = np.sqrt(known)  # arcs in proportion to these make the errors add up least
        shares = roots / (roots.sum() or 1.0)
        most_arcs = np.clip(arcs * shares, _LEAST_ARCS * problem.cut_counts, most_in_domain)

        def descend_portion(portion: int) -> Descent:
            rows, part = self.portions[portion]
            graph = CutGraph.first(part, self.mass)
            return descend(graph, weights[rows], known[rows], most_arcs[rows])

        lengths, cuts, doubted, work = zip(*self._on_threads(descend_portion), strict=True)
        best.work += _ARC_WORK * sum(work)
        pool.add(problem.domains, np.vstack(cuts))
        pool.offer()
        if (bound := self._bound(np.concatenate(lengths), prices)) >= best.bound - best.step:
            best.prices, self.doubted = prices, list(doubted)
        best.raise_bound(bound)
        reached = priced_bound(pool.priced(weights).sum(), prices)
        promised = priced_bound(pool.priced(best.weights(pool.prices)).sum(), pool.prices)
        dropped = reached - priced_bound(np.concatenate(lengths).sum(), prices)
        return _Prospect(by_prices=promised - reached, by_arcs=dropped)

    def _is_worth_a_round(self, promised: float) -> bool:
        """Whether so great a rise of the bound would close enough of the gap."""
        best = self.best
        return promised >= _WORTH_A_ROUND * (best.ceiling + best.step - best.bound)

    def _bound(self, lengths: Floats, prices: Floats) -> float:
        """The bound from each domain's least priced cost.

        A domain's cost is whole. So where the shared limits can charge it little, its part of the
        bound may be rounded up.
        """
        best, is_local = self.best, self.best.demands.is_local
        if not (best.step and is_local.any()):
            return priced_bound(lengths.sum(), prices)
        limits, domains = best.demands.pairs
        paid = np.bincount(domains, np.where(is_local, prices, 0.0)[limits], len(lengths))
        parts = lengths * (1 - LEEWAY) - paid * (1 + LEEWAY)
        shared = best.weights(np.where(is_local, 0.0, prices))[:, 1:]
        charges = np.multiply(shared, self._most_variances, where=shared > 0, out=0 * shared)
        costs = np.maximum(parts - charges.sum(axis=1) * (1 + LEEWAY), 0.0)
        whole = best.step * np.ceil(costs / best.step * (1 - 1e-11))
        return float(np.maximum(parts, whole).sum() - prices[~is_local].sum() * (1 + LEEWAY))

    @cached_property
    def _most_variances(self) -> Floats:
        """The most that each domain's own limits allow for each variable."""
        demands, moments = self.best.demands, self.problem.latest_moments
        limits, domains = demands.pairs
        is_local = demands.is_local[limits]
        limits, domains = limits[is_local], domains[is_local]
        scales = np.zeros((len(self.problem.domains), len(moments)))
        np.maximum.at(scales, domains, demands.scales[limits])
        is_zero = ((moments["spread"] == 0) & (moments["average"] == 0)).all(axis=2).T
        with np.errstate(divide="ignore"):
            return np.where(is_zero, 0.0, (1 + LEEWAY) / scales)

    def leaves_domains_apart(self) -> bool:
        """Whether the shared limits are worth so little that each domain's own may settle it."""
        best = self.best
        return bool(best.prices[~best.demands.is_local].sum() <= _NEGLIGIBLE_PRICES * best.value)

    def run(self, is_quick: bool) -> None:
        """Improve the incumbent and its bound. If `is_quick`, there is only one descent."""
        best = self.best
        best.prices = self.pool.prices
        for levels in _COARSE_LEVELS:
            if not (best.value < np.inf and best.deadline.has_passed()):
                self._price_coarsely(levels)
        self._sketch()
        promise = _Prospect(0.0, 0.0)
        for round_, arcs in enumerate(_ROUND_ARCS[:1] if is_quick else _ROUND_ARCS):
            if best.is_proven or (round_ and best.is_spent(np.inf)):
                break
            promise = self._descend(arcs)
            is_close = len(best.cuts) == 1 and best.bound > best.ceiling * (1 - _CLOSE)
            if round_ and (is_close or not self._is_worth_a_round(promise.by_prices)):
                break
        doubts = self.problem.population.doubts
        if doubts is not None and self.doubted and not best.is_proven:
            doubts.wanted[np.concatenate(self.doubted)] = True
        if is_quick or (doubts is not None and doubts.wanted.any()):
            return
        if best.deadline.is_set:
            self._widen(promise, _WIDER)
        elif len(best.cuts) == 1 and promise.by_arcs > _SETTLED * best.ceiling:
            self._widen(promise, _WIDER[:1])  # a lone domain has had fewer arcs than many share

    def _sketch(self) -> None:
        """Narrow descents, while they move the prices. Wide ones at poor prices drop few arcs."""
        best = self.best
        if len(best.cuts) > _FEW_DOMAINS:
            return
        for _ in range(_SKETCHES):
            if best.is_proven or best.deadline.has_passed():
                return
            if self._descend(_SKETCH_ARCS).by_prices < _SETTLED * best.ceiling:
                return

    def _widen(self, promise: _Prospect, factors: Sequence[int]) -> None:
        """Descend with more and more arcs, while the dropped ones account for much of the gap."""
        best = self.best
        for times in factors:
            if best.is_proven or not self._is_worth_a_round(promise.by_arcs):
                return
            is_widest = len(best.cuts) == 1 and times > 3 * _WIDEST  # one domain has all the arcs
            if is_widest or best.is_spent(np.inf):
                return
            promise = self._descend(times * _ROUND_ARCS[-1], min(times, _WIDEST) * _MOST_ARCS)
