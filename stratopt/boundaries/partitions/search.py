"""A good grouping of any number of cells: first by prices, and then unit by unit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from stratopt.allocation.strata import cost_step_of
from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads, worker_count
from stratopt_kernels.partition_moves import Blocks
from stratopt_kernels.partition_search import Limits, regroup, squeeze

from .problem import CellProblem, Grouped, SizedGrouping, by_stratum

# Moves tried: for each cell, for each pair of cells where they are few, and in all. More take
# proportionally longer, and save units mainly where one block has thousands of cells.
_MOVES_PER_CELL, _MOVES_PER_PAIR, _MOST_MOVES = 40_000, 500, 2.5e8
_PRICED_ROUNDS, _PRICED_SHARE = 16, 0.6  # and their share of the moves; the rest is for squeezing
_SETTLING_ROUNDS = 3  # before the prices are good enough to move slots between blocks by
_SQUEEZES = 4  # with a fresh allocation after each, which moves units between blocks
_FINEST_SAVING = 1e-3  # of a block's cost; trying for less at a time would waste moves
_TURNS = 4  # shares of the blocks for each thread; more even out the load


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


def _even_slots(problem: CellProblem, slots: Ints) -> Ints:
    """With each family's spare slots dealt out evenly, to the blocks that have cells for them."""
    family, counts, slots = problem.family, np.diff(problem.block_starts), slots.copy()
    while True:
        spare = (problem.max_strata - np.add.reduceat(slots, problem.first_blocks[:-1]))[family]
        if not (is_open := (slots < counts) & (spare > 0)).any():
            return slots
        before: Ints = np.cumsum(is_open) - is_open
        rank = before - before[problem.first_blocks[family]]
        takers = np.bincount(family[is_open], minlength=family[-1] + 1)[family]
        share, rest = np.divmod(spare, np.maximum(takers, 1))
        slots = np.minimum(slots + is_open * (share + (rank < rest)), counts)


def _packed(problem: CellProblem, found: SizedGrouping) -> tuple[SizedGrouping, Ints]:
    """With each block's groups in its first slots; and the number of its groups."""
    grouped = problem.grouped(found.slot)
    slot = grouped.stratum - grouped.starts[problem.cells.block]
    return found._replace(slot=slot), np.diff(grouped.starts)


