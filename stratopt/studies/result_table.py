"""Designs as rows of a tidy table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats
from stratopt.base.errors import InputError
from stratopt.designs.design import Design
from stratopt.designs.record import StratumTable

_COUNTS = ("population_size", "dropped", "sample_size")
_FIGURES = ("variance", "cv", "cost", "objective", "lower_bound", "gap")
RESULT_COLUMNS = (
    *(*_COUNTS, *_FIGURES[:3], "criterion", *_FIGURES[3:], "optimal"),
    *("boundaries", "stratum_sizes", "sample_sizes", "note", "error"),
)


def result_row(result: Design | str) -> dict[str, Any]:
    """From a design, or from the reason why there is none."""
    if isinstance(result, str):
        return {"optimal": False, "error": result}
    table, details = StratumTable(result), result.details
    return {
        **{name: getattr(result, name) for name in (*_COUNTS, *_FIGURES, "criterion", "optimal")},
        "boundaries": list(result.boundaries),
        "stratum_sizes": list(table.sizes),
        "sample_sizes": list(table.taken),
        "note": " ".join(result.notices) or None,
        "error": None,
        # With a take-none stratum, a design is judged by its error with the bias.
        **({"cv": details["rrmse"], "bias": details["bias"]} if "bias" in details else {}),
    }


def with_bias(columns: Sequence[str], rows: list[dict[str, Any]]) -> list[str]:
    return [*columns, *["bias"] * any("bias" in row for row in rows)]


def result_table(rows: list[dict[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    types: dict[str, Any] = {
        **dict.fromkeys(_COUNTS, "Int64"),
        **dict.fromkeys((*_FIGURES, "gain", "bias"), "float64"),
    }
    columns = with_bias(columns, rows)
    cells = {name: [row.get(name) for row in rows] for name in columns}
    return pd.DataFrame(
        {name: pd.array(v, types[name]) if name in types else v for name, v in cells.items()},
        copy=False,
    )


def require_table(table: Any, function: str, columns: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame) or not {*columns} <= {*table.columns} or table.empty:
        raise InputError(f"This is not a table from {function}. Give what {function} returned.")


def figures_of(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(np.float64, na_value=np.nan)
