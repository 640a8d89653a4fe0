"""Strata as summaries: reading the options that have a value for each, and making their design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratopt.allocation.demands import Figures
from stratopt.allocation.strata import Strata
from stratopt.base.array_types import Floats
from stratopt.base.checks import as_list, number
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing, percent
from stratopt.base.limits import COST_RANGE, LEAST_RATE, MAX_MAGNITUDE
from stratopt.designs.build import Origin, build_design, omission, stratum_columns
from stratopt.designs.design import Design
from stratopt.designs.record import TABLE_COLUMNS, Sections
from stratopt.designs.totals import Allocated, Proof
from stratopt.frames.columns import to_numbers
from stratopt.frames.labels import Label, label_columns, label_key, label_text
from stratopt.requests.fixed_strata import AllocationOptions
from stratopt.requests.goal import Limit
from stratopt.requests.study import Study

from .proxies import Proxies, with_proxy_figures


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
    proxies: Proxies = field(default_factory=dict)  # where sds and means blend several
    within: Sequence[int] = ()  # the parts of the labels that cells are grouped within

    def name(self, h: int) -> str:
        return str(h + 1) if self.labels is None else label_text(self.labels[h])

    def target(self, request: AllocationOptions) -> Limit:
        target = request.target(self.sizes.sum())
        if target.name == "budget" and self.cost is None:
            raise InputError("A budget needs cost: the cost of a unit in each stratum.")
        return target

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


def spreads_of(summary: Summary, request: AllocationOptions) -> Floats | None:
    sds, ranges = summary.sds, request.ranges
    if sds is not None and ranges is not None:
        raise InputError("Give one source of standard deviations: y, sds or ranges.")
    if ranges is not None:
        divisor = number("range_divisor", request.range_divisor, above=0)
        sds = summary.values("ranges", ranges) / divisor
    return None if sds is None else summary.sizes * summary.values("sds", sds) ** 2


def strata_of(summary: Summary, request: AllocationOptions, spread: Floats | None) -> Strata:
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


def figures_of(summary: Summary, request: AllocationOptions) -> Figures:
    """Of each variable that has a limit."""
    assert summary.study is not None
    variables = summary.study.variables
    each = [replace(summary, sds=summary.sds[y], means=summary.means[y]) for y in variables]
    return Figures.of([strata_of(one, request, spreads_of(one, request)) for one in each])


class SummaryPlan(NamedTuple):
    """A summary's strata with their sample sizes."""

    summary: Summary
    strata: Strata
    units: Floats
    target: Limit
    rule: str = "neyman"
    bound: float | None = None
    is_cut_short: bool = False
    has_spread: bool = True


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


def design_of_plan(plan: SummaryPlan, request: AllocationOptions) -> Design:
    summary, strata, units = plan.summary, plan.strata, plan.units
    variable = summary.sections.variable or ("summary" if plan.has_spread else None)
    sections, ddof = replace(summary.sections, variable=variable), summary.settings.get("ddof", 1)
    allocated = Allocated(strata, units, plan.target, summary.cost is not None, ddof)
    table = {**stratum_columns(strata, units), **summary.columns}
    proof = allocated.proof(plan.bound)._replace(is_cut_short=plan.is_cut_short)
    unknown: dict[str, float | None] = {}
    if not plan.has_spread:
        table["sd"], proof = [None] * len(units), Proof(proof.criterion, None)
        unknown = dict.fromkeys(("variance", "cv", "srs_variance"))
    notices = list(summary.notices)
    if not units.all():
        table["take_none"] = (units == 0).tolist()
        notices.append(_left_out_notice(summary, strata))
        if strata.mean is not None:
            sections = replace(sections, omission=omission(strata, units))
    if allocated.is_costed:
        table["cost"] = strata.cost.tolist()
    if summary.labels is not None:
        names = label_columns(summary.label_names, (*TABLE_COLUMNS, *summary.columns))
        labels = dict(zip(names, map(list, zip(*summary.labels, strict=True)), strict=True))
        table, sections = {"stratum": [], **labels, **table}, replace(sections, label_columns=names)
    design = build_design(
        "summary" if summary.origin is None else "categories",
        "exact" if plan.rule == "neyman" else "given",
        allocated,
        proof,
        table=table,
        settings={
            **(summary.study.stored if summary.study else plan.target.to_settings()),
            "allocation": plan.rule,
            **_stored(request),
            **summary.settings,
        },
        sections=sections,
        origin=summary.origin,
        notices=notices,
        figures=unknown,
    )
    return with_proxy_figures(design, summary.proxies, ddof) if summary.proxies else design
