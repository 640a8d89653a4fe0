"""A table of limits: a row for each variable and domain, with its CV."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from stratopt.base.errors import InputError
from stratopt.base.formatting import listing
from stratopt.base.name_matching import matches
from stratopt.frames.columns import as_frame, find_column
from stratopt.frames.labels import plain_label

from .goal import checked_cv


def _table_cv(value: Any, row: int) -> float:
    if isinstance(value, str):
        text = value.strip().replace(",", ".")
        with suppress(ValueError):
            value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    return checked_cv(f"cv in row {row} of limits", value)


def read_limits(limits: Any) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows of a table of limits, with None for a blank, and its domain columns."""
    table = pd.DataFrame(limits) if isinstance(limits, list) else as_frame(limits)
    try:
        y, cv = find_column(table, "y"), find_column(table, "cv")
    except InputError as error:
        raise InputError(f"limits needs the columns y and cv. {error}") from None
    if not len(table):
        raise InputError("limits has no rows. Give a row for each limit.")
    names, rows = [name for name in table.columns if name not in (y, cv)], []
    for number_, row in enumerate(table.astype(object).to_dict("records"), 1):
        cells = {
            k: None if pd.isna(row[k]) or not str(row[k]).strip() else plain_label(row[k])
            for k in (y, *names)
        }
        rows.append(
            {"y": cells[y], **{str(k): cells[k] for k in names}, "cv": _table_cv(row[cv], number_)}
        )
    return rows, list(map(str, names))


def in_domains(
    rows: list[dict[str, Any]], columns: list[str], by: Sequence[str]
) -> list[dict[str, Any]]:
    """The rows, with each domain column called as the design calls it."""
    places = {name: matches(list(by), name) for name in columns}
    if strange := [name for name, found in places.items() if not found]:
        raise InputError(
            f"limits has a column {listing(map(repr, strange))}, which is no domain of this "
            "design. Name it in by (stratify_domains), or remove it."
        )
    names = {name: by[found[0]] for name, found in places.items()}
    return [{names.get(name, name): cell for name, cell in row.items()} for row in rows]


def domain_of(row: dict[str, Any], columns: Sequence[str]) -> tuple[str | None, ...] | None:
    """The labels of the domain that a row limits; None for the whole population."""
    labels = tuple(None if row.get(name) is None else str(row[name]) for name in columns)
    return labels if any(label is not None for label in labels) else None
