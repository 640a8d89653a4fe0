"""The columns that `select` and `collect` add to a sample."""

import pandas as pd

from stratopt.files.own_samples import ROW_COLUMN as ROW_COLUMN
from stratopt.files.own_samples import SAMPLE_COLUMNS as SAMPLE_COLUMNS

OUTCOME_COLUMN = "field_outcome"
OUTCOMES = ("responded", "refused", "out_of_scope")


def sample_prefix(frame: pd.DataFrame) -> str | None:
    """The prefix of the columns that `select` added; None if the frame is no such sample."""
    names = set(map(str, frame.columns))
    prefixes = sorted(name.removesuffix("stratum_size") for name in names)
    return next((k for k in prefixes if {f"{k}stratum_size", f"{k}weight"} <= names), None)
