"""`simulate`: draw a design's sample many times, and see how its estimates behave."""

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from stratopt.base.array_types import Floats, Ints, Mask
from stratopt.base.checks import Columns, as_list, choice, whole
from stratopt.base.errors import InputError
from stratopt.base.formatting import counted, listing
from stratopt.base.notices import notify
from stratopt.base.progress import tell
from stratopt.base.public_edge import reads_named_columns, takes
from stratopt.designs.design import Design, require_design
from stratopt.designs.record import Sections, StratumTable
from stratopt.estimation.book import Book
from stratopt.estimation.intervals import keep_side
from stratopt.estimation.request import TABLES, Stat, Statistic
from stratopt.estimation.statistics import Figure, figures, refusing_overflow
from stratopt.estimation.variables import read_variables, variable_names
from stratopt.estimation.variance import SampleDomain
from stratopt.fieldwork.sampling_weights import Sampling
from stratopt.fieldwork.variables import SampleVariable, categories, numeric_variable
from stratopt.fieldwork.weights import report_single_units
from stratopt.frames.columns import as_frame
from stratopt.frames.labels import Groups, group_rows, label_columns, label_text
from stratopt.frames.units import rows_text
from stratopt.sampling.lottery import make_lottery, order_keys, wanted_sizes
from stratopt.sampling.request import Draw, DrawMethod, SelectRequest
from stratopt.sampling.schemes import lowest, systematic
from stratopt.sampling.unit_numbers import row_numbers

_MOST_DRAWS = 1_000_000
_ROUNDING = 1e-12  # relative; a census covers the true value even if summed in another order


@dataclass(frozen=True)
class SimulateRequest(Statistic):
    frame: Any
    design: Design
    y: Hashable
    _: KW_ONLY
    by: Columns | None = None
    draws: int = 1000
    seed: int | None = None
    method: DrawMethod = "srs"
    sort_by: Columns | None = None
    reuse: bool = False

    def draw(self, frame: pd.DataFrame) -> Draw:
        how = SelectRequest(
            frame, self.design, seed=self.seed, method=self.method, sort_by=self.sort_by
        )
        return replace(how, reuse=self.reuse).checked(frame)


@dataclass(frozen=True)
class _Scheme:
    """One way to sample the frame."""

    name: str
    stratum: Ints  # of each row, from 1; 0 for a row outside the population
    wanted: Ints
    keys: list[Any] | None = None  # the order of a systematic draw

    def layout(self, single_unit: str) -> Sampling:
        """The strata and weights of every draw, since `pick` returns rows by stratum."""
        sampled = np.flatnonzero(self.wanted)
        size = np.bincount(self.stratum, minlength=len(self.wanted) + 1)[1:][sampled]
        drawn = self.wanted[sampled]
        codes = np.repeat(np.arange(len(sampled)), drawn)
        sampling = Sampling(codes, size.astype(np.float64), drawn.astype(np.float64), single_unit)
        if sampling.single.any():
            report_single_units(listing((sampled[sampling.single] + 1).tolist()), single_unit)
        return sampling

    def pick(self, seed: int) -> Ints:
        if self.keys is not None:
            return systematic(self.stratum, self.keys, self.wanted, seed)
        return lowest(self.stratum, row_numbers(seed, len(self.stratum)), None, self.wanted)


class _Values(NamedTuple):
    """The frame's columns, for every row."""

    y: Floats
    x: Floats | None
    domains: Groups
    is_size: bool  # y is the design's size variable


