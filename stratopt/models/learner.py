"""From the columns of a panel or a sample to pairs, and from those to a History."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.array_types import Ints
from stratopt.base.checks import Columns, Missing, as_list, check_magnitude, choice, whole
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, short_number
from stratopt.base.notices import collected, notify
from stratopt.frames.columns import file_rows, numeric_column
from stratopt.frames.labels import Groups, Label, group_rows, label_key
from stratopt.frames.ordering import order_of
from stratopt.frames.panel import Blank, Panel
from stratopt.frames.units import find_missing, read_units

from .adjustments import (
    LEAST_PAIRS,
    Freak,
    Screened,
    domain_curves,
    levelled,
    period_scores,
    track_of,
    without_freaks,
)
from .curve import Curve, Pairs, fit_curve
from .history import LEAST_SCORED, History, Track

_FEW_PAIRS = 100
MOST_SCORED = 16  # periods; older ones say little of the next


@dataclass(frozen=True, kw_only=True)
class PanelOptions:
    id: Columns | None = None
    period: Hashable | None = None
    periods: Sequence[Hashable] | None = None
    blank: Blank = "closed"
    lag: int = 1
    window: int = 4


@dataclass(frozen=True)
class HistoryRequest(PanelOptions):
    data: Any
    x: Hashable | None = None
    _: KW_ONLY
    y: Hashable | None = None
    weight: Hashable | None = None
    by: Columns | None = None
    missing: Missing = "error"

    def idle(self) -> dict[str, str]:
        is_panel = self.period is not None or self.periods is not None
        if is_panel:
            return {}
        return {**dict.fromkeys(("id", "lag", "window"), "period or periods"), "blank": "periods"}


class Link(NamedTuple):
    """One period's frame beside its later values."""

    label: Label
    step: int
    rows: Ints
    pairs: Pairs
    new_share: float


