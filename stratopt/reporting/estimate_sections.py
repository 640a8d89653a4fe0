"""Tables of estimates: checking them, showing them, and saying how each was made."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import listing, percent, short_number
from stratopt.base.notices import notify
from stratopt.estimation.workings import KEY, MISSTATEMENT, figure_texts
from stratopt.files.write.cell_text import json_rows
from stratopt.frames.columns import as_frame, is_table, numeric_column
from stratopt.plots.estimates import PLOTTED_COLUMNS, estimates_title, plot_estimates

from . import markup
from .book_section import money
from .wording import exact_percent

_FIGURES = ("estimate", "se", "ci_low", "ci_high", "cv", "deff", "df")
_NUMBERS = (*_FIGURES, "sample_size", "confidence", "x_total", *MISSTATEMENT)
_TITLES = {
    "ci_low": "lower limit",
    "ci_high": "upper limit",
    "cv": "CV",
    "sample_size": "n",
    "misstatement_limit": "its upper limit",
}
_MOST_PICTURES = 3  # of one table
_SUPPLIED = (
    "This table is shown as it was supplied. The report does not know how it was made, from which "
    "sample, or with which notices."
)
_KEY_TO_COLUMNS = (
    "se is the standard error, deff the variance over that of simple random sampling, and df the "
    "degrees of freedom. The report shows what estimate computed."
)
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
    tables = [
        as_frame(table) for table in ([estimates] if is_table(estimates) else as_list(estimates))
    ]
    for table in tables:
        if lacking := [name for name in _FIGURES if name not in table.columns]:
            raise InputError(
                f"The estimates have no column {listing(lacking)}. Give a table from estimate."
            )
        if table.empty:
            raise InputError("The estimates have no rows. Give a table from estimate.")
    return [Estimates(table, _workings(table, record)) for table in tables]


def _with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """A file's figures may still be text."""
    names = table.columns.intersection(list(_NUMBERS))
    return table.assign(**{name: numeric_column(table, name) for name in names})


def estimate_rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """A table of estimates as rows that JSON can hold."""
    return json_rows(_with_numbers(table))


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
    if "y" in cells and len(set(cells.get("stat", ()))) == 1:  # the title says it
        del cells["stat"]
    common = ("confidence", "interval", "estimator", "x_total")
    shared = [name for name in common if len(set(cells.get(name, ()))) == 1]
    note = "; ".join(f"{name}: {cells.pop(name)[0]}" for name in shared)
    after = markup.paragraph(f"{note[:1].upper()}{note[1:]}.", "aside") if note else ""
    return markup.table(cells, f"estimates-{number}", left) + after


def _method(table: pd.DataFrame, workings: dict[str, Any]) -> str:
    options, command = workings["options"], workings.get("command", {})
    estimator = options.get("estimator", "expansion" if "estimator" in table.columns else "")
    totals = set(_figure_cells(table, "x_total")) if "x_total" in table.columns else set()
    source = "as given" if "x_total" in options else "from the design"
    source = "from the frame" if workings["uses_frame"] and "x_total" not in options else source
    known = f"{totals.pop() if len(totals) == 1 else 'In the table'}, {source}" if totals else ""
    found = {
        "Sample": command.get("file", ""),
        "Estimator": _ESTIMATORS.get(estimator, "").format(x=options.get("x")),
        "Denominator": str(options["x"]) if options.get("stat") == "ratio" else "",
        "Known total (x_total)": known,
        "Post-strata": ", ".join(map(str, as_list(options.get("post_stratum")))),
        "Finite population correction": "None" if options.get("fpc") is False else "",
        "Missing values": _MISSING.get(options.get("missing"), ""),
    }
    return markup.facts(found)


def methods_section(tables: Sequence[Estimates]) -> str:
    parts = []
    for number, estimates in enumerate(tables, 1):
        if estimates.workings is not None:
            parts.append(markup.subheading(_title(estimates, number, tables)))
            parts.append(_method(estimates.table, estimates.workings))
    return markup.section("estimates", "How the estimates were made", *parts) if parts else ""


def label_names(table: pd.DataFrame) -> list[Any]:
    """The columns that say which domain, category or quantile a row is for."""
    leading = table.columns[: table.columns.tolist().index("estimate")]
    return [name for name in leading if name not in ("y", "stat")]


def _title(estimates: Estimates, number: int, tables: Sequence[Estimates]) -> str:
    table, workings = estimates
    if not {"y", "stat"} <= set(table.columns) or table["stat"].nunique() != 1:
        return f"Table {number}"
    subject = estimates_title(table, {} if workings is None else workings["options"])
    return subject if len(tables) == 1 else f"Table {number}. {subject}"


def _pictures(estimates: Estimates) -> list[str]:
    """One for each of the first few variables. A table that was only supplied gets none."""
    table, workings = estimates
    if workings is None or not set(PLOTTED_COLUMNS) <= set(table.columns):
        return []
    table = _with_numbers(table)
    table.attrs = {KEY: workings}
    return [
        markup.picture(partial(plot_estimates, table[table["y"] == y]), f"The estimates of {y}")
        for y in table["y"].unique()[:_MOST_PICTURES]
    ]


def shown_estimates(tables: Sequence[Estimates], has_picture: bool) -> list[str]:
    """Each table under its title, with pictures where it has several rows for a variable.

    If none has, the first is drawn, unless the findings already have a picture.
    """
    drawn = [k for k, (table, _) in enumerate(tables) if label_names(table)]
    if not drawn and not has_picture:
        drawn = [0]
    parts = []
    for place, estimates in enumerate(tables):
        parts.append(markup.subheading(_title(estimates, place + 1, tables)))
        if estimates.workings is None:
            parts.append(markup.paragraph(_SUPPLIED, "warning"))
        if place in drawn:
            parts += _pictures(estimates)
        parts.append(_estimate_table(estimates.table, place + 1))
    return [*parts, markup.paragraph(_KEY_TO_COLUMNS, "aside")] if tables else []


def estimate_notices(tables: Sequence[Estimates]) -> dict[str, str]:
    """Each notice once, and its text with the tables that it is about, unless that is all."""
    numbers: dict[str, list[int]] = {}
    for number, (_, workings) in enumerate(tables, 1):
        for notice in dict.fromkeys(workings["notices"] if workings else ()):
            numbers.setdefault(notice, []).append(number)
    texts, openings = {}, set()
    for notice, about in numbers.items():
        # Notices that name the same units may differ only in what follows the list.
        opening, _, rest = notice.partition("). ")
        is_repeat = rest and opening.startswith("No value from") and opening in openings
        text = f"For the same take-all units: {rest}" if is_repeat else notice
        openings.add(opening)
        where = f"{'Table' if len(about) == 1 else 'Tables'} {listing(about, len(about))}: "
        texts[notice] = text if len(about) == len(tables) else where + text
    return texts
