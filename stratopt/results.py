"""Designs as rows of a tidy table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .design import Design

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
    return {
        **{name: getattr(result, name) for name in (*_COUNTS, *_FIGURES, "criterion", "optimal")},
        "boundaries": list(result.boundaries),
        "stratum_sizes": list(result._columns["population_size"]),
        "sample_sizes": list(result._columns["sample_size"]),
        "note": " ".join(result.notices) or None,
        "error": None,
    }


def result_table(rows: list[dict[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
    types: dict[str, Any] = {
        **dict.fromkeys(_COUNTS, "Int64"),
        **dict.fromkeys((*_FIGURES, "gain"), "float64"),
    }
    cells = {name: [row.get(name) for row in rows] for name in columns}
    return pd.DataFrame(
        {name: pd.array(v, types[name]) if name in types else v for name, v in cells.items()},
        copy=False,
    )
