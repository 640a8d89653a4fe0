"""A domain's strata as the kernels take them: a STAGE holds one stratum's limits and rates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stratopt.models.forms import LogLinear
from stratopt.requests.settings import Settings
from stratopt_kernels.costs import SAMPLED, TAKE_ALL, TAKE_NONE
from stratopt_kernels.table import ABOVE, CERTAIN, MAIN

Stage = tuple[float, ...]  # the fields of STAGE, in order
ANY_ROW = 2**62  # as the last row at which a stratum may start


def _stage(
    settings: Settings, h: int, kind: int, parts: int = 0, is_certain: bool = False
) -> Stage:
    """A stage with stratum h's rates. It is cut from the main part, unless it is whole `parts`."""
    cost, response, survival = (
        rate[h] if isinstance(rate, Sequence) else rate for rate in settings.per_stratum().values()
    )
    if is_certain and settings.certainty_response_rate is not None:
        response = settings.certainty_response_rate
    min_n, max_n = settings.min_n, (settings.max_n if kind == SAMPLED else None) or np.inf
    min_size, min_distinct = max(settings.min_size, min_n), settings.min_distinct
    if kind == TAKE_NONE:
        min_n, max_n, min_size, min_distinct = 0, 0, 0, 1
    is_lowest = kind == TAKE_NONE or (h == 0 and not settings.take_none)
    return (
        *(kind, 0, 0 if is_lowest else ANY_ROW),
        *(min_n, max_n, min_size, min_distinct, settings.ddof),
        *(cost, response, survival, settings.bias_penalty),
        *(0.0, parts == 0, parts),
    )


def cut_stages(settings: Settings, has_above: bool) -> list[Stage]:
    """The strata to be cut: any take-none one, the sampled ones, and any forced take-all."""
    whole = settings.take_all
    if settings.method == "lh" and settings.strata > 1:
        whole = max(whole, 1)
    stages = [_stage(settings, 0, TAKE_NONE)] if settings.take_none else []
    for h in range(settings.strata - 1 if has_above else settings.strata):
        stages.append(_stage(settings, h, SAMPLED if h < settings.strata - whole else TAKE_ALL))
    return stages


def aside_stages(settings: Settings, has_above: bool, has_certain: bool) -> list[Stage]:
    """The strata that are fixed before any search. They share the top stratum's rates."""
    stages = [_stage(settings, -1, TAKE_ALL, 1 << ABOVE)] if has_above else []
    if has_certain:
        stages.append(_stage(settings, -1, TAKE_ALL, 1 << CERTAIN, is_certain=True))
    return stages


def whole_stage(settings: Settings, is_certain: bool) -> Stage:
    """A domain too small to be cut is one stratum. `is_certain`: all its units are certain."""
    return _stage(settings, -1, TAKE_ALL, 1 << MAIN | 1 << ABOVE | 1 << CERTAIN, is_certain)


def with_fewer_strata(settings: Settings, strata: int, **changes: Any) -> Settings:
    """The settings for a domain with room for fewer strata: it keeps the top ones' rates."""

    def top(rates: Any) -> Any:
        return rates[-strata:] if isinstance(rates, tuple) else rates

    model = settings.model
    if isinstance(model, LogLinear):
        model = replace(model, survival=top(model.survival))
    return replace(
        settings,
        strata=strata,
        take_all=min(settings.take_all, strata - 1),
        model=model,
        cost=top(settings.cost),
        response_rate=top(settings.response_rate),
        **changes,
    )
