"""Closing a small gap on one stratifier, by branch and price. docs/algorithm.md derives it.

A branch is a graph that holds some of the designs. Each round takes the one with the lowest bound:

1. Tune the prices for it (prices.py), and try the paths that they lead to as designs.
2. Drop the arcs whose excess puts every path through them above the ceiling.
3. Halve the blocks. If that cannot be done, fork on a cut or on a sample size.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt_kernels.incumbent import LEEWAY
from stratopt_kernels.several_paths import fit_rooms

from .cut_graph import CutGraph
from .incumbent import Incumbent, priced_bound
from .prices import Mixture, Priced, Proposals, leading_plans, linear_rows, raise_bound

# Arcs in one branch; the others together may hold twice as many. More allows narrower blocks before
# a fork, and takes more memory and longer rounds.
_MOST_ARCS = 450_000
_CALL_WORK = 25_000  # arcs that could be priced in the time of Python's own part of a round
# A domain's arcs on which prices are first tuned. Fewer tune sooner, and more often miss the path
# that decides the bound.
_LIKELY_ARCS = 4_000
# Tunings on such arcs. Each costs one pricing of all the arcs, and may spare a full tuning.
_TUNINGS = 3
_LO, _HI, _UNITS = range(3)  # the rows of a plan: each boundary's block, and the sample sizes


class _SeveralBranch(NamedTuple):
    bound: float
    age: int  # of equal bounds, the newest comes first
    prices: Floats
    graph: CutGraph


class _Branching:
    def __init__(self, best: Incumbent, most_work: float) -> None:
        self.best, self.problem, self.most_work = best, best.problem, most_work
        # By domain, then the objective and each limit, then figure. These are no rows of sizes.
        self.rows = linear_rows(best.terms, len(best.prices))

    def _offer_mixture(self, priced: Priced) -> None:
        """Try the mixture's leading paths as designs, with the cuts at either end of the blocks."""
        best, problem = self.best, self.problem
        for plans in leading_plans(priced.mixture, len(problem.domains)):
            for end in (_LO, _HI):
                if best.is_new(cuts := problem.repaired(plans[:, end], problem.domains)):
                    best.offer(cuts, priced.prices)
                    best.work += 4 * _CALL_WORK

    def _tune(self, graph: CutGraph, prices: Floats) -> Priced:
        """Raise a graph's bound by cutting planes, from these prices."""
        best = self.best

        def propose(weights: Floats) -> Proposals | None:
            best.work += graph.size + _CALL_WORK + self.rows[:, :, 0].size * len(prices) / 8
            paths = graph.paths(weights)[0]
            if paths.length.max() == np.inf:
                return None
            plans = np.zeros((len(weights), 3, paths.lo.shape[1]), np.int64)
            plans[:, _LO], plans[:, _HI], plans[:, _UNITS, :-1] = paths.lo, paths.hi, paths.units
            return Proposals(paths.figures, plans)

        def is_enough(bound: float, most: float) -> bool:
            return most - bound <= 0.02 * (best.ceiling - most) or best.is_spent(self.most_work)

        return raise_bound(self.rows, propose, prices, best.ceiling, is_enough)

    def _excess(self, graph: CutGraph, prices: Floats) -> tuple[float, Floats]:
        """The bound at these prices, and how much higher it is for the paths through each arc."""
        self.best.work += graph.size + _CALL_WORK
        paths, excess = graph.paths(np.append(1.0, prices) @ self.rows)
        return priced_bound(paths.length.sum(), prices), excess

    def _likely(self, graph: CutGraph, excess: Floats) -> CutGraph:
        """A small graph of each domain's arcs of least excess, on which prices are tuned sooner."""
        counts = np.diff(graph.arrays.arc_starts)
        if counts.max() <= 3 * _LIKELY_ARCS:
            return graph
        rooms = np.full(len(counts), np.inf)
        fit_rooms(excess, graph.arrays.arc_starts, np.full(len(counts), float(_LIKELY_ARCS)), rooms)
        return graph.kept(excess <= graph.by_arc(rooms) + 1e-12 * self.best.ceiling)

    def _price(self, graph: CutGraph, prices: Floats) -> tuple[Priced, Floats]:
        """The best prices found for a graph, and each arc's excess at those."""
        ceiling = self.best.ceiling
        bound, excess = self._excess(graph, prices)
        priced = Priced(bound, prices)
        if bound > ceiling:
            return priced, excess
        for _ in range(_TUNINGS):
            tuned = self._tune(self._likely(graph, excess), priced.prices)
            bound, trial = self._excess(graph, tuned.prices)
            priced = priced._replace(mixture=tuned.mixture)
            if bound > priced.bound:
                priced, excess = tuned._replace(bound=bound), trial
            if bound > ceiling or tuned.bound - bound <= 0.05 * (ceiling - bound):
                return priced, excess
        if priced.mixture is not None:
            return priced, excess
        priced = self._tune(graph, priced.prices)
        return priced, self._excess(graph, priced.prices)[1]

    def _room(self, bound: float, prices: Floats) -> float:
        """The greatest excess that an arc of a better design can have."""
        return float(self.best.ceiling - bound + LEEWAY * (self.best.ceiling + prices.sum()))

    def _halved(self, graph: CutGraph, is_kept: Mask, most_arcs: float) -> CutGraph | None:
        """The kept arcs with their blocks halved, less those that alone would break a limit.

        None if no block can be halved, or if that would make more than `most_arcs`.
        """
        if (finer := graph.halved(is_kept, most_arcs)) is None:
            return None
        self.best.work += finer.size * 2 * len(finer.spreads) + 2 * _CALL_WORK
        if self.best.demands.spend is None:
            heaviest = self.rows[:, 1:, 1:].max(axis=1)
        else:
            heaviest = self.rows[:, 0, 1:] / max(self.best.ceiling, 1e-300)
        return finer.within_limits(heaviest)

    def first_graph(self, mass: Floats) -> CutGraph:
        """The graph to start from: blocks halved at the known prices, until the arcs are many.

        Tuning the prices on wide blocks would only mislead them.
        """
        graph, prices = CutGraph.first(self.problem, mass), self.best.prices
        while not self.best.deadline.has_passed():
            bound, excess = self._excess(graph, prices)
            finer = self._halved(graph, excess <= self._room(bound, prices), _MOST_ARCS / 4)
            if finer is None:
                break
            graph = finer
        return graph

    def _parts(self, graph: CutGraph, mixture: Mixture | None) -> list[CutGraph]:
        """Fork a graph in two, so that the paths that the mixture blends fall on different sides.

        Empty if only one path is left.
        """
        if mixture is not None and (blended := _most_blended(mixture)):
            domain, row, place, middle = blended
            if row == _LO:
                return graph.parted_by_cut(domain, place, middle)
            return graph.parted_by_units(domain, place, middle)
        starts, _, blocks, _ = graph.arrays  # or else, halve the boundary with the most blocks
        firsts = np.union1d(np.flatnonzero(np.diff(blocks["boundary"])) + 1, starts)
        first, count = firsts[np.diff(firsts).argmax()], np.diff(firsts).max()
        if count < 2:
            return []
        middle, domain = blocks[first + count // 2 - 1], starts.searchsorted(first, "right") - 1
        return graph.parted_by_cut(int(domain), middle["boundary"], middle["lo"])

    def _close_leaf(self, priced: Priced) -> bool:
        """Allocate exactly to a branch that cannot be forked. True if that rules the branch out."""
        mixture = priced.mixture
        if mixture is None or len(mixture.domains) != len(self.rows):
            return False
        plans = mixture.plans[mixture.domains.argsort()]
        if (plans[:, _HI] > plans[:, _LO]).any():
            return False
        self.best.offer(plans[:, _LO].copy(), is_exact=True)
        return priced.bound > self.best.ceiling

    def explore(self, graph: CutGraph) -> None:
        """Search the branches, lowest bound first, until none is left or the work is spent."""
        best, doubts, ages = self.best, self.problem.population.doubts, itertools.count(0, -1)
        branches = [_SeveralBranch(0.0, next(ages), best.prices, graph)]
        given_up = np.inf  # the lowest bound of a branch that was left without being ruled out
        while branches and branches[0].bound <= best.ceiling:
            best.raise_bound(min(branches[0].bound, given_up))
            if best.is_spent(self.most_work):
                break
            known, _, prices, graph = heapq.heappop(branches)
            priced, excess = self._price(graph, prices)
            self._offer_mixture(priced)
            if (bound := max(priced.bound, known)) > best.ceiling:
                continue
            is_kept = excess <= self._room(priced.bound, priced.prices)
            if finer := self._halved(graph, is_kept, _MOST_ARCS):
                following = [finer]
            elif doubts is not None and len(doubted := graph.open_buckets(is_kept)):
                doubts.wanted[doubted] = True
                following = []
            elif sum(branch.graph.size for branch in branches) < 2 * _MOST_ARCS:
                following = self._parts(graph.kept(is_kept), priced.mixture)
            else:
                following = []
            for part in following:
                heapq.heappush(branches, _SeveralBranch(bound, next(ages), priced.prices, part))
            if not following and not self._close_leaf(priced):
                given_up = min(given_up, bound)
        best.raise_bound(min([given_up, *(branch.bound for branch in branches)]))


def _most_blended(mixture: Mixture) -> tuple[int, int, int, int] | None:
    """Where to fork: the cut or sample size on which the mixture is most evenly divided.

    Returns the domain, the row and place in its plans, and a value between the two sides. Cuts are
    preferred. None if every domain has one plan.
    """
    choices = []
    for domain in np.flatnonzero(np.bincount(mixture.domains) > 1).tolist():
        is_inside = mixture.domains == domain
        shares, plans = mixture.shares[is_inside], mixture.plans[is_inside]
        for row, preference in ((_UNITS, 1), (_LO, 10)):
            values: Ints = plans[:, row]
            middle = np.minimum(shares @ values / shares.sum(), values.max(axis=0) - 1)
            middle = np.floor(np.maximum(middle, values.min(axis=0)))
            below = shares @ (values <= middle)
            balance = np.minimum(below, shares.sum() - below)
            balance[np.ptp(values, axis=0) == 0] = 0.0
            if balance[place := int(balance.argmax())] > 0:
                choices.append(
                    (balance[place] * preference, domain, row, place, int(middle[place]))
                )
    return max(choices)[1:] if choices else None


def branch_and_price(best: Incumbent, mass: Floats, most_work: float) -> None:
    """Improve `best` and its bound, from its prices."""
    branching = _Branching(best, most_work)
    branching.explore(branching.first_graph(mass))
