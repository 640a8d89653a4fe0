"""`estimate`: a table of figures, one for each variable, domain and category."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats
from stratopt.base.checks import as_list
from stratopt.base.errors import InputError
from stratopt.base.notices import collected, notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import takes
from stratopt.fieldwork.book_values import follows_strata
from stratopt.fieldwork.outcomes import RESPONDED
from stratopt.fieldwork.variables import SampleVariable, categories, numeric_variable
from stratopt.fieldwork.weights import Fieldwork
from stratopt.frames.labels import Groups, Label, group_rows, label_columns, label_text

from .book import Book
from .doubts import doubt_notices
from .intervals import keep_side
from .known_totals import check_book_total, domain_books
from .request import TABLES, EstimateRequest, Statistic
from .statistics import Figure, figures, refusing_overflow
from .variables import read_variables, variable_names
from .variance import SampleDomain
from .workings import KEY, errors_found, workings

_MOST_CELLS = 100_000


@dataclass(frozen=True)
class _ResultRow:
    y: str
    labels: tuple[Label, ...]  # of the domain, then of the cell or the quantile
    figure: Figure
    df: int
    sample_size: int
    x_total: float | None
    book_value: float  # the total or mean of x that the figure is set against, if there is one
    note: str


@takes(EstimateRequest)
def estimate(request: EstimateRequest) -> pd.DataFrame:
    """Estimate a statistic of the population, with its standard error and interval.

    The total is Σ N_h ȳ_h, with variance Σ N_h² (1 − n_h/N_h) s_h²/n_h; other statistics are
    linearised to a total. docs/estimation.md defines every option and column.

    Args:
        stat: mean, total, proportion (of yes), variance, quantile, ratio (to `x`), table (the
            share of each category) or count (their sizes).
        by: The columns of domains.
        estimator, x: difference, ratio or regression, against the book value `x`.
        x_total, frame: The total of `x`, or the frame that gives it. By default it is the design's.
        interval: t, normal or satterthwaite; for rare errors, gamma (amounts between 0 and `x`,
            shares and counts) or beta (shares).
        side: both, lower or upper.
        missing: error, reweight, drop, or ratio, which fills in from the size variable.
        status, codes: A column of responded, refused or out_of_scope, and what other codes in it
            mean. A sample from `collect` needs neither.
        single_unit: error, adjust, average or certainty.
        draw: The record of the draw, or its file, for a sample that no longer carries it.
        stratum, stratum_size, weight, population_size: For a sample drawn elsewhere: its strata
            with their sizes or weights, or the population's size if it has no strata.
        fpc: False leaves out the finite population correction, so sizes may be areas or shares.
    """
    try:
        with collected() as notices:
            table, fieldwork, errors = _estimate(request)
    finally:
        notify(*dict.fromkeys(notices))
    table.attrs[KEY] = workings(request, fieldwork, table, errors, notices)
    return table


def _estimate(request: EstimateRequest) -> tuple[pd.DataFrame, Fieldwork, list[dict[str, Any]]]:
    stat, names = request.stat, variable_names(request.y)
    fieldwork = Fieldwork(
        request.sample,
        request,
        request.draw,
        textbook=request.post_variance == "textbook",
        size=None if stat == "ratio" else request.x,
        tabulated=names if stat in TABLES else (),
    )
    frame, strata = fieldwork.frame, fieldwork.strata
    x = numeric_variable(frame, request.x) if stat == "ratio" else fieldwork.size
    if fieldwork.size is None:
        fieldwork.size = x
    domains = _domains(request, fieldwork)
    within_strata = follows_strata(domains, strata, fieldwork.record) or (
        bool(strata.groups.names) and set(strata.groups.names) <= set(domains.names)
    )
    books = domain_books(request, fieldwork, x, domains)
    needed = [*([x] if x is not None and request.is_against_x else []), categories(domains)]
    rows, errors = [], []
    inner_names = ["quantile"] if stat == "quantile" else []
    variables = read_variables(frame, names, stat, fieldwork.outcome == RESPONDED)
    for name, variable in zip(names, variables, strict=False):  # a table crosses them into one
        if variable.cells is not None:
            _check_table_size(variable.cells, domains)
            inner_names = variable.cells.names
        note = _frame_note(fieldwork, names if stat in TABLES else [name])
        with refusing_overflow():
            weighted = fieldwork.weigh(
                [variable, *needed], stat, request.single_unit, whole_frame=bool(request.estimator)
            )
            codes = np.where(weighted.usable, domains.codes[weighted.kept], -1)
            members = replace(domains, codes=codes).positions()
            for done, (label, domain_rows, book) in enumerate(
                zip(domains.labels, members, books, strict=True)
            ):
                tell(f"Estimating {variable.name}", done / len(members))
                domain, in_scope = (
                    SampleDomain(weighted.sampling, domain_rows, within_strata),
                    weighted.in_scope[domain_rows],
                )
                if x is not None:
                    book = book._replace(
                        x=x.values[weighted.kept[domain_rows]], is_y=x.name == variable.name
                    )
                if not in_scope.all():
                    book = book._replace(in_scope=in_scope.astype(np.float64))
                if book.total is not None and book.x is not None and not domains.names:
                    check_book_total(domain, book.x, book.total)
                count = domain.sample_size - int((~in_scope).sum())
                book_value = math.nan if book.total is None else book.total
                if stat == "mean":
                    book_value /= domain.size or math.nan
                rows += [
                    _ResultRow(
                        variable.name,
                        (*label, *inner),
                        figure,
                        domain.df,
                        count,
                        book.total,
                        book_value,
                        note,
                    )
                    for inner, figure in _labelled(
                        request, domain, variable, weighted.y[domain_rows], book
                    )
                ]
            errors += errors_found(request, fieldwork, variable, weighted)
    notify(*doubt_notices((doubt, _name(row)) for row in rows for doubt in row.figure.doubts))
    if request.bounds_audited_values and request.side == "upper":
        notify(
            "side='upper' bounds the audited value from above, which says nothing of how large an "
            "overstatement may be. Ask for side='lower' (--side lower). The upper limit of the "
            "misstatement itself is in column misstatement_limit."
        )
    return _table(request, rows, domains.names, inner_names), fieldwork, errors


def _domains(request: EstimateRequest, fieldwork: Fieldwork) -> Groups:
    if not as_list(request.by):
        return Groups([], [()], np.zeros(len(fieldwork.frame), np.int64))
    domains = group_rows(fieldwork.frame, request.by)
    notify(*domains.notices())
    return domains


def _frame_note(fieldwork: Fieldwork, names: list[Hashable]) -> str:
    """Say which of these columns hold the frame's values, in a notice and in a few words."""
    notes = []
    for name in names:
        if (answer := fieldwork.answer_beside(name)) is not None:
            notify(
                f"Column {name!r} holds the frame's values, so this estimates what the frame "
                f"already says. The answers are in {answer!r}: give that as y."
            )
            notes.append(f"frame's values; the answers are in {answer}")
    return "; ".join(notes)


