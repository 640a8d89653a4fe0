"""What a user should know of how a task met its frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratopt.base.formatting import counted, listing
from stratopt.boundaries.problem import Problem
from stratopt.frames.labels import label_text
from stratopt.models.history import History
from stratopt.models.misuse import domain_notices, size_notices
from stratopt.requests.task import Task
from stratopt_kernels.table import ABOVE, MAIN


def fewer_notices(problem: Problem) -> list[str]:
    """Point out the domains that hold fewer strata than were asked for."""
    labels, asked = problem.population.domains.labels, problem.strata_asked
    held = np.array([settings.strata for settings in problem.variants])[problem.variant]
    fewer = [
        f"{label_text(labels[d])} ({'taken whole' if problem.is_whole[d] else held[d]})"
        for d in np.flatnonzero((held < asked) | problem.is_whole).tolist()
    ]
    if not fewer:
        return []
    strata = counted(int(asked[0]), "stratum", "strata") if np.ptp(asked) == 0 else "their strata"
    return [
        f"Too few units or distinct values for {strata} in {counted(len(fewer), 'domain')}, which "
        f"get fewer: {listing(fewer, 10)}."
    ]


def model_notices(task: Task, problem: Problem, is_each: bool = False) -> list[list[str]]:
    """Point out learned models that do not suit the frame; or, if `is_each`, each domain."""
    domains = problem.population.domains
    found: list[list[str]] = [[] for _ in range(len(domains.labels) if is_each else 1)]
    for variable in task.variables:
        if not isinstance(model := variable.model, History):
            continue
        sizes = problem.population
        if task.is_boxes:
            sizes = problem.frame.axes[int(variable.role[1:])]  # type: ignore[attr-defined]
        learned = model.curve.sizes
        counts = np.array([sizes.count_within(learned[0], learned[-1]), sizes.sizes[:, MAIN]])
        within, total = counts if is_each else counts.sum(axis=1, keepdims=True)
        for notices, share in zip(
            found, np.where(total > 0, within / np.maximum(total, 1), 1.0).tolist(), strict=True
        ):
            notices += size_notices(model, sizes.names["x"], share)
        if not is_each:
            found[0] += domain_notices(model, domains.names, domains.labels)
    return found


def setting_notices(problem: Problem, moments: NDArray[Any]) -> list[list[str]]:
    """Point out options that came to nothing, for each domain as a design by itself."""
    settings = problem.settings
    found: list[list[str]] = [[] for _ in range(len(problem.domains))]
    conditions = {}
    if settings.cost is not None and settings.goal.limits[0].name == "n":
        text = "With n fixed, costs change nothing. Give budget, cv or margin to use them."
        conditions[text] = np.full(len(found), np.ptp(settings.cost) > 0)
    if settings.take_none:
        text = "Leaving out the smallest units gains nothing: no take-none stratum is made."
        conditions[text] = moments["units"][0, :, 0] == 0
    if settings.take_all_above is not None:
        text = f"No unit is past take_all_above={settings.take_all_above:,.15g}."
        conditions[text] = problem.population.sizes[:, ABOVE] == 0
    for text, applies in conditions.items():
        for d in np.flatnonzero(applies).tolist():
            found[d].append(text)
    return found
