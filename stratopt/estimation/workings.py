"""How a table of estimates came about: what a report needs to show it and to repeat it.

They travel in the table's `attrs`, and the command writes them beside the table's file.
"""

import os
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Mask
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.json_file import check_format, read_json
from stratopt.base.notices import collected, notify
from stratopt.fieldwork.answer_columns import is_blank
from stratopt.fieldwork.outcomes import RESPONDED
from stratopt.fieldwork.unit_check import unit_names
from stratopt.fieldwork.variables import SampleVariable
from stratopt.fieldwork.weighting_steps import group_sums
from stratopt.fieldwork.weights import Fieldwork, Weighted
from stratopt.files.write.cell_text import json_value, plain
from stratopt.frames.columns import numeric_column
from stratopt.frames.labels import label_text
from stratopt.version import __version__

from .request import EstimateRequest

KEY = "workings"
MISSTATEMENT = ("misstatement", "misstatement_limit")  # columns beside audited values
_PARTS = {"options": dict, "figures": str, "errors": list, "notices": list}
_MOST_LISTED, _MOST_STRATA = 500, 200


def workings_path(table_path: str | os.PathLike[str]) -> Path:
    """The file for a table's workings: total.csv.workings.json for total.csv."""
    return Path(f"{os.fspath(table_path)}.workings.json")


def load_workings(path: Path) -> dict[str, Any]:
    content = read_json(path, "workings file")
    check_format(content, "workings file", "figures")
    if not all(isinstance(content.get(name), kind) for name, kind in _PARTS.items()):
        raise InputError(f"{path} is damaged. Run estimate again, or remove that file.")
    return dict(content)


def figure_texts(table: pd.DataFrame) -> list[str]:
    """Each row's figures, as far as any file keeps them."""
    groups = [("estimate", "ci_low", "ci_high"), MISSTATEMENT]
    with collected():  # no row of it is a total of others
        rows = [
            row
            for names in groups
            if names[-1] in table.columns
            for row in zip(*(numeric_column(table, name) for name in names), strict=True)
        ]
    return [
        "/".join(f"{value:.10g}" if np.isfinite(value) else "" for value in row) for row in rows
    ]


def has_frame_values(table: pd.DataFrame) -> Mask:
    """The rows whose note says that they estimate the frame's values, and not the answers."""
    results = table.iloc[:, table.columns.tolist().index("estimate") :]  # a domain may be "note"
    if "note" not in results:
        return np.zeros(len(table), np.bool_)
    return ~is_blank(results["note"])


def _options(request: EstimateRequest) -> dict[str, Any]:
    """The request's options that are not at their defaults, except any tables."""
    options = {}
    for option in fields(request):
        value = getattr(request, option.name)
        if option.name in ("sample", "frame", "draw") or value is None:
            continue
        if isinstance(value, Mapping | pd.Series):
            value = {label_text(as_list(label)): item for label, item in value.items()}
        elif not isinstance(value, str) and np.iterable(value):
            value = list(value)
        value = json_value(plain(value))
        if option.default is MISSING or value != option.default:
            options[option.name] = value
    return {"y": options.pop("y"), **options}


def errors_found(
    request: EstimateRequest, fieldwork: Fieldwork, variable: SampleVariable, weighted: Weighted
) -> list[dict[str, Any]]:
    """The errors by stratum and by item, where y is plainly an audit's errors or audited values."""
    size, groups = fieldwork.size, fieldwork.strata.groups
    if request.stat not in ("mean", "total") or len(groups.labels) > _MOST_STRATA:
        return []
    responded = fieldwork.outcome[weighted.kept] == RESPONDED
    has_gaps = (responded & ~weighted.usable).any()
    seen = responded & weighted.usable & ~np.isnan(variable.values[weighted.kept])
    rows, y = weighted.kept[seen], weighted.y[seen]
    book = np.full(len(rows), np.nan) if size is None else size.values[rows]
    is_gamma, record = request.interval == "gamma", fieldwork.record
    follows_book = (y == book).sum() > (y == 0).sum()
    is_audited = bool(request.estimator) if is_gamma else follows_book
    if follows_book and not is_audited and size is not None and size.name != variable.name:
        notify(
            f"{variable.title} mostly equals {size.name!r}, and the gamma limit takes it for "
            "errors. If it holds audited values, give estimator='difference' and x."
        )
    if not is_audited and y.any() and np.isin(y, (0, 1)).all():  # marks, and not amounts
        return []
    errors = book - y if is_audited else y
    wrong = np.flatnonzero(errors != 0)
    if not is_gamma:
        is_planned = record is not None and "audit" in record["design"]["details"]
        is_checked = request.estimator and is_audited and 2 * len(wrong) < len(y)
        if size is None or size.name == variable.name or not (is_planned or is_checked):
            return []
    codes, count = groups.codes[rows], len(groups.labels)
    columns = {
        "examined": np.ones(len(rows)),
        "book_value": book,
        "errors": (errors != 0).astype(np.float64),
        "overstated": np.maximum(errors, 0),
        "understated": np.maximum(-errors, 0),
        "projected": errors * weighted.sampling.weight[seen],
    }
    wrong = wrong[np.argsort(-np.abs(errors[wrong]), kind="stable")][:_MOST_LISTED]
    labels = np.array([label_text(label) for label in fieldwork.strata.titled.labels])
    items = {
        "unit": unit_names(fieldwork.frame, fieldwork.record, rows[wrong]),
        "stratum": labels[codes[wrong]],
        "book_value": book[wrong],
        "error": errors[wrong],
        "weight": weighted.sampling.weight[seen][wrong],
    }
    found = {
        "y": variable.name,
        "x": None if size is None else size.name,
        "is_audited_value": bool(is_audited),
        "is_reused": bool(record and record["reuse"]),
        "is_partial": request.missing == "drop"
        and bool(has_gaps or fieldwork.strata.has_lost_rows),
        "projected_understatement": float(columns["understated"] @ weighted.sampling.weight[seen]),
        "strata": {
            "stratum": labels,
            **{k: group_sums(codes, v, count) for k, v in columns.items()},
        },
        "items": items,
    }
    return [json_value(plain(found))]


def workings(
    request: EstimateRequest,
    fieldwork: Fieldwork,
    table: pd.DataFrame,
    errors: list[dict[str, Any]],
    notices: list[str],
) -> dict[str, Any]:
    record = fieldwork.record or {}
    collected = record.get("collected")
    return {
        "format": 1,
        "version": __version__,
        "options": _options(request),
        "uses_frame": request.frame is not None,
        "sample": record.get("sample"),
        "collected": collected and {k: v for k, v in collected.items() if k != "spare_keys"},
        "figures": " ".join(figure_texts(table)),
        "errors": errors,
        "notices": list(dict.fromkeys(notices)),
    }