@reads_named_columns
@takes(SimulateRequest)
def simulate(request: SimulateRequest) -> pd.DataFrame:
    """The bias, variance and interval coverage of an estimate, over repeated draws.

    `y` is a column that the frame has for every unit. There is a row for the design, and one for
    simple random samples of the same size, in each domain of `by`. `method`, `sort_by` and `reuse`
    are as in `select`; the other options are as in `estimate`. docs/estimation.md defines the
    columns.
    """
    design, y = request.design, request.y
    stat = choice("stat", request.stat, [name for name in get_args(Stat) if name not in TABLES])
    draws = whole("draws", request.draws, least=2, most=_MOST_DRAWS)
    require_design(design)
    if len(as_list(y)) != 1:
        raise InputError("Give y as the name of one column.")
    frame = as_frame(request.frame)
    draw = request.draw(frame)
    schemes, size = _schemes(frame, design, draw)
    inside = schemes[0].stratum > 0
    variables = list(read_variables(frame, variable_names(y), stat))
    if request.x is not None:
        variables.append(numeric_variable(frame, request.x))
        size = variables[1].values
    elif request.bounds_amounts and size is None:
        raise InputError("interval='gamma' needs x, the column of book values.")
    everything = Groups([], [()], np.zeros(len(frame), np.int64))
    domains = group_rows(frame, request.by) if as_list(request.by) else everything
    notify(*domains.notices())
    _check_complete([*variables, categories(domains)], inside)
    domains = replace(domains, codes=np.where(inside, domains.codes, -1))
    is_size = variables[0].name == design.settings.get("x")
    _notice_model(design, variables[0].name)
    values, seeds = (
        _Values(variables[0].values, size, domains, is_size),
        row_numbers(draw.seed, draws),
    )
    rows, labels = [], []
    with refusing_overflow():
        truths = [_true_values(request, values, members) for members in domains.positions()]
        results = [_repeat(request, scheme, seeds.tolist(), values) for scheme in schemes]
        for code, label in enumerate(domains.labels):
            for place, truth in enumerate(truths[code]):
                inner = {"quantile": request.quantiles[place]} if request.quantiles else {}
                for scheme, found in zip(schemes, results, strict=True):
                    summary = _summary(
                        request, [results_of_draw[place] for results_of_draw in found[code]], truth
                    )
                    rows.append({**inner, "sampling": scheme.name, **summary})
                    labels.append(label)
    table = pd.DataFrame(rows)
    _notice_blanks(table.pop("blank"), table["sampling"], labels, draws)
    names = label_columns(
        domains.names, ["y", "stat", *table, "deff", "sample_size", "draws", "seed"]
    )
    named = {name: [label[place] for label in labels] for place, name in enumerate(names)}
    width = table.pop("width")
    table = pd.DataFrame({"y": variables[0].name, "stat": stat, **named, **table})
    srs = np.repeat(table["variance"].to_numpy()[1::2], 2)
    return table.assign(
        deff=table["variance"] / np.where(srs > 0, srs, np.nan),
        sample_size=int(schemes[0].wanted.sum()),
        draws=draws,
        seed=draw.seed,
        width=width,
    )


def _schemes(
    frame: pd.DataFrame, design: Design, draw: Draw
) -> tuple[list[_Scheme], Floats | None]:
    """The design's scheme and a simple random one; and the values of its size variable."""
    (lottery, digest, _), table = make_lottery(frame, design, draw), StratumTable(design)
    counts = np.bincount(lottery.stratum, minlength=table.count + 1)
    wanted = wanted_sizes(design, counts[1:], digest, draw.reuse)
    if counts[0]:
        notify(f"The true value leaves out {counted(counts[0], 'row')} that the design drops.")
    if "response_rate" in table:
        notify("Every drawn unit responds here, so the variance is below the design's.")
    keys = order_keys(frame, lottery, draw) if draw.method == "systematic" else None
    return [
        _Scheme("stratified", lottery.stratum, wanted, keys),
        _Scheme("srs", np.minimum(lottery.stratum, 1), wanted.sum(keepdims=True)),
    ], lottery.x


def _notice_model(design: Design, y: str) -> None:
    """Say that a simulation does not test the CV that a design anticipates under its model."""
    if Sections.of(design).variable != "model":
        return
    text = (
        f"These figures are for {y!r} as the frame has it. The design's CV is anticipated under "
        "its model, which has no part in them."
    )
    if y in as_list(design.settings.get("x")):
        text += (
            " The strata were cut on these very values, so a survey will vary more. Give a later "
            "period's values as y, or use backtest."
        )
    notify(text)


def _check_complete(variables: list[SampleVariable], inside: Mask) -> None:
    for variable in variables:
        if (unknown := inside & ~np.isfinite(variable.values)).any():
            raise InputError(
                f"{variable.title} has {counted(unknown.sum(), 'missing or infinite value')} "
                f"({rows_text(unknown)}), and a simulation needs the true value of every unit. "
                "Fill them in, or remove those rows and give reuse=True (--reuse)."
            )


