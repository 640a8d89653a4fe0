"""From strata, respondents and post-strata to the weights of one variable."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import InputError, counted, notify
from ..groups import Groups
from ..options import choice
from ..units import Floats
from .sizes import Sizes, named, row_counts, sized_groups
from .strata import Strata
from .variance import Ints, PostStrata, Sampling

_FEW_IN_POST_STRATUM = 20
_SINGLE_UNIT_EFFECTS = {
    "adjust": "Its score is measured from 0, which tends to overstate the standard error.",
    "average": "It is given the average variance of the other strata, which may be far off.",
    "certainty": "It adds no variance, so the standard error is too small.",
}


@dataclass(frozen=True)
class KnownSizes:
    groups: Groups
    size: Floats
    textbook: bool


def read_post_strata(
    frame: pd.DataFrame, strata: Strata, columns: Any, sizes: Sizes | None, post_variance: str
) -> KnownSizes | None:
    textbook = choice("post_variance", post_variance, ("linear", "textbook")) == "textbook"
    if columns is None and sizes is None and not textbook:
        return None
    if columns is None or sizes is None:
        raise InputError("Post-stratification needs both post_stratum and post_stratum_size.")
    if textbook and len(strata.size) > 1:
        raise InputError(
            "The textbook variance holds for a simple random sample, and this one has "
            f"{len(strata.size):,} strata. Leave post_variance out."
        )
    groups, size = sized_groups(frame, columns, sizes, "post_stratum")
    if size.sum() != strata.size.sum():
        notify(
            f"The post-strata hold {size.sum():,.0f} units and the sampled strata "
            f"{strata.size.sum():,.0f}. The estimate is for the {size.sum():,.0f}; check that "
            "every post-stratum has a sampled unit and the right size."
        )
    return KnownSizes(groups, size, textbook)


def weigh(
    strata: Strata, known: KnownSizes | None, kept: Ints, missing: str, single_unit: str
) -> Sampling:
    """The sampling of the rows `kept`, which under reweighting are the only ones that count."""
    codes, drawn = strata.groups.codes[kept], strata.drawn
    if missing == "reweight":
        drawn = row_counts(codes, strata.groups)
        if not drawn.all():
            raise InputError(
                f"No unit of stratum {named(strata.groups, drawn == 0)} has a value, so none can "
                "stand for it. Merge it with another stratum, or use missing='drop'."
            )
    elif known is not None and strata.has_lost_rows:
        raise InputError(
            "Post-stratification needs every row that was drawn. Restore the rows and use by, "
            "or use missing='reweight'."
        )
    post = None if known is None else _post_strata(known, kept)
    sampling = Sampling(codes, strata.size, drawn, single_unit, post)
    if sampling.single.any():
        report_single_units(named(strata.groups, sampling.single), single_unit)
    return sampling


def report_single_units(strata: str, single_unit: str) -> None:
    """An error, unless the user chose what to do about these strata."""
    cause = f"One sampled unit cannot show the variance of stratum {strata}."
    if single_unit == "error":
        raise InputError(
            f"{cause} Merge it with a similar stratum, or choose single_unit (--single-unit): "
            "'adjust' (cautious), 'average' (the other strata's variance) or 'certainty' (none)."
        )
    notify(f"{cause} {_SINGLE_UNIT_EFFECTS[single_unit]}")


def _post_strata(known: KnownSizes, kept: Ints) -> PostStrata:
    groups, codes = known.groups, known.groups.codes[kept]
    held = row_counts(codes, groups)
    least = 2 if known.textbook else 1
    if (short := held < least).any():
        raise InputError(
            f"Post-stratum {named(groups, short)} needs at least {counted(least, 'unit')} with a "
            "value. Merge it with a similar one."
        )
    if (few := (held < _FEW_IN_POST_STRATUM) & (held < known.size)).any():
        notify(
            f"Post-stratum {named(groups, few)} has under {_FEW_IN_POST_STRATUM} sampled units, so "
            "the weights are unstable and the standard error may be too small. Merge small ones."
        )
    return PostStrata(codes, known.size, known.textbook)
