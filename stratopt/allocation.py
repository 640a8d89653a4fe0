"""`allocate_sizes`: sample sizes for strata that are known only by their summaries."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .assembly import (
    allocation_notices,
    criterion_value,
    precision_fields,
    srs_variance,
    stratum_columns,
)
from .columns import to_numbers
from .design import TABLE_COLUMNS, Design, proof
from .errors import InfeasibleError, InputError, listing, notify
from .groups import Label, label_columns, label_key, label_text, plain_label
from .limits import COST_RANGE, LEAST_RATE, MAX_CATEGORICAL_STRATA, MAX_MAGNITUDE
from .options import as_list, choice, number
from .settings import ALLOCATIONS, TARGET_OPTIONS
from .sizing import (
    Floats,
    Strata,
    check_reachable,
    neyman_units,
    rule_shares,
    shared_units,
    textbook_rule,
)
from .target import Target, make_target

PerStratum = float | Sequence[float] | Mapping[Any, float]


@dataclass(frozen=True)
class Summary:
    """Strata before allocation, and what their design should record."""

    sizes: Floats
    labels: Sequence[tuple[Label, ...]] | None
    label_names: list[str]
    kind: str = "summary"
    fingerprint: str | None = None
    dropped: int = 0
    notices: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, list[Any]] = field(default_factory=dict)

    def name(self, h: int) -> str:
        return str(h + 1) if self.labels is None else label_text(self.labels[h])

    def values(
        self,
        name: str,
        given: Any,
        *,
        least: float = 0,
        whole: bool = False,
    ) -> Floats:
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
                f"{name} must be {'whole ' * whole}numbers {bound}; stratum {self.name(h)} has "
                f"{values[h]:g}. Correct it."
            )
        return values


def _spreads(summary: Summary, options: dict[str, Any]) -> Floats | None:
    sds, ranges = options["sds"], options["ranges"]
    if sds is not None and ranges is not None:
        raise InputError("Give one source of standard deviations: y, sds or ranges.")
    if ranges is not None:
        divisor = number("range_divisor", options["range_divisor"], above=0)
        sds = summary.values("ranges", ranges) / divisor
    return None if sds is None else summary.sizes * summary.values("sds", sds) ** 2


def _strata(summary: Summary, options: dict[str, Any], spread: Floats | None) -> Strata:
    sizes, ones = summary.sizes, np.ones(len(summary.sizes))
    least = summary.values("min_n", options["min_n"], least=1, whole=True)
    most = sizes
    if options["max_n"] is not None:
        most = summary.values("max_n", options["max_n"], least=1, whole=True)
        if (most < np.minimum(least, sizes)).any():
            raise InputError("max_n is below min_n in a stratum. Raise it, or lower min_n.")
    response = summary.values("response_rate", options["response_rate"], least=LEAST_RATE)
    if (response > 1).any():
        raise InputError("response_rate is a fraction: for 80%, give 0.8.")
    means, cost = options["means"], options["cost"]
    return Strata(
        sizes,
        0 * ones if spread is None else spread,
        None if means is None else summary.values("means", means, least=-np.inf),
        np.minimum(least, sizes),
        np.minimum(most, sizes),
        ones if cost is None else summary.values("cost", cost, least=COST_RANGE[0]),
        response,
    )


def _rule(options: dict[str, Any], has_spread: bool) -> str:
    own = [name for name in ("allocation", "shares", "sample_sizes") if options[name] is not None]
    if len(own) > 1:
        raise InputError(f"Give {' or '.join(own)}, not both.")
    if own and own[0] != "allocation":
        return own[0]
    default = "neyman" if has_spread else "proportional"
    return choice("allocation", options["allocation"] or default, ALLOCATIONS).replace(
        "optimal", "neyman"
    )


def _given_units(summary: Summary, options: dict[str, Any]) -> Floats:
    units = summary.values("sample_sizes", options["sample_sizes"], least=1, whole=True)
    if any(options[name] is not None for name in ("cv", "margin", "budget")) or options[
        "n"
    ] not in (None, units.sum()):
        raise InputError("sample_sizes settle the sample size. Leave the target out.")
    if len(over := np.flatnonzero(units > summary.sizes)):
        names = listing([summary.name(h) for h in over.tolist()])
        raise InfeasibleError(f"sample_sizes exceed the size of stratum {names}. Lower them.")
    return units


def _textbook_size(strata: Strata, shares: Floats, target: Target) -> float | None:
    """The fractional n that these shares need, ignoring the limits on each n_h."""
    used = shares > 0
    if target.name == "n" or (strata.spread[~used] > 0).any() or not used.any():
        return None
    shares = shares / shares.sum()
    if not target.is_precision:
        return strata.limit(target) / float(strata.cost @ shares)
    weight = (strata.size * strata.spread / strata.response)[used]
    return float((weight / shares[used]).sum() / (strata.limit(target) + strata.spread.sum()))


def _stored(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the table does not show already."""
    stored = {}
    for name in ("power", "min_n", "max_n", "shares"):
        value = options[name]
        if isinstance(value, Mapping):
            value = {label_text(as_list(key)): float(item) for key, item in value.items()}
        stored[name] = (
            value if value is None or isinstance(value, dict) else np.asarray(value).tolist()
        )
    return stored


