"""A researcher's own way to place boundaries, held to the same limits as the others."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.formatting import counted
from stratopt.boundaries.population import Population
from stratopt.requests.settings import Settings
from stratopt.requests.task import Task
from stratopt_kernels.table import MAIN

Rule = Callable[[Floats, int, dict[str, Any]], Sequence[float]]

# A user's function may keep state, such as a global seed, so no two calls overlap.
one_at_a_time = threading.RLock()


def _values_to_cut(population: Population) -> Floats:
    """The size of each unit that is to be cut, in rising order."""
    cells = population.cells
    rows = slice(*cells.starts[MAIN : MAIN + 2].tolist())
    counts = cells.units[rows].astype(np.int64) if len(cells.units) else 1
    return np.repeat(cells.x[rows], counts)


def _checked_boundaries(returned: Any, count: int) -> Floats:
    try:
        boundaries = np.array(returned, np.float64, ndmin=1)
    except (TypeError, ValueError):
        boundaries = np.array([np.nan])
    if boundaries.ndim != 1 or not np.isfinite(boundaries).all():
        raise InputError(f"The method must return a list of finite numbers, not {returned!r:.60}.")
    if len(boundaries) != count:
        raise InputError(
            f"The method returned {counted(len(boundaries), 'boundary', 'boundaries')}, and these "
            f"strata need {count}. Return only the cuts between them, without the two ends."
        )
    if (np.diff(boundaries) <= 0).any():
        raise InputError("The method's boundaries must rise from each to the next.")
    return boundaries


def _check_strata(values: Floats, boundaries: Floats, settings: Settings) -> None:
    """Given boundaries may break these limits, and could so beat the exact method unfairly."""
    cuts = np.searchsorted(values, boundaries, "right" if settings.closed == "upper" else "left")
    least = max(settings.min_size, settings.min_n)
    for stratum, members in enumerate(np.split(values, cuts)[settings.take_none :], 1):
        if len(members) < least:
            raise InfeasibleError(
                f"The method leaves {counted(len(members), 'unit')} in stratum {stratum}, which "
                f"needs {least} (min_size and min_n)."
            )
        if np.count_nonzero(np.diff(members)) + 1 < settings.min_distinct:
            raise InfeasibleError(
                f"The method leaves under {settings.min_distinct} distinct values in stratum "
                f"{stratum} (min_distinct)."
            )


def boundaries_by(rule: Rule, task: Task, population: Any, target: dict[str, Any]) -> list[float]:
    """What a function makes of the units that are not set aside, as boundaries of a design."""
    if task.by or task.is_boxes:
        raise InputError("A function cuts one size variable, with no domains.")
    settings, values = task.settings, _values_to_cut(population)
    fixed = [] if settings.take_all_above is None else [settings.take_all_above]
    strata = settings.strata - len(fixed) + settings.take_none
    boundaries = _checked_boundaries(rule(values.copy(), strata, dict(target)), strata - 1)
    _check_strata(values, boundaries, settings)
    return [*boundaries.tolist(), *fixed]
