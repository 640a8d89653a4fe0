"""Each CV that the design promised, beside the one that the estimates achieved."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stratopt.base.formatting import counted, percent
from stratopt.designs.design import Design
from stratopt.designs.precision import domain_names, limit_rows
from stratopt.designs.record import Sections
from stratopt.estimation.workings import has_frame_values
from stratopt.frames.columns import numeric_column
from stratopt.frames.labels import label_key, label_text

from . import markup
from .estimate_sections import Estimates, label_names

DomainKey = frozenset[tuple[str, str]]  # each label with its column; empty for the whole population


class Achieved(NamedTuple):
    y: str
    domain: DomainKey
    cv: float


class Promise(NamedTuple):
    y: str
    promised_for: str | None  # the design's own variable, where y is another
    domain: str | None
    promised_cv: float
    achieved_cv: float
    missed: bool


def _achieved(tables: Sequence[Estimates]) -> Iterator[Achieved]:
    """The CVs of the survey's totals and means, in the order of the tables."""
    for table, _ in tables:
        if not {"y", "stat"} <= set(table.columns):
            continue
        names, cvs = label_names(table), numeric_column(table, "cv")
        # A CV of 0 without an interval only says that the sample showed no variation.
        is_known = (cvs > 0) | ((cvs == 0) & ~np.isnan(numeric_column(table, "ci_low")))
        is_amount = table["stat"].isin(["total", "mean"]).to_numpy()
        for row in np.flatnonzero(is_known & is_amount & ~has_frame_values(table)):
            labels = label_key(table[name].iloc[row] for name in names)
            domain = frozenset(zip(map(str, names), labels, strict=True))
            yield Achieved(str(table["y"].iloc[row]), domain, float(cvs[row]))


def _variables(planned: list[Any], estimated: list[str]) -> dict[Any, list[str]]:
    """The estimated columns that each planned variable speaks for.

    A design for one variable that was not estimated, such as a size, stands in for all that were.
    """
    found = {name: [y for y in estimated if y in (name, f"{name}_answer")] for name in planned}
    if len(planned) == 1 and not found[planned[0]]:
        return {planned[0]: estimated}
    return found


def promises(design: Design, tables: Sequence[Estimates]) -> tuple[list[Promise], int]:
    """The promised CVs that have an estimate, the worst first; and how many have none."""
    achieved: dict[tuple[str, DomainKey], float] = {}
    for y, domain, cv in _achieved(tables):
        achieved.setdefault((y, domain), cv)
    rows = [row for row in limit_rows(design) if row["limit"] or row["cv"]]
    variables = _variables(
        list(dict.fromkeys(row["y"] for row in rows)), list(dict.fromkeys(y for y, _ in achieved))
    )
    found, untested = [], 0
    for row in rows:
        pairs = zip(domain_names(design), row["labels"], strict=True)
        labels = {name: label_text([label]) for name, label in pairs if label is not None}
        domain, promised = frozenset(labels.items()), row["limit"] or row["cv"]
        estimated = [y for y in variables[row["y"]] if (y, domain) in achieved]
        if not estimated:
            untested += 1
        for y in estimated:
            stand_in = None if y in (row["y"], f"{row['y']}_answer") else row["y"]
            cv, name = achieved[y, domain], label_text(labels.values()) or None
            found.append(Promise(y, stand_in, name, promised, cv, cv > promised))
    return sorted(found, key=lambda one: -one.achieved_cv / one.promised_cv), untested


def promises_verdict(found: list[Promise]) -> str:
    if not found:
        return ""
    worst, missed = found[0], sum(promise.missed for promise in found)
    subject = worst.y if worst.domain is None else f"{worst.y} in {worst.domain}"
    figures = f"a CV of {percent(worst.achieved_cv)} against {percent(worst.promised_cv)} promised"
    if worst.promised_for is not None:
        figures += f" for {worst.promised_for}"
    if len(found) == 1:
        text = f"The promised CV was {'missed' if missed else 'met'}: {subject} has {figures}."
    elif missed:
        text = (
            f"{missed:,} of {len(found):,} promised CVs {'was' if missed == 1 else 'were'} missed. "
            f"The worst is {subject}, with {figures}."
        )
    else:
        text = f"All {len(found):,} promised CVs that have an estimate were met."
    return markup.paragraph(text, "warning" if missed else "verdict")


def promises_table(design: Design, found: list[Promise], untested: int) -> list[str]:
    if not found:
        return []
    cells = {
        "y": [promise.y for promise in found],
        "domain": [promise.domain or "all" for promise in found],
        "promised for": [promise.promised_for or "" for promise in found],
        "promised CV": [percent(promise.promised_cv) for promise in found],
        "achieved CV": [percent(promise.achieved_cv) for promise in found],
        "ratio": [f"{promise.achieved_cv / promise.promised_cv:.2f}" for promise in found],
        "result": ["missed" if promise.missed else "met" for promise in found],
    }
    styles = {place: "missed" for place, promise in enumerate(found) if promise.missed}
    key = (
        "The promise is the design's limit, or its planned CV where it has none. An achieved CV is "
        "from the first table that has it, and is itself an estimate."
    )
    if Sections.of(design).variable == "model":
        key += " The promises were made under the model."
    if untested:
        key += f" {counted(untested, 'more promise has', 'more promises have')} no estimate here."
    return [
        markup.subheading("Promised and achieved precision"),
        markup.table(cells, "promises", ["y", "domain", "promised for", "result"], styles),
        markup.paragraph(key, "aside"),
    ]
