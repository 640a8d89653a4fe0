"""`plot_frontier`: what more units or strata would buy."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.studies.result_table import figures_of, require_table

from . import canvas
from .scales import LINEAR, LOG, tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP<>"


def plot_frontier(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `frontier`: the CV against the sample size, by number of strata.

    With one target value, the number of strata runs along the bottom. The standard error stands
    in where the total is 0. Hollow marks are designs that are not proven optimal. As in the table,
    the CV includes the bias of a take-none stratum.
    """
    require_table(table, "frontier", ["target", "target_value", "strata", "sample_size", "optimal"])
    table = table[table["variance"].notna()]
    if table.empty:
        raise InputError("No row of this table has a design. See its error column.")
    ax, has_cv = canvas.axes(ax), bool(table["cv"].notna().all())
    sizes, counts = figures_of(table, "sample_size"), figures_of(table, "strata")
    up = 100 * figures_of(table, "cv") if has_cv else np.sqrt(figures_of(table, "variance"))
    y, x, across = "CV, %" if has_cv else "Standard error of the total", "Sample size", sizes
    lines = {counted(k, "stratum", "strata"): counts == k for k in np.unique(counts)}
    by_strata = table["target_value"].nunique(dropna=False) == 1 and len(lines) > 1
    if by_strata:
        target, value = table["target"].iloc[0], table["target_value"].iloc[0]
        # Several limits come as text, or with no one value.
        name = f"{target} = {value:,.10g}" if pd.notna(value) and np.isreal(value) else target
        x, across, lines = "Number of strata", counts, {name: counts > 0}
        if target in ("cv", "margin", "domain_cv"):
            y, up = "Sample size", sizes
    proven = table["optimal"].to_numpy(bool)
    colours = canvas.shades(len(lines)) if len(lines) > 1 else [canvas.BLUE]
    for k, (label, on_line) in enumerate(lines.items()):
        rows = np.flatnonzero(on_line)[np.argsort(across[on_line])]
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
