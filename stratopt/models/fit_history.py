"""`fit_history`: learn a model from a panel, or from an earlier sample."""

from dataclasses import replace
from typing import Any

from stratopt.base.errors import InputError
from stratopt.base.notices import notify
from stratopt.base.public_edge import takes
from stratopt.frames.columns import as_frame, stored_column
from stratopt.frames.labels import label_key
from stratopt.frames.panel import read_panel

from .curve import Pairs
from .earlier_sample import as_measured
from .history import History
from .learner import MOST_SCORED, HistoryRequest, Learner, PanelOptions


@takes(HistoryRequest)
def fit_history(request: HistoryRequest) -> History:
    """Learn how the study variable y has followed the size variable x, for use as a `model`.

    The data is a panel, where a unit's x is paired with its y `lag` periods later; or it has both
    on one row, as an earlier sample has. docs/history.md gives the method.

    Args:
        y: The study variable; in a panel, by default x itself.
        id, period: The columns of a panel with a row for each unit and period. A unit that is
            absent later counts as 0.
        periods: The columns of a panel with a row for each unit, the earliest first.
        blank: What a cell of those columns without a value means: "closed", so that the unit counts
            as 0; or "missing", which `missing` then deals with.
        window: How many of the latest pairs of periods to learn from.
        weight: The sampling weights, where the data is a sample.
        by: The columns of domains. Each gets its own curve, drawn towards that of the rest.
    """
    if request.period is None and request.periods is None:
        if request.y is None:
            raise InputError("Give y, the later value on each row; or id and period, for a panel.")
        request = as_measured(as_frame(request.data), request)
        learner = Learner(request.data, request)
        return learner.learn(learner.screened(learner.row_pairs()))
    panel = read_panel(
        request.data, request.x, request.id, request.period, request.periods, request.blank
    )
    learner = Learner(panel.frame, replace(request, x=stored_column(panel.frame, panel.x[0])))
    panel.check_links(learner.lag, is_sample := request.weight is not None)
    if is_sample:
        notify("With weights the panel is a sample, so units that are absent later are left out.")
    periods = list(panel.later(learner.lag).items())[
        -max(learner.window, MOST_SCORED + learner.lag) :
    ]
    return learner.from_links(
        [learner.link(panel, *period_pair, is_sample) for period_pair in periods]
    )


def learned_pairs(model: History, data: Any, options: PanelOptions) -> Pairs:
    """The pairs that a model came from, for its plot."""
    request = HistoryRequest(data, model.x, y=model.y, missing="drop")
    if not model.periods:
        request = as_measured(as_frame(data), request)
        return Learner(request.data, request).row_pairs()
    panel = read_panel(data, model.x, options.id, options.period, options.periods, options.blank)
    learner, links = Learner(panel.frame, request), panel.later(model.lag).items()
    used = [
        period_pair
        for period_pair in links
        if str(panel.labels[period_pair[0]]) in label_key(model.periods)
    ]
    return Pairs.joined(
        learner.link(panel, *period_pair, False).pairs for period_pair in used or links
    )
