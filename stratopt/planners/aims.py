"""A study's limits on the domains that a frame has, and what a design then says of each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stratopt.allocation.demands import Demands, Figures
from stratopt.allocation.feasibility import tightened_text
from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import as_list
from stratopt.base.errors import InfeasibleError, InputError
from stratopt.base.formatting import listing, percent
from stratopt.base.name_matching import matches
from stratopt.frames.labels import Label, label_columns, label_key, label_text
from stratopt.models.history import in_domain, safety_factor
from stratopt.requests.goal import EVERY_DOMAIN, Limit
from stratopt.requests.study import Study

DomainLabels = Sequence[tuple[Label, ...]]  # of each domain, in the study's domain columns


class Aim(NamedTuple):
    """One limit on one set of domains."""

    limit: Limit
    labels: Sequence[Label | None]
    members: Ints  # the domains' numbers
    safeties: dict[str, float] | None = None  # by variable, under assurance


def _refuse_ambiguous_keys(study: Study, labels: DomainLabels) -> None:
    if hasattr(study.domain_cv, "items"):
        keys = {label_text(as_list(key)) for key in study.domain_cv}
        if both := sorted(keys & set(study.variables) & set(map(label_text, labels))):
            raise InputError(
                f"domain_cv names {listing(map(repr, both))}, which is both a variable and a "
                "domain. Give that limit in limits, whose columns say which is meant."
            )


def _members(domain: Sequence[str | None], by_label: list[dict[str, list[int]]]) -> list[int]:
    """The domains that have these labels, where None stands for any."""
    found = []
    for label, known in zip(domain, by_label, strict=True):
        if label is not None:
            alike = [label] if label in known else [[*known][k] for k in matches([*known], label)]
            found.append(set(known[alike[0]]) if len(alike) == 1 else set())
    return sorted(set.intersection(*found))


def aims_of(study: Study, labels: DomainLabels) -> list[Aim]:
    """Find the domains that each limit is on. A limit on every domain gives an aim for each."""
    aims, width, everywhere = [], len(study.domain_columns), np.arange(len(labels))
    by_label: list[dict[str, list[int]]] = [{} for _ in range(width)]
    if any(limit.domain for limit in study.goal.limits):
        for d, domain in enumerate(labels):
            for known, text in zip(by_label, label_key(domain), strict=True):
                known.setdefault(text, []).append(d)
    _refuse_ambiguous_keys(study, labels)
    for limit in study.goal.limits:
        if limit.domain is None:
            aims.append(Aim(limit, [None] * width, everywhere))
        elif limit.domain == EVERY_DOMAIN:
            aims += [Aim(limit, domain, everywhere[d : d + 1]) for d, domain in enumerate(labels)]
        elif len(limit.domain) == width and (members := _members(limit.domain, by_label)):
            first = zip(limit.domain, labels[members[0]], strict=True)
            shown = [None if asked is None else label for asked, label in first]
            aims.append(Aim(limit, shown, np.array(members)))
        else:
            name = " / ".join(label or "all" for label in limit.domain)
            raise InputError(
                f"A limit names {name}, which is no domain of {' / '.join(study.domain_columns)} "
                "in this frame, and no variable. Check the labels."
            )
    return aims


def assured(aims: list[Aim], study: Study, labels: DomainLabels, assurance: float) -> list[Aim]:
    """The aims, each tightened by how far its models have missed in earlier periods."""

    def safety(aim: Aim, y: str) -> float:
        model = study.models.get(y)
        if aim.limit.domain is not None and len(aim.members) == 1:
            model = in_domain(model, study.domain_columns, labels[aim.members[0]])
        return safety_factor(model, assurance, aim.limit.name)

    found = []
    for aim in aims:
        if aim.limit.is_precision:
            safeties = {y: safety(aim, y) for y in _variables_of(aim, study)}
            aim = aim._replace(
                limit=replace(aim.limit, safety=max(safeties.values())), safeties=safeties
            )
        found.append(aim)
    return found


def _variables_of(aim: Aim, study: Study) -> list[str]:
    """A limit with no variable is on the mean of them all."""
    return study.variables if aim.limit.variable is None else [aim.limit.variable]


def tightest_targets(aims: list[Aim], domains: int) -> tuple[Limit | None, list[Limit | None]]:
    """For one variable: the overall target, and each domain's own."""
    overall, targets = None, list[Limit | None]([None] * domains)
    for limit, _, members, _ in aims:
        known = overall if limit.domain is None else targets[members[0]]
        if known is not None and known.value / known.safety <= limit.value / limit.safety:
            continue
        if limit.domain is None:
            overall = limit
        else:
            targets[members[0]] = limit
    return overall, targets


def _name(aim: Aim, y: str | None) -> str:
    name = "the variables" if y is None else repr(y)
    labels = [label for label in aim.labels if label is not None]
    return f"{name} in {label_text(labels)}" if labels else name


def _sums(aims: list[Aim], starts: Ints, by_stratum: Floats) -> list[list[float]]:
    """Add up each row of figures over the strata of each aim."""
    by_domain = np.add.reduceat(by_stratum, starts[:-1], axis=1)
    firsts = np.cumsum([0, *(len(aim.members) for aim in aims[:-1])])
    listed = by_domain[:, np.concatenate([aim.members for aim in aims])]
    return np.add.reduceat(listed, firsts, axis=1).tolist()  # type: ignore[no-any-return]


