"""`compare`: every method on one frame and one target."""

import math
import time
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.strata import pooled
from stratopt.base.checks import as_list, choice
from stratopt.base.errors import InputError, StratoptError
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.boundaries.population import Population
from stratopt.boundaries.problem import Problem
from stratopt.designs.describe import minimised
from stratopt.designs.design import Design
from stratopt.frames.pieces import as_pieces
from stratopt.planners.by_size import stratify
from stratopt.planners.plan import plan_ordered, put_in_order
from stratopt.requests.by_size import CompareRequest
from stratopt.requests.settings import Method, Settings
from stratopt.requests.task import Task, make_task

from .result_table import result_row, with_bias

COMPARED = (*(method for method in get_args(Method) if method != "given"), "srs")
_ONE_STRATUM = {"strata": 1, "take_all": 0}  # in each domain, which is what "srs" then means
_COLUMNS = (
    *("method", "boundaries", "sample_size", "variance", "cv", "cost", "loss", "optimal"),
    *("seconds", "note", "error"),
)


def _warm_up(method: Any) -> None:
    """Load a method's kernels, so that its time is that of the method."""
    if method in ("exact", "kozak", "lh", "quantile"):
        with collected():
            stratify(np.arange(1.0, 13) ** 2, strata=2, cv=0.1, method=method)


def _design_row(design: Design, shared: Sequence[str]) -> dict[str, Any]:
    note = " ".join(notice for notice in design.notices if notice not in shared) or None
    return {**result_row(design), "note": note, "value": minimised(design)[1]}


def _srs_row(design: Design, problem: Problem) -> dict[str, Any]:
    settings, moments = problem.settings, problem.latest_moments[0, 0]
    filled = moments["units"] > 0
    whole = pooled(
        problem.strata(problem.latest_moments).take(filled), settings.ddof, moments["noise"][filled]
    )
    units = allocate_strata(TargetedStrata(whole, settings.target)).units
    variance = whole.variance(units)
    cost = None if design.cost is None else float(whole.cost @ units) + settings.target.overhead
    return {
        "boundaries": [],
        "sample_size": int(units[0]),
        "variance": variance,
        "cv": math.sqrt(variance) / abs(whole.total) if whole.total else None,
        "cost": cost,
        "value": (cost or units[0]) if settings.target.is_precision else variance,
    }


def _density_options(population: Population, settings: Settings, support: Any) -> dict[str, Any]:
    cells = population.cells
    ends = cells.x.min(), cells.highest(np.arange(len(cells.x))).max()
    return {
        "support": ends if support is None else support,
        "model": settings.model,
        "cost": settings.cost,
        "allocation": "proportional" if settings.allocation == "proportional" else "neyman",
    }


@reads_named_columns
@takes(CompareRequest)
def compare(request: CompareRequest) -> pd.DataFrame:
    """A row for each method, under one variance formula and the same limits.

    `loss` is how much more variance (for n or a budget) or sample size or cost (for a precision)
    a method needs than the exact one, as a fraction. A method that cannot run has an `error`.
    Other options are those of `stratify`.

    Args:
        methods: Only these, beside "exact". "srs" is simple random sampling.
        boundaries: Your own, as the row "given".
        distribution, support: A frozen scipy.stats distribution of x, by default on the frame's
            range. Its boundaries join as the row "distribution", and `distribution_objective`
            scores every row under it and the `model`.
    """
    boundaries, distribution, strata = request.boundaries, request.distribution, request.strata
    if strata is None and boundaries is not None:
        strata = len(as_list(boundaries)) + 1
    data = as_pieces(request.data)

    def task_for(**chosen: Any) -> Task:
        options = request.one_design(**{"strata": strata, "boundaries": None, **chosen})
        return make_task(options, data, request.x, request.by)

    first = task_for()
    population, settings, is_plain = (
        put_in_order(first, data),
        first.settings,
        not (first.by or first.is_by_name),
    )
    names = [choice("methods", name, COMPARED) for name in as_list(request.methods) or COMPARED]
    fixed = {} if boundaries is None else {"given": boundaries}
    if distribution is not None:
        from stratopt.boundaries.exact.on_density import DensityProblem

        if not is_plain:
            raise InputError(
                "A distribution is of one size variable, with no domains. Leave it out."
            )
        density = DensityProblem(
            distribution, **_density_options(population, settings, request.support)
        )
        fixed["distribution"] = density.optimise(settings.strata).boundaries.tolist()
    for name in dict.fromkeys(["exact", *names]):
        _warm_up(name)
    rows, best = [], None
    for name in dict.fromkeys(["exact", *names, *fixed]):
        tell(f"Running {name}")
        started = time.perf_counter()
        try:
            if name == "srs" and is_plain:
                assert best is not None
                row = _srs_row(best, Problem(population, settings))
            else:
                chosen = {"boundaries": fixed[name]} if name in fixed else {"method": name}
                task = task_for(**(_ONE_STRATUM if name == "srs" else chosen))
                design = plan_ordered(task.run_with(settings.deadline), population)
                best = best or design
                row = _design_row(design, population.domains.notices)
        except StratoptError as error:
            if best is None:
                raise
            row = {"error": str(error)}
        rows.append(
            {"method": name, "optimal": False, **row, "seconds": time.perf_counter() - started}
        )
    optimum = rows[0]["value"]
    for row in rows:
        if "value" in row:
            row["loss"] = row["value"] / optimum - 1 if optimum else np.inf if row["value"] else 0.0
    table = pd.DataFrame([{k: row.get(k) for k in with_bias(_COLUMNS, rows)} for row in rows])
    table = table.astype({"sample_size": "Int64", **dict.fromkeys(("cv", "cost"), float)})
    if distribution is not None:
        scores = [np.nan if row.get("error") else density.score(row["boundaries"]) for row in rows]
        table.insert(_COLUMNS.index("loss") + 1, "distribution_objective", scores)
    notify(*population.domains.notices)
    return table
