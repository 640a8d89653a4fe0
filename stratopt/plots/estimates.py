"""`plot_estimates`: each figure of a table from `estimate`, with its interval."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.formatting import listing, short_number, table_text
from stratopt.base.notices import notify
from stratopt.base.public_edge import public
from stratopt.estimation.workings import KEY, has_frame_values
from stratopt.frames.labels import label_text
from stratopt.studies.result_table import figures_of, require_table

from . import canvas
from .scales import LINEAR, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMITS = ("estimate", "ci_low", "ci_high")
PLOTTED_COLUMNS = ("y", "stat", *_LIMITS, "interval", "confidence")


def _figure_text(value: float) -> str:
    return "" if np.isinf(value) else short_number(value, 4) or "none"


def estimates_title(table: pd.DataFrame, options: Mapping[str, Any]) -> str:
    """What a table from `estimate` holds, in a few words. `options` are those of its workings."""
    stat, columns = str(table["stat"].iloc[0]), table.columns.tolist()
    names = [str(name) for name in table["y"].unique()]
    what = {"table": "Shares", "count": "Counts"}.get(stat, stat.capitalize())
    title = f"{what} of {listing(names)}"
    if stat == "ratio" and "x" in options:
        title += f" to {options['x']}"
    if has_frame_values(table).all():
        title += ", as the frame had it"
    named = ("y", "stat", *names[0].split(" / "))
    by = [str(key) for key in columns[: columns.index("estimate")] if key not in named]
    return f"{title} by {', '.join(by)}" if by else title


@public
def plot_estimates(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `estimate`, for one `y`: a row for each label, with its interval.

    A one-sided interval runs to the edge, and a figure without an interval is a hollow dot.
    """
    require_table(table, "estimate", PLOTTED_COLUMNS)
    if len(names := table["y"].unique().tolist()) > 1:
        raise InputError(f"The table has several y: {listing(names)}. Give the rows of one.")
    ax, count, columns = canvas.axes(ax), len(table), table.columns.tolist()
    if count > canvas.MOST_ROWS:
        notify(f"The plot shows the first {canvas.MOST_ROWS} of {count:,} estimates.")
    table, keys = table.iloc[: canvas.MOST_ROWS], columns[2 : columns.index("estimate")]
    estimate, low, high = figures = np.array([figures_of(table, name) for name in _LIMITS])
    known = figures[np.isfinite(figures)] if np.isfinite(figures).any() else np.zeros(1)
    scale = Scale.wide(known) if known.min() > 0 and table["stat"].iloc[0] == "total" else LINEAR
    ends = scale.padded(known.min(), known.max(), 0.06)
    rows, has_interval = np.arange(len(table)), np.isfinite(low) | np.isfinite(high)
    spans = np.clip([np.where(np.isnan(limit), estimate, limit) for limit in (low, high)], *ends)
    ax.hlines(rows[has_interval], *spans[:, has_interval], color=canvas.PALE, linewidth=5)
    fills = np.where(has_interval, canvas.BLUE, "white").tolist()
    ax.scatter(estimate, rows, c=fills, edgecolors=canvas.BLUE, zorder=3)
    scale.apply(ax, ends)
    ax.grid(axis="x", color="#e5e5e5")
    canvas.make_room(ax, len(table) + 1, least=0)
    canvas.name_rows(ax, [label_text(label) or "All" for label in table[keys].to_numpy(object)])
    titles = zip(("estimate", "lower", "upper"), figures, strict=True)
    cells = {title: list(map(_figure_text, figures)) for title, figures in titles}
    head, *notes = table_text({title: texts for title, texts in cells.items() if any(texts)}).split(
        "\n"
    )
    canvas.note_rows(ax, notes, head)
    first = table.iloc[0]
    kind = "intervals" if not np.isinf(figures).any() else "one-sided limits"
    title = estimates_title(table, table.attrs.get(KEY, {}).get("options", {}))
    if count > len(table):
        title += f": the first {len(table)} of {count:,}"
    level = f"{100 * first['confidence']:.10g}%"
    x = f"{scale.title(names[0])}, with {level} {kind}: {first['interval']}"
    canvas.name_axes(ax, title, x)
    return ax
