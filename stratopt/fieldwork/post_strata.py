"""Post-strata of known size, checked against the sample."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted
from stratopt.base.notices import notify
from stratopt.frames.labels import Groups

from .known_sizes import named, row_counts, sized_groups
from .outcomes import OUT_OF_SCOPE, REFUSED, RESPONDED
from .request import Weighting
from .weighting_steps import PostStrata

_FEW_IN_POST_STRATUM = 20  # sampled units; with fewer, a notice says that the weights are unsteady
_SAME_SUM = 1e-13  # relative: areas that are added in another order differ in their last digits


@dataclass(frozen=True)
class KnownSizes:
    groups: Groups  # a row with the code -1 is in no post-stratum
    size: Floats
    textbook: bool
    counts_units: bool

    def step(self, kept: Ints, weighted: Ints) -> PostStrata:
        """The weighting step for the rows `kept`, of which some are `weighted`."""
        groups, codes = self.groups, self.groups.codes[weighted]
        held = row_counts(codes[codes >= 0], groups)
        least = 2 if self.textbook else 1
        if (short := held < least).any():
            raise InputError(
                f"Post-stratum {named(groups, short)} needs at least {counted(least, 'unit')} with "
                "a value. Merge it with a similar one."
            )
        few = held < _FEW_IN_POST_STRATUM
        if self.counts_units:
            few &= held < self.size
        if few.any():
            notify(
                f"Post-stratum {named(groups, few)} has under {_FEW_IN_POST_STRATUM} sampled "
                "units, so the weights are unstable and the standard error may be too small. "
                "Merge small ones."
            )
        codes = groups.codes[kept]
        if (codes >= 0).all():
            return PostStrata(codes, self.size, self.textbook)
        # Those rows count for nothing, so their own post-stratum may have any size.
        return PostStrata(codes % (len(self.size) + 1), np.append(self.size, 1.0), self.textbook)


def read_post_strata(
    frame: pd.DataFrame, sizes: Floats, outcome: Ints, request: Weighting, textbook: bool
) -> KnownSizes | None:
    """The post-strata and their known sizes, if any are asked for. `sizes` are the strata's."""
    columns, known = request.post_stratum, request.post_stratum_size
    if columns is None and known is None and not textbook:
        return None
    if columns is None or known is None:
        raise InputError("Post-stratification needs both post_stratum and post_stratum_size.")
    if textbook and len(sizes) > 1:
        raise InputError(
            "The textbook variance holds for a simple random sample, and this one has "
            f"{len(sizes):,} strata. Leave post_variance out."
        )
    # A unit that is filled in needs its post-stratum; one that others stand for does not.
    counts = (outcome == RESPONDED) | ((outcome == REFUSED) & (request.missing == "ratio"))
    outside = outcome == OUT_OF_SCOPE
    read = partial(sized_groups, frame, columns, known, "post_stratum", request.counts_units)
    groups, size = read(counts)
    if not math.isclose(size.sum(), sizes.sum(), rel_tol=_SAME_SUM):
        scope = ", all of them in scope" if outside.any() else ""
        notify(
            f"The post-strata hold {size.sum():,.15g} units and the sampled strata "
            f"{sizes.sum():,.15g}. The estimate is for the {size.sum():,.15g}{scope}; check that "
            "every post-stratum has a sampled unit and the right size."
        )
    elif outside.any():  # the frame's own counts, which include units that are out of scope
        groups, size = read(counts | outside)
    return KnownSizes(groups, size, textbook, request.counts_units)
