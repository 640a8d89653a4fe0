"""A performance profile: for each method, the share of a study's problems within each loss."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.limits import TOLERANCE
from stratopt.studies.comparison.summary import scored
from stratopt.studies.result_table import figures_of

from . import canvas
from .scales import tick_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINEAR_UP_TO = 0.1  # percent; the axis is logarithmic past it, so that 0 has a place
_MOST_DECADES = 9  # of ticks, which would run into each other
_MARK_SPACING = 0.11  # of the axes' diagonal
# Each method has its own mark and dashes, so that colour is never all that tells two apart.
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#007a5a", "#a8467f", "#8a6500", "#3c3c9e", "#666666")
_MARKERS = ("", "o", "s", "^", "D", "v", "P", "x", "*", "<", ">")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), "-")


def _style(k: int, count: int) -> dict[str, Any]:
    colour = _COLOURS[k % len(_COLOURS)]
    return {
        "color": colour,
        "linestyle": _DASHES[k % len(_DASHES)],
        "linewidth": 1.3,
        "marker": _MARKERS[k % len(_MARKERS)],
        "markersize": 5,
        "markerfacecolor": "white" if k % 2 else colour,
        "markevery": (_MARK_SPACING * k / count, _MARK_SPACING),  # staggered, where lines overlap
    }


def draw_profile(table: pd.DataFrame, measure: str, ax: "Axes | None") -> "Axes":
    """A failure is within no loss, so a method that fails ends below 100%."""
    if (table := scored(table)).empty:
        raise InputError("No row of this table has a design. See its error column.")
    ax, losses = canvas.axes(ax), figures_of(table, "loss")
    losses = 100 * np.where(losses <= TOLERANCE, 0.0, losses)
    top = math.floor(math.log10(losses[np.isfinite(losses)].max(initial=1))) + 1
    # Marks sit on a line's points, so there are points all along it, and not only at its steps.
    along = np.append(np.linspace(0, _LINEAR_UP_TO, 40), np.geomspace(_LINEAR_UP_TO, 10**top, 400))
    methods = table["method"].unique()
    for k, method in enumerate(methods):
        of_method = losses[(table["method"] == method).to_numpy()]
        reached = np.sort(of_method[np.isfinite(of_method)])
        x = np.union1d(along, reached)
        shares = 100 * reached.searchsorted(x, "right") / len(of_method)
        failed = np.count_nonzero(np.isnan(of_method))
        label = canvas.shortened(method, 24) + (f" ({failed:,} failed)" if failed else "")
        style = _style(k, len(methods))
        ax.plot(x, shares, drawstyle="steps-post", label=label, clip_on=False, **style)
    ax.set_xscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.6)
    ticks = [0.0, *(10.0**power for power in range(-1, top + 1, 1 + top // _MOST_DECADES))]
    ax.set_xticks(ticks, list(map(tick_text, ticks)))
    ax.set_xticks([], minor=True)
    ax.set(xlim=(0, 10**top), ylim=(-2, 102))
    ax.grid(color="#e5e5e5")
    problems = table["method"].value_counts().max()
    x_title = f"{measure} above the exact method's, % (log scale past {_LINEAR_UP_TO:g})"
    title = f"Performance profile over {problems:,} problems: higher is better"
    canvas.name_axes(ax, title, x_title, "Problems within that loss, %")
    lines = ax.get_lines()[-len(methods) :]
    canvas.side_legend(ax, lines, [line.get_label() for line in lines], handlelength=4)
    for text in ax.get_legend().get_texts():  # type: ignore[union-attr]
        text.set(**canvas.PLAIN)
    return ax
