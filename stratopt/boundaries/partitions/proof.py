"""The best grouping, and its proof, where each block has few cells."""

from functools import partial
from typing import NamedTuple

import numpy as np

from stratopt.allocation.several_cvs import stepped
from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.base.progress import tell
from stratopt.boundaries.several.prices import Proposals, linear_rows, raise_bound
from stratopt_kernels.partition_proof import ceiling_below

from .blockwise import BlockwiseProposer
from .problem import CellProblem, SizedGrouping
from .search import cost_step
from .subsets import Gap, best_figures, free_cells, listed, slots_of, subsets_of, visit

MOST_CELLS = 15  # in a block; each one more triples the work of the recursion
# In one part, for memory's sake: subsets, and blocks times limits.
_MOST_SUBSETS, _MOST_ROWS = 2**19, 20_000
# With no time limit, in all: steps of one recursion over every block, parts, and steps in closing
# the gaps. Each comes to a few seconds.
_MOST_RECURSION, _MOST_PARTS, _MOST_WORK = 3e7, 200, 3e8
_ALLOCATION_WORK = 3e5  # that an exact allocation counts for, times the square of its strata


class Bounded(NamedTuple):
    grouping: SizedGrouping
    bound: float | None
    is_cut_short: bool = False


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

    def __init__(
        self, problem: CellProblem, known: SizedGrouping, most_work: float, deadline: Deadline
    ) -> None:
        self.problem, self.best, self.most_work, self.deadline = problem, known, most_work, deadline
        self.subsets, self.rows = subsets_of(problem), _rows(problem)
        self.step = cost_step(problem) if problem.budget is None else 0.0
        self.work = 0.0

    def _to_beat(self) -> float:
        """Where no design is known, any will do: none costs more than a census."""
        census = self.problem.cells.population @ self.problem.cells.cost
        return float(self.best.values[0] if np.isfinite(self.best.values[0]) else 2 * census)

    def _is_beaten(self, bound: float) -> bool:
        """Whether designs with this bound cannot be better than the best."""
        return bound > ceiling_below(self._to_beat(), self.step)

    def _propose(self, weights: Floats) -> Proposals:
        return Proposals(best_figures(self.subsets, weights), np.zeros(len(weights), np.int64))

    def _offer(self, slot: Ints, units: Floats | None = None, is_exact: bool = False) -> float:
        """Keep a grouping if it is the best. Where no units are given, returns a bound on them."""
        problem, grouped, bound = self.problem, self.problem.grouped(slot), 0.0
        if np.diff(grouped.starts[problem.first_blocks]).max() > problem.max_strata:
            return np.inf
        if units is None:
            deadline = self.deadline if is_exact else None
            sized = problem.demands.allocate(grouped.figures, grouped.starts, None, deadline)
            units, bound = sized.units, sized.bound
        self.best = problem.better(self.best, problem.scored(slot, grouped, units))
        return bound

    def _blockwise_bound(self, gap: Gap) -> float:
        """0 where it could add nothing to the bound from prices alone."""
        if self.problem.budget is not None or not np.isfinite(self.best.values[0]):
            return 0.0
        proposer = BlockwiseProposer(self.problem, self.subsets, gap, self.best)
        is_shared, allowed = ~proposer.is_local, self.most_work / 2
        if is_shared.all() or not is_shared.any():
            return 0.0

        def is_enough(bound: float, most: float) -> bool:
            is_spent = proposer.work > allowed or self.deadline.has_passed()
            return is_spent or most - bound < 1e-2 * (gap.to_beat - bound)

        propose = partial(proposer.propose, allowed, self.deadline)
        rows, ceiling = self.rows[:, np.append(True, is_shared)], gap.to_beat - self.step / 2
        priced = raise_bound(rows, propose, gap.prices[is_shared], ceiling, is_enough)
        self.work += proposer.work
        for slot in np.unique(proposer.slots, axis=0):
            self._offer(slot)
        return priced.bound

    def _closed_bound(self, gap: Gap) -> tuple[float, bool]:
        """The bound from a visit to every partition in the gap, and whether work ran out first."""
        findings, is_finished = visit(self.subsets, gap, self.most_work - self.work, self.deadline)
        progress = findings.progress[0]
        self.work += progress["work"]
        if len(groups := listed(findings.chosen)):
            self._offer(slots_of(self.problem, self.subsets, groups), findings.units[: len(groups)])
        if not is_finished:
            return 0.0, True
        bound = float(min(progress["doubt"], progress["best"]))
        for k in np.argsort(findings.bounds).tolist():
            if self._is_beaten(findings.bounds[k]):
                break
            groups = listed(findings.doubts[k])
            if self.problem.budget is None:  # one limit is allocated in no time
                self.work += _ALLOCATION_WORK * len(groups) ** 2
            if self.work > self.most_work or self.deadline.has_passed():
                return min(bound, findings.bounds[k]), True
            exact = self._offer(slots_of(self.problem, self.subsets, groups), is_exact=True)
            bound = min(bound, max(findings.bounds[k], exact))
        return bound, False

    def run(self) -> Bounded:
        value, limits = self._to_beat(), len(self.problem.demands.members)
        guess = np.zeros(self.rows.shape[1] - 1)
        guess[:limits] = value / limits

        def is_enough(bound: float, most: float) -> bool:
            return most - bound < 1e-3 * (value - bound) or self.deadline.has_passed()

        priced = raise_bound(self.rows, self._propose, guess, value - self.step / 2, is_enough)
        bound, gap, is_cut_short = (
            priced.bound,
            Gap(self.rows, priced.prices, value, self.step),
            False,
        )
        if not self._is_beaten(bound):
            bound = max(bound, self._blockwise_bound(gap))
        if not self._is_beaten(bound):
            closed, is_cut_short = self._closed_bound(gap._replace(to_beat=self._to_beat()))
            bound = max(bound, closed)
        if self._is_beaten(bound):
            return Bounded(self.best, self._to_beat())
        return Bounded(self.best, stepped(max(bound, 0.0), self.step), is_cut_short)


def prove_groups(problem: CellProblem, known: SizedGrouping, deadline: Deadline) -> Bounded:
    """A grouping at least as good as the one known, with a bound if the cells are few enough."""
    if not known.values.any():  # no variance is left
        return Bounded(known, 0.0)
    counts, parts = free_cells(problem), len(known.values)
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
        proof = _PartProof(part, start, work_left / min(parts - number, 2), deadline)
        found = proof.run()
        slot[cells], units[cells], values[number : number + 1] = found.grouping
        bound, is_cut_short = bound + (found.bound or 0.0), is_cut_short or found.is_cut_short
        work_left -= proof.work
    return Bounded(SizedGrouping(slot, units, values), bound, is_cut_short)
