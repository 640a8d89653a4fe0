"""`fit_distributions`: from a pilot survey to the distribution of x."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from stratopt.base.array_types import Floats
from stratopt.base.checks import Missing, as_list, choice
from stratopt.base.public_edge import public, reads_named_columns
from stratopt.frames.units import pilot_columns

from .density_cells import parameters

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


def _fit_triangular(values: Floats) -> Any:
    """Fit a triangular distribution by maximum likelihood.

    The likelihood has a kink at every value, so the mode is tried at each for given ends.
    """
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
        with np.errstate(all="ignore"):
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


@reads_named_columns
@public
def fit_distributions(
    data: Any,
    x: Hashable | None = None,
    *,
    families: Sequence[str] | None = None,
    missing: Missing = "error",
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
