"""`plot_design`: where the boundaries fall, and how many units each stratum has and gives."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from stratopt.base.array_types import Floats
from stratopt.base.formatting import exact_number, short_number, table_text
from stratopt.base.public_edge import public
from stratopt.designs.describe import heading, table_cells
from stratopt.designs.design import Design, require_design
from stratopt.designs.match_frame import Matched, match
from stratopt.designs.record import GroupedCells, Sections, StratumTable
from stratopt.frames.labels import label_text
from stratopt.models.density_cells import frozen_distribution

from . import canvas
from .boxes import draw_boxes_over
from .scales import LINEAR, LOG, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 70
_MOST_LISTED = 30  # strata in the key
_MOST_SHADES = 6  # of one scale that can be told apart
_MOST_IN_A_ROW = 6  # strata of one domain that get their own figures


def _colours(count: int) -> list[Any]:
    """Shades for a few strata. More need different hues, which come round again after twenty."""
    from matplotlib import colormaps

    if count <= _MOST_SHADES:
        return canvas.shades(count)
    strong_then_pale = [*range(0, 20, 2), *range(1, 20, 2)]
    return [colormaps["tab20"](strong_then_pale[h % 20]) for h in range(count)]


def _ranges(design: Design) -> list[str]:
    show = short_number if design.kind == "distribution" else exact_number
    below, above = ("≤", ">") if design.closed == "upper" else ("<", "≥")
    cuts = [show(cut) for cut in design.boundaries]
    cuts = [
        text if len(text) <= 12 else f"about {short_number(cut)}"
        for text, cut in zip(cuts, design.boundaries, strict=True)
    ]
    ranges = [*(f"{below} {cut}" for cut in cuts), f"{above} {cuts[-1]}" if cuts else "all"]
    return ranges + ["any"] * (StratumTable(design).count - len(ranges))


def _key(ax: "Axes", design: Design, marks: list[Any]) -> None:
    from matplotlib.patches import Patch

    if len(marks) > _MOST_LISTED:
        return
    cells = table_cells(design)
    columns = {"h": cells["stratum"], **({} if "rule" in cells else {"limit": _ranges(design)})}
    for title, name in (("N", "population_size"), ("n", "sample_size"), ("", "note")):
        if name in cells:
            columns[title] = cells[name]
    lines = table_text(columns, ["limit", ""]).split("\n")
    canvas.make_room(ax, max(len(lines), 13))
    style = {"family": "monospace", "size": 8}
    canvas.side_legend(ax, [Patch(alpha=0), *marks], lines, prop=style, handlelength=1)


def _bands(ax: "Axes", design: Design, edges: Floats, heights: Floats, floor: float) -> list[Any]:
    """Steps of these heights, which change colour at each boundary."""
    cuts = np.clip([edges[0], *design.boundaries, edges[-1]], edges[0], edges[-1])
    marks = []
    for low, high, colour in zip(cuts, cuts[1:], _colours(len(cuts) - 1), strict=False):
        steps = np.concatenate(([low], edges[(edges > low) & (edges < high)], [high]))
        bins = np.minimum(np.searchsorted(edges, steps[:-1], "right"), len(heights)) - 1
        tops = np.maximum(heights[bins], floor)
        marks.append(ax.stairs(tops, steps, baseline=floor, fill=True, color=colour, linewidth=0))
    if len(marks) <= _MOST_LISTED:
        for cut in cuts[1:-1]:
            ax.axvline(cut, color=canvas.INK, linewidth=0.7, linestyle=(0, (4, 2)))
    return marks


def _histogram(ax: "Axes", design: Design, units: Matched) -> None:
    if units.x is not None and design.settings.get("credits") == "absolute":
        units = units._replace(x=abs(units.x))
    assert units.x is not None
    scale = Scale.of(units.x, units.weights)
    edges = scale.edges(units.x, _BINS)
    cut = units.stratum <= len(design.boundaries) + 1  # the rest are certainty units
    weights = None if units.weights is None else units.weights[cut]
    counts = np.histogram(units.x[cut], edges, weights=weights)[0].astype(np.float64)
    # A few large units decide the design, and a linear count would hide them.
    tall = LOG if counts.max() > 100 * counts[counts > 0].min() else LINEAR
    floor, ceiling = (0.5, 1.5 * counts.max()) if tall is LOG else (0.0, 1.05 * counts.max())
    marks = _bands(ax, design, edges, counts, floor)
    if not cut.all():
        fine = scale.edges(units.x, 1000)
        places = units.x[~cut][np.unique(np.searchsorted(fine, units.x[~cut]), True)[1]]
        style: dict[str, Any] = {"color": canvas.ORANGE, "transform": ax.get_xaxis_transform()}
        marks += ax.plot(places, np.full(len(places), 0.98), "|", **style)
    scale.apply(ax, edges)
    tall.apply(ax, [floor, ceiling], "y")
    if tall is LINEAR:
        ax.locator_params(axis="y", integer=True)
    sign = ", without its sign" if design.settings.get("credits") == "absolute" else ""
    x = scale.title(f"{design.settings.get('x') or 'Size'}{sign}")
    canvas.name_axes(ax, heading(design), x, tall.title("Units in each bar"))
    _key(ax, design, marks)


def _density(ax: "Axes", design: Design, distribution: Any) -> None:
    low, high = design.settings["support"]
    first = 0.0 if low is None else distribution.cdf(low)
    mass = (1.0 if high is None else distribution.cdf(high)) - first
    body = distribution.ppf(first + mass * np.linspace(0.002, 0.998, 500))
    values = np.concatenate((body[np.isfinite(body)], design.boundaries))
    scale = Scale.of(values)
    ends = scale.padded(values.min(), values.max(), 0.08)
    ends = np.clip(ends, -np.inf if low is None else low, np.inf if high is None else high)
    start, stop = scale.forward(ends)
    places = np.linspace(start, stop, 600)
    edges = scale.inverse(places)
    heights = np.diff(distribution.cdf(edges)) / np.diff(places)
    marks = _bands(ax, design, edges, heights, 0.0)
    scale.apply(ax, edges)
    ax.set_yticks([])
    x = scale.title(design.settings.get("x") or "Size")
    canvas.name_axes(ax, heading(design), x, "Density on this scale")
    _key(ax, design, marks)


def _largest(sizes: Any, noun: str) -> tuple[list[int], str]:
    """The rows that fit, in their own order, and what to say of any others."""
    shown = np.sort(np.argsort(-np.asarray(sizes), kind="stable")[: canvas.MOST_ROWS]).tolist()
    partial = f"; only the {len(shown)} {noun} with the largest samples"
    return shown, partial if len(shown) < len(sizes) else ""


def _bars(ax: "Axes", design: Design) -> None:
    cells, columns = table_cells(design), StratumTable(design)
    shown, partial = _largest(columns["sample_size"], "strata")
    labels = [label_text(label) for label in columns.labels()]
    if Sections.of(design).merged:
        labels[-1] = "Combined"
    if GroupedCells(design) and columns.label_names:  # several strata have each label
        labels = [f"{h}: {label}" for h, label in enumerate(labels, 1)]
    if design.kind == "boxes":
        labels = [f"{label}: {rule}" for label, rule in zip(labels, columns["rule"], strict=True)]
    if design.boundaries:
        labels = [f"{h}: {text}" for h, text in zip(labels, _ranges(design), strict=True)]
    series = {"N": ("population_size", canvas.PALE), "n": ("sample_size", canvas.BLUE)}
    series = {title: source for title, source in series.items() if source[0] in cells}
    counts = np.array([[columns[name][h] for h in shown] for name, _ in series.values()], float)
    for (title, (_, colour)), widths in zip(series.items(), counts, strict=True):
        ax.barh(range(len(shown)), widths, 0.7, color=colour, label=title)
    LINEAR.apply(ax, [0, 1.02 * counts.max()])  # so that a bar's dark part is the share sampled
    ax.locator_params(axis="x", integer=True)
    canvas.make_room(ax, len(shown))
    canvas.name_rows(ax, [labels[h] for h in shown])
    figures = {title: [cells[name][h] for h in shown] for title, (name, _) in series.items()}
    if "note" in cells:
        figures[""] = [cells["note"][h] for h in shown]
    head, *notes = table_text(figures, [""]).split("\n")
    canvas.note_rows(ax, notes, head)
    what = "Units: N pale, n dark" if "N" in series else "Units sampled"
    canvas.name_axes(ax, heading(design), what + partial)


def _domains(ax: "Axes", design: Design) -> None:
    columns = StratumTable(design)
    members: dict[tuple[Any, ...], list[int]] = {}
    for h, label in enumerate(columns.labels()):
        members.setdefault(label, []).append(h)
    sizes, taken = np.array(columns["population_size"]), np.array(columns["sample_size"])
    everything = list(members.items())
    shown, partial = _largest([taken[rows].sum() for rows in members.values()], "domains")
    domains = [everything[k] for k in shown]
    most = max(len(rows) for _, rows in domains)
    ends = np.array([(columns["lower"][h], columns["upper"][h]) for _, o in domains for h in o])
    colours, scale = _colours(most), Scale.wide(ends.ravel())
    for row, (_, rows) in enumerate(domains):
        for h, colour in zip(rows, colours, strict=False):
            span = columns["lower"][h], columns["upper"][h]
            if "certainty" in columns and columns["certainty"][h]:  # may overlap the others
                ax.plot(span, [row - 0.4] * 2, ".-", color=canvas.ORANGE, linewidth=1, markersize=3)
            else:  # the marks keep a stratum of one value in sight
                ax.plot(
                    span, [row] * 2, "|-", color=colour, lw=7, ms=7, mew=1.5, solid_capstyle="butt"
                )
    scale.apply(ax, scale.padded(ends.min(), ends.max()))
    ax.grid(axis="x", color="#e5e5e5")
    canvas.make_room(ax, len(domains))
    canvas.name_rows(ax, [label_text(label) for label, _ in domains])
    if most <= _MOST_IN_A_ROW:
        pairs = [[f"{taken[h]}/{sizes[h]}" for h in rows] + [""] * most for _, rows in domains]
        figures = {f"n/N {k + 1}": [of_domain[k] for of_domain in pairs] for k in range(most)}
    else:
        figures = {"n/N": [f"{taken[rows].sum()}/{sizes[rows].sum()}" for _, rows in domains]}
    head, *notes = table_text(figures).split("\n")
    canvas.note_rows(ax, notes, head)
    x = f"{scale.title(design.settings.get('x') or 'Size')}\nA bar for each stratum{partial}"
    if columns.has("certainty"):
        x += "\nA thin line for certainty units, which are listed last"
    canvas.name_axes(ax, heading(design), x)


def draw_design(design: Design, units: Matched | None, ax: "Axes | None") -> "Axes":
    ax = canvas.axes(ax)
    if design.kind == "domains":
        _domains(ax, design)
    elif design.kind == "boxes" and units is not None and "by" not in design.settings:
        colours = _colours(StratumTable(design).count)
        _key(ax, design, draw_boxes_over(ax, design, units, colours))
    elif design.kind == "size" and units is not None:
        _histogram(ax, design, units)
    elif design.kind == "distribution" and (
        distribution := frozen_distribution(design.settings["distribution"])
    ):
        _density(ax, design, distribution)
    else:
        _bars(ax, design)
    return ax


@public
def plot_design(
    design: Design, data: Any = None, x: Hashable | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a design's strata, with the units in each (N) and those to sample (n).

    With the frame or values that it was built on, a design for one size variable is a histogram
    cut at its boundaries. Without them it is a bar for each stratum, as categorical strata are.
    Domains get a row each, and a distribution its density.

    Args:
        x: The size variable, where the frame calls it something else than the design does.
    """
    canvas.require_matplotlib()
    require_design(design)
    units = None if data is None or design.fingerprint is None else match(design, data, x)
    return draw_design(design, units, ax)
