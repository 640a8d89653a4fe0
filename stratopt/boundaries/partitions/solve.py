"""From cells to strata: search, check on the exact figures, and prove what can be proven."""

import numpy as np

from stratopt.base.array_types import Ints
from stratopt.base.deadline import Deadline

from .problem import CellProblem, by_stratum
from .proof import Bounded, prove_groups
from .search import search_groups


def _ranked(problem: CellProblem, slot: Ints) -> Ints:
    """Slots that put each block's strata in order of the first variable's mean."""
    grouped = problem.grouped(slot)
    first_cells = np.unique(grouped.stratum, return_index=True)[1]
    order = np.lexsort((first_cells, grouped.figures.means[0]))
    return np.argsort(order)[grouped.stratum]


def solve_groups(problem: CellProblem, deadline: Deadline) -> Bounded:
    """The objective is infinite in a part where no grouping that was tried meets the limits."""
    found = search_groups(problem, deadline)
    grouped = problem.grouped(found.slot)
    known = problem.scored(found.slot, grouped, by_stratum(grouped, found.units))
    sized = problem.demands.allocate(grouped.figures, grouped.starts)
    known = problem.better(known, problem.scored(found.slot, grouped, sized.units))
    best = prove_groups(problem, known, deadline)
    slot = _ranked(problem, best.grouping.slot)
    return best._replace(grouping=best.grouping._replace(slot=slot))
