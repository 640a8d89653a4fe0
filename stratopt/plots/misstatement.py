"""An audit's projected misstatement and its upper limit, against the tolerable amount."""

from typing import TYPE_CHECKING

from stratopt.base.formatting import short_number

from . import canvas
from .scales import LINEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_misstatement(
    projected: float, limit: float, level: str, tolerable: float | None, ax: "Axes"
) -> None:
    bars = {"Projected": (projected, canvas.BLUE), f"{level} upper limit": (limit, canvas.BLUE)}
    if tolerable is not None:
        if limit > tolerable:
            bars[f"{level} upper limit"] = limit, canvas.ORANGE
        bars["Tolerable"] = tolerable, canvas.PALE
        ax.axvline(tolerable, color=canvas.INK, linewidth=0.7, linestyle=(0, (4, 2)))
    amounts, colours = zip(*bars.values(), strict=True)
    canvas.axes(ax).barh(range(len(bars)), amounts, 0.6, color=colours)
    LINEAR.apply(ax, [min(0, *amounts), 1.03 * max(amounts) or 1])
    canvas.make_room(ax, len(bars), least=0)
    canvas.name_rows(ax, list(bars))
    canvas.note_rows(ax, [short_number(amount) for amount in amounts])
    canvas.name_axes(ax, "Misstatement", "")
