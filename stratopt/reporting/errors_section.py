"""An audit's result: the projected misstatement with its limit, and the errors behind it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.formatting import counted, short_number
from stratopt.designs.design import Design
from stratopt.estimation.workings import MISSTATEMENT
from stratopt.frames.columns import numeric_column
from stratopt.plots.misstatement import draw_misstatement

from . import markup
from .book_section import money
from .estimate_sections import Estimates
from .wording import exact_percent


class Projection(NamedTuple):
    misstatement: float
    limit: float
    level: float  # the one-sided confidence of the limit


def _projection(table: pd.DataFrame, found: dict[str, Any], options: Any) -> Projection | None:
    """The projected misstatement, from a total of errors or of audited values; else None."""
    rows = table[table["y"].astype(str) == found["y"]]
    if options.get("stat") != "total" or "by" in options or len(rows) != 1:
        return None
    estimate, low, high = (numeric_column(rows, k)[0] for k in ("estimate", "ci_low", "ci_high"))
    if set(MISSTATEMENT) <= set(rows.columns):
        estimate, high = (numeric_column(rows, name)[0] for name in MISSTATEMENT)
    elif found["is_audited_value"]:
        if "x_total" not in rows.columns:
            return None
        book = numeric_column(rows, "x_total")[0]
        estimate, high = book - estimate, book - low
    level = options.get("confidence", 0.95)
    return Projection(estimate, high, level if "side" in options else (1 + level) / 2)


def _reservation(found: dict[str, Any], options: Any) -> str:
    """Why a limit cannot be set against the tolerable amount; empty if it can."""
    if found["is_partial"]:
        return "Both cover only part of the population, since missing='drop' left items out."
    if options.get("interval") != "gamma":
        return "That limit is not the gamma limit, and can be far too low where errors are rare."
    if found["is_reused"]:
        return "The plan was reused, so its book value and tolerable amount are another ledger's."
    return ""


def _verdict(projection: Projection, found: dict[str, Any], options: Any, design: Design) -> str:
    estimate, high, level = projection
    text = f"From column {found['y']}, the projected misstatement is {money(estimate)}"
    if not np.isfinite(high):
        return markup.paragraph(f"{text}. It has no upper limit here.", "warning")
    text += f", and its one-sided {exact_percent(level)} upper limit is {money(high)}."
    if reservation := _reservation(found, options):
        return markup.paragraph(f"{text} {reservation}", "warning")
    is_good, understated = True, found["projected_understatement"]
    if (tolerable := design.settings.get("tolerable")) is not None:
        place = "within" if high <= tolerable else "above"
        text += f" That is {place} the tolerable {money(tolerable)}."
        is_good = max(high, understated) <= tolerable
        if level < design.settings["confidence"]:
            text += (
                f" The plan asked for {exact_percent(design.settings['confidence'])} confidence."
            )
            is_good = False
    if understated:
        text += f" The limit omits understatements, which project to {money(understated)}."
    verdict = markup.paragraph(text, "verdict" if is_good else "warning")
    paint = partial(draw_misstatement, estimate, high, exact_percent(level), tolerable)
    return f"{verdict}\n{markup.picture(paint, 'The projected misstatement and its limit')}"


def _findings(tables: Sequence[Estimates]) -> Iterator[tuple[pd.DataFrame, dict[str, Any], Any]]:
    """Each column of errors or audited values, between its table and that table's options."""
    for table, workings in tables:
        if workings is not None:
            yield from ((table, found, workings["options"]) for found in workings["errors"])


def has_errors(tables: Sequence[Estimates]) -> bool:
    """Whether these are an audit's estimates, even if it found no error."""
    return any(_findings(tables))


def projections(tables: Sequence[Estimates], design: Design) -> list[str]:
    verdicts = [
        _verdict(projection, found, options, design)
        for table, found, options in _findings(tables)
        if (projection := _projection(table, found, options)) is not None
    ]
    return list(dict.fromkeys(verdicts))


def _cells(columns: dict[str, list[Any]]) -> dict[str, list[str]]:
    def texts(name: str, values: list[Any]) -> list[str]:
        if name in ("stratum", "unit"):
            return [str(value) for value in values]
        counts = name in ("examined", "errors", "weight")
        return [short_number(value) if counts else money(value) for value in values]

    return {name.replace("_", " "): texts(name, values) for name, values in columns.items()}


def _errors(found: dict[str, Any], number: int) -> list[str]:
    strata, items = found["strata"], found["items"]
    sums = {
        k: "All" if k == "stratum" else None if None in v else sum(v) for k, v in strata.items()
    }
    what = (
        f"{found['x']} less {found['y']}" if found["is_audited_value"] else f"column {found['y']}"
    )
    count, shown = int(sum(strata["errors"])), len(items["unit"])
    text = (
        f"{counted(count, 'error')} in {counted(sum(strata['examined']), 'item')} examined, from "
        f"{what}. Each is projected with its stratum's weight."
    )
    if shown < count:
        text += f" The {shown:,} largest are listed."
    by_stratum = _cells({name: [*values, sums[name]] for name, values in strata.items()})
    last = len(strata["stratum"])
    parts = [
        markup.paragraph(text),
        markup.table(by_stratum, f"errors-{number}", ["stratum"], {last: "marked"}),
    ]
    if shown:
        parts.append(markup.table(_cells(items), f"items-{number}", ["unit", "stratum"]))
    return parts


def errors_section(tables: Sequence[Estimates]) -> str:
    """Tables that rest on the same errors share one list of them."""
    distinct = {repr(found): found for _, found, _ in _findings(tables)}
    parts = [part for k, found in enumerate(distinct.values(), 1) for part in _errors(found, k)]
    return markup.section("errors", "Errors found", *parts) if parts else ""