class _GroupSearch:
    def __init__(self, problem: CellProblem, deadline: Deadline) -> None:
        self.problem, self.deadline, self.seed = problem, deadline, 0
        counts = np.diff(problem.block_starts)
        moves = np.minimum(_MOVES_PER_CELL, _MOVES_PER_PAIR * (counts - 1.0)) * counts
        self.moves = moves * min(_MOST_MOVES / max(moves.sum(), 1.0), 1.0)
        self.slots = _even_slots(problem, np.ones(len(counts), np.int64))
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
        costs = strata.cost * strata.least * np.minimum(self.slots, 10)
        return np.asarray(np.bincount(limits, costs[blocks]) / problem.cells.means.shape[1])

    def _run(
        self, kernel: Callable[..., None], start: SizedGrouping, slots: Ints, moves: Floats
    ) -> SizedGrouping:
        """The cells' slots and sample sizes after a kernel has worked on every block."""
        self.seed += 1
        slot = np.minimum(start.slot, slots[self.problem.cells.block] - 1)
        units, stop, workers = start.units.copy(), np.zeros(1, np.int64), worker_count(None)
        blocks = Blocks(self.problem.block_starts, slots, moves, self.seed, slot, units, stop)

        def watch() -> None:
            stop[0] = self.deadline.has_passed()

        order, count = np.argsort(-moves, kind="stable"), min(_TURNS * workers, len(moves))
        turns = [order[turn::count].copy() for turn in range(count)]
        in_threads(partial(kernel, blocks), turns, workers, self.deadline, watch)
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

    def _values(self, found: SizedGrouping) -> Floats:
        """Each block's cost, plus its variances at their prices."""
        problem, grouped = self.problem, self.problem.grouped(found.slot)
        costs, shares = problem.usage(grouped, by_stratum(grouped, found.units))
        priced = self.prices[problem.terms.limit] * shares
        return costs + np.bincount(problem.term_block, priced, len(costs))

    def _trade_slots(self, found: SizedGrouping, moves: Floats) -> SizedGrouping:
        """Regroup with a slot more and a slot less, and move slots to where they save most."""
        problem, kernel = self.problem, partial(regroup, self.problem.cells, self._weights())
        found, counts = _packed(problem, found)[0], np.diff(problem.block_starts)
        trials = [
            self._run(kernel, found, np.clip(self.slots + change, 1, counts), moves / 3)
            for change in (-1, 0, 1)
        ]
        fewer, same, more = map(self._values, trials)
        losses = np.where(self.slots > 1, fewer - same, np.inf)
        gains = np.where(self.slots < counts, same - more, -np.inf)
        changes = np.zeros(len(counts), np.int64)
        for first, last in pairwise(problem.first_blocks.tolist()):
            givers, takers = np.argsort(losses[first:last]), np.argsort(-gains[first:last])
            for giver, taker in zip(first + givers, first + takers, strict=True):
                is_free = giver != taker and changes[giver] == changes[taker] == 0
                if is_free and gains[taker] > losses[giver]:
                    changes[giver], changes[taker] = -1, 1
        self.slots, chosen = self.slots + changes, changes[problem.cells.block] + 1
        slot = np.choose(chosen, [trial.slot for trial in trials])
        return found._replace(slot=slot, units=np.choose(chosen, [trial.units for trial in trials]))

    def follow_prices(self) -> None:
        """Regroup at the limits' prices, and move each price by how far its limit is missed."""
        problem, found = self.problem, self.best
        shares_slots = len(problem.family) > problem.family[-1] + 1
        for turn in range(_PRICED_ROUNDS):
            tell("Grouping the cells", _PRICED_SHARE * turn / _PRICED_ROUNDS)
            # The early rounds are short, since their prices are still far off.
            moves = self.moves * _PRICED_SHARE * (2 * turn + 1) / _PRICED_ROUNDS**2
            if shares_slots and turn >= _SETTLING_ROUNDS:
                found = self._trade_slots(found, moves)
            else:
                kernel = partial(regroup, problem.cells, self._weights())
                found = self._run(kernel, found, self.slots, moves)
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

    def _block_limits(self) -> Limits:
        """A block may use all of a limit of its own, and keeps to its share of any other."""
        problem, terms, blocks = self.problem, self.problem.terms, len(self.moves)
        grouped = problem.grouped(self.best.slot)
        costs, shares = problem.usage(grouped, by_stratum(grouped, self.best.units))
        keys = problem.term_block * len(self.prices) + terms.limit
        pairs, pair = np.unique(keys, return_inverse=True)
        block, limit = np.divmod(pairs, len(self.prices))
        room, sharers = np.bincount(pair, shares).astype(np.float64), np.bincount(limit)[limit]
        if problem.budget is None:
            room += np.maximum(1 - np.bincount(limit, room)[limit], 0.0) / sharers
        room = np.maximum(room, 1e-30 * room.max(initial=0.0) or 1.0)
        prices = self.prices[limit] * room + 1e-9 * costs[block]
        if problem.budget is None:
            steps = np.maximum(cost_step(problem), _FINEST_SAVING * costs)
            # Variance that is saved under a shared limit may save a unit in any block.
            shared = np.bincount(block, prices * (sharers > 1), blocks)
            steps[shared > 0.5 * np.bincount(block, prices, blocks)] = 0.0
        else:
            costs, steps = costs + (problem.budget - costs.sum()) / blocks, 0 * costs
        scaled = terms._replace(limit=pair, scale=terms.scale / room[pair])
        return Limits(block.searchsorted(np.arange(blocks + 1)), scaled, prices, costs, steps)

    def squeeze(self) -> None:
        """Try for a cheaper design in each block, from the best so far."""
        for turn in range(_SQUEEZES):
            if self.deadline.has_passed():
                return
            tell("Grouping the cells", _PRICED_SHARE + (1 - _PRICED_SHARE) * turn / _SQUEEZES)
            limits, (start, groups) = self._block_limits(), _packed(self.problem, self.best)
            moves = self.moves * (1 - _PRICED_SHARE) / _SQUEEZES * (np.diff(limits.starts) > 0)
            kernel = partial(squeeze, self.problem.cells, limits)
            self._offer(self._run(kernel, start, _even_slots(self.problem, groups), moves))


def search_groups(problem: CellProblem, deadline: Deadline) -> SizedGrouping:
    """The best grouping found. Its sample sizes meet the limits to about 7 digits."""
    search = _GroupSearch(_rounded(problem), deadline)
    search.follow_prices()
    search.squeeze()
    return search.best
