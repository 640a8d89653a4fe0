"""A design's own units, found in a frame that is shown to be the one it was built on."""

from collections.abc import Hashable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ..assignment import Ints, assign
from ..columns import numeric_column, stored_column
from ..design import Design
from ..errors import InputError
from ..fingerprints import labelled_digest, values_digest
from ..groups import group_rows
from ..selection import as_units, frame_difference, wrong_frame
from ..units import Floats


class Matched(NamedTuple):
    frame: pd.DataFrame  # as given
    rows: Ints  # those that are in a stratum; the arrays below have an item for each
    stratum: Ints
    x: Floats | None
    weights: Floats | None


def column_of(frame: pd.DataFrame, name: Any) -> Hashable | None:
    """The column that a design's settings name, if this frame has it."""
    if not isinstance(name, str):
        return None
    try:
        return stored_column(frame, name)
    except InputError:
        return None


def refuse(design: Design, cause: str) -> NoReturn:
    raise InputError(f"{wrong_frame(design, cause)}, or make a design for this one.")


def _weighted_digest(design: Design, frame: pd.DataFrame, x: Floats, weights: Floats) -> int:
    if design.kind != "domains":
        return values_digest(x, weights)
    groups = group_rows(frame, design.settings["by"])
    parts = [values_digest(x[rows], weights[rows]) for rows in groups.positions()]
    return labelled_digest(zip(groups.labels, parts, strict=True))


def match(design: Design, data: Any, x: Hashable | None = None) -> Matched:
    frame = as_units(data, design)
    rows, weights, counted = np.arange(len(frame)), None, frame
    if (weight := column_of(frame, design.settings.get("weight"))) is not None:
        weights = numeric_column(frame, weight)
        rows = np.flatnonzero(weights > 0)
        counted = frame.iloc[rows]
    stratum, values, digest = assign(design, counted, x)
    inside = stratum > 0
    rows, stratum = rows[inside], stratum[inside]
    values = None if values is None else values[inside]
    if weights is not None and values is not None:
        weights = weights[rows]
        digest = _weighted_digest(design, counted[inside], values, weights)
    sizes = np.bincount(stratum - 1, weights, len(design._columns["stratum"]))
    if cause := frame_difference(design, sizes, digest):
        refuse(design, cause)
    return Matched(frame, rows, stratum, values, weights)