def allocate_summary(summary: Summary, options: dict[str, Any]) -> Design:
    if not 0 < len(summary.sizes) <= MAX_CATEGORICAL_STRATA:
        raise InputError(
            f"There are {len(summary.sizes):,} strata; allocation takes from 1 to "
            f"{MAX_CATEGORICAL_STRATA:,}. Check the data and the stratum columns."
        )
    spread = _spreads(summary, options)
    strata, rule = _strata(summary, options, spread), _rule(options, spread is not None)
    details: dict[str, Any] = {"variable": None if spread is None else "summary", **summary.details}
    bound, costed = None, options["cost"] is not None
    if rule == "sample_sizes":
        units = _given_units(summary, options)
        target = Target("n", int(units.sum()))
    else:
        target = make_target(**{name: options[name] for name in TARGET_OPTIONS})
        if spread is None and (rule == "neyman" or target.is_precision):
            what = "Neyman allocation" if rule == "neyman" else f"A {target.name} target"
            raise InputError(f"{what} needs standard deviations. Give y, sds or ranges.")
        if target.name == "budget" and not costed:
            raise InputError("A budget needs cost: the cost of a unit in each stratum.")
        check_reachable(strata, target)
        rule = textbook_rule(strata, target, rule)
        if rule == "shares":
            shares = summary.values("shares", options["shares"])
        else:
            shares = rule_shares(strata, rule, number("power", options["power"], least=0, most=1))
        if rule == "neyman":
            units, bound = neyman_units(strata, target)
        else:
            units = shared_units(strata, shares, target)
        details["fractional_sample_size"] = _textbook_size(strata, shares, target)
    return _design(summary, strata, units, target, rule, bound, details, options)


def _design(
    summary: Summary,
    strata: Strata,
    units: Floats,
    target: Target,
    rule: str,
    bound: float | None,
    details: dict[str, Any],
    options: dict[str, Any],
) -> Design:
    costed, known = options["cost"] is not None, details["variable"] is not None
    columns = stratum_columns(strata, units)
    precision = precision_fields(strata, units)
    criterion, objective = criterion_value(strata, units, target, costed)
    if not known:
        columns["sd"] = [None] * len(units)
        precision.update(variance=None, cv=None)
    if costed:
        columns["cost"] = strata.cost.tolist()
    labels = {}
    if summary.labels is not None:
        details["label_columns"] = label_columns(summary.label_names, TABLE_COLUMNS)
        values = map(list, zip(*summary.labels, strict=True))
        labels = dict(zip(details["label_columns"], values, strict=True))
    ddof = summary.settings.get("ddof", 1)
    return Design(
        kind=summary.kind,
        method="exact" if rule == "neyman" else "given",
        boundaries=(),
        closed="upper",
        **precision,
        srs_variance=srs_variance(strata, float(units.sum()), ddof) if known else None,
        cost=math.fsum(strata.cost * units) + target.overhead if costed else None,
        **proof(criterion, objective if known else None, bound),
        fingerprint=summary.fingerprint,
        dropped=summary.dropped,
        notices=(*summary.notices, *allocation_notices(strata, units, target)),
        settings={
            **target.to_settings(),
            "allocation": rule,
            **_stored(options),
            **summary.settings,
        },
        details=details,
        _columns={"stratum": columns["stratum"], **labels, **columns, **summary.columns},
    )


def allocate_sizes(
    sizes: Sequence[int] | Mapping[Any, int],
    sds: PerStratum | None = None,
    *,
    n: int | None = None,
    cv: float | None = None,
    margin: float | None = None,
    budget: float | None = None,
    margin_of: str = "mean",
    confidence: float = 0.95,
    overhead: float = 0.0,
    allocation: str | None = None,
    power: float = 0.5,
    shares: PerStratum | None = None,
    sample_sizes: PerStratum | None = None,
    means: PerStratum | None = None,
    ranges: PerStratum | None = None,
    range_divisor: float = 4.0,
    cost: PerStratum | None = None,
    response_rate: PerStratum = 1.0,
    min_n: PerStratum = 2,
    max_n: PerStratum | None = None,
) -> Design:
    """Whole sample sizes for strata of known sizes.

    Each per-stratum option is one number, a sequence in the order of `sizes`, or a mapping by
    label where `sizes` is one. The targets are those of `stratify`.

    Args:
        sizes: N_h for each stratum.
        sds: S_h. Without them, `ranges` / `range_divisor` is the guess.
        means: Needed for a CV and for power allocation.
        allocation: "neyman" (or "optimal"; the default with sds), "proportional" (the default
            without), "equal" or "power". Or give `shares`, or the `sample_sizes` themselves.
        min_n, max_n: Limits on each n_h. A stratum smaller than `min_n` is taken whole.
    """
    options = dict(locals())
    labels = None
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
    summary = Summary(to_numbers(sizes, "sizes"), labels, names)
    summary = replace(summary, sizes=summary.values("sizes", summary.sizes, least=1, whole=True))
    design = allocate_summary(summary, options)
    notify(*design.notices)
    return design
