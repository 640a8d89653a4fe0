"""A design's table, from the strata of a solved problem."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats, Ints
from stratopt.base.formatting import grouped_number
from stratopt.boundaries.problem import Answer, Problem
from stratopt.designs.build import stratum_columns
from stratopt_kernels.table import CERTAIN

if TYPE_CHECKING:
    from stratopt.boundaries.boxes.box_problem import Box

TableColumns = dict[str, list[Any]]


def rule_text(names: Sequence[str], box: "Box | None", closed: str) -> str:
    """A box in words."""
    if box is None:
        return "certainty"
    below, above = ("≤", ">") if closed == "upper" else ("<", "≥")
    parts = [
        f"{name} {sign} {grouped_number(cut)}"
        for name, cuts in zip(names, box, strict=True)
        for sign, cut in zip((above, below), cuts, strict=True)
        if cut is not None
    ]
    return " and ".join(parts) or "all"


def strata_table(
    problem: Problem,
    moments: NDArray[Any],
    strata: Strata,
    units: Floats,
    rules: list[str] | None = None,
) -> TableColumns:
    """The strata of every domain in turn. An empty take-none stratum has no row.

    Boxes have `rules` in the place of their least and greatest size.
    """
    settings, is_filled = problem.settings, strata.size > 0
    ends: list[Any] = [None, None]
    if rules is None:
        ends = [
            (moments[name][0][moments["units"][0] > 0] + 0.0).tolist()
            for name in ("x_low", "x_high")
        ]
    if not is_filled.all():
        strata, units = strata.take(is_filled), units[is_filled]
    table = stratum_columns(strata, units, *ends)
    if rules is not None:
        table["rule"] = rules
    if settings.take_none:
        table["take_none"] = (units == 0).tolist()
    if "certainty" in problem.population.names:  # also where the domain is taken whole
        is_certain = np.zeros(len(is_filled), np.bool_)
        is_certain[problem.starts[1:] - 1] = problem.population.sizes[:, CERTAIN] > 0
        table["certainty"] = is_certain[is_filled].tolist()
    if settings.cost is not None:
        table["cost"] = strata.cost.tolist()
    return table


def table_starts(problem: Problem, moments: NDArray[Any]) -> Ints:
    """Each domain's first row in the table, and then the number of rows."""
    return np.append(0, np.cumsum((moments["units"][0] > 0).sum(axis=1)))


def listed_boundaries(
    problem: Problem, answer: Answer, moments: NDArray[Any]
) -> list[float | None]:
    """The cut above each stratum of the table, if there is one."""
    values = problem.boundaries(answer.cuts, answer.boundaries)[moments["units"][0] > 0].tolist()
    return [value if value == value else None for value in values]  # NaN is unequal to itself
