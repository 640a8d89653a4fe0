"""`plot_fit`: how well a distribution and a regression describe a pilot survey."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.checks import Missing, choice
from stratopt.base.errors import InputError
from stratopt.base.formatting import short_number
from stratopt.base.public_edge import public
from stratopt.frames.units import pilot_columns
from stratopt.models.fit_distribution import FAMILIES, fit_distributions
from stratopt.models.fit_regression import fit_regression

from . import canvas
from .scales import LINEAR, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind = Literal["histogram", "qq", "regression"]

_MOST_POINTS = 2000  # drawn; more show little else, and make the file larger
_GRID = 150  # cells along each side of a crowded scatter plot


def _family(distribution: Any) -> str:
    name = str(distribution.dist.name)
    return next(
        (family for family, (scipy_name, _) in FAMILIES.items() if scipy_name == name), name
    )


def _histogram(ax: "Axes", values: Floats, distribution: Any, name: str) -> None:
    scale = Scale.of(values)
    edges = scale.edges(values, int(np.clip(np.sqrt(len(values)), 8, 60)))
    counts = np.histogram(values, edges)[0]
    ax.stairs(counts, edges, fill=True, color=canvas.PALE)
    # What a bar centred at each point should hold: the density, on any scale and finite at a pole.
    places = scale.forward(edges)
    centres, half = np.linspace(places[0], places[-1], 300), (places[1] - places[0]) / 2
    below, above = (distribution.cdf(scale.inverse(centres + shift)) for shift in (-half, half))
    expected = len(values) * (above - below)
    ax.plot(scale.inverse(centres), expected, color=canvas.ORANGE)
    scale.apply(ax, edges)
    LINEAR.apply(ax, [0, 1.05 * max(counts.max(), expected.max())], "y")
    title = f"Histogram and {_family(distribution)} density"
    canvas.name_axes(ax, title, scale.title(name), "Units in each bar")


def _quantiles(ax: "Axes", values: Floats, distribution: Any, name: str) -> None:
    count, ranks = len(values), np.arange(len(values))
    if count > _MOST_POINTS:  # evenly in the middle, and ever closer towards each tail
        tail = np.geomspace(1, count, _MOST_POINTS // 4).astype(np.int64) - 1
        ranks = np.unique([*tail, *(count - 1 - tail), *ranks[:: 2 * count // _MOST_POINTS]])
    expected, seen = distribution.ppf((ranks + 0.5) / count), np.sort(values)[ranks]
    both = np.concatenate((expected[np.isfinite(expected)], seen))
    scale = Scale.of(both)
    ends = scale.padded(both.min(), both.max())
    ax.plot(ends, ends, color=canvas.ORANGE, linewidth=1)
    ax.plot(expected, seen, ".", color=canvas.BLUE, markersize=4)
    scale.apply(ax, ends)
    scale.apply(ax, ends, "y")
    x = scale.title(f"Quantile of the {_family(distribution)}")
    canvas.name_axes(ax, "Q–Q plot: a good fit follows the line", x, scale.title(name))


def _regression(ax: "Axes", x: Floats, y: Floats, names: tuple[str, str]) -> None:
    fit, ends = fit_regression(x, y=y), np.array([x.min(), x.max()])
    line = fit.model.intercept + fit.model.slope * ends
    if len(x) > _MOST_POINTS:  # one of the points that would cover each other; no outlier is lost
        column, row = (((v - v.min()) / (np.ptp(v) or 1) * _GRID).astype(np.int64) for v in (x, y))
        chosen = np.full((_GRID + 1, _GRID + 1), -1)
        chosen[column, row] = np.arange(len(x))
        x, y = x[chosen[chosen >= 0]], y[chosen[chosen >= 0]]
    ax.plot(x, y, ".", color=canvas.BLUE, markersize=4, alpha=0.6)
    ax.plot(ends, line, color=canvas.ORANGE)
    LINEAR.apply(ax, LINEAR.padded(*ends))
    LINEAR.apply(ax, LINEAR.padded(min(y.min(), line.min()), max(y.max(), line.max())), "y")
    slope = f"{'−' if fit.model.slope < 0 else '+'} {short_number(abs(fit.model.slope), 4)}"
    title = f"y = {short_number(fit.model.intercept, 4)} {slope} x".replace("= -", "= −")
    if np.isfinite(fit.r_squared):
        title += f", R² = {fit.r_squared:.4f}"
    canvas.name_axes(ax, title, *map(canvas.shortened, names))


@public
def plot_fit(
    data: Any,
    x: Hashable | None = None,
    y: Any = None,
    *,
    kind: Kind = "histogram",
    distribution: Any = None,
    missing: Missing = "error",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a pilot survey against what was fitted to it.

    Args:
        kind: "histogram" of x with a density, "qq" of x against a distribution, or "regression":
            y against x with the least-squares line.
        distribution: A frozen scipy.stats distribution; by default the fit with the least AIC.
    """
    canvas.require_matplotlib()
    choice("kind", kind, Kind)
    if kind == "regression" and y is None:
        raise InputError("A regression needs y, the study variable.")
    if distribution is not None and not hasattr(getattr(distribution, "dist", None), "pdf"):
        raise InputError(
            "distribution must be a frozen continuous distribution of scipy.stats, such as one "
            "from the table of fit_distributions."
        )
    columns = pilot_columns(data, x, y, missing)
    names = "x" if x is None else str(x), str(y) if isinstance(y, str | int) else "y"
    if kind != "regression" and distribution is None:
        distribution = fit_distributions(columns["x"])["distribution"].iloc[0]
    ax = canvas.axes(ax)
    if kind == "regression":
        _regression(ax, columns["x"], columns["y"], names)
    else:
        (_histogram if kind == "histogram" else _quantiles)(
            ax, columns["x"], distribution, names[0]
        )
    return ax
