"""`allocate`: sample sizes for strata that a frame's columns already define."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.allocation.merge_small_cells import cells_to_merge
from stratopt.allocation.strata import Strata, srs_variance
from stratopt.base.array_types import Floats, Ints
from stratopt.base.checks import Missing, as_list, check_magnitude, choice, whole
from stratopt.base.errors import InputError
from stratopt.base.notices import notify
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.designs.build import Origin, with_sections
from stratopt.designs.design import Design
from stratopt.designs.record import Sections, StratumTable
from stratopt.frames.columns import as_frame, file_rows, find_column, numeric_column, stored_column
from stratopt.frames.fingerprints import labelled_digest
from stratopt.frames.group_moments import group_moments
from stratopt.frames.labels import Label, group_rows
from stratopt.frames.units import dropped_notice, find_missing
from stratopt.requests.fixed_strata import CategoriesRequest
from stratopt.requests.study import make_study

from .from_summaries import Summary, allocate_summary

COMBINED = "Combined"


def _proxy_moments(
    proxies: dict[str, Floats], codes: Ints, count: int, ddof: int
) -> dict[str, tuple[Floats, Floats]]:
    """Each proxy's stratum means and variances."""
    moments = {}
    for name, values in proxies.items():
        check_magnitude(f"Column {name!r}", values.min(), values.max())
        sizes, means, squares = group_moments(codes, values, count)
        moments[name] = means, squares / np.maximum(sizes - ddof, 1)
    return moments


def _blend(moments: dict[str, tuple[Floats, Floats]], sizes: Floats) -> tuple[Floats, Floats]:
    """Means and sds on the first proxy's scale, so that the squared CV is the proxies' average."""
    (first, variances), *others = moments.values()
    if others:
        totals = {name: float(sizes @ means) for name, (means, _) in moments.items()}
        if zero := [name for name, total in totals.items() if total == 0]:
            raise InputError(f"Proxy {zero[0]!r} totals 0, so it has no CV to weigh. Leave it out.")
        relative = [moments[name][1] / total**2 for name, total in totals.items()]
        variances = np.mean(relative, axis=0) * float(sizes @ first) ** 2
    return first, np.sqrt(variances)


def _with_proxy_figures(
    design: Design, moments: dict[str, tuple[Floats, Floats]], sizes: Floats, ddof: int
) -> Design:
    """Each proxy's own CV, and simple random sampling blended as the design's variance is."""
    units = np.array(StratumTable(design).taken, np.float64)
    response = StratumTable(design).response()
    cvs, relative = {}, []
    for name, (means, variances) in moments.items():
        strata = Strata(sizes, sizes * variances, means, units, units, units, response)
        total = sizes @ means
        cvs[name] = float(np.sqrt(strata.variance(units)) / abs(total))
        relative.append(srs_variance(strata, design.sample_size, ddof) / total**2)
    blended = float(np.mean(relative)) * (design.total or 0.0) ** 2
    return with_sections(replace(design, srs_variance=blended), proxy_cvs=cvs)


def _domain_labels(
    frame: pd.DataFrame, names: list[str], kept: Any, codes: Ints, summary: Summary
) -> list[tuple[Label, ...]]:
    """Each stratum's label in the columns of the limits, which must not vary within it."""
    columns = []
    for name in names:
        try:
            find_column(frame, name)
        except InputError as error:
            raise InputError(
                f"A column of limits other than y and cv names a domain. {error}"
            ) from None
        groups, code_of_stratum = group_rows(frame, [name]), np.zeros(len(summary.sizes), np.int64)
        code_of_stratum[codes] = groups.codes[kept]
        if (
            mixed := (code_of_stratum[codes] != groups.codes[kept]) | (groups.codes[kept] < 0)
        ).any():
            raise InputError(
                f"Stratum {summary.name(codes[mixed][0])} has no one label in {name!r}, a column "
                "of limits. Add that column to stratum, and merge no cells across it."
            )
        columns.append([groups.labels[code][0] for code in code_of_stratum.tolist()])
    return list(zip(*columns, strict=True)) or [()] * len(summary.sizes)


