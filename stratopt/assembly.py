"""From strata and sample sizes to the figures and the table of a Design."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import counted, listing
from .problem import Cuts, Problem
from .sizing import Floats, Strata
from .target import Target


def stratum_columns(
    strata: Strata, units: Floats, lower: list[Any] | None = None, upper: list[Any] | None = None
) -> dict[str, list[Any]]:
    blank = [None] * len(units)
    columns = {
        "stratum": list(range(1, len(units) + 1)),
        "lower": lower or blank,
        "upper": upper or blank,
        "population_size": strata.size.astype(np.int64).tolist(),
        "sample_size": units.astype(np.int64).tolist(),
        "mean": blank if strata.mean is None else strata.mean.tolist(),
        "sd": np.sqrt(strata.spread / strata.size).tolist(),
        "take_all": (units == strata.size).tolist(),
    }
    if (strata.response < 1).any():
        columns["response_rate"] = strata.response.tolist()
    return columns


def pooled(strata: Strata, ddof: int, noise: Floats | float = 0.0) -> Strata:
    """The population as one stratum, at its units' average cost and response rate."""
    assert strata.mean is not None
    size, population = strata.size, float(strata.size.sum())
    apart = strata.mean - strata.mean[0]
    between = size @ (apart - size @ apart / population) ** 2
    within = ((strata.spread - noise) * (size - ddof) / size).sum()
    spread = (within + between) * population / max(population - ddof, 1) + np.sum(noise)
    mean, cost = (strata.total or 0.0) / population, size @ strata.cost / population
    response = 1 - size @ (1 - strata.response) / population
    return Strata(
        *np.array([[population], [spread], [mean], [1.0], [population], [cost], [response]])
    )


def srs_variance(strata: Strata, n: float, ddof: int, noise: Floats | float = 0.0) -> float | None:
    """Of the total from a simple random sample of n."""
    return None if strata.mean is None else pooled(strata, ddof, noise).variance(np.array([n]))


def precision_fields(strata: Strata, units: Floats) -> dict[str, Any]:
    variance, total = strata.variance(units), strata.total
    return {
        "population_size": int(strata.size.sum()),
        "sample_size": int(units.sum()),
        "total": total,
        "variance": variance,
        "cv": math.sqrt(variance) / abs(total) if total else None,
    }


def omission_details(strata: Strata, units: Floats) -> dict[str, Any]:
    total = strata.total
    rrmse = math.sqrt(strata.error(units)) / abs(total) if total else None
    return {"bias": 0.0 - strata.left_out, "rrmse": rrmse}


def criterion_value(
    strata: Strata, units: Floats, target: Target, costed: bool
) -> tuple[str, float]:
    """What a design for this target should have the least of."""
    if target.is_precision:
        return ("cost" if costed else "sample_size"), float(strata.cost @ units)
    name = "mean_squared_error" if (strata.most == 0).any() else "variance"
    return name, strata.error(units)


def allocation_notices(strata: Strata, units: Floats, target: Target) -> list[str]:
    notices = []
    if strata.mean is not None:
        gross, total = float(strata.size @ np.abs(strata.mean)), strata.total or 0.0
        if total == 0:
            notices.append("The total is 0, so there is no CV. Judge the design by its variance.")
        elif abs(total) < 0.2 * gross:
            notices.append(
                f"Positive and negative values nearly cancel (total {total:,.6g}), and a CV means "
                "little where the total is near 0. Judge the design by its standard error."
            )
    lonely = np.flatnonzero((units == 1) & (strata.size > 1)) + 1
    if len(lonely):
        notices.append(
            f"One sampled unit is too few to estimate a variance, in "
            f"{counted(len(lonely), 'stratum', 'strata')}: {listing(lonely.tolist())}. "
            "Use min_n=2, or merge strata."
        )
    if target.name == "n" and units.sum() < target.value:
        notices.append(
            f"The design samples {units.sum():,.0f} units, not {target.value:,.0f}: its strata "
            "allow no more, and other strata that would are less precise."
        )
    return notices


def size_columns(
    problem: Problem, cuts: Cuts, moments: NDArray[Any], strata: Strata, units: Floats
) -> dict[str, list[Any]]:
    """The table of strata cut from a size variable. An empty take-none stratum has no row."""
    population, settings = problem.population, problem.settings
    main, kept = population.main, moments["units"] > 0
    starts, stops = cuts[:-1][kept[: len(cuts) - 1]], cuts[1:][kept[: len(cuts) - 1]]
    lower = [*main.x[starts].tolist(), *(float(part.x[0]) for part in population.aside)]
    upper = [main.highest(stop - 1) for stop in stops.tolist()]
    upper += [part.highest(len(part.x) - 1) for part in population.aside]
    if not kept.all():
        strata, units = strata.take(kept), units[kept]
    columns = stratum_columns(strata, units, [v + 0.0 for v in lower], [v + 0.0 for v in upper])
    if settings.take_none:
        columns["take_none"] = (units == 0).tolist()
    if "certainty" in population.units.names:
        columns["certainty"] = [False] * (len(units) - 1) + [population.certain is not None]
    if settings.cost is not None:
        columns["cost"] = strata.cost.tolist()
    return columns
