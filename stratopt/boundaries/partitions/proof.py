"""The best grouping, and its proof, where each block has few cells."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.several_cvs import stepped
from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.base.progress import tell
from stratopt.base.threads import in_threads
from stratopt.boundaries.several.prices import Proposals, linear_rows, raise_bound
from stratopt_kernels.partition_proof import (
    PROGRESS,
    Findings,
    Subsets,
    ceiling_below,
    close_gap,
    price_subsets,
)
from stratopt_kernels.several_units import SAMPLE

from .problem import CellProblem, Grouped, SizedGrouping
from .search import cost_step

MOST_CELLS = 15  # in a block; each one more triples the work of the recursion
# In one part, for memory's sake: subsets, and blocks times limits.
_MOST_SUBSETS, _MOST_ROWS = 2**19, 20_000
# With no time limit, in all: steps of one recursion over every block, parts, and steps in closing
# the gaps. Each comes to a few seconds.
_MOST_RECURSION, _MOST_PARTS, _MOST_WORK = 3e7, 200, 3e8
_MOST_DOUBTS = 20  # partitions of one part that go to the slower, exact allocation
_ALLOCATION_WORK = 1e5  # that one such allocation counts for, times the square of its strata


class Bounded(NamedTuple):
    grouping: SizedGrouping
    bound: float | None
    is_cut_short: bool = False


def _most_groups(problem: CellProblem) -> Ints:
    """Of each block, given that the other blocks of its family need one each."""
    others = np.diff(problem.first_blocks)[problem.family] - 1
    return np.asarray(np.minimum(problem.max_strata - others, np.diff(problem.block_starts)))


def _free_cells(problem: CellProblem) -> Ints:
    """A block that can have only one group counts as one cell."""
    return np.where(_most_groups(problem) > 1, np.diff(problem.block_starts), 1)


def _subset_table(problem: CellProblem, atoms: Grouped, block: int) -> tuple[NDArray[Any], Floats]:
    """The SAMPLE and spreads of each subset of a block. Each cell in turn doubles the table."""
    strata, ddof = atoms.figures.strata, problem.cells.ddof
    width = len(atoms.figures.means)
    size, means, squares = np.zeros((1, 1)), np.zeros((1, width + 2)), np.zeros((1, width))
    for h in range(atoms.starts[block], atoms.starts[block + 1]):
        added = strata.size[h]
        inner = atoms.figures.spreads[:, h] * max(added - ddof, 1) / added
        apart = np.append(atoms.figures.means[:, h], [strata.cost[h], strata.response[h]]) - means
        share = added / (size + added)
        squares = np.vstack((squares, squares + inner + size * share * apart[:, :width] ** 2))
        size, means = np.vstack((size, size + added)), np.vstack((means, means + share * apart))
    samples = np.zeros(len(size), SAMPLE)
    samples["population"], samples["cost"], samples["response"] = size[:, 0], *means[:, width:].T
    samples["least"] = np.minimum(problem.cells.least[block], size[:, 0])
    samples["most"] = np.minimum(problem.cells.most[block], size[:, 0])
    return samples, squares * size / np.maximum(size - ddof, 1)


def _rows(problem: CellProblem) -> Floats:
    """As `linear_rows`, with each block's number of groups as a last figure.

    A family of several blocks has a limit on that number.
    """
    demands = problem.demands
    rows = linear_rows(demands.terms(len(problem.family)), len(demands.members))
    crowded = np.flatnonzero(np.diff(problem.first_blocks) > 1)
    rows = np.pad(rows, ((0, 0), (0, len(crowded)), (0, 1)))
    is_member = problem.family[:, None] == crowded
    rows[:, len(demands.members) + 1 :, -1] = is_member / problem.max_strata
    return rows


class _PartProof:
    """The proof for a problem of one part."""

    def __init__(self, problem: CellProblem, known: SizedGrouping, deadline: Deadline) -> None:
        self.problem, self.best, self.deadline = problem, known, deadline
        block, most_groups = problem.cells.block, _most_groups(problem)
        self.bit = (np.arange(len(block)) - problem.block_starts[block]) * (most_groups > 1)[block]
        atoms = problem.grouped(self.bit)
        tables = [_subset_table(problem, atoms, b) for b in range(len(problem.family))]
        starts = np.cumsum([0, *(len(samples) for samples, _ in tables)])
        samples, spreads = map(np.concatenate, zip(*tables, strict=True))
        least = np.empty((most_groups.max() + 1, starts[-1]))
        self.subsets = Subsets(starts, samples, spreads, most_groups, np.empty(starts[-1]), least)
        self.rows = _rows(problem)
        self.step = cost_step(problem) if problem.budget is None else 0.0
        self.work = 0.0

    def _to_beat(self) -> float:
        """Where no design is known, any will do: none costs more than a census."""
        census = self.problem.cells.population @ self.problem.cells.cost
        return float(self.best.values[0] if np.isfinite(self.best.values[0]) else 2 * census)

    def _propose(self, weights: Floats) -> Proposals:
        figures = np.empty(weights.shape)
        price_subsets(self.subsets, np.ascontiguousarray(weights), figures)
        return Proposals(figures, np.zeros(len(figures), np.int64))

    def _grouping(self, partition: Ints) -> tuple[Ints, Grouped]:
        """The slots and strata of a kernel's list of subsets."""
        problem, starts = self.problem, self.subsets.starts
        slot = np.empty(len(self.bit), np.int64)
        for number, subset in enumerate(partition[: np.argmax(partition < 0)].tolist()):
            block = starts.searchsorted(subset) - 1
            is_member = ((subset - starts[block]) >> self.bit) % 2 == 1
            slot[is_member & (problem.cells.block == block)] = number
        return slot, problem.grouped(slot)

    def _offer(self, slot: Ints, grouped: Grouped, units: Floats) -> None:
        self.best = self.problem.better(self.best, self.problem.scored(slot, grouped, units))

    def _close(self, prices: Floats, most_work: float) -> tuple[float, bool] | None:
        """The bound after a visit to every partition in the gap, and whether work ran out on any.

        None if the visits were stopped.
        """
        progress, depth = np.zeros(1, PROGRESS), int(self.subsets.most_groups.sum()) + 1
        progress["best"], progress["step"] = self._to_beat(), self.step
        progress["ceiling"] = ceiling_below(self._to_beat(), self.step)
        progress["doubt"], progress["most_work"] = np.inf, most_work
        doubts, bounds = np.empty((_MOST_DOUBTS, depth), np.int64), np.full(_MOST_DOUBTS, np.inf)
        findings = Findings(progress, np.full(depth, -1), np.empty(depth), doubts, bounds)
        self._propose((prices := np.append(1.0, prices)) @ self.rows)

        def visit(_: None) -> bool:
            return close_gap(self.subsets, self.rows, prices, findings)

        def watch() -> None:
            progress["stop"] = self.deadline.has_passed()

        (is_finished,) = in_threads(visit, [None], 1, self.deadline, watch)
        self.work = float(progress["work"][0])
        if findings.chosen[0] >= 0:
            slot, grouped = self._grouping(findings.chosen)
            self._offer(slot, grouped, findings.units[: grouped.starts[-1]])
        if not is_finished:
            return None
        bound, is_cut_short = float(min(progress["doubt"][0], progress["best"][0])), False
        for k in np.argsort(bounds)[: progress["doubts"][0]].tolist():
            if bounds[k] > ceiling_below(self._to_beat(), self.step):
                break
            if self.work > most_work or self.deadline.has_passed():
                return min(bound, bounds[k]), True
            slot, grouped = self._grouping(doubts[k])
            self.work += _ALLOCATION_WORK * grouped.starts[-1] ** 2
            sized = self.problem.demands.allocate(*grouped[:2], None, self.deadline)
            self._offer(slot, grouped, sized.units)
            bound = min(bound, max(bounds[k], sized.bound))
            is_cut_short |= sized.is_cut_short
        return bound, is_cut_short

    def run(self, most_work: float) -> Bounded:
        value = self._to_beat()
        ceiling, limits = ceiling_below(value, self.step), len(self.problem.demands.members)
        guess = np.zeros(self.rows.shape[1] - 1)
        guess[:limits] = value / limits

        def is_enough(bound: float, most: float) -> bool:
            return most - bound < 1e-3 * (value - bound) or self.deadline.has_passed()

        priced = raise_bound(self.rows, self._propose, guess, value - self.step / 2, is_enough)
        if priced.bound > ceiling:
            return Bounded(self.best, value)
        closed = self._close(priced.prices, most_work)
        bound, is_cut_short = closed or (priced.bound, True)
        bound = stepped(max(bound, priced.bound, 0.0), self.step)
        return Bounded(self.best, min(bound, self.best.values[0]), is_cut_short)