class Learner:
    """The checked columns of a frame, from which models are learned as of any period."""

    def __init__(self, frame: pd.DataFrame, request: HistoryRequest) -> None:
        self.lag, self.window = whole("lag", request.lag), whole("window", request.window)
        self._places = file_rows(frame)
        roles = {"y": request.x if request.y is None else request.y, "weight": request.weight}
        units = read_units(frame, request.x, roles)
        self.groups = Groups([], [()], np.broadcast_to(np.int64(0), len(frame)))
        titled = {units.title(role): values for role, values in units.columns.items()}
        if as_list(request.by):
            self.groups = group_rows(frame, request.by)
            titled.update(self.groups.presence())
        gaps = find_missing(titled, choice("missing", request.missing, Missing), self._places)
        if gaps is not None:
            notify(f"Left out {counted(gaps.sum(), 'row')} with a missing value, and their pairs.")
        self.x, self.y = units.columns["x"], units.columns["y"]
        self.names = units.names["x"] or "x", units.names["y"] or "y"
        self.weight = units.columns.get("weight", np.broadcast_to(1.0, len(frame)))
        if (self.weight < 0).any():
            raise InputError(f"{units.title('weight')} has negative weights. Correct them.")
        self.is_known = self.weight > 0 if gaps is None else (self.weight > 0) & ~gaps
        for role, values in units.columns.items():
            check_magnitude(
                units.title(role),
                np.fmin.reduce(values, initial=0),
                np.fmax.reduce(values, initial=0),
            )

    def screened(self, pairs: Pairs) -> Screened:
        if (count := len(pairs.x)) < LEAST_PAIRS:
            raise InputError(
                f"There are only {counted(count, 'pair')} of x and y, and a model needs "
                f"{LEAST_PAIRS}. Give more units or periods."
            )
        if count < _FEW_PAIRS:
            notify(f"A model from only {count} pairs may well miss the rare large changes.")
        return self._told(without_freaks(pairs), "the model")

    def _told(self, screened: Screened, what: str) -> Screened:
        for row, x, y in screened.freaks:
            number = 1 + (row if self._places is None else int(self._places[row]))
            notify(
                f"Left out the pair of row {number:,}, where {short_number(x)} became "
                f"{short_number(y)}: it alone would rule {what}. If such changes are real, "
                "the CV will be worse than promised when one comes."
            )
        return screened

    def learn(self, screened: Screened) -> History:
        pairs, curve, _ = screened
        if pairs.period.any():
            curve = fit_curve(pairs := levelled(pairs, curve)).curve
        model = History(*self.names, len(pairs.x), curve, by=tuple(self.groups.names))
        if not self.groups.names:
            return model
        curves = domain_curves(pairs, curve, len(self.groups.labels))
        seen = np.unique(pairs.domain).tolist()
        domains = tuple((label_key(self.groups.labels[k]), curves[k], Track()) for k in seen)
        return replace(model, domains=domains)

    def row_pairs(self) -> Pairs:
        rows = order_of(self.x)
        rows = rows if self.is_known.all() else rows[self.is_known[rows]]
        weight, domain = (_gather(column, rows) for column in (self.weight, self.groups.codes))
        period = np.broadcast_to(np.int64(0), len(rows))
        return Pairs(self.x[rows], self.y[rows], weight, rows, period, domain)

    def link(self, panel: Panel, period: int, later: int, is_sample: bool) -> Link:
        """Pair each unit's x in one period with its y in a later one.

        In a sample, a unit that is absent later was not asked; in a frame, it counts as 0.
        """
        rows, partners = panel.members[period], panel.partners(period, later)
        is_there = partners >= 0
        kept = self.is_known[rows] & np.where(is_there, self.is_known[partners], not is_sample)
        after = panel.members[later][self.is_known[panel.members[later]]]
        total = np.abs(self.y[after]).sum()
        old = np.abs(self.y[partners[is_there & self.is_known[partners]]]).sum()
        y, source = np.where(is_there, self.y[partners], 0.0), np.where(is_there, partners, rows)
        rows = rows[kept]
        periods = np.broadcast_to(np.int64(period), len(rows))
        pairs = Pairs(
            self.x[rows], y[kept], self.weight[rows], source[kept], periods, self.groups.codes[rows]
        )
        new_share = 0.0 if is_sample or not total else max(float(1 - old / total), 0.0)
        return Link(
            panel.labels[period], int(panel.steps[period]), rows, pairs, round(new_share, 9)
        )

    def from_links(self, links: list[Link], is_scored: bool = True) -> History:
        """Learn a model from the last `window` links. Earlier ones only add to its track record."""
        recent = links[-self.window :]
        screened = self.screened(_pooled(recent))
        if freaks := screened.freaks:
            screened = self.screened(_pooled([_without(link, freaks) for link in recent]))
        model = replace(
            self.learn(screened),
            periods=tuple(link.label for link in recent),
            lag=self.lag,
            new_share=round(float(np.mean([link.new_share for link in recent])), 9),
        )
        if not is_scored:
            return model
        links, freaks = links[-MOST_SCORED - self.lag :], freaks + screened.freaks
        for end in range(len(links) - self.window, 0, -self.window):
            older = _pooled(links[max(end - self.window, 0) : end])
            if len(older.x) > LEAST_PAIRS:
                freaks = freaks + self._told(without_freaks(older), "any assurance").freaks
        return self._with_tracks(model, [_without(link, freaks) for link in links])

    def _with_tracks(self, model: History, links: list[Link]) -> History:
        def track(curve: Curve, parts: list[Pairs]) -> Track:
            scores = [period_scores(*pairs[:3], curve) for pairs in parts]
            steps = [link.step for link in links]
            return track_of(dict(zip(steps, scores, strict=True)), self.lag, self.window)

        overall, domains = track(model.curve, [link.pairs for link in links]), []
        place = {label_key(label): k for k, label in enumerate(self.groups.labels)}
        members = [
            replace(self.groups, codes=link.pairs.domain).positions() for link in links if model.by
        ]
        for labels, curve, _ in model.domains:
            parts = [
                link.pairs.take(rows[place[labels]])
                for link, rows in zip(links, members, strict=True)
            ]
            domain_track = track(curve, parts)
            domains.append(
                (labels, curve, domain_track if len(domain_track.cvs) >= LEAST_SCORED else overall)
            )
        return replace(model, track=overall, domains=tuple(domains))


def _pooled(links: list[Link]) -> Pairs:
    pairs = Pairs.joined(link.pairs for link in links)
    pairs = pairs._replace(period=pairs.period - pairs.period.min(initial=2**31))
    return pairs.take(order_of(pairs.x))


def _without(link: Link, freaks: list[Freak]) -> Link:
    """A link without its freaks, and without the pairs that have a freak's wild y as their x."""
    for row, x, y in freaks:
        pairs = link.pairs
        kept = (pairs.row != row) | (pairs.x != x) | (pairs.y != y)
        kept &= (link.rows != row) | (abs(y) < abs(x))
        link = link._replace(rows=link.rows[kept], pairs=pairs.take(kept))
    return link


def _gather(values: Any, rows: Ints) -> Any:
    """`values[rows]`, where a column that is one value repeated stays so, and costs no memory."""
    return values[rows] if values.strides[0] else values[: len(rows)]


def closest_size(frame: pd.DataFrame, sizes: Sequence[Any], y: Any) -> Any:
    """The stratifier whose ranks follow those of y most closely, which may be y itself."""
    if len(sizes) == 1:
        return sizes[0]
    with collected():  # the fit gives them
        ranks = pd.DataFrame({k: numeric_column(frame, name) for k, name in enumerate([*sizes, y])})
    return sizes[int(ranks.corr("spearman").iloc[-1, :-1].abs().fillna(0).to_numpy().argmax())]
