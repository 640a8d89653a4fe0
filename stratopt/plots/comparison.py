"""`plot_comparison`: each method beside the exact one."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stratopt.base.formatting import percent, short_number, table_text
from stratopt.studies.result_table import figures_of, require_table

from . import canvas
from .profile import draw_profile
from .scales import LINEAR, LOG

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _measure(table: pd.DataFrame) -> str:
    """What `loss` is a loss of. The table does not record its target, but its figures tell."""
    ratios = 1 + figures_of(table, "loss")
    known = np.isfinite(ratios) & (ratios > 0)
    fitting = []
    for name in ("variance", "sample_size", "cost"):
        bases = figures_of(table, name)[known] / ratios[known]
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
    if abs(ratio - 1) < 0.01:
        return short_number(ratio, 5)
    return short_number(ratio, 4 if ratio >= 100 else 3)


def draw_comparison(table: pd.DataFrame, reference: str, ax: "Axes | None") -> "Axes":
    ax, ratios = canvas.axes(ax), 1 + figures_of(table, "loss")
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
        "n": [short_number(n, 1) for n in figures_of(table, "sample_size")],
        "CV": [percent(cv) for cv in figures_of(table, "cv")],
    }
    head, *notes = table_text({k: column for k, column in figures.items() if any(column)}).split(
        "\n"
    )
    canvas.note_rows(ax, notes, head)
    x = scale.title(f"{_measure(table)} relative to {reference}")
    canvas.name_axes(ax, "Methods compared: lower is better", x)
    return ax


def _study_measure(table: pd.DataFrame) -> str:
    targets = set(table.get("target", ()))
    if targets and targets <= {"n", "budget"}:
        return "Mean squared error" if "bias" in table else "Variance"
    if targets and targets <= {"cv", "margin", "domain_cv"}:
        return "Cost" if table["cost"].notna().any() else "Sample size"
    return "Criterion"


def plot_comparison(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `compare`: each method's variance, size or cost over the exact one's.

    A table of several problems gives a performance profile: for each method, the share of problems
    within each loss. A method's failures count against it.
    """
    require_table(table, "compare", ["method", "loss", "variance", "sample_size", "cost", "cv"])
    if table["method"].is_unique:
        return draw_comparison(table, "exact", ax)
    return draw_profile(table, _study_measure(table), ax)
