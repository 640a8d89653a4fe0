"""`allocate` and `allocate_sizes` under a limit for each of several variables and domains."""

from dataclasses import replace

import numpy as np

from stratopt.allocation.demands import Figures
from stratopt.allocation.fixed_strata import allocate_strata
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.designs.record import TABLE_COLUMNS
from stratopt.requests.fixed_strata import AllocationOptions
from stratopt.requests.study import Study

from .aims import Aim, aims_of, demands_of, precision_rows, unmet, variable_columns
from .engines import FIXED_STRATA, goal_features, refusal
from .summaries import Summary, SummaryPlan, figures_of


def check_limits(study: Study, request: AllocationOptions) -> None:
    """Refuse the options that several limits cannot be combined with."""
    features = goal_features(study.goal, len(study.variables))
    features["an allocation other than Neyman's"] = request.rule(has_spread=True) != "neyman"
    features["a fixed n or budget beside CV limits"] |= request.rate is not None
    if error := refusal(FIXED_STRATA, features):
        raise error


def census_barriers(strata: Strata) -> list[str]:
    """The options that keep the variance above 0."""
    causes = {"max_n": strata.most < strata.size, "response_rate": strata.response < 1}
    return [name for name, binds in causes.items() if binds.any()]


def with_limits_shown(
    summary: Summary, aims: list[Aim], figures: Figures, starts: Ints, units: Floats, prices: Floats
) -> Summary:
    """With each limit's CV and price, and each variable's columns for the table."""
    study = summary.study
    assert study is not None
    rows = precision_rows(study, aims, figures, starts, units, prices)
    sections = replace(summary.sections, precision=rows, domain_columns=study.domain_columns or ())
    columns = variable_columns(study, figures, (*TABLE_COLUMNS, *study.domain_columns))
    return replace(summary, sections=sections, columns={**summary.columns, **columns})


def plan_for_limits(summary: Summary, request: AllocationOptions) -> SummaryPlan:
    study = summary.study
    assert study is not None
    figures = figures_of(summary, request)
    check_limits(study, request)
    strata, starts = figures.strata, np.arange(len(figures.strata.size) + 1)
    demands, aims, _ = demands_of(study, aims_of(study, summary.domains), figures, starts)
    limited = demands.limited(figures, starts)
    sized = allocate_strata(limited, Deadline(request.seconds()))
    if sized.cost == np.inf:
        raise unmet(aims, limited.used(strata.most), census_barriers(strata), is_proven=True)
    prices = limited.marginal_prices(sized.prices)
    summary = with_limits_shown(summary, aims, figures, starts, sized.units, prices)
    target = study.goal.limits[0]
    return SummaryPlan(
        summary, strata, sized.units, target, "neyman", sized.bound, sized.is_cut_short
    )
