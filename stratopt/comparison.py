"""`compare`: every method on one frame and one target."""

import math
import time
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .assembly import pooled
from .design import Design
from .errors import InputError, StratoptError, notify
from .options import as_list, choice
from .planning import plan
from .population import Population, make_population
from .problem import Problem
from .progress import tell
from .settings import METHODS, Settings, make_settings, with_method
from .sizing import sample_sizes
from .stratification import prepare
from .units import Units

COMPARED = (*(method for method in METHODS if method != "given"), "srs")
_COLUMNS = (
    *("method", "boundaries", "sample_size", "variance", "cv", "cost", "loss", "optimal"),
    *("seconds", "note", "error"),
)


def _warm_up(method: str) -> None:
    """Load a method's kernels, so that its time is that of the method."""
    if method in ("exact", "kozak", "lh", "quantile"):
        settings = make_settings({"strata": 2, "cv": 0.1, "method": method})
        units = Units({"x": np.arange(1.0, 13) ** 2}, {"x": None})
        plan(make_population(units, settings), settings)


def _value(settings: Settings, sample_size: float, cost: float | None, error: float) -> float:
    """What the target asks to have the least of."""
    if not settings.target.is_precision:
        return error
    return sample_size if cost is None else cost


def _design_row(design: Design, settings: Settings, shared: Sequence[str]) -> dict[str, Any]:
    assert design.variance is not None
    error = design.variance + (settings.bias_penalty * design.details.get("bias", 0.0)) ** 2
    return {
        **{
            name: getattr(design, name)
            for name in ("sample_size", "variance", "cv", "cost", "optimal")
        },
        "boundaries": list(design.boundaries),
        "note": " ".join(notice for notice in design.notices if notice not in shared) or None,
        "value": _value(settings, design.sample_size, design.cost, error),
    }


def _srs_row(design: Design, problem: Problem) -> dict[str, Any]:
    settings = problem.settings
    moments = problem.moments(problem.latest)
    filled = moments["units"] > 0
    whole = pooled(problem.strata(moments).take(filled), settings.ddof, moments["noise"][filled])
    units = sample_sizes(whole, settings.target, "neyman", 0.0)
    variance = whole.variance(units)
    cost = None if design.cost is None else float(whole.cost @ units) + settings.target.overhead
    return {
        "boundaries": [],
        "sample_size": int(units[0]),
        "variance": variance,
        "cv": math.sqrt(variance) / abs(whole.total) if whole.total else None,
        "cost": cost,
        "value": _value(settings, units[0], cost, variance),
    }


def _density_options(population: Population, settings: Settings, support: Any) -> dict[str, Any]:
    parts = [population.main, *population.aside]
    ends = min(part.x[0] for part in parts), max(part.x[-1] for part in parts)
    return {
        "support": ends if support is None else support,
        "model": settings.model,
        "cost": settings.cost,
        "allocation": "proportional" if settings.allocation == "proportional" else "neyman",
    }


def compare(
    data: Any,
    x: Hashable | None = None,
    *,
    strata: int | None = None,
    n: int | None = None,
    cv: float | None = None,
    methods: Sequence[str] | None = None,
    boundaries: Sequence[float] | None = None,
    distribution: Any = None,
    support: tuple[float, float] | None = None,
    **options: Any,
) -> pd.DataFrame:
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
    if "method" in options:
        raise InputError("compare runs several methods. Choose them with methods, not method.")
    if strata is None and boundaries is not None:
        strata = len(as_list(boundaries)) + 1
    population, settings = prepare(data, x, {**options, "strata": strata, "n": n, "cv": cv})
    names = [choice("methods", name, COMPARED) for name in as_list(methods) or COMPARED]
    fixed = {} if boundaries is None else {"given": boundaries}
    if distribution is not None:
        from .distributions import DensityProblem

        density = DensityProblem(distribution, **_density_options(population, settings, support))
        fixed["distribution"] = density.optimise(settings.strata).boundaries.tolist()
    rows, best = [], None
    for name in dict.fromkeys(["exact", *names, *fixed]):
        tell(f"Running {name}")
        _warm_up(name)
        started = time.perf_counter()
        try:
            if name == "srs":
                assert best is not None
                row = _srs_row(best, Problem(population, settings))
            else:
                own = with_method(settings, name if name not in fixed else "given", fixed.get(name))
                design = plan(population, own)
                best = best or design
                row = _design_row(design, settings, population.units.notices)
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
    table = pd.DataFrame([{name: row.get(name) for name in _COLUMNS} for row in rows])
    table = table.astype({"sample_size": "Int64", **dict.fromkeys(("cv", "cost"), float)})
    if distribution is not None:
        scores = [np.nan if "error" in row else density.score(row["boundaries"]) for row in rows]
        table.insert(_COLUMNS.index("loss") + 1, "distribution_objective", scores)
    notify(*population.units.notices)
    return table
