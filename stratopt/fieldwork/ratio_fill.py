"""Choosing the donors whose ratio of y to x fills in each missing value."""

from functools import partial

import numpy as np

from stratopt.base.array_types import Floats, Mask
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import notify
from stratopt.frames.labels import Groups
from stratopt.frames.units import rows_text

from .known_sizes import named, row_counts
from .sampling_weights import Sampling
from .variables import SampleVariable
from .weighting_steps import RatioFill


def fill_by_ratio(
    y: Floats, size: SampleVariable, strata: Groups, sampling: Sampling, donors: Mask, gaps: Mask
) -> tuple[Floats, list[RatioFill]]:
    """y with its gaps filled, and the steps that allow for that."""
    if (bad := (donors | gaps) & ~(np.isfinite(size.values) & (size.values >= 0))).any():
        raise InputError(
            f"missing='ratio' needs a size of 0 or more for every unit, and {size.title} has "
            f"{counted(bad.sum(), 'missing, infinite or negative value')} ({rows_text(bad)}). "
            "Correct them, or use missing='reweight'."
        )
    codes, x, known = strata.codes, np.where(donors | gaps, size.values, 0), np.where(donors, y, 0)
    thin = row_counts(codes[donors & (x > 0)], strata) < 2  # too few to show the ratio's error
    within_stratum, pooled = gaps & ~thin[codes], gaps & thin[codes]
    step_of = partial(RatioFill, codes, weight=sampling.weight, x=x, y=known, fpc=sampling.fpc)
    steps = []
    if within_stratum.any():
        steps.append(step_of(codes, donors & ~thin[codes], within_stratum))
    if pooled.any():
        if np.count_nonzero(x[donors]) < 2:
            raise InputError(
                f"missing='ratio' needs two units with a value and a positive {size.name!r}. Use "
                "missing='reweight'."
            )
        notify(
            f"Stratum {named(strata, row_counts(codes[pooled], strata) > 0)} has under two "
            "respondents with a size, so its gaps are filled with the whole sample's ratio."
        )
        steps.append(step_of(np.zeros_like(codes), donors, pooled))
    for step in steps:
        y = np.where(step.filled, step.predicted(), y)
    return y, steps
