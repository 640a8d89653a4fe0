"""What every plot shares: its Axes, its colours, and labels that are only ever plain text."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from stratopt.base.errors import InputError
from stratopt.base.formatting import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INSTALL = "Install stratopt with its plot extra: pip install '.[plot]'."
BLUE, PALE, ORANGE, INK = "#2b6a9e", "#b9d0e4", "#c8551b", "#333333"
SMALL = 8.5  # points
MOST_ROWS = 40  # as many as fit on a printed page
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

Painter = Callable[..., object]  # takes `ax`

_WIDTH, _HEIGHT = 8.5, 4.0
_resizable: "WeakSet[Any]" = WeakSet()  # a caller's own figure keeps its size


def has_matplotlib() -> bool:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        return False
    return True


def require_matplotlib() -> None:
    if not has_matplotlib():
        raise InputError(f"A plot needs matplotlib. {INSTALL}")


def axes(ax: "Axes | None") -> "Axes":
    """The caller's Axes, or a new one that pyplot can show."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(figsize=(_WIDTH, _HEIGHT), layout="constrained")
        _resizable.add(figure)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    ax.set_axisbelow(True)
    return ax


def painted(painters: Sequence[Painter], columns: int = 1) -> "Figure":
    """A figure with a panel for each painter. pyplot and its backend know nothing of it."""
    require_matplotlib()
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    rows = -(-len(painters) // columns)
    layout = ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.1)
    figure = Figure((max(_WIDTH, 5.0 * columns), _HEIGHT * rows), layout=layout)
    _resizable.add(figure)
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(painters))]
    for paint, panel in zip(painters, panels, strict=True):
        paint(ax=panel)
    return figure


def make_room(ax: "Axes", rows: int, least: float = 2.6) -> None:
    """Give each panel of a figure of ours room for this many lines, and at least `least` inches."""
    figure: Any = ax.figure
    if figure in _resizable:
        grid: Any = ax.get_gridspec()
        height = max(1.3 + 0.21 * rows, least) * grid.nrows
        shared = len(figure.axes) > 1
        figure.set_figheight(max(height, figure.get_figheight()) if shared else height)


def shortened(label: object, most: int = 36) -> str:
    """Cut in the middle, since crossed labels differ at either end."""
    text = printable(str(label))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def name_axes(ax: "Axes", title: str, x: str, y: str = "") -> None:
    """Any of the user's words in `x` and `y` have been through `shortened`."""
    # Long row labels push the title to the right, and its padding clears `note_rows`' heading.
    indent = max((len(label.get_text()) for label in ax.get_yticklabels()), default=0)
    ax.set_title(shortened(title, 92 - indent), loc="left", fontsize=10, pad=14, **PLAIN)
    ax.set_xlabel(x, fontsize=9.5, **PLAIN)
    ax.set_ylabel(y, fontsize=9.5, **PLAIN)


def name_rows(ax: "Axes", labels: Sequence[object]) -> None:
    """A row for each label, the first at the top."""
    ax.set_yticks(range(len(labels)), [shortened(label) for label in labels], **PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def note_rows(ax: "Axes", notes: Sequence[str], heading: str = "") -> None:
    """Figures to the right of the rows, where no mark can run into them."""
    style = {"fontsize": 8, "family": "monospace", "textcoords": "offset points", **PLAIN}
    for row, note in enumerate(notes):
        ax.annotate(note, (1, row), (8, 0), ax.get_yaxis_transform(), va="center", **style)
    if heading:
        ax.annotate(heading, (1, 1), (8, 0), "axes fraction", va="bottom", weight="bold", **style)


def side_legend(ax: "Axes", *entries: Any, **style: Any) -> None:
    style = {"prop": {"size": SMALL}, "title_fontsize": SMALL, **style}
    ax.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, **style)


def shades(count: int) -> list[Any]:
    """Colours that run from light to dark, so that their order survives a grey print."""
    from matplotlib import colormaps

    return [colormaps["viridis"](0.88 - 0.76 * k / max(count - 1, 1)) for k in range(count)]
