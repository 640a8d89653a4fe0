"""One Design from the solved problems of several domains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .assembly import (
    allocation_notices,
    criterion_value,
    omission_details,
    precision_fields,
    size_columns,
    srs_variance,
)
from .design import TABLE_COLUMNS, Design, proof
from .fingerprints import fingerprint_text, labelled_digest
from .groups import Label, label_columns, label_text
from .planning import data_fields, follows_formula, formula_proof
from .problem import Answer, Problem
from .settings import Settings
from .sizing import Floats, Strata, sample_sizes, spend_rest
from .target import Target


@dataclass(frozen=True)
class Domain:
    labels: tuple[Label, ...]
    problem: Problem
    cv: float | None  # its own target
    has_certainty: bool

    @property
    def is_whole(self) -> bool:
        settings = self.problem.settings
        return settings.strata == 1 and settings.min_n >= self.problem.population.size


def _units(
    domains: list[Domain],
    answers: list[Answer],
    parts: list[Strata],
    settings: Settings,
    shared: bool,
) -> Floats:
    strata, rule = Strata.joined(parts), (settings.allocation, settings.power)
    if shared and answers[0].units is None:
        return sample_sizes(strata, settings.target, *rule)
    units = np.concatenate(
        [
            sample_sizes(part, Target("cv", domain.cv or 0.0), *rule)
            if answer.units is None
            else answer.units
            for domain, answer, part in zip(domains, answers, parts, strict=True)
        ]
    )
    return (
        spend_rest(units, strata.most, settings.target.value)
        if settings.target.name == "n"
        else units
    )


def _domain_rows(
    domain: Domain, answer: Answer, moments: Any, part: Strata, units: Floats
) -> list[dict[str, Any]]:
    problem = domain.problem
    columns = size_columns(problem, answer.cuts, moments, part, units)
    columns["boundary"] = [*problem.boundaries(answer), None, None][: len(columns["stratum"])]
    if domain.has_certainty:
        columns["certainty"][-1] = True
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _domain_summary(domain: Domain, part: Strata, units: Floats) -> dict[str, Any]:
    return {"labels": list(domain.labels), **precision_fields(part, units), "domain_cv": domain.cv}


def combine(
    domains: list[Domain],
    answers: list[Answer],
    bound: float | None,
    settings: Settings,
    shared: bool,
    names: list[str],
    dropped: int,
    notices: list[str],
) -> Design:
    """`shared` says that the settings' target is the user's overall one."""
    moments = [domain.problem.moments(a.cuts) for domain, a in zip(domains, answers, strict=True)]
    parts = [domain.problem.strata(own) for domain, own in zip(domains, moments, strict=True)]
    strata, units = Strata.joined(parts), _units(domains, answers, parts, settings, shared)
    pieces = np.split(units, np.cumsum([len(own) for own in moments])[:-1])
    label_names, rows, summaries = label_columns(names, TABLE_COLUMNS), [], []
    for domain, answer, own, part, piece in zip(
        domains, answers, moments, parts, pieces, strict=True
    ):
        labels = dict(zip(label_names, domain.labels, strict=True))
        rows += [
            {"stratum": 0, **labels, **row}
            for row in _domain_rows(domain, answer, own, part, piece)
        ]
        summaries.append(_domain_summary(domain, part, piece))
        if settings.method == "lh":
            notices += [f"In domain {label_text(domain.labels)}: {text}" for text in answer.notices]
    if settings.method != "lh":
        notices += dict.fromkeys(text for answer in answers for text in answer.notices)
    defaults = {"response_rate": 1.0, "take_none": False}
    columns = {
        name: [row.get(name, defaults.get(name)) for row in rows]
        for name in dict.fromkeys(name for row in rows for name in row)
    }
    columns["stratum"] = list(range(1, len(rows) + 1))

    filled = strata.size > 0
    notices += allocation_notices(strata.take(filled), units[filled], settings.target)
    if follows_formula(settings) and bound is not None:
        sampled = np.concatenate(
            [
                np.arange(len(m)) < len(d.problem.stages)
                for d, m in zip(domains, moments, strict=True)
            ]
        )
        proven = formula_proof(strata, units, sampled, bound, notices)
    else:
        criterion, objective = criterion_value(
            strata, units, settings.target, settings.cost is not None
        )
        if shared and criterion == "cost" and bound is not None:  # sharing counts units
            bound *= float(strata.cost[0])
        proven = proof(criterion, objective, bound)
    stored, details = data_fields(domains[0].problem.population, settings)
    if not shared:
        del stored["cv"]
    targets = {label_text(domain.labels): domain.cv for domain in domains if domain.cv is not None}
    same = len(targets) == len(domains) and len(set(targets.values())) == 1
    stored.update(by=names, domain_cv=domains[0].cv if same else targets or None)
    details.update(label_columns=label_names, domains=summaries)
    if settings.take_none:
        details.update(omission_details(strata, units))
    noise = np.concatenate([own["noise"] for own in moments])[filled]
    checksum = labelled_digest(
        (domain.labels, domain.problem.population.digest) for domain in domains
    )
    return Design(
        kind="domains",
        method=settings.method,
        boundaries=(),
        closed=settings.closed,
        **precision_fields(strata, units),
        srs_variance=srs_variance(strata.take(filled), float(units.sum()), settings.ddof, noise),
        cost=None if settings.cost is None else float(strata.cost @ units),
        **proven,
        fingerprint=fingerprint_text(checksum),
        dropped=dropped,
        notices=tuple(notices),
        settings=stored,
        details=details,
        _columns=columns,
    )
