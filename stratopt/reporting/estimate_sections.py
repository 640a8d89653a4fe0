"""The section on the estimates: how each was made, the errors found, and every notice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing, percent, short_number
from stratopt.base.html_table import table_html
from stratopt.base.notices import notify
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable
from stratopt.estimation.workings import KEY, MISSTATEMENT, figure_texts
from stratopt.files.write.cell_text import json_rows
from stratopt.frames.columns import as_frame, is_table, numeric_column

from . import markup
from .book_section import money
from .wording import exact_percent

_FIGURES = ("estimate", "se", "ci_low", "ci_high", "cv", "deff", "df")
_NUMBERS = (*_FIGURES, "sample_size", "confidence", "x_total", *MISSTATEMENT)
_TITLES = {"ci_low": "lower limit", "ci_high": "upper limit", "cv": "CV", "sample_size": "n"}
_ESTIMATORS = {
    "expansion": "Expansion: each unit's value times its weight",
    "difference": "Difference: the known total of {x}, plus the weighted differences from it",
    "ratio": "Ratio: the known total of {x}, times the sample's combined ratio to it",
    "regression": "Regression on {x}, with the combined slope",
}
_MISSING = {
    "reweight": "The other units of the stratum stand for them",
    "ratio": "Filled in from the unit's size and its stratum's ratio",
    "drop": "Left out",
}


class Estimates(NamedTuple):
    table: pd.DataFrame
    workings: dict[str, Any] | None  # None where it is not known how the table was made


def _workings(table: pd.DataFrame, record: dict[str, Any] | None) -> dict[str, Any] | None:
    if (workings := table.attrs.get(KEY)) is None:
        return None
    if not set(figure_texts(table)) <= set(workings["figures"].split()):
        notify(
            "A table of estimates was changed after estimate made it, so it is shown as supplied."
        )
        return None
    if record is not None and workings.get("sample") not in (None, record["sample"]):
        raise InputError(
            "The estimates are from another sample than the draw record describes. Give the record "
            "of their own sample, or estimate again."
        )
    return dict(workings)


def checked_estimates(estimates: Any, record: dict[str, Any] | None) -> list[Estimates]:
    tables = [as_frame(own) for own in ([estimates] if is_table(estimates) else as_list(estimates))]
    for table in tables:
        if lacking := [name for name in _FIGURES if name not in table.columns]:
            raise InputError(
                f"The estimates have no column {listing(lacking)}. Give a table from estimate."
            )
        if table.empty:
            raise InputError("The estimates have no rows. Give a table from estimate.")
    return [Estimates(table, _workings(table, record)) for table in tables]


def estimate_rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """As JSON holds them. A file's figures may still be text."""
    names = table.columns.intersection(list(_NUMBERS))
    return json_rows(table.assign(**{name: numeric_column(table, name) for name in names}))


def _figure_cells(table: pd.DataFrame, name: str) -> list[str]:
    values = numeric_column(table, name).tolist()
    if name in ("cv", "confidence"):
        return [(percent if name == "cv" else exact_percent)(value) for value in values]
    if name == "x_total":
        return [money(value) for value in values]
    texts = [short_number(value, 3 if name in ("deff", "df") else 6) for value in values]
    return [text.replace("inf", "∞") or "–" for text in texts]


def _estimate_table(table: pd.DataFrame, number: int) -> str:
    cells, left = {}, []
    for name in map(str, table.columns):
        title = _TITLES.get(name, name)
        title = name if title in table.columns else title
        if name in _NUMBERS:
            cells[title] = _figure_cells(table, name)
        else:
            cells[title] = ["" if pd.isna(value) else str(value) for value in table[name].tolist()]
            left.append(title)
    common = ("confidence", "interval", "estimator", "x_total")
    shared = [name for name in common if len(set(cells.get(name, ()))) == 1]
    note = "; ".join(f"{name}: {cells.pop(name)[0]}" for name in shared)
    after = markup.paragraph(f"{note[:1].upper()}{note[1:]}.", "aside") if note else ""
    return table_html(cells, f"estimates-{number}", left) + after


def _method(table: pd.DataFrame, workings: dict[str, Any]) -> str:
    options, command = workings["options"], workings.get("command", {})
    estimator = options.get("estimator", "expansion" * ("estimator" in table.columns))
    totals = set(_figure_cells(table, "x_total")) if "x_total" in table.columns else set()
    source = "as given" if "x_total" in options else "from the design"
    source = "from the frame" if workings["uses_frame"] and "x_total" not in options else source
    known = f"{totals.pop() if len(totals) == 1 else 'In the table'}, {source}" if totals else ""
    found = {
        "Sample": command.get("file", ""),
        "Estimator": _ESTIMATORS.get(estimator, "").format(x=options.get("x")),
        "Known total (x_total)": known,
        "Post-strata": ", ".join(map(str, as_list(options.get("post_stratum")))),
        "Finite population correction": "None" if options.get("fpc") is False else "",
        "Missing values": _MISSING.get(options.get("missing"), ""),
    }
    return markup.facts(found)


