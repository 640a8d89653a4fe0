"""How much of a grouping's precision comes from fitting the noise in small cells' means.

The search puts together cells whose means agree, partly by chance, so it is close to fitting a mean
to each cell. A fit's squares on new values exceed those on its own by twice a unit's variance for
each mean fitted, as in Mallows's Cp. Cells that are picked for holding an outlier add more.
"""

import math
from typing import NamedTuple

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.formatting import percent, short_number

from .problem import CellProblem, Grouped

_WORTH_A_NOTICE = 1.1  # times the promised CV


class Noise(NamedTuple):
    factor: float  # of the CVs on new values, over those promised
    is_worst_case: bool = False  # no cell has two units, so all their differences may be noise


def _unit_variances(problem: CellProblem, grouped: Grouped) -> Floats:
    """Within each cell, by variable. A cell of one unit borrows from others.

    It takes its stratum's pooled variance, or failing that the pooled squared CV of all cells.
    """
    cells, stratum = problem.cells, grouped.stratum
    freedom = cells.population - 1
    stratum_freedom = np.bincount(stratum, freedom)[stratum]
    variances = np.empty(cells.squares.shape)
    for v, (means, squares) in enumerate(zip(cells.means.T, cells.squares.T, strict=True)):
        borrowed = means**2 * (squares.sum() / (freedom @ means**2 or np.inf))
        pooled = np.bincount(stratum, squares)[stratum] / np.maximum(stratum_freedom, 1)
        borrowed = np.where(stratum_freedom > 0, pooled, borrowed)
        variances[:, v] = np.where(freedom > 0, squares / np.maximum(freedom, 1), borrowed)
    return variances


def noise_factor(problem: CellProblem, grouped: Grouped, units: Floats) -> Noise:
    """Over all the limits together. `units` are by stratum."""
    cells, figures, stratum = problem.cells, grouped.figures, grouped.stratum
    sizes, counts = figures.strata.size, np.diff(grouped.starts)
    promised = problem.usage(grouped, units)[1].sum()
    if promised == 0 or (counts == 1).all():
        return Noise(1.0)
    if is_worst_case := bool(cells.population.max() == 1):
        whole = problem.grouped(problem.whole_blocks()).figures
        spreads = (whole.spreads / whole.strata.size).repeat(counts, axis=1) * sizes
    else:
        was_chosen = (counts > 1)[cells.block]  # a block of one stratum has fitted nothing
        added = 2 * _unit_variances(problem, grouped).T * (1 - cells.population / sizes[stratum])
        squares = np.array([np.bincount(stratum, row * was_chosen) for row in added])
        spreads = figures.spreads + squares * sizes / np.maximum(sizes - cells.ddof, 1)
    expected = problem.usage(grouped._replace(figures=figures._replace(spreads=spreads)), units)
    return Noise(max(math.sqrt(expected[1].sum() / promised), 1.0), is_worst_case)


def noise_notices(problem: CellProblem, noise: Noise) -> list[str]:
    if noise.factor < _WORTH_A_NOTICE:
        return []
    sizes, times = (
        problem.cells.population,
        short_number(noise.factor, 3 if noise.factor < 2 else 2),
    )
    if noise.is_worst_case:
        cause = "Every cell is one unit, so the grouping fits each unit's own values"
        effect = f"If new values were unrelated to them, the CVs would be {times} times those shown"
    else:
        cause = (
            f"The cells are small (the median has {short_number(np.median(sizes))} of the "
            f"{sizes.sum():,.0f} units), so the grouping partly fits the noise in their means"
        )
        effect = (
            f"On new values, expect CVs about {percent(float(f'{noise.factor - 1:.2g}'))} higher "
            f"than those shown ({times} times), and more if a few large units dominate"
        )
    return [
        f"{cause}. {effect}. Cross fewer or coarser columns, or tighten the limits by that factor; "
        "evaluate shows the CVs on another period's values."
    ]
