"""Refusing a design document that is damaged."""

import math
from collections import Counter
from itertools import pairwise
from typing import Any, NoReturn

from stratopt.base.errors import InputError
from stratopt.base.json_file import check_format, schema_fault
from stratopt.base.limits import MAX_CATEGORICAL_STRATA
from stratopt.frames.labels import label_key

_FORMAT = 3  # the highest that can be read


def _damaged(reason: str) -> NoReturn:
    raise InputError(
        f"The design document is damaged: {reason}. Restore it, or make the design again."
    )


def _check_schema(content: dict[str, Any]) -> None:
    rows = content["table"]
    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        if len(rows) > MAX_CATEGORICAL_STRATA:
            _damaged(f"it has more than {MAX_CATEGORICAL_STRATA:,} strata")
        # The validator is slow, so it sees one row for each combination of keys and types.
        kinds = {(*row, *map(type, row.values())): row for row in rows}
        content = {**content, "table": list(kinds.values())}
    if fault := schema_fault(content, "design"):
        _damaged(fault)


def _check_strata(content: dict[str, Any]) -> None:
    rows = content["table"]
    if any(row.keys() != rows[0].keys() for row in rows):
        _damaged("the rows of its table have different columns")
    if [row["stratum"] for row in rows] != list(range(1, len(rows) + 1)):
        _damaged("its strata are not numbered from 1")
    for row in rows:
        size = math.inf if row["population_size"] is None else row["population_size"]
        taken = row["sample_size"]
        if not (taken == 0 if row.get("take_none") else 1 <= taken <= size):
            _damaged(f"stratum {row['stratum']} samples {taken} of {size} units")
    for name in ("population_size", "sample_size"):
        if content[name] is not None and content[name] != sum(row[name] or 0 for row in rows):
            _damaged(f"its strata do not add up to its {name}")
    if not set(content["details"].get("label_columns", ())) <= rows[0].keys():
        _damaged("its table lacks a label column")
    if content["kind"] == "boxes":
        widths = [len(box) if box else None for box in content["details"]["boxes"]]
        if len(widths) != len(rows) or set(widths) - {None} != {len(content["settings"]["x"])}:
            _damaged("its boxes do not match its strata")
    if content["kind"] in ("size", "distribution"):
        boundaries = content["boundaries"]
        cut = [row for row in rows if not row.get("certainty")]
        if len(boundaries) != len(cut) - 1 or any(a >= b for a, b in pairwise(boundaries)):
            _damaged("its boundaries do not match its strata")
        for boundary, (below, above) in zip(boundaries, pairwise(cut), strict=True):
            if None not in (low := below["upper"], high := above["lower"]) and not (
                low <= boundary <= high
            ):
                _damaged(f"the boundary {boundary} does not lie between its strata")


def _check_cells(content: dict[str, Any]) -> None:
    cells, names = content["details"]["cells"], content["details"]["cell_columns"]
    if not set(names) <= cells.keys() or len(set(map(len, cells.values()))) > 1:
        _damaged("its table of cells lacks a column, or part of one")
    if len(content["settings"].get("stratum", names)) != len(names):
        _damaged("its cells do not have a label for each stratum column")
    if any(type(value) not in (str, int, float, bool) for name in cells for value in cells[name]):
        _damaged("its table of cells has a value that is no label or number")
    labels = set(map(label_key, zip(*(cells[name] for name in names), strict=True)))
    if len(labels) < len(cells["stratum"]):
        _damaged("it lists a cell twice")
    sizes: Counter[int] = Counter()
    for stratum, size in zip(cells["stratum"], cells["population_size"], strict=True):
        if type(stratum) is not int or type(size) is not int:
            _damaged("a cell's stratum or size is not a whole number")
        sizes[stratum] += size
    if dict(sizes) != {row["stratum"]: row["population_size"] for row in content["table"]}:
        _damaged("its cells do not add up to its strata")


def check_design(content: Any) -> None:
    check_format(content, "design document", "table", _FORMAT)
    _check_schema(content)
    _check_strata(content)
    if "cells" in content["details"]:
        _check_cells(content)
