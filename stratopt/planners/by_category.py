"""`allocate`: sample sizes for strata that a frame's columns already define."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.allocation.merge_small_cells import cells_to_merge
from stratopt.base.checks import Missing, as_list, choice, whole
from stratopt.base.errors import InputError
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.designs.build import Origin
from stratopt.designs.design import Design
from stratopt.designs.record import Sections
from stratopt.frames.cell_moments import CellMoments, cell_moments
from stratopt.frames.columns import as_frame, find_column, stored_column
from stratopt.frames.fingerprints import labelled_digest
from stratopt.frames.labels import Groups, Label, label_text
from stratopt.frames.pieces import Pieces, as_pieces
from stratopt.frames.units import dropped_notice
from stratopt.requests.fixed_strata import CategoriesRequest
from stratopt.requests.study import make_study

from .from_summaries import allocate_summary
from .proxies import blended
from .summaries import Summary

COMBINED = "Combined"


def _crossed_columns(
    header: pd.DataFrame, request: CategoriesRequest
) -> tuple[list[Hashable], list[int]]:
    """The columns that make the cells, and the places among them of those of `within`."""
    crossed = [find_column(header, name) for name in as_list(request.stratum)]
    if not crossed or len(set(crossed)) < len(crossed):
        raise InputError("Name one or more columns to group by, each once.")
    within = list(dict.fromkeys(find_column(header, name) for name in request.families()))
    crossed = [*(name for name in within if name not in crossed), *crossed]
    return crossed, [crossed.index(name) for name in within]


def _domain_column(header: pd.DataFrame, name: str) -> Hashable:
    try:
        return find_column(header, name)
    except InputError as error:
        raise InputError(
            f"A column of limits other than y and cv names a domain. {error}"
        ) from None


def _domain_labels(cells: CellMoments, names: list[str]) -> list[tuple[Label, ...]]:
    """Each stratum's label in the columns of the limits, which must not vary within it."""
    for label, marks in zip(cells.labels, cells.marks, strict=True):
        if None in marks:
            raise InputError(
                f"Stratum {label_text(label)} has no one label in {names[marks.index(None)]!r}, a "
                "column of limits. Add that column to stratum, and merge no cells across it."
            )
    return cells.marks  # type: ignore[return-value]


def _merged(
    cells: CellMoments, request: CategoriesRequest, notices: list[str]
) -> tuple[CellMoments, Sections]:
    """With the cells that the merging options pick as one last cell, and the record of that."""
    is_merged, quartiles, fences = cells_to_merge(cells.sizes, request, notices)
    sections = Sections(None, quartiles=quartiles, fences=fences)
    if not is_merged.any():
        return cells, sections
    merged = [
        {"labels": list(cells.labels[c]), "population_size": int(cells.sizes[c])}
        for c in np.flatnonzero(is_merged).tolist()
    ]
    labels = [cells.labels[c] for c in np.flatnonzero(~is_merged).tolist()]
    codes = np.where(is_merged, len(labels), np.cumsum(~is_merged) - 1)
    labels.append((COMBINED,) * len(cells.labels[0]))
    return cells.pooled(codes, labels), replace(sections, merged=merged)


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
        max_strata, within: Group the cells into at most this many strata for each label of the
            `within` columns, or in all. `Design.cells` lists them.
    """
    pieces = as_pieces(request.frame)
    if not isinstance(pieces, Pieces):
        pieces = Pieces(as_frame(pieces))
    header, ddof = pieces.header, whole("ddof", request.ddof, least=0, most=1)
    crossed, within = _crossed_columns(header, request)
    study = None
    if request.has_limits:
        study = make_study(request, lambda y: str(stored_column(header, str(y))), None)
    ys = [stored_column(header, y) for y in study.variables] if study else as_list(request.y)
    ys = list(dict.fromkeys(find_column(header, y) for y in ys))
    if ys and (request.sds is not None or request.ranges is not None):
        raise InputError("Give one source of standard deviations: y, sds or ranges.")
    if len(ys) > 1 and request.margin is not None:
        raise InputError("A margin is in one variable's units. Give one y, or use cv.")
    cost_columns = [find_column(header, request.cost)] if isinstance(request.cost, str) else []
    marked = [_domain_column(header, name) for name in (study.domain_columns if study else ())]
    missing = choice("missing", request.missing, Missing)
    cells = cell_moments(pieces, crossed, [*ys, *cost_columns], marked, missing)
    if not cells.labels:
        raise InputError("There are no complete rows to allocate. Check the data and filters.")

    names, y_names = list(map(str, crossed)), list(map(str, ys))
    notices = Groups(names, cells.labels, np.empty(0, np.int64)).notices()
    if cells.dropped:
        notices.append(dropped_notice(cells.dropped))
    digest = labelled_digest(zip(cells.labels, map(int, cells.sizes), strict=True))
    cells, sections = _merged(cells, request, notices)
    variances = cells.squares.T / np.maximum(cells.sizes - ddof, 1)
    proxies = {y: (cells.means[:, k].copy(), variances[k]) for k, y in enumerate(y_names)}
    means: Any
    sds: Any
    if study:
        means = {y: pair[0] for y, pair in proxies.items()}
        sds = {y: pair[1] ** 0.5 for y, pair in proxies.items()}
    else:
        means, sds = blended(proxies, cells.sizes) if proxies else (None, request.sds)
    settings = {
        "stratum": names,
        "y": y_names if study or len(ys) > 1 else next(iter(y_names), None),
        "cost": next(map(str, cost_columns), None),
        "merge_outliers": request.merge_outliers and float(request.merge_outliers),
        "merge_sides": request.merge_sides,
        "merge_below": request.merge_below and int(request.merge_below),
        "ddof": ddof,
        "missing": missing,
    }
    is_combined = [False] * (len(cells.labels) - 1) + [True]
    summary = Summary(
        cells.sizes,
        cells.labels,
        names,
        sds,
        means,
        cost=cells.means[:, -1].copy() if cost_columns else request.cost,
        origin=Origin(digest, cells.dropped),
        notices=notices,
        settings=settings,
        sections=replace(sections, variable="y" if ys else None),
        columns={"combined": is_combined} if sections.merged else {},
        study=study,
        domains=_domain_labels(cells, study.domain_columns) if study else (),
        proxies=proxies if len(ys) > 1 and not study else {},
        within=within,
    )
    return allocate_summary(summary, request)
