"""`allocate_sizes`: sample sizes for strata that are known only by their summaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.allocation.demands import Figures
from stratopt.allocation.fixed_strata import TargetedStrata, allocate_strata
from stratopt.allocation.share_rules import textbook_rule
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.base.checks import as_list, number
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.formatting import counted, listing, percent
from stratopt.base.limits import COST_RANGE, LEAST_RATE, MAX_CATEGORICAL_STRATA, MAX_MAGNITUDE
from stratopt.base.name_matching import locate
from stratopt.base.notices import notify
from stratopt.base.public_edge import takes
from stratopt.designs.build import Origin, build_design, omission, stratum_columns
from stratopt.designs.design import Design
from stratopt.designs.record import TABLE_COLUMNS, Sections, Textbook
from stratopt.designs.totals import Allocated, Proof
from stratopt.frames.columns import to_numbers
from stratopt.frames.labels import Label, label_columns, label_key, label_text, plain_label
from stratopt.requests.fixed_strata import AllocationOptions, SummaryRequest
from stratopt.requests.goal import Limit
from stratopt.requests.study import Study, make_study

from .fixed_limits import allocate_limits


@dataclass(frozen=True)
class Summary:
    """Strata before allocation, and what their design should record."""

    sizes: Floats
    labels: Sequence[tuple[Label, ...]] | None
    label_names: list[str]
    sds: Any = None  # this and the next two as the user gave them, or as a frame shows them
    means: Any = None
    cost: Any = None
    origin: Origin | None = None
    notices: Sequence[str] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    sections: Sections = Sections(None)  # noqa: RUF009
    columns: dict[str, list[Any]] = field(default_factory=dict)
    study: Study | None = None  # with it, sds and means are by variable
    domains: Sequence[tuple[Label, ...]] = ()  # each stratum's labels in the study's columns

    def name(self, h: int) -> str:
        return str(h + 1) if self.labels is None else label_text(self.labels[h])

    def values(self, name: str, given: Any, *, least: float = 0, whole: bool = False) -> Floats:
        """One number for each stratum, from a number, a sequence, or a mapping by label."""
        count = len(self.sizes)
        if isinstance(given, pd.Series) and self.labels is not None:
            given = given if isinstance(given.index, pd.RangeIndex) else given.to_dict()
        if isinstance(given, Mapping):
            by_key = {label_key(as_list(key)): value for key, value in given.items()}
            labels = self.labels or [(h + 1,) for h in range(count)]
            keys = [label_key(label) for label in labels]
            if absent := [self.name(h) for h in range(count) if keys[h] not in by_key]:
                raise InputError(f"{name} has no value for stratum {listing(absent)}. Add it.")
            given = [by_key[key] for key in keys]
        values = (
            np.full(count, number(name, given)) if np.isscalar(given) else to_numbers(given, name)
        )
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} values for {count} strata. Give one each.")
        good = (values >= least) & (np.abs(values) <= MAX_MAGNITUDE)
        if whole:
            good &= (values == np.floor(values)) & (values <= 2**53)
        if not good.all():
            h = int(np.argmin(good))
            bound = f"from {least:g}" if least > -np.inf else "in range"
            raise InputError(
                f"{name} must be {'whole ' if whole else ''}numbers {bound}; "
                f"stratum {self.name(h)} has "
                f"{values[h]:g}. Correct it."
            )
        return values


def _spreads(summary: Summary, request: AllocationOptions) -> Floats | None:
    sds, ranges = summary.sds, request.ranges
    if sds is not None and ranges is not None:
        raise InputError("Give one source of standard deviations: y, sds or ranges.")
    if ranges is not None:
        divisor = number("range_divisor", request.range_divisor, above=0)
        sds = summary.values("ranges", ranges) / divisor
    return None if sds is None else summary.sizes * summary.values("sds", sds) ** 2


def _strata(summary: Summary, request: AllocationOptions, spread: Floats | None) -> Strata:
    sizes, ones = summary.sizes, np.ones(len(summary.sizes))
    least = summary.values("min_n", request.min_n, least=1, whole=True)
    most = sizes
    if request.max_n is not None:
        most = summary.values("max_n", request.max_n, least=1, whole=True)
        if (most < np.minimum(least, sizes)).any():
            raise InputError("max_n is below min_n in a stratum. Raise it, or lower min_n.")
    response = summary.values("response_rate", request.response_rate, least=LEAST_RATE)
    if (response > 1).any():
        raise InputError("response_rate is a fraction: for 80%, give 0.8.")
    means, cost = summary.means, summary.cost
    return Strata(
        sizes,
        0 * ones if spread is None else spread,
        None if means is None else summary.values("means", means, least=-np.inf),
        np.minimum(least, sizes),
        np.minimum(most, sizes),
        ones if cost is None else summary.values("cost", cost, least=COST_RANGE[0]),
        response,
    )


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


def _stored(request: AllocationOptions) -> dict[str, Any]:
    """The options that the table does not show already."""
    given = {"rate": request.rate, "time_limit": request.time_limit}
    stored: dict[str, Any] = {
        name: float(value) for name, value in given.items() if value is not None
    }
    for name in ("power", "min_n", "max_n", "shares"):
        value = getattr(request, name)
        if isinstance(value, Mapping):
            value = {label_text(as_list(key)): float(item) for key, item in value.items()}
        stored[name] = (
            value if value is None or isinstance(value, dict) else np.asarray(value).tolist()
        )
    return stored


def _left_out_notice(summary: Summary, strata: Strata) -> str:
    names = listing([summary.name(h) for h in np.flatnonzero(strata.most == 0).tolist()])
    size = strata.size[strata.most == 0].sum()
    share = f" and {percent(strata.left_out / strata.total)} of the total" if strata.total else ""
    return (
        f"Stratum {names} gets no sample, so estimates will leave out {counted(size, 'unit')}: "
        f"{percent(size / strata.size.sum())} of the population{share}."
    )


def allocate_summary(summary: Summary, request: AllocationOptions) -> Design:
    if not 0 < len(summary.sizes) <= MAX_CATEGORICAL_STRATA:
        raise InputError(
            f"There are {len(summary.sizes):,} strata; allocation takes from 1 to "
            f"{MAX_CATEGORICAL_STRATA:,}. Check the data and the stratum columns."
        )
    study, by_variable = summary.study, []
    if study is not None:
        each = [
            replace(summary, sds=summary.sds[y], means=summary.means[y]) for y in study.variables
        ]
        by_variable, summary = (
            [_strata(of_variable, request, _spreads(of_variable, request)) for of_variable in each],
            each[0],
        )
    spread = _spreads(summary, request)
    strata, rule = _strata(summary, request, spread), request.rule(spread is not None)
    variable = summary.sections.variable or (None if spread is None else "summary")
    sections = replace(summary.sections, variable=variable)
    bound, costed, is_cut_short = None, summary.cost is not None, False
    stored: dict[str, Any] = {}
    columns = summary.columns
    if study is not None:
        target, stored = study.goal.limits[0], study.stored
        sized, listed, more = allocate_limits(
            study, Figures.of(by_variable), summary.domains, request
        )
        sections = replace(
            sections, precision=listed.precision, domain_columns=listed.domain_columns
        )
        units, bound, is_cut_short = sized.units, sized.bound, sized.is_cut_short
        columns = {**columns, **more}
    elif rule == "sample_sizes":
        units = _given_units(summary, request)
        target = Limit("n", int(units.sum()))
        strata = replace(strata, most=np.where(units > 0, strata.most, 0.0))
    else:
        target = request.target(strata.size.sum())
        if spread is None and (rule == "neyman" or target.is_precision):
            what = "Neyman allocation" if rule == "neyman" else f"A {target.name} target"
            raise InputError(f"{what} needs standard deviations. Give y, sds or ranges.")
        if target.name == "budget" and not costed:
            raise InputError("A budget needs cost: the cost of a unit in each stratum.")
        rule = textbook_rule(strata, target, rule)
        shares = summary.values("shares", request.shares) if rule == "shares" else None
        power = number("power", request.power, least=0, most=1)
        problem = TargetedStrata(strata, target, rule, power, shares)
        sized = allocate_strata(problem)
        units, bound = sized.units, sized.bound if rule == "neyman" else None
        textbook = Textbook(_textbook_size(strata, problem.shares(), target))
        sections = replace(sections, textbook=textbook)
    allocated = Allocated(strata, units, target, costed, summary.settings.get("ddof", 1))
    table, proof = (
        {**stratum_columns(strata, units), **columns},
        allocated.proof(bound)._replace(is_cut_short=is_cut_short),
    )
    unknown: dict[str, float | None] = {}
    if spread is None:
        table["sd"], proof = [None] * len(units), Proof(proof.criterion, None)
        unknown = dict.fromkeys(("variance", "cv", "srs_variance"))
    notices = list(summary.notices)
    if not units.all():
        table["take_none"] = (units == 0).tolist()
        notices.append(_left_out_notice(summary, strata))
        if strata.mean is not None:
            sections = replace(sections, omission=omission(strata, units))
    if costed:
        table["cost"] = strata.cost.tolist()
    if summary.labels is not None:
        names = label_columns(summary.label_names, TABLE_COLUMNS)
        labels = dict(zip(names, map(list, zip(*summary.labels, strict=True)), strict=True))
        table, sections = {"stratum": [], **labels, **table}, replace(sections, label_columns=names)
    return build_design(
        "summary" if summary.origin is None else "categories",
        "exact" if rule == "neyman" else "given",
        allocated,
        proof,
        table=table,
        settings={
            **(stored or target.to_settings()),
            "allocation": rule,
            **_stored(request),
            **summary.settings,
        },
        sections=sections,
        origin=summary.origin,
        notices=notices,
        figures=unknown,
    )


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
    label_names = summary.label_names if summary.labels else ["stratum"]
    places = [locate(label_names, name, noun="label column") for name in study.domain_columns]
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
    names = ["label"] if width == 1 else [f"label_{k + 1}" for k in range(width)]
    summary = Summary(
        to_numbers(sizes, "sizes"), labels, names, request.sds, request.means, request.cost
    )
    summary = replace(summary, sizes=summary.values("sizes", summary.sizes, least=1, whole=True))
    if request.has_limits:
        summary = _with_study(summary, request)
    design = allocate_summary(summary, request)
    notify(*design.notices)
    return design
