"""`plot_stratum_sizes`: the box plot that decides which cells become "Combined"."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, short_number
from stratopt.designs.design import Design, require_design
from stratopt.designs.record import GroupedCells, Sections, StratumTable

from . import canvas
from .scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GOLDEN = 0.6180339887  # its multiples spread evenly, so that equal sizes do not hide each other


def box_figures(values: Floats, quartiles: Any, reach: float = 1.5) -> dict[str, Any]:
    """As `Axes.bxp` takes them. The whiskers end at the last values within the fences."""
    first, median, third = quartiles
    within = (values >= first - reach * (third - first)) & (
        values <= third + reach * (third - first)
    )
    return {
        **{"q1": first, "med": median, "q3": third, "fliers": np.unique(values[~within])},
        "whislo": values[within].min(initial=first),
        "whishi": values[within].max(initial=third),
    }


def draw_boxes(ax: "Axes", boxes: list[dict[str, Any]], fliers: bool) -> None:
    ax.bxp(
        boxes,
        range(len(boxes)),
        widths=0.55,
        orientation="horizontal",
        patch_artist=True,
        manage_ticks=False,
        showfliers=fliers,
        boxprops={"facecolor": canvas.PALE, "edgecolor": canvas.INK},
        medianprops={"color": canvas.INK, "linewidth": 1.6},
        flierprops={"markersize": 3, "markeredgecolor": canvas.BLUE},
    )


def plot_stratum_sizes(design: Design, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a box plot of the strata's sizes before any merging, with a dot for each.

    Cells that were merged into "Combined" stand out, beside the fences that chose them.
    """
    require_design(design)
    if design.population_size is None:
        raise InputError("This design has no stratum sizes. Make it with a population_size.")
    merged = [cell["population_size"] for cell in Sections.of(design).merged]
    kept = StratumTable(design).sizes[: -1 if merged else None]
    sizes = np.array([*kept, *merged], np.float64)
    ax, settings = canvas.axes(ax), design.settings
    quartiles = np.quantile(sizes, [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
    reach = settings.get("merge_outliers")
    draw_boxes(ax, [box_figures(sizes, quartiles, 1.5 if reach is None else reach)], fliers=False)
    heights = 0.7 + 0.6 * (np.arange(1, len(sizes) + 1) * _GOLDEN % 1)
    kept_text = f"Kept: {counted(len(kept), 'cell')}"
    if GroupedCells(design):
        kept_text = counted(len(kept), "group of cells", "groups of cells")
    groups = (
        (slice(len(kept)), "o", canvas.BLUE, kept_text),
        (
            slice(len(kept), None),
            "X",
            canvas.ORANGE,
            f"Merged: {counted(len(merged), 'cell')}, {counted(sum(merged), 'unit')}",
        ),
    )
    for part, marker, colour, label in groups:
        if len(group_sizes := sizes[part]):
            style: dict[str, Any] = {
                "color": colour,
                "label": label,
                "rasterized": len(group_sizes) > 2000,
            }
            ax.plot(
                group_sizes,
                heights[part],
                marker,
                markersize=6,
                markeredgewidth=0,
                alpha=0.8,
                **style,
            )
    low, high = Sections.of(design).fences or (None, None)
    limits = {"Lower fence": low, "Upper fence": high, "merge_below": settings.get("merge_below")}
    ends = [sizes.min(), sizes.max()]
    for (name, limit), dashes in zip(limits.items(), ("--", "-.", ":"), strict=True):
        if limit is not None and limit > 0:
            ax.axvline(limit, color=canvas.INK, ls=dashes, label=f"{name} {short_number(limit)}")
            ends.append(limit)
        elif limit is not None:
            ax.plot([], [], " ", label=f"{name} {short_number(limit)}: below every size")
    scale = Scale.of(sizes)
    scale.apply(ax, scale.padded(min(ends), max(ends)))
    canvas.make_room(ax, 8)
    canvas.name_rows(ax, ["Quartiles", "Strata" if GroupedCells(design) else "Cells"])
    title = "Stratum sizes before merging" if merged else "Stratum sizes"
    canvas.name_axes(ax, title, scale.title("Units"))
    canvas.side_legend(ax)
    return ax
