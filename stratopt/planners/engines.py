"""What each engine can do. This table picks the engine, and words every refusal.

An engine here only names a search: plan.py runs it. Each feature that one refuses must be a key of
the features that are passed to `refusal`, such as those of `features_of`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stratopt.allocation.strata import cost_step_of
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.models.forms import survival_of
from stratopt.requests.goal import EVERY_DOMAIN, Goal
from stratopt.requests.task import Task

_FINEST_COST_STEP = 1e-3  # of the greatest cost; sharing lists every multiple of the step


class Engine(NamedTuple):
    solves: str  # as it follows "cannot be combined with"
    refuses: Mapping[str, str]  # each feature that it cannot take, and why


_NO_PRICE = "a fixed rule of shares leaves no sample size for the prices of the limits to set"
_ONE_CRITERION = "that method moves the cuts to improve one variance, and here there are several"
_NO_ORDER = "boxes have no order from small to large"
_ONE_COLUMN = "it cuts one column, and boxes are cut on several"
_FIXED_CUTS = "each cut is then fixed, and no search is left to choose among round ones"
_MOVING_TOTAL = "the totals would then move with the cuts, so that the limits no longer add up"
_UNDER_LIMITS = {
    "a margin on several variables": "a margin is in the units of one variable",
    "a fixed n or budget beside CV limits": (
        "the limits then decide the sample, and leave no one variance to be least"
    ),
    "an allocation other than Neyman's": _NO_PRICE,
}
_FOR_SEVERAL = {
    **_UNDER_LIMITS,
    "take_none": (
        "the bound needs each error to grow as a stratum does, which a squared bias need not"
    ),
    "survival by stratum": _MOVING_TOTAL,
}

APART = Engine("one variable, with a target for each domain", {})
SHARING = Engine(
    "a target shared among domains",
    {
        "take_none": (
            "the domains' biases add up before they are squared, so their errors do not add up"
        ),
        "survival by stratum, with an overall CV": _MOVING_TOTAL,
        "an allocation other than Neyman's, with domain_cv": _NO_PRICE,
    },
)
SEVERAL = Engine("several limits", {**_FOR_SEVERAL, "method lh or kozak": _ONE_CRITERION})
BOXES = Engine(
    "several stratifiers",
    {
        **_FOR_SEVERAL,
        **dict.fromkeys(("boundaries", "a method other than exact"), _ONE_COLUMN),
        **dict.fromkeys(("take_all", "take_all_above", "costs or rates by stratum"), _NO_ORDER),
        "min_distinct": "it counts the values of one column, and boxes are cut on several",
    },
)
FIXED_STRATA = Engine("a CV limit for each variable", _UNDER_LIMITS)
GROUPED_CELLS = Engine(
    "max_strata",
    {
        "an allocation other than Neyman's": "a group is judged at its best sample size",
        "merging small cells": "the search decides where they go, and Combined would cross domains",
    },
)
# These two only place the cuts, for whichever engine allocates.
RULES = Engine(
    "a method other than exact or kozak",
    {"take_none": "its formula places no cut below the sampled strata", "round_to": _FIXED_CUTS},
)
GIVEN = Engine("given boundaries", {"round_to": _FIXED_CUTS})
ENGINES = APART, SHARING, SEVERAL, BOXES, FIXED_STRATA, GROUPED_CELLS, RULES, GIVEN


def goal_features(goal: Goal, variables: int) -> dict[str, bool]:
    first = goal.limits[0]
    return {
        "a margin on several variables": first.name == "margin" and variables > 1,
        "a fixed n or budget beside CV limits": not first.is_precision and len(goal.limits) > 1,
    }


def features_of(task: Task) -> dict[str, bool]:
    """Which of the features in the table a task has."""
    settings, goal = task.settings, task.study.goal
    has_survivals = any(np.ptp(survival_of(model)) > 0 for model in task.study.models.values())
    is_by_rule = settings.allocation != "neyman"
    rates = (rate for variant in settings.variants() for rate in variant.per_stratum().values())
    return {
        **goal_features(goal, len(task.variables)),
        "an allocation other than Neyman's": is_by_rule,
        "an allocation other than Neyman's, with domain_cv": is_by_rule
        and any(limit.domain is not None for limit in goal.limits),
        "take_none": settings.take_none,
        "round_to": settings.round_to is not None,
        "survival by stratum": has_survivals,
        "survival by stratum, with an overall CV": has_survivals and goal.limits[0].name == "cv",
        "method lh or kozak": settings.method in ("lh", "kozak"),
        "boundaries": settings.boundaries is not None,
        "a method other than exact": settings.method != "exact",
        "take_all": settings.take_all > 0,
        "take_all_above": settings.take_all_above is not None,
        "costs or rates by stratum": any(isinstance(rate, tuple) for rate in rates),
        "min_distinct": settings.min_distinct > 1,
    }


def refusal(engine: Engine, features: Mapping[str, bool]) -> InputError | None:
    """The error for the first of these features that the engine refuses, if there is one."""
    for feature, reason in engine.refuses.items():
        if features[feature]:
            subject = feature[0].upper() + feature[1:] if " " in feature else feature
            return InputError(
                f"{subject} cannot be combined with {engine.solves}: {reason}. Leave one of the "
                "two out."
            )
    return None


def _has_cost_step(task: Task) -> bool:
    """Whether every sample's cost is a multiple of a step that is coarse enough for SHARING."""
    costs = [cost for variant in task.settings.variants() for cost in as_list(variant.cost or 1.0)]
    is_counted = task.study.goal.limits[0].name == "n"
    return is_counted or cost_step_of(costs) >= _FINEST_COST_STEP * max(costs)


def _candidates(task: Task) -> list[Engine]:
    """The engines for a task's shape, the best first."""
    limits = task.study.goal.limits
    if task.is_boxes:
        return [BOXES]
    domains = [limit.domain for limit in limits if limit.domain is not None]
    spans_domains = any(None in labels for labels in domains)  # None stands for any label
    if len(task.variables) > 1 or spans_domains:
        return [SEVERAL]
    if not task.by:
        return [APART] if len(limits) == 1 or limits[0].is_precision else [SHARING]
    if len(domains) == len(limits):  # there is no overall target
        return [SEVERAL, APART] if task.is_by_name and EVERY_DOMAIN not in domains else [APART]
    is_exact = task.settings.method == "exact"
    return [SEVERAL, SHARING] if is_exact and not _has_cost_step(task) else [SHARING]


def choose_engine(task: Task) -> Engine:
    """The best engine that can take all of a task; or else, the reason why none can."""
    method, candidates = task.settings.method, _candidates(task)
    is_search = method in ("exact", "kozak")
    if is_search and candidates == [APART]:  # which refuses nothing
        return APART
    features = features_of(task)
    if not is_search and (error := refusal(GIVEN if method == "given" else RULES, features)):
        raise error
    for engine in candidates:
        if (error := refusal(engine, features)) is None:
            return engine
    assert error is not None
    raise error
