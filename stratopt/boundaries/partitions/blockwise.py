"""A tighter bound where blocks have limits of their own, beside those that they share.

Prices alone lose up to a unit of the bound in each block. Here only the shared limits are priced,
and each block is solved exactly within its own.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.several_cvs import samples_of
from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.deadline import Deadline
from stratopt.boundaries.several.prices import Proposals
from stratopt_kernels.partition_proof import Subsets, ceiling_below

from .problem import CellProblem, SizedGrouping, by_stratum
from .subsets import Gap, listed, of_block, slots_of, visit

_VISIT_WORK = 100  # that pricing a block counts for, for each of its subsets


def _figures(samples: NDArray[Any], spreads: Floats, units: Floats) -> Floats:
    """The cost, variances and number of some groups."""
    factors = samples["population"] / (units * samples["response"]) - 1
    return np.array([samples["cost"] @ units, *(factors @ spreads), len(units)])


class BlockwiseProposer:
    """Proposes each block's best design within its own limits, at prices on the shared ones."""

    def __init__(
        self, problem: CellProblem, subsets: Subsets, gap: Gap, known: SizedGrouping
    ) -> None:
        self.problem, self.subsets, self.gap, self.known = problem, subsets, gap, known
        self.touches: Mask = np.asarray(gap.rows[:, 1:].any(axis=2))  # by block and limit
        self.is_local: Mask = self.touches.sum(axis=0) == 1
        self.slots: list[Ints] = []  # of each round's proposals
        self.work = 0.0
        grouped = problem.grouped(known.slot)
        units, figures = by_stratum(grouped, known.units), grouped.figures
        samples, spreads = samples_of(figures.strata), figures.spreads.T
        rows = (slice(*ends) for ends in pairwise(grouped.starts))
        self._known_figures = np.array([_figures(samples[h], spreads[h], units[h]) for h in rows])

    def propose(self, most_work: float, deadline: Deadline, weights: Floats) -> Proposals:
        """Where a block's best is not settled, its cost is lowered to what is proven."""
        figures, slot = self._known_figures.copy(), self.known.slot.copy()
        for block, objective in enumerate(weights):
            limits = np.flatnonzero(self.touches[block] & self.is_local)
            rows = np.vstack((objective, self.gap.rows[block, limits + 1]))[None]
            gap = Gap(rows, self.gap.prices[limits], figures[block] @ objective, 0.0)
            subsets = of_block(self.subsets, block)
            findings, is_finished = visit(subsets, gap, most_work - self.work, deadline)
            progress = findings.progress[0]
            self.work += progress["work"] + _VISIT_WORK * len(subsets.samples)
            if len(groups := listed(findings.chosen)):
                units = findings.units[: len(groups)]
                figures[block] = _figures(subsets.samples[groups], subsets.spreads[groups], units)
                found = slots_of(self.problem, self.subsets, groups + self.subsets.starts[block])
                slot = np.where(found < 0, slot, found)
            proven = subsets.least[0, -1] - gap.prices.sum()
            if is_finished:
                proven = min(progress["best"], progress["doubt"], findings.bounds.min())
            figures[block, 0] -= figures[block] @ objective - ceiling_below(proven, 0.0)
        self.slots.append(slot)
        return Proposals(figures, np.zeros(len(figures), np.int64))