def _check_table_size(cells: Groups, domains: Groups) -> None:
    if (count := len(cells.labels) * len(domains.labels)) > _MOST_CELLS:
        raise InputError(
            f"The table would have {count:,} cells, and {_MOST_CELLS:,} is the most. Group the "
            "values into fewer categories."
        )


def _labelled(
    request: Statistic, domain: SampleDomain, variable: SampleVariable, y: Floats, book: Book
) -> Iterator[tuple[tuple[Label, ...], Figure]]:
    if variable.cells is None:
        labels: list[tuple[Label, ...]] = [(share,) for share in request.quantiles] or [()]
        yield from zip(labels, figures(request, domain, y, book), strict=True)
    else:
        for cell, label in enumerate(variable.cells.labels):
            yield label, figures(request, domain, (y == cell).astype(np.float64), book)[0]


def _name(row: _ResultRow) -> str:
    return f"{row.y} ({label_text(row.labels)})" if row.labels else row.y


def _table(
    request: Statistic, rows: list[_ResultRow], outer: list[str], inner: list[str]
) -> pd.DataFrame:
    found = [row.figure for row in rows]
    low, high = zip(*(keep_side(request, f.low, f.high) for f in found), strict=True)
    what = {"y": [row.y for row in rows], "stat": request.stat}
    results: dict[str, Any] = {
        "estimate": [f.estimate for f in found],
        "se": [f.se for f in found],
        "ci_low": low,
        "ci_high": high,
        "cv": [f.se / abs(f.estimate) if f.estimate else math.nan for f in found],
        "deff": [f.deff for f in found],
        "df": [row.df if row.figure.df is None else row.figure.df for row in rows],
        "sample_size": [row.sample_size for row in rows],
        "interval": request.interval_name,
        "confidence": float(request.confidence),
    }
    if request.stat in ("mean", "total"):
        results["estimator"] = request.estimator or "expansion"
    if request.estimator is not None:
        results["x_total"] = [row.x_total for row in rows]
    if request.bounds_audited_values:
        results["misstatement"] = [row.book_value - row.figure.estimate for row in rows]
        results["misstatement_limit"] = [row.book_value - row.figure.low for row in rows]
    if any(row.note for row in rows):
        results["note"] = [row.note or None for row in rows]
    if request.stat == "quantile":
        names = [*label_columns(outer, [*what, *inner, *results]), *inner]
    else:
        names = label_columns([*outer, *inner], [*what, *results])
    labels = {name: [row.labels[place] for row in rows] for place, name in enumerate(names)}
    return pd.DataFrame({**what, **labels, **results})
