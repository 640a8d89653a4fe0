"""A good grouping of any number of cells: first by prices, and then unit by unit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stratopt.allocation.strata import cost_step_of
from stratopt.base.array_types import Floats
from stratopt.base.deadline import Deadline
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads, worker_count
from stratopt_kernels.partition_search import Families, Limits, regroup, squeeze

from .problem import CellProblem, Grouped, SizedGrouping, by_stratum

# Moves tried: for each cell, for each pair of cells where they are few, and in all. Twenty times
# as many save under one unit in a hundred.
_MOVES_PER_CELL, _MOVES_PER_PAIR, _MOST_MOVES = 40_000, 500, 2.5e8
_PRICED_ROUNDS, _PRICED_SHARE = 16, 0.3  # and their share of the moves; the rest is for squeezing
_SQUEEZES = 4  # with a fresh allocation after each, which moves units between families
_FINEST_SAVING = 1e-3  # of a family's cost; trying for less at a time would waste moves
_TURNS = 4  # shares of the families for each thread; more even out the load


def _coarse(values: Floats) -> Floats:
    """To about 8 digits. The factor keeps whole numbers from lying just between two results."""
    fractions, exponents = np.frexp(values * np.pi)
    return np.asarray(np.ldexp(np.rint(fractions * 2**27), exponents - 27) / np.pi)


def _rounded(problem: CellProblem) -> CellProblem:
    """The same problem whatever the last bits of its sums, which follow how a frame was read."""
    cells, demands = problem.cells, problem.demands
    centre = _coarse(cells.population @ cells.means / cells.population.sum())
    means, squares = _coarse(cells.means - centre), _coarse(cells.squares)
    cost = _coarse(cells.cost) if np.ptp(cells.cost) else cells.cost
    return replace(
        problem,
        cells=cells._replace(means=means, squares=squares, cost=cost),
        demands=replace(demands, scales=_coarse(demands.scales)),
    )


def cost_step(problem: CellProblem) -> float:
    """What every design's cost is a multiple of; 0 if cells differ, as a stratum's is a mean."""
    cost = problem.cells.cost
    return 0.0 if np.ptp(cost) else cost_step_of(cost[:1].tolist())


class _GroupSearch:
    def __init__(self, problem: CellProblem, deadline: Deadline) -> None:
        self.problem, self.deadline, self.seed = problem, deadline, 0
        counts = np.diff(problem.family_starts)
        moves = np.minimum(_MOVES_PER_CELL, _MOVES_PER_PAIR * (counts - 1.0)) * counts
        self.moves = moves * min(_MOST_MOVES / max(moves.sum(), 1.0), 1.0)
        slot = problem.whole_blocks()
        grouped = problem.grouped(slot)
        self.best = problem.scored(slot, grouped, problem.demands.allocate(*grouped[:2]).units)
        self.prices = self._first_prices(grouped)

    def _first_prices(self, whole: Grouped) -> Floats:
        """A limit's price is near the cost of its sample; guess a few units in a few strata."""
        problem, strata = self.problem, whole.figures.strata
        if problem.budget is not None:
            return problem.budget / np.maximum(self.best.values, 1e-200)
        limits, blocks = problem.demands.pairs
        costs = strata.cost * strata.least * min(problem.max_strata, 10)
        return np.bincount(limits, costs[blocks]) / problem.cells.means.shape[1]

    def _run(
        self, kernel: Callable[..., None], start: SizedGrouping, moves: Floats
    ) -> SizedGrouping:
        """The cells' slots and sample sizes after a kernel has worked on every family."""
        self.seed += 1
        slot, units, stop = start.slot.copy(), start.units.copy(), np.zeros(1, np.int64)
        starts, workers = self.problem.family_starts, worker_count(None)
        families = Families(starts, self.problem.max_strata, moves, self.seed, slot, units, stop)

        def watch() -> None:
            stop[0] = self.deadline.has_passed()

        order, count = np.argsort(-moves, kind="stable"), min(_TURNS * workers, len(moves))
        turns = [order[turn::count].copy() for turn in range(count)]
        in_threads(partial(kernel, families), turns, workers, self.deadline, watch)
        return start._replace(slot=slot, units=units)

    def _offer(self, found: SizedGrouping) -> Grouped:
        """Try a grouping with the sample sizes that a kernel gave it, and with fresh ones."""
        problem, grouped = self.problem, self.problem.grouped(found.slot)
        fresh = problem.demands.allocate(grouped.figures, grouped.starts, self.prices)
        for units in (by_stratum(grouped, found.units), fresh.units):
            self.best = problem.better(self.best, problem.scored(found.slot, grouped, units))
        return grouped

    def _weights(self) -> Floats:
        """What the prices make each variable's variance worth, in each block."""
        problem, terms = self.problem, self.problem.terms
        weights = np.zeros((len(problem.family), problem.cells.means.shape[1]))
        priced = self.prices[terms.limit] * terms.scale
        np.add.at(weights, (problem.term_block, terms.figure - 1), priced)
        return weights

    def follow_prices(self) -> None:
        """Regroup at the limits' prices, and move each price by how far its limit is missed."""
        problem, found = self.problem, self.best
        for turn in range(_PRICED_ROUNDS):
            tell("Grouping the cells", _PRICED_SHARE * turn / _PRICED_ROUNDS)
            # The early rounds are short, since their prices are still far off.
            moves = self.moves * _PRICED_SHARE * (2 * turn + 1) / _PRICED_ROUNDS**2
            found = self._run(partial(regroup, problem.cells, self._weights()), found, moves)
            grouped = self._offer(found)
            if self.deadline.has_passed() and np.isfinite(self.best.values).all():
                return
            costs, shares = problem.usage(grouped, by_stratum(grouped, found.units))
            if problem.budget is None:
                ratios = np.bincount(problem.terms.limit, shares, len(self.prices))
            else:  # the cost goes with the root of the price
                ratios = np.array([problem.budget / costs.sum()]) ** 2
            strides = np.clip(np.log(np.maximum(ratios, 1e-9)), -1.0, 3.0)
            self.prices *= np.exp(strides * (1.5 if turn < _PRICED_ROUNDS / 2 else 0.75))

    def _family_limits(self) -> Limits:
        """A family may use all of a limit of its own, and keeps to its share of any other."""
        problem, terms, families = self.problem, self.problem.terms, len(self.moves)
        grouped = problem.grouped(self.best.slot)
        block_costs, shares = problem.usage(grouped, by_stratum(grouped, self.best.units))
        costs = np.bincount(problem.family, block_costs).astype(np.float64)
        keys = problem.family[problem.term_block] * len(self.prices) + terms.limit
        pairs, pair = np.unique(keys, return_inverse=True)
        family, limit = np.divmod(pairs, len(self.prices))
        room, sharers = np.bincount(pair, shares), np.bincount(limit)[limit]
        if problem.budget is None:
            room += np.maximum(1 - np.bincount(limit, room)[limit], 0.0) / sharers
        room = np.maximum(room, 1e-30 * room.max(initial=0.0) or 1.0)
        prices = self.prices[limit] * room + 1e-9 * costs[family]
        if problem.budget is None:
            steps = np.maximum(cost_step(problem), _FINEST_SAVING * costs)
            # Variance that is saved under a shared limit may save a unit in any family.
            shared = np.bincount(family, np.where(sharers > 1, prices, 0.0), families)
            steps[shared > 0.5 * np.bincount(family, prices, families)] = 0.0
        else:
            costs, steps = costs + (problem.budget - costs.sum()) / families, 0 * costs
        scaled = terms._replace(limit=pair, scale=terms.scale / room[pair])
        return Limits(family.searchsorted(np.arange(families + 1)), scaled, prices, costs, steps)

    def squeeze(self) -> None:
        for turn in range(_SQUEEZES):
            if self.deadline.has_passed():
                return
            tell("Grouping the cells", _PRICED_SHARE + (1 - _PRICED_SHARE) * turn / _SQUEEZES)
            limits = self._family_limits()
            moves = np.where(
                np.diff(limits.starts) > 0, self.moves * (1 - _PRICED_SHARE) / _SQUEEZES, 0.0
            )
            self._offer(self._run(partial(squeeze, self.problem.cells, limits), self.best, moves))


def search_groups(problem: CellProblem, deadline: Deadline) -> SizedGrouping:
    """The best grouping found. Its sample sizes meet the limits to about 7 digits."""
    search = _GroupSearch(_rounded(problem), deadline)
    search.follow_prices()
    search.squeeze()
    return search.best
