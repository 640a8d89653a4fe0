"""`estimate`: a table of figures, one for each variable, domain and category."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..columns import as_frame
from ..draws import as_record
from ..errors import InputError, notify
from ..groups import Groups, Label, group_rows, label_columns, label_text
from ..options import as_list, choice, number
from ..progress import tell
from ..units import Floats
from .doubts import doubt_notices
from .intervals import keep_side
from .request import Request, check_request
from .sizes import Sizes
from .statistics import Figure, figures, refusing_overflow
from .strata import read_strata
from .variables import Variable, categories, find_gaps, numbers, read_variables
from .variance import Domain, Ints
from .weighting import read_post_strata, weigh

Columns = Hashable | Sequence[Hashable]

_MOST_CELLS = 100_000
_IMPLAUSIBLE = 1e-6  # the chance of a sample this far from a true x_total


@dataclass(frozen=True)
class _Row:
    y: str
    labels: tuple[Label, ...]  # of the domain, then of the cell or the quantile
    figure: Figure
    df: int
    sample_size: int


def estimate(
    sample: Any,
    y: Columns,
    *,
    stat: str = "mean",
    by: Columns | None = None,
    quantile: float | Sequence[float] | None = None,
    x: Hashable | None = None,
    estimator: str | None = None,
    x_total: float | None = None,
    stratum: Columns | None = None,
    stratum_size: Sizes | None = None,
    population_size: int | None = None,
    prefix: str | None = None,
    draw: Any = None,
    post_stratum: Columns | None = None,
    post_stratum_size: Sizes | None = None,
    post_variance: str = "linear",
    confidence: float = 0.95,
    interval: str = "t",
    side: str = "both",
    missing: str = "error",
    single_unit: str = "error",
) -> pd.DataFrame:
    """Estimate a statistic of the population, with its standard error and interval.

    The total is Σ N_h ȳ_h, with variance Σ N_h² (1 − n_h/N_h) s_h²/n_h; other statistics are
    linearised to a total. docs/estimation.md defines every option and column.

    `stat` is mean, total, proportion (of yes), variance, quantile, ratio (to `x`), table (the
    share of each category) or count (their sizes); `by` names the columns of domains.
    `estimator` (difference, ratio or regression) uses a book value `x` with a known `x_total`.
    `draw` is the record of the draw, or its file, for a sample that no longer carries it.
    A sample drawn elsewhere needs `stratum` and `stratum_size`, or `population_size` if it has
    no strata. `missing` is error, reweight or drop; `single_unit` is error, adjust, average or
    certainty; `side` is both, lower or upper; `interval` is t or normal.
    """
    request = check_request(
        stat=stat,
        quantile=quantile,
        x=x,
        estimator=estimator,
        confidence=confidence,
        interval=interval,
        side=side,
        single_unit=single_unit,
    )
    request = _with_book_total(request, x_total, by)
    choice("missing", missing, ("error", "reweight", "drop"))
    frame = as_frame(sample).copy(deep=False)
    record = frame.attrs.pop("draw", None)  # pandas would copy it with every column
    if draw is not None:
        record = as_record(draw)
    if not len(frame):
        raise InputError("The sample has no rows. Check the file and any filters.")
    strata = read_strata(
        frame,
        record,
        stratum=stratum,
        stratum_size=stratum_size,
        population_size=population_size,
        prefix=prefix,
        missing=missing,
    )
    known = read_post_strata(frame, strata, post_stratum, post_stratum_size, post_variance)
    everything = Groups([], [()], np.zeros(len(frame), np.int64))
    domains = group_rows(frame, by) if as_list(by) else everything
    notify(*domains.notices())
    by_stratum = bool(strata.groups.names) and set(strata.groups.names) <= set(domains.names)
    second = [] if x is None else [numbers(frame, x)]
    rows, inner_names = [], ["quantile"] * (stat == "quantile")
    for variable in read_variables(frame, y, stat):
        if variable.cells is not None:
            _check_table_size(variable.cells, domains)
            inner_names = variable.cells.names
        gaps = find_gaps([variable, *second, categories(domains)], missing, stat)
        if estimator and missing == "drop" and (gaps.any() or strata.has_lost_rows):
            raise InputError(
                "x_total covers units that missing='drop' leaves out. Use missing='reweight'."
            )
        kept = np.flatnonzero(~gaps) if missing == "reweight" else np.arange(len(frame))
        sampling = weigh(strata, known, kept, missing, single_unit)
        members = replace(domains, codes=np.where(gaps, -1, domains.codes)[kept]).positions()
        for done, (label, positions) in enumerate(zip(domains.labels, members, strict=True)):
            tell(f"Estimating {variable.name}", done / len(members))
            domain, places = Domain(sampling, positions, by_stratum), kept[positions]
            xs = second[0].values[places] if second else None
            with refusing_overflow():
                if estimator and xs is not None:
                    _check_book_total(domain, xs, request.x_total)
                rows += [
                    _Row(variable.name, (*label, *inner), figure, domain.df, len(places))
                    for inner, figure in _labelled(request, domain, variable, places, xs)
                ]
    notify(*doubt_notices((row.figure.doubt, _name(row)) for row in rows if row.figure.doubt))
    return _table(request, rows, domains.names, inner_names)


def _with_book_total(request: Request, x_total: float | None, by: Columns | None) -> Request:
    if request.estimator is None:
        if x_total is not None:
            raise InputError("x_total goes with an estimator: difference, ratio or regression.")
        return request
    if x_total is None:
        raise InputError(
            f"The {request.estimator} estimator needs x_total, the total of x over the population."
        )
    if as_list(by):
        raise InputError(
            "x_total is for the whole population, so an estimator cannot go with by. Leave one "
            "of them out; stat='ratio' gives each domain's ratio of y to x."
        )
    return replace(request, x_total=number("x_total", x_total))


def _check_book_total(domain: Domain, x: Floats, x_total: float) -> None:
    """A wrong x_total moves the estimate and leaves no trace in its standard error."""
    estimated = domain.total(x)
    allowed = -float(stdtrit(max(domain.sampled_df, 1), _IMPLAUSIBLE)) * math.sqrt(
        domain.variance(x)
    )
    if abs(estimated - x_total) > allowed + 1e-9 * abs(x_total):
        notify(
            f"x_total is {x_total:,.10g}, but the sample puts it near {estimated:,.6g}. Check that "
            "it is the total of x over exactly the strata that were sampled."
        )


def _check_table_size(cells: Groups, domains: Groups) -> None:
    if (count := len(cells.labels) * len(domains.labels)) > _MOST_CELLS:
        raise InputError(
            f"The table would have {count:,} cells, and {_MOST_CELLS:,} is the most. Group the "
            "values into fewer categories."
        )


def _labelled(
    request: Request, domain: Domain, variable: Variable, places: Ints, x: Floats | None
) -> Iterator[tuple[tuple[Label, ...], Figure]]:
    y = variable.values[places]
    if variable.cells is None:
        labels: list[tuple[Label, ...]] = [(share,) for share in request.quantiles] or [()]
        yield from zip(labels, figures(request, domain, y, x), strict=True)
    else:
        for cell, label in enumerate(variable.cells.labels):
            yield label, figures(request, domain, (y == cell).astype(np.float64), None)[0]


def _name(row: _Row) -> str:
    return f"{row.y} ({label_text(row.labels)})" if row.labels else row.y


def _table(request: Request, rows: list[_Row], outer: list[str], inner: list[str]) -> pd.DataFrame:
    found = [row.figure for row in rows]
    low, high = zip(*(keep_side(request, f.low, f.high) for f in found), strict=True)
    what = {"y": [row.y for row in rows], "stat": request.stat}
    results = {
        "estimate": [f.estimate for f in found],
        "se": [f.se for f in found],
        "ci_low": low,
        "ci_high": high,
        "cv": [f.se / abs(f.estimate) if f.estimate else math.nan for f in found],
        "deff": [f.deff for f in found],
        "df": [row.df for row in rows],
        "sample_size": [row.sample_size for row in rows],
        "interval": request.interval_name,
        "confidence": request.confidence,
    }
    if request.stat == "quantile":
        names = [*label_columns(outer, [*what, *inner, *results]), *inner]
    else:
        names = label_columns([*outer, *inner], [*what, *results])
    labels = {name: [row.labels[place] for row in rows] for place, name in enumerate(names)}
    return pd.DataFrame({**what, **labels, **results})
