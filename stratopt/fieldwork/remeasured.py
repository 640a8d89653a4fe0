"""Columns that a collected sample holds twice: as the frame had them, and as answered."""

from typing import NamedTuple

import pandas as pd

from stratopt.frames.sample_columns import OUTCOME_COLUMN

from .unit_check import Record, column_if_any


class Remeasured(NamedTuple):
    name: str  # in the frame
    from_frame: str  # the sample's column of the frame's values
    answer: str  # and that of the answers


def _by_ending(sample: pd.DataFrame) -> list[Remeasured]:
    names = [str(name) for name in sample.columns]
    return [
        *(Remeasured(name, name, f"{name}_answer") for name in names),
        *(Remeasured(name, f"{name}_frame", name) for name in names),
    ]


def remeasured_columns(
    sample: pd.DataFrame, record: Record | None, prefix: str
) -> list[Remeasured]:
    """The variables that a sample holds twice: as in the frame, and as answered.

    The record lists them. Without it, they are known by the endings that `collect` gives.
    """
    if (listed := (record or {}).get("collected", {}).get("remeasured")) is not None:
        candidates = [Remeasured(**names) for names in listed]
    elif prefix + OUTCOME_COLUMN in sample:
        present = set(map(str, sample.columns))
        candidates = [pair for pair in _by_ending(sample) if {*pair[1:]} <= present]
    else:
        return []
    found = []
    for name, *columns in candidates:
        from_frame, answer = (column_if_any(sample, column) for column in columns)
        if None not in (from_frame, answer) and not sample[from_frame].equals(sample[answer]):
            found.append(Remeasured(name, str(from_frame), str(answer)))
    return found
