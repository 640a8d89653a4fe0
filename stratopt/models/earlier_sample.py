"""A sample from `select` or `collect`, as data to learn from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.notices import notify
from stratopt.frames.sample_columns import OUTCOME_COLUMN, OUTCOMES, sample_prefix
from stratopt.frames.units import read_units

from .learner import HistoryRequest


def as_measured(frame: pd.DataFrame, request: HistoryRequest) -> HistoryRequest:
    """The request to learn from a frame, or from a sample with its weights and outcomes.

    As in an estimate, a unit out of scope is 0, and respondents stand for refusals.
    """
    if (prefix := sample_prefix(frame)) is None:
        return replace(request, data=frame)
    if request.weight is None:
        notify(
            f"The data is a sample from select, and is taken unweighted. Give "
            f"weight='{prefix}weight'."
        )
    if not {prefix + OUTCOME_COLUMN, f"{prefix}stratum"} <= set(frame.columns):
        return replace(request, data=frame)
    _, refused, outside = (
        frame[prefix + OUTCOME_COLUMN].isin([outcome]).to_numpy() for outcome in OUTCOMES
    )
    if (absent := refused | outside).any():
        notify(
            "Units out of scope count as 0, and the respondents of a stratum stand for refusals."
        )
    stratum = pd.factorize(frame[f"{prefix}stratum"], use_na_sentinel=False)[0]
    answered, silent = (
        np.bincount(stratum, is_counted)[stratum] for is_counted in (~absent, refused)
    )
    weights = np.where(absent, outside, 1 + silent / np.maximum(answered, 1))
    units = read_units(frame, request.x, {"y": request.y, "weight": request.weight})
    y: Any = pd.Series(
        np.where(absent, 0.0, units.columns["y"]), frame.index, name=units.names["y"]
    )
    weight: Any = weights * units.columns.get("weight", 1.0)
    return replace(request, data=frame, y=y, weight=weight)