def _true_values(request: Statistic, values: _Values, rows: Ints) -> list[float]:
    """The population's figures in a domain's rows; an empty list if it has none."""
    if not len(rows):
        return []
    size = np.array([float(len(rows))])
    census = SampleDomain(Sampling(np.zeros(len(rows), np.int64), size, size), np.arange(len(rows)))
    plain = replace(request, estimator=None, x=None) if request.estimator else request
    book = Book(None if values.x is None else values.x[rows])
    truths = [figure.estimate for figure in figures(plain, census, values.y[rows], book)]
    if math.isnan(truths[0]):
        cause = "its x adds up to 0" if request.stat == "ratio" else "it has one unit"
        where = "A domain" if values.domains.names else "The frame"
        raise InputError(f"{where} has no {request.stat}: {cause}. Check the data.")
    return truths


def _books(request: Statistic, scheme: _Scheme, values: _Values) -> list[Book]:
    """What `estimate` would learn of each domain from the frame."""
    drawable = np.append(0, scheme.wanted)[scheme.stratum] > 0
    book, x = Book(is_y=values.is_size), values.x
    if x is None:
        return [book] * len(values.domains.labels)
    if request.bounds_amounts:
        largest = np.zeros(len(scheme.wanted) + 1)
        np.maximum.at(largest, scheme.stratum[drawable], np.abs(x[drawable]))
        book = book._replace(largest=largest[1:][scheme.wanted > 0], most=np.abs(x[drawable]).sum())
    members = (rows[drawable[rows]] for rows in values.domains.positions())
    return [book._replace(total=float(x[rows].sum()), size=len(rows)) for rows in members]


def _repeat(
    request: Statistic, scheme: _Scheme, seeds: list[int], values: _Values
) -> list[list[list[Figure]]]:
    """Draw and estimate for each seed. The figures are by domain, draw and quantile."""
    y, x, domains, _ = values
    sampling, books = scheme.layout(request.single_unit), _books(request, scheme, values)
    cells = np.unique((scheme.stratum * len(books) + domains.codes)[domains.codes >= 0])
    within_strata = bool(domains.names) and len(cells) == len(np.unique(cells // len(books)))
    found: list[list[list[Figure]]] = [[] for _ in books]
    whole = SampleDomain(sampling, np.arange(len(sampling.codes)))  # the same in every draw
    for done, seed in enumerate(seeds):
        tell(f"Drawing {scheme.name} samples", done / len(seeds))
        rows = scheme.pick(seed)
        drawn = [whole]
        if domains.names:
            members = replace(domains, codes=domains.codes[rows]).positions()
            drawn = [SampleDomain(sampling, positions, within_strata) for positions in members]
        for domain, book, results in zip(drawn, books, found, strict=True):
            frame_rows = rows[domain.rows]
            known = book._replace(x=None if x is None else x[frame_rows])
            results.append(figures(request, domain, y[frame_rows], known))
    return found


def _summary(request: Statistic, found: list[Figure], truth: float) -> dict[str, float]:
    estimates, se, low, high = np.array(
        [(f.estimate, f.se, *keep_side(request, f.low, f.high)) for f in found]
    ).T
    if request.stat == "total" and request.estimator is None:  # a domain that a sample lacks
        estimates = np.nan_to_num(estimates)
    width = (estimates if request.side == "lower" else high) - (
        estimates if request.side == "upper" else low
    )
    known, slack = estimates[~np.isnan(estimates)], _ROUNDING * abs(truth)
    variance = float(np.var(known - known[0], ddof=1)) if len(known) > 1 else math.nan
    return {
        "true_value": truth,
        "bias": _mean(known - truth),
        "bias_se": math.sqrt(variance / max(len(known), 1)),
        "variance": variance,
        "estimated_variance": _mean(se**2),
        "rmse": math.sqrt(_mean((known - truth) ** 2)),
        "coverage": float(np.mean((low - slack <= truth) & (truth <= high + slack))),
        "width": _mean(width),
        "blank": int(np.isnan(width).sum()),
    }


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def _notice_blanks(blanks: Any, schemes: Any, labels: list[Any], draws: int) -> None:
    for scheme in schemes.unique():
        rows = np.flatnonzero((schemes == scheme) & (blanks > 0))
        if len(rows):
            domains = listing(list(dict.fromkeys(label_text(labels[row]) for row in rows)))
            up_to = "Up to " if len(rows) > 1 else ""
            where = f" for {domains}" if domains else ""
            notify(
                f"{up_to}{blanks[rows].max():,} of the {draws:,} {scheme} samples gave no full "
                f"interval{where}, and count as missing the true value."
            )