def _projection(table: pd.DataFrame, found: dict[str, Any], options: Any, design: Design) -> str:
    """In one sentence, for a total of errors or of audited values against the book's."""
    rows = table[table["y"].astype(str) == found["y"]]
    is_turned = found["is_audited_value"]
    if options.get("stat") != "total" or "by" in options or len(rows) != 1:
        return ""
    if is_turned and "x_total" not in rows.columns:
        return ""
    estimate, low, high = (numeric_column(rows, k)[0] for k in ("estimate", "ci_low", "ci_high"))
    if MISSTATEMENT[1] in rows.columns:
        estimate, high = (numeric_column(rows, name)[0] for name in MISSTATEMENT)
    elif is_turned:
        book = numeric_column(rows, "x_total")[0]
        estimate, high = book - estimate, book - low
    level = options.get("confidence", 0.95)
    level = (1 + level) / 2 if "side" not in options else level
    text = f"From column {found['y']}, the projected misstatement is {money(estimate)}"
    if not np.isfinite(high):
        return markup.paragraph(f"{text}. It has no upper limit here.", "warning")
    text += f", and its one-sided {exact_percent(level)} upper limit is {money(high)}."
    if found["is_partial"]:
        text += " Both cover only part of the population, since missing='drop' left items out."
        return markup.paragraph(text, "warning")
    if options.get("interval") != "gamma":
        text += " That limit is not the gamma limit, and can be far too low where errors are rare."
        return markup.paragraph(text, "warning")
    if found["is_reused"]:
        text += " The plan was reused, so its book value and tolerable amount are another ledger's."
        return markup.paragraph(text, "warning")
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
    return markup.paragraph(text, "verdict" if is_good else "warning")


def projections(tables: Sequence[Estimates], design: Design) -> list[str]:
    return [
        _projection(table, found, workings["options"], design)
        for table, workings in tables
        if workings is not None
        for found in workings["errors"]
    ]


def _cells(columns: dict[str, list[Any]]) -> dict[str, list[str]]:
    def texts(name: str, values: list[Any]) -> list[str]:
        if name in ("stratum", "unit"):
            return [str(value) for value in values]
        counts = name in ("examined", "errors", "weight")
        return [short_number(value) if counts else money(value) for value in values]

    return {name.replace("_", " "): texts(name, values) for name, values in columns.items()}


def _errors(found: dict[str, Any], name: str) -> list[str]:
    strata, items = found["strata"], found["items"]
    sums = {
        k: "All" if k == "stratum" else None if None in v else sum(v) for k, v in strata.items()
    }
    what = (
        f"{found['x']} less {found['y']}" if found["is_audited_value"] else f"column {found['y']}"
    )
    count, shown = int(sum(strata["errors"])), len(items["unit"])
    parts = [
        markup.subheading("Errors found"),
        markup.paragraph(
            f"{counted(count, 'error')} in {counted(sum(strata['examined']), 'item')} examined, "
            f"from {what}. Each is projected with its stratum's weight."
            + f" The {shown:,} largest are listed."
            * (shown < count)
        ),
        table_html(
            _cells({k: [*v, sums[k]] for k, v in strata.items()}),
            f"errors-{name}",
            ["stratum"],
            len(strata["stratum"]),
        ),
    ]
    return parts + [table_html(_cells(items), f"items-{name}", ["unit", "stratum"])] * bool(shown)


def _one_table(estimates: Estimates, number: int, design: Design, is_alone: bool) -> list[str]:
    table, workings = estimates
    parts = [] if is_alone else [markup.subheading(f"Table {number}")]
    if workings is None:
        text = (
            "This table is shown as it was supplied. The report does not know how it was made, "
            "from which sample, or with which notices."
        )
        return [*parts, markup.paragraph(text, "warning"), _estimate_table(table, number)]
    parts += projections([estimates], design)
    parts += [_method(table, workings), _estimate_table(table, number)]
    parts += [markup.paragraph(notice, "warning") for notice in workings["notices"]]
    if not workings["notices"]:
        parts.append(markup.paragraph("estimate gave no notice.", "aside"))
    for place, found in enumerate(workings["errors"], 1):
        parts += _errors(found, f"{number}-{place}")
    return parts


def estimates_section(tables: Sequence[Estimates], design: Design) -> str:
    parts = []
    if design.dropped or StratumTable(design).has("take_none"):
        text = "Units that the design drops or never samples are not covered by its estimates."
        parts.append(markup.paragraph(text, "warning"))
    for number, own in enumerate(tables, 1):
        parts += _one_table(own, number, design, len(tables) == 1)
    text = (
        "se is the standard error, deff the variance over that of simple random sampling, and df "
        "the degrees of freedom. The report shows what estimate computed."
    )
    return markup.section("estimates", "The estimates", *parts, markup.paragraph(text, "aside"))