def demands_of(
    study: Study, aims: list[Aim], figures: Figures, starts: Ints
) -> tuple[Demands, list[Aim], list[str]]:
    """The limits as sums of variances, from the totals of any strata; and the aims that apply."""
    by_stratum = figures.means * figures.strata.size
    totals = _sums(aims, starts, by_stratum)
    sizes = _sums(aims, starts, figures.strata.size[None])[0]
    # Zero only where every value is. A total is also zero where values cancel.
    gross = _sums(aims, starts, np.abs(by_stratum) + np.sqrt(figures.spreads))
    scales, kept, empty = [], [], []
    for j, aim in enumerate(aims):
        limit, scale, names = aim.limit, [0.0] * len(study.variables), _variables_of(aim, study)
        for y in names:
            k = study.variables.index(y)
            if gross[k][j] == 0 and limit.domain == EVERY_DOMAIN:
                empty.append(_name(aim, y))
                continue
            is_relative = limit.name == "cv" or len(names) > 1
            if abs(totals[k][j]) <= 1e-14 * gross[k][j] and is_relative:
                raise InputError(
                    f"The total of {_name(aim, y)} is 0, so it has no CV. Leave it out."
                )
            if aim.safeties is not None:
                limit = replace(limit, safety=aim.safeties[y])
            if limit.is_precision:
                scale[k] = 1 / (len(names) * limit.variance(sizes[j], totals[k][j]))
            else:
                scale[k] = 1 / (len(names) * (totals[k][j] ** 2 or 1.0))
        if any(scale):
            scales.append(scale)
            kept.append(aim)
    if not kept:
        raise InputError(f"The total of {empty[0]} is 0, so it has no CV. Leave it out.")
    spend = None if kept[0].limit.is_precision else kept[0].limit
    notices = [f"No CV limit applies to {listing(empty)}: every value is 0."] if empty else []
    return Demands(np.array(scales), [aim.members for aim in kept], spend), kept, notices


def unmet(aims: list[Aim], used: Floats, causes: Sequence[str], is_proven: bool) -> InfeasibleError:
    """The error for limits that no design was found to meet.

    `used` is each limit's share when every stratum has its greatest sample.
    """
    aim, share = aims[int(used.argmax())], float(used.max())
    limit, reached = aim.limit, aim.limit.value / aim.limit.safety * math.sqrt(share)
    shown = percent if limit.name == "cv" else "{:.6g}".format
    verdict = "cannot be met" if is_proven else "was met by no design found"
    text = (
        f"The {'CV limit' if limit.name == 'cv' else limit.name} of {shown(limit.value)} on "
        f"{_name(aim, limit.variable)}{tightened_text(limit, shown)} {verdict} with this "
        f"{' and '.join(causes) or 'frame'}"
    )
    if share > 1:
        text += f": the greatest sample tried gives {shown(reached)}"
    if limit.safety > 1 and reached <= limit.value:
        return InfeasibleError(f"{text}. Lower assurance or leave it out, or loosen the limit.")
    return InfeasibleError(f"{text}. Loosen one of them.")


def precision_rows(
    study: Study,
    aims: list[Aim],
    figures: Figures,
    starts: Ints,
    units: Floats,
    prices: Floats | None,
) -> list[dict[str, Any]]:
    """A row for each aim and variable: the CV reached, its limit and that limit's price.

    A blend, which is one limit on the mean of several variables, gives rows with no limit.
    """
    strata = figures.strata
    by_stratum = figures.means * strata.size
    errors = np.array(
        [replace(strata, spread=spread).variances(units) for spread in figures.spreads]
    )
    variances, totals = _sums(aims, starts, errors), _sums(aims, starts, by_stratum)
    biases = _sums(aims, starts, np.where(units == 0, strata.bias_penalty * by_stratum, 0.0))
    sizes = _sums(aims, starts, strata.size[None])[0]
    negligible = 1e-4 * (strata.cost @ units) / len(aims)  # a price up to this is shown as 0
    rows = []
    for j, aim in enumerate(aims):
        for y in _variables_of(aim, study):
            k = study.variables.index(y)
            if not (total := abs(totals[k][j])):
                continue
            row: dict[str, Any] = {"labels": list(aim.labels), "limit": None, "price": None}
            if aim.limit.variable is not None:
                row["limit"] = aim.limit.value
                if aim.limit.name == "margin":  # as the CV that it comes to
                    row["limit"] = (
                        aim.limit.safety * math.sqrt(aim.limit.variance(sizes[j], total)) / total
                    )
                if prices is not None:
                    row["price"] = float(f"{prices[j]:.4g}") if prices[j] > negligible else 0.0
            cv = math.sqrt(variances[k][j] + biases[k][j] ** 2) / total
            rows.append({"y": y, "labels": row["labels"], "cv": cv, **row})
    return rows


def variable_columns(study: Study, figures: Figures, taken: Iterable[str]) -> dict[str, list[Any]]:
    """Each variable's mean and sd, for the table."""
    if len(study.variables) == 1:
        return {}
    titles = [f"{figure}_{y}" for y in study.variables for figure in ("mean", "sd")]
    sds = np.sqrt(figures.spreads / figures.strata.size)
    columns = (column.tolist() for pair in zip(figures.means, sds, strict=True) for column in pair)
    return dict(zip(label_columns(titles, taken), columns, strict=True))


def blended_cvs(rows: list[dict[str, Any]]) -> dict[str, float]:
    """The CV of each variable in a blend, from `precision_rows`."""
    return {row["y"]: row["cv"] for row in rows if row["limit"] is None}


def blend_notices(cvs: dict[str, float]) -> list[str]:
    if len(cvs) < 2:
        return []
    each = ", ".join(f"{y} {percent(cv)}" for y, cv in cvs.items())
    example = ", ".join(f"{y!r}: 0.05" for y in cvs)
    return [
        f"The target is for the mean of the squared CVs, which are {each}. To limit each one, give "
        f"cv={{{example}}} (--cv NAME=5% for each)."
    ]
