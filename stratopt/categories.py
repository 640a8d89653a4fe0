"""`allocate`: sample sizes for strata that a frame's columns already define."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .allocation import PerStratum, Summary, allocate_summary
from .assembly import srs_variance
from .columns import as_frame, file_rows, find_column, numeric_column
from .design import Design
from .errors import InputError, notify
from .fingerprints import fingerprint_text, labelled_digest
from .groups import group_moments, group_rows
from .merging import cells_to_merge
from .options import as_list, choice, whole
from .population import check_magnitude
from .sizing import Floats, Strata
from .units import dropped_notice, find_missing

COMBINED = "Combined"


def _proxy_moments(
    proxies: dict[str, Floats], codes: NDArray[np.int64], count: int, ddof: int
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
    units = np.array(design._columns["sample_size"], np.float64)
    response = np.array(design._columns.get("response_rate", np.ones(len(sizes))))
    cvs, relative = {}, []
    for name, (means, variances) in moments.items():
        strata, total = (
            Strata(sizes, sizes * variances, means, units, units, units, response),
            sizes @ means,
        )
        cvs[name] = float(np.sqrt(strata.variance(units)) / abs(total))
        relative.append((srs_variance(strata, design.sample_size, ddof) or 0.0) / total**2)
    blended = float(np.mean(relative)) * (design.total or 0.0) ** 2
    return replace(design, srs_variance=blended, details={**design.details, "proxy_cvs": cvs})


def allocate(
    frame: Any,
    stratum: Hashable | Sequence[Hashable],
    *,
    y: Hashable | Sequence[Hashable] | None = None,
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
    sds: PerStratum | None = None,
    ranges: PerStratum | None = None,
    range_divisor: float = 4.0,
    cost: str | PerStratum | None = None,
    response_rate: PerStratum = 1.0,
    min_n: PerStratum = 2,
    max_n: PerStratum | None = None,
    merge_outliers: float | None = None,
    merge_sides: str = "lower",
    merge_below: int | None = None,
    ddof: int = 1,
    missing: str = "error",
) -> Design:
    """Whole sample sizes for the strata made by crossing one or more columns.

    The options not listed here are those of `allocate_sizes`. Strata are in order of label.

    Args:
        stratum: The column, or columns, whose labels define the strata.
        y: Proxy columns for the study variable. With several, Neyman allocation minimises the
            mean of their squared CVs, and the design's CV is the root of that mean.
        cost: A column, whose mean in each stratum is its unit cost; or the costs themselves.
        merge_outliers: k of the box-plot fences Q1 - k IQR and Q3 + k IQR. Cells whose size is
            past the "lower" fence, or past "both" (`merge_sides`), become one stratum, "Combined".
        merge_below: Cells with fewer units than this join "Combined" too.
    """
    options = dict(locals())
    frame, ddof = as_frame(frame), whole("ddof", ddof, least=0, most=1)
    groups = group_rows(frame, stratum)
    proxies = {str(find_column(frame, name)): numeric_column(frame, name) for name in as_list(y)}
    if proxies and (sds is not None or ranges is not None):
        raise InputError("Give one source of standard deviations: y, sds or ranges.")
    if len(proxies) > 1 and margin is not None:
        raise InputError("A margin is in one variable's units. Give one y, or use cv.")
    cost_name = str(find_column(frame, cost)) if isinstance(cost, str) else None
    numeric = {**proxies, **({cost_name: numeric_column(frame, cost)} if cost_name else {})}
    titled = {**groups.presence(), **{f"Column {name!r}": v for name, v in numeric.items()}}
    gaps = find_missing(titled, choice("missing", missing, ("error", "drop")), file_rows(frame))
    kept = slice(None) if gaps is None else ~gaps
    dropped = 0 if gaps is None else int(gaps.sum())
    counts = np.bincount(groups.codes[kept], minlength=len(groups.labels))
    cells = np.flatnonzero(counts)
    if not len(cells):
        raise InputError("There are no complete rows to allocate. Check the data and filters.")

    notices = [*groups.notices(), *([dropped_notice(dropped)] if dropped else [])]
    merged, details = cells_to_merge(
        counts[cells], merge_outliers, merge_sides, merge_below, notices
    )
    labels = [groups.labels[cell] for cell in cells[~merged].tolist()]
    recode = np.full(len(counts), len(labels))
    recode[cells[~merged]] = np.arange(len(labels))
    codes, columns = recode[groups.codes[kept]], {}
    if merged.any():
        columns["combined"] = [False] * len(labels) + [True]
        labels.append((COMBINED,) * len(groups.names))
        details["merged"] = [
            {"labels": list(groups.labels[cell]), "population_size": int(counts[cell])}
            for cell in cells[merged].tolist()
        ]

    sizes = np.bincount(codes).astype(np.float64)
    moments = _proxy_moments({k: v[kept] for k, v in proxies.items()}, codes, len(sizes), ddof)
    options["means"] = None
    if moments:
        options["means"], options["sds"] = _blend(moments, sizes)
        details["variable"] = "y"
    if cost_name:
        options["cost"] = group_moments(codes, numeric[cost_name][kept], len(sizes))[1]
    settings = {
        "stratum": groups.names,
        "y": list(proxies) if len(proxies) > 1 else next(iter(proxies), None),
        "cost": cost_name,
        "merge_outliers": None if merge_outliers is None else float(merge_outliers),
        "merge_sides": merge_sides,
        "merge_below": None if merge_below is None else int(merge_below),
        "ddof": ddof,
        "missing": missing,
    }
    checksum = fingerprint_text(labelled_digest(zip(groups.labels, counts.tolist(), strict=True)))
    summary = Summary(
        sizes,
        labels,
        groups.names,
        "categories",
        checksum,
        dropped,
        notices,
        settings,
        details,
        columns,
    )
    design = allocate_summary(summary, options)
    if len(proxies) > 1:
        design = _with_proxy_figures(design, moments, sizes, ddof)
    notify(*design.notices)
    return design