@reads_named_columns
@takes(CategoriesRequest)
def allocate(request: CategoriesRequest) -> Design:
    """Whole sample sizes for the strata made by crossing one or more columns.

    The options not listed here are those of `allocate_sizes`. Strata are in order of label.

    Args:
        stratum: The column, or columns, whose labels define the strata.
        y: Proxy columns for the study variable. With several, Neyman allocation minimises the
            mean of their squared CVs, and the design's CV is the root of that mean.
        cv, limits: A CV for each of several columns, as a mapping; or a table with the columns y,
            cv and any domain columns, which may cross. A blank there means all.
        cost: A column, whose mean in each stratum is its unit cost; or the costs themselves.
        merge_outliers: k of the box-plot fences Q1 - k IQR and Q3 + k IQR. Cells whose size is
            past the "lower" fence, or past "both" (`merge_sides`), become one stratum, "Combined".
        merge_below: Cells with fewer units than this join "Combined" too.
    """
    frame, ddof = as_frame(request.frame), whole("ddof", request.ddof, least=0, most=1)
    groups, cost, missing = group_rows(frame, request.stratum), request.cost, request.missing
    study = None
    if request.has_limits:
        study = make_study(request, lambda y: str(stored_column(frame, str(y))), None)
    names = [stored_column(frame, y) for y in study.variables] if study else as_list(request.y)
    proxies = {str(find_column(frame, y)): numeric_column(frame, y) for y in names}
    if proxies and (request.sds is not None or request.ranges is not None):
        raise InputError("Give one source of standard deviations: y, sds or ranges.")
    if len(proxies) > 1 and request.margin is not None:
        raise InputError("A margin is in one variable's units. Give one y, or use cv.")
    cost_name = str(find_column(frame, cost)) if isinstance(cost, str) else None
    numeric = {**proxies, **({cost_name: numeric_column(frame, cost)} if cost_name else {})}
    titled = {**groups.presence(), **{f"Column {name!r}": v for name, v in numeric.items()}}
    gaps = find_missing(titled, choice("missing", missing, Missing), file_rows(frame))
    kept = slice(None) if gaps is None else ~gaps
    dropped = 0 if gaps is None else int(gaps.sum())
    counts = np.bincount(groups.codes[kept], minlength=len(groups.labels))
    cells = np.flatnonzero(counts)
    if not len(cells):
        raise InputError("There are no complete rows to allocate. Check the data and filters.")

    notices = [*groups.notices(), *([dropped_notice(dropped)] if dropped else [])]
    merged, quartiles, fences = cells_to_merge(counts[cells], request, notices)
    labels = [groups.labels[cell] for cell in cells[~merged].tolist()]
    recode = np.full(len(counts), len(labels))
    recode[cells[~merged]] = np.arange(len(labels))
    codes, columns = recode[groups.codes[kept]], {}
    if merged.any():
        columns["combined"] = [False] * len(labels) + [True]
        labels.append((COMBINED,) * len(groups.names))
    joined = [
        {"labels": list(groups.labels[cell]), "population_size": int(counts[cell])}
        for cell in cells[merged].tolist()
    ]

    sizes = np.bincount(codes).astype(np.float64)
    moments = _proxy_moments({k: v[kept] for k, v in proxies.items()}, codes, len(sizes), ddof)
    means: Any
    sds: Any
    if study:
        means, sds = (
            {y: pair[0] for y, pair in moments.items()},
            {y: pair[1] ** 0.5 for y, pair in moments.items()},
        )
    else:
        means, sds = _blend(moments, sizes) if moments else (None, request.sds)
    costs = group_moments(codes, numeric[cost_name][kept], len(sizes))[1] if cost_name else cost
    settings = {
        "stratum": groups.names,
        "y": list(proxies) if study or len(proxies) > 1 else next(iter(proxies), None),
        "cost": cost_name,
        "merge_outliers": request.merge_outliers and float(request.merge_outliers),
        "merge_sides": request.merge_sides,
        "merge_below": request.merge_below and int(request.merge_below),
        "ddof": ddof,
        "missing": missing,
    }
    origin = Origin(labelled_digest(zip(groups.labels, counts.tolist(), strict=True)), dropped)
    sections = Sections(
        "y" if moments else None, merged=joined or (), quartiles=quartiles, fences=fences
    )
    summary = Summary(sizes, labels, groups.names, sds, means, costs, origin, notices, settings)
    if study:
        domains = _domain_labels(frame, study.domain_columns, kept, codes, summary)
        summary = replace(summary, study=study, domains=domains)
    design = allocate_summary(replace(summary, sections=sections, columns=columns), request)
    if len(proxies) > 1 and not study:
        design = _with_proxy_figures(design, moments, sizes, ddof)
    notify(*design.notices)
    return design
