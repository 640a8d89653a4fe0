"""A design's own units, found in a frame that is shown to be the one it was built on."""

from collections.abc import Hashable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.formatting import flag_of
from stratopt.frames.columns import as_frame, is_table, numeric_column, stored_column, to_numbers
from stratopt.frames.fingerprints import fingerprint_text

from .assign_rows import assign
from .design import Design
from .record import Sections, StratumTable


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


def _unit_counts(design: Design, frame: pd.DataFrame) -> Floats | None:
    """How many units each row of a frequency table stands for; None for a list of units."""
    if (name := column_of(frame, design.settings.get("weight"))) is None:
        return None
    counts = numeric_column(frame, name)
    # A table whose rows were repeated for a draw still has its column of counts.
    is_repeated = not design.dropped and counts.sum() > len(frame) == design.population_size
    return None if is_repeated else counts


def match(design: Design, data: Any, x: Hashable | None = None) -> Matched:
    frame = as_units(data, design.settings.get("x"))
    rows, counted = np.arange(len(frame)), frame
    if (weights := _unit_counts(design, frame)) is not None:
        rows = np.flatnonzero(weights > 0)
        counted, weights = frame.iloc[rows], weights[rows]
    stratum, values, digest = assign(design, counted, x, weights=weights)
    inside = stratum > 0
    rows, stratum = rows[inside], stratum[inside]
    values = None if values is None else values[inside]
    weights = None if weights is None else weights[inside]
    sizes = np.bincount(stratum - 1, weights, StratumTable(design).count)
    if cause := frame_difference(design, sizes, digest):
        refuse(design, cause)
    return Matched(frame, rows, stratum, values, weights)


def frame_difference(design: Design, sizes: Any, digest: int) -> str | None:
    """How a frame with these stratum sizes differs from the design's own, if it does."""
    if sizes.sum() != design.population_size:
        return f"it has {sizes.sum():,.0f} usable units, not {design.population_size:,}"
    same_sizes = sizes.tolist() == StratumTable(design).sizes
    if not same_sizes or fingerprint_text(digest) != design.fingerprint:
        return "its values or labels differ"
    return None


def wrong_frame(design: Design, cause: str) -> str:
    flags = [
        f" {flag_of(name)} {value!r}"
        for name, values in (Sections.of(design).reading or {}).items()
        for value in as_list(values)
    ]
    reading = f"with{''.join(flags)}" if flags else "with the same options"
    return (
        f"This is not the frame that the design was built on: {cause}. "
        f"Give that frame, read {reading}"
    )


def as_units(frame: Any, x: str | None) -> pd.DataFrame:
    if is_table(frame) or isinstance(frame, str):
        return as_frame(frame)
    index = frame.index if isinstance(frame, pd.Series) else None
    return pd.DataFrame({x or "x": to_numbers(frame, "x")}, index)
