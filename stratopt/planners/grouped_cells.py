"""`allocate` and `allocate_sizes` with `max_strata`, which groups the cells into strata."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stratopt.base.array_types import Floats, Ints
from stratopt.base.deadline import Deadline
from stratopt.base.errors import InfeasibleError
from stratopt.boundaries.partitions.noise import noise_factor, noise_notices
from stratopt.boundaries.partitions.problem import CellProblem, Grouped, by_stratum
from stratopt.boundaries.partitions.solve import solve_groups
from stratopt.designs.record import TABLE_COLUMNS, Ungrouped
from stratopt.frames.labels import label_columns
from stratopt.requests.fixed_strata import AllocationOptions

from .aims import Aim, unmet, variable_columns
from .cell_blocks import Posed, pose
from .engines import GROUPED_CELLS, refusal
from .fixed_limits import census_barriers, check_limits, with_limits_shown
from .summaries import Summary, SummaryPlan

_MOST_PROVEN = 30  # cells whose own allocation, shown for comparison, is worth a proof's time


def _check_options(summary: Summary, request: AllocationOptions) -> None:
    merging = (summary.settings.get(name) for name in ("merge_outliers", "merge_below"))
    features = {
        "an allocation other than Neyman's": request.rule(has_spread=True) != "neyman",
        "merging small cells": any(option is not None for option in merging),
    }
    if error := refusal(GROUPED_CELLS, features):
        raise error
    if summary.study is not None:
        check_limits(summary.study, request)


def _unmet(summary: Summary, posed: Posed, grouped: Grouped) -> InfeasibleError:
    problem, strata = posed.problem, grouped.figures.strata
    used = problem.demands.limited(grouped.figures, grouped.starts).used(strata.most)
    y = summary.settings.get("y")
    target = replace(posed.target, variable=y if isinstance(y, str) else None)
    aims = posed.aims or [Aim(target, (), problem.demands.members[0])]
    return unmet(aims, used, ["max_strata", *census_barriers(strata)], is_proven=False)


def _ungrouped(problem: CellProblem, deadline: Deadline) -> Ungrouped:
    """What the same target gives with every cell as a stratum."""
    cells = problem.grouped(np.arange(len(problem.cells.block)))
    is_proven = len(cells.stratum) <= _MOST_PROVEN and not deadline.is_set
    sized = problem.demands.allocate(
        cells.figures, cells.starts, None, deadline if is_proven else None
    )
    return Ungrouped(int(sized.units.sum()), sized.cost if math.isfinite(sized.cost) else None)


def _cell_table(summary: Summary, posed: Posed, stratum: Ints) -> tuple[list[str], dict[str, Any]]:
    """The label columns' names, and the table of cells. A summary's keeps its means and sds."""
    strata = posed.figures.strata
    table: dict[str, list[Any]] = {
        "stratum": (stratum + 1).tolist(),
        "population_size": strata.size.astype(np.int64).tolist(),
    }
    if summary.origin is None:
        table["mean"] = posed.figures.means[0].tolist()
        table["sd"] = np.sqrt(strata.spread / strata.size).tolist()
        if summary.study is not None:
            table.update(variable_columns(summary.study, posed.figures, table))
    if (strata.response < 1).any():
        table["response_rate"] = strata.response.tolist()
    if summary.cost is not None:
        table["cost"] = strata.cost.tolist()
    names = label_columns(summary.label_names or ["cell"], (*TABLE_COLUMNS, "cells", *table))
    labels = summary.labels or [(c + 1,) for c in range(len(stratum))]
    return names, {**dict(zip(names, map(list, zip(*labels, strict=True)), strict=True)), **table}


def _stratum_labels(summary: Summary, stratum: Ints) -> tuple[list[str], list[Any] | None]:
    """The labels that each stratum's cells share: those of `within`, and of the limits' domains."""
    first = np.unique(stratum, return_index=True)[1].tolist()
    columns = {
        summary.label_names[k]: [label[k] for label in summary.labels or ()] for k in summary.within
    }
    for k, name in enumerate(summary.study.domain_columns if summary.study else ()):
        labels = [domain[k] for domain in summary.domains]
        is_shared = labels == [labels[first[h]] for h in stratum.tolist()]
        if is_shared and labels not in columns.values():
            columns[name] = labels
    listed = [tuple(labels[c] for labels in columns.values()) for c in first]
    return list(columns), listed if columns else None


def _of_strata(summary: Summary, posed: Posed, grouped: Grouped, units: Floats) -> Summary:
    """The summary of the groups, which records their cells."""
    figures, stratum = grouped.figures, grouped.stratum[np.argsort(posed.order)]
    sizes, (label_names, labels) = figures.strata.size, _stratum_labels(summary, stratum)
    cell_columns, cells = _cell_table(summary, posed, stratum)
    within = [summary.label_names[k] for k in summary.within]
    moments = zip(figures.means, figures.spreads / sizes, strict=True)
    summary = replace(
        summary,
        sizes=sizes,
        labels=labels,
        label_names=label_names,
        settings={**summary.settings, "within": within or None},
        sections=replace(summary.sections, cell_columns=cell_columns, cells=cells),
        columns={"cells": np.bincount(stratum).tolist()},
        proxies=dict(zip(summary.proxies, moments, strict=False)),
    )
    if summary.study is None:
        return summary
    prices = posed.problem.demands.limited(figures, grouped.starts).marginal_prices()
    return with_limits_shown(summary, posed.aims, figures, grouped.starts, units, prices)


def plan_groups(summary: Summary, request: AllocationOptions) -> SummaryPlan:
    _check_options(summary, request)
    posed, deadline = pose(summary, request), Deadline(request.seconds())
    problem = posed.problem
    (slot, cell_units, values), bound, is_cut_short = solve_groups(problem, deadline)
    costs = posed.figures.strata.cost[posed.order]  # which a search for a fixed n does not know
    grouped = replace(problem, cells=problem.cells._replace(cost=costs)).grouped(slot)
    if not np.isfinite(values).all():
        raise _unmet(summary, posed, grouped)
    units = by_stratum(grouped, cell_units)
    summary, noise = (
        _of_strata(summary, posed, grouped, units),
        noise_factor(problem, grouped, units),
    )
    notices = [*summary.notices, *noise_notices(problem, noise)]
    if deadline.has_passed() and bound is None:
        notices.append("time_limit ended the search, so a longer one may find a better grouping.")
    ungrouped = _ungrouped(problem, deadline)
    summary = replace(
        summary,
        settings={**summary.settings, "max_strata": int(request.max_strata or 0)},
        sections=replace(summary.sections, ungrouped=ungrouped, noise_factor=noise.factor),
        notices=notices,
    )
    strata = replace(grouped.figures.strata, spread=posed.weights @ grouped.figures.spreads)
    return SummaryPlan(summary, strata, units, posed.target, "neyman", bound, is_cut_short)
