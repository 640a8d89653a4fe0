"""From a pilot survey to a model: a straight-line regression, and the distribution of x."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from .densities import parameters
from .errors import InputError, notify
from .groups import group_moments
from .models import Linear
from .options import as_list, choice
from .population import check_magnitude
from .units import Floats, complete_units, read_units

# Each family's name in scipy.stats, and whether it starts at zero and so needs positive values.
FAMILIES = {
    "weibull": ("weibull_min", True),
    "gamma": ("gamma", True),
    "exponential": ("expon", True),
    "normal": ("norm", False),
    "lognormal": ("lognorm", True),
    "pareto": ("pareto", True),
    "uniform": ("uniform", False),
    "triangular": ("triang", False),
    "cauchy": ("cauchy", False),
}


@dataclass(frozen=True, eq=False)
class Regression:
    """A least-squares line. `model` takes the residual mean square as its error variance."""

    coefficients: pd.DataFrame
    anova: pd.DataFrame
    r_squared: float
    model: Linear


def pilot_columns(data: Any, x: Hashable | None, y: Any, missing: str) -> dict[str, Floats]:
    rule = choice("missing", missing, ("error", "drop"))
    units = complete_units(read_units(data, x, {"y": y}), rule)
    notify(*units.notices)
    for role, values in units.columns.items():
        check_magnitude(units.title(role), values.min(), values.max())
    if len(units) < 3 or np.ptp(units.columns["x"]) == 0:
        raise InputError("A fit needs at least 3 units and 2 distinct values of x. Add data.")
    return units.columns


def _anova(x: Floats, residuals: Floats, explained: float) -> pd.DataFrame:
    levels, codes = np.unique(x, return_inverse=True)
    sizes, means, within = group_moments(codes, residuals, len(levels))
    n, residual = len(x), float(residuals @ residuals)
    rows = {"regression": (1, explained), "residual": (n - 2, residual)}
    if 2 < len(levels) < n:  # lack of fit needs repeated values of x
        rows["lack_of_fit"] = len(levels) - 2, float(sizes @ means**2)
        rows["pure_error"] = n - len(levels), float(within.sum())
    rows["total"] = n - 1, explained + residual
    table = pd.DataFrame(rows.values(), list(rows), ["df", "sum_of_squares"])
    table["mean_square"] = table["sum_of_squares"] / table["df"]
    against = table.reindex(
        [{"regression": "residual", "lack_of_fit": "pure_error"}.get(k) for k in rows]
    )
    table["f"] = table["mean_square"] / against["mean_square"].to_numpy()
    table["p"] = stats.f.sf(table["f"], table["df"], against["df"].to_numpy())
    return table.rename_axis("source").reset_index()


def fit_regression(
    data: Any, x: Hashable | None = None, y: Any = None, *, missing: str = "error"
) -> Regression:
    """Fit y = intercept + slope x, with its analysis of variance and a test of lack of fit."""
    if y is None:
        raise InputError("A regression needs y, the study variable.")
    columns = pilot_columns(data, x, y, missing)
    size, study = columns["x"], columns["y"]
    across, up = size - size.mean(), study - study.mean()
    squares = float(across @ across)
    slope = float(across @ up) / squares
    residuals = up - slope * across
    error = float(residuals @ residuals) / (len(size) - 2)
    model = Linear(float(study.mean() - slope * size.mean()), slope, error)
    variances = error * np.array([1 / len(size) + size.mean() ** 2 / squares, 1 / squares])
    table = pd.DataFrame({"term": ["intercept", "slope"], "estimate": [model.intercept, slope]})
    table["se"] = np.sqrt(variances)
    table["t"] = table["estimate"] / table["se"]
    table["p"] = 2 * stats.t.sf(table["t"].abs(), len(size) - 2)
    explained, total = slope * slope * squares, float(up @ up)
    return Regression(
        table, _anova(size, residuals, explained), explained / total if total else np.nan, model
    )


def _fit_triangular(values: Floats) -> Any:
    """The likelihood has a kink at every value, so the mode is tried at each for given ends."""
    x = np.sort(values)
    unit, rank = (x - x[0]) / (x[-1] - x[0]), np.arange(len(x))

    def best_mode(logs: Floats) -> tuple[float, int]:
        below, above = np.exp(np.clip(logs, -25, 5))
        rising, falling = np.log(unit + below), np.log(1 + above - unit)
        left = np.cumsum(rising) - (rank + 1) * rising
        right = np.cumsum(falling[::-1])[::-1] - (len(x) - rank) * falling
        mode = int(np.argmax(left + right))
        return float(len(x) * np.log(1 + below + above) - left[mode] - right[mode]), mode

    starts = np.array([(-3.0, -3.0), (-8.0, -3.0), (-3.0, -8.0)])

    def misfit(logs: Any) -> float:
        return best_mode(logs)[0]

    fits = [optimize.minimize(misfit, start, method="Nelder-Mead") for start in starts]
    logs = min(fits, key=lambda fit: float(fit.fun)).x
    below, above = np.exp(np.clip(logs, -25, 5)) * (x[-1] - x[0])
    low, width = x[0] - below, x[-1] - x[0] + below + above
    return stats.triang((x[best_mode(logs)[1]] - low) / width, low, width)


def _fit(family: str, values: Floats) -> dict[str, Any]:
    name, from_zero = FAMILIES[family]
    if from_zero and (values.min() < 0 or (values.min() == 0 and name != "expon")):
        return {"error": f"Needs positive values, and the least is {values.min():g}."}
    generic, scale = getattr(stats, name), float(np.abs(values).mean())
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if name == "triang":
                dist = _fit_triangular(values)
            elif name in ("uniform", "pareto"):  # their ends must be exactly the extreme values
                dist = generic(*generic.fit(values, **({"floc": 0} if from_zero else {})))
            else:  # scipy's optimiser stops at an absolute tolerance
                *shapes, loc, spread = generic.fit(
                    values / scale, **({"floc": 0} if from_zero else {})
                )
                dist = generic(*shapes, loc * scale, spread * scale)
            likelihood, test = float(dist.logpdf(values).sum()), stats.kstest(values, dist.cdf)
    except (RuntimeError, ValueError) as error:
        return {"error": f"The fit failed: {error}"}
    fitted = {
        key: value for key, value in parameters(dist).items() if key != "loc" or not from_zero
    }
    return {
        "parameters": {key if key in ("loc", "scale") else "shape": v for key, v in fitted.items()},
        "log_likelihood": likelihood,
        "aic": 2 * len(fitted) - 2 * likelihood,
        "ks_statistic": float(test.statistic),
        "ks_p": float(test.pvalue),
        "distribution": dist,
    }


def fit_distributions(
    data: Any,
    x: Hashable | None = None,
    *,
    families: Sequence[str] | None = None,
    missing: str = "error",
) -> pd.DataFrame:
    """Fit each family by maximum likelihood: a row for each, the least AIC first.

    `distribution` holds the frozen distribution, and `error` why a family could not be fitted.
    `ks_p` is too high, because the parameters come from the same data.
    """
    values = pilot_columns(data, x, None, missing)["x"]
    names = [choice("families", name, FAMILIES) for name in as_list(families) or FAMILIES]
    rows = [{"family": name, **_fit(name, values)} for name in names]
    rows.sort(key=lambda row: row.get("aic", np.inf))
    figures = ["log_likelihood", "aic", "ks_statistic", "ks_p"]
    columns = ["family", "parameters", *figures, "distribution", "error"]
    table = pd.DataFrame([{name: row.get(name) for name in columns} for row in rows])
    return table.astype(dict.fromkeys(figures, float))
