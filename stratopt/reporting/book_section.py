"""The section that ties the frame's total to the strata, and to the rows that were left out."""

from typing import Any

import numpy as np

from stratopt.base.errors import StratoptError
from stratopt.designs.design import Design
from stratopt.designs.match_frame import Matched, column_of
from stratopt.designs.record import StratumTable
from stratopt.fieldwork.stratum_titles import stratum_titles
from stratopt.frames.columns import numeric_column

from . import markup

_MOST_STRATA = 200


def money(value: float | None) -> str:
    """To the cent, unless that would hide the value."""
    if value is None or np.isnan(value):
        return "–"
    return f"{value + 0.0:,.2f}" if abs(value) >= 0.1 or not value else f"{value:.3g}"


def _total(frame: Any, name: Any) -> float:
    try:
        return float(np.nansum(numeric_column(frame, column_of(frame, str(name)))))
    except StratoptError:  # rows that were filtered out need not hold numbers
        return np.nan


def _rest(whole: float, part: float) -> float:
    """Sums in another order differ in their last digits, and that is no amount."""
    return 0.0 if abs(whole - part) <= 1e-12 * abs(whole) else whole - part


def book_section(design: Design, units: Matched | None, x: Any, whole_file: Any) -> str:
    """The section that reconciles the strata's totals with the frame.

    `whole_file` is the frame before `where`, if that left rows out.
    """
    table, name = StratumTable(design), x or design.settings.get("x")
    if units is None or units.x is None or units.weights is not None or table.count > _MOST_STRATA:
        return ""
    totals, taken = np.bincount(units.stratum - 1, units.x, table.count), np.array(table.taken)
    sizes, sampled = np.array(table.sizes), taken > 0
    titles = stratum_titles(design.to_dict(), table["stratum"])
    rows: list[tuple[str, int, int | None, float]] = [
        (
            f"Stratum {titles[h]}" + (", taken whole" if taken[h] == sizes[h] else ""),
            sizes[h],
            taken[h],
            totals[h],
        )
        for h in np.flatnonzero(sampled)
    ]
    marked = len(rows)
    rows.append(("Sampled from", sizes[sampled].sum(), taken.sum(), totals[sampled].sum()))
    rows += [
        (f"Left out: stratum {titles[h]}, never sampled", sizes[h], None, totals[h])
        for h in np.flatnonzero(~sampled)
    ]
    in_frame = totals.sum() if name is None or not design.dropped else _total(units.frame, name)
    if design.dropped:
        rows.append(
            ("Left out: a missing value", design.dropped, None, _rest(in_frame, totals.sum()))
        )
    count, total = len(units.frame), in_frame
    if whole_file is not None and len(whole_file) > count:
        count, total = len(whole_file), _total(whole_file, name)
        rows.append(
            ("Left out: filtered by where", count - len(units.frame), None, _rest(total, in_frame))
        )
    if len(rows) > marked + 1:
        rows.append(("All rows", count, None, total))
    cells = {
        "part": [row[0] for row in rows],
        "rows": [f"{row[1]:,}" for row in rows],
        "sample": ["" if row[2] is None else f"{row[2]:,}" for row in rows],
        f"total of {name or 'x'}": [money(row[3]) for row in rows],
    }
    left_out = dict.fromkeys(range(marked + 1, len(rows)), "sum")  # a fold must not hide them
    text = "No estimate or limit covers the rows that were left out." if left_out else ""
    return markup.section(
        "book",
        "Book totals, and rows left out",
        markup.table(cells, "totals", ["part"], {**left_out, marked: "marked"}),
        markup.paragraph(text or "No row was left out.", "aside"),
    )
