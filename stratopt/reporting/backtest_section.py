"""What designs like this one promised in earlier periods, and what they delivered."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from stratopt.base.formatting import percent, short_number
from stratopt.designs.design import Design
from stratopt.designs.precision import limit_rows
from stratopt.frames.columns import to_numbers
from stratopt.plots.history import plot_backtest
from stratopt.studies.backtest import backtest_summary
from stratopt.studies.result_table import require_table

from . import markup

_FIGURES = ("sample_size", "limit", "realised_cv", "ratio", "new_share")
_NAMES = {
    "size": "On the frame's own values",
    "history": "Learned from the periods before",
    "hindsight": "With hindsight",
    "model": "Under the given model",
}


def checked_backtest(table: Any) -> pd.DataFrame:
    """The table from `backtest` or from its file, with its figures checked to be numbers."""
    require_table(table, "backtest", ["period", "design", *_FIGURES])
    figures = {name: to_numbers(table[name], f"Column {name!r}") for name in _FIGURES}
    return pd.DataFrame(table.assign(**figures))


def _limits_text(limits: Iterable[Any]) -> str:
    found = sorted({limit for limit in limits if pd.notna(limit)})
    return f"CV limits of {', '.join(map(percent, found))}" if found else "no CV limit"


def backtest_section(table: pd.DataFrame, design: Design) -> str:
    tested, designed = (
        _limits_text(table["limit"]),
        _limits_text(row["limit"] for row in limit_rows(design)),
    )
    unlike = (
        f"This backtest has {tested}, and the design has {designed}. It may not be a test of it."
    )
    summary = backtest_summary(table)
    cells = {
        "design": [_NAMES.get(name, str(name)) for name in summary["design"]],
        "variable": [str(name) for name in summary.get("y", [""] * len(summary))],
        "scope": list(summary.get("scope", [""] * len(summary))),
        "periods": [str(count) for count in summary["periods"]],
        "median n": [short_number(size) for size in summary["median_n"]],
        "median ratio": [f"{ratio:.2f}" for ratio in summary["median_ratio"]],
        "worst ratio": [f"{ratio:.2f}" for ratio in summary["worst_ratio"]],
        "limit met": ["" if pd.isna(share) else percent(share) for share in summary["limit_met"]],
    }
    text = (
        "For each earlier period, a design was made from what was known then, and scored on the "
        "values that followed. The ratio is the CV delivered over the CV promised, so above 1 the "
        f"promise was broken. The table, with {tested}, was supplied and not computed again."
    )
    if (share := table["new_share"].mean()) > 0:
        text += f" New units, which no frame covers, held {percent(share)} of the later total."
    return markup.section(
        "backtest",
        "In earlier periods",
        markup.paragraph(text),
        "" if tested == designed else markup.paragraph(unlike, "warning"),
        markup.picture(partial(plot_backtest, table), "Each period's ratio, for each design"),
        markup.table(cells, "backtests", left=("design", "variable", "scope")),
    )
