"""`allocate` and `allocate_sizes` under a limit for each of several variables and domains."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stratopt.allocation.demands import Figures
from stratopt.allocation.fixed_strata import allocate_strata
from stratopt.allocation.several_cvs import Sized
from stratopt.base.deadline import Deadline
from stratopt.designs.record import TABLE_COLUMNS, Sections
from stratopt.frames.labels import Label
from stratopt.requests.fixed_strata import AllocationOptions
from stratopt.requests.study import Study

from .aims import aims_of, demands_of, precision_rows, unmet, variable_columns
from .engines import FIXED_STRATA, goal_features, refusal


def allocate_limits(
    study: Study, figures: Figures, domains: Sequence[tuple[Label, ...]], request: AllocationOptions
) -> tuple[Sized, Sections, dict[str, list[Any]]]:
    """Sample sizes, their bound, and what the design says of them. Each stratum has its labels."""
    is_by_rule = request.rule(has_spread=True) != "neyman"
    features = goal_features(study.goal, len(study.variables))
    features["an allocation other than Neyman's"] = is_by_rule
    features["a fixed n or budget beside CV limits"] |= request.rate is not None
    if error := refusal(FIXED_STRATA, features):
        raise error
    strata, starts = figures.strata, np.arange(len(figures.strata.size) + 1)
    demands, aims, _ = demands_of(study, aims_of(study, domains), figures, starts)
    limited = demands.limited(figures, starts)
    sized = allocate_strata(limited, Deadline(request.seconds()))
    if sized.cost == np.inf:
        causes = {"max_n": strata.most < strata.size, "response_rate": strata.response < 1}
        names = [name for name, binds in causes.items() if binds.any()]
        raise unmet(aims, limited.used(strata.most), names, is_proven=True)
    prices = limited.marginal_prices(sized.prices)
    rows = precision_rows(study, aims, figures, starts, sized.units, prices)
    sections = Sections(None, precision=rows, domain_columns=study.domain_columns or ())
    taken = (*TABLE_COLUMNS, *study.domain_columns)
    return sized, sections, variable_columns(study, figures, taken)