def prove_groups(problem: CellProblem, known: SizedGrouping, deadline: Deadline) -> Bounded:
    """A grouping at least as good as the one known, with a bound if the cells are few enough."""
    if not known.values.any():  # no variance is left
        return Bounded(known, 0.0)
    counts, parts = _free_cells(problem), len(known.values)
    if counts.max() > MOST_CELLS:
        return Bounded(known, None)
    rows = np.bincount(problem.block_part) * np.bincount(problem.limit_part, minlength=parts)
    if np.bincount(problem.block_part, 2**counts).max() > _MOST_SUBSETS or rows.max() > _MOST_ROWS:
        return Bounded(known, None)
    if not deadline.is_set and (
        parts > _MOST_PARTS or (3.0 ** (counts - 1)).sum() > _MOST_RECURSION
    ):
        return Bounded(known, None, is_cut_short=True)
    slot, units, values = known.slot.copy(), known.units.copy(), known.values.copy()
    bound, is_cut_short, work_left = 0.0, False, np.inf if deadline.is_set else _MOST_WORK
    for number in range(parts):
        if deadline.has_passed():
            return Bounded(SizedGrouping(slot, units, values), None, is_cut_short=True)
        tell("Proving the grouping", number / parts)
        part, cells = problem.part(number)
        start = SizedGrouping(slot[cells], units[cells], values[number : number + 1])
        proof = _PartProof(part, start, deadline)
        found = proof.run(work_left / min(parts - number, 2))
        slot[cells], units[cells], values[number : number + 1] = found.grouping
        bound, is_cut_short = bound + (found.bound or 0.0), is_cut_short or found.is_cut_short
        work_left -= proof.work
    return Bounded(SizedGrouping(slot, units, values), bound, is_cut_short)
