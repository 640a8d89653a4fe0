"""The flags that learn a model from earlier periods."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import stratopt
from stratopt.base.limits import MAX_MAGNITUDE
from stratopt.base.notices import notify

from .parsing import flag, given

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class PanelFlags:
    id: list[str] | None = flag("The column that follows a unit through the periods.", "History")
    period: str | None = flag("The column of periods, in a panel with a row for each.", "History")
    periods: list[str] | None = flag("Or a column for each period: 2022,2023,2024.", "History")
    blank: str | None = flag("An empty cell in those: closed (default) or missing.", "History")
    lag: int | None = flag("Periods from the frame to the survey; default 1.", "History")
    window: int | None = flag("Pairs of periods to learn from; default 4.", "History")

    @property
    def is_given(self) -> bool:
        return bool(self.period or self.periods)

    def columns(self) -> dict[str, Any]:
        names = self.periods or []
        periods = names[0].split(",") if len(names) == 1 else names
        return {"id": self.id, "period": self.period, "periods": periods or None}

    def options(self) -> dict[str, Any]:
        return {**given(self), **self.columns()}


def learn(frame: "pd.DataFrame", x: Any, panel: PanelFlags, **options: Any) -> "stratopt.History":
    from stratopt.frames.sample_columns import sample_prefix

    if options["weight"] is None and (prefix := sample_prefix(frame)) is not None:
        notify(f"The earlier data is a sample from select, so its column {prefix}weight is used.")
        options["weight"] = f"{prefix}weight"
    return stratopt.fit_history(frame, x, **panel.options(), **options)


def last_period(frame: "pd.DataFrame", x: Any, panel: PanelFlags) -> tuple[Any, Any, list[str]]:
    """A panel's latest frame, its size column, and any --where that gives it back."""
    from stratopt.frames.columns import find_column, numeric_column
    from stratopt.frames.panel import read_panel

    if periods := panel.columns()["periods"]:
        name = str(find_column(frame, periods[-1]))
        notify(f"The design is for the last period, {name}.")
        if panel.blank == "missing":  # those units are in the frame, and `missing` deals with them
            return frame, name, []
        is_there = numeric_column(frame, name) >= -MAX_MAGNITUDE
        return frame[is_there], name, [] if is_there.all() else [f"{name}>={-MAX_MAGNITUDE:g}"]
    found = read_panel(frame, x, panel.id, panel.period, None)
    notify(f"The design is for the last period, {found.labels[-1]}.")
    return found.rows_of(-1), x, [f"{panel.period}={found.labels[-1]}"]
