"""Strata that are boxes, over the units that they hold."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from stratopt.designs.describe import heading
from stratopt.designs.design import Design
from stratopt.designs.match_frame import Matched
from stratopt.designs.record import Sections
from stratopt.frames.columns import numeric_column, stored_column

from . import canvas
from .scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 6000  # drawn; more show little else, and make the file larger


def draw_boxes_over(ax: "Axes", design: Design, units: Matched, colours: list[Any]) -> list[Any]:
    """On the two stratifiers that are cut most. Returns a mark for each stratum."""
    from matplotlib.patches import Rectangle

    boxes, names = Sections.of(design).boxes, design.settings["x"]
    cuts = [len({box[axis][1] for box in boxes if box}) for axis in range(len(names))]
    shown = sorted(np.argsort(cuts, kind="stable")[-2:].tolist())
    values = [
        numeric_column(units.frame, stored_column(units.frame, names[k]))[units.rows] for k in shown
    ]
    scales = [Scale.of(column) for column in values]
    ends = [
        scale.padded(column.min(), column.max())
        for scale, column in zip(scales, values, strict=True)
    ]
    marks = []
    for h, (box, colour) in enumerate(zip(boxes, colours, strict=True)):
        rows = np.flatnonzero(units.stratum == h + 1)
        rows = rows[:: len(rows) * len(boxes) // _MOST_POINTS + 1]
        marks += ax.plot(values[0][rows], values[1][rows], ".", color=colour, markersize=3)
        if box:
            (left, right), (low, high) = (
                [end if cut is None else cut for cut, end in zip(box[axis], axis_ends, strict=True)]
                for axis, axis_ends in zip(shown, ends, strict=True)
            )
            ax.add_patch(
                Rectangle((left, low), right - left, high - low, fill=False, lw=0.7, zorder=3)
            )
            corner = {"xytext": (2, -2), "textcoords": "offset points", "va": "top", "fontsize": 8}
            ax.annotate(str(h + 1), (left, high), **cast(Any, corner), weight="bold")
    scales[0].apply(ax, ends[0])
    scales[1].apply(ax, ends[1], "y")
    x, y = (scale.title(names[axis]) for scale, axis in zip(scales, shown, strict=True))
    canvas.name_axes(ax, heading(design), x, y)
    return marks
