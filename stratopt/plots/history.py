"""`plot_history` and `plot_backtest`: a learned model, and how its designs have done."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stratopt.base.checks import Columns
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import collected
from stratopt.base.public_edge import public
from stratopt.frames.panel import Blank
from stratopt.models.fit_history import learned_pairs
from stratopt.models.history import History
from stratopt.models.learner import PanelOptions
from stratopt.studies.backtest import is_of_domain
from stratopt.studies.result_table import figures_of, require_table

from . import canvas
from .scales import LINEAR, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3000  # drawn; more show little else, and make the file larger
_STYLES = {"size": (canvas.ORANGE, "o"), "history": (canvas.BLUE, "s"), "model": (canvas.INK, "^")}


@public
def plot_history(
    model: History,
    data: Any = None,
    *,
    id: Columns | None = None,
    period: Hashable | None = None,
    periods: Sequence[Hashable] | None = None,
    blank: Blank = "closed",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the mean of y against x, with a band of one sd to each side.

    With the `data` that it learned from, and the `id` and `period` or `periods` of a panel, the
    pairs are drawn too.
    """
    if not isinstance(model, History):
        raise InputError("model must come from fit_history. Read a saved one with History.load.")
    ax, knots = canvas.axes(ax), np.array(model.curve.sizes)
    across = Scale.wide(knots)
    first, last = across.forward(knots[[0, -1]])
    x = np.union1d(knots, across.inverse(np.linspace(first, last, 300)))
    mean, sd = model.curve.at(x)
    low = mean - sd if mean.min() < 0 else np.maximum(mean - sd, 0)
    ends = np.concatenate((low, mean, mean + sd))
    ax.fill_between(x, low, mean + sd, color=canvas.PALE, linewidth=0, label="± 1 sd")
    if data is not None:
        with collected():
            options = PanelOptions(id=id, period=period, periods=periods, blank=blank)
            pairs = learned_pairs(model, data, options)
        some = np.argsort(pairs.x)[:: -(len(pairs.x) // _MOST_POINTS + 1)]
        ax.plot(pairs.x[some], pairs.y[some], ".", color=canvas.INK, ms=2, alpha=0.4, label="Pairs")
        ends = np.append(ends, pairs.y[some])
    ax.plot(x, mean, color=canvas.BLUE, label="Mean")
    up = Scale.wide(ends)
    across.apply(ax, across.padded(x[0], x[-1]))
    up.apply(ax, up.padded(ends.min(), ends.max()), "y")
    later = f"Later {model.y}" if model.periods else model.y
    canvas.name_axes(
        ax, f"Learned from {counted(model.pairs, 'pair')}", across.title(model.x), up.title(later)
    )
    canvas.side_legend(ax)
    return ax


def plot_backtest(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a table from `backtest`: each period's realised CV over the promised one.

    With several limits, a line joins their medians.
    """
    require_table(table, "backtest", ["period", "design", "ratio", "sample_size"])
    ax, (places, periods) = canvas.axes(ax), pd.factorize(table["period"])
    ratios, of_domain = pd.Series(figures_of(table, "ratio")), is_of_domain(table).to_numpy()
    ax.axhline(1, color=canvas.INK, linewidth=0.7)
    for name, (colour, marker) in _STYLES.items():
        if (is_design := (table["design"] == name).to_numpy()).any():
            medians = ratios[is_design].groupby(places[is_design]).median()
            sizes = table["sample_size"][is_design & (of_domain == of_domain.all())]
            label = (
                f"{name}: median n {sizes.median():,.0f}" + " in a domain" * of_domain.all().item()
            )
            ax.plot(places[is_design], ratios[is_design], marker, color=colour, ms=2.5, alpha=0.35)
            ax.plot(medians.index, medians, marker=marker, color=colour, ms=4, label=label)
    step = len(periods) // 10 + 1
    ax.set_xticks(
        range(0, len(periods), step),
        [canvas.shortened(period, 12) for period in periods[::step]],
        **canvas.PLAIN,
    )
    LINEAR.apply(ax, [0, 1.05 * np.nanmax([1.2, *ratios])], "y")
    canvas.name_axes(
        ax,
        "Above 1, the CV was worse than the design said",
        "Period of the frame",
        "Realised CV over promised",
    )
    canvas.side_legend(ax)
    return ax
