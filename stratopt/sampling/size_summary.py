"""What a record keeps of the frame's size variable, so that an estimate can do without it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.frames.ordering import read_only
from stratopt_kernels.extremes import add_extremes


def summarise(x: Floats, stratum: Ints, count: int) -> Floats:
    """Three rows: each stratum's total, least and greatest value."""
    found = np.tile([0.0, np.inf, -np.inf], (count + 1, 1))
    add_extremes(read_only(x), stratum, found)
    return found[1:].T  # stratum 0 holds the rows that were dropped


def size_summary(name: str, pieces: Iterable[Floats]) -> dict[str, Any]:
    totals, least, greatest = np.stack(list(pieces), 1)
    ends = np.nan_to_num([least.min(0), greatest.max(0)], posinf=0, neginf=0) + 0.0
    return {
        "column": name,
        # The last digits of a sum depend on the order of the rows.
        "total": [float(f"{total:.12g}") for total in totals.sum(0)],
        "lower": ends[0].tolist(),
        "upper": ends[1].tolist(),
    }


def sampled_totals(x: Floats, stratum: Ints, count: int) -> list[float]:
    """Each stratum's total of the drawn units' absolute sizes, by which an edit of them shows."""
    return [float(f"{total:.12g}") for total in np.bincount(stratum, np.abs(x), count + 1)[1:]]
