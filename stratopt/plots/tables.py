"""Pictures of the tables that `compare` and `frontier` return."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, counted
from ..text import percent, short_number, table_text
from ..units import Floats
from . import canvas
from .scales import LINEAR, LOG, tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP<>"


def _check(table: Any, function: str, columns: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame) or not {*columns} <= {*table.columns} or table.empty:
        raise InputError(f"This is not a table from {function}. Give what {function} returned.")


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(np.float64, na_value=np.nan)


def _measure(table: pd.DataFrame) -> str:
    """What `loss` is a loss of. The table does not record its target, but its figures tell."""
    ratios = 1 + _numbers(table, "loss")
    known = np.isfinite(ratios) & (ratios > 0)
    fitting = []
    for name in ("variance", "sample_size", "cost"):
        bases = _numbers(table, name)[known] / ratios[known]
        if len(bases) and np.allclose(bases, bases[0], rtol=1e-9, atol=0):
            fitting.append(name.replace("_", " ").capitalize())
    return fitting[0] if fitting and np.ptp(ratios[known]) > 0 else "Criterion"


def ratio_text(ratio: float) -> str:
    """Never 1 for a method that is merely close to the best."""
    if not np.isfinite(ratio):
        return "" if np.isnan(ratio) else "infinite"
    if abs(ratio - 1) <= 1e-9:
        return "1"
    if abs(ratio - 1) < 1e-4:
        return "just over 1" if ratio > 1 else "just under 1"
    return short_number(ratio, 5 if abs(ratio - 1) < 0.01 else 3 + (ratio >= 100))


def draw_comparison(table: pd.DataFrame, reference: str, ax: "Axes | None") -> "Axes":
    ax, ratios = canvas.axes(ax), 1 + _numbers(table, "loss")
    drawn = np.isfinite(ratios)
    low, high = ratios[drawn].min(initial=1), ratios[drawn].max(initial=1)
    scale, rows = LOG if high > 10 and low > 0 else LINEAR, np.flatnonzero(drawn)
    colours = [canvas.ORANGE if name == reference else canvas.BLUE for name in table["method"]]
    ax.axvline(1, color=canvas.INK, linewidth=0.7)
    ax.hlines(rows, 1, ratios[drawn], color=canvas.PALE, linewidth=3)
    ax.scatter(ratios[drawn], rows, c=[colours[row] for row in rows], zorder=3)
    scale.apply(ax, scale.padded(low, max(high, 1.05)))
    canvas.make_room(ax, len(table) + 1)
    canvas.name_rows(ax, table["method"].tolist())
    figures = {
        "ratio": [ratio_text(ratio) or "failed" for ratio in ratios],
        "n": [short_number(n, 1) for n in _numbers(table, "sample_size")],
        "CV": [percent(cv) for cv in _numbers(table, "cv")],
    }
    head, *notes = table_text({k: own for k, own in figures.items() if any(own)}).split("\n")
    canvas.note_rows(ax, notes, head)
    x = scale.title(f"{_measure(table)} relative to {reference}")
    canvas.name_axes(ax, "Methods compared: lower is better", x)
    return ax


def plot_comparison(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `compare`: each method's variance, size or cost over the exact one's."""
    _check(table, "compare", ["method", "loss", "variance", "sample_size", "cost", "cv"])
    return draw_comparison(table, "exact", ax)


def plot_frontier(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `frontier`: the CV against the sample size, by number of strata.

    With one target value, the number of strata runs along the bottom. The standard error stands
    in where the total is 0. Hollow marks are designs that are not proven optimal. As in the table,
    the CV leaves out the bias of a take-none stratum.
    """
    _check(table, "frontier", ["target", "target_value", "strata", "sample_size", "optimal"])
    table = table[table["variance"].notna()]
    if table.empty:
        raise InputError("No row of this table has a design. See its error column.")
    ax, has_cv = canvas.axes(ax), bool(table["cv"].notna().all())
    sizes, counts = _numbers(table, "sample_size"), _numbers(table, "strata")
    up = 100 * _numbers(table, "cv") if has_cv else np.sqrt(_numbers(table, "variance"))
    y, x, across = "CV, %" if has_cv else "Standard error of the total", "Sample size", sizes
    lines = {counted(k, "stratum", "strata"): counts == k for k in np.unique(counts)}
    by_strata = table["target_value"].nunique() == 1 and len(lines) > 1
    if by_strata:
        target, value = table["target"].iloc[0], table["target_value"].iloc[0]
        x, across, lines = "Number of strata", counts, {f"{target} = {value:,.10g}": counts > 0}
        if target in ("cv", "margin"):
            y, up = "Sample size", sizes
    proven = table["optimal"].to_numpy(bool)
    colours = canvas.shades(len(lines)) if len(lines) > 1 else [canvas.BLUE]
    for k, (label, own) in enumerate(lines.items()):
        rows = np.flatnonzero(own)[np.argsort(across[own])]
        style: dict[str, Any] = {"color": colours[k], "marker": _MARKERS[k % len(_MARKERS)]}
        ax.plot(across[rows], up[rows], markersize=5, label=label, **style)
        rows = rows[~proven[rows]]
        ax.plot(across[rows], up[rows], markersize=5, linestyle="", mfc="white", **style)
    if not proven.all():
        ax.plot([], [], "o", color=canvas.INK, mfc="white", label="not proven optimal")
    wide = LOG if not by_strata and across.max() >= 4 * across.min() else LINEAR
    tall = LOG if up.max() > 10 * up.min() > 0 else LINEAR
    wide.apply(ax, wide.padded(across.min(), across.max()))
    tall.apply(
        ax, tall.padded(up.min(), up.max()) if tall is LOG else [0, 1.05 * up.max() or 1], "y"
    )
    if by_strata:
        ax.locator_params(axis="x", integer=True, nbins=12)
    elif len(ticks := np.unique(across)) <= 6 and table["target"].iloc[0] == "n":
        places = wide.forward(ticks)
        if (np.diff(places) > np.ptp(places) / 10).all():
            ax.set_xticks(ticks, [tick_text(tick) for tick in ticks])
    ax.grid(color="#e5e5e5")
    canvas.name_axes(ax, "What more units or strata would buy", wide.title(x), tall.title(y))
    canvas.side_legend(ax, ncols=1 + len(lines) // 17)
    return ax
