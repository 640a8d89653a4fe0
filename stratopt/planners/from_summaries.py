"""`allocate_sizes`: sample sizes for strata that are known only by their summaries."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.share_rules import textbook_rule
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.base.checks import as_list, number
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.limits import MAX_CATEGORICAL_STRATA
from stratopt.base.name_matching import locate, matches
from stratopt.base.notices import notify
from stratopt.base.public_edge import takes
from stratopt.designs.design import Design
from stratopt.designs.record import Textbook
from stratopt.frames.columns import to_numbers
from stratopt.frames.labels import plain_label
from stratopt.requests.fixed_strata import AllocationOptions, SummaryRequest
from stratopt.requests.goal import Limit
from stratopt.requests.study import make_study

from .fixed_limits import plan_for_limits
from .grouped_cells import plan_groups
from .summaries import Summary, SummaryPlan, design_of_plan, spreads_of, strata_of


def _given_units(summary: Summary, request: AllocationOptions) -> Floats:
    units = summary.values("sample_sizes", request.sample_sizes, whole=True)
    if not units.any():
        raise InputError("sample_sizes are all 0. Sample at least one stratum.")
    if request.rate is not None or request.offered() not in ({}, {"n": units.sum()}):
        raise InputError("sample_sizes settle the sample size. Leave the target out.")
    if len(over := np.flatnonzero(units > summary.sizes)):
        names = listing([summary.name(h) for h in over.tolist()])
        raise InfeasibleError(f"sample_sizes exceed the size of stratum {names}. Lower them.")
    return units


def _textbook_size(strata: Strata, shares: Floats, target: Limit) -> float | None:
    """The fractional n that these shares need, ignoring the limits on each n_h."""
    used = shares > 0
    if target.name == "n" or (strata.spread[~used] > 0).any() or not used.any():
        return None
    shares = shares / shares.sum()
    if not target.is_precision:
        return strata.limit(target) / float(strata.cost @ shares)
    weight = (strata.size * strata.spread / strata.response)[used]
    return float((weight / shares[used]).sum() / (strata.limit(target) + strata.spread.sum()))


def _plan_for_target(summary: Summary, request: AllocationOptions) -> SummaryPlan:
    spread = spreads_of(summary, request)
    has_spread = spread is not None
    strata, rule = strata_of(summary, request, spread), request.rule(has_spread)
    if rule == "sample_sizes":
        units = _given_units(summary, request)
        strata = replace(strata, most=np.where(units > 0, strata.most, 0.0))
        target = Limit("n", int(units.sum()))
        return SummaryPlan(summary, strata, units, target, rule, has_spread=has_spread)
    target = summary.target(request)
    if not has_spread and (rule == "neyman" or target.is_precision):
        what = "Neyman allocation" if rule == "neyman" else f"A {target.name} target"
        raise InputError(f"{what} needs standard deviations. Give y, sds or ranges.")
    rule = textbook_rule(strata, target, rule)
    shares = summary.values("shares", request.shares) if rule == "shares" else None
    power = number("power", request.power, least=0, most=1)
    problem = TargetedStrata(strata, target, rule, power, shares)
    sized = allocate_strata(problem)
    textbook = Textbook(_textbook_size(strata, problem.shares(), target))
    summary = replace(summary, sections=replace(summary.sections, textbook=textbook))
    bound = sized.bound if rule == "neyman" else None
    return SummaryPlan(summary, strata, sized.units, target, rule, bound, has_spread=has_spread)


def allocate_summary(summary: Summary, request: AllocationOptions) -> Design:
    if not 0 < len(summary.sizes) <= MAX_CATEGORICAL_STRATA:
        raise InputError(
            f"There are {len(summary.sizes):,} strata; allocation takes from 1 to "
            f"{MAX_CATEGORICAL_STRATA:,}. Check the data and the stratum columns."
        )
    if request.max_strata is not None:
        plan = plan_groups(summary, request)
    elif summary.study is not None:
        plan = plan_for_limits(summary, request)
    else:
        plan = _plan_for_target(summary, request)
    design = design_of_plan(plan, request)
    notify(*design.notices)
    return design


def _numbered_names(width: int) -> list[str]:
    return ["label"] if width == 1 else [f"label_{k + 1}" for k in range(width)]


def _label_names(request: SummaryRequest, width: int) -> list[str]:
    """What the parts of a label are called."""
    if request.label_names is not None:
        names = list(map(str, as_list(request.label_names)))
        if len(set(names)) != width or len(names) != width:
            raise InputError(
                f"label_names has {listing(names) or 'no name'}, and the labels in sizes have "
                f"{counted(width, 'part')}. Give each part a name of its own."
            )
        return names
    if request.max_strata is not None and isinstance(request.sizes, pd.Series) and width:
        levels = request.sizes.index.names
        if len(set(levels) - {None}) == width:
            return list(map(str, levels))
    return _numbered_names(width)


def _label_place(summary: Summary, name: Any) -> int:
    """Which part of a label a name means. The numbered names hold beside any others."""
    names = summary.label_names if summary.labels else ["stratum"]
    if not matches(names, name) and (found := matches(_numbered_names(len(names)), name)):
        return found[0]
    return locate(names, name, noun="label column")


def _with_study(summary: Summary, request: SummaryRequest) -> Summary:
    def resolve(y: Any) -> str:
        for name, given in (("sds", request.sds), ("means", request.means)):
            if not isinstance(given, Mapping):
                raise InputError(f"With a CV for each variable, give {name} as a dict by variable.")
            if y not in given:
                raise InputError(f"{name} has no variable {y!r}. Add it, or check the name.")
        return str(y)

    names = list(request.sds) if isinstance(request.sds, Mapping) else []
    study = make_study(request, resolve, None, names)
    labels = summary.labels or [(h + 1,) for h in range(len(summary.sizes))]
    places = [_label_place(summary, name) for name in study.domain_columns]
    domains = [tuple(label[place] for place in places) for label in labels]
    return replace(summary, study=study, domains=domains)


@takes(SummaryRequest)
def allocate_sizes(request: SummaryRequest) -> Design:
    """Whole sample sizes for strata of known sizes.

    Each per-stratum option is one number, a sequence in the order of `sizes`, or a mapping by
    label where `sizes` is one. The targets are those of `stratify`, and `rate`, the share of
    the population to sample.

    Args:
        sizes: N_h for each stratum.
        sds: S_h. Without them, `ranges` / `range_divisor` is the guess.
        cv: One CV; or a mapping by variable, and then `sds` and `means` are mappings too.
        limits: A table of such limits, with the columns y, cv and any label columns.
        means: Needed for a CV and for power allocation.
        allocation: "neyman" (or "optimal"; the default with sds), "proportional" (the default
            without), "equal" or "power". Or give `shares`, or the `sample_sizes` themselves, where
            0 leaves a stratum out.
        min_n, max_n: Limits on each n_h. A stratum smaller than `min_n` is taken whole.
        label_names: What the parts of a label are called; by default label_1, label_2 and so on.
        max_strata, within: Take the strata as cells, and group them into at most this many strata
            for each label of the `within` parts, or in all. It needs `sds` and `means`.
    """
    sizes, labels = request.sizes, None
    if isinstance(sizes, pd.Series) and not isinstance(sizes.index, pd.RangeIndex):
        if not sizes.index.is_unique:
            raise InputError("sizes names a stratum twice. Give each stratum once.")
        sizes = sizes.to_dict()
    if isinstance(sizes, Mapping):
        labels = [tuple(plain_label(part) for part in as_list(key)) for key in sizes]
        if len({len(label) for label in labels}) > 1:
            raise InputError("The labels in sizes must all have the same number of parts.")
        sizes = list(sizes.values())
    width = len(labels[0]) if labels else 0
    names = _label_names(request, width)
    summary = Summary(
        to_numbers(sizes, "sizes"), labels, names, request.sds, request.means, request.cost
    )
    summary = replace(summary, sizes=summary.values("sizes", summary.sizes, least=1, whole=True))
    if names != _numbered_names(width):
        summary = replace(summary, settings={"label_names": names})
    if request.families():
        if labels is None:
            raise InputError("within names a part of the labels. Give sizes as a mapping by label.")
        places = (_label_place(summary, name) for name in request.families())
        summary = replace(summary, within=list(dict.fromkeys(places)))
    if request.has_limits:
        summary = _with_study(summary, request)
    return allocate_summary(summary, request)
