"""`fit_regression`: from a pilot survey to a straight-line model."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from stratopt.base.array_types import Floats
from stratopt.base.checks import Missing
from stratopt.base.errors import InputError
from stratopt.base.public_edge import public, reads_named_columns
from stratopt.frames.group_moments import group_moments
from stratopt.frames.units import pilot_columns

from .forms import Linear


@dataclass(frozen=True, eq=False)
class Regression:
    """A least-squares line. `model` takes the residual mean square as its error variance."""

    coefficients: pd.DataFrame
    anova: pd.DataFrame
    r_squared: float
    model: Linear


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


@reads_named_columns
@public
def fit_regression(
    data: Any, x: Hashable | None = None, y: Any = None, *, missing: Missing = "error"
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
