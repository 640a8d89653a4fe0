"""Designs as rows of a tidy table."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError
from stratopt.designs.design import Design

_COUNTS = ("population_size", "dropped", "sample_size")
_FIGURES = ("variance", "cv", "cost", "objective", "lower_bound", "gap")
_FIELDS = (*_COUNTS, *_FIGURES[:3], "criterion", *_FIGURES[3:], "optimal")  # of a Design
RESULT_COLUMNS = (*_FIELDS, "boundaries", "stratum_sizes", "sample_sizes", "note", "error")


def result_columns(results: Sequence[Design | str]) -> dict[str, list[Any]]:
    """A row for each design, or for the reason why there is none."""
    designs = [result for result in results if not isinstance(result, str)]
    columns = {name: list(map(attrgetter(name), designs)) for name in _FIELDS}
    columns["boundaries"] = [list(design.boundaries) for design in designs]
    for name, source in (("stratum_sizes", "population_size"), ("sample_sizes", "sample_size")):
        columns[name] = [design._columns[source][:] for design in designs]
    columns["note"] = [" ".join(design.notices) or None for design in designs]
    if len(designs) < len(results):
        for name, cells in columns.items():
            blank, filled = False if name == "optimal" else None, iter(cells)
            columns[name] = [blank if isinstance(r, str) else next(filled) for r in results]
    columns["error"] = [result if isinstance(result, str) else None for result in results]
    for row, result in enumerate(results):
        # With a take-none stratum, a design is judged by its error with the bias.
        if not isinstance(result, str) and "bias" in result.details:
            if "bias" not in columns:
                columns["bias"] = [None] * len(results)
            columns["cv"][row] = result.details["rrmse"]
            columns["bias"][row] = result.details["bias"]
    return columns


def result_row(result: Design | str) -> dict[str, Any]:
    return {name: cell for name, (cell,) in result_columns([result]).items()}


def with_bias(columns: Sequence[str], rows: list[dict[str, Any]]) -> list[str]:
    return [*columns, "bias"] if any("bias" in row for row in rows) else list(columns)


def typed_table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    """A frame with counts and figures as numbers, even where some or all are missing."""
    typed: dict[str, Any] = dict(columns)
    for name in columns.keys() & {*_COUNTS, *_FIGURES, "gain", "bias", "distribution_objective"}:
        typed[name] = np.array(columns[name], np.float64)
        if name in _COUNTS:
            typed[name] = pd.array(typed[name], "Int64")
    return pd.DataFrame(typed, copy=False)


def result_table(rows: list[dict[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    return typed_table({name: [row.get(name) for row in rows] for name in with_bias(columns, rows)})


def require_table(table: Any, function: str, columns: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame) or not {*columns} <= {*table.columns} or table.empty:
        raise InputError(f"This is not a table from {function}. Give what {function} returned.")


def figures_of(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(np.float64, na_value=np.nan)
