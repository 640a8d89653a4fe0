"""`simulate`: draw a design's sample many times, and see how its estimates behave."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .columns import as_frame
from .design import Design, require_design
from .errors import InputError, counted, listing, notify
from .estimation.intervals import keep_side
from .estimation.request import STATS, TABLES, Request, check_request
from .estimation.statistics import Figure, figures, refusing_overflow
from .estimation.variables import Variable, numbers, read_variables
from .estimation.variance import Domain, Ints, Sampling
from .estimation.weighting import report_single_units
from .options import as_list, choice, whole
from .picking import lowest, sort_keys, systematic
from .progress import tell
from .randomness import row_numbers
from .selection import Draw, make_draw, make_lottery, wanted_sizes
from .units import Floats, Mask, rows_text

_MOST_DRAWS = 1_000_000
_ROUNDING = 1e-12  # relative; a census covers the true value even if summed in another order


@dataclass(frozen=True)
class _Scheme:
    """One way to sample the frame."""

    name: str
    stratum: Ints  # of each row, from 1; 0 for a row outside the population
    wanted: Ints
    keys: list[Any] | None = None  # the order of a systematic draw

    def layout(self, single_unit: str) -> Domain:
        """The strata and weights of every draw, since `pick` returns rows by stratum."""
        sampled = np.flatnonzero(self.wanted)
        size = np.bincount(self.stratum, minlength=len(self.wanted) + 1)[1:][sampled]
        drawn = self.wanted[sampled]
        codes = np.repeat(np.arange(len(sampled)), drawn)
        sampling = Sampling(codes, size.astype(np.float64), drawn.astype(np.float64), single_unit)
        if sampling.single.any():
            report_single_units(listing((sampled[sampling.single] + 1).tolist()), single_unit)
        return Domain(sampling, np.arange(len(codes)))

    def pick(self, seed: int) -> Ints:
        if self.keys is not None:
            return systematic(self.stratum, self.keys, self.wanted, seed)
        return lowest(self.stratum, row_numbers(seed, len(self.stratum)), None, self.wanted)


def simulate(
    frame: Any,
    design: Design,
    y: Hashable,
    *,
    stat: str = "mean",
    draws: int = 1000,
    seed: int | None = None,
    quantile: float | Sequence[float] | None = None,
    x: Hashable | None = None,
    estimator: str | None = None,
    method: str = "srs",
    sort_by: Hashable | Sequence[Hashable] | None = None,
    reuse: bool = False,
    confidence: float = 0.95,
    interval: str = "t",
    side: str = "both",
    single_unit: str = "error",
) -> pd.DataFrame:
    """The bias, variance and interval coverage of an estimate, over repeated draws.

    `y` is a column that the frame has for every unit. There is a row for the design, and one for
    simple random samples of the same size. `method`, `sort_by` and `reuse` are as in `select`;
    the other options are as in `estimate`. docs/estimation.md defines the columns.
    """
    request = check_request(
        stat=choice("stat", stat, [name for name in STATS if name not in TABLES]),
        quantile=quantile,
        x=x,
        estimator=estimator,
        confidence=confidence,
        interval=interval,
        side=side,
        single_unit=single_unit,
    )
    draws = whole("draws", draws, least=2, most=_MOST_DRAWS)
    require_design(design)
    if len(as_list(y)) != 1:
        raise InputError("Give y as the name of one column.")
    frame = as_frame(frame)
    unused = dict.fromkeys(("id", "prn", "x", "missing"))
    chosen = {"seed": seed, "method": method, "sort_by": sort_by, "reuse": reuse}
    draw = make_draw(frame, {**unused, **chosen, "start": 0, "prefix": ""})
    schemes = _schemes(frame, design, draw, sort_by)
    inside = schemes[0].stratum > 0
    variables = [*read_variables(frame, y, stat), *([] if x is None else [numbers(frame, x)])]
    _check_complete(variables, inside)
    ys, xs = variables[0].values, None if x is None else variables[1].values
    seeds = row_numbers(draw.seed, draws).tolist()
    with refusing_overflow():
        truths = _true_values(request, ys[inside], None if xs is None else xs[inside])
        results = [_repeat(request, scheme, seeds, ys, xs) for scheme in schemes]
        rows = []
        for place, truth in enumerate(truths):
            label = {"quantile": request.quantiles[place]} if request.quantiles else {}
            what = {"y": variables[0].name, "stat": stat, **label}
            rows += [
                {**what, "sampling": scheme.name, **_summary(request, scheme, found[place], truth)}
                for scheme, found in zip(schemes, results, strict=True)
            ]
    table = pd.DataFrame(rows)
    srs = np.repeat(table["variance"].to_numpy()[1::2], 2)
    return table.assign(
        deff=table["variance"] / np.where(srs > 0, srs, np.nan),
        sample_size=int(schemes[0].wanted.sum()),
        draws=draws,
        seed=draw.seed,
    )


def _schemes(frame: pd.DataFrame, design: Design, draw: Draw, sort_by: Any) -> list[_Scheme]:
    lottery = make_lottery(frame, design, draw)
    table = design.table
    counts = np.bincount(lottery.stratum, minlength=len(table) + 1)
    wanted = wanted_sizes(design, counts[1:], lottery.digest, draw.reuse)
    if counts[0]:
        notify(f"The true value leaves out {counted(counts[0], 'row')} that the design drops.")
    if "response_rate" in table:
        notify("Every drawn unit responds here, so the variance is below the design's.")
    keys = None
    if draw.method == "systematic":
        keys = sort_keys(frame, as_list(sort_by)) or ([] if lottery.x is None else [lottery.x])
    return [
        _Scheme("stratified", lottery.stratum, wanted, keys),
        _Scheme("srs", np.minimum(lottery.stratum, 1), wanted.sum(keepdims=True)),
    ]


def _check_complete(variables: list[Variable], inside: Mask) -> None:
    for variable in variables:
        if (unknown := inside & ~np.isfinite(variable.values)).any():
            raise InputError(
                f"{variable.title} has {counted(unknown.sum(), 'missing or infinite value')} "
                f"({rows_text(unknown)}), and a simulation needs the true value of every unit. "
                "Fill them in, or remove those rows and give reuse=True (--reuse)."
            )


def _true_values(request: Request, y: Floats, x: Floats | None) -> list[float]:
    size = np.array([float(len(y))])
    census = Domain(Sampling(np.zeros(len(y), np.int64), size, size), np.arange(len(y)))
    plain = replace(request, estimator=None)
    truths = [f.estimate for f in figures(plain, census, y, None if request.estimator else x)]
    if math.isnan(truths[0]):
        cause = "its x adds up to 0" if request.stat == "ratio" else "it has one unit"
        raise InputError(f"The frame has no {request.stat}: {cause}. Check the data.")
    return truths


def _repeat(
    request: Request, scheme: _Scheme, seeds: list[int], y: Floats, x: Floats | None
) -> list[list[Figure]]:
    """Every draw's figure, for each quantile or for the one statistic."""
    if request.estimator and x is not None:
        drawable = np.append(0, scheme.wanted)[scheme.stratum] > 0
        request = replace(request, x_total=float(x[drawable].sum()))
    domain, found = scheme.layout(request.single_unit), []
    for done, seed in enumerate(seeds):
        tell(f"Drawing {scheme.name} samples", done / len(seeds))
        rows = scheme.pick(seed)
        found.append(figures(request, domain, y[rows], None if x is None else x[rows]))
    return [list(column) for column in zip(*found, strict=True)]


def _summary(
    request: Request, scheme: _Scheme, found: list[Figure], truth: float
) -> dict[str, float]:
    estimates, se, low, high = np.array(
        [(f.estimate, f.se, *keep_side(request, f.low, f.high)) for f in found]
    ).T
    if blank := int((np.isnan(low) | np.isnan(high)).sum()):
        notify(
            f"{blank:,} of the {len(found):,} {scheme.name} samples gave no full interval, and "
            "count as missing the true value."
        )
    errors, slack = estimates - truth, _ROUNDING * abs(truth)
    variance = float(np.var(estimates - estimates[0], ddof=1))
    known_se = se[~np.isnan(se)]
    return {
        "true_value": truth,
        "bias": float(errors.mean()),
        "bias_se": math.sqrt(variance / len(found)),
        "variance": variance,
        "estimated_variance": float(np.mean(known_se**2)) if len(known_se) else math.nan,
        "rmse": math.sqrt(np.mean(errors**2)),
        "coverage": float(np.mean((low - slack <= truth) & (truth <= high + slack))),
    }
